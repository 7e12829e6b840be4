"""The clock for the work before and after a method's own solve."""

import time
from collections.abc import Callable
from typing import TypeVar

from mipcallbacks.toolkit import Control, PluginStatistics, running_solve

T = TypeVar("T")


def within(seconds: float, work: Callable[[], T]) -> T:
    """Do work in which ``seconds_left`` counts down from so many seconds. Raises ``Stopped`` without any."""
    control = Control(time.perf_counter(), seconds)
    if (outer := running_solve.get()) is not None:
        control.on_heartbeat = outer.heartbeat
    return control.call(PluginStatistics(), work)
