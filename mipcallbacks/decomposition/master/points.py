"""Points for the complicating variables: the first one, the core point, and solutions by rounding."""

import math

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.model import MatrixModel

from .integer import IntegerCuts
from .separator import BendersCuts

_THRESHOLDS = (0.5, 0.35, 0.2, 0.1, 1e-6)
"""A fraction above the threshold is rounded in the relaxing direction. The last takes all but noise."""
_ROW_TOLERANCE = 1e-7
"""On the master's own rows: tighter than the solvers' default, so that they accept the rounded point."""
_FAR_BOUND = 1e6
"""A bound this large stands for none, and is no place to start."""


def starting_point(master: MatrixModel, relaxing_direction: Floats) -> Floats:
    """Where the subproblems have the most room, as far as bounds and signs tell: with every facility open."""
    at_upper = (relaxing_direction > 0) & (master.upper < _FAR_BOUND)
    at_lower = (relaxing_direction < 0) & (master.lower > -_FAR_BOUND)
    return master.snap(np.where(at_upper, master.upper, np.where(at_lower, master.lower, 0)))


def core_point(master: MatrixModel, start: Floats) -> Floats:
    """For Pareto-optimal cuts: halfway from the start to the middle of the bounds, cut off near the start."""
    reach = np.maximum(np.abs(start), 1)
    middle = (np.maximum(master.lower, start - 2 * reach) + np.minimum(master.upper, start + 2 * reach)) / 2
    return (middle + start) / 2


class BendersRounding:
    """A heuristic that rounds towards more room for the subproblems, as little as feasibility allows.

    ``master`` has only the complicating variables. The first call tries ``start`` in place of its point.
    """

    def __init__(
        self, cuts: BendersCuts, master: MatrixModel, relaxing_direction: Floats, start: Floats
    ) -> None:
        self._cuts, self._master = cuts, master
        self._direction = master.integer * relaxing_direction
        self._start: Floats | None = start
        self._cutoff = math.inf

    def __call__(self, point: Floats) -> Floats | None:
        master, y = self._master, point[: self._master.width]
        is_first = self._start is not None
        if self._start is not None:
            y, self._start = self._start, None
        roundings = (master.snap(y + self._direction * (0.5 - threshold)) for threshold in _THRESHOLDS)
        fitting = (rounded for rounded in roundings if master.satisfies_rows(rounded, _ROW_TOLERANCE))
        if (nearest := next(fitting, None)) is None:
            return None
        if isinstance(self._cuts, IntegerCuts):
            nearest = self._cuts.improved(nearest, math.inf if is_first else self._cutoff)
        if (solution := self.completed(nearest)) is not None or not self._cuts.is_known_infeasible(nearest):
            return solution
        # The roundings in between mostly fail too, and each would cost a solve of the subproblems.
        *_, roomiest = nearest, *fitting
        return None if roomiest is nearest else self.completed(roomiest)

    def as_it_starts(self, _point: Floats) -> Floats | None:
        """The start itself. Its MIPs have the most room, so it gives an incumbent before a search ends."""
        if self._start is None or not self._master.satisfies_rows(self._start, _ROW_TOLERANCE):
            return None
        return self.completed(self._start)

    def completed(self, point: Floats) -> Floats | None:
        """The point, rounded and with its true estimates, if it is feasible and beats the incumbent."""
        return self._cuts.with_true_estimates(self._master.snap(point[: self._master.width]), self._cutoff)

    def update_cutoff(self, objective: float | None) -> None:
        """Take note of the incumbent's objective, whoever has found it."""
        if objective is not None:
            self._cutoff = self._master.sign * (objective - self._master.offset)
            if isinstance(self._cuts, IntegerCuts):
                self._cuts.cutoff = self._cutoff
