"""The ways to solve a tree design problem, and what ``solve`` does around each of them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from formulations.common.problem import infeasible, infeasible_as_stalled, with_verification
from formulations.common.tuning import LIGHT_STRONG_BRANCHING, OUR_CUTS_ONLY
from formulations.common.watch import STOPS, Watch, size_of, until_stopped
from mipcallbacks.toolkit import (
    Context,
    Heuristic,
    Ints,
    Lazy,
    LicenceLimitError,
    Plugin,
    Result,
    Status,
    Stopped,
    log,
    precise_if_needed,
    rejudged_with_objective,
)
from mipcallbacks.toolkit.graph import Digraph
from mipcallbacks.toolkit.separators import ConnectivitySeparator

from .closed_form.cuts import ClosedFormCuts
from .closed_form.lagrangian import solve_by_relaxation
from .feeder import Feeder
from .formulation import WARM_UP, TreeFormulation
from .heuristics.search import TreeIncumbent, heuristic_deadline, is_large
from .layout import TreeLayout, lay_out
from .load_indexed.method import solve_load_indexed
from .load_indexed.model import LoadIndexedMaster, why_not_load_indexed
from .master import TreeMaster, compact_model
from .preprocessing.reductions import (
    may_have_prohibitive_costs,
    why_infeasible,
    with_capped_costs,
    with_stated_costs,
    without_impossible_arcs,
    without_narrow_arcs,
    without_needless_arcs,
)
from .solution import TreeSolution, recover, why_unrecoverable, with_feeder_report
from .statement import PROBLEM, TreeStatement
from .verify import verify

CLOSING_SECONDS_A_NODE = 1.3e-5
"""To recover and verify a tree, which a time limit has to leave. A feeder's report takes as long again."""
_SCIP_TUNING = {**OUR_CUTS_ONLY, "presolve": "fast"}
_SAME_COST = 1e-9
"""The share by which rounding may make two costs of the same tree differ."""
_PRECISE_NOISE = 1e-8
"""By how much a proof may fall short once the solver has had its tightest tolerances."""
_UNPROVEN = "the approximate cut can remove the optimum, so nothing is proven"


class _TreeResult(NamedTuple):
    """A method's result, and any tree in the arcs of ``layout``."""

    result: Result
    layout: TreeLayout
    tree: Ints | None


TreeMethod = Callable[[TreeLayout, TreeIncumbent, Context], _TreeResult]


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


def _no_worse_than_incumbent(method: TreeMethod, incumbent: TreeIncumbent, context: Context) -> _TreeResult:
    """The method's tree, or the incumbent if it ends with none as good."""
    watch, layout, found = incumbent.watch, incumbent.layout, None
    with until_stopped(watch):
        found = _run_on_capped_costs(method, incumbent, context)
    if found is None:
        return _TreeResult(replace(watch.result(""), bound=layout.simple_bound()), layout, incumbent.tree)
    result = watch.continued_by(found.result)
    if result.status in STOPS and result.message != _UNPROVEN:
        result = replace(result, bound=max(result.bound, layout.simple_bound()))
    if incumbent.tree is None or (
        found.tree is not None and found.layout.cost(found.tree) <= watch.objective
    ):
        return found._replace(result=result)
    return _TreeResult(infeasible_as_stalled(result), layout, incumbent.tree)


def _run_on_capped_costs(method: TreeMethod, incumbent: TreeIncumbent, context: Context) -> _TreeResult:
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
    return _TreeResult(result, stated, tree)


def _solution(found: _TreeResult, context: Context) -> TreeSolution:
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


def _branch_and_cut(
    layout: TreeLayout, incumbent: TreeIncumbent, context: Context, *, method: str
) -> _TreeResult:
    """Our own method: reduce, and then solve the load-indexed master if it suits, or else that on arcs."""
    possible = without_impossible_arcs(layout)
    reduced = without_needless_arcs(possible)
    log.info(
        "reductions: of %d directed arcs, %d are in no tree, and %d are beaten by one from a source",
        len(layout.origin),
        len(layout.origin) - len(possible.origin),
        len(possible.origin) - len(reduced.origin),
    )
    context = context.with_options(method=method)
    if (reason := why_not_load_indexed(reduced)) is None:
        log.info("master: load-indexed, since costs are fixed and each arc holds only a few whole loads")
        try:
            result, tree = solve_load_indexed(LoadIndexedMaster.of(reduced), incumbent.watch, context)
            return _TreeResult(result, reduced, tree)
        except LicenceLimitError:
            reason = "the load-indexed one is too large for the solver's licence"
    log.info("master: on arcs, since %s", reason)
    return _solve_on_arcs(reduced, incumbent, context)


def _solve_on_arcs(layout: TreeLayout, incumbent: TreeIncumbent, context: Context) -> _TreeResult:
    watch, deadline = incumbent.watch, heuristic_deadline(context)
    if is_large(layout):  # building the master may take the rest of the time
        incumbent.improve(layout, deadline)
    cycles = len(layout.origin) // 2 - len(
        layout.load
    )  # no contraction removes those, and each has two links
    if watch.has_time_for(2 * cycles, 2 * cycles):
        formulation = TreeFormulation(
            layout,
            contract=True,
            seed=context.heuristic_seed,
            start=incumbent.tree_in(layout),
            deadline=deadline,
        )
        incumbent.offer(layout, formulation.first_tree)
        master, model = formulation.master, formulation.model
        _log_master_on_arcs(master, watch)
        if watch.has_time_for(*size_of(model)):
            plugins = formulation.plugins(np.arange(master.width))
            tuning = _SCIP_TUNING | LIGHT_STRONG_BRANCHING if master.flow_kinds else _SCIP_TUNING
            context = context.with_options(warm_up=WARM_UP).with_tuning({"scip": tuning})
            return _with_tree(watch.run(model, plugins, context), master)
    log.info("too little time is left to load the master into a solver, so branch exchange gets the rest")
    incumbent.improve(layout)
    raise Stopped


def _log_master_on_arcs(master: TreeMaster, watch: Watch) -> None:
    graph = master.graph
    if master.flow_kinds:
        log.info(
            "contraction: %d nodes in spurs and %d in %d chains leave %d junctions, %d links and %d splits",
            len(graph.spur_arcs),
            len(master.layout.load) - len(graph.spur_arcs) - len(graph.junctions),
            graph.chain_count,
            len(graph.junctions),
            len(graph.links.tail),
            len(graph.splits),
        )
    else:
        log.info("the master has no flows, since costs are fixed and cuts enforce any capacities")
    log.info("after branch exchange, the best tree costs %.8g", watch.objective)


def _with_tree(result: Result, master: TreeMaster) -> _TreeResult:
    tree = None if result.objective is None else master.tree(result.value(np.arange(master.width)))
    return _TreeResult(result, master.layout, tree)


def _compact(layout: TreeLayout, incumbent: TreeIncumbent, context: Context) -> _TreeResult:
    master, model = compact_model(without_narrow_arcs(layout))
    return _with_tree(incumbent.watch.run(model, [], context), master)


def _closed_form(
    layout: TreeLayout, incumbent: TreeIncumbent, context: Context, *, method: str, approximate: bool = False
) -> _TreeResult:
    layout = without_impossible_arcs(layout)
    cuts = ClosedFormCuts(layout, approximate=approximate)
    master, graph = cuts.master(), Digraph.of(len(layout.load), layout.arcs.tail, layout.arcs.head)
    columns = np.arange(master.width)
    plugins: list[Plugin] = [
        Lazy(columns[:-1], ConnectivitySeparator(graph, 0, np.ones(graph.nodes)), name="connectivity"),
        Lazy(columns, cuts, name="closed-form"),
        Heuristic(columns, lambda point: cuts.point(cuts.tree(point)), name="evaluation"),
    ]
    result = incumbent.watch.run(master, plugins, context.with_options(method=method, warm_up=False))
    tree = None if result.objective is None else cuts.tree(result.value(columns))
    return _TreeResult(_without_proof(result) if approximate else result, layout, tree)


def _without_proof(result: Result) -> Result:
    """After approximate cuts no bound holds. "Infeasible" does, since the feasibility cuts are exact."""
    if result.status is Status.INFEASIBLE:
        return result
    keeps_status = result.status in STOPS or result.objective is None
    status = result.status if keeps_status else Status.FEASIBLE
    history = tuple(entry._replace(bound=-np.inf) for entry in result.history)
    return replace(result, status=status, bound=-np.inf, message=_UNPROVEN, history=history)


def _lagrangian(layout: TreeLayout, incumbent: TreeIncumbent, context: Context) -> _TreeResult:
    layout = without_impossible_arcs(layout)
    result, tree = solve_by_relaxation(ClosedFormCuts(layout), incumbent.watch.part(context))
    return _TreeResult(result, layout, tree)


METHODS: dict[str, TreeMethod] = {
    "callback": partial(_branch_and_cut, method="callback"),
    "loop": partial(_branch_and_cut, method="loop"),
    "closed-form": partial(_closed_form, method="callback"),
    "closed-form-loop": partial(_closed_form, method="loop"),
    "closed-form-approximate": partial(_closed_form, method="loop", approximate=True),
    "lagrangian": _lagrangian,
    "compact": _compact,
}
