"""Routing many flows on one prepared network."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from formulations.common.problem import with_verification
from formulations.common.watch import Watch, until_stopped
from mipcallbacks.toolkit import Context, PluginStatistics, Result, SolverError, Status, Stopped, allowed_gap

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
    def __init__(self, statement: Statement, links: Links, method: str, context: Context) -> None:
        self._statement, self._links, self._method = statement, links, METHODS[method]
        self.state, self._reserved = Watch(context), np.zeros(len(statement.capacity))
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
        request, state = Request.of(demand, self._statement.mtu), self.state
        return Search(self._links, request, state.settings.gap, state.control, state.statistics)

    def _route(self, demand: Demand) -> Flow:
        statement, state = self._statement, self.state
        if demand.source == demand.target:
            return routed(statement, demand, np.arange(0), np.zeros(0), Status.OPTIMAL, 0.0)
        search = self._search(demand)
        if search.cost == math.inf:
            if search.least_delay < demand.deadline:
                raise SolverError("a path keeps the deadline, but no rates were found; check the units")
            return refused(statement, demand, search.least_delay)
        if search.cost and not state.control.stopped:
            started = time.perf_counter()
            with until_stopped(state):
                if solvers := self._method(search, state):
                    self._count(solvers)
            self.method_seconds += time.perf_counter() - started
        is_closed = search.cost - search.bound <= allowed_gap(state.settings, search.cost, finest=_FINEST_GAP)
        status = Status.OPTIMAL if is_closed else state.control.reason or Status.FEASIBLE
        rates = best_rates(self._links.data, search.path, search.flow)[1]
        return routed(statement, demand, search.path, rates, status, search.bound)

    def _count(self, result: Result) -> None:
        total, own, self.last_solvers = self.state.statistics, result.statistics, result
        total.nodes, total.iterations = total.nodes + own.nodes, total.iterations + own.iterations
        for name, each in own.plugins.items():
            before = vars(total.plugins.get(name, PluginStatistics()))
            total.plugins[name] = PluginStatistics(
                **{key: value + before[key] for key, value in vars(each).items()}
            )


def solve(statement: Statement, links: Links, method: str, context: Context) -> DelaySolution:
    router = Router(statement, links, method, context)
    with router.state.watching():
        return _solution(statement, router, method, _route_all(statement, router, context))


def _route_all(statement: Statement, router: Router, context: Context) -> list[Flow]:
    """The method stops early enough for all flows to get a first route. Fewer flows if even that fails."""
    watch, flows, proven, closing = router.state, list[Flow](), 0.0, 0.0
    end = context.started + context.settings().time_limit + _MERCY_SECONDS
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
    state, proven = router.state, sum(flow.bound or 0.0 for flow in flows)
    lost = [position for position, flow in enumerate(flows) if flow.cost is None]
    admitted, unreached = len(flows) - len(lost), statement.demands[len(flows) :]
    names, reason = statement.nodes, state.control.reason or Status.TIME_LIMIT
    flows = [*flows, *(Flow(names[each.source], names[each.target], reason, each.id) for each in unreached)]
    if statement.in_order or not (lost or unreached):
        state.update_incumbent(math.fsum(flow.cost or 0.0 for flow in flows))
    result = state.result(method, gave_up="the bounds of some flows do not meet")
    if (solvers := router.last_solvers) is not None:
        result = replace(result, solver=solvers.solver, solver_reason=solvers.solver_reason)
    if statement.in_order:
        count = f"{admitted:,} of {len(flows):,} flows are admitted"
        if unreached:
            count += f", and the solve stopped before the last {len(unreached):,}"
        message = f"{count}; each has a status of its own, but routing them together might cost less"
        result = replace(result, status=state.control.reason or Status.FEASIBLE, message=message)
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
        result = replace(result, status=Status.OPTIMAL, bound=min(proven, state.objective), message="")
    elif result.status is Status.OPTIMAL:  # the sum is close enough, but each flow was asked for
        result = replace(result, status=state.control.reason or Status.FEASIBLE)
    solution = DelaySolution.from_result(result, problem=PROBLEM, demands=tuple(flows))
    if result.status is Status.INFEASIBLE or result.objective is None:
        return solution
    return with_verification(
        solution, verify(statement, {"objective": result.objective, "answer": solution.answer()})
    )
