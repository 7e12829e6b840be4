"""From the master's items to a design with paths, in the problem's own terms."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from mipcallbacks.arrays import Floats
from mipcallbacks.columns.paths import PathFlow, Paths
from mipcallbacks.graph.decomposition import decompose
from mipcallbacks.separators.routing import TOLERANCE, Routing

from ..paths import Path, Route
from .equipment import equip_all
from .layout import OPENING, Layout
from .solution import ArcDesign, Failure
from .states import States


def recover(
    layout: Layout, states: States, items: Floats, routing: Routing, *, mend: bool = False
) -> dict[str, Any]:
    """The fields of a ``DesignSolution``.

    ``mend`` first buys what the solver's tolerances let it leave out.
    """
    capacity, is_linear = layout.capacity(items), not layout.item_is_whole.all()
    others = _failure_routings(layout, states, capacity, routing)
    if is_linear and any(each.overload > 0 for each in (routing, *others.values())):
        capacity, mend = _topped_up(layout, states, items), True
        routing = states.normal.route(capacity)
        others = _failure_routings(layout, states, capacity, routing)
    if is_linear and (overload := max(each.overload for each in (routing, *others.values()))) > TOLERANCE:
        # The LP spreads an overload over closed links too. Give the open ones room for all of it.
        can_grow = np.isfinite(_price_of_more(layout, items))[layout.supply.link]
        capacity = capacity + can_grow * overload * len(capacity)
        routing = states.normal.route(capacity)
        others = _failure_routings(layout, states, capacity, routing)
    if mend:
        load = np.max([layout.load(each.flow) for each in (routing, *others.values())], axis=0)
        if is_linear:  # the LP's dust is not worth buying capacity for
            load *= capacity > 0
        mended, cost = equip_all(layout.supply, layout.item_cost, load)
        items = mended if cost < np.inf else items
    routes = _routes(layout, items, routing, -1)
    failures = tuple(Failure(link, _routes(layout, items, each, link)) for link, each in others.items())
    return _design(layout, items, routes) | {
        "demands": routes,
        "failures": failures,
        "_statement": layout.statement,
    }


def _price_of_more(layout: Layout, items: Floats) -> Floats:
    """Of linear capacity, by link; inf where a link is closed or has none to buy."""
    supply, own = layout.supply, ~layout.item_is_whole & (layout.item_upper > 0)
    price = np.full(len(supply.base), np.inf)
    np.minimum.at(price, layout.item_link[own], layout.item_cost[own] / supply.size[own])
    return np.where(np.r_[items, 1.0][supply.opening] > 0, price, np.inf)


def _topped_up(layout: Layout, states: States, items: Floats) -> Floats:
    """Linear capacities with what the solver's tolerances have left out, each time where it is cheapest."""
    link, capacity, price = layout.supply.link, layout.capacity(items), _price_of_more(layout, items)
    for failed in [-1, *states.failures]:
        for _ in range(len(price)):
            routing = states.normal.route(capacity) if failed < 0 else states.without(failed, capacity)
            relief = np.bincount(link, routing.prices * (link != failed), len(price))
            if routing.fits or not len(helps := ((relief > 1e-6) & (price < np.inf)).nonzero()[0]):
                break
            best = helps[(price[helps] / relief[helps]).argmin()]
            capacity = capacity + (link == best) * (routing.overload / relief[best] + TOLERANCE)
    return capacity


def _failure_routings(
    layout: Layout, states: States, capacity: Floats, normal: Routing
) -> dict[int, Routing]:
    used = set(layout.supply.link[layout.load(normal.flow) > 0].tolist())
    return {link: states.without(link, capacity) for link in sorted(used.intersection(states.failures))}


def _design(layout: Layout, items: Floats, routes: tuple[Route, ...]) -> dict[str, Any]:
    statement, links = layout.statement, layout.statement.arcs
    loads, routing_cost, own = [[0.0, 0.0] for _ in links], 0.0, [link.unit_cost for link in links]
    for demand, route in zip(statement.demands, routes, strict=True):
        for path in route.paths:
            for node, position in zip(path.nodes, path.arcs, strict=False):
                loads[position][statement.links == "bidirected" and node != links[position].tail] += (
                    path.amount
                )
                routing_cost += path.amount * (demand.unit_costs or own)[position]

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
    for position, (link, count, load) in enumerate(zip(links, counts, loads, strict=True)):
        is_open = opened.get(position, bool(link.capacity) or any(count))
        bought = list(zip(count, link.modules, strict=True))
        capacity = is_open * link.capacity + sum(number * module.capacity for number, module in bought)
        investment += is_open * link.fixed_cost + sum(number * module.cost for number, module in bought)
        arcs.append(ArcDesign(link.tail, link.head, is_open, tuple(count), capacity, max(load), link.id))
    return {"arcs": tuple(arcs), "investment": investment, "routing_cost": routing_cost}


def paths_in(layout: Layout, items: Floats, flow: Floats, failed: int = -1) -> PathFlow:
    """Of a flow with one commodity a source."""
    graph, demands = layout.graph, layout.ways.demands
    capacity = layout.capacity(items)[layout.supply.channel] * (layout.arc_link != failed)
    # The LP leaves dust on arcs without capacity. A demand that is only dust goes where there is room.
    flow = np.where(capacity > 0, flow, 0.0)
    spare = capacity - layout.load(flow)[layout.supply.channel]
    detour = np.where(capacity > 0, np.where(spare > 0, 1.0, graph.nodes), np.inf)
    found: dict[int, Mapping[tuple[int, ...], float]] = {}
    for commodity, source in enumerate(layout.commodities.source.tolist()):
        own = (demands["source"] == source).nonzero()[0]
        wanted = list(zip(demands["target"][own].tolist(), demands["amount"][own].tolist(), strict=True))
        found.update(
            zip(own.tolist(), decompose(graph, source, flow[commodity], wanted, detour), strict=True)
        )
    parts = [(demand, *each) for demand in range(len(demands)) for each in found[demand].items()]
    return PathFlow(
        Paths.of([each[0] for each in parts], [each[1] for each in parts]),
        np.array([each[2] for each in parts]),
    )


def _routes(layout: Layout, items: Floats, routing: Routing, failed: int) -> tuple[Route, ...]:
    statement, flow = layout.statement, routing.paths
    if flow is None:
        flow = paths_in(layout, items, routing.flow, failed)
    else:  # without the LP's dust on links that have no capacity
        is_shut = (layout.capacity(items)[layout.supply.channel] == 0) | (layout.arc_link == failed)
        is_open = np.bincount(flow.paths.owner, is_shut[flow.paths.arcs], len(flow.amount)) == 0
        flow = PathFlow.of(flow.paths, flow.amount * is_open, layout.ways.amount)
    heads = [statement.nodes[node] for node in layout.graph.head[flow.paths.arcs].tolist()]
    links, paths = layout.arc_link[flow.paths.arcs].tolist(), [list[Path]() for _ in statement.demands]
    spans = zip(
        flow.paths.demand.tolist(),
        (flow.amount * layout.flow_unit).tolist(),
        pairwise(flow.paths.start.tolist()),
        strict=True,
    )
    for demand, amount, (first, end) in spans:
        position = layout.ends[demand][0]
        paths[position].append(
            Path(amount, (statement.demands[position].source, *heads[first:end]), tuple(links[first:end]))
        )
    return tuple(
        Route(demand.source, demand.target, demand.amount, tuple(own), demand.id)
        for demand, own in zip(statement.demands, paths, strict=True)
    )
