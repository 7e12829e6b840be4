"""Where the root solves the subproblems: the in-out method, with a weight that follows the slopes.

The LP's optimum jumps about, so cuts there say little of the true optimum. The in-out method (Ben-Ameur and
Neto) takes them between that point and the best one so far, the *centre*. Unlike a box, a proximal term or a
level projection, it needs no second programme and no common unit for the variables.
"""

import math
from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.model import MatrixModel

_FIRST_WEIGHT, _LEAST_WEIGHT = 0.5, 0.1
_GROWTH, _SHRINKAGE = 1.5, 0.8
"""Of the weight, after a step that was too short and after one that was too long."""
_LEAP = 3.0
"""Its growth after a step that gave no new cut."""
_FARTHEST_REACH = 2.0**10
"""Times the LP point's size. If no room is found within it, something else than room is missing."""


class Finding(NamedTuple):
    """What the subproblems say of a point."""

    value: float
    """The minimised objective there; infinite if a subproblem or a plugin rejects it."""
    fits_master: bool
    """Whether it satisfies the master's own rows, so that its value bounds the relaxation's."""
    descends: bool
    """Whether the objective still falls from there towards the LP's optimum."""


class Stabiliser:
    """Points are values of the complicating variables, which are the first columns of ``master``."""

    def __init__(self, master: MatrixModel, relaxing_direction: Floats) -> None:
        self.centre: Floats | None = None
        """The subproblems are feasible there, so each of their feasibility cuts removes the LP point too."""
        self.value = math.inf
        """The centre's, once it also satisfies the master's rows."""
        self._direction, count = relaxing_direction, len(relaxing_direction)
        self._lower, self._upper = master.lower[:count], master.upper[:count]
        self._weight, self._reach = _FIRST_WEIGHT, 1.0

    def next_point(self, optimum: Floats) -> Floats:
        """Without a centre, it lies beyond the LP's optimum on the side that gives the subproblems room."""
        if self.centre is not None:
            point = self._weight * optimum + (1 - self._weight) * self.centre
        elif self._reach <= _FARTHEST_REACH:
            size = np.abs(optimum)
            point = optimum + self._reach * self._direction * (size + size.sum() / max(len(size), 1))
        else:
            point = optimum
        return point.clip(self._lower, self._upper) + 0.0

    def learn(self, point: Floats, finding: Finding, *, is_cut_off: bool) -> None:
        """Adapt the weight as Pessoa, Sadykov, Uchoa and Vanderbeck do, and move a centre that is beaten."""
        if self.centre is None:
            self._reach = 2 * self._reach if is_cut_off else math.inf
        elif not is_cut_off:  # the cuts are exact as far as this point
            self._weight = min(self._weight * _LEAP, 1.0)
        elif finding.value == math.inf:
            self._weight = max(self._weight * _SHRINKAGE, _LEAST_WEIGHT)
        elif finding.descends or self.value == math.inf:
            self._weight = min(self._weight * _GROWTH, 1.0)
        elif finding.value > self.value:
            self._weight = max(self._weight * _SHRINKAGE, _LEAST_WEIGHT)
        self.offer(point, finding)

    def offer(self, point: Floats, finding: Finding) -> None:
        """Take any point as the centre, if it is better."""
        if finding.value < self.value and (finding.fits_master or self.value == math.inf):
            self.centre, self.value = point, finding.value if finding.fits_master else math.inf
