"""Subtour elimination."""

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.graph.digraph import Digraph

from .connectivity import short_sets
from .set_rows import MIN_VIOLATION, SUPPORT, component_slack, inside_rows


class SubtourSeparator:
    """x(arcs inside S) ≤ |S| − 1, for each node set S but the whole: a tour leaves only paths within S.

    Directions play no part. It is exact at whole points, and at fractional ones where each degree is 2.
    """

    def __init__(self, graph: Digraph) -> None:
        self._graph = graph
        no_arcs, no_values = np.arange(0), np.zeros(0)
        self._crowded_components(no_arcs, no_arcs, no_values)
        inside_rows(graph, short_sets(no_arcs, no_arcs, no_values, 0, np.zeros(graph.nodes))[0], 1.0)

    def __call__(self, point: Floats) -> Rows:
        used = (point > SUPPORT).nonzero()[0]
        support = self._graph.tail[used], self._graph.head[used], point[used]
        sets = self._crowded_components(*support)
        if not len(sets):
            is_whole = (support[2] == support[2].round()).all()
            sets = self._inner_cycles(*support) if is_whole else self._min_cut_sides(*support)
        if not len(sets):
            return NO_ROWS
        rows = inside_rows(self._graph, sets, 1.0)
        return rows.take(rows.violation(point) > MIN_VIOLATION)

    def _crowded_components(self, tail: Ints, head: Ints, value: Floats) -> Flags:
        nodes = self._graph.nodes
        label, slack = component_slack(nodes, tail, head, value)
        crowded = (slack < 1 - MIN_VIOLATION).nonzero()[0]
        # A set of most of the nodes has a dense row, and adds little to the rows of the others.
        most = nodes // 2 if len(crowded) > 1 else nodes - 1
        return label == crowded[np.bincount(label)[crowded] <= most, None]

    def _inner_cycles(self, tail: Ints, head: Ints, value: Floats) -> Flags:
        """For models without degree rows: any short cycle survives the removal of some node."""
        nodes = self._graph.nodes
        degree = np.bincount(tail, value, nodes) + np.bincount(head, value, nodes)
        if value.sum() >= nodes and (degree != 2).any():
            for node in np.argsort(degree, kind="stable"):
                kept = (tail != node) & (head != node)
                if len(sets := self._crowded_components(tail[kept], head[kept], value[kept])):
                    return sets
        return np.zeros((0, nodes), bool)

    def _min_cut_sides(self, tail: Ints, head: Ints, value: Floats) -> Flags:
        nodes = self._graph.nodes
        both_ways = np.concatenate([tail, head]), np.concatenate([head, tail]), np.concatenate([value, value])
        sets, _ = short_sets(*both_ways, 0, np.full(nodes, 2.0))
        return sets ^ (2 * sets.sum(axis=1, keepdims=True) > nodes)
