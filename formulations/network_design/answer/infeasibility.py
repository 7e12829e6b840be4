"""Why no design exists, in words."""

from collections.abc import Container, Iterable, Iterator

import numpy as np

from formulations.common.messages import abbreviated_list
from mipcallbacks.toolkit import Floats, Ints, plugin_checkpoint, plugin_is_late
from mipcallbacks.toolkit.graph import min_cut
from mipcallbacks.toolkit.separators import EXPLICIT, CapacityRouting

from ..cuts.subproblems import ScenarioSubproblems
from ..layout import NO_FAILURE, DesignLayout
from ..limits import too_many_failures

_LEAST_PRICE = 1e-9
"""A smaller dual price, or distance under those prices, is the LP's rounding error."""
_FLOW_ERROR = 1e-9
"""The share by which a maximum flow may miss a demand that fits."""


def why_unreachable(layout: DesignLayout, suspects: Container[int] | None = None) -> str | None:
    """Name the demands that have no admissible path, while all links work or without one of them.

    ``suspects`` are the only failures to try, if given.
    """
    return next((_without_path(layout, *each) for each in cut_off_demands(layout, suspects)), None)


def cut_off_demands(
    layout: DesignLayout, suspects: Container[int] | None = None
) -> Iterator[tuple[Ints, int]]:
    """Those of ``demand_ends`` that have no admissible path, with the failed link or ``NO_FAILURE``."""
    admissible = layout.admissible
    distance, paths = admissible.cheapest(np.zeros(len(layout.unit_cost)))
    if len(cut_off := (distance == np.inf).nonzero()[0]):
        yield cut_off, NO_FAILURE
    if not layout.is_survivable:
        return
    for failed, demands in layout.demands_by_link(paths):
        if suspects is None or failed in suspects:
            plugin_checkpoint()
            distance = admissible.only(demands).cheapest(np.where(layout.arc_link == failed, np.inf, 0.0))[0]
            if len(cut_off := demands[distance == np.inf]):
                yield cut_off, failed


def why_cut_off_or_refuse(layout: DesignLayout) -> str | None:
    """None unless there are too many failures to solve for.

    Then it names the demands that a node on a single link cuts off, or else raises ``InputError``.
    """
    if (error := too_many_failures(layout.statement)) is None:
        return None
    graph = layout.graph
    is_alone = (np.diff(graph.out_start) == 1)[graph.tail] | (np.diff(graph.in_start) == 1)[graph.head]
    if is_alone.any() and (cause := why_unreachable(layout, set(layout.arc_link[is_alone].tolist()))):
        return cause
    raise error


def _without_path(layout: DesignLayout, cut_off: Ints, failed: int) -> str:
    demands = _some(layout.statement.demands[layout.demand_ends[each][0]] for each in cut_off.tolist())
    allowed = "path" if layout.admissible.can_aggregate else "allowed path"
    return f"{_when(layout, failed)}no {allowed} of arcs that can have capacity serves {demands}"


def why_overloaded(layout: DesignLayout, subproblems: ScenarioSubproblems) -> str | None:
    """Name the demands that do not fit even into the largest design, and the arcs that stop them."""
    capacity = layout.capacity(layout.largest_design)
    if not (routing := subproblems.no_failure.route(capacity)).fits:
        return _overload(layout, capacity, routing)
    for link, routing in subproblems.infeasible_failures(capacity, 1):
        return _when(layout, link) + _overload(layout, capacity * (layout.supply.link != link), routing)
    return None


def why_not_on_single_paths(layout: DesignLayout) -> str | None:
    """The only cause that is left, where single paths need not fit although split demands do."""
    is_unlimited = layout.supply.kind != EXPLICIT and all(arc.modules for arc in layout.statement.arcs)
    if layout.is_single_path and not is_unlimited:
        return "the demands would fit if they could be split, but not on one path each"
    return None


def _when(layout: DesignLayout, failed: int) -> str:
    arcs = layout.statement.arcs
    return (
        ""
        if failed == NO_FAILURE
        else f"when the arc from {arcs[failed].tail} to {arcs[failed].head} fails, "
    )


def _overload(layout: DesignLayout, capacity: Floats, routing: CapacityRouting) -> str:
    """The arcs with a price are full. Of the demands that must cross one, a single one may be to blame."""
    statement = layout.statement
    length = routing.prices[layout.supply.channel]
    crossing = {
        position for position, distance in _distances(layout, length).items() if distance > _LEAST_PRICE
    }
    for position, source, target in layout.demand_ends:
        if position in crossing and not plugin_is_late():
            demand = statement.demands[position]
            amount = demand.amount / layout.flow_unit
            most, _ = min_cut(layout.graph, capacity[layout.supply.channel], source, target, amount)
            if most < amount * (1 - _FLOW_ERROR):
                return (
                    f"{demand} asks for {demand.amount:.12g}, and at most {most * layout.flow_unit:.12g} fits"
                )
    full = [statement.arcs[link] for link in np.unique(layout.arc_link[length > _LEAST_PRICE])]
    demands = _some(statement.demands[position] for position in sorted(crossing))
    return f"{demands} do not fit together on {_some(f'the arc from {a.tail} to {a.head}' for a in full)}"


def _distances(layout: DesignLayout, length: Floats) -> dict[int, float]:
    """By the demand's position."""
    distances = layout.admissible.cheapest(length)[0].tolist()
    return {
        position: distance for (position, _, _), distance in zip(layout.demand_ends, distances, strict=True)
    }


def _some(things: Iterable[object]) -> str:
    names = [str(thing) for thing in things]
    return abbreviated_list(names, len(names))
