"""How long work inside a solve learns that it is time to stop.

Compiled code sees neither the clock nor Ctrl-C. So a kernel does one slice of its work and returns, and its
caller asks here before it goes on.
"""

import math
from collections.abc import Iterable, Iterator
from typing import TypeVar

from .interrupts import heartbeat, running_solve
from .stopping import Stopped, plugin_seconds_left

T = TypeVar("T")

_ITEMS_BETWEEN_CHECKS = 1000
SLICE_STEPS = 20_000_000
"""Steps of an inner loop that take about a tenth of a second."""


def time_left() -> float:
    """Of the running solve, whose progress it keeps moving: 0 after Ctrl-C, and infinite without one."""
    if (solve := running_solve.get()) is None:
        return math.inf
    solve.heartbeat()
    return 0.0 if solve.stopped else solve.seconds_left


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


def paced(items: Iterable[T]) -> Iterator[T]:
    """The items of a long loop in Python, with a checkpoint now and then."""
    for count, item in enumerate(items, 1):
        if count % _ITEMS_BETWEEN_CHECKS == 0:
            checkpoint()
        yield item


def counted(count: int, steps_each: float) -> Iterator[int]:
    """As ``range``, with a checkpoint after each slice of work."""
    for part in slices(count, steps_each):
        yield from range(part.start, part.stop)


STEPS_A_STRETCH = 2_000_000
"""A step is the work on one arc. In a shortest path it takes some 30 ns, so a stretch takes under 0.1 s."""


def is_late(needed: float = 0.0) -> bool:
    """Whether the running solve has no more than so many seconds left. Its progress function gets a turn."""
    heartbeat()
    return plugin_seconds_left() <= needed


def stop_if_late(needed: float = 0.0) -> None:
    if is_late(needed):
        raise Stopped


def stretches(count: int, steps_each: int) -> Iterator[slice]:
    """Slices that cover ``range(count)``, at least one. Raises ``Stopped`` between two if the time is up."""
    length = 1 + STEPS_A_STRETCH // max(steps_each, 1)
    for first in range(0, max(count, 1), length):
        if first:
            stop_if_late()
        yield slice(first, min(first + length, count))
