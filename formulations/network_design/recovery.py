"""From the master's items to a design with paths, in the problem's own terms."""

from collections.abc import Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from formulations.common.answers import Path, Route
from mipcallbacks.toolkit import Floats, stop_if_late
from mipcallbacks.toolkit.graph import PathFlow, Paths, arc_loads, decompose, grouped
from mipcallbacks.toolkit.separators import Routing

from .equipment import equip_all
from .layout import OPENING, Layout
from .linear import LinearCapacities
from .solution import ArcDesign, Failure
from .states import States


def recover(
    layout: Layout,
    states: States,
    items: Floats,
    routing: Routing,
    known: Mapping[int, Routing],
    *,
    mend: bool = False,
) -> dict[str, Any]:
    """The fields of a ``DesignSolution``.

    ``known`` are routings without a link that need no LP. ``mend`` first buys what the solver's tolerances
    let it leave out.
    """
    if layout.item_is_whole.all():
        others = _failure_routings(layout, states, layout.capacity(items), routing, known)
    else:
        items, routing, others = _with_linear_room(layout, states, items, routing, known)
    if mend:
        mended, cost = equip_all(layout.supply, layout.item_cost, _peak_load(layout, routing, others))
        items = mended if cost < np.inf else items
    flow = _paths(layout, items, routing, -1)
    routes = _routes(layout, flow, ())
    failures = tuple(
        Failure(link, _routes(layout, _paths(layout, items, each, link), routes))
        for link, each in others.items()
    )
    return _design(layout, items, flow) | {
        "demands": routes,
        "failures": failures,
        "_statement": layout.statement,
    }


def _peak_load(layout: Layout, routing: Routing, others: dict[int, Routing]) -> Floats:
    return reduce(np.maximum, (layout.load(each.flow) for each in others.values()), layout.load(routing.flow))


def _with_linear_room(
    layout: Layout, states: States, items: Floats, routing: Routing, known: Mapping[int, Routing]
) -> tuple[Floats, Routing, dict[int, Routing]]:
    """A solver's linear capacities fall short by its tolerances, so buy the rest."""
    linear = LinearCapacities(layout, states, items)
    capacity = layout.capacity(linear.items)
    others = _failure_routings(layout, states, capacity, routing, known)
    is_short = any(each.overload > 0 for each in (routing, *others.values()))
    if not layout.is_single_path and (is_short or layout.has_prohibitive_costs):
        for capacity in linear.larger():
            routing = states.normal.route(capacity)
            others = _failure_routings(layout, states, capacity, routing, {})
            if all(each.fits for each in (routing, *others.values())):
                break
    # The LP's dust is not worth buying capacity for.
    load = _peak_load(layout, routing, others) * (layout.is_single_path | (capacity > 0))
    return linear.carrying(load), routing, others


def _failure_routings(
    layout: Layout, states: States, capacity: Floats, normal: Routing, known: Mapping[int, Routing]
) -> dict[int, Routing]:
    used = set(layout.supply.link[layout.load(normal.flow) > 0].tolist())
    return {
        link: known.get(link) or states.without(link, capacity)
        for link in sorted(used.intersection(states.failures))
    }


def _loads(layout: Layout, flow: PathFlow) -> tuple[list[float], float]:
    """In the problem's own units: the load of each link's fuller channel, and the routing cost."""
    peak, amount = np.zeros(len(layout.supply.base)), flow.amount * layout.flow_unit
    np.maximum.at(
        peak, layout.supply.link, layout.load(arc_loads(flow.paths, amount, len(layout.unit_cost))[None])
    )
    return peak.tolist(), float(layout.ways.costs(flow.paths) @ flow.amount) * layout.cost_unit


def _design(layout: Layout, items: Floats, flow: PathFlow) -> dict[str, Any]:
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
    stop_if_late()
    for position, (link, count, load) in enumerate(zip(links, counts, loads, strict=True)):
        is_open = opened.get(position, bool(link.capacity) or any(count))
        capacity, cost = is_open * link.capacity, is_open * link.fixed_cost
        if any(count):
            capacity += sum(
                number * module.capacity for number, module in zip(count, link.modules, strict=True)
            )
            cost += sum(number * module.cost for number, module in zip(count, link.modules, strict=True))
        investment += cost
        arcs.append(ArcDesign(link.tail, link.head, is_open, tuple(count), capacity, load, link.id))
    return {"arcs": tuple(arcs), "investment": investment, "routing_cost": routing_cost}


def paths_in(layout: Layout, items: Floats, flow: Floats, failed: int = -1) -> PathFlow:
    """Of a flow with one commodity a source."""
    graph, demands = layout.graph, layout.ways.demands
    capacity = layout.capacity(items)[layout.supply.channel] * (layout.arc_link != failed)
    # The LP leaves dust on arcs without capacity. A demand that is only dust goes where there is room.
    flow = np.where(capacity > 0, flow, 0.0)
    spare = capacity - layout.load(flow)[layout.supply.channel]
    detour = np.where(capacity > 0, np.where(spare > 0, 1.0, graph.nodes), np.inf)
    start, members = grouped(demands["source"], graph.nodes)
    found: dict[int, Mapping[tuple[int, ...], float]] = {}
    for commodity, source in enumerate(layout.commodities.source.tolist()):
        stop_if_late()
        own = members[start[source] : start[source + 1]]
        wanted = list(zip(demands["target"][own].tolist(), demands["amount"][own].tolist(), strict=True))
        found.update(
            zip(own.tolist(), decompose(graph, source, flow[commodity], wanted, detour), strict=True)
        )
    parts = [(demand, *each) for demand in range(len(demands)) for each in found[demand].items()]
    return PathFlow(
        Paths.of([each[0] for each in parts], [each[1] for each in parts]),
        np.array([each[2] for each in parts]),
    )


def _paths(layout: Layout, items: Floats, routing: Routing, failed: int) -> PathFlow:
    stop_if_late()
    if (flow := routing.paths) is None:
        return paths_in(layout, items, routing.flow, failed)
    # The LP leaves dust on links that have no capacity.
    is_shut = (layout.capacity(items)[layout.supply.channel] == 0) | (layout.arc_link == failed)
    is_open = np.bincount(flow.paths.owner, is_shut[flow.paths.arcs], len(flow.amount)) == 0
    return PathFlow.of(flow.paths, flow.amount * is_open, layout.ways.amount)


def _routes(layout: Layout, flow: PathFlow, usual: tuple[Route, ...]) -> tuple[Route, ...]:
    """A demand without a path in the flow takes its ``usual`` route, if there are any."""
    demands, nodes, ends = layout.statement.demands, layout.statement.nodes, layout.ends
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
    stop_if_late()
    routes = dict(enumerate(usual))
    for position in paths if usual else range(len(demands)):
        demand = demands[position]
        routes[position] = Route(
            demand.source, demand.target, demand.amount, paths.get(position, ()), demand.id
        )
    return tuple(routes.values())
