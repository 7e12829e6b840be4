"""Flows from one source: the maximum flow with its minimum cut, and the decomposition into paths."""

from collections.abc import Sequence

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.jit.compiled import fill_array, kernel, subroutine

from .digraph import Digraph
from .shortest_paths import path_to, shortest_paths

_ROUNDING_ERROR = 1e-12
"""A residual capacity below this share is what sums of floats leave over, and counts as none."""
_NEGLIGIBLE_SHARE = 1e-11
"""An arc's flow below this share of all demands is rounding error, and no path follows it."""


@kernel
def min_cut(graph: Digraph, capacity: Floats, source: int, target: int, enough: float) -> tuple[float, Flags]:
    """The maximum flow and the source's side of a minimum cut.

    It stops once the flow reaches ``enough``; the node set then means nothing.
    """
    inside = np.empty(graph.nodes, np.bool_)
    queue, step = np.empty(graph.nodes, np.int64), np.empty(graph.nodes, np.int64)
    flow, room = np.empty(len(capacity)), np.empty(graph.nodes)
    return augment(graph, capacity, source, target, enough, inside, flow, room, queue, step), inside


@subroutine
def augment(
    graph: Digraph, capacity: Floats, source: int, target: int, enough: float, inside: Flags, flow: Floats,
    room: Floats, queue: Ints, step: Ints,
) -> float:  # fmt: skip
    """The maximum flow by shortest augmenting paths. Writes the source's side of the cut to ``inside``.

    The rest is working space: ``flow`` by arc, and by node the ``room`` on the path that reaches it, the
    search's ``queue``, and the last ``step``, which is an arc, or its complement ``~arc`` if it goes back.
    """
    total = 0.0
    fill_array(flow, 0.0)
    fill_array(inside, False)
    while total < enough:
        fill_array(inside, False)
        inside[source], queue[0], room[source] = True, source, np.inf
        done, size = 0, 1
        while done < size and not inside[target]:
            node = queue[done]
            done += 1
            for k in range(graph.out_start[node], graph.out_start[node + 1]):
                arc = graph.out_arcs[k]
                other = graph.head[arc]
                if not inside[other] and flow[arc] < capacity[arc] * (1 - _ROUNDING_ERROR):
                    inside[other], step[other], queue[size] = True, arc, other
                    room[other] = min(room[node], capacity[arc] - flow[arc])
                    size += 1
            for k in range(graph.in_start[node], graph.in_start[node + 1]):
                arc = graph.in_arcs[k]
                other = graph.tail[arc]
                if not inside[other] and flow[arc] > _ROUNDING_ERROR * total:
                    inside[other], step[other], queue[size] = True, ~arc, other
                    room[other] = min(room[node], flow[arc])
                    size += 1
        if not inside[target]:
            break
        total += room[target]
        node = target
        while node != source:
            if step[node] >= 0:
                flow[step[node]] += room[target]
                node = graph.tail[step[node]]
            else:
                flow[~step[node]] -= room[target]
                node = graph.head[~step[node]]
    return total


def decompose_flow(
    graph: Digraph, source: int, flow: Floats, demands: Sequence[tuple[int, float]], detour: Floats
) -> list[dict[tuple[int, ...], float]]:
    """For each ``(target, amount)``, simple paths with their amounts. Cycles in the flow are dropped.

    A demand too small for the flow's precision takes its shortest path under the lengths ``detour``.
    """
    paths = _follow_flow(graph, source, flow, demands)
    tail = graph.tail.tolist()
    for (target, amount), own in zip(demands, paths, strict=True):
        if not own:
            entering = shortest_paths(graph, detour, np.array([source]))[1][0].tolist()
            own[tuple(path_to(target, entering, tail))] = amount
        elif list(own.values()) != [amount]:  # the widest path makes up for what rounding has lost
            widest = max(own, key=own.__getitem__)
            own[widest] += amount - sum(own.values())
    return paths


def _follow_flow(
    graph: Digraph, source: int, flow: Floats, demands: Sequence[tuple[int, float]]
) -> list[dict[tuple[int, ...], float]]:
    """Take paths out of the flow, one shortest-path tree at a time, until no demand can get more."""
    tail, left, sources = graph.tail.tolist(), flow.copy(), np.array([source])
    negligible = _NEGLIGIBLE_SHARE * sum(amount for _, amount in demands)
    unserved = {k: amount for k, (_, amount) in enumerate(demands)}
    paths: list[dict[tuple[int, ...], float]] = [{} for _ in demands]
    while unserved:
        # Short in 1/flow means wide, which keeps the paths few and rounding errors out of them.
        length = np.divide(1, left, out=np.full(len(left), np.inf), where=left > negligible)
        entering, room = shortest_paths(graph, length, sources)[1][0].tolist(), left.tolist()
        moved = False
        for k in list(unserved):
            path = tuple(path_to(demands[k][0], entering, tail))
            width = min([room[arc] for arc in path], default=0.0)
            if width > negligible:
                amount, moved = min(width, unserved[k]), True
                paths[k][path] = paths[k].get(path, 0.0) + amount
                for arc in path:
                    room[arc] -= amount
                unserved[k] -= amount
                if unserved[k] <= negligible:
                    del unserved[k]
        left = np.array(room)
        if not moved:
            break
    return paths
