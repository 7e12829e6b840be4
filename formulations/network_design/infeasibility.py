"""Why no design exists, in words."""

from collections.abc import Iterable

import numpy as np

from mipcallbacks.arrays import Floats
from mipcallbacks.graph.max_flow import min_cut
from mipcallbacks.graph.paths import shortest_paths
from mipcallbacks.separators.routing import ArcFlows

from .layout import Layout

_NAMED = 5


def unreachable_demands(layout: Layout) -> str | None:
    distances = _distances(layout, np.zeros(len(layout.unit_cost)))
    cut_off = [position for position, distance in distances.items() if distance == np.inf]
    if not cut_off:
        return None
    demands = _some(layout.statement.demands[position] for position in cut_off)
    return f"no path of arcs that can have capacity serves {demands}"


def bottleneck(layout: Layout, flows: ArcFlows) -> str | None:
    """What does not fit even if everything is bought."""
    statement, capacity = layout.statement, layout.capacity(layout.item_upper)
    routing = flows.route(capacity)
    if routing.fits:
        return None
    length = routing.prices[layout.supply.channel]
    crossing = {position for position, distance in _distances(layout, length).items() if distance > 1e-9}
    for position, source, target in layout.ends:
        if position in crossing:
            demand = statement.demands[position]
            amount = demand.amount / layout.flow_unit
            most, _ = min_cut(layout.graph, capacity[layout.supply.channel], source, target, amount)
            if most < amount * (1 - 1e-9):
                return (
                    f"{demand} asks for {demand.amount:.12g}, and at most {most * layout.flow_unit:.12g} fits"
                )
    full = [statement.arcs[link] for link in np.unique(layout.arc_link[length > 1e-9])]
    demands = _some(statement.demands[position] for position in sorted(crossing))
    return f"{demands} do not fit together on {_some(f'the arc from {a.tail} to {a.head}' for a in full)}"


def _distances(layout: Layout, length: Floats) -> dict[int, float]:
    """By the demand's position."""
    sources = layout.commodities.source
    distance = dict(
        zip(sources.tolist(), shortest_paths(layout.graph, length, sources)[0].tolist(), strict=True)
    )
    return {position: distance[source][target] for position, source, target in layout.ends}


def _some(things: Iterable[object]) -> str:
    names = [str(thing) for thing in things]
    return ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
