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
from mipcallbacks.plugins import Lazy, WarmUp
from mipcallbacks.result import Result, Status

from ..solving import certified, infeasible, precise_if_needed
from .compact import compact_model
from .decomposition import Decomposition
from .infeasibility import bottleneck, unreachable_demands
from .layout import lay_out
from .local_search import Plan, settle
from .master import master_model, no_idle_opening_rows
from .recovery import recover
from .solution import DesignSolution
from .statement import Statement
from .three_stage import LiftingCuts, min_cut_rows
from .verify import verify

Method = Callable[[Decomposition, Options], Result]

WARM_UP = WarmUp()
TUNING: dict[str, dict[str, Any]] = {"scip": {"heuristics": "off", "separating": "fast"}}
"""SCIP's heuristics know nothing of the flows, so nearly all that they find is rejected."""


def _our_cuts(parts: Decomposition, options: Options, *, driver: str) -> Result:
    master = master_model(parts.layout, no_idle_opening_rows(parts.layout))
    options = replace(options, method=driver, warm_up=WARM_UP, tuning=TUNING)
    return run(master, parts.plugins(np.arange(master.width)), options)


def _three_stage(parts: Decomposition, options: Options) -> Result:
    master = master_model(parts.layout, min_cut_rows(parts.layout))
    lifting = Lazy(np.arange(master.width), LiftingCuts(parts.layout, parts.designs), name="lifting")
    return run(master, [lifting], replace(options, method="loop", warm_up=False))


def _compact(parts: Decomposition, options: Options, *, per_demand: bool) -> Result:
    return run(compact_model(parts.layout, per_demand=per_demand), [], options)


METHODS: dict[str, Method] = {
    "callback": partial(_our_cuts, driver="callback"),
    "loop": partial(_our_cuts, driver="loop"),
    "three-stage": _three_stage,
    "compact": partial(_compact, per_demand=False),
    "compact-per-demand": partial(_compact, per_demand=True),
}


def solve(statement: Statement, method: Method, options: Options) -> DesignSolution:
    parts = Decomposition(lay_out(statement, reduce=True))
    if cause := unreachable_demands(parts.layout):
        return DesignSolution.from_result(infeasible(cause), problem=statement.problem)
    return precise_if_needed(lambda options: _solution(parts, method(parts, options), options), options)


def _solution(parts: Decomposition, result: Result, options: Options) -> DesignSolution:
    layout, statement = parts.layout, parts.layout.statement
    if result.status is Status.INFEASIBLE:
        if (cause := bottleneck(layout, parts.flows)) is None:
            message = "the solver found no design, yet one exists; the numbers may be too far apart"
            result = replace(result, status=Status.STALLED, bound=-math.inf, message=message)
        else:
            result = replace(result, message=cause)
    if result.objective is None:
        return DesignSolution.from_result(result, problem=statement.problem)
    items = result.value(np.arange(len(layout.item_cost)))
    flow, fits = parts.flow(items)
    solution = _checked(parts, result, recover(layout, items, flow), options)
    if not solution.verified and not fits:
        plan = Plan.of(layout.graph, layout.supply, flow)
        if settle(layout.supply, layout.item_cost, layout.unit_cost, plan) < math.inf:
            return _checked(parts, result, recover(layout, plan.items, flow), options)
    return solution


def _checked(
    parts: Decomposition, result: Result, design: dict[str, Any], options: Options
) -> DesignSolution:
    statement = parts.layout.statement
    result = with_true_objective(result, design["investment"] + design["routing_cost"], options)
    solution = DesignSolution.from_result(result, problem=statement.problem, **design)
    return certified(solution, verify(statement, solution.to_dict()))
