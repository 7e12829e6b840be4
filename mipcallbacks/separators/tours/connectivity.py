"""Connectivity cuts and subtour elimination, both separated by minimum cuts."""

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.core.stopping.checkpoints import slices
from mipcallbacks.graph.digraph import Digraph
from mipcallbacks.graph.flows import min_cut
from mipcallbacks.jit.compiled import kernel

from .set_rows import MAX_SET_CELLS, MIN_VIOLATION, SUPPORT, arcs_ending_in, component_slack, inside_rows

_TOUR_DEGREE = 2
"""A tour has so many arcs at each node, and at least so many across each cut."""


@kernel
def _search_terminals(
    backwards: Digraph, capacity: Floats, root: int, need: Floats, order: Ints
) -> tuple[Flags, Ints]:
    """Find a minimum cut for each terminal in ``order``, and keep those below its need.

    The last arcs of ``backwards`` lead from each node to the root, without capacity at first. A terminal that
    has had its turn is joined to the root. That hides no later terminal's cut, since none needs more; it
    makes the next sets differ, and ends the next searches close to where they start.
    """
    sets, terminals = np.zeros((len(order), backwards.nodes), np.bool_), np.empty(len(order), np.int64)
    count = 0
    for terminal in order:
        enough = need[terminal] - MIN_VIOLATION
        flow, inside = min_cut(backwards, capacity, terminal, root, enough)
        if flow < enough:
            for node in range(backwards.nodes):
                sets[count, node] = inside[node]
            terminals[count], count = terminal, count + 1
        capacity[len(capacity) - backwards.nodes + terminal] = need[terminal]
    return sets[:count], terminals[:count]


def _underconnected_sets(
    tail: Ints, head: Ints, value: Floats, root: int, need: Floats
) -> tuple[Flags, Ints]:
    """Sets without the root into which less than a member's need enters, and that member of each.

    It finds one whenever there is one. Each is the least side of a minimum cut: at a whole point with needs
    of 1, the nodes that reach the member, or in an undirected graph its component.
    """
    nodes = len(need)
    backwards = Digraph.of(
        nodes, np.concatenate([head, np.arange(nodes)]), np.concatenate([tail, np.full(nodes, root)])
    )
    order = np.argsort(-need, kind="stable")
    order = order[(need[order] > MIN_VIOLATION) & (order != root)]
    capacity, found, count = np.concatenate([value, np.zeros(nodes)]), [], 0
    for part in slices(len(order), len(capacity)):
        found.append(_search_terminals(backwards, capacity, root, need, order[part]))
        count += len(found[-1][1])
        if count * nodes > MAX_SET_CELLS:
            break
    if len(found) == 1:
        return found[0]
    return np.concatenate([sets for sets, _ in found]), np.concatenate([terminals for _, terminals in found])


class ConnectivitySeparator:
    """x(arcs into S) ≥ need(v) · switch(v), for each node v and each set S that holds v but not the root.

    It is valid because each of the arc-disjoint paths from the root to v enters S. Separation is exact, by a
    minimum cut between the root and each v, taken on the side of v (the "back cuts" of Koch and Martin,
    "Solving Steiner tree problems in graphs to optimality"). For an undirected graph, give each edge as two
    arcs with the same ``column``.
    """

    def __init__(
        self, graph: Digraph, root: int, need: Floats, column: Ints | None = None, switch: Ints | None = None
    ) -> None:
        """``column`` is each arc's place in the point, and ``switch`` each node's, or -1 if it has none."""
        self._graph, self._root, self._need = graph, int(root), np.array(need, dtype=float)
        self._column = np.arange(len(graph.tail)) if column is None else column
        self._switch = np.full(graph.nodes, -1) if switch is None else switch
        self._optional = (self._switch >= 0).nonzero()[0]
        # Load the kernels now, so that no time limit pays for it.
        no_arcs = np.arange(0)
        no_sets, _ = _underconnected_sets(no_arcs, no_arcs, np.zeros(0), 0, np.zeros(graph.nodes))
        arcs_ending_in(graph, no_sets, False)

    def __call__(self, point: Floats) -> Rows:
        graph, value, need = self._graph, point[self._column], self._need.copy()
        need[self._optional] *= point[self._switch[self._optional]]
        used = (value > SUPPORT).nonzero()[0]
        sets, terminals = _underconnected_sets(
            graph.tail[used], graph.head[used], value[used], self._root, need
        )
        if not len(sets):
            return NO_ROWS
        start, arcs = arcs_ending_in(graph, sets, False)
        need, switch = self._need[terminals], self._switch[terminals]
        switched = (switch >= 0).nonzero()[0]
        return Rows.from_entries(
            np.concatenate([np.arange(len(sets)).repeat(np.diff(start)), switched]),
            np.concatenate([self._column[arcs], switch[switched]]),
            np.concatenate([np.ones(len(arcs)), -need[switched]]),
            np.where(switch >= 0, 0.0, need),
            np.inf,
        )


class SubtourSeparator:
    """x(arcs inside S) ≤ |S| − 1, for each node set S but the whole. Directions play no part.

    It is valid because a tour leaves only paths within S (Dantzig, Fulkerson and Johnson, "Solution of a
    large-scale traveling-salesman problem"). The components of the point's support are tried first, and at a
    fractional point then minimum cuts below 2. That is exact at whole points, and at fractional ones where
    each degree is 2.
    """

    def __init__(self, graph: Digraph) -> None:
        self._graph = graph
        # Load the kernels now, so that no time limit pays for it.
        no_arcs, no_values = np.arange(0), np.zeros(0)
        self._violated_components(no_arcs, no_arcs, no_values)
        no_sets, _ = _underconnected_sets(no_arcs, no_arcs, no_values, 0, np.zeros(graph.nodes))
        inside_rows(graph, no_sets, 1.0)

    def __call__(self, point: Floats) -> Rows:
        used = (point > SUPPORT).nonzero()[0]
        tail, head, value = self._graph.tail[used], self._graph.head[used], point[used]
        sets = self._violated_components(tail, head, value)
        if not len(sets):
            if (value == value.round()).all():
                sets = self._inner_cycles(tail, head, value)
            else:
                sets = self._min_cut_sides(tail, head, value)
        if not len(sets):
            return NO_ROWS
        rows = inside_rows(self._graph, sets, 1.0)
        return rows.take(rows.violation(point) > MIN_VIOLATION)

    def _violated_components(self, tail: Ints, head: Ints, value: Floats) -> Flags:
        """The components, other than the whole graph, that hold more than |S| − 1."""
        nodes = self._graph.nodes
        label, slack = component_slack(nodes, tail, head, value)
        violated = (slack < 1 - MIN_VIOLATION).nonzero()[0]
        # A set of most of the nodes has a dense row, and adds little to the rows of the others.
        most = nodes // 2 if len(violated) > 1 else nodes - 1
        return label == violated[np.bincount(label)[violated] <= most, None]

    def _inner_cycles(self, tail: Ints, head: Ints, value: Floats) -> Flags:
        """For models without degree rows: any short cycle survives the removal of some node."""
        nodes = self._graph.nodes
        degree = np.bincount(tail, value, nodes) + np.bincount(head, value, nodes)
        if value.sum() >= nodes and (degree != _TOUR_DEGREE).any():
            for node in np.argsort(degree, kind="stable"):
                kept = (tail != node) & (head != node)
                if len(sets := self._violated_components(tail[kept], head[kept], value[kept])):
                    return sets
        return np.zeros((0, nodes), bool)

    def _min_cut_sides(self, tail: Ints, head: Ints, value: Floats) -> Flags:
        """The smaller side of each cut that is crossed less than a tour would cross it."""
        nodes = self._graph.nodes
        both_ways = np.concatenate([tail, head]), np.concatenate([head, tail]), np.concatenate([value, value])
        sets, _ = _underconnected_sets(*both_ways, 0, np.full(nodes, _TOUR_DEGREE, float))
        is_larger_side = 2 * sets.sum(axis=1, keepdims=True) > nodes
        return sets ^ is_larger_side
