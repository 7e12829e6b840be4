"""The restricted master of column generation: an LP over paths, which is solved again from its last basis.

Each demand starts on one *key* path, and a column moves a share of it to another. So a demand that never
needs a second path costs the LP nothing, and columns hold only the arcs that differ.
"""

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, LinearProgram, LpStatus, MatrixModel, Rows, Stopped
from mipcallbacks.toolkit.graph import PathFlow, Paths, path_lengths

from ..state import LpFailure
from ..traffic import Traffic

_HIGHS_OPTIONS = {
    "primal_feasibility_tolerance": 1e-9,  # well below the share by which a load may pass its capacity
    "small_matrix_value": 1e-12,  # a small demand on a large arc must not be dropped
    "simplex_strategy": 0,  # HiGHS chooses: primal simplex after new columns, dual after new rows
}
_LEAST_SAVING = 1e-10
"""A path that is cheaper by less than this share may be a known one, summed in another order."""
_DUST = 1e-11
"""A path with less than this share of its demand has it only through rounding."""


class KeyPathMaster:
    """The paths' part of an LP. A method supplies the rest, which turns loads into costs."""

    def __init__(self, traffic: Traffic, start: PathFlow, own: MatrixModel, scale: Floats) -> None:
        """The first rows of ``own`` are one for each arc, to which the paths add load / scale on the left.

        A demand's key path is the one that carries most of it in ``start``.
        """
        self._traffic, self._scale = traffic, scale
        self._lp = LinearProgram(own, **_HIGHS_OPTIONS)
        self._height, self._width = len(own.rows), own.width
        order = np.lexsort((-start.amount, start.paths.demand))
        is_key = np.diff(start.paths.demand[order], prepend=-1) > 0
        self._paths = start.paths.take(order[is_key])
        """The key paths in the order of the demands, and then one for each of ``_columns``."""
        self._columns = np.arange(0)
        self._demand_row = np.full(len(traffic.amount), -1)
        """The row that keeps a demand's shares within 1, or -1 while it has only its key path."""
        arcs, key_load = np.arange(traffic.arcs), traffic.loads(PathFlow(self._paths, traffic.amount)) / scale
        self._lp.set_row_bounds(arcs, own.rows.lower[arcs] - key_load, own.rows.upper[arcs] - key_load)
        self.add_paths(start.paths.take(order[~is_key]))

    def add_rows(self, rows: Rows) -> None:
        """Rows over the method's own columns, such as cuts."""
        self._lp.add_rows(rows)
        self._height += len(rows)

    def add_columns(self, cost: Floats, columns: Rows) -> Ints:
        """Each of ``columns`` holds one column's entries and bounds. Returns their positions."""
        if len(cost):
            self._lp.add_columns(cost, columns)
        self._width += len(cost)
        return np.arange(self._width - len(cost), self._width)

    def add_paths(self, paths: Paths) -> None:
        """A column for each, which loads its arcs and unloads those of the key path."""
        traffic, count, row = self._traffic, len(paths.demand), self._demand_row
        new = np.unique(paths.demand[row[paths.demand] < 0])
        row[new] = self._height + np.arange(len(new))
        self.add_rows(Rows.from_entries([], [], [], np.full(len(new), -np.inf), 1.0))
        terms: list[tuple[Ints, Ints, Floats]] = [(np.arange(count), row[paths.demand], np.ones(count))]
        for sign, each in ((1.0, paths), (-1.0, self._paths.take(paths.demand))):
            share = traffic.amount[each.demand][each.owner] / self._scale[each.arcs]
            terms.append((each.owner, each.arcs, sign * share))
        columns = self.add_columns(np.zeros(count), Rows.from_terms(0.0, np.inf, count, *terms))
        self._columns, self._paths = np.r_[self._columns, columns], self._paths.plus(paths)

    def add_cheaper(self, prices: Floats, distance: Floats, paths: Paths) -> int:
        """Add those of the demands' cheapest paths that beat all that the LP has, and count them."""
        demands = improving_demands(self._paths, prices, distance)
        self.add_paths(paths.take(demands))
        return len(demands)

    def solve(self, seconds: float) -> tuple[float, Floats, Floats]:
        """The objective, the values, and the price of a unit of load on each arc.

        Raises ``Stopped`` if the time is up, and ``LpFailure`` if the LP fails.
        """
        status = self._lp.solve(seconds)
        if status is LpStatus.OUT_OF_TIME:
            raise Stopped
        if status is not LpStatus.OPTIMAL:
            raise LpFailure("HiGHS failed on the path LP")
        prices = -self._lp.duals()[: self._traffic.arcs] / self._scale
        return self._lp.objective, self._lp.values(), prices.clip(min=0)

    def price_of(self, row: int) -> float:
        """What a unit more on the right of one of the own rows would save."""
        return max(-float(self._lp.duals()[row]), 0.0)

    def flow(self, values: Floats) -> PathFlow:
        """The routing that the LP's values stand for."""
        amount, moved = self._traffic.amount, values[self._columns].clip(min=0)
        staying = 1 - np.bincount(self._paths.demand[len(amount) :], moved, len(amount))
        return PathFlow.of(self._paths, np.r_[staying, moved] * amount[self._paths.demand], amount, _DUST)


def improving_demands(known: Paths, prices: Floats, distance: Floats) -> Ints:
    """The demands whose distance at these prices is below the length of all their known paths."""
    least = np.full(len(distance), np.inf)
    np.minimum.at(least, known.demand, path_lengths(known, prices))
    return (distance < least * (1 - _LEAST_SAVING)).nonzero()[0]


def empty_rows(lower: Floats, upper: Floats) -> MatrixModel:
    """A model of rows with these sides, for a method that generates all its own columns."""
    none = np.zeros(0)
    return MatrixModel(none, none, np.zeros(0, bool), none, Rows.from_entries([], [], [], lower, upper))
