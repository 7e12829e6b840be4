"""A cutting-plane loop that deletes columns by reduced cost as it goes, which keeps its LP small."""

from dataclasses import replace
from functools import partial

import numpy as np

from mipcallbacks.arrays import Flags, Floats, Ints
from mipcallbacks.backends.highs import LinearProgram, LpStatus
from mipcallbacks.drivers.standalone import Standalone
from mipcallbacks.result import PluginStatistics
from mipcallbacks.rows import NO_ROWS, Rows
from mipcallbacks.separators.cost_caps import low_cost
from mipcallbacks.units import power_of_two

from .annealing import Annealing
from .cuts import ExtendedCapacityCuts
from .levels import Levels

STEPS = 400
"""Of annealing, for each node and each round so far."""
MAX_STEPS = 400_000
PATIENCE = 5
MIN_PROGRESS = 0.05
"""The share of the gap that so many rounds have to close."""
_DEAREST = 2.0**24


class Root:
    """``levels`` always holds ``tree`` and every better one, and ``cuts`` hold for all trees in it."""

    def __init__(self, levels: Levels, course: Standalone) -> None:
        self.levels, self.cuts, self._course = levels, NO_ROWS, course
        self.anneal = Annealing(levels)
        self.tree: Ints | None = None
        cost = levels.model.cost
        self._is_whole = bool((cost == cost.round()).all())
        # The bound comes from the duals and the true costs, so the LP can do without prohibitive ones.
        self._unit = power_of_two(low_cost(cost) / 16)
        self._lp = LinearProgram(replace(levels.model, cost=np.minimum(cost / self._unit, _DEAREST)))

    def solve(self) -> None:
        course, lp, bounds = self._course, self._lp, list[float]()
        statistics = course.statistics.plugins.setdefault("root", PluginStatistics())
        self._improve(np.zeros(len(self.levels.arc)), 0)
        while not course.is_over and lp.solve(course.control.seconds_left) is LpStatus.OPTIMAL:
            model, point = self.levels.model, lp.values()
            bound, reduced = model.dual_bound(Rows.stack([model.rows, self.cuts]), lp.duals() * self._unit)
            course.raise_bound(float(self._rounded_up(bound)))
            bounds.append(bound)
            if not course.is_over and len(bounds) % 3 == 1:
                self._improve(point, len(bounds))
            is_kept = self._rounded_up(bound + reduced.clip(min=0)) < course.objective
            is_kept |= point + (0 if self.tree is None else self.levels.point(self.tree)) > 0
            self._shrink(is_kept, self.cuts.violation(point) > -1e-6)
            needed = MIN_PROGRESS * min(course.objective - bound, abs(bound))
            if course.is_over or (len(bounds) > PATIENCE and bound - bounds[-1 - PATIENCE] <= needed):
                break
            found = course.control.call(
                statistics, partial(ExtendedCapacityCuts(self.levels), point[is_kept])
            )
            if not len(found):
                break
            lp.add_rows(found)
            self.cuts = Rows.stack([self.cuts, found])
            statistics.cuts += len(found)
            course.statistics.warm_up_rounds += 1

    def _rounded_up(self, bound: Floats | float) -> Floats | float:
        return np.ceil(bound - 1e-6 - 1e-12 * np.abs(bound)) if self._is_whole else bound

    def _improve(self, point: Floats, rounds: int) -> None:
        steps = min(STEPS * len(self.levels.units) * rounds, MAX_STEPS)
        found = self.anneal(self.levels.arc_values(point), steps, self._course.control.deadline)
        if found and self._course.offer(found[1]):
            self.tree = found[0]

    def _shrink(self, is_kept: Flags, is_tight: Flags) -> None:
        self._lp.delete_rows((~is_tight).nonzero()[0] + len(self.levels.model.rows))
        self._lp.delete_columns((~is_kept).nonzero()[0])
        self.cuts, self.levels = (
            self.cuts.take(is_tight).keeping_columns(is_kept),
            self.levels.keeping(is_kept),
        )
