"""The ways to solve a tree design problem."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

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
    WarmUp,
    precise_if_needed,
    with_true_objective,
)
from mipcallbacks.toolkit.graph import Digraph
from mipcallbacks.toolkit.separators import ConnectivitySeparator

from .closed_form import ClosedFormCuts
from .compact import compact
from .exchange import MAX_STEEPEST_NODES
from .feeder import Feeder
from .heuristics import early_deadline
from .incumbent import Incumbent, simple_bound
from .lagrangian import solve_by_relaxation
from .layout import Layout, lay_out
from .load_indexed.levels import Levels
from .load_indexed.search import solve_by_levels
from .master import Master
from .plugins import Formulation
from .prohibitive import with_capped_costs, with_stated_costs
from .recovery import flaw, recover, with_report
from .reductions import can_carry, obstacle, without_impossible_arcs, without_needless_arcs
from .solution import TreeSolution
from .statement import Statement
from .verify import verify

Found = tuple[Result, Layout, Ints | None]
"""A result, and its tree in the arcs of that layout."""
Method = Callable[[Layout, Incumbent, Context], Found]

PROBLEM = "tree-design"
WARM_UP = WarmUp(weight=1, patience=2, min_progress=1e-4)
TUNING = {**OUR_CUTS_ONLY, "presolve": "fast"}
_UNPROVEN = "the approximate cut can remove the optimum, so nothing is proven"
CLOSING_SECONDS_A_NODE = 1.3e-5
"""To recover and verify a tree. A feeder's report takes as long again."""


def _found(result: Result, master: Master) -> Found:
    has_tree = result.objective is not None
    return result, master.layout, master.tree(result.value(np.arange(master.width))) if has_tree else None


def _our_cuts(layout: Layout, incumbent: Incumbent, context: Context, *, driver: str) -> Found:
    layout, watch = without_needless_arcs(without_impossible_arcs(layout)), incumbent.watch
    if (levels := Levels.of(layout)) is not None:
        with suppress(LicenceLimitError):  # the master on arcs alone is smaller
            result, tree = solve_by_levels(levels, watch, context.with_options(method=driver))
            return result, layout, tree
    deadline = early_deadline(context)
    if len(layout.load) > MAX_STEEPEST_NODES:  # building the master may take the rest of the time
        incumbent.improve(layout, deadline)
    model, meshes = None, len(layout.origin) // 2 - len(layout.load)  # no contraction removes those
    if watch.has_time_for(2 * meshes, 2 * meshes):
        formulation = Formulation(layout, contract=True, start=incumbent.tree_in(layout), deadline=deadline)
        incumbent.offer(layout, formulation.first_tree)
        model = formulation.model
    if model is None or not watch.has_time_for(*size_of(model)):
        incumbent.improve(layout)
        raise Stopped
    plugins = formulation.plugins(np.arange(formulation.master.width))
    tuning = TUNING | (LIGHT_STRONG_BRANCHING if formulation.master.kinds else {})
    context = context.with_options(method=driver, warm_up=WARM_UP).with_tuning({"scip": tuning})
    return _found(watch.run(model, plugins, context), formulation.master)


def _compact(layout: Layout, incumbent: Incumbent, context: Context) -> Found:
    master, model = compact(layout.keeping(can_carry(layout)))
    return _found(incumbent.watch.run(model, [], context), master)


def _closed_form(
    layout: Layout, incumbent: Incumbent, context: Context, *, driver: str, approximate: bool = False
) -> Found:
    cuts = ClosedFormCuts(layout := without_impossible_arcs(layout), approximate=approximate)
    master, graph = cuts.master(), Digraph.of(len(layout.load), layout.arcs.tail, layout.arcs.head)
    columns = np.arange(master.width)
    if driver == "lagrangian":
        result, tree = solve_by_relaxation(cuts, incumbent.watch.part(context))
    else:
        plugins: list[Plugin] = [
            Lazy(columns[:-1], ConnectivitySeparator(graph, 0, np.ones(graph.nodes)), name="connectivity"),
            Lazy(columns, cuts, name="closed-form"),
            Heuristic(columns, lambda point: cuts.point(cuts.tree(point)), name="evaluation"),
        ]
        result = incumbent.watch.run(master, plugins, context.with_options(method=driver, warm_up=False))
        tree = None if result.objective is None else cuts.tree(result.value(columns))
    if approximate and result.status is not Status.INFEASIBLE:
        is_stopped = result.status in STOPS or result.objective is None
        history = tuple(entry._replace(bound=-np.inf) for entry in result.history)
        status = result.status if is_stopped else Status.FEASIBLE
        result = replace(result, status=status, bound=-np.inf, message=_UNPROVEN, history=history)
    return result, layout, tree


METHODS: dict[str, Method] = {
    "callback": partial(_our_cuts, driver="callback"),
    "loop": partial(_our_cuts, driver="loop"),
    "closed-form": partial(_closed_form, driver="callback"),
    "closed-form-loop": partial(_closed_form, driver="loop"),
    "closed-form-approximate": partial(_closed_form, driver="loop", approximate=True),
    "lagrangian": partial(_closed_form, driver="lagrangian"),
    "compact": _compact,
}


def solve(statement: Statement, feeder: Feeder | None, method: Method, context: Context) -> TreeSolution:
    watch = Watch(context, CLOSING_SECONDS_A_NODE * len(statement.loads) * (2 if feeder else 1))
    with watch.watching():
        layout = lay_out(statement)
        if cause := obstacle(layout):
            return TreeSolution.from_result(infeasible(cause), problem=PROBLEM)
        incumbent = Incumbent(layout, watch)
        incumbent.start(sorted(feeder.closed) if feeder else [])

        def attempt(context: Context) -> TreeSolution:
            return _solution(*_no_worse(method, incumbent, context), context)

        return with_report(precise_if_needed(attempt, watch.handed_over()), feeder)


def _no_worse(method: Method, incumbent: Incumbent, context: Context) -> Found:
    """The method's tree, or the incumbent if it ends with none as good."""
    watch, layout, found = incumbent.watch, incumbent.layout, None
    with until_stopped(watch):
        found = _without_prohibitive_costs(method, incumbent, context)
    if found is None:
        return replace(watch.result(""), bound=simple_bound(layout)), layout, incumbent.tree
    result, solved, tree = found
    result = watch.continued_by(result)
    if result.status in STOPS and result.message != _UNPROVEN:
        result = replace(result, bound=max(result.bound, simple_bound(layout)))
    if incumbent.tree is None or (tree is not None and solved.cost(tree) <= watch.objective):
        return result, solved, tree
    return infeasible_as_stalled(result), layout, incumbent.tree


def _without_prohibitive_costs(method: Method, incumbent: Incumbent, context: Context) -> Found:
    layout = incumbent.layout
    if (capped := with_capped_costs(incumbent, early_deadline(context))) is layout:
        return method(layout, incumbent, context)
    result, solved, tree = method(capped, incumbent, context)
    stated = with_stated_costs(solved)
    if tree is not None and result.status is Status.OPTIMAL:
        true, counted = recover(stated, tree), recover(solved, tree)
        if true and counted and true["cost"] > counted["cost"] * (1 + 1e-9):
            incumbent.offer(stated, tree)
            return method(layout, incumbent, context)
    return result, stated, tree


def _solution(result: Result, layout: Layout, tree: Ints | None, context: Context) -> TreeSolution:
    if result.status is Status.INFEASIBLE:
        result = replace(result, message="every tree overloads an arc")
    if tree is None:
        return TreeSolution.from_result(result, problem=PROBLEM)
    if (design := recover(layout, tree)) is None:
        return TreeSolution.from_result(
            result, problem=PROBLEM, status=Status.STALLED, objective=None, message=flaw(layout, tree)
        )
    result = with_true_objective(result, design["cost"], context, noise=1e-8 * context.precise)
    solution = TreeSolution.from_result(result, problem=PROBLEM, **design)
    return with_verification(solution, verify(layout.statement, solution.to_dict()))
