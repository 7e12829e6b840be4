"""A whole routing in compiled form, and the steps that change it.

A row of ``routes`` holds the number of arcs, 0 for a rejected demand, and then the arcs from the target back.
``users`` lists the demands on each arc. It and ``links`` have one more entry, for the rejected demands.
"""

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints
from mipcallbacks.toolkit.graph import heap_pop, heap_push, kernel

from .costs import cost_at

LINK = np.dtype([("load", "f8"), ("cost", "f8"), ("users", "i8"), ("tail", "i8"), ("head", "i8")])
LABEL = np.dtype([("distance", "f8"), ("entering", "i8"), ("first", "i8"), ("end", "i8")])


@kernel
def draw(random: Ints, count: int) -> int:
    """From 0 to count − 1, by a linear congruential generator."""
    random[0] = random[0] * 6364136223846793005 + 1442695040888963407
    return (((random[0] >> 33) & 0x7FFFFFFF) * count) >> 31


@kernel
def move(
    arcs: np.ndarray, table: Floats, demands: np.ndarray, links: np.ndarray, users: Ints, routes: Ints,
    k: int, sign: float,
) -> float:  # fmt: skip
    """Put a demand on its route or take it off, and return the change in cost."""
    change = 0.0 if routes[k, 0] else sign * demands[k].penalty
    for hop in range(min(routes[k, 0], 1), routes[k, 0] + 1):
        a = routes[k, hop] if hop else len(arcs)
        link, place = links[a], 0
        if sign > 0:
            users[a, link.users] = k
        else:
            while users[a, place] != k:
                place += 1
            users[a, place] = users[a, link.users - 1]
        link.users += int(sign)
        if hop:
            link.load = link.load + sign * demands[k].amount if link.users else 0.0
            change -= link.cost
            link.cost = cost_at(arcs[a], table, link.load)
            change += link.cost
    return change


@kernel
def reroute(
    arcs: np.ndarray, table: Floats, demands: np.ndarray, links: np.ndarray, allowed: Flags, routes: Ints,
    labels: np.ndarray, out_arcs: Ints, keys: Floats, nodes: Ints, random: Ints,
    k: int, banned: int, budget: float,
) -> None:  # fmt: skip
    """The cheapest path under ``budget``, if any. With a banned arc, a noisy one that may overload arcs."""
    amount, source, target, size = demands[k].amount, demands[k].source, labels[demands[k].target], k * 0 + 1
    for node in range(len(labels)):
        labels[node].distance = np.inf
    labels[source].distance, target.distance, target.entering = 0.0, budget, -1
    keys[0], nodes[0] = 0.0, source
    while size and keys[0] < target.distance:
        reached, label = keys[0], labels[nodes[0]]
        size = heap_pop(keys, nodes, size)
        for place in range(label.first, label.end * (reached <= label.distance)):
            a = out_arcs[place]
            link, head = links[a], labels[links[a].head]
            if not allowed[k, a] or a == banned or head.distance <= reached:
                continue
            if banned >= 0:
                top = min(max(link.load + amount / 2, amount), arcs[a].limit)
                rise = cost_at(arcs[a], table, top) - cost_at(arcs[a], table, top - amount)
                length = reached + max(rise, 1e-300) * (1 + draw(random, k * 0 + 1024) / 1024)
            elif link.load + amount <= arcs[a].room:
                length = reached + max(cost_at(arcs[a], table, link.load + amount) - link.cost, 0.0)
            else:
                continue
            if length < min(head.distance, target.distance):
                head.distance, head.entering = length, a
                size = heap_push(keys, nodes, size, length, link.head)
    hops, node = 0, demands[k].target
    while target.entering >= 0 and node != source:
        hops += 1
        routes[k, hops], node = labels[node].entering, links[labels[node].entering].tail
    routes[k, 0] = hops


@kernel
def neighbour(
    demands: np.ndarray, links: np.ndarray, users: Ints, routes: Ints, labels: np.ndarray, out_arcs: Ints,
    random: Ints, first: int, near: int,
) -> int:  # fmt: skip
    """A demand on the path of ``first``, one that leaves a node of ``near``, or a rejected one; else -1."""
    kind, label = draw(random, first * 0 + 8), labels[demands[near].source]
    if routes[near, 0]:
        label = labels[links[routes[near, 1 + draw(random, routes[near, 0])]].tail]
    if kind > 3 and routes[first, 0]:
        a = routes[first, 1 + draw(random, routes[first, 0])]
    elif (kind == 0 and links[-1].users) or label.first == label.end:
        a = len(links) - 1
    else:
        a = out_arcs[label.first + draw(random, label.end - label.first)]
    k = users[a, draw(random, links[a].users)] if links[a].users else -1
    return -1 if k == first else k


@kernel
def pushed_off(
    arcs: np.ndarray, links: np.ndarray, users: Ints, routes: Ints, random: Ints, first: int
) -> int:
    """Another demand on an arc that this one overloads; else -1."""
    for hop in range(1, routes[first, 0] + 1):
        a = routes[first, hop]
        while links[a].load > arcs[a].room and links[a].users > 1:
            k = users[a, draw(random, links[a].users)]
            if k != first:
                return k
    return -1


@kernel
def shuffle(order: Ints, first: int, end: int, random: Ints) -> None:
    for place in range(first, end):
        other = first + draw(random, place - first + 1)
        order[place], order[other] = order[other], order[place]


@kernel
def copy_route(routes: Ints, row: int, into: Ints, place: int) -> None:
    for hop in range(routes[row, 0] + 1):
        into[place, hop] = routes[row, hop]
