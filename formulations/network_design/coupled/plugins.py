"""The plugins of a master with levels or loads."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, Floats, Heuristic, Ints, Lazy, Plugin, Rows, Schedule, UserCuts
from mipcallbacks.toolkit.separators import VaryingCutsetSeparator

from ..cuts.on_flows import MAX_LINKING_ROWS, LinkingSeparator, SinglePathLoads, may_hide_overloads
from ..plugins import DesignWorkspace
from .circulations import SimplePaths
from .heuristic import DesignForAmounts
from .master import CoupledMaster
from .relaxation import ModelRelaxation
from .subproblems import VaryingSubproblems

_CUTSETS = Schedule(first_nodes=50, every=5)
_UNIONS = Schedule(root_rounds=10, first_nodes=0, every=10)
_MIXING = _CUTSETS
_BENDERS = Schedule(root_rounds=8, first_nodes=0, every=10)
_FAILURES = Schedule(root_rounds=8, first_nodes=0, every=100)
_HEURISTIC = Schedule(root_rounds=1, first_nodes=0, every=100)

_FLOW_CUTSETS = Schedule(root_rounds=10, first_nodes=20, every=10, max_cuts=20)
_FLOW_UNIONS = Schedule(root_rounds=3, node_rounds=0)
_LINKING = Schedule(root_rounds=50, first_nodes=100, every=20, max_cuts=MAX_LINKING_ROWS, max_parallelism=1.0)
_CLEAR_VIOLATION = 1e-3
"""A row that is violated by more, far above any solver's tolerance, is sure to remove the point."""


class CoupledPlugins:
    """The separators and the heuristic of one master. ``seed`` is for the heuristic."""

    def __init__(self, master: CoupledMaster, seed: int = 0, relaxation: ModelRelaxation | None = None) -> None:
        self._master, self._layout, varying = master, master.varying.largest, master.varying
        self._cutsets = VaryingCutsetSeparator(self._layout, varying.demands, survivable=self._layout.is_survivable)
        self._subproblems, self._design = VaryingSubproblems(varying), DesignForAmounts(varying, seed, relaxation)
        self._removed_point = b""
        self._can_mix = len(varying.levels) > 0 and bool(self._layout.item_is_whole.all())

    def plugins(self, pick: Callable[[Ints], Any], *, may_reward_loads: bool) -> list[Plugin]:
        """``pick`` gives the model's variables for some of the master's columns."""
        master, layout = self._master, self._layout
        projected = pick(master.projected)
        if master.flows is None:
            plugins = self._without_flows(projected)
        else:
            plugins = self._with_flows(projected, pick, may_reward_loads)
        if layout.is_survivable:
            plugins.append(Lazy(projected, self._failure_cuts, fractional=_FAILURES, name="failures"))
        least = DesignWorkspace(master.varying.at(master.varying.least_amounts))
        if least.layout.demand_ends:
            plugins += least.partition_plugins(pick(master.projected[: len(master.items) + 1]))
        return plugins

    def _without_flows(self, projected: Any) -> list[Plugin]:
        plugins: list[Plugin] = [Lazy(projected, self._cutset_cuts, fractional=_CUTSETS, name="cutsets")]
        if self._layout.item_is_whole.all():
            plugins.append(UserCuts(projected, self._union_cuts, schedule=_UNIONS, name="unions"))
        if self._can_mix:
            plugins.append(UserCuts(projected, self._cutsets.mixed, schedule=_MIXING, name="mixing"))
        plugins.append(Lazy(projected, self._no_failure_cuts, fractional=_BENDERS, name="benders"))
        return [*plugins, Heuristic(projected, self._design, schedule=_HEURISTIC, at_start=True, name="repair")]

    def _with_flows(self, projected: Any, pick: Callable[[Ints], Any], may_reward_loads: bool) -> list[Plugin]:
        master, flows = self._master, self._master.flows
        assert flows is not None
        with_flows = pick(np.arange(flows.width + len(flows.chosen) + len(master.levels)))
        plugins: list[Plugin] = [
            UserCuts(projected, self._cutsets, schedule=_FLOW_CUTSETS, name="cutsets"),
            UserCuts(projected, self._cutsets.unions, schedule=_FLOW_UNIONS, name="unions"),
            UserCuts(with_flows, LinkingSeparator(flows), schedule=_LINKING, name="linking"),
            Heuristic(projected, self._design, schedule=_HEURISTIC, repair=False, at_start=True, name="repair"),
        ]
        if self._can_mix:
            plugins.append(UserCuts(projected, self._cutsets.mixed, schedule=_FLOW_CUTSETS, name="mixing"))
        if may_hide_overloads(self._layout):  # a block cannot repair a design that leans on tolerances
            plugins.append(Lazy(projected, self._cutsets, name="overloads"))
            if self._layout.is_single_path:
                plugins.append(Lazy(with_flows, SinglePathLoads(flows, flows.chosen), name="overloads"))
        if may_reward_loads:
            plugins.append(Lazy(with_flows, SimplePaths(flows, master.varying.demands), name="circulations"))
        return plugins

    def _cutset_cuts(self, point: Floats) -> Rows:
        rows = self._cutsets(point)
        if len(rows) and rows.violation(point).max() > _CLEAR_VIOLATION:
            self._removed_point = point.tobytes()
        return rows

    def _union_cuts(self, point: Floats) -> Rows:
        return NO_ROWS if point.tobytes() == self._removed_point else self._cutsets.unions(point)

    def _no_failure_cuts(self, point: Floats) -> Rows:
        return NO_ROWS if point.tobytes() == self._removed_point else self._subproblems.no_failure_cuts(point)

    def _failure_cuts(self, point: Floats) -> Rows:
        return NO_ROWS if point.tobytes() == self._removed_point else self._subproblems.failure_cuts(point)
