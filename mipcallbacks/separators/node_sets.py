"""Node sets whose cuts are worth checking."""

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..graph.compiled import kernel
from ..graph.digraph import Digraph

_MAX_FOUND_BYTES = 2**24


@kernel
def _is_connected_outside(graph: Digraph, inside: Flags, seen: Flags, queue: Ints) -> bool:
    """Whether the set's neighbours reach each other around it. Other components have no say."""
    queue[0] = -1
    for node in range(graph.nodes):
        seen[node] = inside[node]
    for arc in range(len(graph.tail)):
        if inside[graph.tail[arc]] and not inside[graph.head[arc]]:
            queue[0] = graph.head[arc]
    if queue[0] < 0:
        return True
    seen[queue[0]] = True
    done, size = 0, 1
    while done < size:
        node = queue[done]
        done += 1
        for k in range(graph.out_start[node], graph.out_start[node + 1]):
            other = graph.head[graph.out_arcs[k]]
            if not seen[other]:
                seen[other], queue[size], size = True, other, size + 1
    is_connected = True
    for arc in range(len(graph.tail)):
        is_connected &= seen[graph.head[arc]] or not inside[graph.tail[arc]]
    return is_connected


@kernel
def connected_sets(graph: Digraph, labels: Ints, limit: int) -> tuple[Flags, bool]:
    """Connected sets of up to half the nodes with a connected complement, smallest first; and if that is all.

    ``graph`` has each arc both ways, and ``labels`` are random numbers that identify a set by their sum.
    Any other set's cut is a sum of such cuts with no more demand.
    """
    sets = np.zeros((8 * limit + graph.nodes, graph.nodes), np.bool_)
    keys, sizes = np.zeros(len(sets), np.int64), np.ones(len(sets), np.int64)
    for node in range(graph.nodes):
        sets[node, node], keys[node] = True, labels[node]
    known, count, done = {0}, graph.nodes, 0
    kept, found = np.zeros((limit + graph.nodes, graph.nodes), np.bool_), 0
    seen, queue = np.empty(graph.nodes, np.bool_), np.empty(graph.nodes, np.int64)
    is_complete = True
    while done < count and found < len(kept):
        inside = sets[done]
        if sizes[done] == 1 or _is_connected_outside(graph, inside, seen, queue):
            for node in range(graph.nodes):
                kept[found, node] = inside[node]
            found += 1
        for arc in range(len(graph.tail) if 2 * (sizes[done] + 1) <= graph.nodes else 0):
            other = graph.head[arc]
            if inside[graph.tail[arc]] and not inside[other] and keys[done] + labels[other] not in known:
                if count == len(sets):
                    is_complete = False
                    break
                for node in range(graph.nodes):
                    sets[count, node] = inside[node] or node == other
                keys[count], sizes[count] = keys[done] + labels[other], sizes[done] + 1
                known.add(keys[count])
                count += 1
        done += 1
    return kept[:found], is_complete and done == count


@kernel
def tight_sets(surplus: Floats, seeds: Flags, labels: Ints, threshold: float) -> Flags:
    """Sets S with ``Σ surplus[i, j] < threshold`` over i in S and j outside, met by local search.

    From each seed it moves every node across once, always the one that leaves the least surplus.
    """
    nodes = len(surplus)
    most = min(len(seeds) * (nodes + 1), _MAX_FOUND_BYTES // max(nodes, 1))
    found, count, known = np.zeros((most, nodes), np.bool_), 0, {0}
    gain = np.empty(nodes)  # the change if a node joins the set, and its negative if it leaves
    for seed in seeds:
        inside, moved = seed.copy(), np.zeros(nodes, np.bool_)
        value, key, size = 0.0, 0, 0
        gain[:] = 0.0
        for i in range(nodes):
            key, size = key + labels[i] * inside[i], size + inside[i]
            for j in range(nodes):
                gain[i] += -surplus[j, i] if inside[j] else surplus[i, j]
                value += surplus[i, j] * (inside[i] and not inside[j])
        while True:
            if value < threshold and 0 < size < nodes and key not in known and count < most:
                known.add(key)
                for node in range(nodes):
                    found[count, node] = inside[node]
                count += 1
            best, change = -1, np.inf
            for node in range(nodes):
                step = -gain[node] if inside[node] else gain[node]
                if not moved[node] and step < change and size != (1 if inside[node] else nodes - 1):
                    best, change = node, step
            if best < 0:
                break
            sign = -1 if inside[best] else 1
            inside[best], moved[best] = sign > 0, True
            value, key, size = value + change, key + sign * labels[best], size + sign
            for node in range(nodes):
                gain[node] -= sign * (surplus[node, best] + surplus[best, node])
    return found[:count]
