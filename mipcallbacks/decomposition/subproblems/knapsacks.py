"""Lagrangian cuts in closed form, for a subproblem in which a binary variable y switches a capacity.

An LP's cut prices such a row with one dual, whether y is 0 or 1. Here only the other rows are relaxed, with
the LP's duals. What remains is a continuous knapsack for each such row, which is solved for y = 0 and y = 1.
Any duals give a bound at both values, and y takes no other, so the line through the two is a valid cut.
With the best dual at each end, it is nowhere below the LP's cut.
"""

import numpy as np
from scipy import sparse

from mipcallbacks.core.arrays import Flags, Floats, Ints

from .batch import BatchRequest
from .family import Family, parts_of
from .parametric import ROUNDING, BatchData, row_slopes

_LEAST_SIZE = 300
"""In nonzeros and variables, of all members. Less would not make up for loading the kernel."""
_COMPILING_SECONDS = 15.0
"""With less time left, the kernel is used only if it is in the cache."""
_LEAST_GAIN, _PATIENCE = 0.01, 10
"""The cuts are given up after this many calls in a row that change the slopes by less than this share."""


class KnapsackCuts:
    """For a family whose members are one subproblem each, under binary complicating variables."""

    def __init__(self, family: Family, master_width: int) -> None:
        self._family = family
        _, self._slope_column, by_slope = row_slopes(family.template, master_width)
        self._link_slope = by_slope.indices
        self._is_knapsack, self._is_item = _knapsack_rows(family.template)
        is_wanted = self._is_knapsack.any() and len(family) * family.member_size >= _LEAST_SIZE
        self._idle, self._is_loaded = 0 if is_wanted else _PATIENCE, False

    @classmethod
    def of_one(cls, data: BatchData, master_width: int) -> "KnapsackCuts":
        """For a single subproblem, which is member 0."""
        zero = np.zeros(1, np.int64)
        return cls(
            Family(data, zero[:0], np.zeros((1, 0)), np.ones(1), data.columns[None], zero), master_width
        )

    @property
    def pays(self) -> bool:
        """Whether there are such rows, and their cuts have lately been stronger than the LP's."""
        return self._idle < _PATIENCE

    def strengthen(
        self, members: Ints, duals: Floats, request: BatchRequest, constants: Floats, slopes: Floats
    ) -> tuple[Floats, Floats]:
        """Constants and slopes in place of those that the ``duals`` of all rows gave, by member."""
        if (cuts := self._cuts(members, duals, request.seconds)) is None:
            self._idle = _PATIENCE
            return constants, slopes
        is_taken = np.isfinite(cuts).all(axis=1)
        cuts[~is_taken] = 0.0
        y, size = request.point[self._slope_column], np.abs(constants) + np.abs(slopes).sum(axis=1)
        is_taken &= cuts[:, -1] + cuts[:, :-1] @ y >= constants + slopes @ y - ROUNDING * size
        new_slopes = np.where(is_taken[:, None], cuts[:, :-1], slopes)
        has_gained = np.abs(new_slopes - slopes).sum() > _LEAST_GAIN * np.abs(slopes).sum()
        self._idle = 0 if has_gained else self._idle + 1
        return np.where(is_taken, cuts[:, -1], constants), new_slopes

    def _cuts(self, members: Ints, duals: Floats, seconds: float) -> Floats | None:
        """Each one's slopes and then its constant; or None if there is no time to compile."""
        from mipcallbacks.jit.compiled import is_compiled  # numba is slow to import

        from .knapsack_kernel import Block, find_cuts

        family, numbers = self._family, self._family.numbers.copy()
        matrix, linking, count = family.template.matrix, family.template.linking, len(self._slope_column)
        patterns = (matrix.indptr, matrix.indices, linking.indptr, self._link_slope)
        block = Block._make(
            [
                *parts_of(family.template, numbers),
                *(each.astype(np.int64) for each in patterns),
                self._is_knapsack,
                self._is_item,
                *np.zeros((2, len(self._is_item))),
                np.zeros(matrix.nnz),
                np.zeros(count),
            ]
        )
        values, duals = (np.ascontiguousarray(each) for each in (family.values[members], duals))
        cuts = np.zeros((len(members), count + 1))
        arguments = (
            block,
            numbers,
            family.position.astype(np.int64),
            values,
            family.weight[members],
            duals,
            cuts,
        )
        if not self._is_loaded and seconds < _COMPILING_SECONDS and not is_compiled(find_cuts, *arguments):
            return None
        find_cuts(*arguments)
        self._is_loaded = True
        return cuts


def load_kernel() -> None:
    """Compile it or load it from disk."""
    one, zero, matrix = np.ones(1), np.zeros(1, np.int64), sparse.csr_array(np.ones((1, 1)))
    data = BatchData(matrix, matrix, one, one, zero, -one, one, one, zero == 0, zero, zero)
    KnapsackCuts.of_one(data, 1).strengthen(zero, one[None], BatchRequest(one, np.inf), one, one[None])


def _knapsack_rows(data: BatchData) -> tuple[Flags, Flags]:
    """Rows with one complicating variable and several others, which no two share; and those others."""
    start = data.matrix.indptr
    is_knapsack = (np.diff(data.linking.indptr) == 1) & (np.diff(start) > 1)
    is_item = np.zeros(len(data.cost), dtype=bool)
    for row in is_knapsack.nonzero()[0].tolist():
        columns = data.matrix.indices[start[row] : start[row + 1]]
        if is_item[columns].any():
            is_knapsack[row] = False
        else:
            is_item[columns] = True
    return is_knapsack, is_item
