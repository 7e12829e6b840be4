"""The plugins of a master that keeps its flows. They only tighten it, and propose designs."""

from dataclasses import replace
from typing import Any

import numpy as np

from mipcallbacks.toolkit import Floats, Heuristic, Plugin, Schedule, UserCuts
from mipcallbacks.toolkit.graph import PathFlow, arc_loads

from .choice import has_small_modules
from .compact import Flows
from .decomposition import Decomposition
from .equipment import equip_all
from .layout import OPENING
from .linking import Linking
from .recovery import paths_in
from .single_paths import SinglePaths

CUTSETS = Schedule(root_rounds=6, first_nodes=0, every=20, max_cuts=20)
UNIONS = Schedule(root_rounds=3, node_rounds=0)
LINKING = Schedule(root_rounds=50, first_nodes=100, every=20, max_cuts=2000, max_parallelism=1.0)
DESIGNS = Schedule(root_rounds=1, first_nodes=0, every=250)
WARM_UP_ONLY = Schedule(root_rounds=0, node_rounds=0)
MAX_ROUNDS, PATIENCE = 6, 3


class WithFlows:
    def __init__(self, parts: Decomposition, flows: Flows) -> None:
        self._parts, self._flows, self._layout = parts, flows, parts.layout
        self._single_paths, self._best = SinglePaths(parts.layout), np.inf
        self._calls, self._next_call, self._last_gain = 0, 0, 0

    def plugins(self, variables: Any) -> list[Plugin]:
        layout, cutsets, own = (
            self._layout,
            self._parts.separators.cutset_separator,
            variables[: self._flows.first],
        )
        plugins: list[Plugin] = [
            UserCuts(own, cutsets, schedule=CUTSETS, name="cutsets"),
            UserCuts(own, cutsets.unions, schedule=UNIONS, name="unions"),
            UserCuts(variables, Linking(self._flows), schedule=LINKING, name="linking"),
            *self._parts.partitions(own),
        ]
        if has_small_modules(layout) and not (layout.item_kind == OPENING).any():
            # Rounding gains so little that these rows only slow the tree's LPs.
            plugins = [replace(each, schedule=WARM_UP_ONLY) for each in plugins]  # type: ignore[arg-type]
        if not layout.is_survivable:
            plugins.append(
                Heuristic(variables, self._propose, schedule=DESIGNS, at_start=True, name="repair")
            )
        return plugins

    def _propose(self, point: Floats) -> Floats | None:
        layout, parts, flows = self._layout, self._parts, self._flows
        if layout.is_single_path or not layout.ways.are_plain:
            return self._equipped(self._single_paths(200 if point.any() else 20))
        self._calls += 1
        if self._calls < self._next_call:
            return None
        # The longer it has found nothing, the more of the time the tree gets.
        self._next_call = self._calls + (self._calls - self._last_gain) // PATIENCE
        start = np.zeros((len(layout.commodities.source), len(layout.unit_cost)))
        np.add.at(
            start, layout.commodities.source.searchsorted(flows.commodities.source), flows.arc_flows(point)
        )
        design = parts.repair(
            point[: flows.first], start if start.any() else None, rounds=min(self._calls, MAX_ROUNDS)
        )
        if design is None or (cost := layout.item_cost @ design[:-1] + design[-1]) >= self._best:
            return None
        self._last_gain = self._next_call = self._calls
        self._best, flow = cost, parts.routing(design[:-1]).flow
        if flows.is_per_demand:
            return flows.point(design[:-1], paths_in(layout, design[:-1], flow))
        return np.r_[design[:-1], 0.0, flow.ravel()]

    def _equipped(self, flow: PathFlow | None) -> Floats | None:
        if flow is None:
            return None
        layout = self._layout
        load = layout.load(arc_loads(*flow, len(layout.unit_cost))[None])
        return self._flows.point(equip_all(layout.supply, layout.item_cost, load)[0], flow)
