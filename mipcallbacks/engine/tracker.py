"""The incumbent, the best bound, and the history of both."""

import math
from collections.abc import Callable

import numpy as np

from mipcallbacks.backends.base import Settings
from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.result import Progress
from mipcallbacks.core.stopping.control import StopControl
from mipcallbacks.core.tolerances import ZERO_DISTANCE, allowed_gap, is_beaten, noise, proven_bound

HEARTBEAT_SECONDS = 0.25
"""The progress function hears from a solve this often, even if no bound has moved."""
_SHORT_HISTORY = 100
"""Up to this many entries, none is thinned out."""
_HISTORY_STEP_SECONDS = 0.001
_HISTORY_STEPS = 1000
"""Two entries that differ only in the bound lie at least the time so far ÷ this apart."""


class BoundTracker:
    """Takes values in the model's own sense, and keeps them as those of a minimisation."""

    def __init__(
        self, model: MatrixModel, control: StopControl, progress: Callable[[Progress], object] | None = None
    ) -> None:
        self.model = model
        self.incumbent: Floats | None = None
        """The best solution that has passed every check."""
        self.history: list[Progress] = []
        self.is_watched = False
        """Whether a user is shown each bound."""
        self.least_cost = 0.0
        """The smallest step in the objective that means anything, where the solution's own cost is less."""
        self._control, self._progress = control, progress
        self._objective = self._solver_objective = math.inf
        self._bound = -math.inf
        self._last_told = 0.0
        if progress is not None:
            control.on_heartbeat = self.heartbeat

    def __str__(self) -> str:
        incumbent = "none" if self.objective is None else f"{self.objective:.10g}"
        return f"bound {self.bound:.10g}, incumbent {incumbent}"

    @property
    def objective(self) -> float | None:
        """The incumbent's, if there is one."""
        return None if self.incumbent is None else self.model.sign * self._objective

    @property
    def bound(self) -> float:
        """The best that has been proven and not refuted."""
        return self.model.sign * (-math.inf if self.is_contradictory else min(self._bound, self._objective))

    def would_improve(self, objective: float) -> bool:
        """Whether a solution of this value beats the incumbent by more than rounding."""
        return self.model.sign * objective < self._objective - ZERO_DISTANCE * abs(objective)

    def update_incumbent(self, point: Floats, objective: float, *, on_tie: bool = False) -> None:
        """Take a solution that passed every check, if it is the best."""
        value = self.model.sign * objective
        is_tie = value == self._objective or value < self._objective + ZERO_DISTANCE * abs(value)
        if value < self._objective or (on_tie and is_tie):
            self.incumbent, self._objective = point, value
            self._record()

    def show_solver_objective(self, objective: float) -> None:
        """Show the value of the solver's incumbent, where only the solver can tell what is feasible."""
        if self.model.sign * objective < self._solver_objective:
            self._solver_objective = self.model.sign * objective
            self._record()

    def raise_bound(self, bound: float | None) -> None:
        """Take a proven bound, if it is the best."""
        if bound is not None and math.isfinite(bound) and self.model.sign * bound > self._bound:
            self._bound = float(self.model.sign * bound)
            self._record()
        else:
            self.heartbeat()

    def heartbeat(self) -> None:
        """Call the progress function, if it has not heard from us for a while."""
        if self._progress is not None and self._control.seconds > self._last_told + HEARTBEAT_SECONDS:
            self._tell(self.now())

    @property
    def minimised_bound(self) -> float:
        """The bound, as that of a minimisation."""
        return self._bound

    def retract_bound(self, proven: float) -> None:
        """Take back what was claimed beyond this bound of a minimisation, in the history too."""
        is_rounding = math.isclose(proven, self._bound, rel_tol=ZERO_DISTANCE)
        if proven < self._bound and not is_rounding:
            self._bound, sign = proven, self.model.sign
            self.history = [
                each._replace(bound=sign * min(sign * each.bound, proven)) for each in self.history
            ]

    def is_closed(self, settings: Settings) -> bool:
        """Whether the gap asked for is proven."""
        if self.incumbent is None or self.is_contradictory:
            return False
        return self._objective - self._bound - allowed_gap(settings, self._objective, self._size) <= 0

    def close_gap_within_noise(self, settings: Settings) -> bool:
        """After a solver's own "optimal": raise a bound that falls short only by what it cannot resolve.

        Returns whether the gap is closed.
        """
        if self.incumbent is None or self.is_contradictory:
            return False
        allowed = allowed_gap(settings, self._objective, self._size)
        excess = self._objective - self._bound - allowed
        if 0 < excess <= noise(self._objective, self._size):
            self._bound = proven_bound(self._objective, allowed)
            return True
        return excess <= 0

    @property
    def is_contradictory(self) -> bool:
        """Whether the bound excludes a checked solution, through an invalid cut or bad numerics."""
        return self._bound > self._objective and is_beaten(self._objective, self._bound, self._size)

    @property
    def _size(self) -> float:
        """Of the incumbent's cost terms, which may cancel."""
        assert self.incumbent is not None
        terms = float(np.abs(self.model.cost) @ np.abs(self.incumbent))
        return max(terms, abs(self._objective), min(self.least_cost, 1.0))

    def now(self) -> Progress:
        """Both bounds as a user is shown them."""
        best, sign = min(self._objective, self._solver_objective), self.model.sign
        return Progress(
            self._control.seconds, sign * best if best < math.inf else None, sign * min(self._bound, best)
        )

    def _record(self) -> None:
        now, history = self.now(), self.history
        # A long search raises its bound at almost every node; thin those entries out as time goes by.
        step = max(_HISTORY_STEP_SECONDS, now.seconds / _HISTORY_STEPS)
        if (
            len(history) > _SHORT_HISTORY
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
