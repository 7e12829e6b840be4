"""How long work inside a solve learns that it is time to stop.

Compiled code sees neither the clock nor Ctrl-C. So a kernel does one slice of its work and returns, and its
caller asks here before it goes on.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .drivers.control import Stopped, seconds_left

SLICE_STEPS = 20_000_000
"""Steps of an inner loop that take about a tenth of a second."""

_timer: ContextVar[Callable[[], float]] = ContextVar("timer", default=seconds_left)


@contextmanager
def timed_by(timer: Callable[[], float]) -> Iterator[None]:
    """``timer`` gives the seconds that are left, and 0 after Ctrl-C. It may report progress as well."""
    token = _timer.set(timer)
    try:
        yield
    finally:
        _timer.reset(token)


def time_left() -> float:
    """Of the running solve, inside a plugin or outside. Infinite if there is none."""
    return max(min(_timer.get()(), seconds_left()), 0.0)


def checkpoint() -> None:
    """Raise ``Stopped`` if the solve is over."""
    if not time_left():
        raise Stopped


def slices(count: int, steps_each: float) -> Iterator[slice]:
    """Of ``count`` items, with a checkpoint between any two. Work that fits one slice is never stopped."""
    size = max(int(SLICE_STEPS / max(steps_each, 1)), 1)
    for first in range(0, max(count, 1), size):
        if first:
            checkpoint()
        yield slice(first, min(first + size, count))
