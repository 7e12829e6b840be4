"""One flow's master for a MIP solver, with perspective cuts or with cones.

Each arc has a binary x, a rate r and a *pace* s ≥ x² / r, the time that a bit takes there. The last column is
the slowest pace, which delays the burst. In paces, the deadline is a linear row.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mipcallbacks.toolkit import (
    Constraint,
    Extras,
    Floats,
    Heuristic,
    Ints,
    Lazy,
    MatrixModel,
    QuadraticRow,
    Rows,
    Schedule,
    power_of_two,
)
from mipcallbacks.toolkit.graph import shortest_paths, tree_path

from .layout import DelayLayout, FlowSpec, best_rates

_DEADLINE_SCALE, _CUT_SCALE = 1e3, 100.0
"""Factors on those rows, so that a solver's absolute tolerance lets only a tiny share of a delay pass."""
_USED = 1e-6
"""An arc with a smaller x gets no cut, since rate ÷ x would be noise."""
CUTS = Schedule(root_rounds=30, max_cuts=200, max_parallelism=1.0)


class DelayMaster:
    """Rates count in ``unit``, which is near ``typical_rate``. ``used`` and ``rate`` are columns by arc."""

    def __init__(self, layout: DelayLayout, flow: FlowSpec, typical_rate: float) -> None:
        self.layout, self.flow, self.unit = layout, flow, power_of_two(typical_rate)
        columns = np.arange(3 * len(layout.arcs))
        self.used, self.rate, self._pace = columns.reshape(3, -1)
        self._slowest = len(columns)
        self._min_rate, self._max_rate = flow.rate / self.unit, layout.arcs["capacity"] / self.unit

    @cached_property
    def columns(self) -> MatrixModel:
        """Without any rows."""
        count, zeros = len(self.used), np.zeros(len(self.used))
        upper = np.r_[np.ones(count), self._max_rate, np.full(count + 1, 1 / self._min_rate)]
        cost = np.r_[zeros, self.layout.arcs["cost"] * self.unit, zeros, 0]
        return MatrixModel(np.zeros(len(upper)), upper, np.arange(len(upper)) < count, cost)

    def conservation_rows(self) -> Rows:
        """One unit of x goes from the source to the target."""
        graph, flow, x = self.layout.graph, self.flow, self.used
        nodes, end = np.unique(np.r_[flow.source, flow.target, graph.tail, graph.head], return_inverse=True)
        supply = (nodes == flow.source).astype(float) - (nodes == flow.target)
        return Rows.from_entries(end[2:], np.r_[x, x], np.repeat([1.0, -1.0], len(x)), supply, supply)

    def deadline_row(self) -> Rows:
        """Negated, so that it has a lower side."""
        flow, times = self.flow, np.zeros(self._slowest + 1)
        times[self.used], times[self._pace] = self.layout.arcs["fixed_delay"], flow.mtu / self.unit
        times[self._slowest] = flow.burst / self.unit
        return Rows.from_dense(-_DEADLINE_SCALE / flow.deadline * times[None], np.array([-_DEADLINE_SCALE]))

    def capacity_rows(self) -> Rows:
        """A rate is at most the capacity on a used arc, and 0 on any other."""
        x = self.used
        return Rows.from_terms(0.0, np.inf, len(x), (x, x, self._max_rate), (x, self.rate, -1.0))

    def least_rate_rows(self) -> Rows:
        """A used arc has at least the flow's own rate. And the slowest pace is at least the sum of those
        that leave a node, since a path does so at most once."""
        x, (tails, row) = self.used, np.unique(self.layout.graph.tail, return_inverse=True)
        slowest = np.arange(len(tails)), np.full(len(tails), self._slowest), 1.0
        own = Rows.from_terms(0.0, np.inf, len(x), (x, self.rate, 1.0), (x, x, -self._min_rate))
        return Rows.stack([own, Rows.from_terms(0.0, np.inf, len(tails), slowest, (row, self._pace, -1.0))])

    @cached_property
    def _base(self) -> MatrixModel:
        rows = [self.conservation_rows(), self.capacity_rows(), self.deadline_row()]
        return self.columns.with_rows(Rows.stack(rows))

    @cached_property
    def model(self) -> MatrixModel:
        """The linear master, which needs the cuts of ``lazy_cuts``."""
        return self._base.with_rows(self.least_rate_rows())

    def cone_model(self) -> MatrixModel:
        """Sorbera's compact model (9), (12), (14) and (15), with one more column for the least rate."""
        x, most, least = self.used, float(self._max_rate.max()), self._slowest + 1
        column = MatrixModel(np.array([self._min_rate]), np.array([most]), np.zeros(1, bool), np.zeros(1))
        model = self._base.beside(column)
        terms = (x, np.full(len(x), least), 1.0), (x, self.rate, -1.0), (x, x, most)
        below_used_rates = Rows.from_terms(-np.inf, most, len(x), *terms)
        cones: list[Constraint] = [
            QuadraticRow([(used, used, 1.0), (pace, rate, -1.0)], [], [], "L", 0.0)
            for used, rate, pace in zip(x.tolist(), self.rate.tolist(), self._pace.tolist(), strict=True)
        ]
        cones.append(QuadraticRow([(self._slowest, least, 1.0)], [], [], "G", 1.0))
        return replace(model, rows=Rows.stack([model.rows, below_used_rates]), extras=Extras([], cones))

    def lazy_cuts(self, variables: Any) -> Lazy:
        """The plugin that keeps the deadline, at integral and at fractional points."""
        return Lazy(variables, self.cuts, fractional=CUTS, name="perspective")

    def rates_heuristic(self, variables: Any, start: Ints) -> Heuristic:
        """The plugin that gives a point's path its best rates, or the path ``start`` if it has none."""

        def with_best_rates(point: Floats) -> Floats | None:
            path = self.path(point)
            return self.point(path if len(path) else start)

        return Heuristic(variables, with_best_rates, at_start=True, name="rates")

    def cuts(self, point: Floats) -> Rows:
        """Perspective cuts at the point, and at a path's own best rates, which settle that path at once.

        An integral point also gets Σ x ≤ |S| − 1 for its path if that is too slow at any rates, and for its
        arcs beside the path, which hold a cycle. No route takes all of either.
        """
        x = point[self.used]
        arcs = (x > _USED).nonzero()[0]
        at = (point[self.rate[arcs]] / x[arcs]).clip(self._min_rate, self._max_rate[arcs])
        found = [self.perspective_cuts(arcs, at)]
        if (x == x.round()).all():
            path = self.path(point)
            cost, rates = best_rates(self.layout.arcs, path, self.flow)
            found.append(self.perspective_cuts(path, rates / self.unit))
            if cost == np.inf and len(path):
                found.append(_not_all_of(path))
            if len(beside := np.setdiff1d(arcs, path)):
                found.append(_not_all_of(beside))
        return Rows.stack(found)

    def perspective_cuts(self, arcs: Ints, at: Floats) -> Rows:
        """pace ≥ 2 x / r̄ − rate / r̄² at the rates r̄: the tangent of 1 / rate on a used arc, and else 0."""
        each = np.arange(len(arcs))
        terms = (each, self._pace[arcs], at), (each, arcs, -2.0), (each, self.rate[arcs], 1 / at)
        return Rows.from_terms(0.0, np.inf, len(arcs), *terms).scaled(np.full(len(arcs), _CUT_SCALE))

    def path(self, point: Floats) -> Ints:
        """Over the arcs whose x rounds to 1, without cycles; empty if they do not reach the target."""
        graph, lengths = self.layout.graph, np.where(point[self.used] > 0.5, 1.0, np.inf)
        entering = shortest_paths(graph, lengths, np.array([self.flow.source]))[1][0]
        return tree_path(graph, entering, self.flow.target)

    def point(self, path: Ints) -> Floats | None:
        """The path with its best rates, as values of the columns; None if it is too slow."""
        cost, rates = best_rates(self.layout.arcs, path, self.flow)
        return self.point_at(path, rates) if cost < np.inf else None

    def point_at(self, path: Ints, rates: Floats) -> Floats:
        """The path with these rates, as values of the columns."""
        point = np.zeros(self._slowest + 1)
        point[path] = 1.0
        point[self.rate[path]], point[self._pace[path]] = rates / self.unit, self.unit / rates
        point[self._slowest] = point[self._pace].max(initial=0)
        return point


def _not_all_of(arcs: Ints) -> Rows:
    return Rows.from_terms(-np.inf, len(arcs) - 1.0, 1, (np.zeros_like(arcs), arcs, 1.0))
