"""Node sets whose cutsets are worth checking: all small connected ones, and those that local search finds.

A set is a row of flags by node. Its key is the sum of its nodes' random ``labels``.
"""

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.graph.digraph import Digraph
from mipcallbacks.jit.compiled import lean_kernel, subroutine

CANDIDATES_PER_SET = 8
"""So many connected sets may be looked at for each that is asked for."""
_MAX_FOUND = 2**24
"""The most bytes, sets times nodes, that one local search may fill."""


@subroutine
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


def _key_table(most: int) -> Ints:
    """A hash table for so many keys, in which 0 is free. Numba's own sets are slow to compile."""
    return np.zeros(2 << max(most, 1).bit_length(), np.int64)


@subroutine
def _slot(table: Ints, key: int) -> int:
    """Where the key is, or would go. Keys are random, so their last bits will do as a hash."""
    slot = key & (len(table) - 1)
    while table[slot] != 0 and table[slot] != key:
        slot = (slot + 1) & (len(table) - 1)
    return slot


def connected_sets(graph: Digraph, labels: Ints, limit: int) -> tuple[Flags, bool]:
    """Connected sets of up to half the nodes with a connected complement, smallest first; and if that is all.

    Any other set's cut is a sum of such cuts with no more demand. ``graph`` has each arc both ways. There are
    at most ``limit`` sets more than nodes.
    """
    nodes, most = graph.nodes, CANDIDATES_PER_SET * limit + graph.nodes
    sets, keys, sizes = np.eye(most, nodes, dtype=bool), np.zeros(most, np.int64), np.ones(most, np.int64)
    keys[:nodes], kept = labels, np.empty(limit + nodes, np.int64)
    space = _key_table(most), np.empty(nodes, bool), np.empty(nodes, np.int64)
    found, is_complete = _grow_sets(graph, labels, sets, keys, sizes, kept, *space)
    return sets[kept[:found]], is_complete


@lean_kernel
def _grow_sets(
    graph: Digraph, labels: Ints, sets: Flags, keys: Ints, sizes: Ints, kept: Ints, known: Ints, seen: Flags,
    queue: Ints,
) -> tuple[int, bool]:  # fmt: skip
    """Extend each set by each neighbour, breadth first, and list in ``kept`` those with a connected rest.

    ``sets`` starts with the single nodes. Returns how many were kept, and whether no set was left out.
    """
    count, done, found, is_complete = graph.nodes, 0, 0, True
    while done < count and found < len(kept):
        inside = sets[done]
        if sizes[done] == 1 or _is_connected_outside(graph, inside, seen, queue):
            kept[found], found = done, found + 1
        if is_complete and 2 * (sizes[done] + 1) <= graph.nodes:
            for arc in range(len(graph.tail)):
                other = graph.head[arc]
                if not inside[graph.tail[arc]] or inside[other]:
                    continue
                key = keys[done] + labels[other]
                slot = _slot(known, key)
                if known[slot] == key:
                    continue
                if count == len(sets):
                    is_complete = False
                    break
                for node in range(graph.nodes):
                    sets[count, node] = inside[node] or node == other
                keys[count], sizes[count], known[slot] = key, sizes[done] + 1, key
                count += 1
        done += 1
    return found, is_complete and done == count


def tight_sets(
    surplus: Floats, seeds: Flags, labels: Ints, threshold: float, most: int = _MAX_FOUND
) -> Flags:
    """Up to ``most`` sets S with ``Σ surplus[i, j] < threshold`` over i in S and j outside, by local search.

    From each seed it moves every node across once, always the one that leaves the least surplus.
    """
    nodes = len(surplus)
    found = np.empty((min(len(seeds) * (nodes + 1), _MAX_FOUND // max(nodes, 1), most), nodes), bool)
    space = _key_table(len(found)), np.zeros(seeds.shape, bool), np.zeros(seeds.shape)
    return found[: _move_nodes(surplus, seeds.copy(), labels, threshold, found, *space)]


@lean_kernel
def _move_nodes(
    surplus: Floats, seeds: Flags, labels: Ints, threshold: float, found: Flags, known: Ints, moves: Flags,
    gains: Floats,
) -> int:  # fmt: skip
    """The search of ``tight_sets``. Writes the sets to ``found`` and returns their number.

    A node's gain is the change in the set's surplus if it joins, and the negative of that if it leaves.
    """
    nodes, count = len(surplus), 0
    for seed in range(len(seeds)):
        inside, moved, gain = seeds[seed], moves[seed], gains[seed]
        value, key, size = 0.0, 0, 0
        for i in range(nodes):  # multiplying by flags keeps branches out of this hot loop
            key, size = key + labels[i] * inside[i], size + inside[i]
            for j in range(nodes):
                gain[i] += -surplus[j, i] if inside[j] else surplus[i, j]
                value += surplus[i, j] * (inside[i] and not inside[j])
        while count < len(found):
            if value < threshold and 0 < size < nodes and known[_slot(known, key)] != key:
                known[_slot(known, key)] = key
                for node in range(nodes):
                    found[count, node] = inside[node]
                count += 1
            best, change = -1, np.inf  # the best move that leaves the set neither empty nor whole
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
    return count
