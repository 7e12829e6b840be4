"""What surrounds a method: the clock, a first design, the test for any design, and the answer's routing."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from formulations.common.admissible_paths import NO_PATHS
from formulations.common.problem import infeasible, infeasible_as_stalled, with_verification
from formulations.common.watch import STOPS, Watch, until_stopped
from formulations.routing.layout import why_overloaded, why_unserved
from formulations.routing.methods.projection import solve_by_projection
from formulations.routing.solution import StatedRouting
from formulations.routing.solve import require_compact_fits
from formulations.routing.state import Overloaded, RoutingState
from mipcallbacks.toolkit import (
    ZERO_DISTANCE,
    Context,
    Floats,
    Options,
    Result,
    SolveState,
    Status,
    Stopped,
    log,
    precise_if_needed,
    rejudged_with_objective,
    solve_seconds_left,
)
from mipcallbacks.toolkit.graph import PathFlow

from .heuristics import AssignmentIncumbent
from .master import MAX_FLOWS, AssignmentMaster
from .methods import run_method
from .solution import ArcChoice, CapacitySolution
from .statement import PROBLEM, AssignmentStatement
from .subproblem import AssignmentSubproblem
from .verify import verify

_SECONDS_AN_ARC, _SECONDS_A_DEMAND, _SECONDS_A_HOP = 1.2e-5, 2e-5, 8e-7
"""To recover and verify a design with its routing."""
_FULL = 1 - 1e-6
"""The share of its capacity from which on an arc is reported as a bottleneck."""
_LEAST_DELAY_GAP = 1e-6
"""For the least mean delay in a message, which gives six digits."""

SolutionFields = dict[str, Any]
"""Those of a ``CapacitySolution`` that describe the design and its routing."""


class AssignmentInfeasibility(NamedTuple):
    """Why no design will do."""

    cause: str
    bottleneck: tuple[int, ...] = ()


def solve(statement: AssignmentStatement, method: str, context: Context) -> CapacitySolution:
    """By one of ``METHODS``. A solve that is stopped returns the best design that has a routing."""
    if method == "compact":
        require_compact_fits(statement.network, "use 'callback'", most=MAX_FLOWS)
    watch = Watch(context, _closing_seconds(statement))
    with watch.watching(), until_stopped(watch):
        with watch.overtime():
            master = AssignmentMaster(statement)
            incumbent = AssignmentIncumbent(master, watch)
            if master.has_demands and not why_unserved(master.layout):
                incumbent.try_flow(master.traffic.shortest.flow)
        with until_stopped(watch):
            with watch.overtime():
                subproblem = AssignmentSubproblem(master, context.settings().gap, incumbent.try_design)
                if (why := check_largest_design(master, subproblem)) is not None:
                    return CapacitySolution.from_result(
                        infeasible(why.cause), problem=PROBLEM, bottleneck=why.bottleneck
                    )
            attempt = partial(_attempt, master, subproblem, incumbent, watch, method)
            return precise_if_needed(attempt, watch.handed_over())
        # Stopped before the solver had a result.
        return _solution(master, watch.result(method), _or_incumbent(master, incumbent, None), context)
    return CapacitySolution.from_result(watch.result(method), problem=PROBLEM)  # or even before the arrays


def _closing_seconds(statement: AssignmentStatement) -> float:
    network = statement.network
    a_demand = _SECONDS_A_DEMAND + _SECONDS_A_HOP * math.sqrt(len(network.nodes))
    return _SECONDS_AN_ARC * len(network.tail) + a_demand * len(network.amount)


def check_largest_design(
    master: AssignmentMaster, subproblem: AssignmentSubproblem
) -> AssignmentInfeasibility | None:
    """Some design keeps the limit only if the largest does. If so, its routing sets the unit of cost."""
    if cause := why_unserved(master.layout):
        return AssignmentInfeasibility(cause)
    if (largest := recover(master, subproblem, master.largest)) is None:
        log.info("not even the largest modules keep the delay limit, so their least delay is sought")
        return _why_too_slow(master, subproblem)
    master.adapt_cost_unit(largest["routing_cost"])
    return None


def _why_too_slow(master: AssignmentMaster, subproblem: AssignmentSubproblem) -> AssignmentInfeasibility:
    """The arcs that are too small even in the largest design, or else its least delay."""
    traffic, _ = subproblem.delay_traffic(master.largest)
    capped = replace(traffic, curves=traffic.curves._replace(capacity=_FULL * traffic.curves.capacity))
    state = SolveState(Context(Options(gap=_LEAST_DELAY_GAP, time_limit=solve_seconds_left())))
    try:
        solve_by_projection(RoutingState(capped, state))
    except Overloaded as overloaded:
        overloaded.congestion *= _FULL
        arcs, cause = why_overloaded(master.layout, overloaded)
        if overloaded.congestion < 1 / _FULL:
            cause += ", and a full arc's delay has no end"
        return AssignmentInfeasibility(f"even with the largest modules, {cause}", arcs)
    if state.control.stopped:
        raise Stopped
    least, limit = state.objective / master.statement.network.amount.sum(), master.statement.max_delay
    return AssignmentInfeasibility(
        f"even with the largest modules the mean delay is {least:.6g}, above the limit of {limit:.6g}"
    )


def _attempt(
    master: AssignmentMaster,
    subproblem: AssignmentSubproblem,
    incumbent: AssignmentIncumbent,
    watch: Watch,
    method: str,
    context: Context,
) -> CapacitySolution:
    """Run the solver once, and route its design."""
    result = run_method(master, subproblem, watch, method, context)
    result, fields = infeasible_as_stalled(watch.continued_by(result)), None
    if result.objective is not None:
        with watch.overtime(), until_stopped(watch):
            fields = recover(master, subproblem, result.value(np.arange(len(master.arc))))
        if fields is None:
            reason = watch.control.reason
            message = "" if reason else "the solver's design keeps the delay limit only within its tolerances"
            log.info("the solver's design gets no routing: %s", reason or "it misses the delay limit")
            result = replace(result, status=reason or Status.STALLED, objective=None, message=message)
    if result.status in STOPS or result.status is Status.OPTIMAL:
        fields = _or_incumbent(master, incumbent, fields)
    return _solution(master, result, fields, context)


def recover(
    master: AssignmentMaster, subproblem: AssignmentSubproblem, design: Floats
) -> SolutionFields | None:
    """The design with its cheapest routing, or None if no routing on it keeps the limit."""
    if not master.has_demands:
        return solution_fields(master, design, PathFlow(NO_PATHS, np.zeros(0)), 0.0)
    evaluation = subproblem.evaluate(design)
    if evaluation is None or evaluation.routing is None:
        return None
    return solution_fields(master, design, evaluation.routing.flow, evaluation.routing.delay)


def solution_fields(
    master: AssignmentMaster, design: Floats, flow: PathFlow, delay: float, circulation: Floats | float = 0.0
) -> SolutionFields:
    """Of a design and a routing with this total delay. A ``circulation``, by arc, adds to the loads."""
    routing, network = StatedRouting.of(master.layout, flow), master.statement.network
    routing = routing._replace(load=routing.load + circulation)
    tails, heads = ([network.nodes[k] for k in end.tolist()] for end in (network.tail, network.head))
    modules = [None if module < 0 else module for module in master.chosen_modules(design).tolist()]
    capacities, loads = master.by_arc(design * master.capacity).tolist(), routing.load.tolist()
    return {
        "_routing": routing,
        "arcs": tuple(map(ArcChoice, tails, heads, modules, capacities, loads, network.arc_ids)),
        "investment": math.fsum(master.cost * design),
        "routing_cost": math.fsum(master.unit_cost * routing.load),
        "mean_delay": delay / float(network.amount.sum() or 1.0),
    }


def _or_incumbent(
    master: AssignmentMaster, incumbent: AssignmentIncumbent, fields: SolutionFields | None
) -> SolutionFields | None:
    """The solver's design, unless the incumbent is cheaper or the only one."""
    if incumbent.found is None:
        return fields
    if fields is not None and _cost(fields) <= incumbent.cost * (1 + ZERO_DISTANCE):
        return fields
    log.info("the answer is a design at %.10g that the solve has met, not the solver's own", incumbent.cost)
    return solution_fields(master, *incumbent.found)


def _cost(fields: SolutionFields) -> float:
    return float(fields["investment"] + fields["routing_cost"])


def _solution(
    master: AssignmentMaster, result: Result, fields: SolutionFields | None, context: Context
) -> CapacitySolution:
    if fields is None:
        return CapacitySolution.from_result(result, problem=PROBLEM)
    if result.status in STOPS:
        result = replace(result, bound=max(result.bound, 0.0))  # no cost is negative
    result = rejudged_with_objective(result, _cost(fields), context)
    solution = CapacitySolution.from_result(result, problem=PROBLEM, **fields)
    return with_verification(solution, verify(master.statement, solution.to_dict()))
