"""The cheapest spanning arborescence, by the method of Edmonds, "Optimum branchings"."""

import numpy as np

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.checkpoints import SLICE_STEPS, checkpoint
from mipcallbacks.kernels.compiled import kernel


def cheapest_arborescence(nodes: int, tail: Ints, head: Ints, cost: Floats) -> Ints:
    """The arc into each node but node 0, or all -1 if there is no tree. An infinite cost closes an arc.

    Each node takes its cheapest arc, and each cycle of those becomes a new node, until there is no cycle.
    """
    tree, reduced, group, count = np.full(nodes, -1), cost.copy(), np.arange(nodes), nodes
    container, entering = np.full(2 * nodes, -1), np.full(2 * nodes, -1)
    while count := _contract(tail, head, reduced, group, container, entering, count, tree):
        checkpoint()
    return tree


@kernel
def _contract(
    tail: Ints,
    head: Ints,
    reduced: Floats,
    group: Ints,
    container: Ints,
    entering: Ints,
    count: int,
    tree: Ints,
) -> int:
    """Go on for one slice of work. Returns the number of nodes, old and new, or 0 once it has ended."""
    nodes, steps = len(tree), 0
    while True:
        if steps > SLICE_STEPS:
            return count
        steps += 2 * (len(reduced) + count)
        least, before = np.full(count, np.inf), count
        for arc in range(len(reduced)):
            end = group[head[arc]]
            if end != 0 and end != group[tail[arc]] and reduced[arc] < least[end]:
                least[end], entering[end] = reduced[arc], arc
        for node in range(1, nodes):
            if least[group[node]] == np.inf:
                return 0
        for arc in range(len(reduced)):
            if group[head[arc]] != 0:
                reduced[arc] -= least[group[head[arc]]]
        visitor = np.zeros(before, np.int64)
        for start in range(1, nodes):
            node = group[start]
            while node != 0 and visitor[node] == 0:
                visitor[node], node = start, group[tail[entering[node]]]
            if visitor[node] == start:
                while container[node] < 0:
                    container[node], node = count, group[tail[entering[node]]]
                count += 1
        if count == before:
            break
        for node in range(nodes):
            if container[group[node]] >= 0:
                group[node] = container[group[node]]
    is_entered = np.zeros(count, np.bool_)
    for outer in range(count - 1, 0, -1):
        if not is_entered[outer]:
            node = head[entering[outer]]
            tree[node] = entering[outer]
            while node != outer:
                is_entered[node], node = True, container[node]
    return 0
