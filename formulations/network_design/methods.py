"""The ways to solve a network design problem."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mipcallbacks.drivers.options import Options
from mipcallbacks.drivers.recovered import with_true_objective
from mipcallbacks.drivers.run import run
from mipcallbacks.errors import InputError
from mipcallbacks.plugins import Lazy, WarmUp
from mipcallbacks.result import Result, Status

from ..solving import certified, infeasible, precise_if_needed
from .choice import keeps_flows, wants_strong_linking
from .compact import Flows, compact_model
from .decomposition import Decomposition
from .infeasibility import bottleneck, unreachable_demands
from .layout import lay_out
from .master import master_model, no_idle_opening_rows
from .recovery import recover
from .solution import DesignSolution
from .statement import Statement
from .three_stage import LiftingCuts, min_cut_rows
from .verify import verify
from .with_flows import WithFlows

Method = Callable[[Decomposition, Options], Result]

WARM_UP = WarmUp()
TUNING: dict[str, dict[str, Any]] = {"scip": {"heuristics": "off", "separating": "fast"}}
"""SCIP's heuristics know nothing of the flows, so nearly all that they find is rejected."""
FLOW_TUNING: dict[str, dict[str, Any]] = {}


def _projected(parts: Decomposition, options: Options, *, driver: str) -> Result:
    if parts.layout.is_single_path:
        raise InputError("single-path routing needs the flows in the master; use the default method")
    master = master_model(parts.layout, no_idle_opening_rows(parts.layout))
    options = replace(options, method=driver, warm_up=WARM_UP, tuning=TUNING)
    return run(master, parts.plugins(np.arange(master.width)), options)


def _with_flows(parts: Decomposition, options: Options, *, driver: str) -> Result:
    flows = Flows(parts.layout, per_demand=wants_strong_linking(parts.layout))
    master = flows.model(no_idle_opening_rows(parts.layout))
    options = replace(options, method=driver, warm_up=WARM_UP, tuning=FLOW_TUNING)
    return run(master, WithFlows(parts, flows).plugins(np.arange(master.width)), options)


def _our_cuts(parts: Decomposition, options: Options, *, driver: str) -> Result:
    return (_with_flows if keeps_flows(parts.layout) else _projected)(parts, options, driver=driver)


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
        if (cause := bottleneck(layout, parts.states)) is None:
            message = "the solver found no design, yet one exists; the numbers may be too far apart"
            result = replace(result, status=Status.STALLED, bound=-math.inf, message=message)
        else:
            result = replace(result, message=cause)
    if result.objective is None:
        return DesignSolution.from_result(result, problem=statement.problem)
    items = result.value(np.arange(len(layout.item_cost)))
    if layout.is_single_path:
        flows = Flows(layout, per_demand=True)
        routing = flows.single_paths(result.value(np.arange(flows.first + len(flows.cost))))
    else:
        routing = parts.routing(items)
    for mend in (False, True):
        design = recover(layout, parts.states, items, routing, mend=mend)
        judged = with_true_objective(result, design["investment"] + design["routing_cost"], options)
        solution = DesignSolution.from_result(judged, problem=statement.problem, **design)
        if (solution := certified(solution, verify(statement, solution.to_dict()))).verified:
            break
    return solution
