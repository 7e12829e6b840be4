"""Rounded capacity cuts for vehicle routes and capacitated trees."""

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.graph.digraph import Digraph, node_labels
from mipcallbacks.jit.compiled import kernel

from .set_rows import MAX_SET_CELLS, MIN_VIOLATION, SUPPORT, component_slack, inside_rows

MAX_ROWS = 100
"""The most violated of the grown sets that become rows in one call."""
_SAFETY = 1e-9
"""In vehicles: loads that add up to a full one but for rounding errors still fit."""
_MIN_GROWN_VIOLATION = 1e-3
"""Sets are grown only at fractional points, where a row that is barely violated is not worth adding."""
_MAX_STEPS = 40_000_000
"""For growing sets, with the bonus and without: a few tenths of a second. Later seeds are left out."""


@kernel
def _grown_sets(
    graph: Digraph, value: Floats, share: Floats, seeds: Ints, labels: Ints
) -> tuple[Flags, Floats]:
    """Violated sets and their violations. ``graph`` has each arc both ways, and ``share`` is in vehicles.

    A set grows from each seed by the neighbour with the largest ``tie``, the value of its arcs to the set,
    and then again with a bonus for load. A neighbour that makes a violated set at once goes first. The most
    violated set of each growth is kept, unless its key, the sum of its random ``labels``, is known.
    """
    nodes = graph.nodes
    seeds = seeds[: 1 + MAX_SET_CELLS // nodes]
    sets, violations = np.zeros((2 * len(seeds), nodes), np.bool_), np.empty(2 * len(seeds))
    tie, is_met = np.empty(nodes), np.empty(nodes, np.bool_)
    met = np.empty(nodes, np.int64)  # the members in their order, and then their neighbours
    known, count = {0}, 0
    for bonus in (0.0, 1.0):
        steps = 0
        for seed in seeds:
            if steps > _MAX_STEPS:
                break
            tie[:], is_met[:] = 0.0, False
            met[0], is_met[seed], end = seed, True, 1
            size, slack, load, key = 0, 0.0, 0.0, 0
            best, best_size, best_key = _MIN_GROWN_VIOLATION, 0, 0
            while size < end:
                place, most, steps = size, -np.inf, steps + end - size
                for k in range(size, end):
                    node = met[k]
                    violation = np.ceil(load + share[node] - _SAFETY) - (slack + 1 - tie[node])
                    # Adding the number of nodes ranks a violation above the ties.
                    score = nodes + violation if violation > best else tie[node] + bonus * share[node]
                    if score > most:
                        place, most = k, score
                node = met[place]
                met[place], met[size] = met[size], node
                size, slack, load = size + 1, slack + 1 - tie[node], load + share[node]
                key += labels[node]
                violation = max(np.ceil(load - _SAFETY), 1.0) - slack
                if violation > best and key not in known:
                    best, best_size, best_key = violation, size, key
                for k in range(graph.out_start[node], graph.out_start[node + 1]):
                    other = graph.head[graph.out_arcs[k]]
                    tie[other] += value[graph.out_arcs[k]]
                    if not is_met[other]:
                        met[end], is_met[other], end = other, True, end + 1
            if best_size:
                known.add(best_key)
                for k in range(best_size):
                    sets[count, met[k]] = True
                violations[count], count = best, count + 1
    return sets[:count], violations[:count]


class RoundedCapacitySeparator:
    """x(arcs inside S) ≤ |S| − max(1, ⌈load(S) / capacity⌉), for each node set S without the root.

    Without the root, routes and trees fall into pieces that have no cycle and carry at most the capacity,
    so S holds at least that many pieces, each with one arc fewer than nodes (Laporte, Nobert and Desrochers,
    "Optimal routing under capacity and distance restrictions"). Where one arc enters each node this is
    x(arcs into S) ≥ ⌈load(S) / capacity⌉. Directions play no part, and no load may be negative.

    The components of the point's support are tried, which is exact at whole points. At others, sets are
    also grown greedily from each node, which is a heuristic.
    """

    def __init__(self, graph: Digraph, root: int, load: Floats, capacity: float) -> None:
        self._graph, self._root = graph, root
        self._share = np.array(load, dtype=float) / capacity
        self._customers = np.delete(np.arange(graph.nodes), root)
        self._is_inner = (graph.tail != root) & (graph.head != root)
        self._labels = node_labels(graph.nodes)
        # Load the kernels now, so that no time limit pays for it.
        no_arcs, no_values = np.arange(0), np.zeros(0)
        component_slack(graph.nodes, no_arcs, no_arcs, no_values)
        inside_rows(graph, self._grown(no_arcs, no_arcs, no_values), 1.0)

    def __call__(self, point: Floats) -> Rows:
        graph = self._graph
        used = ((point > SUPPORT) & self._is_inner).nonzero()[0]
        tail, head, value = graph.tail[used], graph.head[used], point[used]
        label, slack = component_slack(graph.nodes, tail, head, value)
        is_violated = _pieces(np.bincount(label, self._share).astype(float)) - slack > MIN_VIOLATION
        is_violated[label[self._root]] = False
        sets = label == is_violated.nonzero()[0][: 1 + MAX_SET_CELLS // graph.nodes, None]
        if (value != value.round()).any():
            grown = self._grown(tail, head, value)
            is_component = grown.sum(axis=1) == np.bincount(label)[label[grown.argmax(axis=1)]]
            sets = np.concatenate([sets, grown[~is_component]])
        return inside_rows(graph, sets, _pieces(sets @ self._share)) if len(sets) else NO_ROWS

    def _grown(self, tail: Ints, head: Ints, value: Floats) -> Flags:
        """The most violated of the sets that greedy growth finds on this support."""
        both_ways = Digraph.of(self._graph.nodes, np.concatenate([tail, head]), np.concatenate([head, tail]))
        sets, violations = _grown_sets(
            both_ways, np.concatenate([value, value]), self._share, self._customers, self._labels
        )
        return sets[np.argsort(-violations, kind="stable")[:MAX_ROWS]]


def _pieces(share: Floats) -> Floats:
    """The least number of routes or branches for loads of these shares of the capacity."""
    return np.maximum(np.ceil(share - _SAFETY), 1.0)
