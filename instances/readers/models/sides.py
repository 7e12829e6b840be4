"""Rows as MPS states them: by a sense, a right-hand side and perhaps a range."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mipcallbacks.core.arrays import Floats, Ints

from .parts import INFINITE


def with_infinities(limits: Floats) -> Floats:
    """The same limits, with those that count as infinite made so."""
    return np.where(np.abs(limits) >= INFINITE, np.copysign(np.inf, limits), limits)


class Sides(NamedTuple):
    """One entry for each row. ``rhs`` and ``ranges`` may have a further axis in front, for scenarios."""

    senses: NDArray[Any]
    """The letters E, G and L."""
    rhs: Floats
    ranges: Floats
    """NaN where a row has none."""

    def take(self, rows: Ints) -> "Sides":
        """Those of these rows."""
        return Sides(self.senses[rows], self.rhs[rows], self.ranges[rows])

    def limits(self) -> tuple[Floats, Floats]:
        """The lower and the upper limits. A range widens an equation in the direction of its sign."""
        is_equation = self.senses == "E"
        width = np.where(np.isnan(self.ranges), np.where(is_equation, 0, np.inf), np.abs(self.ranges))
        is_upper = (self.senses == "L") | (is_equation & (self.ranges < 0))
        rhs = self.rhs.clip(-INFINITE, INFINITE)
        lower, upper = np.where(is_upper, rhs - width, rhs), np.where(is_upper, rhs, rhs + width)
        return with_infinities(lower), with_infinities(upper)
