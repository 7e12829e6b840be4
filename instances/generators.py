"""Seeded random instances, as the fields of a problem file."""

import itertools
import math
import random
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


def network_design(seed: int = 0, **given: Any) -> dict[str, Any]:
    """Sites in a square, joined by a ring and the shortest other links, each with an arc both ways.

    Costs grow with length. Each module type has four times the capacity of the last at three times the cost.
    """
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"the seed must be a whole number from 0 up, not {seed!r}")
    settings = Record(given, "")
    settings.allow_only("nodes", "links", "demands", "modules", "module_capacity", "fixed_cost", "unit_cost")
    nodes = _whole(settings, "nodes", 10, 2, _MAX_NODES)
    most_links, pairs = nodes * (nodes - 1) // 2, nodes * (nodes - 1)
    links = _whole(settings, "links", min(nodes * 8 // 5, most_links), min(nodes, most_links), most_links)
    demands = _whole(settings, "demands", min(4 * nodes, pairs), 0, pairs)
    module_types = _whole(settings, "modules", 1, 1, 10)
    capacity = settings.number("module_capacity", 40, positive=True)
    fixed_cost, unit_cost = settings.number("fixed_cost", 0), settings.number("unit_cost", 0)

    # Only random() is promised to give the same numbers in every Python version.
    draw = random.Random(int(seed)).random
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


GENERATORS = {"network-design": network_design}
