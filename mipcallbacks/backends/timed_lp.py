"""Solving an LP as one step of a solve that has a time limit."""

from mipcallbacks.core.stopping.control import Stopped

from .highs import LinearProgram, LpStatus


def solve_in_time(program: LinearProgram, seconds: float, *, prove_infeasible: bool = True) -> LpStatus:
    """As ``LinearProgram.solve``, but running out of time ends the whole solve.

    Args:
        seconds: The time that is left.
        prove_infeasible: Without it, an LP that HiGHS calls infeasible is ``FAILED`` at once, with no second
            try. That suits a caller who has another LP to decide the matter.

    Returns:
        Any status but ``OUT_OF_TIME``. Nothing follows from ``FAILED``.

    Raises:
        Stopped: The time is up, or Ctrl-C was pressed.
    """
    status = program.solve(seconds, prove_infeasible=prove_infeasible)
    if status is LpStatus.OUT_OF_TIME:
        raise Stopped
    return status
