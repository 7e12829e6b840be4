"""Greedy routing, and simulated annealing whose move takes a few demands out and routes them again.

That one move covers rerouting a demand, swapping two, and bringing back a rejected one.

A row of ``routes`` holds the number of arcs, 0 for a rejected demand, and then the arcs from the target back.
``users`` lists the demands on each arc. It and ``usage`` have one more entry, for the rejected demands.
Constants that are passed to a kernel have ``zero`` added: numba compiles a callee once more for each literal.
"""

from typing import Any

import numpy as np

from mipcallbacks.toolkit import Floats, Ints
from mipcallbacks.toolkit.graph import Digraph, heap_pop, heap_push, kernel

from ..costs import TINY, cost_at

_MAX_OUT = 24
"""The most demands that one move takes out."""
_MAX_EXTRA = 6
"""The most that it takes out by choice, beside the first and those that make room. Fewer are likelier."""
_REJECTED_FIRST = 4
"""One move in this many starts from a rejected demand, if there is any."""
_NO_DETOUR = 3
"""One move in this many does not force its first demand off an arc of its path."""
_NEIGHBOUR_KINDS = 8
"""Of so many draws for a further demand, half look on the first one's path, and one among the rejected."""
_THRESHOLD_LEVELS, _NOISE_LEVELS = 65536, 1024
"""The resolution of the uniform numbers for accepting a move, and for perturbing an arc's length."""
_LEAST_GAIN = 1e-12
"""As a share of the cost. A smaller one may be the drift of the running total."""
_MULTIPLIER, _INCREMENT = 6364136223846793005, 1442695040888963407
"""Knuth's linear congruential generator modulo 2⁶⁴."""
_NO_ARC = -1

_USAGE = np.dtype([("load", "f8"), ("cost", "f8"), ("users", "i8"), ("tail", "i8"), ("head", "i8")])
_LABEL = np.dtype([("distance", "f8"), ("entering", "i8"), ("first", "i8"), ("end", "i8")])
"""A node in Dijkstra's method, with the range of its arcs in ``out_arcs``."""


def generator(seed: int) -> Ints:
    """The state of the random numbers, which ``anneal`` advances in place."""
    return np.full(1, 1 + seed, np.int64)


@kernel
def anneal(
    graph: Digraph, arcs: np.ndarray, table: Floats, demands: np.ndarray, tolls: Floats, has_tolls: bool,
    routes: Ints, best: Ints, record: float, steps: int, hot: float, cold: float, random: Ints,
    first_new: int, end_new: int,
) -> float:  # fmt: skip
    """Go on from ``routes``, and copy each that beats the cost ``record`` to ``best``. Returns the record.

    First the rejected demands, and those that do not fit, are routed greedily in a random order, if they lie
    from ``first_new`` to ``end_new``. Then come ``steps`` moves, at temperatures from ``hot`` to ``cold``.
    By demand and arc, ``tolls`` is infinite where it is closed, and otherwise 0 unless ``has_tolls``.
    """
    count, total, zero = len(demands), 0.0, steps * 0
    usage, users = np.zeros(len(arcs) + 1, _USAGE), np.empty((len(arcs) + 1, count), np.int64)
    labels, keys, nodes = np.empty(graph.nodes, _LABEL), np.empty(len(usage)), np.empty(len(usage), np.int64)
    out, saved = np.empty(_MAX_OUT, np.int64), np.empty((_MAX_OUT, routes.shape[1]), np.int64)
    order: Any = np.arange(count)
    out_arcs = graph.out_arcs
    for a in range(len(arcs)):
        usage[a].tail, usage[a].head = graph.tail[a], graph.head[a]
        usage[a].cost = cost_at(arcs[a], table, usage[a].load)
        total += usage[a].cost
    for node in range(graph.nodes):
        labels[node].first, labels[node].end = graph.out_start[node], graph.out_start[node + 1]
    loading = arcs, table, demands, usage, users, routes
    searching = arcs, table, demands, usage, tolls, routes, labels, out_arcs, keys, nodes, random

    # The greedy start: keep the given paths that fit, and then route the other demands.
    _shuffle(order, zero, count, random)
    for k in order:
        for hop in range(1, routes[k, 0] + 1):
            a = routes[k, hop]
            is_closed = has_tolls and tolls[k, a] == np.inf
            if is_closed or usage[a].load + demands[k].amount > arcs[a].loose_limit:
                routes[k, 0] = 0
        if routes[k, 0]:
            total += _change_load(*loading, k, 1.0)
    for k in order:
        if not routes[k, 0]:
            if first_new <= k < end_new:
                _reroute(*searching, k, zero + _NO_ARC, demands[k].penalty)
            total += _change_load(*loading, k, 1.0)
        if has_tolls:
            total += _toll(tolls, routes, k)

    for step in range(steps + 1):
        if total < record - _LEAST_GAIN * abs(total):
            record = total
            for k in range(count):
                _copy_route(routes, k, best, k)
        if step == steps:
            break

        # The Metropolis rule is drawn in advance, so that a move can give up as soon as it costs too much.
        first = _draw(random, count)
        if usage[-1].users and not _draw(random, zero + _REJECTED_FIRST):
            first = users[-1, _draw(random, usage[-1].users)]
        uniform = (1 + _draw(random, zero + _THRESHOLD_LEVELS)) / _THRESHOLD_LEVELS
        threshold = -hot * (cold / hot) ** (step / steps) * np.log(uniform)
        extra = _draw(random, 2 + _draw(random, zero + _MAX_EXTRA))

        # Take out the first demand, those that its detour displaces, and some neighbours.
        k, taken, placed, change = first, zero, zero, 0.0
        while k >= 0 and taken < _MAX_OUT:
            _copy_route(routes, k, saved, taken)
            out[taken] = order[taken] = k
            change += _change_load(*loading, k, -1.0)
            if has_tolls:
                change -= _toll(tolls, routes, k)
            taken += 1
            if taken == 1 and _draw(random, zero + _NO_DETOUR):
                banned = routes[k, 1 + _draw(random, routes[k, 0])] if routes[k, 0] else len(arcs)
                _reroute(*searching, k, banned, np.inf)
                change += _change_load(*loading, k, 1.0) + (_toll(tolls, routes, k) if has_tolls else 0.0)
                placed += 1
            k = _displaced(arcs, usage, users, routes, random, first)
            while k < 0 and extra:
                near = out[_draw(random, taken)]
                k = _neighbour(demands, usage, users, routes, labels, out_arcs, random, first, near)
                extra -= 1
        is_feasible = k < 0

        # Route them again in a random order. Costs only rise from here.
        _shuffle(order, placed, taken, random)
        while is_feasible and placed < taken and change < threshold:
            k = order[placed]
            _reroute(*searching, k, zero + _NO_ARC, min(demands[k].penalty, threshold - change))
            change += _change_load(*loading, k, 1.0) + (_toll(tolls, routes, k) if has_tolls else 0.0)
            placed += 1

        if is_feasible and change < threshold:
            total += change
        else:  # undo the move
            for place in range(placed):
                _change_load(*loading, order[place], -1.0)
            for place in range(taken):
                _copy_route(saved, place, routes, out[place])
                _change_load(*loading, out[place], 1.0)
    return record


@kernel
def _change_load(
    arcs: np.ndarray, table: Floats, demands: np.ndarray, usage: np.ndarray, users: Ints, routes: Ints,
    k: int, sign: float,
) -> float:  # fmt: skip
    """Put a demand on its route (sign 1) or take it off (−1), and return the change in cost."""
    change = 0.0 if routes[k, 0] else sign * demands[k].penalty
    for hop in range(min(routes[k, 0], 1), routes[k, 0] + 1):  # a rejected demand has only the hop 0
        a = routes[k, hop] if hop else len(arcs)
        own, place = usage[a], 0
        if sign > 0:
            users[a, own.users] = k
        else:
            while users[a, place] != k:
                place += 1
            users[a, place] = users[a, own.users - 1]
        own.users += int(sign)
        if hop:
            own.load = own.load + sign * demands[k].amount if own.users else 0.0
            change -= own.cost
            own.cost = cost_at(arcs[a], table, own.load)
            change += own.cost
    return change


@kernel
def _toll(tolls: Floats, routes: Ints, k: int) -> float:
    toll = 0.0
    for hop in range(1, routes[k, 0] + 1):
        toll += tolls[k, routes[k, hop]]
    return toll


@kernel
def _reroute(
    arcs: np.ndarray, table: Floats, demands: np.ndarray, usage: np.ndarray, tolls: Floats, routes: Ints,
    labels: np.ndarray, out_arcs: Ints, keys: Floats, nodes: Ints, random: Ints,
    k: int, banned: int, budget: float,
) -> None:  # fmt: skip
    """Give a demand the cheapest path that fits and costs under ``budget``, or else reject it.

    With a banned arc it gets a detour instead: the lengths are perturbed, and arcs may be overloaded.
    """
    amount, source, target, zero = demands[k].amount, demands[k].source, labels[demands[k].target], k * 0
    for node in range(len(labels)):
        labels[node].distance = np.inf
    labels[source].distance, target.distance, target.entering = 0.0, budget, _NO_ARC
    keys[0], nodes[0], size = 0.0, source, zero + 1
    while size and keys[0] < target.distance:
        reached, label = keys[0], labels[nodes[0]]
        size = heap_pop(keys, nodes, size)
        if reached > label.distance:
            continue
        for place in range(label.first, label.end):
            a = out_arcs[place]
            own, head = usage[a], labels[usage[a].head]
            if tolls[k, a] == np.inf or a == banned or head.distance <= reached:
                continue
            if banned >= 0:
                top = min(max(own.load + amount / 2, amount), arcs[a].limit)
                rise = cost_at(arcs[a], table, top) - cost_at(arcs[a], table, top - amount)
                length = reached + max(rise, TINY) * (1 + _draw(random, zero + _NOISE_LEVELS) / _NOISE_LEVELS)
            elif own.load + amount <= arcs[a].loose_limit:
                length = reached + max(cost_at(arcs[a], table, own.load + amount) - own.cost, 0.0)
            else:
                continue
            length += tolls[k, a]
            if length < min(head.distance, target.distance):
                head.distance, head.entering = length, a
                size = heap_push(keys, nodes, size, length, own.head)
    hops, node = 0, demands[k].target
    while target.entering >= 0 and node != source:
        hops += 1
        routes[k, hops], node = labels[node].entering, usage[labels[node].entering].tail
    routes[k, 0] = hops


@kernel
def _neighbour(
    demands: np.ndarray, usage: np.ndarray, users: Ints, routes: Ints, labels: np.ndarray, out_arcs: Ints,
    random: Ints, first: int, near: int,
) -> int:  # fmt: skip
    """A demand on the path of ``first``, one that leaves a node of ``near``, or a rejected one; else −1."""
    zero = first * 0
    kind, label = _draw(random, zero + _NEIGHBOUR_KINDS), labels[demands[near].source]
    if routes[near, 0]:
        label = labels[usage[routes[near, 1 + _draw(random, routes[near, 0])]].tail]
    if kind >= _NEIGHBOUR_KINDS // 2 and routes[first, 0]:
        a = routes[first, 1 + _draw(random, routes[first, 0])]
    elif (kind == 0 and usage[-1].users) or label.first == label.end:
        a = len(usage) - 1
    else:
        a = out_arcs[label.first + _draw(random, label.end - label.first)]
    k = users[a, _draw(random, usage[a].users)] if usage[a].users else -1
    return -1 if k == first else k


@kernel
def _displaced(
    arcs: np.ndarray, usage: np.ndarray, users: Ints, routes: Ints, random: Ints, first: int
) -> int:
    """Another demand on an arc that ``first`` overloads; else −1."""
    for hop in range(1, routes[first, 0] + 1):
        a = routes[first, hop]
        while usage[a].load > arcs[a].loose_limit and usage[a].users > 1:
            k = users[a, _draw(random, usage[a].users)]
            if k != first:
                return k
    return -1


@kernel
def _draw(random: Ints, count: int) -> int:
    """From 0 to count − 1. It scales the generator's top 31 bits, since the low ones have short periods."""
    random[0] = random[0] * _MULTIPLIER + _INCREMENT
    return (((random[0] >> 33) & 0x7FFFFFFF) * count) >> 31


@kernel
def _shuffle(order: Ints, first: int, end: int, random: Ints) -> None:
    for place in range(first, end):
        other = first + _draw(random, place - first + 1)
        order[place], order[other] = order[other], order[place]


@kernel
def _copy_route(routes: Ints, row: int, into: Ints, place: int) -> None:
    for hop in range(routes[row, 0] + 1):
        into[place, hop] = routes[row, hop]
