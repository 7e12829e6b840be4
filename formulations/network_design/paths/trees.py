"""Shortest paths for many demands or on many nodes: one tree a source, and memory only for the paths."""

import numpy as np

from mipcallbacks.toolkit import PLUGIN_SLICE_STEPS, Flags, Floats, Ints, plugin_checkpoint
from mipcallbacks.toolkit.graph import (
    Digraph,
    Paths,
    fill_array,
    heap_pop,
    heap_push,
    lean_kernel,
    subroutine,
    working_space,
)

_BUFFERED_ARCS = 2**18
"""The length of the buffer into which one call of the kernel writes its paths."""


@subroutine
def _grow_tree(
    graph: Digraph, length: Floats, source: int, is_wanted: Flags, wanted: int, distance: Floats,
    entering: Ints, keys: Floats, nodes: Ints,
) -> None:  # fmt: skip
    """Dijkstra up to the last wanted node, and then the fewest hops among the shortest paths.

    Most prices are 0, and a path that wandered over those arcs would use up their capacity.
    """
    for node in range(graph.nodes):
        distance[node], entering[node] = np.inf, -1
    distance[source] = keys[0] = 0.0
    nodes[0], size, farthest, left = source, 1, np.inf, wanted
    while size and keys[0] < farthest:
        reached, node = keys[0], nodes[0]
        size = heap_pop(keys, nodes, size)
        if reached > distance[node]:
            continue
        if is_wanted[node]:
            left -= 1
        if left == 0:
            farthest = reached
        for k in range(graph.out_start[node], graph.out_start[node + 1]):
            arc = graph.out_arcs[k]
            head = graph.head[arc]
            if reached + length[arc] < distance[head]:
                distance[head] = reached + length[arc]
                size = heap_push(keys, nodes, size, distance[head], head)
    # Breadth first over the arcs that lie on shortest paths, with the heap's array as the queue.
    nodes[0], size, done, left = source, 1, 0, wanted
    while done < size and left:
        node, done = nodes[done], done + 1
        for k in range(graph.out_start[node], graph.out_start[node + 1]):
            arc = graph.out_arcs[k]
            head = graph.head[arc]
            is_tight = distance[node] + length[arc] <= distance[head] < np.inf
            if is_tight and entering[head] < 0 and head != source:
                entering[head], nodes[size] = arc, head
                size += 1
                if is_wanted[head]:
                    left -= 1


@lean_kernel
def _write_paths(
    graph: Digraph, demands: np.ndarray, lengths: Floats, least: Floats, hops: Ints, arcs: Ints,
    is_wanted: Flags, distance: Floats, entering: Ints, keys: Floats, nodes: Ints,
) -> int:  # fmt: skip
    """Write the distances and paths of the first demands, and return how many were done.

    It stops when ``arcs`` is full, or when it is time to look at the clock.
    """
    first, size, steps = 0, 0, 0
    while first < len(demands) and steps < PLUGIN_SLICE_STEPS:
        source, costs, end, wanted = demands[first].source, demands[first].costs, first, 0
        fill_array(is_wanted, False)
        while end < len(demands) and demands[end].source == source and demands[end].costs == costs:
            if not is_wanted[demands[end].target]:
                wanted += 1
            is_wanted[demands[end].target], end = True, end + 1
        _grow_tree(graph, lengths[costs], source, is_wanted, wanted, distance, entering, keys, nodes)
        for k in range(first, end):
            count, node = 0, demands[k].target
            while entering[node] >= 0:
                count, node = count + 1, graph.tail[entering[node]]
            if size + count > len(arcs):
                return k
            node = demands[k].target
            least[k], hops[k], size = distance[node], count, size + count
            for hop in range(count):
                arcs[size - 1 - hop], node = entering[node], graph.tail[entering[node]]
        first, steps = end, steps + len(graph.tail) + graph.nodes
    return first


def tree_paths(graph: Digraph, demands: np.ndarray, lengths: Floats) -> tuple[Floats, Paths]:
    """Each demand's distance and path under its row of ``lengths``, whatever its limits.

    One without a path gets an infinite distance and no arcs.
    """
    order = np.lexsort((demands["costs"], demands["source"]))
    ordered, least, hops = demands[order], np.empty(len(order)), np.empty(len(order), np.int64)
    buffer, parts, done = np.empty(_BUFFERED_ARCS + graph.nodes, np.int64), [np.zeros(0, np.int64)], 0
    space = np.empty(graph.nodes, bool), *working_space(graph)
    while done < len(order):
        if done:
            plugin_checkpoint()
        end = done + _write_paths(graph, ordered[done:], lengths, least[done:], hops[done:], buffer, *space)
        parts.append(buffer[: hops[done:end].sum()].copy())
        done = end
    back = np.argsort(order)
    return least[back], Paths(order, np.append(0, hops.cumsum()), np.concatenate(parts)).take(back)


def joined(parts: list[Paths]) -> Paths:
    """Several sets of paths as one, in order."""
    if len(parts) == 1:
        return parts[0]
    start = np.concatenate([[0], *(np.diff(part.start) for part in parts)]).cumsum()
    demand, arcs = (
        np.concatenate([part.demand for part in parts]),
        np.concatenate([part.arcs for part in parts]),
    )
    return Paths(demand, start, arcs)


def replaced(paths: Paths, chosen: Ints, others: Paths) -> Paths:
    """One path a demand, with ``others`` for the chosen demands."""
    place = np.arange(len(paths.demand))
    place[chosen] = len(place) + np.arange(len(chosen))
    return paths.plus(others._replace(demand=chosen)).take(place)
