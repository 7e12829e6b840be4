"""Minimum cuts by shortest augmenting paths."""

import numpy as np

from ..arrays import Flags, Floats
from .compiled import kernel
from .digraph import Digraph


@kernel
def min_cut(graph: Digraph, capacity: Floats, source: int, target: int, enough: float) -> tuple[float, Flags]:
    """The maximum flow and the source's side of a minimum cut.

    It stops once the flow reaches ``enough``; the node set then means nothing.
    """
    flow, total = np.zeros(len(capacity)), 0.0
    inside = np.zeros(graph.nodes, np.bool_)
    queue = np.empty(graph.nodes, np.int64)
    step = np.empty(graph.nodes, np.int64)  # an arc, or its complement if it is taken backwards
    room = np.empty(graph.nodes)
    while total < enough:
        inside[:] = False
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
    return total, inside
