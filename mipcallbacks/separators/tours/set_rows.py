"""From node sets to rows over the arcs inside them or into them."""

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.rows import Rows
from mipcallbacks.graph.digraph import Digraph, component_labels
from mipcallbacks.jit.compiled import kernel

SUPPORT = 1e-9
"""An arc with a smaller value is left out of the graph that is searched."""
MIN_VIOLATION = 1e-6
"""A smaller violation is within a solver's usual feasibility tolerance."""
MAX_SET_CELLS = 10_000_000
"""The size of a table by set and node. On a large graph, further violated sets wait for the next round."""


@kernel
def arcs_ending_in(graph: Digraph, sets: Flags, from_inside: bool) -> tuple[Ints, Ints]:
    """``arcs[start[s]:start[s + 1]]`` end in set s, and start inside it if ``from_inside``, else outside.

    ``sets`` is by set and node. A first pass counts the arcs, and a second writes them.
    """
    start, arcs = np.zeros(len(sets) + 1, np.int64), np.empty(0, np.int64)
    for is_counted in (False, True):
        size = 0
        for place in range(len(sets)):
            for node in range(graph.nodes):
                if sets[place, node]:
                    for k in range(graph.in_start[node], graph.in_start[node + 1]):
                        if sets[place, graph.tail[graph.in_arcs[k]]] == from_inside:
                            if is_counted:
                                arcs[size] = graph.in_arcs[k]
                            size += 1
            start[place + 1] = size
        if not is_counted:
            arcs = np.empty(size, np.int64)
    return start, arcs


def inside_rows(graph: Digraph, sets: Flags, pieces: Floats | float) -> Rows:
    """x(arcs inside S) ≤ |S| − pieces, for each set S."""
    start, arcs = arcs_ending_in(graph, sets, True)
    upper = sets.sum(axis=1, dtype=float) - pieces
    return Rows(start, arcs, np.ones(len(arcs)), np.full(len(sets), -np.inf), upper)


def component_slack(nodes: int, tail: Ints, head: Ints, value: Floats) -> tuple[Ints, Floats]:
    """Each node's component, and each component's |S| − x(arcs inside S)."""
    label = component_labels(nodes, tail, head)
    sizes = np.bincount(label)
    return label, sizes - np.bincount(label[tail], value, len(sizes)).astype(float)
