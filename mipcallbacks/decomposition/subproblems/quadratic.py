"""Convex quadratic blocks."""

import numpy as np

from mipcallbacks.backends.clarabel import solve_quadratic
from mipcallbacks.backends.highs import LinearProgram, LpStatus
from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.stopping import Stopped

from .batch import BatchAnswer, BatchRequest
from .elastic import as_rows, solved
from .linear import LinearBundle, cost_unit
from .parametric import Limits, Part
from .warm_lp import HIGHS_OPTIONS

_FAR = 1e6


class QuadraticBundle(LinearBundle):
    """A convex cost is at least its tangent at the optimum, and the duals bound that tangent."""

    def __init__(self, part: Part, master_lower: Floats, master_upper: Floats) -> None:
        super().__init__(part, master_lower, master_upper)
        assert self._part.hessian is not None
        self._hessian = self._part.hessian
        self._unit = cost_unit(np.r_[self._part.cost, self._hessian.diagonal()])
        self.layout = self.layout._replace(cost_size=self._unit)
        self._has_ray: bool | None = None

    def _solve(self, limits: Limits, seconds: float) -> LpStatus:
        if self._has_ray is None:
            self._has_ray = self._finds_ray(limits, seconds)
        if self._has_ray:
            return LpStatus.UNBOUNDED
        blocks, unit = self._blocks, self._unit
        sides = np.concatenate(limits[:4])
        reach = float(np.abs(sides[np.isfinite(sides)]).max(initial=0))
        # Far out, large bounds alone can pass for infeasibility, so try again in larger units.
        for stretch in [1.0, reach / 1e3] if reach > _FAR else [1.0]:
            row_lower, row_upper, lower, upper = (side / stretch for side in limits[:4])
            status, values, duals = solve_quadratic(
                self._hessian / unit, blocks.cost / (unit * stretch), blocks.matrix,
                row_lower, row_upper, lower, upper, seconds,
            )  # fmt: skip
            self._values, self._duals = values * stretch, duals * (unit * stretch)
            if status in (LpStatus.OPTIMAL, LpStatus.OUT_OF_TIME):
                break
        if status is LpStatus.OUT_OF_TIME:
            raise Stopped
        return LpStatus.FAILED if status is LpStatus.UNBOUNDED else status

    def _finds_ray(self, limits: Limits, seconds: float) -> bool:
        """A feasible direction without curvature in which the cost falls. An LP tells this reliably."""
        row_lower, row_upper, lower, upper = (np.where(np.isinf(side), side, 0.0) for side in limits[:4])
        flat = np.zeros(len(lower))
        rows = Rows.stack(
            [
                as_rows(self._blocks.matrix, row_lower, row_upper),
                as_rows(self._hessian / self._unit, flat, flat),
            ]
        )
        model = MatrixModel(
            lower.clip(min=-1), upper.clip(max=1), flat > 0, self._blocks.cost / self._unit, rows
        )
        program = LinearProgram(model, **HIGHS_OPTIONS)
        return solved(program, seconds) is LpStatus.OPTIMAL and program.objective < -1e-6

    def _answer(self, limits: Limits, feasibility: Rows, request: BatchRequest) -> BatchAnswer:
        blocks, values = self._blocks, self._values.clip(limits.lower, limits.upper)
        curvature = self._hessian @ values
        constants, slopes = blocks.cut(limits, self._duals, blocks.cost + curvature, values, self._unit)
        return BatchAnswer(
            constants - blocks.by_block(curvature * values) / 2, slopes, feasibility, values * self._scale
        )
