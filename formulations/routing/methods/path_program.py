"""A warm LP over paths. Each demand starts on one *key* path, and a column moves a share of it to another.

So a demand that never needs a second path costs the LP nothing, and columns hold only the arcs that differ.
"""

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, LinearProgram, LpStatus, MatrixModel, Rows, Stopped
from mipcallbacks.toolkit.graph import PathFlow, Paths, path_lengths

from ..state import Unresolved
from ..traffic import Traffic

_CHOOSE = 0  # primal simplex after new columns, dual after new rows
_OPTIONS = {"primal_feasibility_tolerance": 1e-9, "small_matrix_value": 1e-12, "simplex_strategy": _CHOOSE}


class PathProgram:
    """The first rows of ``own`` are one for each arc, to which the paths add load / scale on the left."""

    def __init__(self, traffic: Traffic, start: PathFlow, own: MatrixModel, scale: Floats) -> None:
        self._scale = scale
        self._traffic, self._lp = traffic, LinearProgram(own, **_OPTIONS)
        self._height, self._width, arcs = len(own.rows), own.width, np.arange(traffic.arcs)
        order = np.lexsort((-start.amount, start.paths.demand))
        is_key = np.diff(start.paths.demand[order], prepend=-1) > 0
        self._paths = start.paths.take(order[is_key])
        self._columns, self._row = np.arange(0), np.full(len(traffic.amount), -1)
        base = traffic.loads(PathFlow(self._paths, traffic.amount)) / scale
        self._lp.set_row_bounds(arcs, own.rows.lower[arcs] - base, own.rows.upper[arcs] - base)
        self.add_paths(start.paths.take(order[~is_key]))

    def add_rows(self, rows: Rows) -> None:
        self._lp.add_rows(rows)
        self._height += len(rows)

    def add_columns(self, cost: Floats, columns: Rows) -> Ints:
        if len(cost):
            self._lp.add_columns(cost, columns)
        self._width += len(cost)
        return np.arange(self._width - len(cost), self._width)

    def add_paths(self, paths: Paths) -> None:
        traffic, count = self._traffic, len(paths.demand)
        new = np.unique(paths.demand[self._row[paths.demand] < 0])
        self._row[new] = self._height + np.arange(len(new))
        self.add_rows(Rows.from_entries([], [], [], np.full(len(new), -np.inf), 1.0))
        terms: list[tuple[Ints, Ints, Floats]] = [(np.arange(count), self._row[paths.demand], np.ones(count))]
        for sign, each in ((1.0, paths), (-1.0, self._paths.take(paths.demand))):
            share = traffic.amount[each.demand][each.owner] / self._scale[each.arcs]
            terms.append((each.owner, each.arcs, sign * share))
        columns = self.add_columns(np.zeros(count), Rows.from_terms(0.0, np.inf, count, *terms))
        self._columns, self._paths = np.r_[self._columns, columns], self._paths.plus(paths)

    def add_cheaper(self, prices: Floats, distance: Floats, paths: Paths) -> int:
        """Add those of the demands' cheapest paths that beat all that the LP has, and count them."""
        known = np.full(len(distance), np.inf)
        np.minimum.at(known, self._paths.demand, path_lengths(self._paths, prices))
        better = (distance < known * (1 - 1e-10)).nonzero()[0]
        self.add_paths(paths.take(better))
        return len(better)

    def solve(self, seconds: float) -> tuple[float, Floats, Floats]:
        """The objective, the values, and the price of a unit of load on each arc."""
        status = self._lp.solve(seconds)
        if status is LpStatus.OUT_OF_TIME:
            raise Stopped
        if status is not LpStatus.OPTIMAL:
            raise Unresolved("HiGHS failed on the path LP")
        prices = -self._lp.duals()[: self._traffic.arcs] / self._scale
        return self._lp.objective, self._lp.values(), prices.clip(min=0)

    def price_of(self, row: int) -> float:
        """What a unit more on the right of one of the own rows would save."""
        return max(-float(self._lp.duals()[row]), 0.0)

    def flow(self, values: Floats) -> PathFlow:
        amount, moved = self._traffic.amount, values[self._columns].clip(min=0)
        staying = 1 - np.bincount(self._paths.demand[len(amount) :], moved, len(amount))
        return PathFlow.of(self._paths, np.r_[staying, moved] * amount[self._paths.demand], amount, 1e-11)
