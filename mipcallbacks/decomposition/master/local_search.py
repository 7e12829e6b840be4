"""A local search on the subproblems' relaxations, so that their MIPs are solved only at its end."""

import math
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.stopping.control import plugin_seconds_left

from ..subproblems.batch import BatchAnswer
from .recourse import Recourse

_MOST_CUTS = 200
_MOST_SWAPS = 5000
"""With more pairs of a 1 and a 0, only single variables are flipped."""
_PATIENCE, _MOST_ROUNDS, _MOST_CHECKS = 30, 150, 1000
"""Solves of the relaxations without a better point, and in one search; and checks of the master's rows."""
_TIME_SHARE = 0.2
"""Of the time that is left. A short limit has to leave room for the MIPs, or there would be no solution."""
_BETTER = 1e-6
"""The share of the cost that a move has to save."""
_ROW_TOLERANCE = 1e-7
"""On the master's own rows: tighter than the solvers' default, so that they accept the point."""


class LocalSearch:
    """Flips a binary variable, or swaps two. The cuts so far bound each move's cost, and the lowest is tried.

    Args:
        master: With only the complicating variables.
        relaxed: Solves the relaxations at a point, and has ``note`` called for each new answer.
    """

    def __init__(
        self, master: MatrixModel, subproblems: Recourse, relaxed: Callable[[Floats], BatchAnswer]
    ) -> None:
        self._master, self._subproblems, self._relaxed = master, subproblems, relaxed
        self._free = (master.binary & (master.lower < master.upper)).nonzero()[0]
        self._cuts: deque[tuple[float, Floats]] = deque(maxlen=_MOST_CUTS)
        """Constants and slopes of lower bounds on the whole objective, minimised."""

    def note(self, answer: BatchAnswer) -> None:
        """Learn from the cuts of all subproblems at any point."""
        if np.isfinite(answer.constants).all():
            master = self._master
            slopes = np.bincount(self._subproblems.slope_column, answer.slopes, master.width)
            self._cuts.append((float(answer.constants.sum()), master.sign * master.cost + slopes))

    def improved(self, y: Floats, cutoff: float) -> Floats:
        """A point that is no worse than y. Only one that would beat the ``cutoff`` is searched from."""
        deadline = time.perf_counter() + _TIME_SHARE * plugin_seconds_left()
        if not (value := self._value(y)) < cutoff:
            return y
        seen, idle = {y.tobytes()}, 0
        for _ in range(_MOST_ROUNDS):
            if idle == _PATIENCE or time.perf_counter() > deadline:
                break
            target = value - _BETTER * abs(value)
            if (neighbour := self._most_promising(y, target, seen)) is None:
                break
            idle += 1
            if (other := self._value(neighbour)) < target:
                y, value, idle = neighbour, other, 0
        return y

    def _value(self, y: Floats) -> float:
        answer, master = self._relaxed(y), self._master
        if (answer.feasibility_cuts.violation(y) > _ROW_TOLERANCE).any() or np.isinf(answer.constants).any():
            return math.inf
        return float(master.sign * master.cost @ y + self._subproblems.costs(answer, y).sum())

    def _most_promising(self, y: Floats, target: float, seen: set[bytes]) -> Floats | None:
        """The unseen neighbour with the lowest bound, if that is below the target. It joins ``seen``."""
        constants, slopes = map(np.array, zip(*self._cuts, strict=True))
        moves = self._moves(y)
        change = np.c_[slopes * (1 - 2 * y), np.zeros(len(slopes))]
        bounds = ((constants + slopes @ y)[:, None] + change[:, moves[:, 0]] + change[:, moves[:, 1]]).max(
            axis=0
        )
        for move in np.argsort(bounds, kind="stable")[: np.count_nonzero(bounds < target)].tolist():
            neighbour, flipped = y.copy(), moves[move][moves[move] < len(y)]
            neighbour[flipped] = 1 - y[flipped]
            if len(seen) > _MOST_CHECKS:
                break
            if neighbour.tobytes() not in seen:
                seen.add(neighbour.tobytes())
                if self._master.satisfies_rows(neighbour, _ROW_TOLERANCE):
                    return neighbour
        return None

    def _moves(self, y: Floats) -> Ints:
        """A row of two variables to flip for each. The column after the last stands for none."""
        free = self._free
        flips, ones, zeros = np.c_[free, np.full(len(free), len(y))], free[y[free] == 1], free[y[free] == 0]
        if len(ones) * len(zeros) > _MOST_SWAPS:
            return flips
        return np.r_[flips, np.c_[ones.repeat(len(zeros)), np.tile(zeros, len(ones))]]
