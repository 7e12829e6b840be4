"""The ways to solve a planning problem."""

from dataclasses import replace

import numpy as np

from formulations.common.problem import infeasible, infeasible_as_stalled, with_verification
from formulations.common.tuning import LIGHT_STRONG_BRANCHING, OUR_CUTS_ONLY
from formulations.common.watch import STOPS, Watch, size_of, until_stopped
from formulations.tree_design.exchange import MAX_STEEPEST_NODES
from formulations.tree_design.heuristics import early_deadline
from formulations.tree_design.layout import Layout, lay_out_each
from formulations.tree_design.methods import CLOSING_SECONDS_A_NODE, WARM_UP
from formulations.tree_design.reductions import obstacle
from mipcallbacks.toolkit import (
    Context,
    Ints,
    Result,
    Status,
    Stopped,
    checkpoint,
    precise_if_needed,
    with_true_objective,
)

from .incumbent import Incumbent
from .master import Horizon
from .recovery import recover_plan
from .solution import PlanSolution
from .statement import PROBLEM, Statement
from .verify import verify

METHODS = ("callback", "loop", "compact")
TUNING = {"scip": {**OUR_CUTS_ONLY, **LIGHT_STRONG_BRANCHING, "separating": "fast"}}
"""Unlike a single tree, a choice of capacities needs the solver's own cuts."""


def laid_out(statement: Statement) -> tuple[list[Layout], str | None]:
    """The periods' layouts, and the first node that cannot be fed, in words."""
    layouts, causes = list[Layout](), list[str]()
    for number, layout in enumerate(lay_out_each(statement.periods), 1):
        checkpoint()
        layouts.append(layout)
        if cause := obstacle(layout):
            causes.append(f"in period {number}, {cause}")
    return layouts, causes[0] if causes else None


def solve(statement: Statement, method: str, context: Context) -> PlanSolution:
    periods = statement.periods
    watch = Watch(context, CLOSING_SECONDS_A_NODE * len(periods) * len(periods[0].loads))
    with watch.watching(), until_stopped(watch):
        with watch.overtime():
            layouts, cause = laid_out(statement)
            if cause:
                return PlanSolution.from_result(infeasible(cause), problem=PROBLEM)
            incumbent = Incumbent(statement, layouts, watch)
            incumbent.start()
        return precise_if_needed(lambda context: _attempt(incumbent, method, context), watch.handed_over())
    return PlanSolution.from_result(watch.result(method), problem=PROBLEM)


def _attempt(incumbent: Incumbent, method: str, context: Context) -> PlanSolution:
    """The solver's plan, or the incumbent if it ends with none as good."""
    statement, watch, found = incumbent.statement, incumbent.watch, None
    with until_stopped(watch):
        found = _by_solver(incumbent, method, context)
    if found is None:
        result, layouts, trees = watch.result(method), incumbent.layouts, incumbent.trees
    else:
        result, layouts, trees = watch.continued_by(found[0]), found[1], found[2]
        if incumbent.trees and (not trees or incumbent.cost(layouts, trees) > watch.objective):
            result, layouts, trees = infeasible_as_stalled(result), incumbent.layouts, incumbent.trees
    if result.status in STOPS:
        result = replace(result, bound=max(result.bound, incumbent.simple_bound()))
    if result.status is Status.INFEASIBLE:
        result = replace(result, message="in some period, every tree overloads an arc")
    if not trees:
        return PlanSolution.from_result(result, problem=PROBLEM)
    if (plan := recover_plan(statement, layouts, trees)) is not None:
        result = with_true_objective(result, plan["cost"], context)
    solution = PlanSolution.from_result(result, problem=PROBLEM, **plan or {})
    return with_verification(solution, verify(statement, solution.to_dict()))


def _by_solver(
    incumbent: Incumbent, method: str, context: Context
) -> tuple[Result, list[Layout], list[Ints]]:
    """The result, and any trees in the arcs of those layouts."""
    watch, layouts, deadline = incumbent.watch, incumbent.layouts, early_deadline(context)
    # The master has at least a binary for each arc of the statement with its row, and one for each way.
    lines = sum(2 * len(each.statement.arcs) + len(each.origin) // 2 for each in layouts)
    has_time = watch.has_time_for(lines, lines)
    if method != "compact" and (not has_time or len(layouts[0].load) > MAX_STEEPEST_NODES):
        incumbent.improve(deadline if has_time else np.inf)
    if not has_time:
        raise Stopped
    horizon = Horizon(
        incumbent.statement, layouts, whole=method == "compact", starts=incumbent.trees, deadline=deadline
    )
    columns = np.arange(horizon.model.width)
    if method == "compact":
        result = watch.run(horizon.model, [], context)
    elif watch.has_time_for(*size_of(horizon.model)):
        context = context.with_options(method=method, warm_up=WARM_UP).with_tuning(TUNING)
        result = watch.run(horizon.model, horizon.plugins(columns), context)
    else:
        incumbent.improve()
        raise Stopped
    return result, horizon.layouts, [] if result.objective is None else horizon.trees(result.value(columns))
