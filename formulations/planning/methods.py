"""The ways to solve a planning problem, and the plan that is known without a solver."""

import math
from dataclasses import replace

import numpy as np

from formulations.common.problem import infeasible, infeasible_as_stalled, with_verification
from formulations.common.tuning import LIGHT_STRONG_BRANCHING, OUR_CUTS_ONLY
from formulations.common.watch import STOPS, Watch, size_of, until_stopped
from formulations.tree_design.interface import WARM_UP, closing_seconds, heuristic_deadline
from mipcallbacks.toolkit import (
    Context,
    Ints,
    Result,
    Status,
    Stopped,
    checkpoint,
    log,
    precise_if_needed,
    rejudged_with_objective,
)

from .master import PlanLayout, PlanMaster
from .solution import PlanSolution, recover_plan
from .statement import PROBLEM, PlanStatement
from .verify import verify

METHODS = ("callback", "loop", "compact")
_TUNING = {"scip": {**OUR_CUTS_ONLY, **LIGHT_STRONG_BRANCHING, "separating": "fast"}}
"""Unlike a single tree, a choice of capacities needs the solver's own cuts."""


class _PlanIncumbent:
    """The best plan that is known without a solver, so that a solve which stops early has an answer."""

    def __init__(self, layout: PlanLayout, watch: Watch) -> None:
        self.layout, self.watch = layout, watch
        self.trees: list[Ints] = []
        """One for each period, or none."""
        once = layout.build_cost + np.where(layout.closed, -layout.switching_cost, layout.switching_cost)
        self._surcharge = once / layout.discount.sum()
        """What taking each arc into all periods costs, spread over them."""

    def start(self) -> None:
        """From the last period back, one tree for as long as it fits: the given one, or else a quick one."""
        periods, trees = self.layout.periods, []
        tree = periods[0].given_tree(self.layout.closed.nonzero()[0].tolist())
        for period in reversed(periods):
            checkpoint()
            if tree is None or period.cost(tree) == math.inf:
                tree = period.quick_tree(self._surcharge, heuristic_deadline(self.watch.context))
            if tree is None:
                log.info("first plan: the heuristic found none within the capacities")
                return
            trees.append(tree)
        self._offer(trees[::-1])
        log.info(
            "first plan: each tree is kept for as long as it fits, at a cost of %.8g", self.watch.objective
        )

    def improve(self, deadline: float = math.inf) -> None:
        """Branch exchange on the last period's tree, which the earlier ones then take where it fits."""
        if not self.trees:
            return
        periods = self.layout.periods
        if (tree := periods[-1].improved_tree(self.trees[-1], self._surcharge, deadline)) is not None:
            pairs = zip(periods, self.trees, strict=True)
            self._offer([tree if period.cost(tree) < math.inf else own for period, own in pairs])

    def _offer(self, trees: list[Ints]) -> None:
        if self.watch.update_incumbent(self.layout.cost(trees)):
            self.trees = trees


def solve(statement: PlanStatement, method: str, context: Context) -> PlanSolution:
    """Find a first plan, run one of ``METHODS``, and recover and verify the better plan of the two."""
    watch = Watch(context, closing_seconds(statement.periods))
    with watch.watching(), until_stopped(watch):
        with watch.overtime():
            layout = PlanLayout(statement, context.heuristic_seed)
            if layout.why_infeasible:
                return PlanSolution.from_result(infeasible(layout.why_infeasible), problem=PROBLEM)
            incumbent = _PlanIncumbent(layout, watch)
            incumbent.start()

        def attempt(context: Context) -> PlanSolution:
            result, trees = _no_worse_than_incumbent(method, incumbent, context)
            return _solution(layout, result, trees, context)

        return precise_if_needed(attempt, watch.handed_over())
    return PlanSolution.from_result(watch.result(method), problem=PROBLEM)  # stopped before any plan


def _no_worse_than_incumbent(
    method: str, incumbent: _PlanIncumbent, context: Context
) -> tuple[Result, list[Ints]]:
    """The solver's plan, or the incumbent if it ends with none as good."""
    watch, found = incumbent.watch, None
    with until_stopped(watch):
        found = _run_solver(method, incumbent, context)
    if found is None:
        return watch.result(method), incumbent.trees
    result, trees = watch.continued_by(found[0]), found[1]
    if incumbent.trees and (not trees or incumbent.layout.cost(trees) > watch.objective):
        return infeasible_as_stalled(result), incumbent.trees
    return result, trees


def _solution(layout: PlanLayout, result: Result, trees: list[Ints], context: Context) -> PlanSolution:
    """Recover the plan in the problem's own terms, judge the proof by its true cost, and verify it."""
    if result.status in STOPS:
        result = replace(result, bound=max(result.bound, layout.simple_bound()))
    if result.status is Status.INFEASIBLE:
        result = replace(result, message="in some period, every tree overloads an arc")
    if not trees:
        return PlanSolution.from_result(result, problem=PROBLEM)
    if (fields := recover_plan(layout, trees)) is None:
        solution = PlanSolution.from_result(result, problem=PROBLEM)  # which fails its check
    else:
        result = rejudged_with_objective(result, fields["cost"], context)
        solution = PlanSolution.from_result(result, problem=PROBLEM, **fields)
    return with_verification(solution, verify(layout.statement, solution.to_dict()))


def _run_solver(method: str, incumbent: _PlanIncumbent, context: Context) -> tuple[Result, list[Ints]]:
    """The result and any plan. Raises ``Stopped`` if there is no time to load the master."""
    layout, watch = incumbent.layout, incumbent.watch
    least_size = sum(period.least_master_size for period in layout.periods)
    has_time = watch.has_time_for(least_size, least_size)
    if method == "compact":
        if not has_time:
            raise Stopped
        master = PlanMaster(layout, layout.compact_masters())
        return _with_trees(watch.run(master.model, [], context), master)
    if has_time:
        master = _master_on_arcs(incumbent, heuristic_deadline(context))
        if watch.has_time_for(*size_of(master.model)):
            plugins = master.plugins(np.arange(master.model.width))
            context = context.with_options(method=method, warm_up=WARM_UP).with_tuning(_TUNING)
            return _with_trees(watch.run(master.model, plugins, context), master)
    log.info("too little time is left to load the master into a solver, so branch exchange gets the rest")
    incumbent.improve()
    raise Stopped


def _master_on_arcs(incumbent: _PlanIncumbent, deadline: float) -> PlanMaster:
    layout = incumbent.layout
    if layout.periods[0].is_large:  # building the master may take the rest of the time
        incumbent.improve(deadline)
    periods = layout.period_masters(incumbent.trees, deadline)
    log.info(
        "master: on arcs for each of %d periods, uncontracted; reductions deleted %d directed arcs in all",
        len(periods),
        sum(period.deleted_arcs for period in periods),
    )
    return PlanMaster(layout, periods)


def _with_trees(result: Result, master: PlanMaster) -> tuple[Result, list[Ints]]:
    if result.objective is None:
        return result, []
    return result, master.trees(result.value(np.arange(master.model.width)))
