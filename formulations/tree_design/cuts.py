"""The separators of the master on arcs, other than the general ones for connectivity and rounded capacity."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, Flags, Floats, Ints, Rows
from mipcallbacks.toolkit.graph import Digraph
from mipcallbacks.toolkit.separators import (
    MAX_SET_CELLS,
    PerspectiveSeparator,
    RoundedCapacitySeparator,
    lines_from_values,
)

from .master import TreeMaster
from .statement import ACTIVE

_LEAST_DIVISOR = 1e-6
"""Stands for y in x / y where the link is not chosen."""
_MIN_VIOLATION = 1e-7
"""In the estimate's unit: a tenth of a solver's usual tolerance, so that no cut is missed that it can see."""
_MAX_GROWTH = 2.0**16
"""The factor by which one cut may raise an estimate."""
_WHOLE = 1e-9
"""A number of steps, or of full arcs, that is this near a whole one counts as that."""
_LEAST_RESIDUAL = 1e-3
"""A share of the capacity. A cut divides by it, so with less it would be all but a big M."""


class LossCuts:
    """loss ≥ r (2 x̄·x − |x̄|² y), at x̄ = x / y: the perspective cut, for both kinds of flow in one row.

    With the link in the tree this is a tangent of r |x|², and without it the row says loss ≥ 0.
    """

    def __init__(self, master: TreeMaster) -> None:
        links, lossy, unit = master.graph.links, master.lossy_links, master.flow_unit
        self._chosen, self._flow, self._loss = lossy, master.flow_columns[:, lossy], master.loss_columns
        self._weight = links.loss[lossy] * unit**2 / master.loss_unit
        self._lower = links.lower[lossy].T[: master.flow_kinds] / unit
        self._upper = links.upper[lossy].T[: master.flow_kinds] / unit

    def __call__(self, point: Floats) -> Rows:
        chosen, flow, estimate = point[self._chosen], point[self._flow], point[self._loss]
        at = np.minimum(np.maximum(flow / np.maximum(chosen, _LEAST_DIVISOR), self._lower), self._upper)
        tangent = self._weight * (at * (2 * flow - at * chosen)).sum(axis=0)
        violated = (tangent > estimate + _MIN_VIOLATION).nonzero()[0]
        # No loss is negative, so a share of a tangent holds too. That keeps a steep one from being a big M
        # until the solver has shown that it would pay more.
        share = np.minimum(_MAX_GROWTH * (1 + estimate[violated]) / tangent[violated], 1.0)
        return self._rows(violated, at[:, violated], share)

    def _rows(self, which: Ints, at: Floats, share: Floats) -> Rows:
        weight, count = self._weight[which] * share, len(which)
        index = np.vstack([self._chosen[which], self._flow[:, which], self._loss[which]]).T
        value = np.vstack([weight * (at**2).sum(axis=0), -2 * weight * at, np.ones(count)]).T
        start = np.arange(count + 1) * index.shape[1]
        return Rows(start, index.ravel(), value.ravel(), np.zeros(count), np.full(count, np.inf))


def function_cuts(master: TreeMaster) -> PerspectiveSeparator:
    """estimate ≥ a x + b y, for a line a x + b below the user's convex function, found from its values alone.

    With the link in the tree this is that line, and without it the row says estimate ≥ 0.
    """
    links, chosen, unit = master.graph.links, master.function_links, master.flow_unit
    lower, upper = links.lower[chosen, 0] / unit, links.upper[chosen, 0] / unit

    def values(which: Ints, at: Floats) -> Floats:
        return master.layout.function_values(links.arc[chosen[which]], at * unit) / master.cost_unit

    def lines(which: Ints, at: Floats) -> tuple[Floats, Floats]:
        return lines_from_values(values, which, at, lower[which], upper[which])

    flow = master.flow_columns[0][chosen]
    return PerspectiveSeparator(lines, master.function_columns, flow, chosen, lower, upper)


def first_function_cuts(master: TreeMaster) -> Rows:
    """One cut for each function, in the middle of its range: its estimate has no lower bound otherwise."""
    links, chosen = master.graph.links, master.function_links
    if not len(chosen):
        return NO_ROWS
    point = np.zeros(master.width)
    point[chosen], point[master.function_columns] = 1.0, -np.inf
    point[master.flow_columns[0][chosen]] = (links.lower + links.upper)[chosen, 0] / 2 / master.flow_unit
    return function_cuts(master)(point)


class OverloadCuts:
    """Σ y ≤ |C| − 1, over choices C that overload an arc in every tree that has them all.

    It forbids a tree that passes a capacity by so little that the flow rows' tolerance lets it through.
    No load may vary.
    """

    def __init__(self, master: TreeMaster) -> None:
        self._master = master

    def __call__(self, point: Floats) -> Rows:
        master, layout = self._master, self._master.layout
        tree = master.tree(point)
        if (flow := layout.flows(tree)) is None:
            return NO_ROWS  # that is for the connectivity cuts
        if (fits := layout.fits(tree[1:], flow[1:])).all():
            return NO_ROWS
        # Without negative loads, the arc and those below it are enough to overload it.
        arcs = tree[1:] if layout.has_negative_load else tree[self._subtree(tree, 1 + int(fits.argmin()))]
        cover = (master.choices_with(arcs) & (point[: master.choice_count] > 0.5)).nonzero()[0]
        row = Rows.from_entries(np.zeros_like(cover), cover, np.ones(len(cover)), -np.inf, [len(cover) - 1.0])
        return row.take(row.violation(point) > 0)

    def _subtree(self, tree: Ints, top: int) -> Flags:
        """The node ``top`` and all below it. Each round doubles the depth covered."""
        is_below = np.arange(len(tree)) == top
        ancestor = np.r_[0, self._master.layout.arcs.tail[tree[1:]]]
        for _ in range(len(tree).bit_length()):
            is_below, ancestor = is_below | is_below[ancestor], ancestor[ancestor]
        return is_below


class ResidualCapacityCuts:
    """Rounded capacity cuts where loads vary: mixed-integer rounding of Q · y(into S) ≥ load(S).

    Each amount is measured from the nearer end of its range. With D the load of S at those ends, k = ⌈D / Q⌉
    and r = D − (k − 1) Q, the cut is y(into S) + Σ φ(shortfall) ≥ k. For a continuous amount φ(d) is
    max(d, 0) / r, and for each step d of a discrete one it is ⌊d / Q⌋ + min(d mod Q, r) / r. No load may be
    negative.
    """

    def __init__(self, master: TreeMaster, capacity: float, steps: Floats) -> None:
        """Each amount is its stated least plus a whole multiple of its step, or anything if that is 0."""
        layout, (node, kind) = master.layout, master.layout.amount_places
        chosen = (layout.varies[node, kind] & (kind == ACTIVE)).nonzero()[0]
        self._master, self._capacity, self._columns = master, capacity, master.amount_columns[chosen]
        self._junction = master.graph.junctions.searchsorted(node[chosen])
        self._is_discrete = steps[chosen] > 0
        self._step = step = np.where(self._is_discrete, steps[chosen], 1.0)
        first = np.array([least for least, _ in layout.statement.ranges.values()])[chosen]
        least, most = layout.least_load[node[chosen], ACTIVE], layout.most_load[node[chosen], ACTIVE]
        self._least = np.where(
            self._is_discrete, first + step * np.ceil((least - first) / step - _WHOLE), least
        )
        self._most = np.where(
            self._is_discrete, first + step * np.floor((most - first) / step + _WHOLE), most
        )

    def __call__(self, point: Floats) -> Rows:
        master, graph, capacity = self._master, self._master.digraph, self._capacity
        is_high = 2 * master.shown_unit * point[self._columns] > self._least + self._most
        ends, load = np.where(is_high, self._most, self._least), master.graph.load[:, ACTIVE].copy()
        load[self._junction] += ends
        inside = RoundedCapacitySeparator(graph, 0, load.clip(min=0), capacity)(point[: len(graph.tail)])
        sets = np.zeros((len(inside), graph.nodes), bool)
        sets[inside.row, graph.tail[inside.index]] = sets[inside.row, graph.head[inside.index]] = True
        needed = np.ceil(sets @ load / capacity - _WHOLE)
        residual = sets @ load - (needed - 1) * capacity
        # One link enters each node, so y(into S) is |S| less the links inside.
        inside = replace(inside, upper=sets.sum(axis=1) - needed)
        if not (is_kept := (needed > 0) & (residual >= _LEAST_RESIDUAL * capacity)).any():
            return NO_ROWS
        inside = _sparse(inside.take(is_kept), graph)
        sets, residual = sets[is_kept][: len(inside)], residual[is_kept][: len(inside), None]

        sign = np.where(is_high, 1.0, -1.0)  # the amount is its end less sign · distance
        shortfall = sign * self._step
        discrete = (
            shortfall // capacity + np.minimum(shortfall % capacity, residual) / residual
        ) / self._step
        slope = np.where(self._is_discrete, discrete, is_high / residual) * sign * sets[:, self._junction]
        row, amount = slope.nonzero()
        terms = (
            (inside.row, inside.index, inside.value),
            (row, self._columns[amount], slope[row, amount] * master.shown_unit),
        )
        rows = Rows.from_terms(-np.inf, inside.upper + slope @ ends, len(inside), *terms)
        return rows.take(rows.violation(point) > _MIN_VIOLATION)


def sparsified(separate: Callable[[Floats], Rows], graph: Digraph) -> Callable[[Floats], Rows]:
    """Make a separator give its rows of ones with fewer entries, since dense rows slow the solver's LPs.

    One link enters each node, so some of its links add up to 1 less the others. The smaller side is taken.
    """
    return lambda point: _sparse(separate(point), graph)


def _sparse(rows: Rows, graph: Digraph) -> Rows:
    if not len(rows):
        return rows
    if len(rows) > (max_rows := 1 + MAX_SET_CELLS // (len(graph.head) + 1)):
        rows = rows.take(np.arange(max_rows))
    matrix = np.zeros((len(rows), len(graph.head)), np.int8)
    matrix[rows.row, rows.index] = 1
    row_and_node = rows.row * graph.nodes + graph.head[rows.index]
    entries = np.bincount(row_and_node, minlength=len(rows) * graph.nodes).reshape(len(rows), -1)
    is_complemented = 2 * entries > np.diff(graph.in_start)
    matrix -= is_complemented[:, graph.head]
    (row, column), shift = matrix.nonzero(), is_complemented.sum(axis=1)
    start = row.searchsorted(np.arange(len(rows) + 1))
    return Rows(start, column, matrix[row, column].astype(float), rows.lower - shift, rows.upper - shift)
