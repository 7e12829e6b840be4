"""A bundle's LP, kept warm from one point of the master to the next."""

import numpy as np

from mipcallbacks.backends.highs import LinearProgram, LpStatus
from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.stopping import Stopped

from .elastic import as_rows
from .parametric import Limits, Parametric

HIGHS_OPTIONS: dict[str, float | str] = {
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
    "simplex_dual_edge_weight_strategy": 1,  # devex: steepest edge costs more to set up than a warm solve
}


class WarmLp:
    """Only the bounds that have changed are passed on."""

    def __init__(self, blocks: Parametric, unit: float) -> None:
        zeros, free = np.zeros(len(blocks.cost)), np.full(len(blocks.row_block), np.inf)
        model = MatrixModel(zeros, zeros, zeros > 0, blocks.cost / unit, as_rows(blocks.matrix, -free, free))
        self._program = LinearProgram(model, **HIGHS_OPTIONS)
        self._row_bounds: tuple[Floats, Floats] = (-free, free)
        self._bounds: tuple[Floats, Floats] = (zeros, zeros)

    def solve(self, limits: Limits, seconds: float) -> LpStatus:
        if len(rows := _changed(self._row_bounds, limits.row_lower, limits.row_upper)):
            self._program.set_row_bounds(rows, limits.row_lower[rows], limits.row_upper[rows])
        if len(columns := _changed(self._bounds, limits.lower, limits.upper)):
            self._program.set_bounds(columns, limits.lower[columns], limits.upper[columns])
        self._row_bounds, self._bounds = (limits.row_lower, limits.row_upper), (limits.lower, limits.upper)
        if (status := self._program.solve(seconds, prove_infeasible=False)) is LpStatus.OUT_OF_TIME:
            raise Stopped
        return status  # after a failure, the elastic LP may still settle the matter

    def duals(self) -> Floats:
        return self._program.duals()

    def values(self) -> Floats:
        return self._program.values()


def _changed(before: tuple[Floats, Floats], lower: Floats, upper: Floats) -> Ints:
    return ((before[0] != lower) | (before[1] != upper)).nonzero()[0]
