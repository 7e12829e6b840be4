"""When a solve stops: at its time limit, after Ctrl-C, or because a plugin has failed.

``StopControl`` holds that state for one solve. Long work reads it through one of two clocks, which
``checkpoints`` describes.
"""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import TypeVar

from ..result import PluginStatistics, Status
from .interrupts import running_solve

T = TypeVar("T")

_caller: ContextVar["StopControl | None"] = ContextVar("caller", default=None)
"""The solve that has called the running plugin; None outside ``Control.call``."""


class Stopped(Exception):
    """Unwinds from work that was not started or not finished because the solve is over."""


def plugin_seconds_left() -> float:
    """The plugin's clock: the time until the deadline of the ``Control.call`` that is running.

    It is 0 after Ctrl-C, negative after the deadline, and infinite outside any such call.
    """
    if (caller := _caller.get()) is None:
        return math.inf
    return 0.0 if caller.is_interrupted else caller.deadline - time.perf_counter()


class StopControl:
    """The deadline of one solve and its reason to stop. It is the ``RunningSolve`` that deep code sees.

    Args:
        started: On the clock of ``time.perf_counter``.
        time_limit: Seconds from then.
    """

    def __init__(self, started: float, time_limit: float) -> None:
        self.started = started
        self.deadline = started + time_limit
        self.reason: Status | None = None
        """Why the solve is over. The first reason stands."""
        self.error: BaseException | None = None
        """The first exception from user code, to be raised once the solver has returned."""
        self.catches_interrupts = False
        """Whether Ctrl-C comes to this object, and not to a handler of the program's own."""
        self.on_heartbeat: Callable[[], None] | None = None
        self._in_plugin = False
        self._grace = False

    @property
    def seconds(self) -> float:
        """Since the solve started."""
        return time.perf_counter() - self.started

    @property
    def seconds_left(self) -> float:
        """Until the deadline, and never negative."""
        return max(self.deadline - time.perf_counter(), 0.0)

    @property
    def stopped(self) -> bool:
        """Whether the solve is over for any reason. Asking is what notices the time limit."""
        if self.reason is None and time.perf_counter() >= self.deadline:
            self.reason = Status.TIME_LIMIT
        return self.reason is not None

    @property
    def is_interrupted(self) -> bool:
        """Whether Ctrl-C or a failure has stopped the solve. False during ``grace``."""
        return self.reason is Status.INTERRUPTED and not self._grace

    def heartbeat(self) -> None:
        """Give the user's progress function a turn."""
        if self.on_heartbeat is not None:
            self.on_heartbeat()

    def stop(self, reason: Status) -> None:
        """End the solve, unless it has ended for another reason."""
        self.reason = self.reason or reason

    def fail(self, error: BaseException) -> None:
        """Stop because of an exception, and keep it for the caller unless it only asks to stop."""
        if isinstance(error, Stopped):
            self.stop(Status.TIME_LIMIT)
            return
        self.stop(Status.INTERRUPTED)
        if self.error is None and not isinstance(error, KeyboardInterrupt):
            self.error = error

    def call(self, statistics: PluginStatistics, work: Callable[[], T]) -> T:
        """Run and count a call on the plugin's clock. Raises ``Stopped`` if the solve is over."""
        if self.stopped and not self._grace:
            raise Stopped
        token, started = _caller.set(self), time.perf_counter()
        solve = running_solve.set(self)  # CPLEX calls from threads of its own
        try:
            self._in_plugin = threading.current_thread() is threading.main_thread()  # where signals arrive
            return work()
        finally:
            self._in_plugin = False
            _caller.reset(token)
            running_solve.reset(solve)
            statistics.calls += 1
            statistics.seconds += time.perf_counter() - started

    def collect(self, items: Iterator[T]) -> list[T]:
        """Drain a generator, giving up between two items once the solve is over."""
        collected = []
        for item in items:
            collected.append(item)
            if self.stopped and not self._grace:
                raise Stopped
        return collected

    @contextmanager
    def grace(self) -> Iterator[None]:
        """Let plugins run although the solve is over, as to check its last solution. Not after an error."""
        self._grace = self.error is None
        try:
            yield
        finally:
            self._grace = False

    @contextmanager
    def overtime(self, seconds: float) -> Iterator[None]:
        """Leave at least this long, for a first solution. Not after Ctrl-C, or with a time limit of 0."""
        deadline, reason = self.deadline, self.reason
        if deadline > self.started and reason in (None, Status.TIME_LIMIT):
            self.deadline, self.reason = max(deadline, time.perf_counter() + seconds), None
        try:
            yield
        finally:
            self.deadline, self.reason = deadline, self.reason or reason

    @contextmanager
    def running(self) -> Iterator[None]:
        """Make this the solve's clock, to which ``checkpoint``, ``heartbeat`` and compiled code turn."""
        token = running_solve.set(self)
        try:
            yield
        finally:
            running_solve.reset(token)

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Turn Ctrl-C into a request to stop, unless the program has its own handler."""
        is_main = threading.current_thread() is threading.main_thread()
        self.catches_interrupts = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if self.catches_interrupts:
            signal.signal(signal.SIGINT, self._on_interrupt)
        try:
            with self.running():
                yield
        finally:
            if self.catches_interrupts:
                signal.signal(signal.SIGINT, signal.default_int_handler)

    def _on_interrupt(self, _number: int, frame: FrameType | None) -> None:
        self.stop(Status.INTERRUPTED)
        # Anywhere else, an exception could surface inside the solver.
        if self._in_plugin and not _is_called_by_a_kernel(frame):
            raise KeyboardInterrupt


def _is_called_by_a_kernel(frame: FrameType | None) -> bool:
    """A compiled kernel runs some of numba's Python to return an array, and crashes if that raises.

    Our own formulations go further, and let Ctrl-C end a plugin only at a checkpoint: see their ``Watch``.
    """
    while frame is not None:
        if frame.f_code.co_name == "_numba_unpickle":
            return True
        frame = frame.f_back
    return False
