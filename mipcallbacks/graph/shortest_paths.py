"""Shortest paths under non-negative arc lengths. An infinite length closes an arc."""

import numpy as np

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.jit.compiled import kernel, lean_kernel, subroutine

from .digraph import Commodities, Digraph


@subroutine
def heap_push(keys: Floats, nodes: Ints, size: int, key: float, node: int) -> int:
    """Add to a binary heap held in two arrays, and return its new size."""
    place = size
    while place > 0 and keys[(place - 1) >> 1] > key:
        parent = (place - 1) >> 1
        keys[place], nodes[place] = keys[parent], nodes[parent]
        place = parent
    keys[place], nodes[place] = key, node
    return size + 1


@subroutine
def heap_pop(keys: Floats, nodes: Ints, size: int) -> int:
    """Drop the entry at position 0, the least, and return the new size."""
    size -= 1
    key, node, place = keys[size], nodes[size], 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= key:
            break
        keys[place], nodes[place] = keys[child], nodes[child]
        place = child
    keys[place], nodes[place] = key, node
    return size


@subroutine
def dijkstra(
    graph: Digraph, length: Floats, source: int, distance: Floats, entering: Ints, keys: Floats, nodes: Ints
) -> None:
    """Write each node's ``distance`` from the source, and the arc ``entering`` it on a shortest path or -1.

    ``keys`` and ``nodes`` hold the heap, and need room for one entry more than there are arcs.
    """
    for node in range(len(distance)):
        distance[node], entering[node] = np.inf, -1
    distance[source] = keys[0] = 0.0
    nodes[0], size = source, 1
    while size:
        reached, node = keys[0], nodes[0]
        size = heap_pop(keys, nodes, size)
        if reached > distance[node]:
            continue
        for k in range(graph.out_start[node], graph.out_start[node + 1]):
            arc = graph.out_arcs[k]
            head = graph.head[arc]
            if reached + length[arc] < distance[head]:
                distance[head], entering[head] = reached + length[arc], arc
                size = heap_push(keys, nodes, size, distance[head], head)


@kernel
def shortest_paths(graph: Digraph, length: Floats, sources: Ints) -> tuple[Floats, Ints]:
    """For each source and node: the distance, and the last arc of a shortest path or -1."""
    distance = np.empty((len(sources), graph.nodes))
    entering = np.empty((len(sources), graph.nodes), np.int64)
    keys, nodes = np.empty(len(length) + 1), np.empty(len(length) + 1, np.int64)
    for k in range(len(sources)):
        dijkstra(graph, length, sources[k], distance[k], entering[k], keys, nodes)
    return distance, entering


@subroutine
def summed_distance(
    graph: Digraph, commodities: Commodities, length: Floats, distance: Floats, entering: Ints, keys: Floats,
    nodes: Ints,
) -> float:  # fmt: skip
    """As ``demand_distance``, with the working space of ``dijkstra``."""
    total = 0.0
    for k in range(len(commodities.source)):
        dijkstra(graph, length, commodities.source[k], distance, entering, keys, nodes)
        for node in range(graph.nodes):
            if commodities.amount[k, node] > 0:
                total += commodities.amount[k, node] * distance[node]
    return total


def working_space(graph: Digraph) -> tuple[Floats, Ints, Floats, Ints]:
    """New arrays for the last four arguments of ``dijkstra``."""
    heap = len(graph.tail) + 1
    return np.empty(graph.nodes), np.empty(graph.nodes, np.int64), np.empty(heap), np.empty(heap, np.int64)


@lean_kernel
def _demand_distance(
    graph: Digraph, commodities: Commodities, length: Floats, distance: Floats, entering: Ints, keys: Floats,
    nodes: Ints,
) -> float:  # fmt: skip
    """The way in from Python, where a subroutine would run uncompiled."""
    return summed_distance(graph, commodities, length, distance, entering, keys, nodes)


def demand_distance(graph: Digraph, commodities: Commodities, length: Floats) -> float:
    """The sum of amount times distance over all demands; infinite if one has no path."""
    return _demand_distance(graph, commodities, length, *working_space(graph))


@kernel
def tree_path(graph: Digraph, entering: Ints, target: int) -> Ints:
    """The arcs from the root of a shortest-path tree to ``target``; none if it is out of reach."""
    hops, node = 0, target
    while entering[node] >= 0:
        hops, node = hops + 1, graph.tail[entering[node]]
    path, node = np.empty(hops, np.int64), target
    for hop in range(hops - 1, -1, -1):
        path[hop], node = entering[node], graph.tail[entering[node]]
    return path


def path_to(node: int, entering: list[int], tail: list[int]) -> list[int]:
    """As ``tree_path``, on lists, for loops in Python."""
    path = []
    while (arc := entering[node]) >= 0:
        path.append(arc)
        node = tail[arc]
    return path[::-1]
