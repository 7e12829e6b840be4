"""Solutions from the master's points."""

import math

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.model import MatrixModel

from .separator import BendersCuts

_THRESHOLDS = (0.5, 0.35, 0.2, 0.1, 1e-6)


def starting_point(master: MatrixModel, loosening: Floats) -> Floats:
    """Where the blocks have the most room, as far as bounds and signs tell: with every facility open."""
    lower, upper = master.lower, master.upper
    point = np.where(
        (loosening > 0) & (upper < 1e6), upper, np.where((loosening < 0) & (lower > -1e6), lower, 0)
    )
    return master.snap(point)


def core_point(master: MatrixModel, start: Floats) -> Floats:
    """Inside the bounds, on the side of the start."""
    reach = np.maximum(np.abs(start), 1)
    middle = (np.maximum(master.lower, start - 2 * reach) + np.minimum(master.upper, start + 2 * reach)) / 2
    return (middle + start) / 2


class Rounding:
    """Rounds towards more room for the blocks, by as little as the master's own rows allow."""

    def __init__(self, cuts: BendersCuts, master: MatrixModel, loosening: Floats, start: Floats) -> None:
        self._cuts, self._master, self._loosening = cuts, master, loosening
        self._start: Floats | None = start
        self._best = math.inf

    def __call__(self, point: Floats) -> Floats | None:
        master, own = self._master, point[: len(self._loosening)]
        if self._start is not None:
            own, self._start = self._start, None
        for threshold in _THRESHOLDS:
            moved = master.snap(own + master.integer * self._loosening * (0.5 - threshold))
            if master.satisfies_rows(moved, 1e-7):
                return self.offer(moved)
        return None

    def offer(self, point: Floats) -> Floats | None:
        return self._cuts.completed(self._master.snap(point[: self._master.width]), self._best)

    def follow(self, objective: float | None) -> None:
        """Take note of the best objective that anyone has found."""
        if objective is not None:
            self._best = self._master.sign * (objective - self._master.offset)
