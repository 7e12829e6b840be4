"""Distribution networks to plan. The constants define the family of instances."""

import math
from typing import Any

from .common import MAX_NODES, ArgumentChecks, Site, draws, sites_in_a_square

_MAX_SUBSTATIONS, _MAX_PERIODS = 20, 100
_MAX_GROWTH = 100
"""Capacities follow the growth only up to this, so that its power over all periods stays a float."""
_LARGEST_LOAD = 5
_BASE_LENGTH = 5
"""Added to each route's length, so that none is nearly free."""
_NEAREST_LOADS = 2
"""Each site has a route to so many."""
_TRANSFORMERS = ((0.5, 150), (1, 260))
"""Those that a substation may build: the share of the final load that each carries, and its cost."""
_LIGHT_SHARE = 0.6
"""A light line carries this share of the first period's load. A heavy one carries all of the last's."""
_LIGHT_COST, _HEAVY_COST = 2, 4
"""Of building a unit of length."""
_LIGHT_LOSS, _HEAVY_LOSS = 2, 0.7
"""On a unit of length that carries all of the first period's load."""
_LOSS_DECIMALS = 9

Route = tuple[int, int]
"""Two sites by number. The substations come first, and then the loads."""


def distribution_planning(
    seed: int = 0,
    *,
    nodes: int = 10,
    substations: int = 2,
    periods: int = 3,
    growth: float = 0.25,
    discount_rate: float = 0.1,
    switching_cost: float = 2,
    **other: Any,
) -> dict[str, Any]:
    """Loads in a square, fed over one substation that is built and others that may be.

    The nearest sites are joined by routes. Light lines exist along a tree; the other routes, heavy lines,
    and all transformers but the first have to be built.

    Args:
        seed: The same seed and arguments give the same instance.
        nodes: The number of loads, from 2 to 1,000. Each takes from 1 to 5 in the first period.
        substations: From 1 to 20.
        periods: From 1 to 100.
        growth: Of the loads from one period to the next, as a share.
        discount_rate: For a period.
        switching_cost: Of opening or closing a line.
        **other: Refused, with the nearest known name.

    Returns:
        The fields of a problem file for ``distribution-planning``.

    Raises:
        InputError: An argument is unknown or out of range.
    """
    check = ArgumentChecks(distribution_planning, other)
    nodes = check.whole("nodes", nodes, 2, MAX_NODES)
    substations = check.whole("substations", substations, 1, _MAX_SUBSTATIONS)
    periods = check.whole("periods", periods, 1, _MAX_PERIODS)
    growth = check.number("growth", growth)
    draw = draws(seed)
    discount_rate = check.number("discount_rate", discount_rate)
    switching_cost = check.number("switching_cost", switching_cost)

    names = [f"S{k + 1}" for k in range(substations)] + [f"L{k + 1}" for k in range(nodes)]
    sites = sites_in_a_square(len(names), draw)
    loads = [0] * substations + [1 + int(_LARGEST_LOAD * draw()) for _ in range(nodes)]
    first_load = sum(loads)
    final_load = math.ceil(first_load * (1 + min(growth, _MAX_GROWTH)) ** (periods - 1))
    arcs = _transformers(names[:substations], first_load, final_load)
    for (tail, head), has_line in _routes(sites, substations).items():
        ends = {"tail": names[tail], "head": names[head], "reversible": True}
        lines = _lines(_length(sites, (tail, head)), has_line, first_load, final_load)
        arcs += [ends | line for line in lines]
    return {
        "problem": "distribution-planning",
        "root": "grid",
        "periods": periods,
        "growth": growth,
        "discount_rate": discount_rate,
        "switching_cost": switching_cost,
        "nodes": [
            {"id": name, "x": x, "y": y, "load": load}
            for name, (x, y), load in zip(names, sites, loads, strict=True)
        ],
        "arcs": arcs,
    }


def _length(sites: list[Site], route: Route) -> int:
    return _BASE_LENGTH + round(math.dist(sites[route[0]], sites[route[1]]))


def _routes(sites: list[Site], substations: int) -> dict[Route, bool]:
    """Each route, and whether a line exists on it. Those form a tree from the first substation."""

    def length(route: Route) -> int:
        return _length(sites, route)

    loads, reached = range(substations, len(sites)), [0]
    routes: dict[Route, bool] = {}
    for node in sorted(loads, key=lambda node: length((0, node))):
        routes[min(((other, node) for other in reached), key=length)] = True
        reached.append(node)
    for node in range(len(sites)):
        nearest = sorted(((node, other) for other in loads if other != node), key=length)[:_NEAREST_LOADS]
        for tail, head in nearest:
            if (head, tail) not in routes:
                routes.setdefault((tail, head), False)
    return routes


def _transformers(substations: list[str], first_load: int, final_load: int) -> list[dict[str, Any]]:
    """The arcs from the grid. At the start, only the first substation has any capacity."""
    arcs: list[dict[str, Any]] = []
    for name in substations:
        ends = {"tail": "grid", "head": name}
        arcs.append({**ends, "capacity": first_load if name == substations[0] else 0, "closed": True})
        for share, cost in _TRANSFORMERS:
            arcs.append({**ends, "capacity": math.ceil(final_load * share), "build_cost": cost})
    return arcs


def _lines(length: int, has_line: bool, first_load: int, final_load: int) -> list[dict[str, Any]]:
    """The light and the heavy line on one route."""

    def line(capacity: int, loss: float) -> dict[str, Any]:
        return {"capacity": capacity, "loss": round(loss * length / first_load**2, _LOSS_DECIMALS)}

    light = line(math.ceil(_LIGHT_SHARE * first_load), _LIGHT_LOSS)
    if has_line:
        light["closed"] = True
    else:
        light["build_cost"] = _LIGHT_COST * length
    return [light, line(final_load, _HEAVY_LOSS) | {"build_cost": _HEAVY_COST * length}]
