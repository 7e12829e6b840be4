"""The clock, Ctrl-C and the progress line over a whole solve, from preprocessing to the last check.

A new problem makes one ``Watch`` for each solve, works inside ``watch.watching()``, and reaches the engine by
``watch.run``, not by the toolkit's ``run``. Network design is no example of this: it budgets its own time.
"""

import math
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import Any

from mipcallbacks.toolkit import (
    HEARTBEAT_SECONDS,
    Context,
    Heuristic,
    MatrixModel,
    Plugin,
    Polling,
    Progress,
    Result,
    SolveState,
    Status,
    Stopped,
    name_of,
    run,
)

STOPS = (Status.TIME_LIMIT, Status.INTERRUPTED)
"""The statuses of a solve that was stopped before its end."""
_SPARE_SECONDS = 0.3
"""A solve may end a second late. Overtime, a solver's start and the last check each get this much of it."""
_SECONDS_A_ROW_OR_COLUMN, _SECONDS_AN_ENTRY = 1.6e-5, 1e-6
"""What it takes to load a row or column, and a coefficient, into SCIP."""
_WINDING_DOWN = 0.5
"""The share of that by which a solver may pass its limit, to end a step and to free the model."""
_MATRIX_SPEED_UP = 4
"""Gurobi and CPLEX take a whole matrix at once."""
_ROWS_A_CONE = 3
"""A quadratic row, or any other that is not linear, takes as long to load as this many rows."""


class Pulse:
    """Stands for the user's progress function, and can repeat the latest news to it."""

    def __init__(self, progress: Callable[[Progress], object], started: float) -> None:
        self._progress, self._started, self._last = progress, started, Progress(0.0, None, -math.inf)

    def __call__(self, now: Progress) -> None:
        self._last = now
        self._progress(now)

    def beat(self) -> None:
        """Repeat the latest bounds, if the progress function has not heard from us for a while."""
        if (seconds := time.perf_counter() - self._started) > self._last.seconds + HEARTBEAT_SECONDS:
            self(self._last._replace(seconds=seconds))


class Watch(SolveState):
    """One solve's clock and best objective, for all its steps and solvers."""

    def __init__(self, context: Context, closing_seconds: float = 0.0) -> None:
        """``closing_seconds`` is about what recovering and verifying an answer will take."""
        pulse = None if context.options.progress is None else Pulse(context.options.progress, context.started)
        self._given, limit = context, context.settings().time_limit
        self._overtime = min(_SPARE_SECONDS, limit + 2 * _SPARE_SECONDS - closing_seconds)
        self._has_skipped_solver = False
        context = _ending_earlier(context, closing_seconds)
        super().__init__(context.with_options(progress=pulse))
        if pulse is not None:
            self.control.on_heartbeat = pulse.beat

    def watching(self) -> AbstractContextManager[None]:
        """Inside, checkpoints raise ``Stopped`` at the deadline or after Ctrl-C, and report progress."""
        return self.control.catching_interrupts()

    @contextmanager
    def overtime(self) -> Iterator[None]:
        """For a first solution, which is worth a moment beyond the limit."""
        control, deadline, reason = self.control, self.control.deadline, self.control.reason
        control.deadline += self._overtime
        if reason is Status.TIME_LIMIT:
            control.reason = None
        try:
            yield
        finally:
            control.deadline, control.reason = deadline, control.reason or reason

    @property
    def should_stop(self) -> bool:
        self.control.heartbeat()
        return super().should_stop

    def leave(self, seconds: float) -> None:
        """From now on, stop early enough for work of this length to follow."""
        limit = _ending_earlier(self._given, seconds).options.time_limit
        if limit != self.context.options.time_limit:
            self.context = self.context.with_options(time_limit=limit)
            self.control.deadline = self.control.started + (math.inf if limit is None else limit)

    def keep_alive(self, _: Progress) -> None:
        """The progress function for a solver whose bounds are not the whole solve's."""
        self.control.heartbeat()

    def part(self, context: Context) -> SolveState:
        """For a method that has bounds of its own, and stops with this solve."""
        state = SolveState(context)
        state.control = self.control
        return state

    def has_time_for(self, rows_and_columns: int, entries: int) -> bool:
        """Whether there is time to load so many rows and columns, and coefficients, into a solver."""
        needed = (1 + _WINDING_DOWN) * self._loading_seconds(rows_and_columns, entries)
        self._has_skipped_solver = needed > self.control.seconds_left + _SPARE_SECONDS
        return not self._has_skipped_solver

    def result(self, method: str, *, gave_up: str = "", solver: str = "none") -> Result:
        result = super().result(method, gave_up=gave_up, solver=solver)
        if self._has_skipped_solver and result.status is Status.TIME_LIMIT:
            return replace(result, message="too little time was left to load the model into a solver")
        return result

    def run(self, model: MatrixModel, plugins: Sequence[Plugin], context: Context) -> Result:
        """Hand over to a solver, inside ``watching``. Raises ``Stopped`` if it is too late to start one."""
        if self.control.reason is Status.INTERRUPTED or not self.has_time_for(*size_of(model)):
            raise Stopped
        context = _ending_earlier(context, _WINDING_DOWN * self._loading_seconds(*size_of(model)))
        try:
            with self._releasing_interrupts():
                result = run(model, [_shielded(each) for each in plugins], context)
        except KeyboardInterrupt:  # while the model was loaded or freed
            self.control.stop(Status.INTERRUPTED)
            raise Stopped from None
        if result.status in STOPS:
            self.control.stop(result.status)
        return result

    def _loading_seconds(self, rows_and_columns: int, entries: int) -> float:
        seconds = rows_and_columns * _SECONDS_A_ROW_OR_COLUMN + entries * _SECONDS_AN_ENTRY
        return seconds / _MATRIX_SPEED_UP if self.context.options.solver in ("gurobi", "cplex") else seconds

    @contextmanager
    def _releasing_interrupts(self) -> Iterator[None]:
        """The engine catches Ctrl-C only where nothing else does."""
        if not self.control.catches_interrupts:
            yield
            return
        handler = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, handler)


@contextmanager
def until_stopped(state: SolveState) -> Iterator[None]:
    """``Stopped`` leaves only this block, for a method that has more to do with what it has found."""
    try:
        yield
    except Stopped as stop:
        state.control.fail(stop)


def _shielded(plugin: Plugin) -> Plugin:
    """The plugin ends at its next checkpoint after Ctrl-C, and not by an exception at any place.

    Numba crashes if ``KeyboardInterrupt`` is raised while a kernel hands back its result. This guards
    the same crash as ``_is_called_by_a_kernel`` in ``mipcallbacks/core/stopping/control.py``.
    """

    def shield(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def call(point: Any) -> Any:
            with Polling():
                return function(point)

        return call

    name = name_of(plugin)
    if isinstance(plugin, Heuristic):
        return replace(plugin, propose=shield(plugin.propose), name=name)
    return replace(plugin, separate=shield(plugin.separate), name=name)


def _ending_earlier(context: Context, seconds: float) -> Context:
    if context.options.time_limit is None or seconds <= _SPARE_SECONDS:
        return context
    return context.with_options(time_limit=max(context.options.time_limit + _SPARE_SECONDS - seconds, 0.0))


def size_of(model: MatrixModel) -> tuple[int, int]:
    """Its rows and columns together, and its coefficients. A quadratic term costs as much as a row."""
    rows_and_columns = (
        model.width
        + len(model.rows)
        + len(model.extras.objective)
        + _ROWS_A_CONE * len(model.extras.constraints)
    )
    return rows_and_columns, len(model.rows.value)
