"""The root's LP, which forgets the cuts that have long been slack."""

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats
from mipcallbacks.core.rows import Rows
from mipcallbacks.engine.master import Master
from mipcallbacks.engine.warm_up import Relaxation

_OLDEST = 10
"""A cut may be slack in this many solves in a row, or in more if the estimates are few."""
_PURGE_EVERY = 5
"""Solves between two removals, each of which makes HiGHS set the LP up again."""
_TIGHT = 1e-6
"""The distance from the LP point within which a cut is not slack."""


class CutPool(Relaxation):
    """The last columns of ``master`` are this many estimates."""

    def __init__(self, master: Master, estimates: int) -> None:
        super().__init__(master)
        self.is_rounded = np.zeros(0, dtype=bool)
        """Whether each cut is the rounding of another."""
        self._age, self._solves = np.zeros(0, dtype=np.int64), 0
        # An optimum rests on a cut for each variable, and few estimates take many rounds to collect them.
        self._oldest = max(_OLDEST, 2 * (master.model.width - estimates) // max(estimates, 1))

    def add(self, cuts: Rows, *, is_rounded: bool = False) -> None:
        super().add(cuts)
        self.is_rounded = np.concatenate([self.is_rounded, np.full(len(cuts), is_rounded)])
        self._age = np.concatenate([self._age, np.zeros(len(cuts), dtype=np.int64)])

    def keep(self, chosen: Flags) -> None:
        super().keep(chosen)
        self.is_rounded, self._age = self.is_rounded[chosen], self._age[chosen]

    def drop_old_cuts(self, point: Floats) -> None:
        """To be called after each solve, with its optimum."""
        self._age = np.where(self.distances(point) <= _TIGHT, 0, self._age + 1)
        self._solves += 1
        if self._solves % _PURGE_EVERY == 0 and (self._age > self._oldest).any():
            self.keep(self._age <= self._oldest)
