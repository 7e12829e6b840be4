"""Routing many flows on one prepared network."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mipcallbacks.drivers.options import Options
from mipcallbacks.drivers.standalone import Standalone
from mipcallbacks.errors import SolverError
from mipcallbacks.numerics.gap import allowed_gap
from mipcallbacks.result import PluginStatistics, Result, Status

from ..solving import certified
from .links import Links, Request
from .methods import METHODS
from .rates import best_rates
from .search import Search
from .solution import DelaySolution, Flow, refused, routed, why_refused
from .statement import PROBLEM, Demand, Statement
from .verify import verify

_FINEST_GAP = 1e-9
"""The rates of a path come from a search that stops at about this precision."""


class Router:
    def __init__(self, statement: Statement, links: Links, method: str, options: Options) -> None:
        self._statement, self._links, self._method = statement, links, METHODS[method]
        self.course, self._reserved = Standalone(options), np.zeros(len(statement.capacity))
        self.last_solvers: Result | None = None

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

    def _route(self, demand: Demand) -> Flow:
        statement, course = self._statement, self.course
        if demand.source == demand.target:
            return routed(statement, demand, np.arange(0), np.zeros(0), Status.OPTIMAL, 0.0)
        request, gap = Request.of(demand, statement.mtu), course.settings.gap
        search = Search(self._links, request, gap, course.control, course.statistics)
        if search.cost == math.inf:
            if search.least_delay < demand.deadline:
                raise SolverError("a path keeps the deadline, but no rates were found; check the units")
            return refused(statement, demand, search.least_delay)
        if search.cost and not course.control.stopped and (solvers := self._method(search, course.options)):
            self._count(solvers)
        is_closed = search.cost - search.bound <= allowed_gap(
            course.settings, search.cost, finest=_FINEST_GAP
        )
        status = Status.OPTIMAL if is_closed else course.control.reason or Status.FEASIBLE
        rates = best_rates(self._links.data, search.path, request)[1]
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
    router, flows = Router(statement, links, method, options), list[Flow]()
    course, proven = router.course, 0.0
    with course.running():
        for demand in statement.demands:
            flows.append(flow := router.route(demand))
            if statement.in_order:
                router.reserve([flow])
            else:
                course.raise_bound(proven := proven + (flow.bound or 0.0))
    lost = [position for position, flow in enumerate(flows) if flow.cost is None]
    if statement.in_order or not lost:
        course.offer(math.fsum(flow.cost or 0.0 for flow in flows))
    result = course.result(method, gave_up="the bounds of some flows do not meet")
    if (solvers := router.last_solvers) is not None:
        result = replace(result, solver=solvers.solver, solver_reason=solvers.solver_reason)
    if statement.in_order:
        admitted = f"{len(flows) - len(lost):,} of {len(flows):,} flows are admitted"
        message = f"{admitted}; each has a status of its own, but routing them together might cost less"
        result = replace(result, status=course.control.reason or Status.FEASIBLE, message=message)
    elif lost:
        message = why_refused(
            statement, lost[0], flows[lost[0]]
        ) + f"; {len(lost) - 1:,} more have no route" * (len(lost) > 1)
        result = replace(result, status=Status.INFEASIBLE, bound=math.inf, message=message)
    elif all(flow.status is Status.OPTIMAL for flow in flows):
        result = replace(result, status=Status.OPTIMAL, bound=min(proven, course.objective), message="")
    elif result.status is Status.OPTIMAL:  # the sum is close enough, but each flow was asked for
        result = replace(result, status=course.control.reason or Status.FEASIBLE)
    solution = DelaySolution.from_result(result, problem=PROBLEM, demands=tuple(flows))
    if result.status is Status.INFEASIBLE:
        return solution
    return certified(
        solution, verify(statement, {"objective": result.objective, "answer": solution.answer()})
    )
