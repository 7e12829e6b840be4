"""Integer recourse: a subproblem with integer variables, under binary complicating variables."""

import numpy as np

from mipcallbacks.backends.highs import LinearProgram, LpStatus
from mipcallbacks.backends.timed_lp import solve_in_time
from mipcallbacks.core.arrays import Flags, Floats
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import NO_ROWS, Rows

from .batch import HIGHS_FAILED, BatchAnswer, BatchRequest, FailedSubproblem, UnboundedSubproblem
from .linear import LinearBatch
from .parametric import FEASIBILITY_TOLERANCE, BatchData, as_rows

_EXACT: dict[str, float | str] = {
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-9,
    "mip_feasibility_tolerance": FEASIBILITY_TOLERANCE,
}
"""The cut takes the MIP's solution for its optimum, so no gap may be left."""
_ROUNDING = 1e-9
"""A bound that misses a whole number by no more than this still admits it."""
_CACHE_BYTES, _LEAST_CACHED = 4 * 2**20, 8
"""Solutions are kept for the latest points: as many as fit these bytes, and this number on top."""


class IntegerBatch(LinearBatch):
    """One subproblem. Its relaxation gives the LP cuts, and the MIP itself those of Laporte and Louveaux in
    "The integer L-shaped method for stochastic integer programs with complete recourse".

    With d the number of complicating variables that differ from the point, the optimality cut is
    cost ≥ optimum - (optimum - lower bound) · d, which says no more than the lower bound at d ≥ 1. The
    feasibility cut is d ≥ 1. A change that can only tighten the subproblem cannot lower its cost or make it
    feasible, so d leaves it out.
    """

    def __init__(self, data: BatchData, master_lower: Floats, master_upper: Floats) -> None:
        super().__init__(data, master_lower, master_upper)
        self._optima: dict[bytes, Floats | None] = {}

    def solve(self, request: BatchRequest) -> BatchAnswer:
        if not request.integer:
            return super().solve(request)
        columns = self.layout.slope_column
        point = request.point[columns]
        flip = 1 - 2 * point  # the one way in which each binary can change
        change = np.where(self.layout.relaxing_direction * flip < 0, 0.0, flip)  # d = change · (y - point)
        values = self._cached_optimum(point.tobytes(), request)
        if values is None:
            no_good = Rows.from_entries(np.zeros(len(columns)), columns, change, [1 + change @ point], np.inf)
            return BatchAnswer(np.full(1, -np.inf), np.zeros(len(columns)), no_good)
        assert request.lower_bounds is not None
        optimum = float(self._lp.cost @ values)
        slopes = -max(optimum - request.lower_bounds[0], 0.0) * change
        return BatchAnswer(np.array([optimum - slopes @ point]), slopes, NO_ROWS, values * self._scale)

    def _cached_optimum(self, key: bytes, request: BatchRequest) -> Floats | None:
        if key not in self._optima:
            if len(self._optima) > _LEAST_CACHED + _CACHE_BYTES // self._lp.cost.nbytes:
                del self._optima[next(iter(self._optima))]
            self._optima[key] = self._solve_mip(request)
        return self._optima[key]

    def _solve_mip(self, request: BatchRequest) -> Floats | None:
        """An optimal solution, or None if the subproblem is infeasible."""
        lp, integer = self._lp, self._data.integer
        bounds = lp.bounds_at(request.point)
        is_crossed = len(lp.cut_off_crossed_bounds(bounds)) > 0
        lower, upper = rounded_inwards(bounds.lower, bounds.upper, integer)
        if is_crossed or (lower > upper).any():
            return None
        rows = as_rows(lp.matrix, bounds.row_lower, bounds.row_upper)
        model = MatrixModel(lower, upper, integer, lp.cost / self._unit, rows)
        # Presolve is much faster, but its verdicts without a solution are not always right.
        for presolve in ("on", "off"):
            program = LinearProgram(model, presolve=presolve, **_EXACT)
            program.require_integer(integer.nonzero()[0])
            status = solve_in_time(program, request.seconds)
            if status is LpStatus.OPTIMAL:
                return model.snap(program.values())
            if status is LpStatus.FAILED:
                raise FailedSubproblem(HIGHS_FAILED)
        if status is LpStatus.UNBOUNDED:
            raise UnboundedSubproblem
        return None


def rounded_inwards(lower: Floats, upper: Floats, integer: Flags) -> tuple[Floats, Floats]:
    """The bounds, with those of the integer variables made whole."""
    return (
        np.where(integer, np.ceil(lower - _ROUNDING), lower),
        np.where(integer, np.floor(upper + _ROUNDING), upper),
    )
