"""Networks to design, and to assign capacities in. The constants define the family of instances."""

import itertools
import math
from typing import Any

from mipcallbacks.core.errors import InputError

from .common import BY_SIZE, MAX_NODES, SIDE, ArgumentChecks, Site, draws, sites_in_a_square

_LINKS_A_NODE, _DEMANDS_A_NODE = 1.6, 4
"""By default."""
_MAX_MODULE_TYPES = 10
_CAPACITY_STEP, _COST_STEP = 4, 3
"""From one module type to the next, which gives economies of scale."""
_BASE_LENGTH = 10
"""Added to each link's length, so that none is nearly free."""
_LARGEST_DEMAND = 30
_COST_DECIMALS, _DELAY_DECIMALS = 6, 12
"""Rounding keeps the noise of floating point out of the file."""


def network_design(
    seed: int = 0,
    *,
    nodes: int = 10,
    links: int = BY_SIZE,
    demands: int = BY_SIZE,
    modules: int = 1,
    module_capacity: float = 40,
    fixed_cost: float = 0,
    unit_cost: float = 0,
    **other: Any,
) -> dict[str, Any]:
    """Sites in a square, joined by a ring and the shortest other links, each with an arc both ways.

    Args:
        seed: The same seed and arguments give the same instance.
        nodes: From 2 to 1,000.
        links: At least those of the ring. By default 1.6 a node.
        demands: Each from 1 to 30, between a pair of nodes of its own. By default 4 a node.
        modules: The number of module types. The first costs the link's length, and each next one has four
            times the capacity at three times the cost.
        module_capacity: Of the first type.
        fixed_cost: Of using an arc, for a unit of its length.
        unit_cost: Of a unit of flow, for a unit of length.
        **other: Refused, with the nearest known name.

    Returns:
        The fields of a problem file for ``network-design``.

    Raises:
        InputError: An argument is unknown or out of range.
    """
    check = ArgumentChecks(network_design, other)
    nodes = check.whole("nodes", nodes, 2, MAX_NODES)
    pairs = nodes * (nodes - 1)
    most_links = pairs // 2
    usual_links = min(int(_LINKS_A_NODE * nodes), most_links)
    links = check.whole("links", links, min(nodes, most_links), most_links, by_size=usual_links)
    demands = check.whole("demands", demands, 0, pairs, by_size=min(_DEMANDS_A_NODE * nodes, pairs))
    modules = check.whole("modules", modules, 1, _MAX_MODULE_TYPES)
    module_capacity = check.number("module_capacity", module_capacity, positive=True)
    rates = {
        "fixed_cost": check.number("fixed_cost", fixed_cost),
        "unit_cost": check.number("unit_cost", unit_cost),
    }

    draw = draws(seed)
    sites = sites_in_a_square(nodes, draw)
    arcs = []
    for a, b in _ring_and_shortest_links(sites, links):
        length = _BASE_LENGTH + round(math.dist(sites[a], sites[b]))
        costs = {name: round(rate * length, _COST_DECIMALS) for name, rate in rates.items()}
        data: dict[str, Any] = {name: cost for name, cost in costs.items() if cost}
        data["modules"] = [
            {"capacity": module_capacity * _CAPACITY_STEP**k, "cost": length * _COST_STEP**k}
            for k in range(modules)
        ]
        arcs += [{"tail": a, "head": b, **data}, {"tail": b, "head": a, **data}]
    shuffled_pairs = sorted(itertools.permutations(range(nodes), 2), key=lambda _: draw())
    return {
        "problem": "network-design",
        "nodes": [{"id": node, "x": x, "y": y} for node, (x, y) in enumerate(sites)],
        "arcs": arcs,
        "demands": [
            {"source": a, "target": b, "amount": 1 + int(_LARGEST_DEMAND * draw())}
            for a, b in sorted(shuffled_pairs[:demands])
        ],
    }


def _ring_and_shortest_links(sites: list[Site], count: int) -> list[tuple[int, ...]]:
    """The ring goes round the square's centre, so that every demand has a route."""
    nodes, centre = range(len(sites)), SIDE / 2
    ring = sorted(nodes, key=lambda node: math.atan2(sites[node][1] - centre, sites[node][0] - centre))
    chosen = dict.fromkeys(tuple(sorted(pair)) for pair in itertools.pairwise([*ring, ring[0]]))
    for pair in sorted(itertools.combinations(nodes, 2), key=lambda p: math.dist(sites[p[0]], sites[p[1]])):
        if len(chosen) >= count:
            break
        chosen.setdefault(pair)
    return list(chosen)


def capacity_assignment(
    seed: int = 0,
    *,
    nodes: int = 10,
    links: int = BY_SIZE,
    demands: int = BY_SIZE,
    modules: int = 3,
    module_capacity: float = 40,
    unit_cost: float = 0,
    utilisation: float = 0.6,
    **other: Any,
) -> dict[str, Any]:
    """The networks of ``network_design`` with several modules to choose from, and a delay that suits them.

    Args:
        seed: The same seed and arguments give the same instance.
        nodes: From 2 to 1,000.
        links: At least those of the ring. By default 1.6 a node.
        demands: By default 4 a node.
        modules: The number of module types.
        module_capacity: Of the smallest type.
        unit_cost: Of a unit of flow, for a unit of length.
        utilisation: ``max_delay`` is the delay on one smallest module that is loaded to this share.
        **other: Refused, with the nearest known name.

    Returns:
        The fields of a problem file for ``capacity-assignment``.

    Raises:
        InputError: An argument is unknown or out of range.
    """
    check = ArgumentChecks(capacity_assignment, other)
    utilisation = check.number("utilisation", utilisation, positive=True)
    if utilisation >= 1:
        raise InputError("'utilisation' must be below 1")
    module_capacity = check.number("module_capacity", module_capacity, positive=True)
    delay = 1 / (module_capacity * (1 - utilisation))
    network = network_design(
        seed,
        nodes=nodes,
        links=links,
        demands=demands,
        modules=modules,
        module_capacity=module_capacity,
        unit_cost=unit_cost,
    )
    return network | {"problem": "capacity-assignment", "max_delay": round(delay, _DELAY_DECIMALS)}
