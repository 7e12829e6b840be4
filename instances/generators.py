"""Seeded random instances, as the fields of a problem file."""

import itertools
import math
import random
from collections.abc import Callable
from numbers import Integral
from typing import Any

from mipcallbacks.errors import InputError
from mipcallbacks.graph.record import Record

_MAX_NODES = 1000


def _whole(settings: Record, name: str, default: int, least: int, most: int) -> int:
    value = settings.number(name, default)
    if value != int(value) or not least <= value <= most:
        raise settings.error(f"{name!r} must be a whole number from {least} to {most}, not {value:g}")
    return int(value)


def _draws(seed: object) -> Callable[[], float]:
    """Only ``random()`` is promised to give the same numbers in every Python version."""
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"the seed must be a whole number from 0 up, not {seed!r}")
    return random.Random(int(seed)).random


def network_design(seed: int = 0, **given: Any) -> dict[str, Any]:
    """Sites in a square, joined by a ring and the shortest other links, each with an arc both ways.

    Costs grow with length. Each module type has four times the capacity of the last at three times the cost.
    """
    settings = Record(given, "")
    settings.allow_only("nodes", "links", "demands", "modules", "module_capacity", "fixed_cost", "unit_cost")
    nodes = _whole(settings, "nodes", 10, 2, _MAX_NODES)
    most_links, pairs = nodes * (nodes - 1) // 2, nodes * (nodes - 1)
    links = _whole(settings, "links", min(nodes * 8 // 5, most_links), min(nodes, most_links), most_links)
    demands = _whole(settings, "demands", min(4 * nodes, pairs), 0, pairs)
    module_types = _whole(settings, "modules", 1, 1, 10)
    capacity = settings.number("module_capacity", 40, positive=True)
    fixed_cost, unit_cost = settings.number("fixed_cost", 0), settings.number("unit_cost", 0)

    draw = _draws(seed)
    sites = [(round(100 * draw(), 1), round(100 * draw(), 1)) for _ in range(nodes)]
    ring = sorted(range(nodes), key=lambda node: math.atan2(sites[node][1] - 50, sites[node][0] - 50))
    chosen = dict.fromkeys(tuple(sorted(pair)) for pair in itertools.pairwise([*ring, ring[0]]))
    for pair in sorted(
        itertools.combinations(range(nodes), 2), key=lambda p: math.dist(sites[p[0]], sites[p[1]])
    ):
        if len(chosen) < links:
            chosen.setdefault(pair)
    arcs = []
    for one, other in chosen:
        length = 10 + round(math.dist(sites[one], sites[other]))
        costs = {"fixed_cost": round(fixed_cost * length, 6), "unit_cost": round(unit_cost * length, 6)}
        data = {name: cost for name, cost in costs.items() if cost}
        modules = [{"capacity": capacity * 4**k, "cost": length * 3**k} for k in range(module_types)]
        arcs += [{"tail": a, "head": b, **data, "modules": modules} for a, b in ((one, other), (other, one))]
    ends = sorted(sorted(itertools.permutations(range(nodes), 2), key=lambda _: draw())[:demands])
    return {
        "problem": "network-design",
        "nodes": [{"id": node, "x": x, "y": y} for node, (x, y) in enumerate(sites)],
        "arcs": arcs,
        "demands": [{"source": a, "target": b, "amount": 1 + int(30 * draw())} for a, b in ends],
    }


def distribution_planning(seed: int = 0, **given: Any) -> dict[str, Any]:
    """Loads in a square, fed over one substation that is built and others that may be.

    The nearest sites are joined by routes. Light lines exist along a tree; the other routes, heavy lines,
    and all transformers but the first have to be built.
    """
    settings = Record(given, "")
    settings.allow_only("nodes", "substations", "periods", "growth", "discount_rate", "switching_cost")
    loads, stations = _whole(settings, "nodes", 10, 2, _MAX_NODES), _whole(settings, "substations", 2, 1, 20)
    periods, growth = _whole(settings, "periods", 3, 1, 100), settings.number("growth", 0.25)
    draw = _draws(seed)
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


GENERATORS = {"network-design": network_design, "distribution-planning": distribution_planning}
