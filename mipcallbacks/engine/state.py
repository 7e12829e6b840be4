"""The clock, the bounds and Ctrl-C of a minimising method that runs outside a MIP solver.

The formulations use it. ``mipcallbacks.solve`` does not: it has a ``Session``.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.result import Progress, Result, Statistics, Status
from mipcallbacks.core.stopping.control import StopControl, Stopped
from mipcallbacks.core.tolerances import NOISE, allowed_gap

from .options import Context
from .tracker import BoundTracker

_NOTHING = np.zeros(0)


class SolveState:
    """The incumbent's cost, the bound, and when to stop. The method keeps the solution itself."""

    def __init__(self, context: Context) -> None:
        self.context, self.settings, self.statistics = context, context.settings(), Statistics()
        self.control = StopControl(context.started, self.settings.time_limit)
        model = MatrixModel(_NOTHING, _NOTHING, _NOTHING > 0, _NOTHING)
        self._tracker = BoundTracker(model, self.control, context.options.progress)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Inside, Ctrl-C makes ``should_stop`` true, and ``Stopped`` leaves the block."""
        with self.control.catching_interrupts():
            try:
                yield
            except Stopped as stop:
                self.control.fail(stop)

    @property
    def objective(self) -> float:
        """Infinite without a solution."""
        return math.inf if self._tracker.objective is None else self._tracker.objective

    @property
    def bound(self) -> float:
        """The best that has been proven."""
        return self._tracker.bound

    @property
    def cutoff(self) -> float:
        """A bound from which on the gap is closed."""
        if self.objective == math.inf:
            return math.inf
        return self.objective - allowed_gap(self.settings, self.objective) * (1 - NOISE)

    @property
    def is_closed(self) -> bool:
        """Whether the gap asked for is proven."""
        return self._tracker.is_closed(self.settings)

    @property
    def should_stop(self) -> bool:
        """Because the gap is closed, the time is up or Ctrl-C was pressed."""
        return self.is_closed or self.control.stopped

    def update_incumbent(self, objective: float) -> bool:
        """Take a solution's cost. Returns whether it is the best so far."""
        if is_better := objective < self.objective:
            self._tracker.update_incumbent(_NOTHING, float(objective))
        return bool(is_better)

    def raise_bound(self, bound: float) -> None:
        """Take a proven bound, if it is the best."""
        self._tracker.raise_bound(bound)

    def result(self, method: str, *, gave_up: str = "", solver: str = "none") -> Result:
        """The result so far. ``gave_up`` is the message if the method ended by itself, with a gap left."""
        tracker, seconds = self._tracker, self.control.seconds
        ended = Status.STALLED if tracker.incumbent is None or tracker.is_contradictory else Status.FEASIBLE
        status = Status.OPTIMAL if self.is_closed else self.control.reason or ended
        return Result(
            status=status,
            objective=tracker.objective,
            bound=tracker.bound,
            seconds=seconds,
            solver=solver,
            method=method,
            solver_reason="the method needs no MIP solver",
            message=gave_up if status is ended else "",
            statistics=self.statistics,
            history=(*tracker.history, Progress(seconds, tracker.objective, tracker.bound)),
        )

    def handed_over(self) -> Context:
        """The context for a solver that goes on from here, so that its progress never steps back."""
        tell, limit = self.context.options.progress, self.context.options.time_limit
        if self.control.reason is Status.INTERRUPTED:
            limit = 0.0
        progress = tell and (lambda now: tell(self._no_worse(now)))
        return self.context.with_options(progress=progress, time_limit=limit)

    def continued_by(self, result: Result) -> Result:
        """That solver's result, with the bound, history and statistics from before it."""
        statistics = result.statistics
        statistics.warm_up_rounds += self.statistics.warm_up_rounds
        statistics.plugins.update(self.statistics.plugins)
        history = (*self._tracker.history, *map(self._no_worse, result.history))
        status = self.control.reason if result.status is Status.TIME_LIMIT else None
        bound = max(result.bound, min(self.bound, math.inf if result.objective is None else result.objective))
        return replace(result, status=status or result.status, bound=bound, history=history)

    def _no_worse(self, now: Progress) -> Progress:
        objective = min(self.objective, math.inf if now.objective is None else now.objective)
        bound = min(max(now.bound, self.bound), objective)
        return Progress(now.seconds, objective if objective < math.inf else None, bound)
