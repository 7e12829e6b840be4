"""Running one of the splittable methods, from the statement to a verified solution."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mipcallbacks.columns.paths import PathFlow
from mipcallbacks.columns.search import Overloaded, Search, Unresolved
from mipcallbacks.columns.traffic import NO_PATHS
from mipcallbacks.drivers.options import Options
from mipcallbacks.drivers.standalone import Standalone
from mipcallbacks.result import Result, Status
from mipcallbacks.solution import Verification

from ..checking import claims
from ..solving import certified, infeasible
from .layout import Layout, bottleneck, lay_out, some, unserved
from .solution import FlowSolution, Routing
from .statement import Statement
from .verify import Flat, check, cost_noise

Method = Callable[[Search], None]


def solve(statement: Statement, problem: str, method: Method, options: Options) -> FlowSolution:
    layout, course = lay_out(statement), Standalone(options)
    if cause := unserved(layout):
        return FlowSolution.from_result(infeasible(cause), problem=problem)
    search, gave_up = Search(layout.traffic, course), "the method makes no more progress"
    try:
        with course.running():
            if len(layout.demand):
                method(search)
            else:
                search.offer(PathFlow(NO_PATHS, np.zeros(0)))
                course.raise_bound(course.objective)
    except Overloaded as overloaded:
        arcs, cause = bottleneck(layout, overloaded)
        return FlowSolution.from_result(infeasible(cause), problem=problem, bottleneck=arcs)
    except Unresolved as failure:
        gave_up = str(failure)
    result = course.result("", gave_up=gave_up)
    return finish(layout, admitting_envelopes(layout, result), search.flow, problem)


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
    return certified(solution, Verification(totals["cost"], faults))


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
