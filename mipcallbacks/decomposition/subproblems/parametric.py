"""Subproblems as an LP whose bounds move with the complicating variables, and the cuts that its duals give.

This is the algebra alone. The other modules of this package call the solvers.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.rows import NO_ROWS, Rows

from .batch import BatchLayout, FailedSubproblem

FEASIBILITY_TOLERANCE = 1e-8
"""Of a subproblem's LP. A smaller violation gives no feasibility cut."""
ROUNDING = 1e-13
"""A sum below this share of its terms is rounding error, and counts as 0."""
_WORST_DUAL_ERROR = 1e-6
"""The share of the costs by which duals may be infeasible. Beyond it, their cut is not trusted."""


class BatchData(NamedTuple):
    """A batch's part of the model: ``row_lower <= matrix @ x + linking @ y <= row_upper``.

    x are the subproblems' variables and y the complicating ones. Each row and each x is in one subproblem.
    """

    matrix: sparse.csr_array
    linking: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    row_subproblem: Ints
    lower: Floats
    upper: Floats
    cost: Floats
    integer: Flags
    column_subproblem: Ints
    columns: Ints
    """In the whole model, or -1 for a copy of a complicating variable."""
    hessian: sparse.csr_array | None = None
    """The cost has ``x @ hessian @ x / 2`` as well."""


class LpBounds(NamedTuple):
    """The bounds on rows and variables at one point of the master."""

    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    lower_side: Ints
    """For each variable, the side of ``ParametricLp`` that sets its lower bound there."""
    upper_side: Ints

    @property
    def limits(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The four arrays of bounds, without the sides that set them."""
        return self.row_lower, self.row_upper, self.lower, self.upper


class _BoundRows(NamedTuple):
    """Rows with a single subproblem variable, read as lower bounds on it or as upper bounds."""

    row: Ints
    column: Ints
    factor: Floats
    """1 over the variable's coefficient."""
    constant: Floats
    """The bound when all complicating variables are 0."""


class ParametricLp:
    """Every bound is a *side*: a constant plus a linear function of the complicating variables.

    A row with a single subproblem variable, such as x ≤ y, counts as a bound on it, which keeps the LP small.
    So the sides come in six runs: the other rows' lower and upper bounds, the variables' own lower and upper
    bounds, and the lower and upper bounds from such rows. A cut is a weighted sum of sides.
    """

    def __init__(self, data: BatchData, master_lower: Floats, master_upper: Floats) -> None:
        self.cost, self.column_subproblem = data.cost, data.column_subproblem
        self.subproblem_count, width = int(data.column_subproblem[-1]) + 1, len(data.cost)
        self._slope_subproblem, self._slope_column, by_slope = row_slopes(data, len(master_lower))

        is_bound = np.diff(data.matrix.indptr) == 1
        is_bound[is_bound] = data.matrix.data[data.matrix.indptr[:-1][is_bound]] != 0
        self._kept = kept = (~is_bound).nonzero()[0]
        self.matrix, self.row_subproblem = data.matrix[kept], data.row_subproblem[kept]
        self._transposed = self.matrix.T.tocsr()
        self._bound_rows = is_bound.nonzero()[0]
        low, high = _as_bounds(data, self._bound_rows)
        self._lower_columns, self._upper_columns = low.column, high.column

        runs = self._runs(data, low, high)
        self._starts = np.cumsum([0, *map(len, runs)]).tolist()
        self._constant = np.concatenate(runs)
        self._is_finite = np.isfinite(self._constant)
        self._finite_constant = np.where(self._is_finite, self._constant, 0.0)
        self._own_lower_side = np.arange(width) + 2 * len(kept)

        # Each side moves as its source row does, times a factor, which is 0 for the variables' own bounds.
        fixed = np.zeros(2 * width)
        source = np.concatenate([kept, kept, fixed.astype(np.int64), low.row, high.row])
        factor = np.concatenate([np.ones(2 * len(kept)), fixed, low.factor, high.factor]) * self._is_finite
        self._source, self._factor = source, factor
        self._side_slopes = sparse.csr_array((len(source), len(self._slope_column)))
        if len(self._slope_column):
            self._side_slopes = sparse.csr_array(sparse.diags_array(factor) @ by_slope[source])
            self._side_slopes.eliminate_zeros()
        self._slopes_transposed = self._side_slopes.T.tocsr()
        self._entry_sizes, self._slope_sizes = abs(self._transposed), abs(self._slopes_transposed)

        self.is_linked = self._linked_rows()
        """Whether each row depends on the master, through its own bounds or those of its variables."""
        self.layout = self._layout(data, master_lower[self._slope_column], master_upper[self._slope_column])

    def with_sides_of(self, data: BatchData) -> "ParametricLp":
        """For data with other costs, and other values where sides are finite. It keeps this one's layout."""
        other = copy(self)
        other._constant = np.concatenate(self._runs(data, *_as_bounds(data, self._bound_rows)))
        other._finite_constant, other.cost = np.where(self._is_finite, other._constant, 0.0), data.cost
        return other

    def _runs(self, data: BatchData, low: _BoundRows, high: _BoundRows) -> list[Floats]:
        kept = self._kept
        return [
            data.row_lower[kept],
            data.row_upper[kept],
            data.lower,
            data.upper,
            low.constant,
            high.constant,
        ]

    def bounds_at(self, point: Floats) -> LpBounds:
        """The LP's bounds with the complicating variables fixed at ``point``."""
        return self._bounds(self._constant + self._side_slopes @ point[self._slope_column])

    def cut_off_crossed_bounds(self, bounds: LpBounds) -> Rows:
        """Make crossed variable bounds meet, in place. Returns their feasibility cuts, lower ≤ upper."""
        crossed = (bounds.lower > bounds.upper).nonzero()[0]
        if not len(crossed):
            return NO_ROWS
        excess = bounds.lower[crossed] - bounds.upper[crossed]
        bounds.lower[crossed] = bounds.upper[crossed]
        crossed = crossed[excess > FEASIBILITY_TOLERANCE]
        low, high = bounds.lower_side[crossed], bounds.upper_side[crossed]
        room = (self._side_slopes[high] - self._side_slopes[low]).tocoo()
        need = self._constant[low] - self._constant[high]
        return Rows.from_entries(room.row, self._slope_column[room.col], room.data, need, np.inf)

    def lagrangian_bound(
        self,
        bounds: LpBounds,
        duals: Floats,
        cost: Floats | float,
        near: Floats | None = None,
        unit: float = 0.0,
    ) -> tuple[Floats, Floats]:
        """The constants and slopes of a lower bound on each subproblem's ``cost @ x``: its optimality cut.

        It holds for any duals and at every point of the master, because cost·x = duals·(matrix x) +
        reduced·x, and each term is bounded by one side.

        Args:
            bounds: They tell which side to take for a variable that has several.
            near: A reduced cost that has no side is the solver's error, and counts at these values of x, or
                else at 0.
            unit: The least size of the costs, against which that error is judged.

        Raises:
            FailedSubproblem: That error is too large.
        """
        rows = len(duals)
        weight = np.zeros(len(self._constant))
        np.maximum(duals, 0, out=weight[:rows])
        np.minimum(duals, 0, out=weight[rows : 2 * rows])
        weight[: 2 * rows] *= self._is_finite[: 2 * rows]
        duals = weight[:rows] + weight[rows : 2 * rows]
        reduced = cost - self._transposed @ duals

        # Each sum is judged by its own terms: beside another subproblem's, a true value can be tiny.
        terms_size = self._entry_sizes @ np.abs(duals)
        is_nonzero = np.abs(reduced) > ROUNDING * terms_size
        side = np.where(reduced > 0, bounds.lower_side, bounds.upper_side)
        lacks_side = is_nonzero & ~self._is_finite[side]
        if lacks_side.any():
            size = max(terms_size.max(), np.abs(cost).max(), unit)
            if np.abs(reduced[lacks_side]).max() > _WORST_DUAL_ERROR * size:
                raise FailedSubproblem("a block's duals are not accurate")
            is_nonzero &= ~lacks_side
        weight[side] = reduced * is_nonzero

        of_variables = weight[side] * self._finite_constant[side]
        if near is not None:
            of_variables += reduced * near * ~is_nonzero
        of_rows = weight[: 2 * rows] * self._finite_constant[: 2 * rows]
        constants = self.by_subproblem(of_variables) + np.bincount(
            self.row_subproblem, of_rows[:rows] + of_rows[rows:], self.subproblem_count
        )
        slopes = self._slopes_transposed @ weight
        slopes[np.abs(slopes) < ROUNDING * (self._slope_sizes @ np.abs(weight))] = 0.0
        return constants, slopes

    def duals_of_all_rows(self, bounds: LpBounds, duals: Floats) -> Floats:
        """The LP's ``duals`` in their rows of the data, and reduced costs in the rows that set a bound."""
        reduced = self.cost - self._transposed @ duals
        side, height = (
            np.where(reduced > 0, bounds.lower_side, bounds.upper_side),
            len(self._bound_rows) + len(duals),
        )
        of_all = np.bincount(self._source[side], reduced * self._factor[side], height)[:height].astype(float)
        of_all[self._kept] = duals
        return of_all

    def feasibility_cuts(self, bounds: LpBounds, ray: Floats, is_infeasible: Flags) -> Rows:
        """For each infeasible subproblem, ``constant + Σ slope · y ≤ 0``.

        The left side is the Lagrangian bound on a cost of 0, so it is not positive at any feasible y.
        """
        constants, slopes = self.lagrangian_bound(bounds, ray, 0.0, unit=1.0)
        lower = np.where(is_infeasible, constants, 0.0)
        cuts = Rows.from_entries(self._slope_subproblem, self._slope_column, -slopes, lower, np.inf)
        return cuts.take(is_infeasible)

    def by_subproblem(self, terms: Floats) -> Floats:
        """Add up, for each subproblem, one number a variable."""
        if self.subproblem_count == 1:
            return np.array([terms.sum()])
        return np.bincount(self.column_subproblem, terms, self.subproblem_count).astype(float, copy=False)

    def _bounds(self, sides: Floats) -> LpBounds:
        """From the value of every side. Each variable takes its tightest."""
        _, row_upper_at, lower_at, upper_at, low_at, high_at, _ = self._starts
        lower, upper = sides[lower_at:upper_at], sides[upper_at:low_at]
        own = self._own_lower_side
        lower_side = _tighten(np.maximum, lower, own, self._lower_columns, sides[low_at:high_at], low_at)
        upper_side = _tighten(
            np.minimum, upper, own + len(own), self._upper_columns, sides[high_at:], high_at
        )
        row_lower, row_upper = sides[:row_upper_at], sides[row_upper_at:lower_at]
        return LpBounds(row_lower, row_upper, lower, upper, lower_side, upper_side)

    def _linked_rows(self) -> Flags:
        _, row_upper_at, lower_at, _, low_at, _, _ = self._starts
        side_moves = np.diff(self._side_slopes.indptr) > 0
        column_moves = np.zeros(len(self.cost))
        column_moves[np.r_[self._lower_columns, self._upper_columns][side_moves[low_at:]]] = 1.0
        has_moving_column: Flags = abs(self.matrix) @ column_moves > 0
        return side_moves[:row_upper_at] | side_moves[row_upper_at:lower_at] | has_moving_column

    def _layout(self, data: BatchData, y_lower: Floats, y_upper: Floats) -> BatchLayout:
        """``y_lower`` and ``y_upper`` bound the complicating variable of each slope."""
        outwards = np.repeat([-1.0, 1.0] * 3, np.diff(self._starts))  # a lower side relaxes downwards
        entries, slopes = self._side_slopes.tocoo(), len(self._slope_column)
        rise_relaxes = entries.data * outwards[entries.row] > 0
        rise_never_tightens = np.bincount(entries.col, ~rise_relaxes, slopes) == 0
        fall_never_tightens = np.bincount(entries.col, rise_relaxes, slopes) == 0

        # Each variable at its cheapest, within the widest bounds that any point of the master gives it.
        reach = entries.data * np.where(rise_relaxes, y_upper[entries.col], y_lower[entries.col])
        widest = self._bounds(self._constant + np.bincount(entries.row, reach, len(outwards)))
        cheapest = np.where(self.cost > 0, widest.lower, np.where(self.cost < 0, widest.upper, 0.0))
        has_cost = (self.cost != 0).astype(float) if data.hessian is None else np.ones(len(self.cost))
        return BatchLayout(
            slope_subproblem=self._slope_subproblem,
            slope_column=self._slope_column,
            lower_bounds=self.by_subproblem(self.cost * cheapest),  # a convex quadratic term only adds to it
            has_cost=(self.by_subproblem(has_cost) > 0).astype(float),
            relaxing_direction=rise_never_tightens.astype(float) - fall_never_tightens.astype(float),
            columns=data.columns,
            is_integer=bool(data.integer.any()),
        )


def as_rows(matrix: sparse.csr_array, lower: Floats, upper: Floats) -> Rows:
    """``lower <= matrix @ x <= upper``, sharing the matrix's arrays."""
    return Rows(matrix.indptr, matrix.indices, matrix.data, lower, upper)


def row_slopes(data: BatchData, master_width: int) -> tuple[Ints, Ints, sparse.csr_array]:
    """The subproblem and the master's column of each slope, and ``-linking`` with a column for each slope."""
    linking, stride = data.linking, max(master_width, 1)
    entry_subproblem = data.row_subproblem.repeat(np.diff(linking.indptr))
    pairs, slope = np.unique(entry_subproblem * stride + linking.indices, return_inverse=True)
    subproblem, column = np.divmod(pairs, stride)
    shape = (len(data.row_subproblem), len(pairs))
    return subproblem, column, sparse.csr_array((-linking.data, slope, linking.indptr), shape)


def _as_bounds(data: BatchData, rows: Ints) -> tuple[_BoundRows, _BoundRows]:
    """The finite lower and upper bounds that these rows put on their one variable."""
    entry = data.matrix.indptr[rows]
    column, factor = data.matrix.indices[entry].astype(np.int64), 1 / data.matrix.data[entry]
    from_lower, from_upper = data.row_lower[rows] * factor, data.row_upper[rows] * factor

    def finite(constant: Floats) -> _BoundRows:
        kept = np.isfinite(constant).nonzero()[0]
        return _BoundRows(rows[kept], column[kept], factor[kept], constant[kept])

    low, high = np.where(factor > 0, from_lower, from_upper), np.where(factor > 0, from_upper, from_lower)
    return finite(low), finite(high)


def _tighten(tighter: np.ufunc, bounds: Floats, own: Ints, columns: Ints, values: Floats, first: int) -> Ints:
    """Tighten the ``bounds`` of ``columns`` to ``values`` in place, and return the side that sets each bound.

    ``own`` are the sides of the variables' own bounds, and ``first`` is that of the first value. On a tie the
    side that moves is named, since its cut says more.
    """
    if not len(columns):
        return own
    tighter.at(bounds, columns, values)
    active, side = (values == bounds[columns]).nonzero()[0], own.copy()
    side[columns[active]] = active + first
    return side
