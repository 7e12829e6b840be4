"""Networks to design."""

import itertools
import math
from typing import Any

from mipcallbacks.data.record import Record

from .settings import MAX_NODES, draws, whole


def network_design(seed: int = 0, **given: Any) -> dict[str, Any]:
    """Sites in a square, joined by a ring and the shortest other links, each with an arc both ways.

    Costs grow with length. Each module type has four times the capacity of the last at three times the cost.
    """
    settings = Record(given, "")
    settings.allow_only("nodes", "links", "demands", "modules", "module_capacity", "fixed_cost", "unit_cost")
    nodes = whole(settings, "nodes", 10, 2, MAX_NODES)
    most_links, pairs = nodes * (nodes - 1) // 2, nodes * (nodes - 1)
    links = whole(settings, "links", min(nodes * 8 // 5, most_links), min(nodes, most_links), most_links)
    demands = whole(settings, "demands", min(4 * nodes, pairs), 0, pairs)
    module_types = whole(settings, "modules", 1, 1, 10)
    capacity = settings.number("module_capacity", 40, positive=True)
    fixed_cost, unit_cost = settings.number("fixed_cost", 0), settings.number("unit_cost", 0)

    draw = draws(seed)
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


def capacity_assignment(seed: int = 0, **given: Any) -> dict[str, Any]:
    """The same networks with three modules to choose from, and a delay that suits them.

    With every demand on one arc of the smallest module at the share ``utilisation``, the limit is just met.
    """
    settings = Record(given, "")
    settings.allow_only("nodes", "links", "demands", "modules", "module_capacity", "unit_cost", "utilisation")
    if (share := settings.number("utilisation", 0.6, positive=True)) >= 1:
        raise settings.error("'utilisation' must be below 1")
    own = {"modules": 3, **{name: value for name, value in given.items() if name != "utilisation"}}
    delay = 1 / (settings.number("module_capacity", 40, positive=True) * (1 - share))
    return network_design(seed, **own) | {"problem": "capacity-assignment", "max_delay": round(delay, 12)}
