"""Trying every path that the bounds leave, without repeating those that tie."""

import numpy as np

from mipcallbacks.arrays import Floats, Ints
from mipcallbacks.graph.compiled import kernel
from mipcallbacks.graph.paths import heap_pop, heap_push

from .bounds import onward_distances, take_if_better
from .links import Links, Request
from .rates import relaxed_lengths

_FACTORS = (1.0, 0.5, 2.0, 0.1, 20.0)
"""A path's own best price differs from the range's, so several prune far more than one."""
_LABEL = np.dtype([("parent", "i8"), ("arc", "i8"), ("node", "i8"), ("kinds", "i8"), ("fixed", "f8")])


@kernel
def exhaust(
    links: Links,
    flow: Request,
    low: float,
    high: float,
    price: float,
    gap: float,
    cost: Floats,
    best: Ints,
    most: int,
) -> bool:
    """Whether ``most`` partial paths were enough.

    Of two with the same kinds of arcs, the quicker dominates.
    """
    graph, data, count = links.graph, links.data, len(_FACTORS)
    lengths, onward = np.empty((len(data), count)), np.empty((graph.nodes, count))
    for k in range(count):
        own = relaxed_lengths(data, flow.mtu, price * _FACTORS[k], low)
        after, credit = onward_distances(graph, own, flow.target), flow.deadline - flow.burst / high
        for arc in range(len(data)):
            lengths[arc, k] = own[arc]
        for node in range(graph.nodes):
            onward[node, k] = after[node] * (1 - 1e-13) - price * _FACTORS[k] * credit
    labels, so_far = np.zeros(most + 1, _LABEL), np.zeros((most + 1, count))
    keys, heap, known = np.zeros(most), np.zeros(most, np.int64), np.zeros(2 * most + 1, np.int64)
    path, visitor = np.empty(graph.nodes, np.int64), np.full(graph.nodes, -1)
    labels[0].parent, labels[0].node, size, used = -1, flow.source, most * 0 + 1, most * 0 + 1
    while size and keys[0] < cost[0] * (1 - gap):
        parent = heap[0]
        size, hops, step, label = heap_pop(keys, heap, size), 0, parent, labels[parent]
        while step > 0:
            hops += 1
            path[-hops], visitor[labels[step].node], step = labels[step].arc, parent, labels[step].parent
        if label.node == flow.target:
            take_if_better(links, flow, path[graph.nodes - hops :], cost, best)
            continue
        for arc in graph.out_arcs[graph.out_start[label.node] : graph.out_start[label.node + 1]]:
            head, bound, new = graph.head[arc], -np.inf, labels[used]
            for k in range(count):
                so_far[used, k] = so_far[parent, k] + lengths[arc, k]
                bound = max(bound, so_far[used, k] + onward[head, k])
            if visitor[head] == parent or head == flow.source or bound >= cost[0] * (1 - gap):
                continue
            new.parent, new.arc, new.node = parent, arc, head
            new.kinds, new.fixed = label.kinds + data[arc].kind, label.fixed + data[arc].fixed
            slot = ((new.kinds >> 8) + 7919 * head) % len(known)
            while known[slot] and (
                labels[known[slot]].kinds != new.kinds or labels[known[slot]].node != head
            ):
                slot = (slot + 1) % len(known)
            if known[slot] and labels[known[slot]].fixed <= new.fixed * (1 + 1e-15):
                continue
            if used == most:
                return False
            known[slot], size, used = used, heap_push(keys, heap, size, bound, used), used + 1
    return True
