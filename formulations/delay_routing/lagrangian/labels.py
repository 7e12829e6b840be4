"""A labelling algorithm that tries every path which a range's bounds leave, but not those that tie.

A label is a partial path from the source. Of two at one node whose arcs have the same costs and capacities,
the one with less fixed delay dominates.
"""

import numpy as np

from mipcallbacks.toolkit import SLICE_STEPS, Floats, Ints
from mipcallbacks.toolkit.graph import heap_pop, heap_push, kernel

from ..incumbent import DelayIncumbent, take_if_better
from ..layout import LENGTH_ROUNDING, DelayLayout, FlowSpec, distances_to, priced_lengths

_PRICE_FACTORS = (1.0, 0.5, 2.0, 0.1, 20.0)
"""A path's own best price differs from the range's, so several prune far more than one."""
_STEPS_A_LABEL = 100
"""The work of extending a label, beside one step for each arc of its path."""
_SAME_DELAY = 1e-15
"""Fixed delays that differ by this share tie, as sums of the same terms in another order do."""
_WEAK_BITS, _NODE_STRIDE = 8, 7919
"""A label's slot in the hash table leaves out the signature's low bits, and spreads the nodes by a prime."""
_LABEL = np.dtype(
    [("parent", "i8"), ("arc", "i8"), ("node", "i8"), ("signature", "i8"), ("fixed_delay", "f8")]
)
_GO_ON, _DONE, _TOO_MANY = range(3)


def enumerate_paths(
    incumbent: DelayIncumbent,
    layout: DelayLayout,
    low: float,
    high: float,
    price: float,
    gap: float,
    max_labels: int,
) -> bool:
    """Give the incumbent every path that may beat it by ``gap`` with a least rate from ``low`` to ``high``.

    Returns whether ``max_labels``, and the time, were enough.
    """
    flow, control, best = incumbent.flow, incumbent.control, (incumbent.best_cost, incumbent.best_path)
    work = _working_space(layout, flow, low, high, price, max_labels)
    while (ending := _extend(layout, flow, gap, *best, *work)) == _GO_ON and not control.stopped:
        control.heartbeat()
    return ending == _DONE


@kernel
def _working_space(
    layout: DelayLayout, flow: FlowSpec, low: float, high: float, price: float, most: int
) -> tuple[np.ndarray, ...]:
    """The last arguments of ``_extend``, with the one label at the source."""
    graph, arcs, prices = layout.graph, layout.arcs, len(_PRICE_FACTORS)
    lengths, onward = np.empty((len(arcs), prices)), np.empty((graph.nodes, prices))
    allowance = flow.deadline - flow.burst / high
    for k in range(prices):
        own = priced_lengths(arcs, flow.mtu, price * _PRICE_FACTORS[k], low)
        after = distances_to(graph, own, flow.target)
        for arc in range(len(arcs)):
            lengths[arc, k] = own[arc]
        for node in range(graph.nodes):
            onward[node, k] = after[node] * (1 - LENGTH_ROUNDING) - price * _PRICE_FACTORS[k] * allowance
    labels, so_far = np.zeros(most + 1, _LABEL), np.zeros((most + 1, prices))
    keys, heap, known = np.zeros(most), np.zeros(most, np.int64), np.zeros(2 * most + 1, np.int64)
    labels[0].parent, labels[0].node = -1, flow.source
    return lengths, onward, labels, so_far, keys, heap, known, np.ones(2, np.int64)


@kernel
def _extend(
    layout: DelayLayout, flow: FlowSpec, gap: float, best_cost: Floats, best_path: Ints, lengths: Floats,
    onward: Floats, labels: np.ndarray, so_far: Floats, keys: Floats, heap: Ints, known: Ints, counts: Ints,
) -> int:  # fmt: skip
    """One slice of work, best bound first.

    At each price, a label's bound is its length ``so_far`` plus ``onward`` at its node. ``known`` is a hash
    table of labels by node and signature. ``counts`` holds the number of labels in the heap, and in all.
    """
    graph, arcs, most = layout.graph, layout.arcs, len(keys)
    path, visited_by = np.empty(graph.nodes, np.int64), np.full(graph.nodes, -1)
    size, used, steps = counts[0], counts[1], 0
    while size and keys[0] < best_cost[0] * (1 - gap):
        if steps > SLICE_STEPS:
            counts[0], counts[1] = size, used
            return _GO_ON
        parent = heap[0]
        size = heap_pop(keys, heap, size)
        label, ancestor, hops = labels[parent], parent, 0
        while ancestor > 0:
            hops += 1
            path[-hops], visited_by[labels[ancestor].node] = labels[ancestor].arc, parent
            ancestor = labels[ancestor].parent
        steps += hops + _STEPS_A_LABEL
        if label.node == flow.target:
            steps += hops * _STEPS_A_LABEL
            take_if_better(layout, flow, path[graph.nodes - hops :], best_cost, best_path)
            continue

        for arc in graph.out_arcs[graph.out_start[label.node] : graph.out_start[label.node + 1]]:
            head, bound, new = graph.head[arc], -np.inf, labels[used]
            for k in range(len(_PRICE_FACTORS)):
                so_far[used, k] = so_far[parent, k] + lengths[arc, k]
                bound = max(bound, so_far[used, k] + onward[head, k])
            if visited_by[head] == parent or head == flow.source or bound >= best_cost[0] * (1 - gap):
                continue
            new.parent, new.arc, new.node = parent, arc, head
            new.signature = label.signature + arcs[arc].signature
            new.fixed_delay = label.fixed_delay + arcs[arc].fixed_delay
            slot = ((new.signature >> _WEAK_BITS) + _NODE_STRIDE * head) % len(known)
            while known[slot] and (
                labels[known[slot]].signature != new.signature or labels[known[slot]].node != head
            ):
                slot = (slot + 1) % len(known)
            if known[slot] and labels[known[slot]].fixed_delay <= new.fixed_delay * (1 + _SAME_DELAY):
                continue
            if used == most:
                return _TOO_MANY
            known[slot] = used
            size = heap_push(keys, heap, size, bound, used)
            used += 1
    return _DONE
