"""Minimum cuts by shortest augmenting paths."""

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.kernels.compiled import kernel
from mipcallbacks.kernels.lean import fill, subroutine

from .digraph import Digraph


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
    """As ``min_cut``, which it writes to ``inside``. A step is an arc, or its complement if it goes back."""
    total = 0.0
    fill(flow, 0.0)
    fill(inside, False)
    while total < enough:
        fill(inside, False)
        inside[source], queue[0], room[source] = True, source, np.inf
        done, size = 0, 1
        while done < size and not inside[target]:
            node = queue[done]
            done += 1
            for k in range(graph.out_start[node], graph.out_start[node + 1]):
                arc = graph.out_arcs[k]
                other = graph.head[arc]
                if not inside[other] and flow[arc] < capacity[arc] * (1 - 1e-12):
                    inside[other], step[other], queue[size] = True, arc, other
                    room[other] = min(room[node], capacity[arc] - flow[arc])
                    size += 1
            for k in range(graph.in_start[node], graph.in_start[node + 1]):
                arc = graph.in_arcs[k]
                other = graph.tail[arc]
                if not inside[other] and flow[arc] > 1e-12 * total:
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
