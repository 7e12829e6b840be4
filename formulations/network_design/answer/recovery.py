"""From the master's items to a design with paths, in the problem's own terms."""

from collections.abc import Iterator, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from formulations.common.solution_parts import Path, Route
from mipcallbacks.toolkit import Floats, plugin_checkpoint
from mipcallbacks.toolkit.graph import PathFlow, arc_loads
from mipcallbacks.toolkit.separators import ROUTING_TOLERANCE, CapacityRouting

from ..cuts.subproblems import ScenarioSubproblems
from ..equipment import equip_all
from ..layout import NO_FAILURE, OPENING, DesignLayout
from ..master.flows import split_into_paths
from ..solution import ArcDesign, Failure

_LEFT_OUT_SHARE = 4e-6
"""The share of a linear capacity that a solver may leave out."""
_LEAST_RELIEF = 1e-6
"""A link with a smaller dual price is not what stops the demands."""


def recover(
    layout: DesignLayout,
    subproblems: ScenarioSubproblems,
    items: Floats,
    routing: CapacityRouting,
    known: Mapping[int, CapacityRouting],
    *,
    reequip: bool = False,
    may_reroute: bool = True,
) -> dict[str, Any]:
    """The fields of a ``DesignSolution``.

    ``known`` are routings by failed link, which then need no LP. ``reequip`` equips the links anew for their
    loads, and so buys what the solver's tolerances let it leave out. Unless it ``may_reroute``, the loads
    are those of ``routing``.
    """
    if layout.item_is_whole.all():
        by_failure = _failure_routings(layout, subproblems, layout.capacity(items), routing, known)
    else:
        items, routing, by_failure = _with_enough_linear_capacity(
            layout, subproblems, items, routing, known, may_reroute
        )
    if reequip:
        enough, cost = equip_all(layout.supply, layout.item_cost, _peak_load(layout, routing, by_failure))
        if cost < np.inf:
            items = enough
    flow = _paths(layout, items, routing, NO_FAILURE)
    routes = _routes(layout, flow, ())
    failures = tuple(
        Failure(link, _routes(layout, _paths(layout, items, each, link), routes))
        for link, each in by_failure.items()
    )
    return _design(layout, items, flow) | {
        "demands": routes,
        "failures": failures,
        "_statement": layout.statement,
    }


def _peak_load(
    layout: DesignLayout, routing: CapacityRouting, by_failure: dict[int, CapacityRouting]
) -> Floats:
    return reduce(
        np.maximum, (layout.load(each.flow) for each in by_failure.values()), layout.load(routing.flow)
    )


def _with_enough_linear_capacity(
    layout: DesignLayout,
    subproblems: ScenarioSubproblems,
    items: Floats,
    routing: CapacityRouting,
    known: Mapping[int, CapacityRouting],
    may_reroute: bool,
) -> tuple[Floats, CapacityRouting, dict[int, CapacityRouting]]:
    """A solver's linear capacities fall short by its tolerances, so buy the rest."""
    linear = _LinearCapacities(layout, subproblems, items)
    capacity = layout.capacity(linear.items)
    by_failure = _failure_routings(layout, subproblems, capacity, routing, known)
    is_short = any(each.overload > 0 for each in (routing, *by_failure.values()))
    if not layout.is_single_path and (is_short or layout.has_prohibitive_costs):
        for capacity in linear.larger():
            if may_reroute:
                routing = subproblems.no_failure.route(capacity)
            by_failure = _failure_routings(layout, subproblems, capacity, routing, {})
            if all(each.fits for each in (routing, *by_failure.values())):
                break
    load = _peak_load(layout, routing, by_failure)
    if not layout.is_single_path:
        load = load * (capacity > 0)  # the LP's noise is not worth buying capacity for
    return linear.carrying(load), routing, by_failure


def _failure_routings(
    layout: DesignLayout,
    subproblems: ScenarioSubproblems,
    capacity: Floats,
    no_failure: CapacityRouting,
    known: Mapping[int, CapacityRouting],
) -> dict[int, CapacityRouting]:
    """Only for the links that carry flow, since the routing with all links survives any other failure."""
    used = set(layout.supply.link[layout.load(no_failure.flow) > 0].tolist())
    return {
        link: known.get(link) or subproblems.route_without(link, capacity)
        for link in sorted(used.intersection(subproblems.failures))
    }


def _loads(layout: DesignLayout, flow: PathFlow) -> tuple[list[float], float]:
    """In the problem's own units: the load of each link's fuller channel, and the routing cost."""
    peak, amount = np.zeros(len(layout.supply.base)), flow.amount * layout.flow_unit
    np.maximum.at(
        peak, layout.supply.link, layout.load(arc_loads(flow.paths, amount, len(layout.unit_cost))[None])
    )
    return peak.tolist(), float(layout.admissible.costs(flow.paths) @ flow.amount) * layout.cost_unit


def _design(layout: DesignLayout, items: Floats, flow: PathFlow) -> dict[str, Any]:
    """The solution's ``arcs`` and costs, from the statement's own numbers."""
    statement, links = layout.statement, layout.statement.arcs
    loads, routing_cost = _loads(layout, flow)
    counts: list[list[float]] = [[0] * len(link.modules) for link in links]
    opened: dict[int, bool] = {}
    for position, kind, value in zip(
        layout.item_link.tolist(), layout.item_kind.tolist(), (items * layout.item_unit).tolist(), strict=True
    ):
        if kind == OPENING:
            opened[position] = bool(value)
        else:
            counts[position][kind] = value if statement.capacities == "linear" else int(value)

    arcs, investment = [], statement.constant_cost
    plugin_checkpoint()
    for position, (link, count, load) in enumerate(zip(links, counts, loads, strict=True)):
        is_open = opened.get(position, bool(link.capacity) or any(count))
        capacity, cost = (link.capacity, link.fixed_cost) if is_open else (0.0, 0.0)
        if any(count):
            capacity += sum(
                number * module.capacity for number, module in zip(count, link.modules, strict=True)
            )
            cost += sum(number * module.cost for number, module in zip(count, link.modules, strict=True))
        investment += cost
        arcs.append(ArcDesign(link.tail, link.head, is_open, tuple(count), capacity, load, link.id))
    return {"arcs": tuple(arcs), "investment": investment, "routing_cost": routing_cost}


def _paths(layout: DesignLayout, items: Floats, routing: CapacityRouting, failed: int) -> PathFlow:
    plugin_checkpoint()
    if (flow := routing.paths) is None:
        return split_into_paths(layout, items, routing.flow, failed)
    # The LP leaves noise on links that have no capacity.
    is_shut = (layout.capacity(items)[layout.supply.channel] == 0) | (layout.arc_link == failed)
    is_open = np.bincount(flow.paths.owner, is_shut[flow.paths.arcs], len(flow.amount)) == 0
    return PathFlow.of(flow.paths, flow.amount * is_open, layout.admissible.amount)


def _routes(layout: DesignLayout, flow: PathFlow, no_failure: tuple[Route, ...]) -> tuple[Route, ...]:
    """A demand without a path in the flow takes its ``no_failure`` route, if there are any."""
    demands, nodes, ends = layout.statement.demands, layout.statement.nodes, layout.demand_ends
    heads = [nodes[node] for node in layout.graph.head[flow.paths.arcs].tolist()]
    links, paths = tuple(layout.arc_link[flow.paths.arcs].tolist()), dict[int, tuple[Path, ...]]()
    spans = zip(
        flow.paths.demand.tolist(),
        (flow.amount * layout.flow_unit).tolist(),
        pairwise(flow.paths.start.tolist()),
        strict=True,
    )
    for demand, amount, (first, end) in spans:
        position = ends[demand][0]
        path = Path(amount, (demands[position].source, *heads[first:end]), links[first:end])
        paths[position] = (*paths.get(position, ()), path)
    plugin_checkpoint()
    routes = dict(enumerate(no_failure))
    for position in paths if no_failure else range(len(demands)):
        demand = demands[position]
        routes[position] = Route(
            demand.source, demand.target, demand.amount, paths.get(position, ()), demand.id
        )
    return tuple(routes.values())


class _LinearCapacities:
    """Adds to linear capacities what a solver's tolerances have left out."""

    def __init__(self, layout: DesignLayout, subproblems: ScenarioSubproblems, items: Floats) -> None:
        self._layout, self._subproblems, supply = layout, subproblems, layout.supply
        is_open = (np.r_[items, 1.0][supply.opening] > 0)[layout.item_link]
        self.items = items * is_open
        own = (is_open & ~layout.item_is_whole & (layout.item_upper > 0)).nonzero()[0]
        price = layout.item_cost[own] / supply.size[own]
        order = np.argsort(price, kind="stable")
        self._links, first = np.unique(layout.item_link[own[order]], return_index=True)
        """Those that can grow."""
        self._cheapest, self._price = own[order][first], price[order][first]
        """For each of those links, the item with the lowest price a unit, and that price."""

    def larger(self) -> Iterator[Floats]:
        """Capacities to try: first with more only where it is cheapest, and then on every open link."""
        layout, subproblems, link = self._layout, self._subproblems, self._layout.supply.link
        capacity, can_grow = layout.capacity(self.items), np.isin(link, self._links)
        if layout.has_prohibitive_costs:  # then even a tiny flow that has to take another path counts
            at_least_a_unit = np.where(capacity > 0, capacity + 1, 0.0)
            capacity = capacity + can_grow * _LEFT_OUT_SHARE * at_least_a_unit
        worst = 0.0
        for failed in [NO_FAILURE, *subproblems.failures]:
            for _ in range(len(self._links) + 1):
                if failed == NO_FAILURE:
                    routing = subproblems.no_failure.route(capacity)
                else:
                    routing = subproblems.route_without(failed, capacity)
                relief = np.bincount(link, routing.prices * (link != failed))[self._links]
                if routing.fits or not len(helps := (relief > _LEAST_RELIEF).nonzero()[0]):
                    break
                best = helps[(self._price[helps] / relief[helps]).argmin()]
                more = routing.overload / relief[best] + ROUTING_TOLERANCE
                capacity = capacity + (link == self._links[best]) * more
            worst = max(worst, routing.overload)
        yield capacity
        yield capacity + can_grow * worst * len(capacity)

    def carrying(self, load: Floats) -> Floats:
        """The items, with more where a channel's load needs it."""
        layout, items = self._layout, self.items.copy()
        missing = np.zeros(len(layout.supply.base))
        np.maximum.at(missing, layout.supply.link, load - layout.capacity(items))
        items[self._cheapest] += missing[self._links] / layout.supply.size[self._cheapest]
        return items
