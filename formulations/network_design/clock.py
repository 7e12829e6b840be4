"""Time limits for single steps. ``solve`` budgets them, in place of the ``Watch`` of other problems."""

import time
from collections.abc import Callable
from typing import TypeVar

from mipcallbacks.toolkit import PluginStatistics, StopControl, running_solve

T = TypeVar("T")


def within(seconds: float, work: Callable[[], T]) -> T:
    """Do work under a time limit of its own, which the plugin's clock then shows.

    Raises ``Stopped`` if there is no time to start, or if the work gives up.
    """
    control = StopControl(time.perf_counter(), seconds)
    if (outer := running_solve.get()) is not None:
        control.on_heartbeat = outer.heartbeat
    return control.call(PluginStatistics(), work)
