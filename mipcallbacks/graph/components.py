"""Connected components."""

import numpy as np

from mipcallbacks.core.arrays import Ints
from mipcallbacks.kernels.compiled import kernel


@kernel
def components(nodes: int, tail: Ints, head: Ints) -> Ints:
    """Each node's component, whatever the direction of the arcs. They are numbered from 0 without gaps."""
    parent = np.arange(nodes)
    for arc in range(len(tail)):
        one, other = tail[arc], head[arc]
        while parent[one] != one:
            parent[one] = parent[parent[one]]
            one = parent[one]
        while parent[other] != other:
            parent[other] = parent[parent[other]]
            other = parent[other]
        parent[max(one, other)] = min(one, other)
    label, count = np.empty(nodes, np.int64), 0
    for node in range(nodes):  # a parent comes before its children
        if parent[node] == node:
            label[node], count = count, count + 1
        else:
            label[node] = label[parent[node]]
    return label
