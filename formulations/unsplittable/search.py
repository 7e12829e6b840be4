"""The best routing of one solve, and the heuristics that improve it."""

import numpy as np

from mipcallbacks.toolkit import SLICE_STEPS, Floats, Ints, PluginStatistics, SolveState
from mipcallbacks.toolkit.graph import Paths

from .instance import Instance
from .local_search import anneal
from .region import Region

HOT, COLD = 0.05, 0.002
"""Temperatures, as shares of what routing a demand costs on average."""
_WORK_BETWEEN_CHECKS = 500_000
_GREEDY_RUNS = 5
_ROOM = 16
"""An arc or a rejection may cost this many times the best routing before it is ruled out."""
_OUTDATED = 1000


class Outdated(Exception):
    """The LPs' units come from a routing that has been beaten by far."""


class Search:
    def __init__(self, instance: Instance, state: SolveState) -> None:
        self.state, self._random = state, np.ones(1, np.int64)
        self.routing: Paths | None = None
        self._narrowed_by = 0.0
        self._take(instance)
        self.is_infeasible, self._discarded = False, np.inf
        self._statistics = state.statistics.plugins.setdefault("local-search", PluginStatistics())

    def _take(self, instance: Instance) -> None:
        self.instance, self._demands = instance, instance.demands.copy()
        # What may not be rejected costs more than any routing, and more so if it is hard to place.
        share = instance.amount / instance.amount.max(initial=0)
        barred = (instance.ceiling - instance.idle.sum()) * (1 + share)
        self._demands["penalty"] = np.where(instance.may_reject, instance.penalty, barred)

    @property
    def rise(self) -> float:
        """By how much the best routing costs more than the idle arcs."""
        return self.state.objective - float(self.instance.traffic.least_costs.sum())

    @property
    def is_outdated(self) -> bool:
        """Whether the best routing is far cheaper than the one that the instance was narrowed by."""
        return 0 < self.rise < self._narrowed_by / _OUTDATED

    def narrowed(self, region: Region, room: float = _ROOM) -> Region:
        """Rule out what the best routing shows to be far too dear, so that no LP sees its numbers.

        The region must be the whole one. Steep arcs also blind the local search, so it then tries again.
        """
        while 0 < (budget := room * self.rise) < self.instance.budget / 2 and not self.state.should_stop:
            before, self._narrowed_by = self.instance, self.rise
            self._take(Instance(before.traffic, budget))
            if max(before.span.max(initial=0), before.penalty.max(initial=0)) <= budget:
                return Region(self.instance, region.allowed & self.instance.fits)
            region = Region.whole(self.instance)
            self.start(region)
        return region

    @property
    def cutoff(self) -> float:
        """A bound from which on a region holds nothing of use."""
        return min(self.state.cutoff, self.instance.ceiling)

    @property
    def routing_cost(self) -> float:
        """A positive measure of what the arcs cost, without the penalties."""
        instance = self.instance
        spent = 0.0
        if self.routing is not None:
            spent = (instance.costs(instance.loads(self.routing)) - instance.idle).sum()
        if 0 < self.rise < np.inf:  # beside penalties that dwarf them, the arcs' costs are no measure
            return max(float(spent), 1e-4 * self.rise)
        return 1000 * instance.traffic.cost_unit

    @property
    def forbidden(self) -> float:
        """A cost for a rejection that is not allowed, which alone passes the cutoff."""
        return 4 * max(self.cutoff - float(self.instance.idle.sum()), self.routing_cost)

    def discard(self, bound: float) -> None:
        """Note that routings which cost this much or more have been ruled out."""
        self._discarded = min(self._discarded, bound)

    def prove(self, bound: float) -> None:
        """Take a bound on all the routings that are left."""
        bound = min(bound, self._discarded, self.state.objective)
        if bound >= self.instance.ceiling:
            self.is_infeasible = True
        else:
            self.state.raise_bound(bound)

    def offer(self, routing: Paths) -> bool:
        if is_better := self.state.update_incumbent(self.instance.cost(routing)):
            self.routing = routing
            self.instance.costs.refine(self.instance.loads(routing))
        return is_better

    def start(self, region: Region) -> None:
        """The paper's randomised greedy, which runs even if no time is left, and a short local search."""
        for _ in range(_GREEDY_RUNS):
            self.improve(region, self.instance.rejections, 0)
            if self.state.should_stop:
                return
        self.improve(region, self.routing or self.instance.rejections, 20, heat=0.1)

    def round(self, region: Region, uses: Floats, effort: int) -> None:
        """Start from the paths that a fractional point likes best."""
        self.improve(region, region.cheapest(1e-3 - np.log(uses.clip(1e-4, 1)))[1], effort)

    def improve(self, region: Region, start: Paths, effort: int, heat: float = 1.0) -> None:
        """``effort`` is the number of steps for each demand."""
        instance, count, control = self.instance, len(self._demands), self.state.control
        routes = self._routes(start)
        best, record, steps = routes.copy(), np.inf, effort * count
        parts = 1 + steps * instance.arcs // _WORK_BETWEEN_CHECKS
        heats = heat * self.routing_cost / count * HOT * (COLD / HOT) ** np.linspace(0, 1, parts + 1)
        started = control.seconds
        # Routing all demands once may be too much for one call, so they come in by turns.
        size = max(SLICE_STEPS // instance.search_steps, 1)
        turns = -(-count // size)
        calls = [(0, 0)] * (turns - 1) + [(steps // parts, part) for part in range(parts)]
        for call, (own_steps, part) in enumerate(calls):
            network = instance.graph, instance.costs.arcs, instance.costs.table, self._demands, region.allowed
            before, first = record, call % turns * size
            cooling = own_steps, heats[part], heats[part + 1]
            record = anneal(*network, routes, best, record, *cooling, self._random, first, first + size)
            self._statistics.solutions += record < before and self.offer(self._paths(best))
            if self.state.should_stop:
                break
        self._statistics.calls += 1
        self._statistics.seconds += control.seconds - started

    def _routes(self, routing: Paths) -> Ints:
        routes = np.zeros((len(self._demands), self.instance.graph.nodes + 1), np.int64)
        owner = routing.owner
        routes[owner, routing.start[owner + 1] - np.arange(len(owner))] = routing.arcs
        routes[:, 0] = np.diff(routing.start) * (routes[:, 1] < self.instance.arcs)
        return routes

    def _paths(self, routes: Ints) -> Paths:
        start = np.r_[0, routes[:, 0].clip(min=1).cumsum()]
        owner = np.arange(len(routes)).repeat(np.diff(start))
        arcs = routes[owner, start[owner + 1] - np.arange(len(owner))]
        return Paths(np.arange(len(routes)), start, np.where(routes[owner, 0] > 0, arcs, self.instance.arcs))
