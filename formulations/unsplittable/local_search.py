"""Greedy routing, and annealing that takes a few demands out and routes them again.

One move covers rerouting a demand, swapping two, and bringing back a rejected one.
"""

from typing import Any

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints
from mipcallbacks.toolkit.graph import Digraph, kernel

from .costs import cost_at
from .moves import LABEL, LINK, copy_route, draw, move, neighbour, pushed_off, reroute, shuffle

_MAX_OUT = 24


@kernel
def anneal(
    graph: Digraph, arcs: np.ndarray, table: Floats, demands: np.ndarray, allowed: Flags, routes: Ints,
    best: Ints, record: float, steps: int, hot: float, cold: float, random: Ints,
    first_new: int, end_new: int,
) -> float:  # fmt: skip
    """Go on from ``routes``, and copy each that beats ``record`` to ``best``. Returns the new record.

    First the rejected demands, and those that do not fit, are routed greedily in a random order, if
    they lie from ``first_new`` to ``end_new``.
    """
    count, total, zero = len(demands), 0.0, steps * 0  # a literal would compile the kernels twice
    links, users = np.zeros(len(arcs) + 1, LINK), np.empty((len(arcs) + 1, count), np.int64)
    labels, keys, nodes = np.empty(graph.nodes, LABEL), np.empty(len(links)), np.empty(len(links), np.int64)
    out, saved = np.empty(_MAX_OUT, np.int64), np.empty((_MAX_OUT, routes.shape[1]), np.int64)
    order: Any = np.arange(count)
    leaving = graph.out_arcs
    for a in range(len(arcs)):
        links[a].tail, links[a].head, links[a].cost = (
            graph.tail[a],
            graph.head[a],
            cost_at(arcs[a], table, total * 0),
        )
        total += links[a].cost
    for node in range(graph.nodes):
        labels[node].first, labels[node].end = graph.out_start[node], graph.out_start[node + 1]
    state = arcs, table, demands, links, users, routes
    tools = arcs, table, demands, links, allowed, routes, labels, leaving, keys, nodes, random

    shuffle(order, zero, count, random)
    for k in order:
        for hop in range(1, routes[k, 0] + 1):
            routes[k, 0] *= links[routes[k, hop]].load + demands[k].amount <= arcs[routes[k, hop]].room
        if routes[k, 0]:
            total += move(*state, k, 1.0)
    for k in order:
        if not routes[k, 0]:
            if first_new <= k < end_new:
                reroute(*tools, k, zero - 1, demands[k].penalty)
            total += move(*state, k, 1.0)

    for step in range(steps + 1):
        if total < record - 1e-12 * abs(total):
            record = total
            for k in range(count):
                copy_route(routes, k, best, k)
        if step == steps:
            break
        first = draw(random, count)
        if links[-1].users and not draw(random, zero + 4):
            first = users[-1, draw(random, links[-1].users)]
        threshold = -hot * (cold / hot) ** (step / steps) * np.log((1 + draw(random, zero + 65536)) / 65536)
        k, taken, placed, change, extra = first, zero, zero, 0.0, draw(random, 2 + draw(random, zero + 6))
        while k >= 0 and taken < _MAX_OUT:
            copy_route(routes, k, saved, taken)
            out[taken], order[taken], change, taken = k, k, change + move(*state, k, -1.0), taken + 1
            if taken == 1 and draw(random, zero + 3):
                banned = routes[k, 1 + draw(random, routes[k, 0])] if routes[k, 0] else len(arcs)
                reroute(*tools, k, banned, np.inf)
                change, placed = change + move(*state, k, 1.0), placed + 1
            k = pushed_off(arcs, links, users, routes, random, first)
            while k < 0 and extra:
                near, extra = out[draw(random, taken)], extra - 1
                k = neighbour(demands, links, users, routes, labels, leaving, random, first, near)
        shuffle(order, placed, taken, random)
        is_good = k < 0
        while is_good and placed < taken and change < threshold:  # costs only rise from here
            k = order[placed]
            reroute(*tools, k, zero - 1, min(demands[k].penalty, threshold - change))
            change, placed = change + move(*state, k, 1.0), placed + 1
        if is_good and change < threshold:
            total += change
            continue
        for place in range(placed):
            move(*state, order[place], -1.0)
        for place in range(taken):
            copy_route(saved, place, routes, out[place])
            move(*state, out[place], 1.0)
    return record
