"""Lagrangian cuts in closed form, for a subproblem in which a binary variable y switches a capacity.

An LP's cut prices such a row with one dual, whether y is 0 or 1. Here only the other rows are relaxed, with
the LP's duals. What remains is a continuous knapsack for each such row, which is solved for y = 0 and y = 1.
Any duals give a bound at both values, and y takes no other, so the line through the two is a valid cut.
With the best dual at each end, it is nowhere below the LP's cut.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from mipcallbacks.core.arrays import Floats, Ints

from .parametric import ROUNDING, BatchData, row_slopes

_LONGEST = 4
"""Times the mean length of the knapsacks. All are padded to one length, so a longer row is relaxed."""
_DUAL_ERROR = 1e-9
"""The share of its terms that a reduced cost may have towards a bound that its variable lacks."""
_LEAST_GAIN, _PATIENCE = 0.01, 10
"""The cuts are given up after this many calls in a row that change the slopes by less than this share."""


class KnapsackCuts:
    """For the pattern of one subproblem, all of whose complicating variables are binary."""

    def __init__(self, data: BatchData, master_width: int) -> None:
        matrix, (height, width) = data.matrix, data.matrix.shape
        _, self._slope_column, by_slope = row_slopes(data, master_width)
        self._rows = rows = _knapsack_rows(data)
        self._idle = 0
        lengths = np.diff(matrix.indptr)
        self._entry_row = np.arange(height).repeat(lengths)
        self._link_row = np.arange(height).repeat(np.diff(by_slope.indptr))
        self._by_column = _summing(matrix.indices, width)
        self._by_slope = _summing(by_slope.indices, len(self._slope_column))
        self._link = by_slope.indptr[rows]
        self._knapsacks_by_slope = _summing(by_slope.indices[self._link], len(self._slope_column))

        place = np.arange(lengths[rows].max(initial=0))
        self._is_entry = place < lengths[rows, None]
        self._entry = np.where(self._is_entry, matrix.indptr[rows, None] + place, 0)
        self._column = matrix.indices[self._entry]
        self._others = np.setdiff1d(np.arange(width), self._column[self._is_entry])

    @property
    def pays(self) -> bool:
        """Whether there are such rows, and their cuts have lately been stronger than the LP's."""
        return len(self._rows) > 0 and self._idle < _PATIENCE

    def strengthen(
        self, numbers: Sequence[Floats], duals: Floats, point: Floats, constants: Floats, slopes: Floats
    ) -> tuple[Floats, Floats]:
        """Constants and slopes in place of those that these ``duals`` of all rows gave at ``point``.

        Each array has a row for every subproblem. ``numbers`` are as from ``Family.arrays``.
        """
        with np.errstate(invalid="ignore"):  # a bound that is not finite is sorted out below
            new_constants, new_slopes = self._cuts(numbers, duals)
            y = point[self._slope_column]
            size = np.abs(constants) + np.abs(slopes).sum(axis=1)
            is_taken = np.isfinite(new_constants + new_slopes.sum(axis=1))
            is_taken &= new_constants + new_slopes @ y >= constants + slopes @ y - ROUNDING * size
        new_slopes = np.where(is_taken[:, None], new_slopes, slopes)
        has_gained = np.abs(new_slopes - slopes).sum() > _LEAST_GAIN * np.abs(slopes).sum()
        self._idle = 0 if has_gained else self._idle + 1
        return np.where(is_taken, new_constants, constants), new_slopes

    def _cuts(self, numbers: Sequence[Floats], duals: Floats) -> tuple[Floats, Floats]:
        cost, lower, upper, row_lower, row_upper, own, linked = numbers
        side = np.where(duals > 0, row_lower, row_upper)
        is_relaxed = np.isfinite(side)
        is_relaxed[:, self._rows] = False
        duals, side = np.where(is_relaxed, duals, 0.0), np.where(is_relaxed, side, 0.0)
        terms = own * duals[:, self._entry_row]
        reduced, size = cost - terms @ self._by_column, np.abs(cost) + np.abs(terms) @ self._by_column
        others = _least(*(each[:, self._others] for each in (reduced, size, lower, upper)))
        link_terms = -linked * duals[:, self._link_row]

        items = (
            np.where(self._is_entry, each[:, self._column], 0.0) for each in (reduced, size, lower, upper)
        )
        knapsacks = _Knapsacks(own[:, self._entry] * self._is_entry, *items)
        low, high, shift = row_lower[:, self._rows], row_upper[:, self._rows], linked[:, self._link]
        at_zero, at_one = knapsacks.bound(low, high), knapsacks.bound(low - shift, high - shift)

        slopes = link_terms @ self._by_slope + (at_one - at_zero) @ self._knapsacks_by_slope
        noise = (
            np.abs(link_terms) @ self._by_slope
            + (np.abs(at_one) + np.abs(at_zero)) @ self._knapsacks_by_slope
        )
        slopes[np.abs(slopes) < ROUNDING * noise] = 0.0
        return (duals * side).sum(axis=1) + others + at_zero.sum(axis=1), slopes


class _Knapsacks:
    """min cost·x with weight·x between two sides, and x within bounds. Items lie along the last axis."""

    def __init__(self, weight: Floats, cost: Floats, size: Floats, lower: Floats, upper: Floats) -> None:
        self._weight, self._cost, self._size, self._bounds = weight, cost, size, (lower, upper)
        ratio = cost / np.where(weight == 0, 1.0, weight)
        order = ratio.argsort(axis=-1)
        ends = [weight * np.where(weight == 0, 0.0, bound) for bound in (lower, upper)]
        light, heavy = (np.take_along_axis(pick(*ends), order, axis=-1) for pick in (np.minimum, np.maximum))
        self._ratio = np.take_along_axis(ratio, order, axis=-1)
        self._filled = heavy.cumsum(axis=-1)
        """The activity with the items up to each one at their heavier bound, and the rest at the lighter."""
        self._filled[..., :-1] += light[..., :0:-1].cumsum(axis=-1)[..., ::-1]

    def bound(self, low: Floats, high: Floats) -> Floats:
        """The Lagrangian bound at the best dual: the ratio of the item with which a side is reached, or 0."""
        dual = np.minimum(self._critical_ratio(high), 0.0) * np.isfinite(high)
        dual += np.maximum(self._critical_ratio(low), 0.0) * np.isfinite(low)
        terms = dual[..., None] * self._weight
        side = np.where(dual > 0, low, np.where(dual < 0, high, 0.0))
        bound: Floats = dual * side + _least(self._cost - terms, self._size + np.abs(terms), *self._bounds)
        return bound

    def _critical_ratio(self, side: Floats) -> Floats:
        short = (self._filled[..., :-1] < side[..., None]).sum(axis=-1, keepdims=True)
        return np.take_along_axis(self._ratio, short, axis=-1)[..., 0]


def _least(reduced: Floats, size: Floats, lower: Floats, upper: Floats) -> Floats:
    """Of reduced·x within the bounds, along the last axis. ``size`` is that of each reduced cost's terms."""
    side = np.where(reduced > 0, lower, upper)
    side[np.abs(reduced) <= np.where(np.isinf(side), _DUAL_ERROR, ROUNDING) * size] = 0.0
    least: Floats = (reduced * side).sum(axis=-1)
    return least


def _knapsack_rows(data: BatchData) -> Ints:
    """Rows with one complicating variable and several of the subproblem's, of which no two share any."""
    start, lengths = data.matrix.indptr, np.diff(data.matrix.indptr)
    candidates = ((np.diff(data.linking.indptr) == 1) & (lengths > 1)).nonzero()[0]
    is_used, rows = np.zeros(len(data.cost), dtype=bool), []
    for row in candidates.tolist():
        columns = data.matrix.indices[start[row] : start[row + 1]]
        if not is_used[columns].any():
            is_used[columns] = True
            rows.append(row)
    found = np.array(rows, dtype=np.int64)
    return found[lengths[found] * len(found) <= _LONGEST * lengths[found].sum()]


def _summing(group: Ints, count: int) -> sparse.csr_array:
    """A row of numbers times this matrix gives their sum in each group."""
    return sparse.csr_array((np.ones(len(group)), group, np.arange(len(group) + 1)), (len(group), count))
