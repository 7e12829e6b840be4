"""How long work inside a solve learns that it is time to stop.

Compiled code sees neither the clock nor Ctrl-C. So a kernel does one part of its work and returns, and its
caller asks here before it goes on. Asking also gives the user's progress function a turn, except through
``plugin_seconds_left``. There are two clocks to ask:

                      The solve's clock           The plugin's clock
    Runs              all through a solve         only inside ``StopControl.call``
    Runs out          at any reason to stop       at the deadline, or after Ctrl-C or a failure
    Seconds left      solve_seconds_left          plugin_seconds_left, plugin_is_late
    Raise Stopped     checkpoint                  plugin_checkpoint
    Split a loop      slices, counted, paced      plugin_slices

Use the solve's clock for work that is pointless once the solve is over: reductions, loading a model, search.
Use the plugin's clock for work whose caller decides how long it may take. The same code then stops in time as
a separator or heuristic, and runs to its end when it is called directly. A method can also give any of its
steps a deadline of its own, by running it through the ``call`` of a new ``StopControl``.

A separator that only a solve ever calls may use either, since both clocks then run.
"""

import math
from collections.abc import Iterable, Iterator
from typing import TypeVar

from .control import Stopped, plugin_seconds_left
from .interrupts import heartbeat, running_solve

T = TypeVar("T")

SLICE_STEPS = 20_000_000
"""Steps of an inner loop that take about a tenth of a second."""
PLUGIN_SLICE_STEPS = 2_000_000
"""A step is the work on one arc. In a shortest path it takes some 30 ns, so a slice takes under 0.1 s."""
_ITEMS_BETWEEN_CHECKS = 1000
"""So many that the check costs next to nothing beside a loop in Python."""


# The solve's clock


def solve_seconds_left() -> float:
    """Seconds until the running solve ends: 0 once it is over, and infinite outside any solve."""
    if (solve := running_solve.get()) is None:
        return math.inf
    solve.heartbeat()
    return 0.0 if solve.stopped else solve.seconds_left


def checkpoint() -> None:
    """Raise ``Stopped`` if the solve is over."""
    if not solve_seconds_left():
        raise Stopped


def slices(count: int, steps_each: float) -> Iterator[slice]:
    """Slices that cover ``range(count)``, with a checkpoint between any two. A single one never stops."""
    size = max(int(SLICE_STEPS / max(steps_each, 1)), 1)
    for first in range(0, max(count, 1), size):
        if first:
            checkpoint()
        yield slice(first, min(first + size, count))


def counted(count: int, steps_each: float) -> Iterator[int]:
    """As ``range``, with a checkpoint after each slice of work."""
    for part in slices(count, steps_each):
        yield from range(part.start, part.stop)


def paced(items: Iterable[T]) -> Iterator[T]:
    """The items of a long loop in Python, with a checkpoint now and then."""
    for count, item in enumerate(items, 1):
        if count % _ITEMS_BETWEEN_CHECKS == 0:
            checkpoint()
        yield item


# The plugin's clock


def plugin_is_late(needed: float = 0.0) -> bool:
    """Whether the running plugin has no more than ``needed`` seconds left. Never outside a plugin."""
    heartbeat()
    return plugin_seconds_left() <= needed


def plugin_checkpoint(needed: float = 0.0) -> None:
    """Raise ``Stopped`` if the running plugin has no more than ``needed`` seconds left."""
    if plugin_is_late(needed):
        raise Stopped


def plugin_slices(count: int, steps_each: int) -> Iterator[slice]:
    """As ``slices``, but on the plugin's clock: ``plugin_checkpoint`` comes between any two."""
    length = 1 + PLUGIN_SLICE_STEPS // max(steps_each, 1)
    for first in range(0, max(count, 1), length):
        if first:
            plugin_checkpoint()
        yield slice(first, min(first + length, count))
