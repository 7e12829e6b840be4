"""Designs for a point's own amounts, by the heuristics for fixed ones."""

import numpy as np

from mipcallbacks.toolkit import Floats

from ..equipment import equip_all
from ..heuristics.annealing import SinglePathAnnealer
from ..heuristics.covering import CoveringHeuristic
from ..plugins import DesignWorkspace
from .levels import VaryingLayout

_ANNEALING_EFFORT = 20
_NO_AMOUNT = 1e-9


class DesignForAmounts:
    """Its points hold the items, the detour cost and the levels."""

    def __init__(self, varying: VaryingLayout, seed: int) -> None:
        self._varying, self._width, self._seed = varying, len(varying.largest.item_cost) + 1, seed
        self._last: tuple[bytes, DesignWorkspace] | None = None

    def __call__(self, point: Floats) -> Floats | None:
        demands = self._varying.demands
        levels = np.where(demands.is_whole, point[self._width :].round(), point[self._width :])
        if self._last is None or self._last[0] != levels.tobytes():
            self._seed += 1
            self._last = levels.tobytes(), DesignWorkspace(self._varying.at(demands.amounts(levels)), self._seed)
        design = self._design(self._last[1], point[: self._width])
        return None if design is None else np.r_[design, levels]

    def _design(self, workspace: DesignWorkspace, point: Floats) -> Floats | None:
        layout = workspace.layout
        if not layout.demand_ends:
            return np.zeros(self._width)
        if workspace.has_local_search:
            return workspace.repair(point)
        if not layout.is_single_path:
            return CoveringHeuristic(layout, workspace.subproblems, workspace.separators.cutset_separator)(point)
        if (flow := SinglePathAnnealer(layout, self._seed).run(_ANNEALING_EFFORT)) is None:
            return None
        return np.r_[equip_all(layout.supply, layout.item_cost, layout.load(layout.arc_flow(flow)))[0], 0.0]
