"""The master's separators."""

from collections.abc import Callable

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, Floats, Ints, Rows
from mipcallbacks.toolkit.graph import Digraph
from mipcallbacks.toolkit.separators import MAX_CELLS, PerspectiveSeparator, lines_from_values

from .master import Master

_OFF = 1e-6
_GROWTH = 2.0**16


class LossCuts:
    """loss ≥ r (2 x̄·x − |x̄|² y), at x̄ = x / y: the perspective cut, for both kinds of flow in one row.

    With the link in the tree this is a tangent of r |x|², and without it the row says loss ≥ 0.
    """

    def __init__(self, master: Master) -> None:
        links, lossy, kinds, unit = master.choices.links, master.lossy, master.kinds, master.flow_unit
        self._switch, self._flow, self._loss = lossy, master.flow[:, lossy], master.loss
        self._weight = links.loss[lossy] * unit**2 / master.loss_unit
        self._lower, self._upper = (side[lossy].T[:kinds] / unit for side in (links.lower, links.upper))

    def __call__(self, point: Floats) -> Rows:
        switch, flow = point[self._switch], point[self._flow]
        at = np.minimum(np.maximum(flow / np.maximum(switch, _OFF), self._lower), self._upper)
        claimed = self._weight * (at * (2 * flow - at * switch)).sum(axis=0)
        broken = (claimed > point[self._loss] + 1e-7).nonzero()[0]
        # No loss is negative, so a share of a tangent holds too. That keeps a steep one from being a big M
        # until the solver has shown that it would pay more.
        share = np.minimum(_GROWTH * (1 + point[self._loss[broken]]) / claimed[broken], 1.0)
        return self.rows(broken, at[:, broken], share)

    def rows(self, which: Ints, at: Floats, share: Floats | float = 1.0) -> Rows:
        weight, count = self._weight[which] * share, len(which)
        index = np.vstack([self._switch[which], self._flow[:, which], self._loss[which]]).T
        value = np.vstack([weight * (at**2).sum(axis=0), -2 * weight * at, np.ones(count)]).T
        start = np.arange(count + 1) * index.shape[1]
        return Rows(start, index.ravel(), value.ravel(), np.zeros(count), np.full(count, np.inf))


class OverloadCuts:
    """Forbids a tree that passes a capacity by so little that the flow rows' tolerance lets it through."""

    def __init__(self, master: Master) -> None:
        self._master = master

    def __call__(self, point: Floats) -> Rows:
        master, layout = self._master, self._master.layout
        tree = master.tree(point)
        if (tree[1:] < 0).any() or (flow := layout.flows(tree)) is None:
            return NO_ROWS  # that is for the connectivity cuts
        if (fits := layout.fits(tree[1:], flow[1:])).all():
            return NO_ROWS
        # Without negative loads, the arc and those below it are enough to overload it.
        is_to_blame = np.arange(len(tree)) == 1 + fits.argmin() if layout.load[:, 0].min() >= 0 else tree >= 0
        parent = np.r_[0, layout.arcs.tail[tree[1:]]]
        for _ in range(len(tree).bit_length()):
            is_to_blame, parent = is_to_blame | is_to_blame[parent], parent[parent]
        chosen = (master.options_with(tree[is_to_blame]) & (point[: master.options] > 0.5)).nonzero()[0]
        row = Rows.from_entries(0 * chosen, chosen, np.ones(len(chosen)), -np.inf, [len(chosen) - 1.0])
        return row.take(row.violation(point) > 0)


def sparsely(separate: Callable[[Floats], Rows], graph: Digraph) -> Callable[[Floats], Rows]:
    """The same rows of ones, with fewer entries. One link enters each node, so some of its links add up to 1
    less the others, and the smaller side is taken.
    """
    entering = np.diff(graph.in_start)

    def sparse(point: Floats) -> Rows:
        if not len(rows := separate(point)):
            return rows
        if len(rows) > (most := 1 + MAX_CELLS // (len(graph.head) + 1)):
            rows = rows.take(np.arange(most))
        matrix = np.zeros((len(rows), len(graph.head)), np.int8)
        matrix[rows.row, rows.index] = 1
        counts = np.bincount(
            rows.row * graph.nodes + graph.head[rows.index], minlength=len(rows) * graph.nodes
        )
        is_turned = 2 * counts.reshape(len(rows), -1) > entering
        matrix -= is_turned[:, graph.head]
        (row, column), shift = matrix.nonzero(), is_turned.sum(axis=1)
        start = row.searchsorted(np.arange(len(rows) + 1))
        return Rows(start, column, matrix[row, column].astype(float), rows.lower - shift, rows.upper - shift)

    return sparse


def function_cuts(master: Master) -> PerspectiveSeparator:
    """Perspective cuts of the user's own functions, from their values alone."""
    links, curved, unit = master.choices.links, master.curved, master.flow_unit
    lower, upper = links.lower[curved, 0] / unit, links.upper[curved, 0] / unit

    def values(which: Ints, at: Floats) -> Floats:
        return master.layout.function_values(links.arc[curved[which]], at * unit) / master.cost_unit

    def lines(which: Ints, at: Floats) -> tuple[Floats, Floats]:
        return lines_from_values(values, which, at, lower[which], upper[which])

    return PerspectiveSeparator(lines, master.function, master.flow[0][curved], curved, lower, upper)


def first_function_rows(master: Master) -> Rows:
    """One cut for each function, in the middle of its range: the function may be negative."""
    point, links, curved = np.zeros(master.width), master.choices.links, master.curved
    if not len(curved):
        return NO_ROWS
    point[curved], point[master.function] = 1.0, -np.inf
    point[master.flow[0][curved]] = (links.lower + links.upper)[curved, 0] / 2 / master.flow_unit
    return function_cuts(master)(point)
