"""Why no design exists, in words."""

from collections.abc import Container, Iterable

import numpy as np

from formulations.routing.layout import some
from mipcallbacks.toolkit import Floats, Ints, is_late, stop_if_late
from mipcallbacks.toolkit.graph import min_cut
from mipcallbacks.toolkit.separators import EXPLICIT, Routing

from .layout import Layout
from .quick import users_of_links
from .sizes import too_many_failures
from .states import States


def unreachable_demands(layout: Layout, suspects: Container[int] | None = None) -> str | None:
    """While all links work, or without one of them. ``suspects`` are the only failures to try, if given."""
    ways = layout.ways
    distance, paths = ways.cheapest(np.zeros(len(layout.unit_cost)))
    if len(cut_off := (distance == np.inf).nonzero()[0]):
        return _without_path(layout, cut_off, -1)
    for failed, demands in users_of_links(layout, paths) if layout.is_survivable else []:
        if suspects is None or failed in suspects:
            stop_if_late()
            distance = ways.only(demands).cheapest(np.where(layout.arc_link == failed, np.inf, 0.0))[0]
            if len(cut_off := demands[distance == np.inf]):
                return _without_path(layout, cut_off, failed)
    return None


def require_few_failures(layout: Layout) -> str | None:
    """Refuse too many, unless a node that hangs on one link makes the problem infeasible: then say that."""
    if (error := too_many_failures(layout.statement)) is None:
        return None
    graph = layout.graph
    is_alone = (np.diff(graph.out_start) == 1)[graph.tail] | (np.diff(graph.in_start) == 1)[graph.head]
    if is_alone.any() and (cause := unreachable_demands(layout, set(layout.arc_link[is_alone].tolist()))):
        return cause
    raise error


def _without_path(layout: Layout, cut_off: Ints, failed: int) -> str:
    demands = _some(layout.statement.demands[layout.ends[each][0]] for each in cut_off.tolist())
    allowed = "path" if layout.ways.are_plain else "allowed path"
    return f"{_when(layout, failed)}no {allowed} of arcs that can have capacity serves {demands}"


def bottleneck(layout: Layout, states: States) -> str | None:
    """What does not fit even if everything is bought."""
    capacity = layout.capacity(layout.everything)
    if not (routing := states.normal.route(capacity)).fits:
        return _overload(layout, capacity, routing)
    for link, routing in states.unsurvived(capacity, 1):
        return _when(layout, link) + _overload(layout, capacity * (layout.supply.link != link), routing)
    return None


def unsplittable(layout: Layout) -> str | None:
    """The only cause that is left, where single paths need not fit although split demands do."""
    if layout.is_single_path and not (
        layout.supply.kind != EXPLICIT and all(arc.modules for arc in layout.statement.arcs)
    ):
        return "the demands would fit if they could be split, but not on one path each"
    return None


def _when(layout: Layout, failed: int) -> str:
    arcs = layout.statement.arcs
    return "" if failed < 0 else f"when the arc from {arcs[failed].tail} to {arcs[failed].head} fails, "


def _overload(layout: Layout, capacity: Floats, routing: Routing) -> str:
    statement = layout.statement
    length = routing.prices[layout.supply.channel]
    crossing = {position for position, distance in _distances(layout, length).items() if distance > 1e-9}
    for position, source, target in layout.ends:
        if position in crossing and not is_late():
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
    distances = layout.ways.cheapest(length)[0].tolist()
    return {position: distance for (position, _, _), distance in zip(layout.ends, distances, strict=True)}


def _some(things: Iterable[object]) -> str:
    names = [str(thing) for thing in things]
    return some(names, len(names))
