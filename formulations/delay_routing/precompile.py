"""Compiling the kernels, or loading them from disk, before any clock starts."""

import math
from functools import cache

import numpy as np

from mipcallbacks.toolkit import Network, Statistics, StopControl
from mipcallbacks.toolkit.graph import shortest_paths, tree_path

from .incumbent import DelayIncumbent
from .lagrangian.labels import enumerate_paths
from .lagrangian.ranges import range_bound
from .layout import DelayLayout, FlowSpec, best_rates, priced_lengths
from .statement import read_statement


@cache
def load_kernels() -> None:
    """Call every kernel once, on one flow and one arc."""
    arcs = [{"tail": 0, "head": 1, "capacity": 2, "speed": 2, "unit_cost": 1}]
    layout = DelayLayout.of(read_statement(Network.of({"arcs": arcs, "mtu": 1})))
    flow = FlowSpec(source=0, target=1, rate=1.0, burst=1.0, deadline=9.0, mtu=1.0)
    incumbent = DelayIncumbent(layout, flow, 0.0, StopControl(0, math.inf), Statistics())
    admissible = incumbent.admissible_arcs()
    range_bound(admissible, flow, 1.0, 2.0, 1.0, 0.0, incumbent.best_cost, incumbent.best_path)
    enumerate_paths(incumbent, admissible, low=1.0, high=2.0, price=1.0, gap=0.0, max_labels=4)
    best_rates(layout.arcs, incumbent.path, flow)
    lengths = priced_lengths(layout.arcs, 1.0, 1.0, 1.0)
    tree_path(layout.graph, shortest_paths(layout.graph, lengths, np.array([0]))[1][0], 1)
