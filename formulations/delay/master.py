"""One flow's path master, with its perspective cuts, and the paper's cone model.

Each arc has a binary x, a rate r and a pace s = x² / r. The last column is the slowest pace,
which delays the burst.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import (
    Constraint,
    Extras,
    Floats,
    Ints,
    MatrixModel,
    QuadraticRow,
    Rows,
    power_of_two,
)
from mipcallbacks.toolkit.graph import shortest_paths, tree_path

from .links import Links, Request
from .rates import best_rates


class Master:
    def __init__(self, links: Links, flow: Request, typical_rate: float) -> None:
        self.links, self.flow, self.unit = links, flow, power_of_two(typical_rate)
        self.used, self.rate, self._pace = np.arange(3 * len(links.data)).reshape(3, -1)
        self._slowest, self._lowest = 3 * len(links.data), flow.rate / self.unit
        self._highest = links.data["capacity"] / self.unit

    @cached_property
    def _base(self) -> MatrixModel:
        graph, data, flow, x = self.links.graph, self.links.data, self.flow, self.used
        nodes, end = np.unique(np.r_[flow.source, flow.target, graph.tail, graph.head], return_inverse=True)
        supply = 1.0 * (nodes == flow.source) - (nodes == flow.target)
        times = np.r_[data["fixed"], 0 * x, np.full(len(x), flow.mtu / self.unit), flow.burst / self.unit]
        rows = [
            Rows.from_entries(end[2:], np.r_[x, x], np.repeat([1.0, -1.0], len(x)), supply, supply),
            Rows.from_terms(0.0, np.inf, len(x), (x, x, self._highest), (x, self.rate, -1.0)),
            Rows.from_dense(-1e3 / flow.deadline * times[None], np.array([-1e3])),
        ]
        upper = np.r_[1.0 + 0 * x, self._highest, np.full(len(x) + 1, 1 / self._lowest)]
        cost = np.r_[0 * x, data["cost"] * self.unit, 0 * x, 0]
        return MatrixModel(0 * upper, upper, np.arange(len(upper)) < len(x), cost, Rows.stack(rows))

    @cached_property
    def model(self) -> MatrixModel:
        """A path leaves a node at most once, so the slowest pace is at least the sum of those that leave
        it.
        """
        x, (tails, row) = self.used, np.unique(self.links.graph.tail, return_inverse=True)
        each = np.arange(len(tails))
        rows = [
            self._base.rows,
            Rows.from_terms(0.0, np.inf, len(x), (x, self.rate, 1.0), (x, x, -self._lowest)),
            Rows.from_terms(
                0.0, np.inf, len(each), (each, self._slowest + 0 * each, 1.0), (row, self._pace, -1.0)
            ),
        ]
        return replace(self._base, rows=Rows.stack(rows))

    def cone_model(self) -> MatrixModel:
        """With one more column for the least rate, as in the paper's (9), (12), (14) and (15)."""
        x, most, one = self.used, float(self._highest.max()), np.ones(1)
        model, least = (
            self._base.beside(MatrixModel(self._lowest * one, most * one, one < 0, 0 * one)),
            self._slowest + 1,
        )
        rows = Rows.from_terms(
            -np.inf, most, len(x), (x, least + 0 * x, 1.0), (x, self.rate, -1.0), (x, x, most)
        )
        cones: list[Constraint] = [
            QuadraticRow([(used, used, 1.0), (pace, rate, -1.0)], [], [], "L", 0.0)
            for used, rate, pace in zip(x.tolist(), self.rate.tolist(), self._pace.tolist(), strict=True)
        ]
        cones.append(QuadraticRow([(self._slowest, least, 1.0)], [], [], "G", 1.0))
        return replace(model, rows=Rows.stack([model.rows, rows]), extras=Extras([], cones))

    def cuts(self, point: Floats) -> Rows:
        """Perspective cuts at the point, and at a path's own best rates, which settle that path at once."""
        x = point[self.used]
        arcs = (x > 1e-6).nonzero()[0]
        found = [
            self.perspective(arcs, (point[self.rate[arcs]] / x[arcs]).clip(self._lowest, self._highest[arcs]))
        ]
        if (x == x.round()).all():
            path = self.path(point)
            cost, rates = best_rates(self.links.data, path, self.flow)
            found.append(self.perspective(path, rates / self.unit))
            # No route takes all of a path that is too slow, nor all of a cycle beside its path.
            for never in (path[: len(path) * (cost == np.inf)], np.setdiff1d(arcs, path)):
                if len(never):
                    found.append(Rows.from_terms(-np.inf, len(never) - 1.0, 1, (0 * never, never, 1.0)))
        return Rows.stack(found)

    def perspective(self, arcs: Ints, at: Floats) -> Rows:
        """pace ≥ 2 x / r̄ − rate / r̄²: the tangent of 1 / rate on a used arc, and 0 on any other."""
        each = np.arange(len(arcs))
        terms = (each, self._pace[arcs], at), (each, arcs, -2.0), (each, self.rate[arcs], 1 / at)
        return Rows.from_terms(0.0, np.inf, len(arcs), *terms).scaled(np.full(len(arcs), 100.0))

    def path(self, point: Floats) -> Ints:
        graph, lengths = self.links.graph, np.where(point[self.used] > 0.5, 1.0, np.inf)
        return tree_path(
            graph, shortest_paths(graph, lengths, np.array([self.flow.source]))[1][0], self.flow.target
        )

    def point(self, path: Ints) -> Floats | None:
        """With the path's best rates; None if it is too slow."""
        (cost, rates), point = best_rates(self.links.data, path, self.flow), np.zeros(self._slowest + 1)
        point[path], point[self.rate[path]], point[self._pace[path]] = (
            1.0,
            rates / self.unit,
            self.unit / rates,
        )
        point[-1] = point[self._pace].max(initial=0)
        return point if cost < np.inf else None
