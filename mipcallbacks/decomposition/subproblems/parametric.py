"""Blocks whose row and variable bounds move with the master's variables, and the cuts that duals give."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.rows import NO_ROWS, Rows

from .batch import BatchLayout, FailedBlock

_CROSSING = 1e-8
_ROUNDING = 1e-13
_WORST_DUAL_ERROR = 1e-6


class Part(NamedTuple):
    """``row_lower <= matrix @ x + linking @ master <= row_upper``, with each row and column in one block."""

    matrix: sparse.csr_array
    linking: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    row_block: Ints
    lower: Floats
    upper: Floats
    cost: Floats
    integer: Flags
    column_block: Ints
    columns: Ints
    """In the whole model, or -1 for a copy of a master variable."""
    hessian: sparse.csr_array | None = None
    """The cost has ``x @ hessian @ x / 2`` as well."""


class Limits(NamedTuple):
    """The bounds at one point of the master, and the sides that set the variables' ones."""

    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    lower_side: Ints
    upper_side: Ints


class Parametric:
    """Every bound is a *side*: a constant plus a row of ``_motion`` times the cells' values.

    The sides are the rows' lower bounds, their upper bounds, the variables' own lower and upper bounds, and
    then the lower and upper bounds that come from rows with a single block variable, such as x ≤ y.
    """

    def __init__(self, part: Part, master_lower: Floats, master_upper: Floats) -> None:
        self.cost, self.column_block = part.cost, part.column_block
        self.blocks, width = int(part.column_block[-1]) + 1, len(part.cost)
        entry_block = part.row_block.repeat(np.diff(part.linking.indptr))
        stride = max(len(master_lower), 1)
        cells, cell = np.unique(entry_block * stride + part.linking.indices, return_inverse=True)
        self._cell_block, self._cell_column = np.divmod(cells, stride)
        shift = sparse.csr_array(
            (-part.linking.data, cell, part.linking.indptr), (len(part.row_block), len(cells))
        )

        is_single = np.diff(part.matrix.indptr) == 1
        real, single = (~is_single).nonzero()[0], is_single.nonzero()[0]
        self.matrix, self.row_block = part.matrix[real], part.row_block[real]
        self._transposed = self.matrix.T.tocsr()
        entry = part.matrix.indptr[single]
        column, factor = part.matrix.indices[entry].astype(np.int64), 1 / part.matrix.data[entry]
        ends = part.row_lower[single] * factor, part.row_upper[single] * factor
        low, high = np.where(factor > 0, *ends), np.where(factor > 0, *ends[::-1])
        has_low, has_high = np.isfinite(low).nonzero()[0], np.isfinite(high).nonzero()[0]
        self._raised, self._capped = column[has_low], column[has_high]

        rows, nothing = len(real), np.zeros(2 * width)
        constants = [
            part.row_lower[real],
            part.row_upper[real],
            part.lower,
            part.upper,
            low[has_low],
            high[has_high],
        ]
        self._starts = np.cumsum([0, *map(len, constants)]).tolist()
        self._constant = np.concatenate(constants)
        self._is_finite = np.isfinite(self._constant)
        self._finite_constant = np.where(self._is_finite, self._constant, 0.0)
        source = np.concatenate([real, real, nothing.astype(np.int64), single[has_low], single[has_high]])
        scale = (
            np.concatenate([np.ones(2 * rows), nothing, factor[has_low], factor[has_high]]) * self._is_finite
        )
        self._motion = sparse.csr_array((len(source), len(cells)))
        if len(cells):
            self._motion = sparse.csr_array(sparse.diags_array(scale) @ shift[source])
            self._motion.eliminate_zeros()
        self._motion_transposed = self._motion.T.tocsr()
        self._own = np.arange(width) + 2 * rows
        self._sizes_transposed, self._motion_sizes = abs(self._transposed), abs(self._motion_transposed)

        moves = np.diff(self._motion.indptr) > 0
        moving_columns = np.zeros(width)
        moving_columns[np.r_[self._raised, self._capped][moves[self._starts[4] :]]] = 1.0
        self.row_moves = moves[:rows] | moves[rows : 2 * rows] | (abs(self.matrix) @ moving_columns > 0)
        """Whether the master has any say in a row."""
        self.layout = self._layout(part, master_lower[self._cell_column], master_upper[self._cell_column])

    def at(self, point: Floats) -> Limits:
        return self._limits(self._constant + self._motion @ point[self._cell_column])

    def _limits(self, sides: Floats) -> Limits:
        _, one, two, three, four, five, _ = self._starts
        lower, upper = sides[two:three], sides[three:four]
        lower_side = _tighten(np.maximum, lower, self._own, self._raised, sides[four:five], four)
        upper_side = _tighten(np.minimum, upper, self._own + len(upper), self._capped, sides[five:], five)
        return Limits(sides[:one], sides[one:two], lower, upper, lower_side, upper_side)

    def uncross(self, limits: Limits) -> Rows:
        """Make crossed variable bounds meet, and return the rows lower ≤ upper that the point breaks."""
        crossed = (limits.lower > limits.upper).nonzero()[0]
        if not len(crossed):
            return NO_ROWS
        excess = limits.lower[crossed] - limits.upper[crossed]
        limits.lower[crossed] = limits.upper[crossed]
        crossed = crossed[excess > _CROSSING]
        low, high = limits.lower_side[crossed], limits.upper_side[crossed]
        room = (self._motion[high] - self._motion[low]).tocoo()
        need = self._constant[low] - self._constant[high]
        return Rows.from_entries(room.row, self._cell_column[room.col], room.data, need, np.inf)

    def cut(
        self,
        limits: Limits,
        duals: Floats,
        cost: Floats | float,
        near: Floats | None = None,
        unit: float = 0.0,
    ) -> tuple[Floats, Floats]:
        """The constants and slopes of the Lagrangian bound on ``cost @ x``.

        It holds for any duals, because cost·x = duals·(matrix x) + reduced·x, and each term is bounded by
        one side. A reduced cost that has no side is the solver's error, and counts at ``near`` or else at 0.
        ``unit`` is the least size of the costs, against which that error is judged.
        """
        rows = len(duals)
        weight = np.zeros(len(self._constant))
        np.maximum(duals, 0, out=weight[:rows])
        np.minimum(duals, 0, out=weight[rows : 2 * rows])
        weight[: 2 * rows] *= self._is_finite[: 2 * rows]
        duals = weight[:rows] + weight[rows : 2 * rows]
        reduced = cost - self._transposed @ duals
        # Rounding error is judged by each sum's own terms: beside another block's, a true value can be tiny.
        terms_size = self._sizes_transposed @ np.abs(duals)
        counts = np.abs(reduced) > _ROUNDING * terms_size
        side = np.where(reduced > 0, limits.lower_side, limits.upper_side)
        if (is_open := counts > self._is_finite[side]).any():
            size = max(terms_size.max(), np.abs(cost).max(), unit)
            if np.abs(reduced[is_open]).max() > _WORST_DUAL_ERROR * size:
                raise FailedBlock("a block's duals are not accurate")
            counts &= ~is_open
        weight[side] = reduced * counts
        terms = weight[side] * self._finite_constant[side]
        if near is not None:
            terms += reduced * near * ~counts
        of_rows = weight[: 2 * rows] * self._finite_constant[: 2 * rows]
        constants = self.by_block(terms) + np.bincount(
            self.row_block, of_rows[:rows] + of_rows[rows:], self.blocks
        )
        slopes = self._motion_transposed @ weight
        slopes[np.abs(slopes) < _ROUNDING * (self._motion_sizes @ np.abs(weight))] = 0.0
        return constants, slopes

    def by_block(self, terms: Floats) -> Floats:
        """Add up one number for each variable."""
        if self.blocks == 1:
            return np.array([terms.sum()])
        return np.bincount(self.column_block, terms, self.blocks).astype(float, copy=False)

    def feasibility_rows(self, chosen: Flags, constants: Floats, slopes: Floats) -> Rows:
        """For each chosen block, that a bound on a cost of 0 is not positive."""
        lower = np.where(chosen, constants, 0.0)
        return Rows.from_entries(self._cell_block, self._cell_column, -slopes, lower, np.inf).take(chosen)

    def _layout(self, part: Part, cell_lower: Floats, cell_upper: Floats) -> BatchLayout:
        direction = np.repeat([-1.0, 1.0] * 3, np.diff(self._starts))  # the way in which a side loosens
        entries = self._motion.tocoo()
        loosens = entries.data * direction[entries.row] > 0
        count = len(self._cell_block)
        loosening = (np.bincount(entries.col, ~loosens, count) == 0) * 1.0 - (
            np.bincount(entries.col, loosens, count) == 0
        )
        reach = entries.data * np.where(loosens, cell_upper[entries.col], cell_lower[entries.col])
        loosest = self._limits(self._constant + np.bincount(entries.row, reach, len(direction)))
        least = self.cost * np.where(
            self.cost > 0, loosest.lower, np.where(self.cost < 0, loosest.upper, 0.0)
        )
        has_cost = (self.cost != 0) if part.hessian is None else np.ones(len(self.cost))
        return BatchLayout(
            self._cell_block,
            self._cell_column,
            self.by_block(least),  # a convex quadratic term only adds to this
            (self.by_block(has_cost * 1.0) > 0) * 1.0,
            loosening,
            part.columns,
            bool(part.integer.any()),
        )


def _tighten(tighter: np.ufunc, bounds: Floats, own: Ints, columns: Ints, values: Floats, first: int) -> Ints:
    """Tighten ``bounds`` in place. On a tie the side that moves is named, since its cut says more."""
    if not len(columns):
        return own
    tighter.at(bounds, columns, values)
    active, side = (values == bounds[columns]).nonzero()[0], own.copy()
    side[columns[active]] = active + first
    return side
