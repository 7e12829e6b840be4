"""A cutting-plane loop that deletes columns by reduced cost as it goes, which keeps its LP small."""

from dataclasses import replace
from functools import partial

import numpy as np

from mipcallbacks.toolkit import (
    NO_ROWS,
    Flags,
    Floats,
    Ints,
    LinearProgram,
    LpStatus,
    PluginStatistics,
    Rows,
    SolveState,
    power_of_two,
)
from mipcallbacks.toolkit.separators import low_cost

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

    def __init__(self, levels: Levels, state: SolveState) -> None:
        self.levels, self.cuts, self._state = levels, NO_ROWS, state
        self.anneal = Annealing(levels)
        self.tree: Ints | None = None
        cost = levels.model.cost
        self._is_whole = bool((cost == cost.round()).all())
        # The bound comes from the duals and the true costs, so the LP can do without prohibitive ones.
        self._unit = power_of_two(low_cost(cost) / 16)
        self._lp = LinearProgram(replace(levels.model, cost=np.minimum(cost / self._unit, _DEAREST)))

    def solve(self) -> None:
        state, lp, bounds = self._state, self._lp, list[float]()
        statistics = state.statistics.plugins.setdefault("root", PluginStatistics())
        self._improve(np.zeros(len(self.levels.arc)), 0)
        while not state.should_stop and lp.solve(state.control.seconds_left) is LpStatus.OPTIMAL:
            model, point = self.levels.model, lp.values()
            bound, reduced = model.dual_bound(Rows.stack([model.rows, self.cuts]), lp.duals() * self._unit)
            state.raise_bound(float(self._rounded_up(bound)))
            bounds.append(bound)
            if not state.should_stop and len(bounds) % 3 == 1:
                self._improve(point, len(bounds))
            is_kept = self._rounded_up(bound + reduced.clip(min=0)) < state.objective
            is_kept |= point + (0 if self.tree is None else self.levels.point(self.tree)) > 0
            self._shrink(is_kept, self.cuts.violation(point) > -1e-6)
            needed = MIN_PROGRESS * min(state.objective - bound, abs(bound))
            if state.should_stop or (len(bounds) > PATIENCE and bound - bounds[-1 - PATIENCE] <= needed):
                break
            found = state.control.call(statistics, partial(ExtendedCapacityCuts(self.levels), point[is_kept]))
            if not len(found):
                break
            lp.add_rows(found)
            self.cuts = Rows.stack([self.cuts, found])
            statistics.cuts += len(found)
            state.statistics.warm_up_rounds += 1

    def _rounded_up(self, bound: Floats | float) -> Floats | float:
        return np.ceil(bound - 1e-6 - 1e-12 * np.abs(bound)) if self._is_whole else bound

    def _improve(self, point: Floats, rounds: int) -> None:
        steps = min(STEPS * len(self.levels.units) * rounds, MAX_STEPS)
        found = self.anneal(self.levels.arc_values(point), steps, self._state.control.deadline)
        if found and self._state.update_incumbent(found[1]):
            self.tree = found[0]

    def _shrink(self, is_kept: Flags, is_tight: Flags) -> None:
        self._lp.delete_rows((~is_tight).nonzero()[0] + len(self.levels.model.rows))
        self._lp.delete_columns((~is_kept).nonzero()[0])
        self.cuts, self.levels = (
            self.cuts.take(is_tight).keeping_columns(is_kept),
            self.levels.keeping(is_kept),
        )
