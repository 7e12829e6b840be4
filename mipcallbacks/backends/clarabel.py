"""A convex quadratic programme in Clarabel."""

import clarabel
import numpy as np
from scipy import sparse

from ..arrays import Floats
from .highs import LpStatus

_SETTINGS: dict[str, float] = {
    "verbose": False,
    "max_threads": 1,
    **dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-10),
    **dict.fromkeys(["reduced_tol_gap_abs", "reduced_tol_gap_rel", "reduced_tol_feas"], 1e-7),
}
_ATTEMPTS: list[dict[str, float]] = [
    {},
    {"max_step_fraction": 0.8, "static_regularization_constant": 1e-12},
    {"max_step_fraction": 0.8, "equilibrate_enable": False},
]
"""Rows that leave no interior can stall the method, and another path then often gets through."""
_STATUSES = {
    "Solved": LpStatus.OPTIMAL,
    "AlmostSolved": LpStatus.OPTIMAL,
    "PrimalInfeasible": LpStatus.INFEASIBLE,
    "DualInfeasible": LpStatus.UNBOUNDED,
    "MaxTime": LpStatus.OUT_OF_TIME,
}


def solve_quadratic(
    hessian: sparse.csr_array,
    cost: Floats,
    matrix: sparse.csr_array,
    row_lower: Floats,
    row_upper: Floats,
    lower: Floats,
    upper: Floats,
    seconds: float,
) -> tuple[LpStatus, Floats, Floats]:
    """Minimise ``cost @ x + x @ hessian @ x / 2``. Returns the status, x, and the rows' duals as in HiGHS."""
    rows = sparse.vstack([matrix, sparse.eye_array(len(cost))], format="csr")
    low, high = np.r_[row_lower, lower], np.r_[row_upper, upper]
    equal = (low == high).nonzero()[0]
    above, below = ((np.isfinite(side) & (low != high)).nonzero()[0] for side in (low, high))
    source, sign = np.r_[equal, below, above], np.repeat([1.0, -1.0], [len(equal) + len(below), len(above)])
    problem = (
        sparse.csc_matrix(sparse.triu(hessian)),
        cost,
        sparse.csc_matrix(rows[source].multiply(sign[:, None])),
        np.r_[high[equal], high[below], -low[above]],
        [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(source) - len(equal))],
    )
    for changes in _ATTEMPTS:
        settings = clarabel.DefaultSettings()
        for name, value in {**_SETTINGS, **changes, "time_limit": max(seconds, 0.0)}.items():
            setattr(settings, name, value)
        solution = clarabel.DefaultSolver(*problem, settings).solve()
        if str(solution.status) in _STATUSES:
            break
        seconds -= solution.solve_time
    duals = np.bincount(source, -sign * np.array(solution.z), len(low))[: len(row_lower)].astype(float)
    return _STATUSES.get(str(solution.status), LpStatus.FAILED), np.array(solution.x), duals
