"""Putting a solution that was found on a copy into the user's model, so that its own attributes show it."""

from dataclasses import replace

import numpy as np

from mipcallbacks.backends.base import INFINITY, Backend, OverLimit, Reader, Settings
from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.errors import SolverError
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import NO_ROWS, Rows

_NEAR = 1e-5
"""In each variable's unit: a solution this close is the same one."""
_LARGEST_UNIT = 1e4
"""A fixing row's coefficient is 1 ÷ the unit, and solvers drop very small ones."""
_SLACK = 1e-9
"""In large units, the point itself may break a row by more than the solver's absolute tolerance."""


def hand_back(
    user_model: Backend,
    model: MatrixModel,
    point: Floats,
    units: Floats,
    settings: Settings,
    *,
    is_optimal: bool,
) -> None:
    """No solver takes a solution without a solve, so this one starts from the point and may not leave it.

    The model is left unsolved if its solver will not accept the point in the user's numbers.
    """
    handler = _OnlyThisPoint(model.objective(point), point, units, is_optimal)
    try:
        solutions = user_model.optimize(replace(settings, emphasises_numerics=False), handler).solutions
    except (OverLimit, SolverError):
        solutions = []
    if not solutions or len(handler.rows_against(solutions[0][1])):
        user_model.forget_solution()


class _OnlyThisPoint:
    """A callback handler that proposes one point, and cuts off every other."""

    wants_relaxations = True
    wants_context = seeks_proof = catches_interrupts = False

    def __init__(self, objective: float, point: Floats, units: Floats, is_optimal: bool) -> None:
        self.cut_columns: Ints = np.arange(len(point))
        self.lazy_columns: Ints | None = self.cut_columns
        self.stopped = False
        self._point, self._is_optimal = point, is_optimal
        self._proposal: tuple[float, Floats] | None = (objective, point)
        factor = 1 / np.minimum(np.maximum(units, np.abs(point)), _LARGEST_UNIT)
        sides = point * factor - _SLACK, point * factor + _SLACK
        self._fixings = Rows(np.arange(len(point) + 1), np.arange(len(point)), factor, *sides)

    def rows_against(self, point: Floats) -> Rows:
        return self._fixings.take(self._fixings.violation(point) > _NEAR)

    def on_candidate(self, read: Reader) -> Rows | None:
        return self.rows_against(read(None))

    def on_check(self, read: Reader, objective: float, *, is_vetted: bool) -> bool:
        return not len(self.rows_against(read(None)))

    def checked_rows(self, read: Reader) -> Rows:
        return NO_ROWS

    def is_combinatorial(self, rows: Rows) -> Flags:
        return np.zeros(len(rows), dtype=bool)

    def has_incumbent(self, objective: float) -> bool:
        return False

    def on_position(self, nodes: int, is_root: bool) -> None:
        pass

    def is_due(self, node: int) -> bool:
        return True

    def on_fractional(self, read: Reader, node: int) -> tuple[Rows, Rows]:
        return self.rows_against(read(None)), NO_ROWS

    def proposal(self) -> tuple[float, Floats] | None:
        proposal, self._proposal = self._proposal, None
        return proposal

    def on_bounds(self, objective: float, bound: float) -> None:
        # The model's own status must not say optimal unless the result does.
        self.stopped |= not self._is_optimal and abs(objective) < INFINITY

    def fail(self, error: BaseException) -> None:
        self.stopped = True
