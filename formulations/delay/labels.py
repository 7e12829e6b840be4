"""Trying every path that the bounds leave, without repeating those that tie."""

import numpy as np

from mipcallbacks.toolkit import SLICE_STEPS, Control, Floats, Ints
from mipcallbacks.toolkit.graph import heap_pop, heap_push, kernel

from .bounds import onward_distances, take_if_better
from .links import Links, Request
from .rates import relaxed_lengths

_FACTORS = (1.0, 0.5, 2.0, 0.1, 20.0)
"""A path's own best price differs from the range's, so several prune far more than one."""
_LABEL = np.dtype([("parent", "i8"), ("arc", "i8"), ("node", "i8"), ("kinds", "i8"), ("fixed", "f8")])
_GO_ON, _DONE, _TOO_MANY = range(3)
_STEPS_A_LABEL = 100
"""Beside one for each arc of its path."""


def exhaust(
    links: Links, flow: Request, low: float, high: float, price: float, gap: float, cost: Floats, best: Ints,
    most: int, control: Control,
) -> bool:  # fmt: skip
    """Whether ``most`` partial paths, and the time, were enough.

    Of two with the same kinds of arcs, the quicker dominates.
    """
    state = _started(links, flow, low, high, price, most)
    while (ending := _extend(links, flow, gap, cost, best, *state)) == _GO_ON and not control.stopped:
        control.heartbeat()
    return ending == _DONE


@kernel
def _started(
    links: Links, flow: Request, low: float, high: float, price: float, most: int
) -> tuple[np.ndarray, ...]:
    """What ``_extend`` works on, with the one label at the source."""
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
    labels[0].parent, labels[0].node = -1, flow.source
    return lengths, onward, labels, so_far, keys, heap, known, np.ones(2, np.int64)


@kernel
def _extend(
    links: Links, flow: Request, gap: float, cost: Floats, best: Ints, lengths: Floats, onward: Floats,
    labels: np.ndarray, so_far: Floats, keys: Floats, heap: Ints, known: Ints, counts: Ints,
) -> int:  # fmt: skip
    """One slice of work. ``counts`` holds the number of labels in the heap, and in all."""
    graph, data, count, most = links.graph, links.data, len(_FACTORS), len(keys)
    path, visitor = np.empty(graph.nodes, np.int64), np.full(graph.nodes, -1)
    size, used, steps = counts[0], counts[1], 0
    while size and keys[0] < cost[0] * (1 - gap):
        if steps > SLICE_STEPS:
            counts[0], counts[1] = size, used
            return _GO_ON
        parent = heap[0]
        size, hops, step, label = heap_pop(keys, heap, size), 0, parent, labels[parent]
        while step > 0:
            hops += 1
            path[-hops], visitor[labels[step].node], step = labels[step].arc, parent, labels[step].parent
        steps += hops + _STEPS_A_LABEL
        if label.node == flow.target:
            steps += hops * _STEPS_A_LABEL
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
                return _TOO_MANY
            known[slot], size, used = used, heap_push(keys, heap, size, bound, used), used + 1
    return _DONE
