"""Connectivity cuts, separated exactly by minimum cuts."""

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.checkpoints import slices
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.graph.digraph import Digraph
from mipcallbacks.graph.max_flow import min_cut
from mipcallbacks.kernels.compiled import kernel

from .set_rows import MAX_CELLS, MIN_VIOLATION, SUPPORT, arcs_ending_in


@kernel
def _short_sets(
    backwards: Digraph, capacity: Floats, root: int, need: Floats, order: Ints
) -> tuple[Flags, Ints]:
    """The last arcs lead from each node to the root, without capacity at first.

    A node that has had its turn is joined to the root. That hides no other node's cut, since none needs
    more; it makes the next sets differ, and ends the next searches close to where they start.
    """
    sets, owners = np.zeros((len(order), backwards.nodes), np.bool_), np.empty(len(order), np.int64)
    count = 0
    for terminal in order:
        enough = need[terminal] - MIN_VIOLATION
        flow, inside = min_cut(backwards, capacity, terminal, root, enough)
        if flow < enough:
            for node in range(backwards.nodes):
                sets[count, node] = inside[node]
            owners[count], count = terminal, count + 1
        capacity[len(capacity) - backwards.nodes + terminal] = need[terminal]
    return sets[:count], owners[:count]


def short_sets(tail: Ints, head: Ints, value: Floats, root: int, need: Floats) -> tuple[Flags, Ints]:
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
        found.append(_short_sets(backwards, capacity, root, need, order[part]))
        if (count := count + len(found[-1][1])) * nodes > MAX_CELLS:
            break
    if len(found) == 1:
        return found[0]
    return np.concatenate([sets for sets, _ in found]), np.concatenate([owners for _, owners in found])


class ConnectivitySeparator:
    """x(arcs into S) ≥ need(v) · switch(v), for each node v and each set S that holds v but not the root.

    Each of the arc-disjoint paths from the root to v enters S. For an undirected graph, give each edge as
    two arcs with the same ``column``.
    """

    def __init__(
        self, graph: Digraph, root: int, need: Floats, column: Ints | None = None, switch: Ints | None = None
    ) -> None:
        """``column`` is each arc's place in the point, and ``switch`` each node's, or -1 if it has none."""
        self._graph, self._root, self._need = graph, int(root), np.array(need, dtype=float)
        self._column = np.arange(len(graph.tail)) if column is None else column
        self._switch = np.full(graph.nodes, -1) if switch is None else switch
        self._optional = (self._switch >= 0).nonzero()[0]
        no_arcs = np.arange(0)
        arcs_ending_in(graph, short_sets(no_arcs, no_arcs, np.zeros(0), 0, np.zeros(graph.nodes))[0], False)

    def __call__(self, point: Floats) -> Rows:
        graph, value, need = self._graph, point[self._column], self._need.copy()
        need[self._optional] *= point[self._switch[self._optional]]
        used = (value > SUPPORT).nonzero()[0]
        sets, owners = short_sets(graph.tail[used], graph.head[used], value[used], self._root, need)
        if not len(sets):
            return NO_ROWS
        start, arcs = arcs_ending_in(graph, sets, False)
        need, switch = self._need[owners], self._switch[owners]
        switched = (switch >= 0).nonzero()[0]
        return Rows.from_entries(
            np.concatenate([np.arange(len(sets)).repeat(np.diff(start)), switched]),
            np.concatenate([self._column[arcs], switch[switched]]),
            np.concatenate([np.ones(len(arcs)), -need[switched]]),
            np.where(switch >= 0, 0.0, need),
            np.inf,
        )
