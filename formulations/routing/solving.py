"""Running one of the splittable methods, from the statement to a verified solution."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from formulations.common.checking import claims
from formulations.common.problem import infeasible, with_verification
from formulations.common.watch import STOPS, Watch, until_stopped
from mipcallbacks.toolkit import Context, InputError, Result, Status, Verification
from mipcallbacks.toolkit.graph import PathFlow

from .layout import Layout, bottleneck, lay_out, some, unserved
from .methods.congestion import offer_shortest
from .solution import FlowSolution, Routing
from .state import Overloaded, RoutingState, Unresolved
from .statement import Statement
from .traffic import NO_PATHS
from .verify import Flat, check, cost_noise

Method = Callable[[RoutingState], None]

MAX_FLOWS = 5_000_000
"""Of a conic model, which then takes several GB."""
_SECONDS_AN_ARC, _SECONDS_A_FUNCTION, _SECONDS_A_HOP = 3e-6, 1e-4, 1.5e-7


def closing_seconds(statement: Statement) -> float:
    """About what ``finish`` takes. A path in a planar network has some √nodes hops."""
    functions = sum(cost.function is not None for cost in statement.costs)
    hops = len(statement.amount) * math.sqrt(len(statement.nodes))
    return len(statement.tail) * _SECONDS_AN_ARC + functions * _SECONDS_A_FUNCTION + hops * _SECONDS_A_HOP


def solve(statement: Statement, problem: str, method: Method, context: Context) -> FlowSolution:
    watch = Watch(context, closing_seconds(statement))
    with watch.watching(), until_stopped(watch):
        with watch.overtime():
            layout = lay_out(statement)
            if cause := unserved(layout):
                return FlowSolution.from_result(infeasible(cause), problem=problem)
        return _solve(layout, problem, method, watch)
    return FlowSolution.from_result(watch.result(""), problem=problem)


def _solve(layout: Layout, problem: str, method: Method, watch: Watch) -> FlowSolution:
    traffic = layout.traffic
    search, gave_up = RoutingState(traffic, watch), "the method makes no more progress"
    try:
        with until_stopped(watch):
            if traffic.is_large:
                offer_shortest(search)
            if len(layout.demand):
                method(search)
            else:
                search.offer(PathFlow(NO_PATHS, np.zeros(0)))
                watch.raise_bound(watch.objective)
    except Overloaded as overloaded:
        arcs, cause = bottleneck(layout, overloaded)
        return FlowSolution.from_result(infeasible(cause), problem=problem, bottleneck=arcs)
    except Unresolved as failure:
        gave_up = str(failure)
    if watch.control.reason in STOPS:
        if search.flow is None:
            offer_shortest(search)
        if not traffic.sampled:
            watch.raise_bound(float(traffic.least_costs.sum()))
    result = watch.result("", gave_up=gave_up)
    return finish(layout, admitting_envelopes(layout, result), search.flow, problem)


def require_compact_fits(
    statement: Statement, way_out: str, *, per_demand: bool = False, most: int = MAX_FLOWS
) -> None:
    """Raises ``InputError`` if a flow variable for each arc and each source, or demand, is too many."""
    is_free = (statement.amount > 0) & (statement.source != statement.target)
    is_free[statement.given.demand] = False
    commodities, arcs = (
        int(is_free.sum()) if per_demand else len(np.unique(statement.source[is_free])),
        len(statement.tail),
    )
    if commodities * arcs > most:
        kind = "demands" if per_demand else "sources"
        size = f"{commodities:,} {kind} × {arcs:,} arcs = {commodities * arcs:,} flow variables"
        raise InputError(
            f"this method's compact model would have {size}, and the limit is {most:,}; {way_out}"
        )


def finish(
    layout: Layout, result: Result, flow: PathFlow | None, problem: str, *, whole: bool = False
) -> FlowSolution:
    if flow is None:
        return FlowSolution.from_result(result, problem=problem)
    routing = Routing.of(layout, flow)
    _, costs, totals, faults = check(layout.statement, flat(routing), whole=whole)
    faults += claims(
        {"objective": result.objective}, "the solution", cost_noise(costs), objective=totals["cost"]
    )
    solution = FlowSolution.from_result(result, problem=problem, _routing=routing)
    return with_verification(solution, Verification(totals["cost"], faults))


def flat(routing: Routing) -> Flat:
    return Flat(*routing.flow.paths, routing.flow.amount, routing.rejected)


def admitting_envelopes(layout: Layout, result: Result) -> Result:
    sampled = layout.traffic.sampled
    bent = [arc for arc, samples in sampled.items() if not samples.is_convex]
    falling = [arc for arc, samples in sampled.items() if min(samples.costs) < samples.costs[0]]
    if not (arcs := bent or falling * (result.status is Status.FEASIBLE)):
        return result
    kind = "convex" if bent else "rising"
    message = (
        f"the cost of {some(map(layout.statement.arc_name, arcs), len(arcs))} is not {kind}, so this routing "
        f"minimises its {kind} envelope; the objective is the true cost, and the bound the envelope's"
    )
    return replace(
        result, status=Status.FEASIBLE if result.status is Status.OPTIMAL else result.status, message=message
    )
