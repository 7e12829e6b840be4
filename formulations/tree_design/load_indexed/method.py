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

from ..heuristics.side_rows import SideRows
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
_OVERSTEER = 1.5
"""At the duals themselves, a tree that breaks a side row is often as cheap as one that keeps it."""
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


def solved_root(master: LoadIndexedMaster, state: SolveState, side: SideRows | None = None) -> "RootLoop":
    """Run the root until it ends or is stopped."""
    root = RootLoop(master, state, side)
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

    ``master`` always holds ``tree`` and every better one, and ``cuts`` hold for all trees in it. With
    ``side`` rows, which have no multiple of the cost, only trees that keep them count. Such a row joins the
    cuts when the LP breaks it, and its dual steers the annealing.
    """

    def __init__(self, master: LoadIndexedMaster, state: SolveState, side: SideRows | None) -> None:
        self.master, self.cuts, self._state, self._side = master, NO_ROWS, state, side
        self._side_row = np.zeros(0, np.int64)
        """By cut: the side row that it is, or -1."""
        self._side_scale = np.ones(0 if side is None else len(side.on_used))
        self.anneal = GroupAnnealing(master, state.context.heuristic_seed, side)
        self.tree: Ints | None = None
        cost = master.model.cost
        self._has_whole_costs = bool((cost == cost.round()).all())
        self._unit = power_of_two(lower_quartile_cost(cost) / _LOW_COST_IN_UNITS)
        self._lp = LinearProgram(replace(master.model, cost=np.minimum(cost / self._unit, _LARGEST_LP_COST)))

    @property
    def own_cuts(self) -> Rows:
        """Without the side rows, which the user's model has anyway."""
        return self.cuts.take(self._side_row < 0)

    def solve(self) -> None:
        """Until the gap is closed, the bound stalls, or no cut is violated."""
        state, lp, bounds = self._state, self._lp, list[float]()
        statistics = state.statistics.plugins.setdefault("root", PluginStatistics())
        self._improve_tree(np.zeros(self.master.width), rounds=0)
        while not state.should_stop and lp.solve(state.control.seconds_left) is LpStatus.OPTIMAL:
            model, point = self.master.model, lp.values()
            all_rows = Rows.stack([model.rows, self.cuts])
            duals = lp.duals() * self._unit
            bound, reduced_cost = model.dual_bound(all_rows, duals)
            state.raise_bound(float(self._rounded_up(bound)))
            bounds.append(bound)
            if not state.should_stop and len(bounds) % _ANNEAL_EVERY == 1:
                self._steer(duals[len(model.rows) :])
                self._improve_tree(point, rounds=len(bounds))
            is_kept = self._needed_columns(point, bound, reduced_cost)
            self._shrink(is_kept, is_tight=self.cuts.violation(point) > -_LP_TOLERANCE)
            if state.should_stop or self._has_stalled(bounds):
                break
            found = state.control.call(statistics, partial(ExtendedCapacityCuts(self.master), point[is_kept]))
            numbers, broken = self._broken_side_rows(point[is_kept])
            self._side_row = np.r_[self._side_row, np.full(len(found), -1), numbers]
            if not len(found := Rows.stack([found, broken])):
                break
            lp.add_rows(found)
            self.cuts = Rows.stack([self.cuts, found])
            statistics.cuts += len(found)
            state.statistics.warm_up_rounds += 1

    def _broken_side_rows(self, point: Floats) -> tuple[Ints, Rows]:
        """Those that the LP lacks, each divided by its largest coefficient."""
        if self._side is None:
            return np.zeros(0, np.int64), NO_ROWS
        numbers = np.setdiff1d(self.master.broken_rows(self._side, point), self._side_row)
        rows = Rows.stack([self.master.row(self._side, number) for number in numbers.tolist()])
        largest = rows.largest(np.abs(rows.value))
        self._side_scale[numbers] = 1 / np.where(largest > 0, largest, 1.0)
        return numbers, rows.scaled(self._side_scale[numbers])

    def _steer(self, duals: Floats) -> None:
        """By the Lagrangian costs of the side rows' terms on arcs. ``duals`` are those of the cuts."""
        if self._side is None:
            return
        rows, layout, is_side = self._side.on_used, self.master.layout, self._side_row >= 0
        multipliers = np.bincount(self._side_row[is_side], -duals[is_side], len(rows)) * self._side_scale
        surcharge = np.bincount(rows.index, rows.value * multipliers[rows.row], len(layout.statement.arcs))
        self.anneal.steer(_OVERSTEER * surcharge[layout.origin])

    def _rounded_up(self, bound: Floats | float) -> Floats | float:
        if not self._has_whole_costs:
            return bound
        return np.ceil(bound - _LP_TOLERANCE - _SUM_ROUNDING * np.abs(bound))

    def _improve_tree(self, point: Floats, rounds: int) -> None:
        steps = min(ROOT_STEPS * len(self.master.units) * rounds, _MAX_ROOT_STEPS)
        found = self.anneal(self.master.arc_values(point), steps, self._state.control.deadline)
        if found is not None and self._state.update_incumbent(found.cost):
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
        self.master, self._side_row = self.master.keeping(is_kept), self._side_row[is_tight]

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
    return replace(model, rows=Rows.stack([model.rows, root.own_cuts, sums]))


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
