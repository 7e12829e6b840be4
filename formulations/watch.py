"""The clock, Ctrl-C and the progress line over a whole solve, from preprocessing to the last check."""

import math
import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from mipcallbacks.checkpoints import timed_by
from mipcallbacks.drivers.control import Stopped
from mipcallbacks.drivers.options import Options
from mipcallbacks.drivers.run import run
from mipcallbacks.drivers.standalone import Standalone
from mipcallbacks.model import MatrixModel
from mipcallbacks.plugins import Plugin
from mipcallbacks.result import Progress, Result, Status

STOPS = (Status.TIME_LIMIT, Status.INTERRUPTED)
_HEARTBEAT_SECONDS = 0.25
_SPARE_SECONDS = 0.3
"""A solve may end a second late. Overtime, a solver's start and the last check each get this much of it."""
_SECONDS_A_LINE, _SECONDS_AN_ENTRY = 2e-5, 2e-6
"""What it takes to load a row or column and a coefficient into SCIP, to start it and to free it again."""
_MATRIX_SPEED_UP = 4
"""Gurobi and CPLEX take a whole matrix at once."""


class Watch(Standalone):
    """One solve's clock and best objective, for all its steps and solvers."""

    def __init__(self, options: Options, closing_seconds: float = 0.0) -> None:
        """``closing_seconds`` is about what recovering and verifying an answer will take."""
        self._listener, self._last = options.progress, Progress(0.0, None, -math.inf)
        if options.time_limit is not None and closing_seconds > _SPARE_SECONDS:
            options = replace(options, time_limit=max(options.time_limit - closing_seconds, 0.0))
        super().__init__(replace(options, progress=self._tell if self._listener else None))

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Inside, checkpoints raise ``Stopped`` at the deadline or after Ctrl-C, and report progress."""
        with timed_by(self._time_left), self.control.catching_interrupts():
            yield

    @contextmanager
    def overtime(self) -> Iterator[None]:
        """For a first solution, which is worth a moment beyond the limit."""
        with timed_by(lambda: self._time_left(_SPARE_SECONDS)):
            yield

    @property
    def is_over(self) -> bool:
        self._beat()
        return super().is_over

    def part(self, options: Options) -> Standalone:
        """For a method that has bounds of its own, and stops with this solve."""
        course = Standalone(options)
        course.control = self.control
        return course

    def has_time_for(self, lines: int, entries: int) -> bool:
        """Whether a solver can take so many rows and columns, and coefficients. Nothing stops it midway."""
        return self._loading_seconds(lines, entries) <= self.control.seconds_left + _SPARE_SECONDS

    def run(self, model: MatrixModel, plugins: Sequence[Plugin], options: Options) -> Result:
        """Hand over to a solver, inside ``watching``. Raises ``Stopped`` if it is too late to start one."""
        if self.control.reason is Status.INTERRUPTED or not self.has_time_for(*size_of(model)):
            raise Stopped
        try:
            with self._releasing_interrupts():
                result = run(model, plugins, options)
        except KeyboardInterrupt:  # while the model was loaded or freed
            self.control.stop(Status.INTERRUPTED)
            raise Stopped from None
        if result.status in STOPS:
            self.control.stop(result.status)
        return result

    def _loading_seconds(self, lines: int, entries: int) -> float:
        seconds = lines * _SECONDS_A_LINE + entries * _SECONDS_AN_ENTRY
        return seconds / _MATRIX_SPEED_UP if self.options.solver in ("gurobi", "cplex") else seconds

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

    def _time_left(self, extra: float = 0.0) -> float:
        self._beat()
        if self.control.reason is Status.INTERRUPTED:
            return 0.0
        return self.control.deadline + extra - time.perf_counter()

    def _beat(self) -> None:
        if self._listener and self.control.seconds > self._last.seconds + _HEARTBEAT_SECONDS:
            self._tell(self._last._replace(seconds=self.control.seconds))

    def _tell(self, now: Progress) -> None:
        assert self._listener is not None
        self._last = now
        self._listener(now)


@contextmanager
def until_stopped(course: Standalone) -> Iterator[None]:
    """``Stopped`` leaves only this block, for a method that has more to do with what it has found."""
    try:
        yield
    except Stopped as stop:
        course.control.fail(stop)


def size_of(model: MatrixModel) -> tuple[int, int]:
    """Its rows and columns together, and its coefficients. A quadratic term costs as much as a row."""
    lines = model.width + len(model.rows) + len(model.extras.objective) + 3 * len(model.extras.constraints)
    return lines, len(model.rows.value)
