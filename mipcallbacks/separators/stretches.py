"""Long compiled loops in stretches, between which the clock and Ctrl-C get their turn."""

from collections.abc import Iterator

from ..drivers.control import Stopped, seconds_left
from ..interrupts import heartbeat

STEPS_A_STRETCH = 2_000_000
"""A step is the work on one arc. In a shortest path it takes some 30 ns, so a stretch takes under 0.1 s."""


def is_late(needed: float = 0.0) -> bool:
    """Whether the running solve has no more than so many seconds left. Its progress function gets a turn."""
    heartbeat()
    return seconds_left() <= needed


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
