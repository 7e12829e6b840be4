"""The clock, the bounds and Ctrl-C of a minimising method that runs outside a MIP solver."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..model import MatrixModel
from ..numerics.gap import NOISE, allowed_gap
from ..result import Progress, Result, Statistics, Status
from .control import Control, Stopped
from .ledger import Ledger
from .options import Options

_NOTHING = np.zeros(0)


class Standalone:
    """The method keeps its own solution, and tells this its cost and each bound."""

    def __init__(self, options: Options) -> None:
        self.options, self.settings, self.statistics = options, options.settings(), Statistics()
        self.control = Control(options.started, self.settings.time_limit)
        model = MatrixModel(_NOTHING, _NOTHING, _NOTHING > 0, _NOTHING)
        self._ledger = Ledger(model, self.control, options.progress)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Inside, Ctrl-C makes ``is_over`` true, and ``Stopped`` leaves the block."""
        with self.control.catching_interrupts():
            try:
                yield
            except Stopped as stop:
                self.control.fail(stop)

    @property
    def objective(self) -> float:
        """Infinite without a solution."""
        return math.inf if self._ledger.objective is None else self._ledger.objective

    @property
    def bound(self) -> float:
        return self._ledger.bound

    @property
    def cutoff(self) -> float:
        """A bound from which on the gap is closed."""
        if self.objective == math.inf:
            return math.inf
        return self.objective - allowed_gap(self.settings, self.objective) * (1 - NOISE)

    @property
    def is_closed(self) -> bool:
        return self._ledger.is_closed(self.settings)

    @property
    def is_over(self) -> bool:
        return self.is_closed or self.control.stopped

    def offer(self, objective: float) -> bool:
        """Whether this is the best solution so far."""
        if is_better := objective < self.objective:
            self._ledger.accept(_NOTHING, float(objective))
        return bool(is_better)

    def raise_bound(self, bound: float) -> None:
        self._ledger.raise_bound(bound)

    def result(self, method: str, *, gave_up: str = "", solver: str = "none") -> Result:
        """``gave_up`` is the message if the method has ended by itself with the gap open."""
        ledger, seconds = self._ledger, self.control.seconds
        ended = Status.STALLED if ledger.point is None or ledger.is_contradictory else Status.FEASIBLE
        status = Status.OPTIMAL if self.is_closed else self.control.reason or ended
        return Result(
            status=status,
            objective=ledger.objective,
            bound=ledger.bound,
            seconds=seconds,
            solver=solver,
            method=method,
            solver_reason="the method needs no MIP solver",
            message=gave_up * (status is ended),
            statistics=self.statistics,
            history=(*ledger.history, Progress(seconds, ledger.objective, ledger.bound)),
        )

    def handed_over(self) -> Options:
        """The options for a solver that goes on from here, so that its progress never steps back."""
        tell, limit = self.options.progress, self.options.time_limit
        if self.control.reason is Status.INTERRUPTED:
            limit = 0.0
        progress = tell and (lambda now: tell(self._no_worse(now)))
        return replace(self.options, progress=progress, time_limit=limit)

    def continued_by(self, result: Result) -> Result:
        """That solver's result, with the bound, history and statistics from before it."""
        statistics = result.statistics
        statistics.warm_up_rounds += self.statistics.warm_up_rounds
        statistics.plugins.update(self.statistics.plugins)
        history = (*self._ledger.history, *map(self._no_worse, result.history))
        status = self.control.reason if result.status is Status.TIME_LIMIT else None
        bound = max(result.bound, min(self.bound, math.inf if result.objective is None else result.objective))
        return replace(result, status=status or result.status, bound=bound, history=history)

    def _no_worse(self, now: Progress) -> Progress:
        objective = min(self.objective, math.inf if now.objective is None else now.objective)
        bound = min(max(now.bound, self.bound), objective)
        return Progress(now.seconds, objective if objective < math.inf else None, bound)
