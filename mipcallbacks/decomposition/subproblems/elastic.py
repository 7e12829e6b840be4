"""Normalised feasibility cuts.

Each block gets one variable z that relaxes its rows, and z is minimised. The duals then lie on a simplex, so
a cut comes from few rows that conflict (Fischetti, Salvagnin and Zanette, "A note on the selection of
Benders' cuts"). A row in which the master has no say is not relaxed, which makes the cuts deeper.
If that LP has no optimum, one that relaxes every row decides, and its duals are the Farkas ray.
"""

import numpy as np
from scipy import sparse

from mipcallbacks.backends.highs import LinearProgram, LpStatus
from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.core.stopping import Stopped

from .batch import FailedBlock
from .parametric import Limits, Parametric

_NEGLIGIBLE = 1e-8


def as_rows(matrix: sparse.csr_array, lower: Floats, upper: Floats) -> Rows:
    return Rows(matrix.indptr, matrix.indices, matrix.data, lower, upper)


def solved(program: LinearProgram, seconds: float) -> LpStatus:
    status = program.solve(seconds)
    if status is LpStatus.OUT_OF_TIME:
        raise Stopped
    if status is LpStatus.FAILED:
        raise FailedBlock("HiGHS failed on a block")
    return status


class Elastic:
    def __init__(self, blocks: Parametric, limits: Limits, *, relaxes_all: bool = False) -> None:
        self._blocks, self._relaxes_all = blocks, relaxes_all
        self._fallback: Elastic | None = None
        matrix, width = blocks.matrix, len(blocks.cost)
        whole = as_rows(matrix, limits.row_lower, limits.row_upper)
        self._give = whole.largest(np.abs(matrix.data)) * (blocks.row_moves | relaxes_all)
        self._low, self._high = np.isfinite(whole.lower).nonzero()[0], np.isfinite(whole.upper).nonzero()[0]
        self._source = source = np.r_[self._low, self._high]
        self._sign = np.repeat([1.0, -1.0], [len(self._low), len(self._high)])
        sides = whole.take(source)
        self._no_upper = np.full(len(source), np.inf)
        rows = Rows.from_entries(
            np.r_[sides.row, np.arange(len(source))],
            np.r_[sides.index, width + blocks.row_block[source]],
            np.r_[sides.value * self._sign[sides.row], self._give[source]],
            -self._no_upper,
            self._no_upper,
        )
        is_z = np.arange(width + blocks.blocks) >= width
        model = MatrixModel(np.zeros(len(is_z)), np.full(len(is_z), np.inf), is_z & False, is_z * 1.0, rows)
        self._program = LinearProgram(
            model, primal_feasibility_tolerance=1e-9, dual_feasibility_tolerance=1e-9
        )

    def __call__(self, limits: Limits, seconds: float) -> tuple[Rows, Floats]:
        """The cuts, and by how much to widen each row to make the blocks feasible."""
        blocks, program, width = self._blocks, self._program, len(self._blocks.cost)
        program.set_bounds(np.arange(width), limits.lower, limits.upper)
        sides = np.concatenate([limits.row_lower[self._low], -limits.row_upper[self._high]])
        program.set_row_bounds(np.arange(len(sides)), sides, self._no_upper)
        if (status := program.solve(seconds, prove_infeasible=False)) is LpStatus.OUT_OF_TIME:
            raise Stopped
        if status is not LpStatus.OPTIMAL:
            if self._relaxes_all:
                raise FailedBlock("HiGHS failed on a block")
            self._fallback = self._fallback or Elastic(blocks, limits, relaxes_all=True)
            return self._fallback(limits, seconds)
        shortfall = program.values()[width:].clip(min=0)
        give = shortfall[blocks.row_block] * self._give
        if not (shortfall > _NEGLIGIBLE).any():
            return NO_ROWS, give
        duals = np.bincount(self._source, program.duals() * self._sign, len(self._give)).astype(float)
        cuts = blocks.feasibility_rows(shortfall > _NEGLIGIBLE, *blocks.cut(limits, duals, 0.0, unit=1.0))
        return cuts, give
