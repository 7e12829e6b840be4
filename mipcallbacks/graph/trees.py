"""Trees rooted at node 0: the cheapest arborescence, the depth-first tree and the dominator tree."""

import numpy as np

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.stopping.checkpoints import SLICE_STEPS, checkpoint
from mipcallbacks.jit.compiled import kernel

from .digraph import Digraph


def cheapest_arborescence(nodes: int, tail: Ints, head: Ints, cost: Floats) -> Ints:
    """The arc into each node but node 0, or all -1 if there is no tree. An infinite cost closes an arc.

    Each node takes its cheapest arc, and each cycle of those becomes a new node, until there is no cycle
    (Edmonds, "Optimum branchings").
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
    """Go on for one slice of work. Returns the number of nodes, old and new, or 0 once it has ended.

    ``group`` is the outermost new node around each of the graph's nodes. For old and new nodes alike,
    ``container`` is the cycle that it was contracted into, and ``entering`` its cheapest arc.
    """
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
        # Follow the chosen arcs backwards. A walk that meets itself has found a cycle.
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
    # Expand from the outside in. The arc into a cycle replaces the arc of the member that it enters.
    is_entered = np.zeros(count, np.bool_)
    for outer in range(count - 1, 0, -1):
        if not is_entered[outer]:
            node = head[entering[outer]]
            tree[node] = entering[outer]
            while node != outer:
                is_entered[node], node = True, container[node]
    return 0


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
    """For each node, the last other node on all paths to it from node 0; 0 if there is none.

    This is the simple method of Lengauer and Tarjan, "A fast algorithm for finding dominators in a
    flowgraph". ``semi`` is a semidominator's place in the preorder, and the ``waiting`` lists are their
    buckets.
    """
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
