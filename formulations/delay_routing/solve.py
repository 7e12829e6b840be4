"""Routing many flows, one after the other, within one time limit."""

import logging
import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from statistics import median

import numpy as np

from formulations.common.problem import with_verification
from formulations.common.watch import Watch, until_stopped
from mipcallbacks.toolkit import (
    Context,
    PluginStatistics,
    Result,
    SolverError,
    Status,
    Stopped,
    allowed_gap,
    log,
)

from .incumbent import DelayIncumbent
from .layout import DelayLayout, FlowSpec
from .methods import METHODS
from .solution import DelaySolution, Flow, refused_flow, routed_flow, why_refused
from .statement import PROBLEM, DelayDemand, DelayStatement
from .verify import verify

_FINEST_GAP = 1e-9
"""The rates of a path come from a search that stops at about this precision."""
_CAPACITY_ROUNDING = 1e-13
"""A share of an arc's whole capacity, so that rounding does not turn away a flow that just fits."""
_SECONDS_A_FLOW, _SECONDS_A_HOP = 3e-5, 2.5e-6
"""To verify a route."""
_MARGIN = 1.25
"""On the time that the first routes of the remaining flows are expected to take."""
_TELLING_SECONDS = 0.2
"""Until first routes have taken this long, a sample of them tells more than their mean."""
_SAMPLE, _FEW_PAIRS = 5, 100_000
"""Flows that are timed in advance, unless flows × arcs are so few that all take no time."""
_GRACE_SECONDS = 0.3
"""After the limit or Ctrl-C, the remaining flows still get first routes for this long."""


class DelayRouter:
    """Routes one flow at a time by one of ``METHODS``, on the capacity that has not been reserved."""

    def __init__(self, statement: DelayStatement, layout: DelayLayout, method: str, context: Context) -> None:
        self._statement, self._layout, self._method = statement, layout, METHODS[method]
        self._reserved = np.zeros(len(statement.capacity))
        self.watch = Watch(context)
        self.last_solver_result: Result | None = None
        self.flows_on_a_solver = 0
        self.method_seconds = 0.0
        """Spent on improving first routes."""

    def reserve(self, flows: Sequence[Flow]) -> None:
        """Take these flows' rates from the capacity that later ones may use."""
        if not flows:
            return
        for flow in flows:
            self._reserved[list(flow.arcs)] += flow.rates
        whole = self._statement.capacity
        left = whole - self._reserved
        self._layout = self._layout.with_capacity(np.where(left > 0, left + _CAPACITY_ROUNDING * whole, 0.0))

    def route(self, demand: DelayDemand) -> Flow:
        """Even with no time left, a flow gets a route if it can have one."""
        started = time.perf_counter()
        return self._route(demand)._replace(seconds=time.perf_counter() - started)

    def first_route_seconds(self, demand: DelayDemand) -> float:
        """Time the search for the quickest path, and discard it."""
        started = time.perf_counter()
        if demand.source != demand.target:
            self._first_route(demand)
        return time.perf_counter() - started

    def _first_route(self, demand: DelayDemand) -> DelayIncumbent:
        flow, watch = FlowSpec.of(demand, self._statement.mtu), self.watch
        return DelayIncumbent(self._layout, flow, watch.settings.gap, watch.control, watch.statistics)

    def _route(self, demand: DelayDemand) -> Flow:
        statement, watch = self._statement, self.watch
        if demand.source == demand.target:
            return routed_flow(statement, demand, np.arange(0), np.zeros(0), Status.OPTIMAL, 0.0)
        incumbent = self._first_route(demand)
        if incumbent.cost == math.inf:
            if incumbent.least_delay < demand.deadline:
                raise SolverError("a path keeps the deadline, but no rates were found; check the units")
            return refused_flow(statement, demand, incumbent.least_delay)
        if incumbent.cost and not watch.control.stopped:
            self._improve(incumbent)
        if incumbent.cost - incumbent.bound <= allowed_gap(
            watch.settings, incumbent.cost, finest=_FINEST_GAP
        ):
            status = Status.OPTIMAL
        else:
            status = watch.control.reason or Status.FEASIBLE
        return routed_flow(statement, demand, incumbent.path, incumbent.rates, status, incumbent.bound)

    def _improve(self, incumbent: DelayIncumbent) -> None:
        started = time.perf_counter()
        # The engine logs several lines for each master. Those of the first flow stand for all.
        with (
            _without_decisions_logged() if self.flows_on_a_solver else nullcontext(),
            until_stopped(self.watch),
        ):
            if (result := self._method(incumbent, self.watch)) is not None:
                self._count(result)
        self.method_seconds += time.perf_counter() - started

    def _count(self, result: Result) -> None:
        self.last_solver_result = result
        self.flows_on_a_solver += 1
        total, own = self.watch.statistics, result.statistics
        total.nodes += own.nodes
        total.iterations += own.iterations
        for name, plugin in own.plugins.items():
            before = vars(total.plugins.get(name, PluginStatistics()))
            sums = {field: value + before[field] for field, value in vars(plugin).items()}
            total.plugins[name] = PluginStatistics(**sums)


@contextmanager
def _without_decisions_logged() -> Iterator[None]:
    """Warnings still pass, and so does all that solves in other threads log."""
    thread = threading.get_ident()

    def passes(record: logging.LogRecord) -> bool:
        return record.levelno > logging.INFO or record.thread != thread

    log.addFilter(passes)
    try:
        yield
    finally:
        log.removeFilter(passes)


class _TimeReserve:
    """Makes the method stop early enough for all flows to get a first route, and to be verified.

    Without a time limit it acts only after Ctrl-C, so the answer does not depend on the clock.
    """

    def __init__(self, statement: DelayStatement, router: DelayRouter, context: Context) -> None:
        self._router, self._flows = router, len(statement.demands)
        self._end = context.started + context.settings().time_limit + _GRACE_SECONDS
        self._routed, self._verifying_seconds, self._sampled_seconds = 0, 0.0, 0.0
        is_many = self._flows * len(statement.tail) > _FEW_PAIRS and self._flows > _SAMPLE
        if is_many and self._end < math.inf:
            self._sampled_seconds = median(map(router.first_route_seconds, statement.demands[:_SAMPLE]))
        self._began = time.perf_counter()

    def before_a_flow(self) -> None:
        """Move the method's deadline. Raises ``Stopped`` if there is no time even for a first route."""
        watch, routed, now = self._router.watch, self._routed, time.perf_counter()
        if watch.control.reason is Status.INTERRUPTED:
            self._end = min(self._end, now + _GRACE_SECONDS)
        if now + self._verifying_seconds > self._end:
            raise Stopped
        if self._end < math.inf and watch.control.reason is None:
            measured = now - self._began - self._router.method_seconds
            first_route = (
                measured / routed if routed and measured > _TELLING_SECONDS else self._sampled_seconds
            )
            a_flow = _MARGIN * first_route + self._verifying_seconds / max(routed, 1)
            watch.leave(self._verifying_seconds + a_flow * (self._flows - routed - 1))

    def after_a_flow(self, flow: Flow) -> None:
        self._routed += 1
        self._verifying_seconds += _SECONDS_A_FLOW + _SECONDS_A_HOP * len(flow.arcs)


def solve(statement: DelayStatement, layout: DelayLayout, method: str, context: Context) -> DelaySolution:
    """Route the statement's demands in their order, and verify the routes."""
    router = DelayRouter(statement, layout, method, context)
    with router.watch.watching():
        flows = _route_all(statement, router, context)
        _log_summary(statement, router, method, flows)
        return _solution(statement, router, method, flows)


def _route_all(statement: DelayStatement, router: DelayRouter, context: Context) -> list[Flow]:
    """Fewer flows than demands if the time does not even suffice for their first routes."""
    watch, flows, bound = router.watch, list[Flow](), 0.0
    with until_stopped(watch):
        reserve = _TimeReserve(statement, router, context)
        for demand in statement.demands:
            reserve.before_a_flow()
            flows.append(flow := router.route(demand))
            reserve.after_a_flow(flow)
            if statement.in_order:
                router.reserve([flow])
                watch.control.heartbeat()
            else:
                bound += flow.bound or 0.0
                watch.raise_bound(bound)
    return flows


def _log_summary(statement: DelayStatement, router: DelayRouter, method: str, flows: list[Flow]) -> None:
    optimal = sum(flow.status is Status.OPTIMAL for flow in flows)
    refused = sum(flow.status is Status.INFEASIBLE for flow in flows)
    log.info(
        "%d flows: %d optimal, %d routed without a proof, %d without a route, %d not reached",
        len(statement.demands),
        optimal,
        len(flows) - optimal - refused,
        refused,
        len(statement.demands) - len(flows),
    )
    if router.flows_on_a_solver:
        why = "their paths were too many to list" if method == "ranges" else "the method asks for it"
        log.info(
            "%d flows went to a MIP solver, since %s; only the first is logged", router.flows_on_a_solver, why
        )


def _solution(
    statement: DelayStatement, router: DelayRouter, method: str, reached: list[Flow]
) -> DelaySolution:
    result = _overall_result(statement, router.watch, method, reached)
    if (last := router.last_solver_result) is not None:
        result = replace(result, solver=last.solver, solver_reason=last.solver_reason)
    names, reason = statement.nodes, router.watch.control.reason or Status.TIME_LIMIT
    unreached = [
        Flow(names[demand.source], names[demand.target], reason, demand.id)
        for demand in statement.demands[len(reached) :]
    ]
    solution = DelaySolution.from_result(result, problem=PROBLEM, demands=(*reached, *unreached))
    if result.status is Status.INFEASIBLE or result.objective is None:
        return solution
    saved = {"objective": result.objective, "answer": solution.answer()}
    return with_verification(solution, verify(statement, saved))


def _overall_result(statement: DelayStatement, watch: Watch, method: str, reached: list[Flow]) -> Result:
    """The status, objective and message of the whole, from those of the flows."""
    total, unreached = len(statement.demands), len(statement.demands) - len(reached)
    refused = [position for position, flow in enumerate(reached) if flow.cost is None]
    if statement.in_order or not (refused or unreached):
        watch.update_incumbent(math.fsum(flow.cost or 0.0 for flow in reached))
    result = watch.result(method, gave_up="the bounds of some flows do not meet")
    unproven = watch.control.reason or Status.FEASIBLE
    if statement.in_order:
        message = f"{len(reached) - len(refused):,} of {total:,} flows are admitted"
        if unreached:
            message += f", and the solve stopped before the last {unreached:,}"
        message += "; each has a status of its own, but routing them together might cost less"
        return replace(result, status=unproven, message=message)
    if refused:
        message = why_refused(statement, refused[0], reached[refused[0]])
        if len(refused) > 1:
            message += f"; {len(refused) - 1:,} more have no route"
        return replace(result, status=Status.INFEASIBLE, bound=math.inf, message=message)
    if unreached:
        return replace(result, message=f"the solve stopped before the last {unreached:,} of {total:,} flows")
    if all(flow.status is Status.OPTIMAL for flow in reached):
        bound = min(sum(flow.bound or 0.0 for flow in reached), watch.objective)
        return replace(result, status=Status.OPTIMAL, bound=bound, message="")
    if result.status is Status.OPTIMAL:  # the sum is close enough, but each flow was asked for
        return replace(result, status=unproven)
    return result
