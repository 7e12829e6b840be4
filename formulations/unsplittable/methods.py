"""The ways to solve an unsplittable flow problem."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from formulations.common.problem import infeasible
from formulations.common.tuning import LIGHT_STRONG_BRANCHING, OUR_CUTS_ONLY
from formulations.common.watch import STOPS, Watch, until_stopped
from formulations.routing.curves import Curves
from formulations.routing.layout import Layout, lay_out
from formulations.routing.solution import FlowSolution
from formulations.routing.solving import admitting_envelopes, closing_seconds, finish, require_compact_fits
from formulations.routing.state import Unresolved
from formulations.routing.statement import Statement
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
    with_true_objective,
)
from mipcallbacks.toolkit.graph import PathFlow

from .branch_and_price import Tree
from .choices import pieces_of
from .compact import Compact, require_supported
from .cuts import Separator
from .infeasibility import obstacle, why_infeasible
from .instance import Instance
from .master import Master
from .plugins import plugins
from .region import Region
from .root import first_columns, solve_root
from .search import Outdated, Search

PROBLEM = "unsplittable-flow"
TUNING = {"scip": {**OUR_CUTS_ONLY, **LIGHT_STRONG_BRANCHING}}
MAX_COMPACT_FLOWS = 2_000_000
"""Binaries, for which a solver needs several GB."""
_NEVER = Schedule(root_rounds=0, node_rounds=0)

Method = Callable[[Search, Region, Watch], Result | None]
"""Returns the solver's result, if it used one."""


def _greedy(search: Search, region: Region, _: Watch) -> None:
    search.improve(region, search.routing or search.instance.rejections, 500)


def _branch_and_price(search: Search, region: Region, _: Watch, kind: str) -> None:
    if not (root := solve_root(search, region, kind)).is_over:
        Tree(root, kind).explore()


def _on_a_master(search: Search, region: Region, watch: Watch, driver: str) -> Result | None:
    if (root := solve_root(search, region, "pattern")).is_over:
        return None
    reduced = root.narrow(keep=True)
    if root.is_over:
        return None
    limits = reduced.distance + (search.cutoff - reduced.bound)
    pieces = pieces_of(root.relaxation.region, reduced.lengths, limits, search.routing)
    _require_time_for(len(pieces[1]), watch)
    master = Master(root.relaxation.columns, *pieces, root.relaxation.worth_keeping()[1])
    if watch.should_stop:
        return None
    if master.region.is_empty:
        search.prove(np.inf)
        return None
    separator = Separator(master.region, search.cutoff - search.instance.idle.sum(), root.regret)
    chosen = plugins(master, search, separator, root.tolerance, np.arange(master.model.width))
    context = watch.context.with_options(method=driver, warm_up=False).with_tuning(TUNING)
    return _run(search, watch, master, master.model, chosen, context)


def _compact(search: Search, region: Region, watch: Watch) -> Result | None:
    if watch.should_stop:
        return None
    _require_time_for(int(region.allowed.sum()), watch)
    compact = Compact(region, first_columns(search))
    model, start = compact.model, search.routing and compact.point(search.routing)
    first = Heuristic(np.arange(model.width), lambda _: start, schedule=_NEVER, at_start=True, name="start")
    return _run(search, watch, compact.master, model, [first], watch.context)


def _require_time_for(pieces: int, watch: Watch) -> None:
    """So that no master is built in vain."""
    if not watch.has_time_for(pieces, pieces):
        raise Stopped


def _run(
    search: Search,
    watch: Watch,
    master: Master,
    model: MatrixModel,
    chosen: Sequence[Plugin],
    context: Context,
) -> Result:
    context = context.with_options(progress=lambda now: search.prove(now.bound))
    result = watch.run(model, chosen, context)
    if result.objective is not None:
        with watch.overtime(), until_stopped(watch):
            search.offer(master.routing(result.value(np.arange(master.model.width))))
    search.prove(result.bound)
    return result


METHODS: dict[str, Method] = {
    "branch-and-price": partial(_branch_and_price, kind="pattern"),
    "branch-and-price-tight-inner": partial(_branch_and_price, kind="tight-inner"),
    "callback": partial(_on_a_master, driver="callback"),
    "loop": partial(_on_a_master, driver="loop"),
    "compact": _compact,
    "greedy": _greedy,
}


def solve(statement: Statement, method: str, context: Context) -> FlowSolution:
    if method == "compact":
        require_compact_fits(statement, "use the default", per_demand=True, most=MAX_COMPACT_FLOWS)
    watch = Watch(context, closing_seconds(statement))
    with watch.watching(), until_stopped(watch):
        with watch.overtime():
            layout = lay_out(statement)
        return _solve(layout, method, watch)
    return FlowSolution.from_result(watch.result(method), problem=PROBLEM)


def _solve(layout: Layout, method: str, watch: Watch) -> FlowSolution:
    if not len(layout.demand):
        watch.update_incumbent(layout.traffic.costs(0 * layout.traffic.limit).sum())
        watch.raise_bound(watch.objective)
        return finish(layout, watch.result(method), PathFlow(NO_PATHS, np.zeros(0)), PROBLEM)
    with watch.overtime():
        instance = Instance(layout.traffic)
    if method == "compact":
        require_supported(instance)
    search, solvers, gave_up = Search(instance, watch), None, "the method ended without a proof"
    with until_stopped(watch):
        if (
            len(instance.amount) * instance.search_steps > SLICE_STEPS
        ):  # the whole region takes longer to find
            with watch.overtime():
                search.improve(Region.at_a_glance(instance), instance.rejections, 0)
        with watch.overtime():
            region = Region.whole(instance)
            if cause := obstacle(layout, region):
                return FlowSolution.from_result(infeasible(cause), problem=PROBLEM)
        search.start(region)
        search.is_infeasible = region.is_empty
        if search.routing is None and not region.is_empty and method not in ("compact", "greedy"):
            _find_any_routing(search)
    if method != "greedy" and search.routing is not None:
        search.prove(float(search.instance.idle.sum()))
    scale, outdated = np.inf, False
    # The LPs take their unit from the first routing. If that was far off, they may not close the gap.
    while (
        not watch.should_stop and not search.is_infeasible and (search.routing_cost < scale / 16 or outdated)
    ):
        try:
            with until_stopped(watch):
                region = search.narrowed(region)
                scale, outdated = search.routing_cost, False
                solvers = METHODS[method](search, region, watch)
        except Outdated:
            outdated = True
        except Unresolved as failure:
            gave_up = str(failure)
    return _solution(layout, search, watch, _combined(search, solvers, gave_up))


def _find_any_routing(search: Search) -> None:
    """Without costs, since with no routing to compare with, a steep one would ruin the LP's scale."""
    traffic, state = search.instance.traffic, search.state
    free = replace(traffic, curves=Curves.of(traffic.curves.capacity, traffic.curves.scale), sampled={})
    region = Region.whole(Instance(free))
    first = Search(region.instance, SolveState(state.context.with_options(progress=None)))
    first.state.control, first.state.statistics = state.control, state.statistics
    first.prove(0.0)
    if not (root := solve_root(first, region, "pattern")).is_over:
        Tree(root, "pattern").explore()
    search.is_infeasible = first.is_infeasible
    if first.routing is not None:
        search.offer(first.routing)


def _combined(search: Search, solvers: Result | None, gave_up: str) -> Result:
    state = search.state
    if solvers is not None and solvers.status in STOPS:
        state.control.stop(solvers.status)
    result = state.result("", gave_up=gave_up)
    if solvers is None:
        return result
    statistics = state.continued_by(solvers).statistics
    statistics.iterations += state.statistics.iterations
    result = replace(
        result, solver=solvers.solver, solver_reason=solvers.solver_reason, statistics=statistics
    )
    if solvers.status is Status.STALLED and solvers.bound < result.bound:
        return replace(result, status=Status.STALLED, bound=solvers.bound, message=solvers.message)
    if solvers.status is Status.OPTIMAL and result.objective is not None:
        return with_true_objective(replace(result, status=Status.OPTIMAL), result.objective, state.context)
    return result


def _solution(layout: Layout, search: Search, watch: Watch, result: Result) -> FlowSolution:
    if search.routing is not None:
        flow = PathFlow(search.routing, search.instance.amount)
        return finish(layout, admitting_envelopes(layout, result), flow, PROBLEM, whole=True)
    if not search.is_infeasible:
        return FlowSolution.from_result(result, problem=PROBLEM)
    arcs, cause = why_infeasible(layout, watch)
    result = replace(result, status=Status.INFEASIBLE, bound=np.inf, message=cause)
    return FlowSolution.from_result(result, problem=PROBLEM, bottleneck=arcs)
