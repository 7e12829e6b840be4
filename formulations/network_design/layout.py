"""The problem as scaled arrays, and the master's variables."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints, paced, power_of_two, stop_if_late
from mipcallbacks.toolkit.graph import Commodities, Digraph, Paths, arc_loads
from mipcallbacks.toolkit.separators import (
    EXPLICIT,
    LINEAR,
    MODULAR,
    FlowNetwork,
    Routing,
    Supply,
    arcs_of_links,
    caps_for,
    flow_unit_for,
    low_cost,
    median_unit,
    total_distance,
)

from .collector import collector_paused
from .sizes import MAX_FLOWS, is_large
from .statement import Demand, Module, Statement
from .ways import DEMAND, Ways

OPENING = -1
_KINDS = {"modular": MODULAR, "explicit": EXPLICIT, "linear": LINEAR}
_ROUTING_REACH = 2.0**8
"""The cost unit is at most this many routing costs, so that the detour cost stays above the tolerances."""
_LINEAR_REACH = 2.0**7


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


def _useful(modules: tuple[Module, ...], capacities: str) -> list[int]:
    kinds = range(len(modules))
    if len(modules) <= 1:
        return list(kinds)
    if capacities == "linear":
        return sorted(kinds, key=lambda kind: modules[kind].cost / modules[kind].capacity)[:1]
    if capacities == "modular":
        return _undominated(modules)
    kept: list[int] = []
    for kind in sorted(kinds, key=lambda kind: (-modules[kind].capacity, modules[kind].cost)):
        kept += [kind] * (not kept or modules[kind].cost < modules[kept[-1]].cost)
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
    item_unit: Floats
    """The modules that one item stands for: 1, but for linear capacities far above the flows' size."""
    ends: list[tuple[int, int, int]]
    """The position, source and target of each demand that needs routing."""
    flow_unit: float
    cost_unit: float
    ways: Ways

    @property
    def has_routing_cost(self) -> bool:
        return bool(self.ways.unit_costs.any())

    @cached_property
    def has_prohibitive_costs(self) -> bool:
        return len(caps_for(self.ways.unit_costs)) > 1

    @property
    def is_survivable(self) -> bool:
        return self.statement.survivability != "none"

    @property
    def is_single_path(self) -> bool:
        return self.statement.routing == "single-path"

    @cached_property
    def failures(self) -> list[int]:
        """The links whose failure a design has to survive."""
        return np.unique(self.arc_link).tolist() if self.is_survivable else []

    @property
    def has_arc_flows(self) -> bool:
        """Whether flows are tables by source and arc. Otherwise they are paths, which take less memory."""
        cells = len(self.commodities.source) * max(len(self.unit_cost), self.graph.nodes)
        return self.ways.are_plain and cells <= MAX_FLOWS

    def true_cost(self, cost: float) -> float:
        """In the problem's own unit, and with its constant."""
        return cost * self.cost_unit + self.statement.constant_cost

    def items_of(self, links: Ints, is_wanted: Flags) -> tuple[Ints, Ints]:
        """Each item of each wanted link: the position in ``links``, and the item."""
        first = self.supply.first_item
        counts = np.diff(first)[links] * is_wanted
        position = np.arange(len(links)).repeat(counts)
        return position, np.arange(len(position)) + (first[links] + counts - counts.cumsum())[position]

    @property
    def item_is_whole(self) -> Flags:
        return (self.item_kind == OPENING) | (self.supply.kind != LINEAR)

    @cached_property
    def everything(self) -> Floats:
        """The design with the most capacity."""
        if self.supply.kind != EXPLICIT:
            return self.item_upper
        order = np.lexsort((self.supply.size, self.item_kind != OPENING, self.item_link))
        items, is_last = 1.0 * (self.item_kind == OPENING), np.diff(self.item_link[order], append=-1) != 0
        items[order[is_last]] = 1.0
        return np.minimum(items, self.item_upper)

    def on_arcs(self, is_kept: Flags) -> "Layout":
        """With the same items, but fewer ways for plain demands."""
        graph = Digraph.of(self.graph.nodes, self.graph.tail[is_kept], self.graph.head[is_kept])
        ways = replace(
            self.ways, graph=graph, unit_costs=np.ascontiguousarray(self.ways.unit_costs[:, is_kept])
        )
        supply = self.supply._replace(channel=self.supply.channel[is_kept])
        return replace(self, graph=graph, supply=supply, unit_cost=ways.unit_costs[0], ways=ways)

    def load(self, flow: Floats) -> Floats:
        """Of each channel, from flows by commodity and arc."""
        return np.bincount(self.supply.channel, flow.sum(axis=0), len(self.supply.link)).astype(float)

    @cached_property
    def cheapest_load(self) -> Floats:
        return self.shortest_load(-1)

    def shortest_load(self, failed: int) -> Floats:
        """With every demand on the path that is cheapest if capacity comes at its best price."""
        price = np.full(len(self.supply.base), np.inf)
        np.minimum.at(price, self.item_link, self.item_cost / self.supply.size.clip(min=1e-9))
        length = np.where(
            self.arc_link == failed, np.inf, np.where(price < np.inf, price, 0)[self.arc_link] + 1e-9
        )
        return self.load(arc_loads(self.ways.cheapest(length, 1.0)[1], self.ways.amount, len(length))[None])

    def total_distance(self, length: Floats, cost_weight: float) -> float:
        """Σ amount · distance, with this share of the routing costs on top of the lengths."""
        if self.ways.are_plain and not self.ways.is_large:
            return total_distance(self.graph, self.commodities, length + cost_weight * self.unit_cost)
        return float(self.ways.amount @ self.ways.cheapest(length, cost_weight)[0])

    def detour_of(self, routing: Routing) -> float:
        if routing.paths is None:
            return self.detour_cost(routing.flow)
        return max(
            float(self.ways.costs(routing.paths.paths) @ routing.paths.amount) - self.shortest_routing_cost,
            0.0,
        )


def lay_out(statement: Statement, *, reduce: bool, max_modules: int | None = None) -> Layout:
    """``reduce`` opens free links for good and drops dominated modules, which other rows could make wrong."""
    return with_routing_cost(lay_out_arrays(statement, reduce=reduce, max_modules=max_modules))


def with_routing_cost(layout: Layout) -> Layout:
    if not layout.has_routing_cost:
        return layout
    return replace(layout, shortest_routing_cost=layout.total_distance(0 * layout.unit_cost, 1.0))


@collector_paused()
def lay_out_arrays(statement: Statement, *, reduce: bool, max_modules: int | None = None) -> Layout:
    """Still without ``shortest_routing_cost``, which takes a search from each source."""
    number = {node: position for position, node in enumerate(statement.nodes)}
    links, demands = statement.arcs, statement.demands
    ends = [
        (position, number[demand.source], number[demand.target])
        for position, demand in enumerate(demands)
        if demand.amount > 0 and demand.source != demand.target
    ]
    amounts = [demands[position].amount for position, _, _ in ends]
    flow_unit, total = flow_unit_for(amounts), sum(amounts)

    items: list[tuple[int, int, float, float, float]] = []  # link, kind, size, cost, upper bound
    base, opening = np.zeros(len(links)), np.full(len(links), -1)
    for position, link in enumerate(paced(links)):
        if reduce and link.fixed_cost == 0:
            base[position] = link.capacity
        else:
            opening[position] = len(items)
            items.append((position, OPENING, link.capacity, link.fixed_cost, 1))
        for kind in _useful(link.modules, statement.capacities) if reduce else range(len(link.modules)):
            size, cost = link.modules[kind]
            enough = math.ceil(max(total - reduce * link.capacity, 0) / size)
            most = max(enough, not reduce) if max_modules is None else max_modules
            items.append(
                (position, kind, size, cost, min(most, 1) if statement.capacities == "explicit" else most)
            )
    item_link, item_kind, size_of, cost_of, upper = np.array(items, dtype=float).reshape(-1, 5).T.copy()
    is_linear = (item_kind != OPENING) & (statement.capacities == "linear")
    stop_if_late()
    unit = np.ones(len(size_of))
    unit[is_linear] = [_linear_unit(size, flow_unit) for size in size_of[is_linear].tolist()]
    size_of, cost_of, upper = size_of * unit, cost_of * unit, upper / unit
    # More capacity than all demands need changes no design, and would be a big M in the rows.
    ample = 2 * total or math.inf
    base, size_of = np.minimum(base, ample), np.minimum(size_of, np.where(is_linear, np.inf, ample))
    if reduce:
        upper[is_linear] = np.minimum(upper[is_linear], np.ceil(total / size_of[is_linear]))
    cost_unit = _cost_unit(statement, cost_of, flow_unit)

    tail, head = [number[link.tail] for link in links], [number[link.head] for link in links]
    is_usable = np.array(
        [bool(link.capacity or link.modules) and link.tail != link.head for link in links], bool
    )
    graph, channel, channel_link = arcs_of_links(len(number), tail, head, statement.links, is_usable)
    commodities = Commodities.of(
        len(number), [end[1] for end in ends], [end[2] for end in ends], np.array(amounts) / flow_unit
    )
    first_item = np.searchsorted(item_link, np.arange(len(links) + 1))
    supply = Supply(
        channel,
        channel_link,
        base / flow_unit,
        first_item,
        opening,
        size_of / flow_unit,
        _KINDS[statement.capacities],
    )
    ways = _ways(statement, graph, channel_link[channel], ends, flow_unit, cost_unit)
    return Layout(
        graph,
        commodities,
        supply,
        ways.unit_costs[0],
        0.0,
        statement,
        item_link.astype(np.int64),
        item_kind.astype(np.int64),
        cost_of / cost_unit,
        upper,
        unit,
        ends,
        flow_unit,
        cost_unit,
        ways,
    )


def _linear_unit(size: float, flow_unit: float) -> float:
    """A millionth of a module is within a solver's tolerance, although it may carry all demands."""
    return power_of_two(flow_unit / size) if size > _LINEAR_REACH * flow_unit else 1.0


def _cost_unit(statement: Statement, item_costs: Floats, flow_unit: float) -> float:
    rows = {tuple(arc.unit_cost for arc in statement.arcs), *(d.unit_costs for d in statement.demands)}
    routing = low_cost(np.array([cost for row in rows for cost in row or ()])) * flow_unit
    if not item_costs.any():
        return power_of_two(routing)
    return power_of_two(min(median_unit(item_costs.tolist()), _ROUTING_REACH * routing))


def _ways(
    statement: Statement,
    graph: Digraph,
    arc_link: Ints,
    ends: list[tuple[int, int, int]],
    flow_unit: float,
    cost_unit: float,
) -> Ways:
    demands, records = [statement.demands[position] for position, _, _ in ends], np.zeros(len(ends), DEMAND)
    records["source"], records["target"] = [end[1] for end in ends], [end[2] for end in ends]
    records["amount"] = np.array([demand.amount for demand in demands]) / flow_unit
    records["hops"] = [
        min(demand.max_hops, graph.nodes - 1) if demand.max_hops else graph.nodes - 1 for demand in demands
    ]
    costs = {tuple(link.unit_cost for link in statement.arcs): 0}
    records["costs"] = [
        0 if each.unit_costs is None else costs.setdefault(each.unit_costs, len(costs)) for each in demands
    ]
    listed = _listed(demands, records, graph, arc_link)
    unit_costs = np.array(list(costs), float).reshape(len(costs), -1)[:, arc_link] * flow_unit / cost_unit
    return Ways(graph, records, listed, np.ascontiguousarray(unit_costs), is_large(statement))


def _listed(demands: list[Demand], records: np.ndarray, graph: Digraph, arc_link: Ints) -> Paths:
    """The demands' own paths that can be used. Writes where each demand's are into its record."""
    records["first"], owners, paths = -1, list[int](), list[list[int]]()
    if not (with_paths := [k for k, demand in enumerate(demands) if demand.paths is not None]):
        return Paths.of(owners, paths)
    head, pairs = graph.head.tolist(), zip(arc_link.tolist(), graph.tail.tolist(), strict=True)
    arc_from = {pair: arc for arc, pair in enumerate(pairs)}
    sources, hops = records["source"].tolist(), records["hops"].tolist()
    for k in paced(with_paths):
        records["first"][k] = len(paths)
        for links in dict.fromkeys(demands[k].paths or ()):
            node, arcs = sources[k], list[int]()
            for link in links:
                # A link that can have no capacity has no arc.
                if (arc := arc_from.get((link, node))) is not None:
                    node = head[arc]
                    arcs.append(arc)
            if len(arcs) == len(links) <= hops[k]:
                paths.append(arcs)
                owners.append(k)
        records["end"][k] = len(paths)
    return Paths.of(owners, paths)
