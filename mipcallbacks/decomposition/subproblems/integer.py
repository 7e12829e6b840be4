"""A block with integer variables, under binary master variables."""

import numpy as np

from mipcallbacks.backends.highs import LinearProgram, LpStatus
from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import NO_ROWS, Rows

from .batch import BatchAnswer, BatchRequest, UnboundedBlock
from .elastic import as_rows, solved
from .linear import LinearBundle
from .parametric import Part

_EXACT: dict[str, float | str] = {"mip_rel_gap": 0.0, "mip_abs_gap": 1e-9, "mip_feasibility_tolerance": 1e-8}
_REMEMBERED_BYTES = 4 * 2**20


class IntegerBundle(LinearBundle):
    """One block. Its relaxation gives the LP cuts, and the block itself those of Laporte and Louveaux in
    "The integer L-shaped method for stochastic integer programs with complete recourse".

    With d the number of master variables that differ from the point, the cut is
    cost ≥ optimum - (optimum - floor) · d, or d ≥ 1 if the block is infeasible. A change that can only
    tighten the block cannot lower its cost or make it feasible, so d leaves it out.
    """

    def __init__(self, part: Part, master_lower: Floats, master_upper: Floats) -> None:
        super().__init__(part, master_lower, master_upper)
        self._integer = part.integer
        self._solved: dict[bytes, Floats | None] = {}

    def answer(self, request: BatchRequest) -> BatchAnswer:
        if not request.integer:
            return super().answer(request)
        columns, loosening = self.layout.cell_column, self.layout.loosening
        point = request.point[columns]
        change = np.where(loosening * (1 - 2 * point) < 0, 0.0, 1 - 2 * point)  # d = change · (y - point)
        if (values := self._optimum(point.tobytes(), request)) is None:
            no_good = Rows.from_entries(np.zeros(len(columns)), columns, change, [1 + change @ point], np.inf)
            return BatchAnswer(np.full(1, -np.inf), np.zeros(len(columns)), no_good)
        assert request.floors is not None
        optimum = float(self._blocks.cost @ values)
        slopes = -max(optimum - request.floors[0], 0.0) * change
        return BatchAnswer(np.array([optimum - slopes @ point]), slopes, NO_ROWS, values * self._scale)

    def _optimum(self, key: bytes, request: BatchRequest) -> Floats | None:
        if key not in self._solved:
            if len(self._solved) > 8 + _REMEMBERED_BYTES // self._blocks.cost.nbytes:
                del self._solved[next(iter(self._solved))]
            self._solved[key] = self._solve_whole(request)
        return self._solved[key]

    def _solve_whole(self, request: BatchRequest) -> Floats | None:
        blocks, integer = self._blocks, self._integer
        limits = blocks.at(request.point)
        is_crossed = len(blocks.uncross(limits))
        lower = np.where(integer, np.ceil(limits.lower - 1e-9), limits.lower)
        upper = np.where(integer, np.floor(limits.upper + 1e-9), limits.upper)
        if is_crossed or (lower > upper).any():
            return None
        rows = as_rows(blocks.matrix, limits.row_lower, limits.row_upper)
        model = MatrixModel(lower, upper, integer, blocks.cost / self._unit, rows)
        # Presolve is much faster, but its verdicts without a solution are not always right.
        for presolve in ("on", "off"):
            program = LinearProgram(model, presolve=presolve, **_EXACT)
            program.require_integer(integer.nonzero()[0])
            if (status := solved(program, request.seconds)) is LpStatus.OPTIMAL:
                return model.snap(program.values())
        if status is LpStatus.UNBOUNDED:
            raise UnboundedBlock
        return None
