"""The cheapest spanning arborescence, by the method of Edmonds, "Optimum branchings"."""

import numpy as np

from ..arrays import Floats, Ints
from .compiled import kernel


@kernel
def cheapest_arborescence(nodes: int, tail: Ints, head: Ints, cost: Floats) -> Ints:
    """The arc into each node but node 0, or all -1 if there is no tree. An infinite cost closes an arc.

    Each node takes its cheapest arc, and each cycle of those becomes a new node, until there is no cycle.
    """
    tree, reduced, group, count = np.full(nodes, -1), cost.copy(), np.arange(nodes), nodes
    container, entering = np.full(2 * nodes, -1), np.full(2 * nodes, -1)
    while True:
        least, before = np.full(count, np.inf), count
        for arc in range(len(cost)):
            end = group[head[arc]]
            if end != 0 and end != group[tail[arc]] and reduced[arc] < least[end]:
                least[end], entering[end] = reduced[arc], arc
        for node in range(1, nodes):
            if least[group[node]] == np.inf:
                return tree
        for arc in range(len(cost)):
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
    return tree
