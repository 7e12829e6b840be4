"""The methods for unsplittable flow, and what a solve does before and after each."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from formulations.common.problem import infeasible
from formulations.common.tuning import LIGHT_STRONG_BRANCHING, OUR_CUTS_ONLY
from formulations.common.watch import STOPS, Watch, until_stopped
from formulations.routing.curves import Curves
from formulations.routing.layout import RoutingLayout, bottleneck, first_names, lay_out
from formulations.routing.methods.congestion import fitting_flow
from formulations.routing.solution import FlowSolution
from formulations.routing.solving import (
    closing_seconds,
    require_compact_fits,
    verified_solution,
    with_envelope_message,
)
from formulations.routing.state import LpFailure, Overloaded, RoutingState
from formulations.routing.statement import RoutingStatement
from formulations.routing.traffic import NO_PATHS
from mipcallbacks.toolkit import (
    SLICE_STEPS,
    Context,
    Heuristic,
    MatrixModel,
    Plugin,
    Result,
    Schedule,
    SolveState,
    Status,
    Stopped,
    log,
    rejudged_with_objective,
)
from mipcallbacks.toolkit.graph import PathFlow

from .branch_and_price.root import solve_root
from .branch_and_price.tree import BranchAndPriceTree
from .cuts.separator import ArcCutSeparator
from .data import UnsplittableData
from .domain import ArcDomain
from .heuristics.incumbent import OutdatedScale, UnsplittableIncumbent
from .master.columns import MasterColumns
from .master.compact import UnsplittableCompact, require_supported
from .master.mip import UnsplittableMaster, list_choices, master_plugins

PROBLEM = "unsplittable-flow"
MAX_COMPACT_FLOWS = 2_000_000
"""Binaries, for which a solver needs several GB."""
_TUNING = {"scip": {**OUR_CUTS_ONLY, **LIGHT_STRONG_BRANCHING}}
_GREEDY_EFFORT = 500
"""Annealing moves for each demand in the method ``greedy``."""
_RESCALE = 16
"""A method that ends with a gap runs again if the scale of cost has fallen by this factor meanwhile."""
_ONLY_AT_START = Schedule(root_rounds=0, node_rounds=0)

UnsplittableMethod = Callable[[UnsplittableIncumbent, ArcDomain, Watch], Result | None]
"""Leaves its routing and bound with the incumbent. Returns the MIP solver's result, if it used one."""


def _greedy(incumbent: UnsplittableIncumbent, domain: ArcDomain, _: Watch) -> None:
    incumbent.improve(domain, incumbent.routing or incumbent.data.rejections, _GREEDY_EFFORT)


def _branch_and_price(incumbent: UnsplittableIncumbent, domain: ArcDomain, _: Watch, relaxation: str) -> None:
    root = solve_root(incumbent, domain, relaxation)
    if not root.is_finished:
        log.info("the root leaves a gap: branching over path LPs, without a MIP solver")
        BranchAndPriceTree(root, relaxation).explore()


def _on_a_master(
    incumbent: UnsplittableIncumbent, domain: ArcDomain, watch: Watch, method: str
) -> Result | None:
    """Solve the root, and give a MIP solver the paths that its reduced costs leave."""
    root = solve_root(incumbent, domain, "pattern")
    if root.is_finished:
        return None
    reduced = root.fix_by_reduced_costs(keep_incumbent=True)
    if root.is_finished:
        return None
    limits = reduced.distance + (incumbent.cutoff - reduced.bound)
    choices, is_arc = list_choices(root.lp.domain, reduced.lengths, limits, incumbent.routing)
    _require_time_for(len(is_arc), watch)
    master = UnsplittableMaster(root.lp.columns, choices, is_arc, root.lp.active_cuts())
    if watch.should_stop:
        return None
    if master.domain.is_empty:
        incumbent.raise_bound(np.inf)
        return None
    log.info(
        "the root leaves a gap: a master with %d path columns, and %d arc columns for the %d demands whose "
        "admissible paths are too many to list",
        np.count_nonzero(~master.is_arc),
        np.count_nonzero(is_arc),
        len(np.unique(choices.demand[is_arc])),
    )
    separator = ArcCutSeparator(master.domain, incumbent.cutoff_rise, root.regret)
    plugins = master_plugins(master, incumbent, separator, root.tolerance, np.arange(master.model.width))
    context = watch.context.with_options(method=method, warm_up=False).with_tuning(_TUNING)
    return _run_solver(incumbent, watch, master, master.model, plugins, context)


def _compact(incumbent: UnsplittableIncumbent, domain: ArcDomain, watch: Watch) -> Result | None:
    if watch.should_stop:
        return None
    binaries = int(domain.allowed.sum())
    _require_time_for(binaries, watch)
    log.info("the compact model, as asked: %d pairs of a demand and an arc, and no cuts of ours", binaries)
    compact = UnsplittableCompact(domain, MasterColumns.scaled_to(incumbent))
    model = compact.model
    point = None if incumbent.routing is None else compact.point(incumbent.routing)
    start = Heuristic(
        np.arange(model.width), lambda _: point, schedule=_ONLY_AT_START, at_start=True, name="start"
    )
    return _run_solver(incumbent, watch, compact.master, model, [start], watch.context)


def _require_time_for(choices: int, watch: Watch) -> None:
    """So that no master is built in vain."""
    if not watch.has_time_for(choices, choices):
        raise Stopped


def _run_solver(
    incumbent: UnsplittableIncumbent,
    watch: Watch,
    master: UnsplittableMaster,
    model: MatrixModel,
    plugins: Sequence[Plugin],
    context: Context,
) -> Result:
    context = context.with_options(progress=lambda now: incumbent.raise_bound(now.bound))
    result = watch.run(model, plugins, context)
    if result.objective is not None:
        with watch.overtime(), until_stopped(watch):
            incumbent.update(master.routing(result.value(np.arange(master.model.width))))
    incumbent.raise_bound(result.bound)
    return result


METHODS: dict[str, UnsplittableMethod] = {
    "branch-and-price": partial(_branch_and_price, relaxation="pattern"),
    "branch-and-price-tight-inner": partial(_branch_and_price, relaxation="tight-inner"),
    "callback": partial(_on_a_master, method="callback"),
    "loop": partial(_on_a_master, method="loop"),
    "compact": _compact,
    "greedy": _greedy,
}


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
    with until_stopped(watch):
        with watch.overtime():
            if len(data.amount) * data.dijkstra_steps > SLICE_STEPS:  # the full domain takes long to find
                incumbent.improve(ArcDomain.rough(data), data.rejections, effort=0)
            domain = ArcDomain.full(data)
            if cause := demands_without_a_path(layout, domain):
                return FlowSolution.from_result(infeasible(cause), problem=PROBLEM)
        _find_first_routing(incumbent, domain, watch, insist=method not in ("compact", "greedy"))
    if method != "greedy" and incumbent.routing is not None:
        incumbent.raise_bound(float(data.idle_cost.sum()))
    return _solution(layout, incumbent, watch, _run_with_restarts(METHODS[method], incumbent, domain, watch))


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
    domain = ArcDomain.full(UnsplittableData(costless))
    state = SolveState(watch.context.with_options(progress=None))
    first = UnsplittableIncumbent(domain.data, state)
    state.control, state.statistics = watch.control, watch.statistics
    first.raise_bound(0.0)
    _branch_and_price(first, domain, watch, "pattern")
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
        return verified_solution(layout, with_envelope_message(layout, result), flow, PROBLEM, whole=True)
    if not incumbent.is_infeasible:
        return FlowSolution.from_result(result, problem=PROBLEM)
    arcs, cause = _why_infeasible(layout, watch)
    result = replace(result, status=Status.INFEASIBLE, bound=np.inf, message=cause)
    return FlowSolution.from_result(result, problem=PROBLEM, bottleneck=arcs)


def demands_without_a_path(layout: RoutingLayout, domain: ArcDomain) -> str | None:
    """A message that names the demands that fit on no path even alone; None if there are none."""
    lost = layout.demand[domain.has_no_path]
    if not len(lost):
        return None
    names = first_names(map(layout.statement.demand_name, lost.tolist()), len(lost))
    return f"no path has the capacity for {names}"


def _why_infeasible(layout: RoutingLayout, watch: Watch) -> tuple[tuple[int, ...], str]:
    """The arcs that are too small, if splitting would not help, and the cause in words."""
    try:
        fitting_flow(RoutingState(layout.traffic, watch.part(Context())))
    except Overloaded as overloaded:
        return bottleneck(layout, overloaded)
    except (LpFailure, Stopped):
        return (), "the demands do not fit on one path each"
    return (), "the demands would fit if they could be split, but not on one path each"
