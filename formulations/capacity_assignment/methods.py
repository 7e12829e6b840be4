"""The ways to solve a capacity assignment problem."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from formulations.common.problem import infeasible, infeasible_as_stalled, with_verification
from formulations.common.tuning import LIGHT_STRONG_BRANCHING, OUR_CUTS_ONLY
from formulations.common.watch import STOPS, Watch, until_stopped
from formulations.routing.layout import bottleneck, unserved
from formulations.routing.methods.projection import solve_by_projection
from formulations.routing.solving import require_compact_fits
from formulations.routing.state import Overloaded, RoutingState
from mipcallbacks.toolkit import (
    ZERO_DISTANCE,
    Context,
    Options,
    Result,
    SolveState,
    Status,
    Stopped,
    WarmUp,
    precise_if_needed,
    time_left,
    with_true_objective,
)

from .compact import compact
from .incumbent import Incumbent
from .master import Master
from .plugins import plugins
from .recovery import described, recover
from .solution import CapacitySolution
from .statement import PROBLEM, Statement
from .subproblem import Subproblem
from .verify import verify

METHODS = ("callback", "loop", "compact")
WARM_UP = WarmUp(weight=0.5, patience=3, min_progress=1e-4)
TUNING = {"scip": {**OUR_CUTS_ONLY, **LIGHT_STRONG_BRANCHING, "presolve": "off", "conflict/enable": False}}
MAX_COMPACT_FLOWS = 2_000_000
"""For these a solver needs several GB."""
_SECONDS_AN_ARC, _SECONDS_A_DEMAND, _SECONDS_A_HOP = 1.2e-5, 2e-5, 8e-7
"""To recover and verify a design with its routing."""
_FULL = 1 - 1e-6
"""The share of its capacity from which on an arc is reported as a bottleneck."""
_SUBPROBLEM_SHARE = 0.2
"""Of the gap, since a routing may cost a little more than its cut says."""


def obstacle(master: Master, subproblem: Subproblem) -> tuple[tuple[int, ...], str] | None:
    """Why not even the largest options will do: any bottleneck arcs, and words.

    If they do, their routing gives the master its unit of cost.
    """
    if cause := unserved(master.layout):
        return (), cause
    if (largest := recover(master, subproblem, master.largest)) is not None:
        master.expect(largest["routing_cost"])
        return None
    traffic = subproblem.traffic(master.largest)[0]
    roomy = replace(traffic, curves=traffic.curves._replace(capacity=_FULL * traffic.curves.capacity))
    search = RoutingState(roomy, SolveState(Context(Options(gap=1e-6, time_limit=time_left()))))
    try:
        solve_by_projection(search)
    except Overloaded as overloaded:
        overloaded.congestion *= _FULL
        arcs, cause = bottleneck(master.layout, overloaded)
        cause += ", and a full arc's delay has no end" * (overloaded.congestion < 1 / _FULL)
        return arcs, f"even with the largest modules, {cause}"
    if search.state.control.stopped:
        raise Stopped
    least, limit = search.state.objective / master.statement.network.amount.sum(), master.statement.max_delay
    return (), f"even with the largest modules the mean delay is {least:.6g}, above the limit of {limit:.6g}"


def solve(statement: Statement, method: str, context: Context) -> CapacitySolution:
    network = statement.network
    if method == "compact":
        require_compact_fits(network, "use 'callback'", most=MAX_COMPACT_FLOWS)
    a_demand = _SECONDS_A_DEMAND + _SECONDS_A_HOP * math.sqrt(len(network.nodes))
    watch = Watch(context, _SECONDS_AN_ARC * len(network.tail) + a_demand * len(network.amount))
    with watch.watching(), until_stopped(watch):
        with watch.overtime():
            master = Master(statement)
            incumbent = Incumbent(master, watch)
            if len(master.layout.demand) and not unserved(master.layout):
                incumbent.offer_routing(master.traffic.shortest[1])
        with until_stopped(watch):
            with watch.overtime():
                subproblem = Subproblem(master, context.settings().gap, incumbent)
                if found := obstacle(master, subproblem):
                    return CapacitySolution.from_result(
                        infeasible(found[1]), problem=PROBLEM, bottleneck=found[0]
                    )
            attempt = partial(_attempt, master, subproblem, incumbent, watch, method)
            return precise_if_needed(attempt, watch.handed_over())
        return _solution(master, watch.result(method), _best(master, incumbent, None), context)
    return CapacitySolution.from_result(watch.result(method), problem=PROBLEM)


def _attempt(
    master: Master, subproblem: Subproblem, incumbent: Incumbent, watch: Watch, method: str, context: Context
) -> CapacitySolution:
    own = context.with_options(gap=context.settings().gap * (1 - _SUBPROBLEM_SHARE * master.unit_cost.any()))
    has_demands, design = len(master.layout.demand) > 0, None
    is_compact = method == "compact" and has_demands
    columns = len(master.arc) + is_compact * len(master.traffic.trees[0]) * len(master.unit_cost)
    if not watch.has_time_for(columns, columns):
        raise Stopped
    if is_compact:
        result = watch.run(compact(master), [], own)
    else:
        chosen = plugins(master, subproblem, np.arange(master.model.width)) if has_demands else []
        driver = method if has_demands else "callback"
        result = watch.run(
            master.model, chosen, own.with_options(method=driver, warm_up=WARM_UP).with_tuning(TUNING)
        )
    result = infeasible_as_stalled(watch.continued_by(result))
    if result.objective is not None:
        with watch.overtime(), until_stopped(watch):
            design = recover(master, subproblem, result.value(np.arange(len(master.arc))))
        if design is None:
            reason = watch.control.reason
            message = "" if reason else "the solver's design keeps the delay limit only within its tolerances"
            result = replace(result, status=reason or Status.STALLED, objective=None, message=message)
    if result.status in STOPS or result.status is Status.OPTIMAL:
        design = _best(master, incumbent, design)
    return _solution(master, result, design, context)


def _best(master: Master, incumbent: Incumbent, design: dict[str, Any] | None) -> dict[str, Any] | None:
    """The incumbent, unless this design is as good."""
    if incumbent.found is None or (design and _cost(design) <= incumbent.cost * (1 + ZERO_DISTANCE)):
        return design
    return described(master, *incumbent.found)


def _cost(design: dict[str, Any]) -> float:
    return float(design["investment"] + design["routing_cost"])


def _solution(
    master: Master, result: Result, design: dict[str, Any] | None, context: Context
) -> CapacitySolution:
    if design is None:
        return CapacitySolution.from_result(result, problem=PROBLEM)
    if result.status in STOPS:
        result = replace(result, bound=max(result.bound, 0.0))  # no cost is negative
    result = with_true_objective(result, _cost(design), context)
    solution = CapacitySolution.from_result(result, problem=PROBLEM, **design)
    return with_verification(solution, verify(master.statement, solution.to_dict()))
