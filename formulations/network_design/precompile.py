"""Compiling the kernels, or loading them from disk, before any clock starts.

Each function calls some kernels once, with the types of a real solve, on a ring of three nodes.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from formulations.common.amounts import NO_AMOUNTS
from mipcallbacks.toolkit.graph import demand_distance, min_cut, shortest_paths
from mipcallbacks.toolkit.separators import (
    CutsetSeparator,
    PartitionSeparator,
    VaryingCutsetSeparator,
    lowered_prices,
)

from .coupled.levels import varying_layout
from .equipment import equip_all
from .garbage import garbage_collection_paused
from .heuristics.annealing import SinglePathAnnealer
from .heuristics.local_search import WorkingDesign, construct, descend, reequip
from .lagrangian_root import VolumeAlgorithm
from .layout import DesignLayout, lay_out
from .limits import can_aggregate_demands, is_large
from .master.flows import FlowColumns
from .statement import Arc, Demand, DesignStatement, Module


def load_kernels() -> None:
    """Those of every method and every variant of the problem."""
    _load([_basics, _trees, _path_lists, _cuts, _partitions, _local_search, _annealing, _volume])
    load_coupled_kernels()


def load_kernels_for(statement: DesignStatement, *, has_cuts: bool) -> None:
    """Only those that a solve of this problem can reach. A method with our cuts has our heuristics too."""
    is_split, is_directed = statement.routing == "split", statement.link_kind == "directed"
    has_heuristics = has_cuts and statement.survivability == "none"
    has_modules = any(arc.modules for arc in statement.arcs)
    is_needed = {
        _basics: True,
        _trees: is_large(statement),
        _path_lists: any(demand.max_hops for demand in statement.demands),
        _cuts: has_cuts,
        _partitions: has_cuts and not is_directed,
        _local_search: has_heuristics and is_split,
        _annealing: has_heuristics and (has_modules or not is_split or not can_aggregate_demands(statement)),
        _volume: has_heuristics and is_split and is_directed and not has_modules,
    }
    _load([group for group, is_wanted in is_needed.items() if is_wanted])


def load_coupled_kernels() -> None:
    """Those that a block with amounts or loads needs on top."""
    _load([_path_lists, _varying_cuts])


def _load(groups: list[Callable[[], None]]) -> None:
    with garbage_collection_paused():
        for group in groups:
            group()


def _ring(max_hops: int | None = None) -> DesignLayout:
    arcs = tuple(Arc(node, (node + 1) % 3, 1.0, 0.0, 1.0, (Module(2.0, 1.0),)) for node in range(3))
    demand = Demand(0, max_hops or 2, 3.0, max_hops=max_hops)
    return lay_out(DesignStatement("network-design", (0, 1, 2), arcs, (demand,)), reduce=True)


@cache
def _basics() -> None:
    layout = _ring()
    shortest_paths(layout.graph, layout.unit_cost, layout.commodities.source)
    demand_distance(layout.graph, layout.commodities, layout.unit_cost)
    min_cut(layout.graph, layout.capacity(layout.largest_design), 0, 1, 1.0)
    equip_all(layout.supply, layout.item_cost, layout.cheapest_load)


@cache
def _trees() -> None:
    layout = _ring()
    replace(layout.admissible, is_large=True).cheapest(layout.unit_cost)


@cache
def _path_lists() -> None:
    FlowColumns(_ring(1), per_demand=True)


@cache
def _cuts() -> None:
    layout = _ring()
    network = layout.graph, layout.commodities, layout.supply
    CutsetSeparator(*network).load_kernels()
    lowered_prices(*network, np.ones(3), layout.unit_cost)


@cache
def _varying_cuts() -> None:
    layout = _ring()
    demands = varying_layout(layout.statement, NO_AMOUNTS, None).demands
    separator, point = VaryingCutsetSeparator(layout, demands), np.full(len(layout.item_cost) + 1, 0.5)
    separator.unions(point)
    separator.mixed(point)


@cache
def _partitions() -> None:
    layout = _ring()
    PartitionSeparator(layout)(np.zeros(len(layout.item_cost) + 1))


@cache
def _local_search() -> None:
    layout, nothing = _ring(), np.arange(0)
    design = WorkingDesign.of(layout.graph, layout.supply, np.zeros((1, 3)))
    costs = layout.supply, layout.item_cost, layout.unit_cost
    reequip(*costs, design)
    construct(layout.graph, layout.commodities, *costs, design, nothing)
    descend(layout.graph, *costs, design, layout.item_link, nothing)


@cache
def _annealing() -> None:
    SinglePathAnnealer(_ring()).run(1)


@cache
def _volume() -> None:
    VolumeAlgorithm(_ring()).climb(1.0)
