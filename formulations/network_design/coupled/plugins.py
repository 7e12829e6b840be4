"""The plugins of a master with levels or loads."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, Floats, Heuristic, Ints, Lazy, Plugin, Rows, Schedule, UserCuts
from mipcallbacks.toolkit.separators import VaryingCutsetSeparator

from ..cuts.on_flows import MAX_LINKING_ROWS, LinkingSeparator, SinglePathLoads, may_hide_overloads
from ..plugins import DesignWorkspace
from .circulations import SimplePaths
from .flows import VaryingFlows
from .heuristic import DesignForAmounts
from .master import CoupledMaster
from .relaxation import ModelRelaxation
from .subproblems import VaryingSubproblems

Pick = Callable[[Ints], Any]
"""Gives the model's variables for some of a master's columns."""

# For the projected master. The dearer a plugin's call, the rarer.
_CUTSETS = Schedule(first_nodes=50, every=5)
_UNIONS = Schedule(root_rounds=10, first_nodes=0, every=10)
_BENDERS = Schedule(root_rounds=8, first_nodes=0, every=10)
# For the master with flows. Its tree is larger than with fixed amounts, so cuts pay for longer.
_FLOW_CUTSETS = Schedule(root_rounds=10, first_nodes=20, every=10, max_cuts=20)
_FLOW_UNIONS = Schedule(root_rounds=3, node_rounds=0)
_LINKING = Schedule(root_rounds=50, first_nodes=100, every=20, max_cuts=MAX_LINKING_ROWS, max_parallelism=1.0)
# For both.
_FAILURES = Schedule(root_rounds=8, first_nodes=0, every=100)
_HEURISTIC = Schedule(root_rounds=1, first_nodes=0, every=100)

_CLEAR_VIOLATION = 1e-3
"""A row that is violated by more, far above any solver's tolerance, is sure to remove the point."""


class CoupledPlugins:
    """The separators and the heuristic of one master. ``seed`` and ``relaxation`` are for the heuristic."""

    def __init__(
        self, master: CoupledMaster, seed: int = 0, relaxation: ModelRelaxation | None = None
    ) -> None:
        varying, layout = master.varying, master.varying.largest
        self._master, self._layout, self._subproblems = master, layout, VaryingSubproblems(varying)
        self._cutsets = VaryingCutsetSeparator(layout, varying.demands, survivable=layout.is_survivable)
        self._design = DesignForAmounts(master, seed, relaxation)
        self._removed_point = b""

    def plugins(self, pick: Pick, *, may_reward_loads: bool) -> list[Plugin]:
        """Unless the model ``may_reward_loads``, flow round a cycle gains nothing, and may stay."""
        master, flows, projected = self._master, self._master.flows, pick(self._master.projected)
        if flows is None:
            plugins = self._without_flows(projected)
        else:
            with_flows = pick(np.arange(flows.width + len(flows.chosen) + len(master.levels)))
            plugins = self._with_flows(flows, with_flows, projected)
            if may_reward_loads:
                plugins.append(
                    Lazy(with_flows, SimplePaths(flows, master.varying.demands), name="circulations")
                )
        if self._layout.is_survivable:
            plugins.append(Lazy(projected, self._failure_cuts, fractional=_FAILURES, name="failures"))
        least = DesignWorkspace(master.varying.at(master.varying.least_amounts))
        if least.layout.demand_ends:
            plugins += least.partition_plugins(projected[: len(master.items) + 1])
        return plugins

    def _without_flows(self, projected: Any) -> list[Plugin]:
        return [
            Lazy(projected, self._cutset_cuts, fractional=_CUTSETS, name="cutsets"),
            *self._on_whole_items(projected, _UNIONS, _CUTSETS),
            Lazy(projected, self._no_failure_cuts, fractional=_BENDERS, name="benders"),
            Heuristic(projected, self._design, schedule=_HEURISTIC, at_start=True, name="repair"),
        ]

    def _with_flows(self, flows: VaryingFlows, variables: Any, projected: Any) -> list[Plugin]:
        """With only fixed charges, linking rows and the solver's heuristics do better without our others."""
        layout, has_modules = self._layout, self._master.varying.has_modules
        plugins: list[Plugin] = [
            UserCuts(variables, LinkingSeparator(flows), schedule=_LINKING, name="linking")
        ]
        if has_modules or layout.is_single_path or layout.is_survivable:
            plugins.append(
                Heuristic(
                    projected, self._design, schedule=_HEURISTIC, repair=False, at_start=True, name="repair"
                )
            )
        if has_modules:
            plugins.append(UserCuts(projected, self._cutsets, schedule=_FLOW_CUTSETS, name="cutsets"))
            plugins += self._on_whole_items(projected, _FLOW_UNIONS, _FLOW_CUTSETS)
        if may_hide_overloads(layout):  # a block cannot repair a design that leans on the solver's tolerances
            plugins.append(Lazy(projected, self._cutsets, name="overloaded cuts"))
            if layout.is_single_path:
                plugins.append(Lazy(variables, SinglePathLoads(flows, flows.chosen), name="overloads"))
        return plugins

    def _on_whole_items(self, projected: Any, unions: Schedule, mixing: Schedule) -> list[Plugin]:
        if not self._layout.item_is_whole.all():
            return []
        plugins: list[Plugin] = [UserCuts(projected, self._union_cuts, schedule=unions, name="unions")]
        if len(self._master.levels):
            plugins.append(UserCuts(projected, self._cutsets.mixed, schedule=mixing, name="mixing"))
        return plugins

    def _cutset_cuts(self, point: Floats) -> Rows:
        """A point that they clearly remove needs no LP."""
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
