"""Running one of the splittable methods, from the statement to a verified solution."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from formulations.common.admissible_paths import NO_PATHS
from formulations.common.messages import abbreviated_list
from formulations.common.problem import infeasible, with_verification
from formulations.common.verifying import claims
from formulations.common.watch import STOPS, Watch, until_stopped
from mipcallbacks.toolkit import Context, InputError, Result, Status, Verification
from mipcallbacks.toolkit.graph import PathFlow

from .layout import RoutingLayout, lay_out, why_overloaded, why_unserved
from .methods.congestion import try_shortest_paths
from .solution import FlowSolution, StatedRouting
from .state import LpFailure, Overloaded, RoutingState
from .statement import RoutingStatement
from .verify import FlatRouting, check_routing, cost_noise

RoutingMethod = Callable[[RoutingState], None]
"""It leaves its routing and its bound in the state."""

MAX_FLOWS = 5_000_000
"""The flow variables of a conic model, which then takes several GB."""
_SECONDS_AN_ARC, _SECONDS_A_FUNCTION, _SECONDS_A_HOP = 3e-6, 1e-4, 1.5e-7
"""What ``verified_solution`` takes for an arc, for a Python cost function, and for an arc of a path."""


def solve(statement: RoutingStatement, problem: str, method: RoutingMethod, context: Context) -> FlowSolution:
    """Run the method within the time limit. ``problem`` is the name that the solution carries."""
    watch = Watch(context, closing_seconds(statement))
    with watch.watching(), until_stopped(watch):
        with watch.overtime():
            layout = lay_out(statement)
            if cause := why_unserved(layout):
                return FlowSolution.from_result(infeasible(cause), problem=problem)
        return _run(layout, problem, method, watch)
    return FlowSolution.from_result(watch.result(""), problem=problem)  # stopped before the method began


def _run(layout: RoutingLayout, problem: str, method: RoutingMethod, watch: Watch) -> FlowSolution:
    traffic = layout.traffic
    routing_state = RoutingState(traffic, watch, is_logged=True)
    gave_up = "the method makes no more progress"
    try:
        with until_stopped(watch):
            if traffic.is_large:  # the method's first round may outlast the time limit
                try_shortest_paths(routing_state)
            if len(layout.demand):
                method(routing_state)
            else:
                routing_state.update_incumbent(PathFlow(NO_PATHS, np.zeros(0)))
                watch.raise_bound(watch.objective)
    except Overloaded as overloaded:
        arcs, cause = why_overloaded(layout, overloaded)
        return FlowSolution.from_result(infeasible(cause), problem=problem, bottleneck=arcs)
    except LpFailure as failure:
        gave_up = str(failure)
    if watch.control.reason in STOPS:
        if routing_state.flow is None:
            routing_state.log("stopped without a routing, so the shortest paths are tried")
            try_shortest_paths(routing_state)
        if not traffic.sampled:
            watch.raise_bound(float(traffic.least_costs.sum()))
    result = watch.result("", gave_up=gave_up)
    return verified_solution(layout, with_envelope_message(layout, result), routing_state.flow, problem)


def verified_solution(
    layout: RoutingLayout, result: Result, flow: PathFlow | None, problem: str, *, single_path: bool = False
) -> FlowSolution:
    """The solution with this flow, once it is verified. With ``single_path``, no demand may be split."""
    if flow is None:
        return FlowSolution.from_result(result, problem=problem)
    routing = StatedRouting.of(layout, flow)
    flat = FlatRouting(*routing.flow.paths, routing.flow.amount, routing.rejected)
    _, costs, totals, faults = check_routing(layout.statement, flat, single_path=single_path)
    faults += claims(
        {"objective": result.objective}, "the solution", cost_noise(costs), objective=totals["cost"]
    )
    solution = FlowSolution.from_result(result, problem=problem, _routing=routing)
    return with_verification(solution, Verification(totals["cost"], faults))


def closing_seconds(statement: RoutingStatement) -> float:
    """About what ``verified_solution`` takes. A path in a planar network has some √nodes hops."""
    functions = sum(cost.function is not None for cost in statement.costs)
    hops = len(statement.amount) * math.sqrt(len(statement.nodes))
    return len(statement.tail) * _SECONDS_AN_ARC + functions * _SECONDS_A_FUNCTION + hops * _SECONDS_A_HOP


def with_envelope_message(layout: RoutingLayout, result: Result) -> Result:
    """The result, with a message and no claim to be optimal if a cost was replaced by its envelope.

    The methods minimise the convex envelope of a cost that is not convex. A cost that falls as its load
    grows is named only if the gap has stayed open.
    """
    sampled = layout.traffic.sampled
    arcs, kind = [arc for arc, samples in sampled.items() if not samples.is_convex], "convex"
    if not arcs and result.status is Status.FEASIBLE:
        arcs = [arc for arc, samples in sampled.items() if min(samples.costs) < samples.costs[0]]
        kind = "rising"
    if not arcs:
        return result
    message = (
        f"the cost of {abbreviated_list(map(layout.statement.arc_name, arcs), len(arcs))} "
        f"is not {kind}, so this routing "
        f"minimises its {kind} envelope; the objective is the true cost, and the bound the envelope's"
    )
    status = Status.FEASIBLE if result.status is Status.OPTIMAL else result.status
    return replace(result, status=status, message=message)


def require_compact_fits(
    statement: RoutingStatement, way_out: str, *, per_demand: bool = False, most: int = MAX_FLOWS
) -> None:
    """Raises ``InputError`` if a flow variable for each arc and each source, or demand, is too many."""
    is_free = (statement.amount > 0) & (statement.source != statement.target)
    is_free[statement.admissible.demand] = False
    commodities = int(is_free.sum()) if per_demand else len(np.unique(statement.source[is_free]))
    arcs = len(statement.tail)
    if commodities * arcs > most:
        kind = "demands" if per_demand else "sources"
        size = f"{commodities:,} {kind} × {arcs:,} arcs = {commodities * arcs:,} flow variables"
        raise InputError(
            f"this method's compact model would have {size}, and the limit is {most:,}; {way_out}"
        )
