"""Judging a result again, once the whole answer has been recovered from the master's."""

from dataclasses import replace

from ..result import ZERO_DISTANCE, Result, Status
from .ledger import NOISE
from .options import Options


def with_true_objective(
    result: Result, objective: float, options: Options, sign: float = 1.0, noise: float = 0.0
) -> Result:
    """Put the answer's own objective in place of the master's estimate. ``sign`` is -1 for a maximisation.

    A proof may fall short by what a solver cannot resolve: 4e-6 of the objective, plus ``noise``.
    """
    settings, noise = options.settings(), noise + 4 * NOISE * abs(objective)
    distance = sign * (objective - result.bound)
    if distance < -(10 * noise + NOISE):
        message = "a solution beats the bound: a cut is invalid, or badly scaled"
        return replace(
            result, status=Status.STALLED, objective=objective, bound=-sign * float("inf"), message=message
        )
    result = replace(result, objective=objective, bound=float(result.bound) if distance > 0 else objective)
    allowed = max(settings.gap * abs(objective), settings.absolute_gap)
    if distance <= max(allowed, ZERO_DISTANCE / 2):
        return replace(result, status=Status.OPTIMAL, message="")
    if result.status is not Status.OPTIMAL:
        return result
    if distance <= allowed + noise:
        return replace(result, bound=objective - sign * allowed * (1 - NOISE))
    message = "the solver's optimum leans on its tolerances; this is the nearest answer that truly holds"
    return replace(result, status=Status.FEASIBLE, message=message)
