"""The best checked solution, the best bound, and the history of both."""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..backends.base import Settings
from ..model import MatrixModel
from ..numerics import gap
from ..result import ZERO_DISTANCE, Progress
from .control import Control

_HEARTBEAT_SECONDS = 0.25
_HISTORY_STEP_SECONDS = 0.001


class Ledger:
    """Takes values in the model's own sense, and keeps them as those of a minimisation."""

    def __init__(
        self, model: MatrixModel, control: Control, progress: Callable[[Progress], object] | None = None
    ) -> None:
        self.model = model
        self.point: Floats | None = None
        self.history: list[Progress] = []
        self.is_watched = False
        """Whether a user is shown each bound."""
        self.least_cost = 0.0
        """The smallest step in the objective that means anything, where the solution's own cost is less."""
        self._control, self._progress = control, progress
        self._objective = self._claimed = math.inf
        self._bound = -math.inf
        self._last_told = 0.0
        if progress is not None:
            control.on_heartbeat = self._heartbeat

    @property
    def objective(self) -> float | None:
        return None if self.point is None else self.model.sign * self._objective

    @property
    def bound(self) -> float:
        return self.model.sign * (-math.inf if self.is_contradictory else min(self._bound, self._objective))

    def would_improve(self, objective: float) -> bool:
        return self.model.sign * objective < self._objective - ZERO_DISTANCE * abs(objective)

    def accept(self, point: Floats, objective: float, *, on_tie: bool = False) -> None:
        """Take a solution that passed every check, if it is the best."""
        value = self.model.sign * objective
        if value < self._objective + on_tie * ZERO_DISTANCE * abs(value) or (
            on_tie and value == self._objective
        ):
            self.point, self._objective = point, value
            self._record()

    def claim(self, objective: float) -> None:
        """Show the value of the solver's incumbent, where only the solver can tell what is feasible."""
        if self.model.sign * objective < self._claimed:
            self._claimed = self.model.sign * objective
            self._record()

    def raise_bound(self, bound: float | None) -> None:
        if bound is not None and math.isfinite(bound) and self.model.sign * bound > self._bound:
            self._bound = float(self.model.sign * bound)
            self._record()
        else:
            self._heartbeat()

    def _heartbeat(self) -> None:
        if self._progress is not None and self._control.seconds > self._last_told + _HEARTBEAT_SECONDS:
            self._tell(self._now())

    @property
    def proven(self) -> float:
        """The bound, as that of a minimisation."""
        return self._bound

    def lower_bound_to(self, proven: float) -> None:
        """Take back what was claimed beyond this bound of a minimisation, in the history too."""
        is_rounding = math.isclose(proven, self._bound, rel_tol=ZERO_DISTANCE)
        if proven < self._bound and not is_rounding:
            self._bound, sign = proven, self.model.sign
            self.history = [
                each._replace(bound=sign * min(sign * each.bound, proven)) for each in self.history
            ]

    def is_closed(self, settings: Settings, *, forgive_noise: bool = False) -> bool:
        """Whether the gap asked for is proven. Forgiving moves the bound by the solver's noise."""
        if self.point is None or self.is_contradictory:
            return False
        allowed = gap.allowed_gap(settings, self._objective, self._size)
        excess = self._objective - self._bound - allowed
        if forgive_noise and 0 < excess <= gap.noise(self._objective, self._size):
            self._bound = gap.proven_bound(self._objective, allowed)
            return True
        return excess <= 0

    @property
    def is_contradictory(self) -> bool:
        """Whether the bound excludes a checked solution, through an invalid cut or bad numerics."""
        return self._bound > self._objective and gap.is_beaten(self._objective, self._bound, self._size)

    @property
    def _size(self) -> float:
        assert self.point is not None
        terms = float(np.abs(self.model.cost) @ np.abs(self.point))
        return max(terms, abs(self._objective), min(self.least_cost, 1.0))

    def _now(self) -> Progress:
        best, sign = min(self._objective, self._claimed), self.model.sign
        return Progress(
            self._control.seconds, sign * best if best < math.inf else None, sign * min(self._bound, best)
        )

    def _record(self) -> None:
        now, history = self._now(), self.history
        # A long search raises its bound at almost every node; thin those entries out as time goes by.
        step = max(_HISTORY_STEP_SECONDS, now.seconds / 1000)
        if (
            len(history) > 100
            and history[-2].objective == now.objective
            and now.seconds < history[-2].seconds + step
        ):
            history.pop()
        history.append(now)
        self._tell(now)

    def _tell(self, now: Progress) -> None:
        if self._progress is not None:
            self._last_told = now.seconds
            self._progress(now)
