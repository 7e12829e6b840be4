"""Designs where the amounts vary: round the levels, design for their amounts, and let the amounts follow."""

import math

import numpy as np

from mipcallbacks.toolkit import Floats, plugin_is_late

from ..equipment import equip_all
from ..heuristics.annealing import SinglePathAnnealer
from ..heuristics.covering import CoveringHeuristic
from ..layout import OPENING
from ..plugins import DesignWorkspace
from .master import CoupledMaster
from .relaxation import ModelRelaxation, Valued

_ANNEALING_EFFORT = 20
"""Short, since the next call may have other amounts."""
_WHOLE = 1e-6
"""A level this close to a whole number is one."""
_MIN_GAIN = 1e-7
"""A move has to save this share of the objective."""
_SOLVES_A_CALL, _CALLS_WITHOUT_SOLVES = 20, 2
"""The local search may solve so many LPs for each call at a fractional point. The first calls give it none,
since a solve that ends at its root gains nothing from it."""
_ROUNDING_OFFSETS = (0.4, 0.8)
"""The range of what is added to a point's items before they are rounded down."""
_PATIENCE = 5
"""After so many fractional points in a row without a gain, calls at those are skipped like any other."""
_CHAIN = 2
"""After an item is taken off, so many others may be added in its place."""


class DesignForAmounts:
    """Its points hold the items, the detour cost and the levels.

    With a ``relaxation`` it keeps the user's rows on the levels, and searches among designs by their value.
    """

    def __init__(self, master: CoupledMaster, seed: int, relaxation: ModelRelaxation | None) -> None:
        varying, self._has_detour = master.varying, master.flows is None
        self._varying, self._layout, self._relaxation = varying, varying.largest, relaxation
        self._width, self._random = len(varying.largest.item_cost) + 1, np.random.default_rng(seed)
        self._last: tuple[bytes, DesignWorkspace] | None = None
        self._best_value, self._budget = math.inf, -_CALLS_WITHOUT_SOLVES * _SOLVES_A_CALL
        self._calls, self._next_call, self._calls_without_gain = 0, 0, 0
        self._fruitless_searches = 0
        self._tried: set[bytes] = set()

    def __call__(self, point: Floats) -> Floats | None:
        """A feasible point for the block, or None."""
        self._calls += 1
        is_fractional = bool((point[: self._width - 1][self._layout.item_is_whole] % 1).any())
        if self._calls < self._next_call and not (is_fractional and self._fruitless_searches < _PATIENCE):
            return None
        self._budget += _SOLVES_A_CALL * is_fractional
        found = self._search(point)
        self._calls_without_gain = 0 if found is not None else self._calls_without_gain + 1
        self._fruitless_searches = 0 if found is not None else self._fruitless_searches + is_fractional
        self._next_call = self._calls + self._calls_without_gain  # back off while it finds nothing
        return found

    def _search(self, point: Floats) -> Floats | None:
        relaxation, is_whole = self._relaxation, self._varying.demands.is_whole
        design, levels = point[: self._width], point[self._width :]
        if relaxation is not None and len(levels) and not point.any():  # before the first LP
            relaxation = relaxation.quick
            levels = relaxation.solve(None, np.full(len(levels), np.nan)).levels
        if np.isnan(levels := self._rounded(levels, relaxation)).any():
            return None
        found = self._design(levels, design)
        if relaxation is None or not relaxation.has_flows:
            return None if found is None else np.r_[found, levels]
        fixed = np.where(is_whole, levels, np.nan)
        if (best := self._start(found, design[:-1], fixed)) is None:
            return None
        if point.any() and not is_whole.all():
            best = self._improved(best, fixed)
        if best.value >= self._best_value:
            return None
        self._best_value = best.value
        return np.r_[best.items, self._detour(best), best.levels]

    def _start(self, found: Floats | None, items: Floats, fixed: Floats) -> Valued | None:
        """The better of a design that was found and a rounding of the items, or else the items rounded up."""
        assert self._relaxation is not None
        starts = [] if found is None else [self._relaxation.solve(found[:-1], fixed)]
        for offset in (self._random.uniform(*_ROUNDING_OFFSETS), 1 - _WHOLE) if items.any() else ():
            rounded = np.where(self._layout.item_is_whole, np.floor(items + offset), items)
            starts.append(self._relaxation.solve(self._opened(rounded), fixed))
            if any(each.value < math.inf for each in starts):
                break
        return min(
            (each for each in starts if each.value < math.inf), key=lambda each: each.value, default=None
        )

    def _detour(self, design: Valued) -> float:
        if not (self._has_detour and self._layout.has_routing_cost):
            return 0.0
        workspace = self._workspace(design.levels)
        return workspace.layout.detour_of(workspace.routing(design.items, 0.0))

    def _rounded(self, levels: Floats, relaxation: ModelRelaxation | None) -> Floats:
        """With whole levels, fixed one by one as far as the model's rows allow. NaN if that gets stuck."""
        is_whole = self._varying.demands.is_whole
        if relaxation is None or np.isnan(levels).any():
            return np.where(is_whole, levels.round(), levels)
        fixed = np.full(len(levels), np.nan)
        while (is_open := is_whole & (np.abs(levels - levels.round()) > _WHOLE)).any():
            is_settled = is_whole & ~is_open & (levels > _WHOLE)
            fixed[is_settled], chosen = levels[is_settled].round(), np.argmax(is_open * (levels % 1))
            for value in (math.ceil(levels[chosen]), math.floor(levels[chosen])):
                fixed[chosen] = value
                if (solved := relaxation.solve(None, fixed)).value < math.inf:
                    break
            else:
                return fixed * np.nan
            levels = solved.levels
        return np.where(is_whole, levels.round(), levels)

    def _improved(self, best: Valued, fixed: Floats) -> Valued:
        """Change single items while that pays, and then design anew for the amounts that have come of it."""
        assert self._relaxation is not None
        while self._has_time:
            before = best.value
            for item in np.argsort(-np.abs(best.slopes), kind="stable").tolist():
                if self._has_time and self._layout.item_is_whole[item]:
                    best = self._moved(best, item, fixed)
            if (found := self._design(best.levels, np.r_[best.items, 0.0])) is not None:
                best = min(best, self._relaxation.solve(found[:-1], fixed), key=lambda each: each.value)
            if best.value > before - _MIN_GAIN * abs(before):
                break
        return best

    @property
    def _has_time(self) -> bool:
        assert self._relaxation is not None
        return self._relaxation.solves < self._budget and not plugin_is_late()

    def _moved(self, best: Valued, item: int, fixed: Floats) -> Valued:
        """One more or one fewer of an item, whichever its slope favours, and others in place of one fewer."""
        assert self._relaxation is not None
        layout, trial, step = self._layout, best, 1.0 if best.slopes[item] < 0 else -1.0
        can_rise = layout.item_is_whole & (layout.supply.size > 0)
        can_rise[item] = False
        for _ in range(1 + (_CHAIN if step < 0 else 0)):
            items = trial.items.copy()
            items[item] += step
            if not 0 <= items[item] <= layout.item_upper[item] or layout.supply.size[item] == 0:
                break
            if (key := (items := self._opened(items)).tobytes() + fixed.tobytes()) in self._tried:
                break
            self._tried.add(key)
            trial = self._relaxation.solve(items, fixed)
            if trial.value < best.value - _MIN_GAIN * abs(best.value):
                return trial
            slopes = np.where(can_rise & (items < layout.item_upper), trial.slopes, 0.0)
            item, step = int(slopes.argmin()), 1.0
            if trial.value + _CHAIN * slopes[item] >= best.value:  # the value is convex
                break
        return best

    def _opened(self, items: Floats) -> Floats:
        """With each link open that has modules, and closed if it has no capacity."""
        layout, is_opening = self._layout, self._layout.item_kind == OPENING
        has_modules = np.bincount(layout.item_link, items * ~is_opening)[layout.item_link] > 0
        return np.where(is_opening, np.maximum(items * (layout.supply.size > 0), has_modules), items)

    def _workspace(self, levels: Floats) -> DesignWorkspace:
        """For fixed amounts. It is kept while they stay the same, so that its search goes on."""
        if self._last is None or self._last[0] != levels.tobytes():
            layout = self._varying.at(self._varying.demands.amounts(levels))
            self._last = levels.tobytes(), DesignWorkspace(layout, int(self._random.integers(2**31)))
        return self._last[1]

    def _design(self, levels: Floats, point: Floats) -> Floats | None:
        """Items and the detour cost for the amounts of these levels, near those of the point."""
        workspace = self._workspace(levels)
        if not (layout := workspace.layout).demand_ends:
            return np.zeros(self._width)
        if workspace.has_local_search:
            return workspace.repair(point)
        if not layout.is_single_path:
            return CoveringHeuristic(layout, workspace.subproblems, workspace.separators.cutset_separator)(
                point
            )
        if (flow := SinglePathAnnealer(layout, workspace.seed).run(_ANNEALING_EFFORT)) is None:
            return None
        return np.r_[equip_all(layout.supply, layout.item_cost, layout.load(layout.arc_flow(flow)))[0], 0.0]
