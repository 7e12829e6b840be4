"""The networks of Kozerski and Karbowski, in which producers reach customers over a few bottlenecks."""

from typing import Any

from mipcallbacks.data.record import Record

from .settings import draws, whole

_MAX_PATHS = 5_000_000
_FACTORS = {"producer_factor": 20, "bottleneck_factor": 30, "customer_factor": 20}


def bottleneck(seed: int = 0, **given: Any) -> dict[str, Any]:
    """The factors are those that the paper prints. Its Table II comes from 20, 6 and 30.

    ``perturbation`` changes each capacity at random by up to that share, which breaks the symmetry.
    """
    settings = Record(given, "")
    settings.allow_only("producers", "bottlenecks", "customers", "perturbation", "paths", *_FACTORS)
    producers, necks, customers = (
        range(1, whole(settings, name, default, 1, 10_000) + 1)
        for name, default in (("producers", 10), ("bottlenecks", 5), ("customers", 10))
    )
    if len(producers) * len(necks) * len(customers) > _MAX_PATHS:
        raise settings.error(f"producers × bottlenecks × customers may be at most {_MAX_PATHS:,}")
    leaving, passing, arriving = (
        settings.number(name, factor, positive=True) for name, factor in _FACTORS.items()
    )
    if (perturbation := settings.number("perturbation", 0)) >= 1:
        raise settings.error("'perturbation' must be below 1")
    draw, unit, arcs = draws(seed), 1 / (len(producers) * len(customers)), []
    for n in necks:
        loads = [(f"P{p}", f"A{n}", leaving * p * sum(customers)) for p in producers]
        loads.append((f"A{n}", f"B{n}", passing * sum(producers) * sum(customers)))
        loads += [(f"B{n}", f"C{c}", arriving * c * sum(producers)) for c in customers]
        for tail, head, load in loads:
            capacity = load * unit / (n * (len(necks) + 1 - n)) * (1 + perturbation * (2 * draw() - 1))
            arcs.append({"tail": tail, "head": head, "capacity": capacity})
    targets, middles = {c: f"C{c}" for c in customers}, [(f"A{n}", f"B{n}") for n in necks]
    demands, lists_paths = list[dict[str, Any]](), settings.flag("paths", True)
    for p in producers:
        source = f"P{p}"
        for c, target in targets.items():
            demands.append({"source": source, "target": target, "amount": p * c * unit})
            if lists_paths:
                demands[-1]["paths"] = [[source, *middle, target] for middle in middles]
    return {"problem": "queueing-routing", "arcs": arcs, "demands": demands}
