"""Compiling the kernels, or loading them from disk, before any clock starts."""

import math
from functools import cache

import numpy as np

from mipcallbacks.toolkit import Control, Network, Statistics
from mipcallbacks.toolkit.graph import shortest_paths, tree_path

from .bounds import range_bound
from .labels import exhaust
from .links import Links, Request
from .rates import best_rates, relaxed_lengths
from .search import Search
from .statement import state


@cache
def load_kernels() -> None:
    arcs = [{"tail": 0, "head": 1, "capacity": 2, "speed": 2, "unit_cost": 1}]
    links, flow = Links.of(state(Network.of({"arcs": arcs, "mtu": 1}))), Request(0, 1, 1.0, 1.0, 9.0, 1.0)
    search = Search(links, flow, 0.0, Control(0, math.inf), Statistics())
    arguments = search.timely(), flow, 1.0, 2.0, 1.0, 0.0, search.costs, search.best
    range_bound(*arguments)
    exhaust(*arguments, 4, search.control)
    best_rates(links.data, search.path, flow)
    lengths = relaxed_lengths(links.data, 1.0, 1.0, 1.0)
    tree_path(links.graph, shortest_paths(links.graph, lengths, np.array([0]))[1][0], 1)
