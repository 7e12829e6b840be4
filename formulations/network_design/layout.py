"""The problem as scaled arrays, and the master's variables."""

import math
from dataclasses import dataclass

import numpy as np

from mipcallbacks.arrays import Floats, Ints
from mipcallbacks.graph.digraph import Commodities
from mipcallbacks.graph.paths import demand_distance
from mipcallbacks.separators.flow_network import FlowNetwork, arcs_of_links, median_unit
from mipcallbacks.separators.supply import Supply

from .statement import Module, Statement

OPENING = -1


def _undominated(modules: tuple[Module, ...]) -> list[int]:
    """Leave out each type that copies of one other type, topped up by copies of a second, beat or equal."""
    kept = sorted(range(len(modules)), key=lambda kind: modules[kind].capacity)
    for kind in kept[::-1] if len(kept) > 1 else []:
        size, cost = modules[kind]
        others = [modules[other] for other in kept if other != kind]
        bulk = min(
            others, key=lambda module: (module.capacity > size, module.cost / module.capacity), default=None
        )
        for count in {0, size // bulk.capacity} if bulk else ():
            rest, spent = size - count * bulk.capacity, count * bulk.cost  # type: ignore[union-attr]
            if any(spent + math.ceil(rest / other.capacity) * other.cost <= cost for other in others):
                kept.remove(kind)
                break
    return sorted(kept)


@dataclass(frozen=True, eq=False)
class Layout(FlowNetwork):
    """Flows count in ``flow_unit`` and costs in ``cost_unit``, which keeps the numbers near 1.

    A statement's arc is a *link* here, and ``graph`` has an arc for each way in which a link can be used.
    The master's columns are the items and then the detour cost.
    """

    statement: Statement
    item_link: Ints
    item_kind: Ints
    """The module's position on its link, or ``OPENING``."""
    item_cost: Floats
    item_upper: Floats
    ends: list[tuple[int, int, int]]
    """The position, source and target of each demand that needs routing."""
    flow_unit: float
    cost_unit: float


def lay_out(statement: Statement, *, reduce: bool, max_modules: int | None = None) -> Layout:
    """``reduce`` opens free links for good and drops dominated modules, which other rows could make wrong."""
    number = {node: position for position, node in enumerate(statement.nodes)}
    links, demands = statement.arcs, statement.demands
    ends = [
        (position, number[demand.source], number[demand.target])
        for position, demand in enumerate(demands)
        if demand.amount > 0 and demand.source != demand.target
    ]
    amounts = [demands[position].amount for position, _, _ in ends]
    flow_unit, total = median_unit(amounts), sum(amounts)

    items: list[tuple[int, int, float, float, float]] = []  # link, kind, size, cost, upper bound
    base, opening = np.zeros(len(links)), np.full(len(links), -1)
    for position, link in enumerate(links):
        if reduce and link.fixed_cost == 0:
            base[position] = link.capacity
        else:
            opening[position] = len(items)
            items.append((position, OPENING, link.capacity, link.fixed_cost, 1))
        for kind in _undominated(link.modules) if reduce else range(len(link.modules)):
            size, cost = link.modules[kind]
            enough = math.ceil(max(total - reduce * link.capacity, 0) / size)
            items.append((position, kind, size, cost, enough if max_modules is None else max_modules))
    item_link, item_kind, size_of, cost_of, upper = np.array(items, dtype=float).reshape(-1, 5).T.copy()
    cost_unit = median_unit(
        cost_of.tolist() if cost_of.any() else [link.unit_cost * flow_unit for link in links]
    )

    tail, head = [number[link.tail] for link in links], [number[link.head] for link in links]
    is_usable = np.array(
        [bool(link.capacity or link.modules) and link.tail != link.head for link in links], bool
    )
    graph, channel, channel_link = arcs_of_links(len(number), tail, head, statement.links, is_usable)
    commodities = Commodities.of(
        len(number), [end[1] for end in ends], [end[2] for end in ends], np.array(amounts) / flow_unit
    )
    first_item = np.searchsorted(item_link, np.arange(len(links) + 1))
    supply = Supply(channel, channel_link, base / flow_unit, first_item, opening, size_of / flow_unit)
    unit_cost = (
        np.array([link.unit_cost for link in links], float)[channel_link[channel]] * flow_unit / cost_unit
    )
    return Layout(
        graph,
        commodities,
        supply,
        unit_cost,
        demand_distance(graph, commodities, unit_cost),
        statement,
        item_link.astype(np.int64),
        item_kind.astype(np.int64),
        cost_of / cost_unit,
        upper,
        ends,
        flow_unit,
        cost_unit,
    )
