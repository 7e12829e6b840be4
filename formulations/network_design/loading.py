"""Compiling the kernels, or loading them from disk, before any clock starts."""

from functools import cache

import numpy as np

from mipcallbacks.graph.max_flow import min_cut
from mipcallbacks.graph.paths import shortest_paths
from mipcallbacks.plugins import Heuristic
from mipcallbacks.separators.cutset import CutsetSeparator
from mipcallbacks.separators.partition import PartitionSeparator

from .compact import Flows
from .decomposition import Decomposition
from .equipment import equip_all
from .layout import Layout, lay_out
from .local_search import Plan, kick
from .single_paths import SinglePaths
from .statement import Arc, Demand, Module, Statement
from .volume import Volume


def _ring(max_hops: int | None) -> Layout:
    arcs = tuple(Arc(node, (node + 1) % 3, 1.0, 0.0, 1.0, (Module(2.0, 1.0),)) for node in range(3))
    demand = Demand(0, max_hops or 2, 3.0, max_hops=max_hops)
    return lay_out(Statement("network-design", (0, 1, 2), arcs, (demand,)), reduce=True)


@cache
def load_kernels() -> None:
    """Call every kernel once, with the types of a real solve, on a ring of three nodes."""
    layout = _ring(None)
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
    equip_all(layout.supply, layout.item_cost, layout.shortest_load(-1))
    SinglePaths(layout)(1)
    PartitionSeparator(layout)(point)
    Volume(layout).climb(1.0)


@cache
def load_path_kernels() -> None:
    """Only hop limits need this."""
    Flows(_ring(1), per_demand=True)
