"""A bundle's LP, kept warm from one point of the master to the next."""

import time

import numpy as np

from ..arrays import Floats, Ints
from ..backends.highs import LinearProgram, LpStatus
from ..model import MatrixModel
from ..rows import Rows
from .elastic import as_rows, solved
from .parametric import Limits, Parametric

HIGHS_OPTIONS: dict[str, float | str] = {
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
    "simplex_dual_edge_weight_strategy": 1,  # devex: steepest edge costs more to set up than a warm solve
}
KEPT_PER_ROW = 5
PURGE_EVERY = 8
SLACK_PRICE = 2
"""Times the largest cost."""


class WarmLp:
    """Only the bounds that have changed are passed on."""

    def __init__(self, blocks: Parametric, unit: float) -> None:
        self._cost = blocks.cost / unit
        zeros, free = np.zeros(len(blocks.cost)), np.full(len(blocks.row_block), np.inf)
        model = MatrixModel(zeros, zeros, zeros > 0, self._cost, as_rows(blocks.matrix, -free, free))
        self._program = LinearProgram(model, **HIGHS_OPTIONS)
        self._row_bounds, self._bounds = (-free, free), (zeros, zeros)

    def solve(self, limits: Limits, seconds: float) -> LpStatus:
        self._move(limits.row_lower, limits.row_upper, limits.lower, limits.upper)
        return solved(self._program, seconds)

    def duals(self) -> Floats:
        return self._program.duals()

    def values(self) -> Floats:
        return self._program.values()

    def _move(self, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats) -> None:
        if len(rows := _changed(self._row_bounds, row_lower, row_upper)):
            self._program.set_row_bounds(rows, row_lower[rows], row_upper[rows])
        if len(columns := _changed(self._bounds, lower, upper)):
            self._program.set_bounds(columns, lower[columns], upper[columns])
        self._row_bounds, self._bounds = (row_lower, row_upper), (lower, upper)


def _changed(before: tuple[Floats, Floats], lower: Floats, upper: Floats) -> Ints:
    return ((before[0] != lower) | (before[1] != upper)).nonzero()[0]


class SiftingLp(WarmLp):
    """For far more variables than rows: those that stay at 0 leave the LP until their reduced cost calls.

    Each row also has two dear slack variables. They keep the smaller LP feasible,
    and their price calls in just the variables that a row lacks. No answer depends on them.
    """

    def __init__(self, blocks: Parametric, unit: float) -> None:
        super().__init__(blocks, unit)
        rows, width = len(blocks.row_block), len(self._cost)
        self._transposed, self._kept, self._width = blocks.transposed, KEPT_PER_ROW * rows, width
        slack = np.arange(2 * rows)
        entries = Rows.from_entries(slack, slack // 2, 1 - 2 * (slack % 2), np.zeros(len(slack)), 0.0)
        self._program.add_columns(
            np.full(len(slack), SLACK_PRICE * np.abs(self._cost).max(initial=1)), entries
        )
        self._present: Ints = np.arange(width + len(slack))
        self._bounds = np.zeros(len(self._present)), np.zeros(len(self._present))
        self._no_slack, self._any_slack = np.zeros(len(slack)), np.full(len(slack), np.inf)
        self._is_absent = np.zeros(width, dtype=bool)
        self._least_reduced = np.full(width, np.inf)
        self._duals, self._values, self._solves = np.zeros(0), np.zeros(0), 0

    @staticmethod
    def pays(blocks: Parametric) -> bool:
        return len(blocks.cost) > 1500 + 2 * KEPT_PER_ROW * len(blocks.row_block)

    def solve(self, limits: Limits, seconds: float) -> LpStatus:
        deadline = time.perf_counter() + seconds
        if self._solves % PURGE_EVERY == 1:
            self._purge(limits.lower)
        self._bring_in((self._is_absent & (limits.lower != 0)).nonzero()[0], limits)
        status = self._sift(limits, self._any_slack, deadline)
        if status is not LpStatus.OPTIMAL or self._values[self._width :].max(initial=0) > 1e-9:
            status = self._sift(limits, self._no_slack, deadline)
        self._solves += status is LpStatus.OPTIMAL
        return status

    def duals(self) -> Floats:
        return self._duals

    def values(self) -> Floats:
        return self._values[: self._width]

    def _sift(self, limits: Limits, slack: Floats, deadline: float) -> LpStatus:
        lower, upper = np.concatenate([limits.lower, self._no_slack]), np.concatenate([limits.upper, slack])
        self._move(limits.row_lower, limits.row_upper, lower[self._present], upper[self._present])
        while (status := solved(self._program, deadline - time.perf_counter())) is not LpStatus.UNBOUNDED:
            may_enter = self._is_absent & (limits.upper > 0)
            if status is LpStatus.OPTIMAL:
                self._duals = self._program.duals()
                reduced = self._cost - self._transposed @ self._duals
                may_enter &= reduced < -1e-8
            if not may_enter.any():
                break
            self._bring_in(may_enter.nonzero()[0], limits)
        if status is LpStatus.OPTIMAL:
            self._values = np.zeros(len(lower))
            self._values[self._present] = self._program.values()
            score = np.where(limits.upper > 0, reduced, np.abs(reduced))
            np.minimum(self._least_reduced, score, out=self._least_reduced)
        return status

    def _bring_in(self, columns: Ints, limits: Limits) -> None:
        if len(columns):
            entries = as_rows(self._transposed, limits.lower, limits.upper).take(columns)
            self._program.add_columns(self._cost[columns], entries)
            self._is_absent[columns], self._present = False, np.r_[self._present, columns]
            self._bounds = np.r_[self._bounds[0], entries.lower], np.r_[self._bounds[1], entries.upper]

    def _purge(self, lower: Floats) -> None:
        """Keep those whose reduced cost has lately been least, which the basic ones are among."""
        score = self._least_reduced
        if np.isinf(score[0]):
            return
        is_wanted = (score <= max(np.partition(score, self._kept)[self._kept], 1e-6)) | (lower != 0)
        stays = np.r_[is_wanted, self._no_slack == 0][self._present]
        self._program.delete_columns((~stays).nonzero()[0])
        self._is_absent[self._present[~stays]], self._present = True, self._present[stays]
        self._bounds = self._bounds[0][stays], self._bounds[1][stays]
        score.fill(np.inf)
