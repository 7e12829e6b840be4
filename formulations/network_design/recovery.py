"""From the master's items to a design with paths, in the problem's own terms."""

from collections import defaultdict
from typing import Any

import numpy as np

from mipcallbacks.arrays import Floats
from mipcallbacks.graph.decomposition import decompose

from .layout import OPENING, Layout
from .solution import ArcDesign, Path, Route


def recover(layout: Layout, items: Floats, flow: Floats) -> dict[str, Any]:
    """The fields of a ``DesignSolution``."""
    links = layout.statement.arcs
    routes = _routes(layout, items, flow)
    is_bidirected = layout.statement.links == "bidirected"
    loads = [[0.0, 0.0] for _ in links]
    for route in routes:
        for path in route.paths:
            for node, position in zip(path.nodes, path.arcs, strict=False):
                loads[position][is_bidirected and node != links[position].tail] += path.amount

    counts = [[0] * len(link.modules) for link in links]
    opened: dict[int, bool] = {}
    for position, kind, value in zip(
        layout.item_link.tolist(), layout.item_kind.tolist(), items, strict=True
    ):
        if kind == OPENING:
            opened[position] = bool(value)
        else:
            counts[position][kind] = int(value)

    arcs, investment = [], layout.statement.constant_cost
    for position, (link, count, load) in enumerate(zip(links, counts, loads, strict=True)):
        is_open = opened.get(position, bool(link.capacity) or any(count))
        bought = list(zip(count, link.modules, strict=True))
        capacity = is_open * link.capacity + sum(number * module.capacity for number, module in bought)
        investment += is_open * link.fixed_cost + sum(number * module.cost for number, module in bought)
        arcs.append(ArcDesign(link.tail, link.head, is_open, tuple(count), capacity, max(load), link.id))
    routing_cost = sum((sum(load) * link.unit_cost for link, load in zip(links, loads, strict=True)), 0.0)
    return {"arcs": tuple(arcs), "demands": routes, "investment": investment, "routing_cost": routing_cost}


def _routes(layout: Layout, items: Floats, flow: Floats) -> tuple[Route, ...]:
    statement, graph = layout.statement, layout.graph
    capacity = layout.capacity(items)[layout.supply.channel]
    # The LP leaves dust on arcs without capacity. A demand that is only dust goes where there is room.
    flow = np.where(capacity > 0, flow, 0.0) * layout.flow_unit
    spare = (
        capacity * layout.flow_unit
        - np.bincount(layout.supply.channel, flow.sum(axis=0))[layout.supply.channel]
    )
    detour = np.where(capacity > 0, np.where(spare > 0, 1.0, graph.nodes), np.inf)
    by_source: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
    for position, source, target in layout.ends:
        by_source[source].append((position, target))

    head, link = graph.head.tolist(), layout.arc_link.tolist()
    paths: dict[int, tuple[Path, ...]] = {}
    for commodity, source in enumerate(layout.commodities.source.tolist()):
        wanted = [(target, statement.demands[position].amount) for position, target in by_source[source]]
        found = decompose(graph, source, flow[commodity], wanted, detour)
        for (position, _), amounts in zip(by_source[source], found, strict=True):
            paths[position] = tuple(
                Path(
                    amount,
                    tuple(statement.nodes[node] for node in (source, *(head[arc] for arc in arcs))),
                    tuple(link[arc] for arc in arcs),
                )
                for arcs, amount in amounts.items()
            )
    return tuple(
        Route(demand.source, demand.target, demand.amount, paths.get(position, ()), demand.id)
        for position, demand in enumerate(statement.demands)
    )
