"""From the master's items to a design with paths, in the problem's own terms."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from mipcallbacks.arrays import Floats
from mipcallbacks.columns.paths import PathFlow, Paths
from mipcallbacks.graph.decomposition import decompose
from mipcallbacks.separators.routing import Routing

from ..paths import Path, Route
from .equipment import equip_all
from .layout import OPENING, Layout
from .linear import LinearCapacities
from .solution import ArcDesign, Failure
from .states import States


def recover(
    layout: Layout, states: States, items: Floats, routing: Routing, *, mend: bool = False
) -> dict[str, Any]:
    """The fields of a ``DesignSolution``.

    ``mend`` first buys what the solver's tolerances let it leave out.
    """
    if layout.item_is_whole.all():
        others = _failure_routings(layout, states, layout.capacity(items), routing)
    else:
        items, routing, others = _with_linear_room(layout, states, items, routing)
    if mend:
        mended, cost = equip_all(layout.supply, layout.item_cost, _peak_load(layout, routing, others))
        items = mended if cost < np.inf else items
    routes = _routes(layout, items, routing, -1)
    failures = tuple(Failure(link, _routes(layout, items, each, link)) for link, each in others.items())
    return _design(layout, items, routes) | {
        "demands": routes,
        "failures": failures,
        "_statement": layout.statement,
    }


def _peak_load(layout: Layout, routing: Routing, others: dict[int, Routing]) -> Floats:
    return np.asarray(np.max([layout.load(each.flow) for each in (routing, *others.values())], axis=0))


def _with_linear_room(
    layout: Layout, states: States, items: Floats, routing: Routing
) -> tuple[Floats, Routing, dict[int, Routing]]:
    """A solver's linear capacities fall short by its tolerances, so buy the rest."""
    linear = LinearCapacities(layout, states, items)
    capacity = layout.capacity(linear.items)
    others = _failure_routings(layout, states, capacity, routing)
    is_short = any(each.overload > 0 for each in (routing, *others.values()))
    if not layout.is_single_path and (is_short or layout.has_prohibitive_costs):
        for capacity in linear.larger():
            routing = states.normal.route(capacity)
            others = _failure_routings(layout, states, capacity, routing)
            if all(each.fits for each in (routing, *others.values())):
                break
    # The LP's dust is not worth buying capacity for.
    load = _peak_load(layout, routing, others) * (layout.is_single_path | (capacity > 0))
    return linear.carrying(load), routing, others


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
