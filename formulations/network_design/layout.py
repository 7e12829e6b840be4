"""The problem as scaled arrays, and the words that the methods use for them.

- A *link* is an arc of the statement. The graph has an *arc* for each direction in which it can be used.
- A *channel* is one capacity row. A bidirected link has one for each direction, and any other link one.
- An *item* is a design variable: the opening of a link, or its number of modules of one type.
- The *detour cost* is the routing cost above that of shortest paths. It is the Benders master's θ.

A point of the master holds the items, and then the detour cost.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints, paced, plugin_checkpoint, power_of_two
from mipcallbacks.toolkit.graph import Commodities, Digraph, PathFlow, Paths, arc_loads, group_positions
from mipcallbacks.toolkit.separators import (
    EXPLICIT,
    LINEAR,
    MODULAR,
    CapacityRouting,
    FlowNetwork,
    Supply,
    arcs_of_links,
    cost_caps_for,
    flow_unit_for,
    lower_quartile_cost,
    median_unit,
    total_distance,
)

from .garbage import garbage_collection_paused
from .limits import MAX_FLOWS, is_large
from .paths.admissible import DEMAND, AdmissiblePaths, usable_listed_paths
from .statement import DesignStatement, Module

OPENING = -1
"""The ``item_kind`` of a link's opening."""
NO_FAILURE = -1
"""In place of a failed link, while all links work."""
_KINDS = {"modular": MODULAR, "explicit": EXPLICIT, "linear": LINEAR}
_MAX_ROUTING_COSTS_A_UNIT = 2.0**8
"""The cost unit is at most this many routing costs, so that the detour cost stays above the tolerances."""
_MAX_LINEAR_SIZE = 2.0**7
"""In flow units. A larger linear module is counted in fractions, since a millionth of it would be within a
solver's tolerance although it may carry all demands."""
_LEAST_SIZE = 1e-9
"""Keeps the price of an opening that brings no capacity finite."""
_HOP_LENGTH = 1e-9
"""Breaks ties towards paths with few arcs."""


class Reductions(NamedTuple):
    """By link, the changes to a design that can never hurt, and on which its reductions rest."""

    opens: Flags
    """Opening it. If that is free, it is open for good."""
    closes: Flags
    """Closing it while it has no capacity. It is then never open and idle."""
    exchanges: Flags
    """Replacing its modules by cheaper ones. Dominated types then go, and counts beyond all demands."""


@dataclass(frozen=True, eq=False)
class DesignLayout(FlowNetwork):
    """Flows count in ``flow_unit`` and costs in ``cost_unit``, which keeps the numbers near 1."""

    statement: DesignStatement
    item_link: Ints
    item_kind: Ints
    """The module's position on its link, or ``OPENING``."""
    item_cost: Floats
    item_upper: Floats
    item_unit: Floats
    """The modules that one item stands for: 1, but for linear capacities far above the flows' size."""
    demand_ends: list[tuple[int, int, int]]
    """The position in the statement, the source and the target of each demand that needs routing."""
    flow_unit: float
    cost_unit: float
    admissible: AdmissiblePaths
    """For the demands of ``demand_ends``, in the same order."""
    reductions: Reductions

    @property
    def has_routing_cost(self) -> bool:
        return bool(self.admissible.unit_costs.any())

    @cached_property
    def has_prohibitive_costs(self) -> bool:
        return len(cost_caps_for(self.admissible.unit_costs)) > 1

    @property
    def is_survivable(self) -> bool:
        """Whether the demands must also fit when any one link fails."""
        return self.statement.survivability != "none"

    @property
    def is_single_path(self) -> bool:
        """Whether demands may not be split."""
        return self.statement.routing == "single-path"

    @cached_property
    def failures(self) -> list[int]:
        """The links whose failure a design has to survive."""
        return np.unique(self.arc_link).tolist() if self.is_survivable else []

    @property
    def has_arc_flows(self) -> bool:
        """Whether flows are tables by source and arc. Otherwise they are paths, which take less memory."""
        cells = len(self.commodities.source) * max(len(self.unit_cost), self.graph.nodes)
        return self.admissible.can_aggregate and cells <= MAX_FLOWS

    def true_cost(self, cost: float) -> float:
        """A scaled cost in the problem's own unit, and with its constant."""
        return cost * self.cost_unit + self.statement.constant_cost

    def items_of(self, links: Ints, is_wanted: Flags) -> tuple[Ints, Ints]:
        """Each item of each wanted link: the position in ``links``, and the item."""
        first = self.supply.first_item
        counts = np.diff(first)[links] * is_wanted
        position = np.arange(len(links)).repeat(counts)
        return position, np.arange(len(position)) + (first[links] + counts - counts.cumsum())[position]

    def item_of(self, links: Ints, kinds: Ints) -> Ints:
        """The item of each link and ``item_kind``, in a layout without reductions."""
        return self.supply.first_item[links] + kinds - OPENING

    @property
    def item_is_whole(self) -> Flags:
        """Whether each item is an integer variable, as all are but linear modules."""
        return (self.item_kind == OPENING) | (self.supply.kind != LINEAR)

    @cached_property
    def largest_design(self) -> Floats:
        """The items that give every link its most capacity."""
        if self.supply.kind != EXPLICIT:
            return self.item_upper
        size = np.where(self.item_upper > 0, self.supply.size, 0.0)
        order = np.lexsort((size, self.item_kind != OPENING, self.item_link))
        is_largest_of_link = np.diff(self.item_link[order], append=-1) != 0
        items = (self.item_kind == OPENING).astype(float)
        items[order[is_largest_of_link]] = 1.0
        return np.minimum(items, self.item_upper)

    def on_arcs(self, is_kept: Flags) -> "DesignLayout":
        """With the same items, but only these arcs in the graph. No demand may have a path list."""
        graph = Digraph.of(self.graph.nodes, self.graph.tail[is_kept], self.graph.head[is_kept])
        unit_costs = np.ascontiguousarray(self.admissible.unit_costs[:, is_kept])
        admissible = replace(self.admissible, graph=graph, unit_costs=unit_costs)
        supply = self.supply._replace(channel=self.supply.channel[is_kept])
        return replace(self, graph=graph, supply=supply, unit_cost=unit_costs[0], admissible=admissible)

    def load(self, flow: Floats) -> Floats:
        """Of each channel, from flows by commodity and arc."""
        return np.bincount(self.supply.channel, flow.sum(axis=0), len(self.supply.link)).astype(float)

    def arc_flow(self, flow: PathFlow) -> Floats:
        """A flow on paths as a table by commodity and arc, with all demands as one commodity."""
        return arc_loads(*flow, len(self.unit_cost))[None]

    @cached_property
    def cheapest_load(self) -> Floats:
        """``cheapest_load_without`` while all links work."""
        return self.cheapest_load_without(NO_FAILURE)

    def cheapest_load_without(self, failed: int | Ints) -> Floats:
        """Of each channel, with every demand on its cheapest path if capacity comes at its best price.

        A demand that has no path without these links adds nothing.
        """
        price = np.full(len(self.supply.base), np.inf)
        np.minimum.at(price, self.item_link, self.item_cost / self.supply.size.clip(min=_LEAST_SIZE))
        length = np.where(price < np.inf, price, 0)[self.arc_link] + _HOP_LENGTH
        _, paths = self.admissible.cheapest(np.where(np.isin(self.arc_link, failed), np.inf, length), 1.0)
        return self.load(self.arc_flow(PathFlow(paths, self.admissible.amount)))

    def total_distance(self, length: Floats, cost_weight: float) -> float:
        """Σ amount · distance, with this share of the routing costs on top of the lengths."""
        if self.admissible.can_aggregate and not self.admissible.is_large:
            return total_distance(self.graph, self.commodities, length + cost_weight * self.unit_cost)
        return float(self.admissible.amount @ self.admissible.cheapest(length, cost_weight)[0])

    def detour_of(self, routing: CapacityRouting) -> float:
        """What the routing costs more than shortest paths."""
        if routing.paths is None:
            return self.detour_cost(routing.flow)
        cost = float(self.admissible.costs(routing.paths.paths) @ routing.paths.amount)
        return max(cost - self.shortest_routing_cost, 0.0)

    def demands_by_link(self, paths: Paths) -> list[tuple[int, Ints]]:
        """Each link on these paths, with the demands that take it."""
        start, members = group_positions(self.arc_link[paths.arcs], len(self.supply.base))
        demand = paths.demand[paths.owner][members]
        used = np.diff(start).nonzero()[0].tolist()
        return [(link, np.unique(demand[start[link] : start[link + 1]])) for link in used]


def feasible_routing(flow: Floats, paths: PathFlow | None = None) -> CapacityRouting:
    """A flow that is known to fit. It comes from no LP, and so has no prices."""
    return CapacityRouting(0.0, np.zeros(0), flow, paths)


def lay_out(
    statement: DesignStatement, *, reduce: bool | Reductions, max_modules: int | None = None
) -> DesignLayout:
    """Scale the problem and number its items.

    ``reduce=True`` makes all ``Reductions``, which keeps an optimum only if the model has no other rows.
    ``max_modules`` bounds each count, in place of enough for all demands together.
    """
    return with_routing_cost(lay_out_arrays(statement, reduce=reduce, max_modules=max_modules))


def with_routing_cost(layout: DesignLayout) -> DesignLayout:
    """Complete the result of ``lay_out_arrays`` with ``shortest_routing_cost``."""
    if not layout.has_routing_cost:
        return layout
    return replace(layout, shortest_routing_cost=layout.total_distance(np.zeros(len(layout.unit_cost)), 1.0))


@garbage_collection_paused()
def lay_out_arrays(
    statement: DesignStatement,
    *,
    reduce: bool | Reductions,
    max_modules: int | None = None,
    within: DesignLayout | None = None,
) -> DesignLayout:
    """As ``lay_out``, but still without ``shortest_routing_cost``, which takes a search from each source.

    ``within`` is a layout of the same links without reductions, whose bounds and unit of cost are kept.
    """
    number = {node: position for position, node in enumerate(statement.nodes)}
    links, demands = statement.arcs, statement.demands
    ends = [
        (position, number[demand.source], number[demand.target])
        for position, demand in enumerate(demands)
        if demand.amount > 0 and demand.source != demand.target
    ]
    amounts = [demands[position].amount for position, _, _ in ends]
    flow_unit = flow_unit_for(amounts)
    if isinstance(reduce, bool):
        reduce = Reductions(*np.full((len(Reductions._fields), len(links)), reduce))
    items = _items(statement, sum(amounts), flow_unit, reduce, max_modules)
    if within is None:
        cost_unit = _cost_unit(statement, items.cost, flow_unit)
    else:
        cost_unit, upper = within.cost_unit, within.item_upper[within.item_of(items.link, items.kind)]
        items = items._replace(
            upper=np.where(reduce.exchanges[items.link], np.minimum(items.upper, upper), upper)
        )

    tail, head = [number[link.tail] for link in links], [number[link.head] for link in links]
    is_usable = np.array(
        [bool(link.capacity or link.modules) and link.tail != link.head for link in links], bool
    )
    graph, channel, channel_link = arcs_of_links(len(number), tail, head, statement.link_kind, is_usable)
    commodities = Commodities.of(
        len(number), [end[1] for end in ends], [end[2] for end in ends], np.array(amounts) / flow_unit
    )
    supply = Supply(
        channel,
        channel_link,
        items.base / flow_unit,
        np.searchsorted(items.link, np.arange(len(links) + 1)),
        items.opening,
        items.size / flow_unit,
        _KINDS[statement.capacities],
    )
    admissible = _admissible_paths(statement, graph, channel_link[channel], ends, flow_unit, cost_unit)
    return DesignLayout(
        graph,
        commodities,
        supply,
        admissible.unit_costs[0],
        shortest_routing_cost=0.0,
        statement=statement,
        item_link=items.link,
        item_kind=items.kind,
        item_cost=items.cost / cost_unit,
        item_upper=items.upper,
        item_unit=items.unit,
        demand_ends=ends,
        flow_unit=flow_unit,
        cost_unit=cost_unit,
        admissible=admissible,
        reductions=reduce,
    )


class _Items(NamedTuple):
    """In the problem's own units. ``base`` and ``opening`` are by link, as in ``Supply``."""

    link: Ints
    kind: Ints
    size: Floats
    cost: Floats
    upper: Floats
    unit: Floats
    base: Floats
    opening: Ints


def _items(
    statement: DesignStatement,
    total_demand: float,
    flow_unit: float,
    reduce: Reductions,
    max_modules: int | None,
) -> _Items:
    rows: list[tuple[int, int, float, float, float]] = []  # link, kind, size, cost, upper bound
    base, opening = np.zeros(len(statement.arcs)), np.full(len(statement.arcs), -1)
    for position, arc in enumerate(paced(statement.arcs)):
        exchanges = reduce.exchanges[position]
        if reduce.opens[position] and arc.fixed_cost == 0:
            base[position] = arc.capacity
        else:
            opening[position] = len(rows)
            rows.append((position, OPENING, arc.capacity, arc.fixed_cost, 1))
        for module in _useful(arc.modules, statement.capacities) if exchanges else range(len(arc.modules)):
            capacity, price = arc.modules[module]
            if max_modules is not None:
                most = max_modules
            elif exchanges:
                most = math.ceil(max(total_demand - arc.capacity, 0) / capacity)
            else:
                most = max(math.ceil(total_demand / capacity), 1)
            if statement.capacities == "explicit":
                most = min(most, 1)
            rows.append((position, module, capacity, price, most))
    link, kind, size, cost, upper = np.array(rows, dtype=float).reshape(-1, 5).T.copy()
    plugin_checkpoint()

    is_linear = (kind != OPENING) & (statement.capacities == "linear")
    unit = np.ones(len(size))
    unit[is_linear] = [_linear_unit(each, flow_unit) for each in size[is_linear].tolist()]
    size, cost, upper = size * unit, cost * unit, upper / unit
    # More capacity than all demands need changes no design, and would be a big M in the rows.
    ample = 2 * total_demand if total_demand else math.inf
    base, size = np.minimum(base, ample), np.minimum(size, np.where(is_linear, np.inf, ample))
    is_cut = is_linear & reduce.exchanges[link.astype(np.int64)]
    upper[is_cut] = np.minimum(upper[is_cut], np.ceil(total_demand / size[is_cut]))
    return _Items(link.astype(np.int64), kind.astype(np.int64), size, cost, upper, unit, base, opening)


def _useful(modules: tuple[Module, ...], capacities: str) -> list[int]:
    """The positions of the module types that some optimum may need."""
    kinds = range(len(modules))
    if len(modules) <= 1:
        return list(kinds)
    if capacities == "linear":
        return [min(kinds, key=lambda kind: modules[kind].cost / modules[kind].capacity)]
    if capacities == "modular":
        return _undominated(modules)
    kept: list[int] = []  # a link takes one explicit module, so each has to be cheaper than all larger ones
    for kind in sorted(kinds, key=lambda kind: (-modules[kind].capacity, modules[kind].cost)):
        if not kept or modules[kind].cost < modules[kept[-1]].cost:
            kept.append(kind)
    return sorted(kept)


def _undominated(modules: tuple[Module, ...]) -> list[int]:
    """Leave out each type that copies of one other type, topped up by copies of a second, beat or equal."""
    kept = sorted(range(len(modules)), key=lambda kind: modules[kind].capacity)
    for kind in kept[::-1]:
        others = [modules[other] for other in kept if other != kind]
        if others and _is_dominated(modules[kind], others):
            kept.remove(kind)
    return sorted(kept)


def _is_dominated(module: Module, others: list[Module]) -> bool:
    size, cost = module
    bulk = min(others, key=lambda other: (other.capacity > size, other.cost / other.capacity))
    for count in {0, size // bulk.capacity}:
        rest, spent = size - count * bulk.capacity, count * bulk.cost
        if any(spent + math.ceil(rest / other.capacity) * other.cost <= cost for other in others):
            return True
    return False


def _linear_unit(size: float, flow_unit: float) -> float:
    return power_of_two(flow_unit / size) if size > _MAX_LINEAR_SIZE * flow_unit else 1.0


def _cost_unit(statement: DesignStatement, item_costs: Floats, flow_unit: float) -> float:
    rows = {tuple(arc.unit_cost for arc in statement.arcs), *(d.unit_costs for d in statement.demands)}
    routing = lower_quartile_cost(np.array([cost for row in rows for cost in row or ()])) * flow_unit
    if not item_costs.any():
        return power_of_two(routing)
    return power_of_two(min(median_unit(item_costs.tolist()), _MAX_ROUTING_COSTS_A_UNIT * routing))


def _admissible_paths(
    statement: DesignStatement,
    graph: Digraph,
    arc_link: Ints,
    ends: list[tuple[int, int, int]],
    flow_unit: float,
    cost_unit: float,
) -> AdmissiblePaths:
    demands, records = [statement.demands[position] for position, _, _ in ends], np.zeros(len(ends), DEMAND)
    records["source"], records["target"] = [end[1] for end in ends], [end[2] for end in ends]
    records["amount"] = np.array([demand.amount for demand in demands]) / flow_unit
    records["hops"] = [
        min(demand.max_hops, graph.nodes - 1) if demand.max_hops else graph.nodes - 1 for demand in demands
    ]
    row_of = {tuple(link.unit_cost for link in statement.arcs): 0}
    records["costs"] = [
        0 if each.unit_costs is None else row_of.setdefault(each.unit_costs, len(row_of)) for each in demands
    ]
    listed = usable_listed_paths(demands, records, graph, arc_link)
    unit_costs = np.array(list(row_of), float).reshape(len(row_of), -1)[:, arc_link] * flow_unit / cost_unit
    return AdmissiblePaths(graph, records, listed, np.ascontiguousarray(unit_costs), is_large(statement))
