"""Dominators, by the simple method of Lengauer and Tarjan, "A fast algorithm for finding dominators in a
flowgraph".
"""

import numpy as np

from mipcallbacks.core.arrays import Ints
from mipcallbacks.kernels.compiled import kernel

from .digraph import Digraph


@kernel
def depth_first(graph: Digraph) -> tuple[Ints, Ints]:
    """The nodes that node 0 reaches, in preorder, and each node's parent or -1."""
    order, parent = np.zeros(graph.nodes, np.int64), np.full(graph.nodes, -1)
    taken, node, count = np.zeros(graph.nodes, np.int64), 0, 1
    while node >= 0:
        place = graph.out_start[node] + taken[node]
        if place == graph.out_start[node + 1]:
            node = parent[node]
            continue
        taken[node] += 1
        head = graph.head[graph.out_arcs[place]]
        if head != 0 and parent[head] < 0:
            parent[head], order[count] = node, head
            node, count = head, count + 1
    return order[:count], parent


@kernel
def _least_above(node: int, ancestor: Ints, label: Ints, semi: Ints, stack: Ints) -> int:
    """The node with the least semidominator on the linked path above this one, which is then compressed."""
    size, above = 0, node
    while ancestor[above] >= 0 and ancestor[ancestor[above]] >= 0:
        stack[size], size, above = above, size + 1, ancestor[above]
    for place in range(size - 1, -1, -1):
        below = stack[place]
        if semi[label[ancestor[below]]] < semi[label[below]]:
            label[below] = label[ancestor[below]]
        ancestor[below] = ancestor[ancestor[below]]
    return label[node]


@kernel
def immediate_dominators(graph: Digraph) -> Ints:
    """For each node, the last other node on all paths to it from node 0; 0 if there is none."""
    order, parent = depth_first(graph)
    semi, ancestor = np.full(graph.nodes, graph.nodes), np.full(graph.nodes, -1)
    waiting, next_waiting = np.full(graph.nodes, -1), np.full(graph.nodes, -1)
    dominator, label = np.zeros(graph.nodes, np.int64), np.zeros(graph.nodes, np.int64)
    stack = np.zeros(graph.nodes, np.int64)
    for place in range(len(order)):
        semi[order[place]], label[order[place]] = place, order[place]
    for place in range(len(order) - 1, 0, -1):
        node = order[place]
        for k in range(graph.in_start[node], graph.in_start[node + 1]):
            tail = graph.tail[graph.in_arcs[k]]
            if semi[tail] < graph.nodes:
                semi[node] = min(semi[node], semi[_least_above(tail, ancestor, label, semi, stack)])
        next_waiting[node], waiting[order[semi[node]]] = waiting[order[semi[node]]], node
        ancestor[node] = parent[node]
        other, waiting[parent[node]] = waiting[parent[node]], -1
        while other >= 0:
            least = _least_above(other, ancestor, label, semi, stack)
            dominator[other] = least if semi[least] < semi[other] else parent[node]
            other = next_waiting[other]
    for place in range(1, len(order)):
        node = order[place]
        if dominator[node] != order[semi[node]]:
            dominator[node] = dominator[dominator[node]]
    return dominator
