"""A cutting-plane loop at the root that deletes most columns, and then the solver on those that are left."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from formulations.common.embedding import binaries
from formulations.common.tuning import LIGHT_STRONG_BRANCHING, OUR_CUTS_ONLY
from formulations.common.watch import Watch, until_stopped
from mipcallbacks.toolkit import (
    NO_ROWS,
    Context,
    Flags,
    Floats,
    Heuristic,
    Ints,
    Lazy,
    LinearProgram,
    LpStatus,
    MatrixModel,
    Plugin,
    PluginStatistics,
    Result,
    Rows,
    Schedule,
    SolveState,
    log,
    power_of_two,
)
from mipcallbacks.toolkit.separators import lower_quartile_cost

from .annealing import GroupAnnealing
from .cuts import ExtendedCapacityCuts
from .model import LoadIndexedMaster

PATIENCE = 5
_MIN_PROGRESS = 0.05
"""The root loop ends when ``PATIENCE`` rounds close less than this share of the gap."""
_ANNEAL_EVERY = 3
"""Rounds of the root loop. A better tree lets it delete more columns."""
ROOT_STEPS = 400
"""Of annealing at the root, for each node and each round so far: a hard problem gets longer runs."""
_MAX_ROOT_STEPS = 400_000
"""One run is not interrupted, and draws all its numbers at once."""
_CALLBACK_STEPS = 30_000
"""Of annealing, each time that the solver calls it."""

_LOW_COST_IN_UNITS = 16
"""The LP's unit of cost makes a cheap arc cost about this."""
_LARGEST_LP_COST = 2.0**24
"""In that unit. The bound comes from the duals and the true costs, so the LP can do without dearer ones."""
_LP_TOLERANCE = 1e-6
"""A cut with less slack is tight, and a bound that passes a whole number by less is not rounded up."""
_SUM_ROUNDING = 1e-12
"""The share of a large bound by which it may pass a whole number too."""

# How often each plugin sees a fractional point, and SCIP's parameters. These are tuned.
_CUT_SCHEDULE = Schedule(root_rounds=3, node_rounds=2, first_nodes=0, every=1, max_cuts=30, max_parallelism=1)
_ANNEALING_SCHEDULE = Schedule(root_rounds=1, first_nodes=0, every=30)
TUNING = {"scip": {**OUR_CUTS_ONLY, **LIGHT_STRONG_BRANCHING, "presolve": "off"}}


def solve_load_indexed(
    master: LoadIndexedMaster, watch: Watch, context: Context
) -> tuple[Result, Ints | None]:
    """The result, and its tree in the arcs of the master's layout."""
    state = watch.part(context)
    root = solved_root(master, state)
    master, result = root.master, None
    model = model_after(root)
    plugins = plugins_after(root, np.arange(model.width))
    with until_stopped(state):
        result = state.continued_by(watch.run(model, plugins, state.handed_over().with_tuning(TUNING)))
    if result is None:
        return state.result(context.options.method), root.tree
    if result.objective is None:
        return result, root.tree
    return result, master.layout.tree(master.arc_values(result.value(np.arange(master.width))))


def solved_root(
    master: LoadIndexedMaster, state: SolveState, accepts: Callable[[Ints], bool] = lambda _: True
) -> "RootLoop":
    """Run the root until it ends or is stopped. Only a tree that it ``accepts`` can delete columns."""
    root = RootLoop(master, state, accepts)
    with until_stopped(state):
        root.solve()
    log.info(
        "load-indexed root: bound %.8g and a best tree of %.8g after %d rounds; %d of %d columns are left",
        state.bound,
        state.objective,
        state.statistics.warm_up_rounds,
        root.master.width,
        master.width,
    )
    return root


class RootLoop:
    """Adds cuts, and deletes columns by reduced cost as it goes, which keeps its LP small.

    ``master`` always holds ``tree`` and every better one, and ``cuts`` hold for all trees in it.
    """

    def __init__(self, master: LoadIndexedMaster, state: SolveState, accepts: Callable[[Ints], bool]) -> None:
        self.master, self.cuts, self._state, self._accepts = master, NO_ROWS, state, accepts
        self.anneal = GroupAnnealing(master, state.context.heuristic_seed)
        self.tree: Ints | None = None
        cost = master.model.cost
        self._has_whole_costs = bool((cost == cost.round()).all())
        self._unit = power_of_two(lower_quartile_cost(cost) / _LOW_COST_IN_UNITS)
        self._lp = LinearProgram(replace(master.model, cost=np.minimum(cost / self._unit, _LARGEST_LP_COST)))

    def solve(self) -> None:
        """Until the gap is closed, the bound stalls, or no cut is violated."""
        state, lp, bounds = self._state, self._lp, list[float]()
        statistics = state.statistics.plugins.setdefault("root", PluginStatistics())
        self._improve_tree(np.zeros(self.master.width), rounds=0)
        while not state.should_stop and lp.solve(state.control.seconds_left) is LpStatus.OPTIMAL:
            model, point = self.master.model, lp.values()
            all_rows = Rows.stack([model.rows, self.cuts])
            bound, reduced_cost = model.dual_bound(all_rows, lp.duals() * self._unit)
            state.raise_bound(float(self._rounded_up(bound)))
            bounds.append(bound)
            if not state.should_stop and len(bounds) % _ANNEAL_EVERY == 1:
                self._improve_tree(point, rounds=len(bounds))
            is_kept = self._needed_columns(point, bound, reduced_cost)
            self._shrink(is_kept, is_tight=self.cuts.violation(point) > -_LP_TOLERANCE)
            if state.should_stop or self._has_stalled(bounds):
                break
            found = state.control.call(statistics, partial(ExtendedCapacityCuts(self.master), point[is_kept]))
            if not len(found):
                break
            lp.add_rows(found)
            self.cuts = Rows.stack([self.cuts, found])
            statistics.cuts += len(found)
            state.statistics.warm_up_rounds += 1

    def _rounded_up(self, bound: Floats | float) -> Floats | float:
        if not self._has_whole_costs:
            return bound
        return np.ceil(bound - _LP_TOLERANCE - _SUM_ROUNDING * np.abs(bound))

    def _improve_tree(self, point: Floats, rounds: int) -> None:
        steps = min(ROOT_STEPS * len(self.master.units) * rounds, _MAX_ROOT_STEPS)
        found = self.anneal(self.master.arc_values(point), steps, self._state.control.deadline)
        if found is not None and self._accepts(found.tree) and self._state.update_incumbent(found.cost):
            self.tree = found.tree

    def _needed_columns(self, point: Floats, bound: float, reduced_cost: Floats) -> Flags:
        """Those that a better tree may have, and those of the LP's point and of the best tree."""
        may_improve = self._rounded_up(bound + reduced_cost.clip(min=0)) < self._state.objective
        in_use = point if self.tree is None else point + self.master.point(self.tree)
        return may_improve | (in_use > 0)

    def _shrink(self, is_kept: Flags, is_tight: Flags) -> None:
        self._lp.delete_rows((~is_tight).nonzero()[0] + len(self.master.model.rows))
        self._lp.delete_columns((~is_kept).nonzero()[0])
        self.cuts = self.cuts.take(is_tight).keeping_columns(is_kept)
        self.master = self.master.keeping(is_kept)

    def _has_stalled(self, bounds: list[float]) -> bool:
        if len(bounds) <= PATIENCE:
            return False
        gap = min(self._state.objective - bounds[-1], abs(bounds[-1]))  # finite even without a tree
        return bounds[-1] - bounds[-1 - PATIENCE] <= _MIN_PROGRESS * gap


def model_after(root: RootLoop) -> MatrixModel:
    """The root's columns and cuts, followed by a binary for each arc that is left.

    The solver branches on arcs, which splits more evenly. A whole tree fixes the loads by itself.
    """
    master = root.master
    arcs, arc_of_column = np.unique(master.arc, return_inverse=True)
    columns, row = np.arange(master.width), np.arange(len(arcs))
    continuous = replace(master.model, cost=np.zeros(master.width), integer=np.zeros(master.width, bool))
    model = continuous.beside(replace(binaries(len(arcs)), cost=master.layout.arcs.fixed_cost[arcs]))
    sums = Rows.from_terms(
        0.0, 0.0, len(arcs), (arc_of_column, columns, 1.0), (row, master.width + row, -1.0)
    )
    return replace(model, rows=Rows.stack([model.rows, root.cuts, sums]))


def plugins_after(
    root: RootLoop, variables: Ints, complete: Callable[[Floats], Floats] = lambda point: point
) -> list[Plugin]:
    """``variables`` start with those of ``model_after``. ``complete`` adds the values of any others."""
    master, unproposed = root.master, root.tree
    columns, arc_of_column = np.arange(master.width), np.unique(master.arc, return_inverse=True)[1]

    def propose(point: Floats) -> Floats | None:
        nonlocal unproposed
        if unproposed is not None:
            tree, unproposed = unproposed, None
        elif found := root.anneal(master.arc_values(point[columns]), _CALLBACK_STEPS):
            tree = found.tree
        else:
            return None
        values = master.point(tree)
        return complete(np.r_[values, np.bincount(arc_of_column, values)])

    # Lazy, since the cuts remove mixtures of loads, which the solver would otherwise count as solutions.
    return [
        Lazy(variables[columns], ExtendedCapacityCuts(master), fractional=_CUT_SCHEDULE, name="capacity"),
        Heuristic(variables, propose, schedule=_ANNEALING_SCHEDULE, at_start=True, name="annealing"),
    ]
