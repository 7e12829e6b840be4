"""Distribution networks to plan."""

import math
from typing import Any

from mipcallbacks.data.record import Record

from .settings import MAX_NODES, draws, whole


def distribution_planning(seed: int = 0, **given: Any) -> dict[str, Any]:
    """Loads in a square, fed over one substation that is built and others that may be.

    The nearest sites are joined by routes. Light lines exist along a tree; the other routes, heavy lines,
    and all transformers but the first have to be built.
    """
    settings = Record(given, "")
    settings.allow_only("nodes", "substations", "periods", "growth", "discount_rate", "switching_cost")
    loads, stations = whole(settings, "nodes", 10, 2, MAX_NODES), whole(settings, "substations", 2, 1, 20)
    periods, growth = whole(settings, "periods", 3, 1, 100), settings.number("growth", 0.25)
    draw = draws(seed)
    names = [f"S{k + 1}" for k in range(stations)] + [f"L{k + 1}" for k in range(loads)]
    sites = [(round(100 * draw(), 1), round(100 * draw(), 1)) for _ in names]
    amounts = [0] * stations + [1 + int(5 * draw()) for _ in range(loads)]
    total = sum(amounts)
    final = math.ceil(total * (1 + min(growth, 100)) ** (periods - 1))

    def length(pair: tuple[int, int]) -> int:
        return 5 + round(math.dist(sites[pair[0]], sites[pair[1]]))

    existing, reached = [], [0]
    for node in sorted(range(stations, len(names)), key=lambda node: length((0, node))):
        existing.append(min(((other, node) for other in reached), key=length))
        reached.append(node)
    routes = {frozenset(pair): pair for pair in existing}
    for node in range(len(names)):
        pairs = ((node, other) for other in range(stations, len(names)) if other != node)
        for pair in sorted(pairs, key=length)[:2]:
            routes.setdefault(frozenset(pair), pair)

    arcs: list[dict[str, Any]] = []
    for station in names[:stations]:
        ends = {"tail": "grid", "head": station}
        arcs.append({**ends, "capacity": total * (station == "S1"), "closed": True})
        arcs += [
            {**ends, "capacity": math.ceil(final * share), "build_cost": cost}
            for share, cost in ((0.5, 150), (1, 260))
        ]
    for pair in routes.values():
        ends, size = {"tail": names[pair[0]], "head": names[pair[1]]}, length(pair)
        light = {"closed": True} if pair in existing else {"build_cost": 2 * size}
        for capacity, loss, more in (
            (math.ceil(0.6 * total), 2, light),
            (final, 0.7, {"build_cost": 4 * size}),
        ):
            arcs.append(
                {
                    **ends,
                    "reversible": True,
                    "capacity": capacity,
                    "loss": round(loss * size / total**2, 9),
                    **more,
                }
            )
    return {
        "problem": "distribution-planning",
        "root": "grid",
        "periods": periods,
        "growth": growth,
        "discount_rate": settings.number("discount_rate", 0.1),
        "switching_cost": settings.number("switching_cost", 2),
        "nodes": [
            {"id": name, "x": x, "y": y, "load": load}
            for name, (x, y), load in zip(names, sites, amounts, strict=True)
        ],
        "arcs": arcs,
    }
