"""The plugins of the master on arcs, and the choice of its form, on which they depend."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from formulations.common.tuning import LIGHT_STRONG_BRANCHING, OUR_CUTS_ONLY
from mipcallbacks.toolkit import (
    Floats,
    Heuristic,
    Ints,
    Lazy,
    MatrixModel,
    Plugin,
    Rows,
    Schedule,
    UserCuts,
    WarmUp,
    power_of_two,
    solve_seconds_left,
)
from mipcallbacks.toolkit.separators import ConnectivitySeparator, RoundedCapacitySeparator

from .cuts import LossCuts, OverloadCuts, ResidualCapacityCuts, first_function_cuts, function_cuts, sparsified
from .heuristics.search import EvaluatedTree, TreeHeuristic
from .heuristics.side_rows import SideRows
from .layout import MayExchange, TreeLayout
from .master import TreeMaster
from .preprocessing.chains import contracted, uncontracted

# How often each plugin sees a fractional point. These are tuned.
WARM_UP = WarmUp(weight=1, patience=2, min_progress=1e-4)
EXCHANGE_SCHEDULE = Schedule(root_rounds=1, first_nodes=0, every=50)
_PERSPECTIVE_SCHEDULE = Schedule(
    root_rounds=20, node_rounds=2, every=1, max_cuts=200, min_efficacy=1e-3, max_parallelism=1
)
_CAPACITY_SCHEDULE = Schedule(root_rounds=100, node_rounds=3, every=1)
_CONNECTIVITY_SCHEDULE = Schedule(root_rounds=5, first_nodes=0, every=50)
"""Rare, for a master whose flows already rule out most cycles."""

_SCIP_TUNING = {**OUR_CUTS_ONLY, "presolve": "fast"}
_CPLEX_TUNING = {
    "mip.strategy.heuristicfreq": -1,
    "mip.strategy.probe": -1,
    "preprocessing.repeatpresolve": 0,
}
"""For a master with losses, whose cuts reject nearly all that CPLEX's heuristics find."""

_MEAN_ESTIMATE = 4
"""The unit of cost makes the first tree's estimates about this on average."""


class TreeFormulation:
    """Chooses the master's form and units, finds a first tree, and makes the plugins."""

    def __init__(
        self,
        layout: TreeLayout,
        *,
        contract: bool,
        seed: int,
        start: Ints | None = None,
        deadline: float = np.inf,
        may_exchange: MayExchange | None = None,
        side: SideRows | None = None,
        loads: bool = False,
        steps: Floats | None = None,
    ) -> None:
        """``contract`` keeps only the cheapest of a spur's parallel arcs, or asks ``may_exchange`` first.

        The search for a first tree runs from ``start`` until ``deadline``, and its draws follow ``seed``.
        Every search keeps the ``side`` rows. With ``loads`` the master has flows in any case. ``steps``
        are those of the amounts, where they are known.
        """
        capacity = layout.arcs.capacity
        self._steps = np.zeros(len(layout.statement.ranges)) if steps is None else steps
        self._capacities_can_bind = bool((capacity < layout.largest_load[:, 0].sum()).any())
        self._subtree_capacity = np.inf
        """The most that one arc from a source can carry, if rounded capacity cuts hold."""
        if self._capacities_can_bind and not layout.has_negative_load:
            self._subtree_capacity = capacity[layout.arcs.tail == 0].max(initial=0)
        with_flows = loads or self._needs_flows(layout)
        graph = contracted(layout, may_exchange) if contract and with_flows else uncontracted(layout)
        self.master = TreeMaster(layout, graph, with_flows=with_flows)

        self.heuristic = TreeHeuristic(layout, seed, side)
        self._start, self._deadline = start, deadline
        self._has_proposed = self._has_rounded = False
        if len(self.master.lossy_links) or len(self.master.function_links):
            self.master.cost_unit = _cost_unit(self.master, self._first)

    @cached_property
    def _first(self) -> EvaluatedTree | None:
        return self.heuristic.search(start=self._start, deadline=self._deadline)

    @property
    def first_tree(self) -> Ints | None:
        """At the typical amounts. The search for it waits until it is needed."""
        return None if self._first is None else self._first.tree

    def _needs_flows(self, layout: TreeLayout) -> bool:
        """Not with fixed costs only, if rounded capacity cuts can enforce all the capacities."""
        if layout.has_flow_costs:
            return True
        if not self._capacities_can_bind:
            return False
        if layout.varies[:, 0].any():
            return True
        return bool(self._subtree_capacity == 0 or layout.arcs.capacity.min() < self._subtree_capacity)

    @property
    def model(self) -> MatrixModel:
        """The master, with the cuts without which its relaxation would be unbounded."""
        model = self.master.model
        return replace(model, rows=Rows.stack([model.rows, first_function_cuts(self.master)]))

    @property
    def tuning(self) -> dict[str, dict[str, Any]]:
        """The parameters that suit the master, by solver."""
        scip = _SCIP_TUNING | LIGHT_STRONG_BRANCHING if self.master.flow_kinds else _SCIP_TUNING
        return {"scip": scip} | ({"cplex": _CPLEX_TUNING} if len(self.master.lossy_links) else {})

    def plugins(
        self,
        variables: Any,
        complete: Callable[[Floats], Floats] = lambda point: point,
        *,
        with_rounding: bool = False,
        fit_amounts: Callable[[Floats], Floats] | None = None,
    ) -> list[Plugin]:
        """The separators, and branch exchange as a heuristic.

        Args:
            variables: They start with the master's.
            complete: Adds the values of any others to a solution.
            with_rounding: Also propose the first tree and each point's own, for rows that no search knows.
            fit_amounts: Moves those of a point that is no candidate to where the other rows allow them.
        """
        master = self.master

        def proposal(
            point: Floats, search: Callable[[Floats, Floats], EvaluatedTree | None]
        ) -> Floats | None:
            values, amounts = master.arc_values(point), master.amounts(point)
            is_candidate = point[: master.choice_count].any() and (values == values.round()).all()
            if fit_amounts is not None and not is_candidate and master.layout.varies.any():
                amounts = fit_amounts(amounts)
            found = search(values, amounts)
            return None if found is None else complete(master.point(found.tree, found.flow, amounts))

        searches = {"exchange": self._exchanged} | ({"rounding": self._rounded} if with_rounding else {})
        return self.separators(variables) + [
            Heuristic(
                variables,
                partial(proposal, search=search),
                schedule=EXCHANGE_SCHEDULE,
                at_start=True,
                name=name,
            )
            for name, search in searches.items()
        ]

    def _exchanged(self, values: Floats, amounts: Floats) -> EvaluatedTree | None:
        if self._has_proposed:
            return self.heuristic.search(values, amounts=amounts)
        # The first tree has to be checked before the time is up.
        self._has_proposed, self._deadline = True, time.perf_counter() + solve_seconds_left() / 2
        if self._first is not None and not self.master.layout.varies.any():
            return self._first
        return self.heuristic.search(values, start=self.first_tree, deadline=self._deadline, amounts=amounts)

    def _rounded(self, values: Floats, amounts: Floats) -> EvaluatedTree | None:
        if self._start is not None and not self._has_rounded:
            values = np.bincount(self._start[1:], minlength=len(values)).astype(float)
        self._has_rounded = True
        return self.heuristic.rounded(values, amounts)

    def separators(self, variables: Any) -> list[Plugin]:
        """The plugins that add cuts. ``variables`` start with the master's."""
        master, digraph = self.master, self.master.digraph
        layout, variables = master.layout, variables[: master.width]
        links, has_flows = variables[: len(digraph.tail)], master.flow_kinds > 0
        plugins: list[Plugin] = []
        if 0 < self._subtree_capacity < np.inf and layout.varies[:, 0].any():
            residual = ResidualCapacityCuts(master, self._subtree_capacity, self._steps)
            plugins.append(UserCuts(variables, residual, schedule=_CAPACITY_SCHEDULE, name="capacity"))
        elif 0 < self._subtree_capacity < np.inf:
            load = master.graph.load[:, 0]
            rounded = sparsified(RoundedCapacitySeparator(digraph, 0, load, self._subtree_capacity), digraph)
            if has_flows:
                plugins.append(UserCuts(links, rounded, schedule=_CAPACITY_SCHEDULE, name="capacity"))
            else:  # nothing else enforces the capacities
                plugins.append(Lazy(links, rounded, fractional=_CAPACITY_SCHEDULE, name="capacity"))
        connectivity = sparsified(ConnectivitySeparator(digraph, 0, np.ones(digraph.nodes)), digraph)
        schedule = _CONNECTIVITY_SCHEDULE if has_flows else Schedule()
        plugins.append(Lazy(links, connectivity, fractional=schedule, name="connectivity"))
        if has_flows and self._capacities_can_bind and not layout.varies.any():
            plugins.append(Lazy(variables[: master.choice_count], OverloadCuts(master), name="overloads"))
        if len(master.lossy_links):
            plugins.append(Lazy(variables, LossCuts(master), fractional=_PERSPECTIVE_SCHEDULE, name="loss"))
        if len(master.function_links):
            cuts = function_cuts(master)
            plugins.append(Lazy(variables, cuts, fractional=_PERSPECTIVE_SCHEDULE, name="function"))
        return plugins


def _cost_unit(master: TreeMaster, first: EvaluatedTree | None) -> float:
    """From the first tree's estimates, or without one from the median loss of a unit of flow."""
    if first is None:
        losses = master.graph.links.loss[master.lossy_links]
        return power_of_two(np.median(np.r_[losses, 0]) * master.flow_unit**2)
    point = master.point(first.tree, first.flow)  # so far, ``cost_unit`` is 1
    costs = np.r_[point[master.loss_columns] * master.loss_unit, point[master.function_columns]]
    return power_of_two(np.abs(costs).sum() / (_MEAN_ESTIMATE * len(costs) + 1))
