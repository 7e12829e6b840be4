"""Routing many flows on one prepared network."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from mipcallbacks.drivers.control import Stopped
from mipcallbacks.drivers.options import Options
from mipcallbacks.errors import SolverError
from mipcallbacks.numerics.gap import allowed_gap
from mipcallbacks.result import PluginStatistics, Result, Status

from ..solving import certified
from ..watch import Watch, until_stopped
from .links import Links, Request
from .methods import METHODS
from .rates import best_rates
from .search import Search
from .solution import DelaySolution, Flow, refused, routed, why_refused
from .statement import PROBLEM, Demand, Statement
from .verify import verify

_FINEST_GAP = 1e-9
"""The rates of a path come from a search that stops at about this precision."""
_SECONDS_A_FLOW, _SECONDS_A_HOP = 3e-5, 2.5e-6
"""To verify a route."""
_MARGIN = 1.25
"""On the time that the first routes of the remaining flows are expected to take."""
_TELLING_SECONDS = 0.2
"""Until first routes have taken this long, a sample of them tells more than their mean."""
_SAMPLE, _FEW_PAIRS = 5, 100_000
"""Flows that are timed in advance, unless flows × arcs are so few that all take no time."""
_MERCY_SECONDS = 0.3
"""After the limit or Ctrl-C, the remaining flows still get first routes for this long."""


class Router:
    def __init__(self, statement: Statement, links: Links, method: str, options: Options) -> None:
        self._statement, self._links, self._method = statement, links, METHODS[method]
        self.course, self._reserved = Watch(options), np.zeros(len(statement.capacity))
        self.last_solvers: Result | None = None
        self.method_seconds = 0.0
        """Spent on improving first routes."""

    def reserve(self, flows: Sequence[Flow]) -> None:
        if not flows:
            return
        for flow in flows:
            self._reserved[list(flow.arcs)] += flow.rates
        # Rounding must not turn away a flow that just fits, and its size is that of the whole capacity.
        whole = self._statement.capacity
        left = whole - self._reserved
        self._links = self._links.with_capacity(np.where(left > 0, left + 1e-13 * whole, 0.0))

    def route(self, demand: Demand) -> Flow:
        """Even with no time left, a flow gets a route if it can have one."""
        started = time.perf_counter()
        return self._route(demand)._replace(seconds=time.perf_counter() - started)

    def first_route_seconds(self, demand: Demand) -> float:
        started = time.perf_counter()
        if demand.source != demand.target:
            self._search(demand)
        return time.perf_counter() - started

    def _search(self, demand: Demand) -> Search:
        request, course = Request.of(demand, self._statement.mtu), self.course
        return Search(self._links, request, course.settings.gap, course.control, course.statistics)

    def _route(self, demand: Demand) -> Flow:
        statement, course = self._statement, self.course
        if demand.source == demand.target:
            return routed(statement, demand, np.arange(0), np.zeros(0), Status.OPTIMAL, 0.0)
        search = self._search(demand)
        if search.cost == math.inf:
            if search.least_delay < demand.deadline:
                raise SolverError("a path keeps the deadline, but no rates were found; check the units")
            return refused(statement, demand, search.least_delay)
        if search.cost and not course.control.stopped:
            started = time.perf_counter()
            with until_stopped(course):
                if solvers := self._method(search, course):
                    self._count(solvers)
            self.method_seconds += time.perf_counter() - started
        is_closed = search.cost - search.bound <= allowed_gap(
            course.settings, search.cost, finest=_FINEST_GAP
        )
        status = Status.OPTIMAL if is_closed else course.control.reason or Status.FEASIBLE
        rates = best_rates(self._links.data, search.path, search.flow)[1]
        return routed(statement, demand, search.path, rates, status, search.bound)

    def _count(self, result: Result) -> None:
        total, own, self.last_solvers = self.course.statistics, result.statistics, result
        total.nodes, total.iterations = total.nodes + own.nodes, total.iterations + own.iterations
        for name, each in own.plugins.items():
            before = vars(total.plugins.get(name, PluginStatistics()))
            total.plugins[name] = PluginStatistics(
                **{key: value + before[key] for key, value in vars(each).items()}
            )


def solve(statement: Statement, links: Links, method: str, options: Options) -> DelaySolution:
    router = Router(statement, links, method, options)
    with router.course.watching():
        return _solution(statement, router, method, _route_all(statement, router, options))


def _route_all(statement: Statement, router: Router, options: Options) -> list[Flow]:
    """The method stops early enough for all flows to get a first route. Fewer flows if even that fails."""
    watch, flows, proven, closing = router.course, list[Flow](), 0.0, 0.0
    end = options.started + options.settings().time_limit + _MERCY_SECONDS
    with until_stopped(watch):
        is_many = (
            len(statement.demands) * len(statement.tail) > _FEW_PAIRS and len(statement.demands) > _SAMPLE
        )
        sample = statement.demands[:_SAMPLE] if is_many and end < math.inf else []
        sampled, began = (
            median(map(router.first_route_seconds, sample)) if sample else 0.0,
            time.perf_counter(),
        )
        for done, demand in enumerate(statement.demands):
            now = time.perf_counter()
            if watch.control.reason is Status.INTERRUPTED:
                end = min(end, now + _MERCY_SECONDS)
            if now + closing > end:
                raise Stopped
            if end < math.inf and watch.control.reason is None:
                measured = now - began - router.method_seconds
                a_flow = measured / done if done and measured > _TELLING_SECONDS else sampled
                left = len(statement.demands) - done - 1
                watch.leave(closing + (_MARGIN * a_flow + closing / max(done, 1)) * left)
            flows.append(flow := router.route(demand))
            closing += _SECONDS_A_FLOW + _SECONDS_A_HOP * len(flow.arcs)
            if statement.in_order:
                router.reserve([flow])
                watch.control.heartbeat()
            else:
                watch.raise_bound(proven := proven + (flow.bound or 0.0))
    return flows


def _solution(statement: Statement, router: Router, method: str, flows: list[Flow]) -> DelaySolution:
    course, proven = router.course, sum(flow.bound or 0.0 for flow in flows)
    lost = [position for position, flow in enumerate(flows) if flow.cost is None]
    admitted, unreached = len(flows) - len(lost), statement.demands[len(flows) :]
    names, reason = statement.nodes, course.control.reason or Status.TIME_LIMIT
    flows = [*flows, *(Flow(names[each.source], names[each.target], reason, each.id) for each in unreached)]
    if statement.in_order or not (lost or unreached):
        course.offer(math.fsum(flow.cost or 0.0 for flow in flows))
    result = course.result(method, gave_up="the bounds of some flows do not meet")
    if (solvers := router.last_solvers) is not None:
        result = replace(result, solver=solvers.solver, solver_reason=solvers.solver_reason)
    if statement.in_order:
        count = f"{admitted:,} of {len(flows):,} flows are admitted"
        if unreached:
            count += f", and the solve stopped before the last {len(unreached):,}"
        message = f"{count}; each has a status of its own, but routing them together might cost less"
        result = replace(result, status=course.control.reason or Status.FEASIBLE, message=message)
    elif lost:
        message = why_refused(
            statement, lost[0], flows[lost[0]]
        ) + f"; {len(lost) - 1:,} more have no route" * (len(lost) > 1)
        result = replace(result, status=Status.INFEASIBLE, bound=math.inf, message=message)
    elif unreached:
        result = replace(
            result, message=f"the solve stopped before the last {len(unreached):,} of {len(flows):,} flows"
        )
    elif all(flow.status is Status.OPTIMAL for flow in flows):
        result = replace(result, status=Status.OPTIMAL, bound=min(proven, course.objective), message="")
    elif result.status is Status.OPTIMAL:  # the sum is close enough, but each flow was asked for
        result = replace(result, status=course.control.reason or Status.FEASIBLE)
    solution = DelaySolution.from_result(result, problem=PROBLEM, demands=tuple(flows))
    if result.status is Status.INFEASIBLE or result.objective is None:
        return solution
    return certified(
        solution, verify(statement, {"objective": result.objective, "answer": solution.answer()})
    )
