"""What surrounds a method: the clock, a first tree, retries, and recovering and verifying the answer."""

from dataclasses import replace

from formulations.common.problem import infeasible, infeasible_as_stalled, with_verification
from formulations.common.watch import STOPS, Watch, until_stopped
from mipcallbacks.toolkit import Context, Status, log, precise_if_needed, rejudged_with_objective

from .feeder import Feeder
from .heuristics.search import TreeIncumbent, heuristic_deadline
from .layout import lay_out
from .methods import UNPROVEN, TreeMethod, TreeResult
from .preprocessing.reductions import (
    may_have_prohibitive_costs,
    why_infeasible,
    with_capped_costs,
    with_stated_costs,
)
from .solution import TreeSolution, recover, why_unrecoverable, with_feeder_report
from .statement import PROBLEM, TreeStatement
from .verify import verify

CLOSING_SECONDS_A_NODE = 1.3e-5
"""To recover and verify a tree, which a time limit has to leave. A feeder's report takes as long again."""
_SAME_COST = 1e-9
"""The share by which rounding may make two costs of the same tree differ."""
_PRECISE_NOISE = 1e-8
"""By how much a proof may fall short once the solver has had its tightest tolerances."""


def solve(
    statement: TreeStatement, feeder: Feeder | None, method: TreeMethod, context: Context
) -> TreeSolution:
    """Find a first tree, run one of ``METHODS``, and recover and verify the better tree of the two."""
    closing_seconds = CLOSING_SECONDS_A_NODE * len(statement.loads)
    watch = Watch(context, 2 * closing_seconds if feeder else closing_seconds)
    with watch.watching():
        layout = lay_out(statement)
        if cause := why_infeasible(layout):
            return TreeSolution.from_result(infeasible(cause), problem=PROBLEM)
        incumbent = TreeIncumbent(layout, watch)
        incumbent.start(sorted(feeder.closed) if feeder else [])

        def attempt(context: Context) -> TreeSolution:
            return _solution(_no_worse_than_incumbent(method, incumbent, context), context)

        return with_feeder_report(precise_if_needed(attempt, watch.handed_over()), feeder)


def _no_worse_than_incumbent(method: TreeMethod, incumbent: TreeIncumbent, context: Context) -> TreeResult:
    """The method's tree, or the incumbent if it ends with none as good."""
    watch, layout, found = incumbent.watch, incumbent.layout, None
    with until_stopped(watch):
        found = _run_on_capped_costs(method, incumbent, context)
    if found is None:
        return TreeResult(replace(watch.result(""), bound=layout.simple_bound()), layout, incumbent.tree)
    result = watch.continued_by(found.result)
    if result.status in STOPS and result.message != UNPROVEN:
        result = replace(result, bound=max(result.bound, layout.simple_bound()))
    if incumbent.tree is None or (
        found.tree is not None and found.layout.cost(found.tree) <= watch.objective
    ):
        return found._replace(result=result)
    return TreeResult(infeasible_as_stalled(result), layout, incumbent.tree)


def _run_on_capped_costs(method: TreeMethod, incumbent: TreeIncumbent, context: Context) -> TreeResult:
    """Run the method with prohibitive costs capped, and again without caps if its optimum pays one."""
    layout, capped = incumbent.layout, None
    if may_have_prohibitive_costs(layout):
        incumbent.improve(layout, heuristic_deadline(context))  # a cheaper tree gives lower caps
        if incumbent.tree is not None:
            capped = with_capped_costs(layout, incumbent.tree)
    if capped is None:
        return method(layout, incumbent, context)
    log.info("prohibitive costs are capped, given a tree that costs %.8g", incumbent.watch.objective)
    result, solved, tree = method(capped, incumbent, context)
    stated = with_stated_costs(solved)
    is_optimal = result.status is Status.OPTIMAL
    if is_optimal and tree is not None and stated.cost(tree) > solved.cost(tree) * (1 + _SAME_COST):
        log.info("retry with the stated costs: the best tree pays one that was capped")
        incumbent.offer(stated, tree)
        return method(layout, incumbent, context)
    return TreeResult(result, stated, tree)


def _solution(found: TreeResult, context: Context) -> TreeSolution:
    """Recover the tree in the problem's own terms, judge the proof by its true cost, and verify it."""
    result, layout, tree = found
    if result.status is Status.INFEASIBLE:
        result = replace(result, message="every tree overloads an arc")
    if tree is None:
        return TreeSolution.from_result(result, problem=PROBLEM)
    if (fields := recover(layout, tree)) is None:
        message = why_unrecoverable(layout, tree)
        return TreeSolution.from_result(
            result, problem=PROBLEM, status=Status.STALLED, objective=None, message=message
        )
    noise = _PRECISE_NOISE if context.precise else 0.0
    result = rejudged_with_objective(result, fields["cost"], context, noise=noise)
    solution = TreeSolution.from_result(result, problem=PROBLEM, **fields)
    return with_verification(solution, verify(layout.statement, solution.to_dict()))
