"""Compiling the kernels, or loading them from disk, before any clock starts."""

from functools import cache

import numpy as np

from mipcallbacks.graph.max_flow import min_cut
from mipcallbacks.graph.paths import shortest_paths
from mipcallbacks.plugins import Heuristic
from mipcallbacks.separators.cutset import CutsetSeparator

from .decomposition import Decomposition
from .layout import lay_out
from .local_search import Plan, kick
from .statement import Arc, Demand, Module, Statement


@cache
def load_kernels() -> None:
    """Call every kernel once, with the types of a real solve, on a ring of three nodes."""
    arcs = tuple(Arc(node, (node + 1) % 3, 1.0, 0.0, 1.0, (Module(2.0, 1.0),)) for node in range(3))
    layout = lay_out(Statement("network-design", (0, 1, 2), arcs, (Demand(0, 2, 3.0),)), reduce=True)
    for value in (0.4, 3.0):
        point = np.full(len(layout.item_cost) + 1, value)
        for plugin in Decomposition(layout).plugins(None)[::-1]:
            (plugin.propose if isinstance(plugin, Heuristic) else plugin.separate)(point)
    CutsetSeparator(layout.graph, layout.commodities, layout.supply).load_kernels()
    plan = Plan.of(layout.graph, layout.supply, np.zeros((1, 3)))
    kick(
        layout.graph, layout.supply, layout.item_cost, layout.unit_cost, plan, layout.item_link, np.arange(0)
    )
    shortest_paths(layout.graph, layout.unit_cost, layout.commodities.source)
    min_cut(layout.graph, layout.unit_cost, 0, 1, 1.0)
