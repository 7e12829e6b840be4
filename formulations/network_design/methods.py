"""The ways to solve a network design problem."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mipcallbacks.drivers.escalation import precise_if_needed
from mipcallbacks.drivers.options import Options
from mipcallbacks.drivers.recovered import with_true_objective
from mipcallbacks.drivers.run import run
from mipcallbacks.drivers.standalone import Standalone
from mipcallbacks.errors import InputError
from mipcallbacks.model import MatrixModel
from mipcallbacks.plugins import Lazy, WarmUp
from mipcallbacks.result import Result, Status
from mipcallbacks.variables import column_numbers

from ..solving import certified, doubted, infeasible
from ..tuning import LIGHT_STRONG_BRANCHING
from .choice import has_small_modules, is_dense, is_fixed_charge, keeps_flows, takes_totals
from .compact import Flows, compact_model
from .decomposition import Decomposition
from .fixed_charge import FixedChargeRoot
from .infeasibility import bottleneck, unreachable_demands, unsplittable
from .layout import Layout, lay_out
from .master import master_model, no_idle_opening_rows
from .recovery import recover
from .solution import DesignSolution
from .statement import Statement
from .three_stage import LiftingCuts, min_cut_rows
from .totals import MAX_NODES, with_totals
from .verify import verify
from .with_flows import WithFlows

Method = Callable[[Decomposition, Options], Result]
Tuning = dict[str, dict[str, Any]]

WARM_UP = WarmUp()
TUNING: Tuning = {"scip": {"heuristics": "off", "separating": "fast", **LIGHT_STRONG_BRANCHING}}
"""SCIP's heuristics know nothing of the flows, so nearly all that they find is rejected."""
FLOW_TUNING: Tuning = {
    "scip": {
        "heuristics": "off",
        "presolving/maxrestarts": 0,
        "separating/maxroundsroot": 15,
        **LIGHT_STRONG_BRANCHING,
    }
}
TOTALS_TUNING: Tuning = {
    "cplex": {"preprocessing.aggregator": 0},
    "gurobi": {"Aggregate": 0},
}
"""Presolving must leave the totals in."""


def _with_totals(
    layout: Layout, master: MatrixModel, tuning: Tuning, options: Options
) -> tuple[MatrixModel, Tuning]:
    if layout.graph.nodes <= MAX_NODES and takes_totals(
        master, larger := with_totals(layout, master), options
    ):
        return larger, TOTALS_TUNING
    return master, tuning


def _projected(parts: Decomposition, options: Options, *, driver: str) -> Result:
    if parts.layout.is_single_path:
        raise InputError("single-path routing needs the flows in the master; use the default method")
    master = master_model(parts.layout, no_idle_opening_rows(parts.layout))
    plugins, tuning = parts.plugins(np.arange(master.width)), TUNING
    if is_dense(parts.layout):
        master, tuning = _with_totals(parts.layout, master, tuning, options)
    return run(master, plugins, replace(options, method=driver, warm_up=WARM_UP, tuning=tuning))


def _with_flows(parts: Decomposition, options: Options, *, driver: str) -> Result:
    layout, course, own = parts.layout, Standalone(options), parts
    if is_fixed_charge(layout):
        root = FixedChargeRoot(parts, course)
        with course.running():
            root.solve()
    if (best := parts.repair.best if is_fixed_charge(layout) else None) is None:
        flows = Flows(layout, per_demand=False)
        master = flows.model(no_idle_opening_rows(layout))
    else:
        parts.designs.add(best.items, best.flow)
        known = {
            "objective": course.objective,
            "_point": best.items,
            "_lookup": column_numbers(len(best.items)),
        }
        if course.is_over:
            return replace(course.result(driver), **known)  # type: ignore[arg-type]
        own, flows, master = root.narrowed(options)
    tuning = FLOW_TUNING
    if has_small_modules(layout):  # here the solver's own heuristics do well
        master, tuning = _with_totals(layout, master, {}, options)
    options = replace(course.handed_over(), method=driver, warm_up=best is None and WARM_UP, tuning=tuning)
    plugins = WithFlows(own, flows).plugins(np.arange(flows.width))
    result = course.continued_by(run(master, plugins, options))
    if best is not None and result.objective is None and result.status is not Status.INFEASIBLE:
        return replace(result, **known)  # type: ignore[arg-type]
    return result


def _our_cuts(parts: Decomposition, options: Options, *, driver: str) -> Result:
    return (_with_flows if keeps_flows(parts.layout, options) else _projected)(parts, options, driver=driver)


def _three_stage(parts: Decomposition, options: Options) -> Result:
    layout = parts.layout
    if layout.is_single_path or layout.is_survivable or not layout.ways.are_plain:
        raise InputError(
            "'three-stage' takes only split demands on any path at the arcs' costs, and no failures"
        )
    master = master_model(layout, min_cut_rows(layout))
    lifting = Lazy(np.arange(master.width), LiftingCuts(layout), name="lifting")
    return run(master, [lifting], replace(options, method="loop", warm_up=False))


def _compact(parts: Decomposition, options: Options, *, per_demand: bool) -> Result:
    return run(compact_model(parts.layout, per_demand=per_demand), [], options)


METHODS: dict[str, Method] = {
    "callback": partial(_our_cuts, driver="callback"),
    "loop": partial(_our_cuts, driver="loop"),
    "callback-projected": partial(_projected, driver="callback"),
    "callback-with-flows": partial(_with_flows, driver="callback"),
    "three-stage": _three_stage,
    "compact": partial(_compact, per_demand=False),
    "compact-per-demand": partial(_compact, per_demand=True),
}


def solve(statement: Statement, method: Method, options: Options) -> DesignSolution:
    parts = Decomposition(lay_out(statement, reduce=True))
    if cause := unreachable_demands(parts.layout, parts.states):
        return DesignSolution.from_result(infeasible(cause), problem=statement.problem)
    return precise_if_needed(lambda options: _solution(parts, method(parts, options), options), options)


def _solution(parts: Decomposition, result: Result, options: Options) -> DesignSolution:
    layout, statement = parts.layout, parts.layout.statement
    if result.status is Status.INFEASIBLE:
        cause = bottleneck(layout, parts.states) or unsplittable(layout)
        result = replace(result, message=cause) if cause else doubted(result)
    if result.objective is None:
        return DesignSolution.from_result(result, problem=statement.problem)
    items = result.value(np.arange(len(layout.item_cost)))
    if layout.is_single_path:
        flows = Flows(layout, per_demand=True)
        routing = flows.single_paths(result.value(np.arange(flows.width)))
    else:
        routing = parts.routing(items)
    for mend in (False, True):
        design = recover(layout, parts.states, items, routing, mend=mend)
        judged = with_true_objective(result, design["investment"] + design["routing_cost"], options)
        solution = DesignSolution.from_result(judged, problem=statement.problem, **design)
        if (solution := certified(solution, verify(statement, solution.to_dict()))).verified:
            break
    return solution
