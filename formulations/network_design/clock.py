"""The clock and the progress function, for the work before and after a method's own solve."""

import math
import time
from collections.abc import Callable
from typing import TypeVar

from mipcallbacks.drivers.control import Control
from mipcallbacks.interrupts import running_solve
from mipcallbacks.result import PluginStatistics, Progress

T = TypeVar("T")

_PULSE_SECONDS = 0.25


def within(seconds: float, work: Callable[[], T]) -> T:
    """Do work in which ``seconds_left`` counts down from so many seconds. Raises ``Stopped`` without any."""
    control = Control(time.perf_counter(), seconds)
    if (outer := running_solve.get()) is not None:
        control.on_heartbeat = outer.heartbeat
    return control.call(PluginStatistics(), work)


class Pulse:
    """Stands for the user's progress function, and can repeat the latest news to it."""

    def __init__(self, progress: Callable[[Progress], object], started: float) -> None:
        self._progress, self._started, self._last = progress, started, Progress(0.0, None, -math.inf)

    def __call__(self, now: Progress) -> None:
        self._last = now
        self._progress(now)

    def beat(self) -> None:
        if (seconds := time.perf_counter() - self._started) > self._last.seconds + _PULSE_SECONDS:
            self(self._last._replace(seconds=seconds))
