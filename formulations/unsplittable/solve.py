"""What surrounds a method: the clock, a first routing, restarts, and verifying the answer."""

from dataclasses import replace

import numpy as np

from formulations.common.admissible_paths import NO_PATHS
from formulations.common.messages import abbreviated_list
from formulations.common.problem import infeasible
from formulations.common.watch import STOPS, Watch, until_stopped
from formulations.routing.curves import Curves
from formulations.routing.layout import RoutingLayout, lay_out, why_overloaded
from formulations.routing.methods.congestion import fitting_flow
from formulations.routing.solution import FlowSolution
from formulations.routing.solve import (
    closing_seconds,
    require_compact_fits,
    verified_solution,
    with_envelope_message,
)
from formulations.routing.state import LpFailure, Overloaded, RoutingState
from formulations.routing.statement import RoutingStatement
from mipcallbacks.toolkit import (
    SLICE_STEPS,
    Context,
    Result,
    SolveState,
    Status,
    Stopped,
    log,
    rejudged_with_objective,
)
from mipcallbacks.toolkit.graph import PathFlow

from .domain import ArcDomain
from .heuristics.incumbent import OutdatedScale, UnsplittableIncumbent
from .layout import UnsplittableData
from .master.compact import require_supported
from .methods import METHODS, UnsplittableMethod, branch_and_price
from .statement import PROBLEM

MAX_COMPACT_FLOWS = 2_000_000
"""Binaries, for which a solver needs several GB."""
_RESCALE = 16
"""A method that ends with a gap runs again if the scale of cost has fallen by this factor meanwhile."""


def solve(statement: RoutingStatement, method: str, context: Context) -> FlowSolution:
    """Find a first routing, run one of ``METHODS``, and verify the best routing."""
    if method == "compact":
        require_compact_fits(statement, "use the default", per_demand=True, most=MAX_COMPACT_FLOWS)
    watch = Watch(context, closing_seconds(statement))
    with watch.watching(), until_stopped(watch):
        with watch.overtime():
            layout = lay_out(statement)
        return _solve(layout, method, watch)
    return FlowSolution.from_result(watch.result(method), problem=PROBLEM)


def _solve(layout: RoutingLayout, method: str, watch: Watch) -> FlowSolution:
    if not len(layout.demand):
        watch.update_incumbent(layout.traffic.costs(np.zeros(layout.traffic.arcs)).sum())
        watch.raise_bound(watch.objective)
        return verified_solution(layout, watch.result(method), PathFlow(NO_PATHS, np.zeros(0)), PROBLEM)
    with watch.overtime():
        data = UnsplittableData(layout.traffic)
    if method == "compact":
        require_supported(data)
    incumbent, domain = UnsplittableIncumbent(data, watch), None
    with until_stopped(watch), watch.overtime():
        if len(data.amount) * data.dijkstra_steps > SLICE_STEPS:  # the full domain takes long to find
            incumbent.improve(ArcDomain.rough(data), data.rejections, effort=0)
        domain = ArcDomain.full(data)
        if cause := why_no_path(layout, domain):
            return FlowSolution.from_result(infeasible(cause), problem=PROBLEM)
    return _solution(layout, incumbent, watch, run_method(method, incumbent, domain, watch))


def run_method(
    method: str, incumbent: UnsplittableIncumbent, domain: ArcDomain | None, watch: Watch
) -> Result:
    """From a first routing to the end, for a solve or a block. ``domain`` is None if the time is up."""
    if domain is not None:
        with until_stopped(watch):
            _find_first_routing(incumbent, domain, watch, insist=method not in ("compact", "greedy"))
    if method != "greedy" and incumbent.routing is not None:
        incumbent.raise_bound(float(incumbent.data.idle_cost.sum()))
    return _run_with_restarts(METHODS[method], incumbent, domain, watch)


def _find_first_routing(
    incumbent: UnsplittableIncumbent, domain: ArcDomain, watch: Watch, *, insist: bool
) -> None:
    """By the heuristics. If they fail, ``insist`` asks for an exact search."""
    incumbent.construct(domain)
    incumbent.is_infeasible = domain.is_empty
    if incumbent.routing is not None:
        log.info("first routing, by greedy and annealing: cost %.9g", watch.objective)
    elif insist and not domain.is_empty:
        log.info(
            "greedy and annealing found no routing: searching for any by branch and price, without costs"
        )
        _find_any_routing(incumbent, watch)


def _find_any_routing(incumbent: UnsplittableIncumbent, watch: Watch) -> None:
    """Without costs, since with no routing to compare with, a steep one would ruin the LP's scale."""
    traffic = incumbent.data.traffic
    costless = replace(traffic, curves=Curves.of(traffic.curves.capacity, traffic.curves.scale), sampled={})
    terms = incumbent.data.terms and incumbent.data.terms._replace(tolls=0 * incumbent.data.terms.tolls)
    domain = ArcDomain.full(UnsplittableData(costless, terms=terms))
    state = SolveState(watch.context.with_options(progress=None))
    first = UnsplittableIncumbent(domain.data, state)
    state.control, state.statistics = watch.control, watch.statistics
    first.raise_bound(0.0)
    branch_and_price(first, domain, watch, "pattern")
    incumbent.is_infeasible = first.is_infeasible
    if first.routing is not None and incumbent.update(first.routing):
        log.info("first routing: cost %.9g", watch.objective)


def _run_with_restarts(
    method: UnsplittableMethod, incumbent: UnsplittableIncumbent, domain: ArcDomain | None, watch: Watch
) -> Result:
    """The LPs take their unit from the incumbent. If that was far off, they may not close the gap.

    ``domain`` is None if the solve was stopped before it was known.
    """
    solver_result, gave_up = None, "the method ended without a proof"
    scale, is_outdated = np.inf, False
    while domain is not None and not watch.should_stop and not incumbent.is_infeasible:
        if not (is_outdated or incumbent.cost_scale < scale / _RESCALE):
            break
        if scale < np.inf:
            log.info("restart: the incumbent %.9g is far below the one that set the units", watch.objective)
        try:
            with until_stopped(watch):
                domain = _without_prohibitive(incumbent, domain)
                scale, is_outdated = incumbent.cost_scale, False
                solver_result = method(incumbent, domain, watch)
        except OutdatedScale:
            is_outdated = True
        except LpFailure as failure:
            gave_up = str(failure)
            log.info("the method gives up: %s", gave_up)
    return _combined(watch, solver_result, gave_up)


def _without_prohibitive(incumbent: UnsplittableIncumbent, domain: ArcDomain) -> ArcDomain:
    reduced = incumbent.rule_out_prohibitive(domain)
    if removed := np.count_nonzero(domain.allowed) - np.count_nonzero(reduced.allowed):
        log.info("ruled out %d pairs of a demand and an arc that cost far more than the incumbent", removed)
    return reduced


def _combined(state: SolveState, solver_result: Result | None, gave_up: str) -> Result:
    """Our own objective and bound, with the solver's name, statistics and verdict if one was used."""
    if solver_result is None:
        return state.result("", gave_up=gave_up)
    if solver_result.status in STOPS:
        state.control.stop(solver_result.status)
    result = state.result("", gave_up=gave_up)
    statistics = state.continued_by(solver_result).statistics
    statistics.iterations += state.statistics.iterations
    result = replace(
        result, solver=solver_result.solver, solver_reason=solver_result.solver_reason, statistics=statistics
    )
    if solver_result.status is Status.STALLED and solver_result.bound < result.bound:
        return replace(
            result, status=Status.STALLED, bound=solver_result.bound, message=solver_result.message
        )
    if solver_result.status is Status.OPTIMAL and result.objective is not None:
        return rejudged_with_objective(
            replace(result, status=Status.OPTIMAL), result.objective, state.context
        )
    return result


def _solution(
    layout: RoutingLayout, incumbent: UnsplittableIncumbent, watch: Watch, result: Result
) -> FlowSolution:
    if incumbent.routing is not None:
        flow = PathFlow(incumbent.routing, incumbent.data.amount)
        return verified_solution(
            layout, with_envelope_message(layout, result), flow, PROBLEM, single_path=True
        )
    if not incumbent.is_infeasible:
        return FlowSolution.from_result(result, problem=PROBLEM)
    arcs, cause = _why_infeasible(layout, watch)
    result = replace(result, status=Status.INFEASIBLE, bound=np.inf, message=cause)
    return FlowSolution.from_result(result, problem=PROBLEM, bottleneck=arcs)


def why_no_path(layout: RoutingLayout, domain: ArcDomain) -> str | None:
    """A message that names the demands that fit on no path even alone; None if there are none."""
    lost = layout.demand[domain.has_no_path[: len(layout.demand)]]
    if not len(lost):
        return None
    names = abbreviated_list(map(layout.statement.demand_name, lost.tolist()), len(lost))
    return f"no path has the capacity for {names}"


def _why_infeasible(layout: RoutingLayout, watch: Watch) -> tuple[tuple[int, ...], str]:
    """The arcs that are too small, if splitting would not help, and the cause in words."""
    try:
        fitting_flow(RoutingState(layout.traffic, watch.part(Context())))
    except Overloaded as overloaded:
        return why_overloaded(layout, overloaded)
    except (LpFailure, Stopped):
        return (), "the demands do not fit on one path each"
    return (), "the demands would fit if they could be split, but not on one path each"
