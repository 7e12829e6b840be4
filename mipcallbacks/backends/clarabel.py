"""Convex quadratic and conic programmes in Clarabel."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.stopping.interrupts import Polling

from .highs import LpStatus

_TOLERANCE = 1e-10
"""A hundredth of Clarabel's default, since bounds and cuts are made from the duals."""
_FALLBACK_TOLERANCE = 1e-7
"""What a solve that stalls must have reached to count as optimal."""
_LOOSEST_FEASIBILITY = 1e-8
"""Clarabel's default, which holds however wide a gap is asked for."""
_CONE_DIMENSION = 3
"""Of each second-order cone."""
_SETTINGS: dict[str, float] = {
    "verbose": False,
    "max_threads": 1,
    **dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], _TOLERANCE),
    **dict.fromkeys(["reduced_tol_gap_abs", "reduced_tol_gap_rel", "reduced_tol_feas"], _FALLBACK_TOLERANCE),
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
    "CallbackTerminated": LpStatus.OUT_OF_TIME,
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
    # Clarabel takes equations, and then rows of the form a @ x <= b.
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
    solution = _solved(problem, {}, seconds)
    duals = np.bincount(source, -sign * np.array(solution.z), len(low))[: len(row_lower)].astype(float)
    return _STATUSES.get(str(solution.status), LpStatus.FAILED), np.array(solution.x), duals


class Cone(NamedTuple):
    """Each coordinate is ``matrix @ x + constant``. Their rows i together lie in one cone of this kind."""

    kind: str
    """zero or nonnegative, with one coordinate; second-order or power, with three."""
    coordinates: Sequence[tuple[sparse.csr_array, Floats | float]]
    exponents: Floats | None = None
    """One for each power cone."""


def solve_conic(
    hessian: sparse.sparray, cost: Floats, cones: Sequence[Cone], gap: float, seconds: float
) -> tuple[LpStatus, Floats, Floats]:
    """Minimise ``cost @ x + x @ hessian @ x / 2``. Returns the status, x, and the duals cone by cone."""
    matrices, sides, kinds = [], [], list[Any]()
    for kind, coordinates, exponents in cones:
        if not (count := coordinates[0][0].shape[0]):
            continue
        by_cone = np.arange(count * len(coordinates)).reshape(-1, count).T.ravel()
        matrices.append(-sparse.vstack([matrix for matrix, _ in coordinates], format="csr")[by_cone])
        sides.append(
            np.concatenate([np.broadcast_to(constant, count) for _, constant in coordinates])[by_cone]
        )
        if exponents is not None:
            kinds += map(clarabel.PowerConeT, exponents.tolist())
        elif kind == "second-order":
            kinds += [clarabel.SecondOrderConeT(_CONE_DIMENSION)] * count
        elif kind == "zero":
            kinds.append(clarabel.ZeroConeT(count))
        else:
            kinds.append(clarabel.NonnegativeConeT(count))
    matrix = sparse.csc_matrix(sparse.vstack(matrices))
    problem = sparse.csc_matrix(hessian), cost, matrix, np.concatenate(sides), kinds
    feasibility = min(max(gap, _TOLERANCE), _LOOSEST_FEASIBILITY)
    solution = _solved(problem, {"tol_gap_rel": gap, "tol_feas": feasibility}, seconds)
    return _STATUSES.get(str(solution.status), LpStatus.FAILED), np.array(solution.x), np.array(solution.z)


def _solved(problem: tuple[Any, ...], tolerances: Mapping[str, float], seconds: float) -> Any:
    for changes in _ATTEMPTS:
        settings = clarabel.DefaultSettings()
        for name, value in {**_SETTINGS, **tolerances, **changes, "time_limit": max(seconds, 0.0)}.items():
            setattr(settings, name, value)
        solver = clarabel.DefaultSolver(*problem, settings)
        with Polling() as polling:
            solver.set_termination_callback(lambda _: polling.should_stop())
            solution = solver.solve()
        if str(solution.status) in _STATUSES:
            break
        seconds -= solution.solve_time
    return solution
