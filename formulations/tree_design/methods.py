"""The ways to solve a tree design problem."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from mipcallbacks.arrays import Ints
from mipcallbacks.drivers.escalation import precise_if_needed
from mipcallbacks.drivers.options import Options
from mipcallbacks.drivers.recovered import with_true_objective
from mipcallbacks.drivers.run import run
from mipcallbacks.errors import LicenceLimitError
from mipcallbacks.graph.digraph import Digraph
from mipcallbacks.plugins import Heuristic, Lazy, Plugin, WarmUp
from mipcallbacks.result import Result, Status
from mipcallbacks.separators.connectivity import ConnectivitySeparator

from ..solving import certified, infeasible
from ..tuning import LIGHT_STRONG_BRANCHING, OUR_CUTS_ONLY
from .closed_form import ClosedFormCuts
from .compact import compact
from .lagrangian import solve_by_relaxation
from .layout import Layout, lay_out
from .load_indexed.levels import Levels
from .load_indexed.search import solve_by_levels
from .master import Master
from .plugins import Formulation
from .recovery import recover
from .reductions import can_carry, obstacle, without_impossible_arcs, without_needless_arcs
from .solution import TreeSolution
from .statement import Statement
from .verify import verify

Found = tuple[Result, Layout, Ints | None]
"""A result, and its tree in the arcs of that layout."""
Method = Callable[[Layout, Options], Found]

PROBLEM = "tree-design"
WARM_UP = WarmUp(weight=1, patience=2, min_progress=1e-4)
TUNING = {**OUR_CUTS_ONLY, "presolve": "fast"}


def _found(result: Result, master: Master) -> Found:
    has_tree = result.objective is not None
    return result, master.layout, master.tree(result.value(np.arange(master.width))) if has_tree else None


def _our_cuts(layout: Layout, options: Options, *, driver: str) -> Found:
    layout = without_needless_arcs(without_impossible_arcs(layout))
    if (levels := Levels.of(layout)) is not None:
        with suppress(LicenceLimitError):  # the master on arcs alone is smaller
            result, tree = solve_by_levels(levels, replace(options, method=driver))
            return result, layout, tree
    formulation = Formulation(layout, contract=True)
    plugins = formulation.plugins(np.arange(formulation.master.width))
    tuning = TUNING | (LIGHT_STRONG_BRANCHING if formulation.master.kinds else {})
    options = replace(options, method=driver, warm_up=WARM_UP, tuning={"scip": tuning})
    return _found(run(formulation.model, plugins, options), formulation.master)


def _compact(layout: Layout, options: Options) -> Found:
    master, model = compact(layout.keeping(can_carry(layout)))
    return _found(run(model, [], options), master)


def _closed_form(layout: Layout, options: Options, *, driver: str, approximate: bool = False) -> Found:
    cuts = ClosedFormCuts(layout := without_impossible_arcs(layout), approximate=approximate)
    master, graph = cuts.master(), Digraph.of(len(layout.load), layout.arcs.tail, layout.arcs.head)
    columns = np.arange(master.width)
    if driver == "lagrangian":
        result, tree = solve_by_relaxation(cuts, options)
    else:
        plugins: list[Plugin] = [
            Lazy(columns[:-1], ConnectivitySeparator(graph, 0, np.ones(graph.nodes)), name="connectivity"),
            Lazy(columns, cuts, name="closed-form"),
            Heuristic(columns, lambda point: cuts.point(cuts.tree(point)), name="evaluation"),
        ]
        result = run(master, plugins, replace(options, method=driver, warm_up=False))
        tree = None if result.objective is None else cuts.tree(result.value(columns))
    if approximate and result.status is not Status.INFEASIBLE:
        is_stopped = result.status in (Status.TIME_LIMIT, Status.INTERRUPTED) or result.objective is None
        message = "the approximate cut can remove the optimum, so nothing is proven"
        history = tuple(entry._replace(bound=-np.inf) for entry in result.history)
        status = result.status if is_stopped else Status.FEASIBLE
        result = replace(result, status=status, bound=-np.inf, message=message, history=history)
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


def solve(statement: Statement, method: Method, options: Options) -> TreeSolution:
    layout = lay_out(statement)
    if cause := obstacle(layout):
        return TreeSolution.from_result(infeasible(cause), problem=PROBLEM)
    return precise_if_needed(lambda options: _solution(*method(layout, options), options), options)


def _solution(result: Result, layout: Layout, tree: Ints | None, options: Options) -> TreeSolution:
    if result.status is Status.INFEASIBLE:
        result = replace(result, message="every tree overloads an arc")
    if tree is None:
        return TreeSolution.from_result(result, problem=PROBLEM)
    if (design := recover(layout, tree)) is None:
        message = "the solver's answer is no tree within the capacities; the numbers may be too far apart"
        return TreeSolution.from_result(
            result, problem=PROBLEM, status=Status.STALLED, objective=None, message=message
        )
    result = with_true_objective(result, design["cost"], options, noise=1e-8 * options.precise)
    solution = TreeSolution.from_result(result, problem=PROBLEM, **design)
    return certified(solution, verify(layout.statement, solution.to_dict()))
