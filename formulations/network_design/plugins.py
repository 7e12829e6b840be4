"""The plugins of each master: which separators and heuristics it gets, and how often they run."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, Flags, Floats, Heuristic, Lazy, Plugin, Rows, Schedule, UserCuts
from mipcallbacks.toolkit.separators import (
    MODULAR,
    CapacityRouting,
    CutsetSeparator,
    DesignSeparators,
    PartitionSeparator,
    RoutedDesigns,
    fits_partitions,
)

from .cuts.on_flows import MAX_LINKING_ROWS, LinkingSeparator
from .cuts.residual import ResidualCapacitySeparator
from .cuts.subproblems import Design, ScenarioSubproblems
from .heuristics.covering import CoveringHeuristic
from .heuristics.priced import PricedAnnealer, PricedCovering, PricedRepair
from .heuristics.repair import RepairHeuristic
from .heuristics.user_rows import UserRows
from .layout import OPENING, DesignLayout, feasible_routing
from .master.flows import FlowColumns, split_into_paths
from .master.selection import has_small_modules

# For the projected master. The dearer a plugin's call, the rarer. The warm-up does most of the root's work.
_CUTSETS = Schedule(first_nodes=50, every=5)
_UNIONS = Schedule(root_rounds=10, first_nodes=0, every=10)
_OPENINGS = Schedule(first_nodes=0, every=20)
_BENDERS = Schedule(root_rounds=8, first_nodes=0, every=10)
_FAILURES = Schedule(root_rounds=8, first_nodes=0, every=100)
_HEURISTIC = Schedule(root_rounds=1, first_nodes=0, every=100)

# For the master with flows, which is correct without any of them, up to the solver's tolerances. Only a
# block adds a lazy check of the loads, since it cannot repair or retry an answer that leans on those.
_FLOW_CUTSETS = Schedule(root_rounds=6, first_nodes=0, every=20, max_cuts=20)
_FLOW_UNIONS = Schedule(root_rounds=3, node_rounds=0)
_LINKING = Schedule(root_rounds=50, first_nodes=100, every=20, max_cuts=MAX_LINKING_ROWS, max_parallelism=1.0)
_RESIDUAL = Schedule(root_rounds=20, first_nodes=50, every=10, max_cuts=200, max_parallelism=1.0)
_FLOW_HEURISTIC = Schedule(root_rounds=1, first_nodes=0, every=250)
_WARM_UP_ONLY = Schedule(root_rounds=0, node_rounds=0)
_MAX_REPAIR_ROUNDS = 6
"""Each call of the heuristic searches one round longer than the last, up to this."""
_CALLS_A_SKIP = 3
"""For so many calls since its last gain, the heuristic skips one more, and so leaves more to the tree."""
_FIRST_ANNEALING_EFFORT, _ANNEALING_EFFORT = 20, 200
"""The run before the first LP is short, since it only has to find some design."""


class DesignWorkspace:
    """What one solve's method, plugins and answer share: subproblems, separators and known designs.

    ``seed`` is for the heuristics' random choices, and ``user_rows`` are those that their designs must keep.
    """

    def __init__(self, layout: DesignLayout, seed: int = 0, user_rows: UserRows | None = None) -> None:
        self.layout, self.seed, self.user_rows = layout, seed, user_rows
        self.subproblems, self.designs = ScenarioSubproblems(layout), RoutedDesigns(layout)
        self.master_flows: FlowColumns | None = None
        """How a method tells ``answer.from_result`` which master ran, and so how to read the result's point.

        A method sets it to the flow columns of that point. It stays None if the point holds no flows: after
        the projected master, or if the design is the Lagrangian root's own.
        """
        self.limits_openings = False
        """Whether a user's row on the openings is thought to bind. Set it before asking for plugins."""
        self.has_local_search = layout.has_arc_flows and not (layout.is_survivable or layout.is_single_path)

    @cached_property
    def separators(self) -> DesignSeparators:
        """Cutsets, their unions, and Benders cuts from the LP on arcs."""
        layout, supply = self.layout, self.layout.supply
        if self._is_free.any():
            # Such an opening rises for nothing, so a row that has it in place of the modules is weak.
            opening = np.where(self._is_free[supply.opening], -1, supply.opening)
            layout = replace(layout, supply=supply._replace(opening=opening))
        return DesignSeparators(
            layout, self.subproblems.no_failure, self.designs, survivable=layout.is_survivable
        )

    def opening_plugins(self, variables: Any) -> list[UserCuts]:
        """For the openings that ``separators`` leaves out: cutsets in which an open link carries all."""
        layout, supply = self.layout, self.layout.supply
        if not (self._is_free.any() and self.limits_openings):
            return []
        on_free_link = self._is_free[supply.opening[layout.item_link]]
        size = np.where(on_free_link, self._is_free[:-1] * layout.admissible.amount.sum(), supply.size)
        network = layout.graph, layout.commodities, supply._replace(size=size)
        cutsets = CutsetSeparator(*network, survivable=layout.is_survivable)
        return [UserCuts(variables, cutsets, schedule=_OPENINGS, name="openings")]

    @cached_property
    def _is_free(self) -> Flags:
        """Whether each entry of a point is an opening without cost or capacity, which a row has kept."""
        layout = self.layout
        if self.user_rows is None:
            return np.zeros(len(layout.item_cost) + 1, bool)
        is_free = (layout.item_kind == OPENING) & (layout.supply.size == 0) & (self.user_rows.cost[:-1] == 0)
        return np.r_[is_free, False]

    @cached_property
    def repair(self) -> RepairHeuristic:
        """The heuristic, if the problem ``has_local_search``."""
        shared = self.separators, self.designs, self.subproblems.no_failure, self.seed
        if self.user_rows is None:
            return RepairHeuristic(self.layout, *shared)
        return PricedRepair(self.layout, self.user_rows, *shared)

    def projected_plugins(self, variables: Any) -> list[Plugin]:
        """For the master without flows, whose ``variables`` are the items and then the detour cost."""
        layout, separators, is_whole = self.layout, self.separators, self.layout.item_is_whole.all()
        plugins: list[Plugin] = [Lazy(variables, separators.cutsets, fractional=_CUTSETS)]
        if is_whole:
            plugins.append(UserCuts(variables, separators.unions, schedule=_UNIONS))
            plugins += [*self.partition_plugins(variables), *self.opening_plugins(variables)]
        # The package ``cuts`` says how these two separators of metric inequalities differ.
        benders = separators.benders if layout.has_arc_flows and is_whole else self._no_failure_cuts
        plugins.append(Lazy(variables, benders, fractional=_BENDERS, name="benders"))
        if layout.is_survivable:
            plugins.append(Lazy(variables, self._failure_cuts, fractional=_FAILURES, name="failures"))
        return [*plugins, self._projected_heuristic(variables)]

    def _projected_heuristic(self, variables: Any) -> Heuristic:
        if self.has_local_search:
            return Heuristic(variables, self.repair, schedule=_HEURISTIC, at_start=True, name="repair")
        shared = self.layout, self.subproblems, self.separators.cutset_separator
        covering = (
            CoveringHeuristic(*shared)
            if self.user_rows is None
            else PricedCovering(*shared, self.user_rows, self.seed)
        )
        return Heuristic(
            variables, covering, schedule=_HEURISTIC, repair=False, at_start=True, name="covering"
        )

    def partition_plugins(self, variables: Any) -> list[UserCuts]:
        """One, or none where it gains nothing: on directed arcs, cutsets already ask for one into a part."""
        layout = self.layout
        if (
            layout.statement.link_kind == "directed"
            or not layout.item_is_whole.all()
            or not fits_partitions(layout)
        ):
            return []
        return [UserCuts(variables, PartitionSeparator(layout), schedule=_CUTSETS, name="partitions")]

    def routing(self, items: Floats, detour: float = np.inf) -> CapacityRouting:
        """For a design, while all links work. A known routing will do if it costs no more than ``detour``."""
        if (known := self.designs.get(items)) is not None and known[0] <= detour:
            return feasible_routing(known[1])
        return self.subproblems.no_failure.route(self.layout.capacity(items))

    def known_designs(self) -> list[Design]:
        """Those in hand, which a solver that is stopped may not have got to see."""
        designs = [] if self.subproblems.best is None else [self.subproblems.best]
        if self.has_local_search and (best := self.repair.best) is not None:
            designs.append(Design(self.repair.best_cost, best.items, feasible_routing(best.flow), {}))
        return designs

    def _no_failure_cuts(self, point: Floats) -> Rows:
        if self.separators.has_removed(point):
            return NO_ROWS
        rows = self.subproblems.no_failure_cuts(point)
        if not self.layout.is_survivable:
            self._record_if_routed(point)
        return rows

    def _failure_cuts(self, point: Floats) -> Rows:
        if self.separators.has_removed(point):
            return NO_ROWS
        if not len(rows := self.subproblems.failure_cuts(point)):
            self._record_if_routed(point)
        return rows

    def _record_if_routed(self, point: Floats) -> None:
        for routed, routing in filter(None, (self.subproblems.last_routing, self.separators.last_routing)):
            if routing.fits and np.array_equal(routed[:-1], point[:-1]):
                self.subproblems.record_design(point[:-1], routing)


def flow_plugins(workspace: DesignWorkspace, flows: FlowColumns, variables: Any) -> list[Plugin]:
    """For the master that keeps its flows. They only tighten it, and propose designs."""
    layout, cutsets = workspace.layout, workspace.separators.cutset_separator
    projected = variables[: flows.first_flow]
    cuts = [
        UserCuts(projected, cutsets, schedule=_FLOW_CUTSETS, name="cutsets"),
        UserCuts(projected, cutsets.unions, schedule=_FLOW_UNIONS, name="unions"),
        UserCuts(variables, LinkingSeparator(flows), schedule=_LINKING, name="linking"),
        *workspace.partition_plugins(projected),
        *workspace.opening_plugins(projected),
    ]
    if has_small_modules(layout) and not (layout.item_kind == OPENING).any():
        # Rounding gains so little that these rows only slow the tree's LPs.
        cuts = [replace(each, schedule=_WARM_UP_ONLY) for each in cuts]
    if layout.is_survivable:
        return [*cuts]
    propose = _FlowHeuristic(workspace, flows)
    return [*cuts, Heuristic(variables, propose, schedule=_FLOW_HEURISTIC, at_start=True, name="repair")]


def linked_plugins(workspace: DesignWorkspace, flows: FlowColumns, variables: Any) -> list[Plugin]:
    """``flow_plugins`` under a limit on the open links: sparse rows on single arcs, in place of unions."""
    plugins = [each for each in flow_plugins(workspace, flows, variables) if each.name != "unions"]
    if flows.layout.supply.kind != MODULAR:
        return plugins
    return [
        *plugins,
        UserCuts(variables, ResidualCapacitySeparator(flows), schedule=_RESIDUAL, name="residual"),
    ]


class _FlowHeuristic:
    """Proposes a design together with its flows: by local search where that applies, or else by annealing."""

    def __init__(self, workspace: DesignWorkspace, flows: FlowColumns) -> None:
        self._workspace, self._flows, self._layout = workspace, flows, workspace.layout
        self._annealer = PricedAnnealer(workspace.layout, workspace.user_rows, workspace.seed)
        self._best_cost = math.inf
        self._calls, self._next_call, self._last_gain = 0, 0, 0

    def __call__(self, point: Floats) -> Floats | None:
        if self._layout.is_single_path or not self._layout.admissible.can_aggregate:
            return self._by_annealing(_ANNEALING_EFFORT if point.any() else _FIRST_ANNEALING_EFFORT)
        self._calls += 1
        if self._calls < self._next_call:
            return None
        self._next_call = self._calls + (self._calls - self._last_gain) // _CALLS_A_SKIP
        return self._by_local_search(point)

    def _by_annealing(self, effort: int) -> Floats | None:
        found = self._annealer.run(effort)
        return None if found is None else self._flows.point(*found)

    def _by_local_search(self, point: Floats) -> Floats | None:
        layout, flows, sources = self._layout, self._flows, self._layout.commodities.source
        start = np.zeros((len(sources), len(layout.unit_cost)))
        np.add.at(start, sources.searchsorted(flows.commodities.source), flows.arc_flows(point))
        rounds = min(self._calls, _MAX_REPAIR_ROUNDS)
        found = self._workspace.repair(
            point[: flows.first_flow], start if start.any() else None, rounds=rounds
        )
        if found is None:
            return None
        items, detour, rows = found[:-1], found[-1], self._workspace.user_rows
        if (
            cost := layout.item_cost @ items + detour if rows is None else rows.best_value
        ) >= self._best_cost:
            return None
        self._best_cost, self._last_gain, self._next_call = cost, self._calls, self._calls
        flow = self._workspace.routing(items).flow
        if flows.is_per_demand:
            return flows.point(items, split_into_paths(layout, items, flow))
        return np.r_[items, 0.0, flow.ravel()]
