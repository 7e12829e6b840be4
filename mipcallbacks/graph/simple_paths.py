"""All simple paths up to a length."""

import numpy as np

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.kernels.compiled import kernel

from .digraph import Digraph

_STEPS_PER_PATH = 200


@kernel
def listed_paths(
    graph: Digraph, source: int, target: int, length: Floats, onward: Floats, limit: float, most: int
) -> tuple[Ints, Ints]:
    """``start`` and ``arcs`` of those shorter than the limit; no ``start`` at all if there are too many."""
    start, arcs, found = np.zeros(most + 1, np.int64), np.empty(most * graph.nodes, np.int64), 0
    is_on, so_far = np.zeros(graph.nodes, np.bool_), np.zeros(graph.nodes + 1)
    place, depth = np.empty(graph.nodes + 1, np.int64), 0
    place[0], is_on[source] = graph.out_start[source], True
    for _ in range(_STEPS_PER_PATH * (most + graph.nodes)):
        node = graph.head[graph.out_arcs[place[depth - 1] - 1]] if depth else source
        if place[depth] == graph.out_start[node + 1]:
            if not depth:
                return start[: found + 1], arcs[: start[found]]
            is_on[node], depth = False, depth - 1
            continue
        arc = graph.out_arcs[place[depth]]
        head, reached = graph.head[arc], so_far[depth] + length[arc]
        place[depth] += 1
        if is_on[head] or not reached + onward[head] < limit:
            continue
        if head != target:
            depth += 1
            place[depth], so_far[depth], is_on[head] = graph.out_start[head], reached, True
        elif found == most:
            break
        else:
            for hop in range(depth + 1):
                arcs[start[found] + hop] = graph.out_arcs[place[hop] - 1]
            start[found + 1], found = start[found] + depth + 1, found + 1
    return start[:0], arcs[:0]
