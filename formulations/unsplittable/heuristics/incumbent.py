"""The best routing of one solve, what follows from its cost, and the heuristics that improve it."""

import math

import numpy as np

from mipcallbacks.toolkit import SLICE_STEPS, Floats, Ints, PluginStatistics, SolveState
from mipcallbacks.toolkit.graph import Paths

from ..domain import ArcDomain
from ..layout import UNITS_A_ROUTING, UnsplittableData
from .annealing import anneal, generator

_HOT, _COLD = 0.05, 0.002
"""The first and last temperatures, as shares of what routing a demand costs on average."""
_WORK_BETWEEN_CHECKS = 500_000
"""Moves × arcs in one call of the annealer, which cannot see the clock."""
_GREEDY_RUNS = 5
"""Each takes the demands in another random order."""
_FIRST_EFFORT, _FIRST_HEAT = 20, 0.1
"""The annealing after them is short and cool, since the root's roundings follow."""
_LEAST_USE, _HOP_LENGTH = 1e-4, 1e-3
"""Rounding gives an arc the length −log(use). These keep that finite, and prefer fewer hops on a tie."""
_PROHIBITIVE = 16
"""An arc or a rejection may cost this many times the incumbent before it is ruled out."""
_OUTDATED = 1000
"""An incumbent that improves by this factor leaves the LPs with units that are far too large."""
_LEAST_SCALE = 1e-4
"""As a share of the incumbent's rise. Beside penalties that dwarf them, the arcs' costs are no measure."""
_ARTIFICIAL_FACTOR = 4
"""An artificial column costs this many times what would just reach the cutoff, so that LPs shun it."""


class OutdatedScale(Exception):
    """The LPs' units come from a routing that has been beaten by far, so the method must restart."""


class UnsplittableIncumbent:
    """The best routing so far. Its cost and the global bound are in ``state``.

    All random choices follow from the seed in the state's context, and no effort depends on the clock.
    """

    def __init__(self, data: UnsplittableData, state: SolveState) -> None:
        self.state = state
        self.routing: Paths | None = None
        self.is_infeasible = False
        """Whether it is proven that there is no routing."""
        self._random = generator(state.context.heuristic_seed)
        self._rise_at_reduction, self._least_pruned = 0.0, np.inf
        self._statistics = state.statistics.plugins.setdefault("local-search", PluginStatistics())
        self._set_data(data)

    def _set_data(self, data: UnsplittableData) -> None:
        self.data, self._demands = data, data.demands.copy()
        # To the annealer, what may not be rejected costs more than any routing, and more so if it is large.
        share = data.amount / (data.amount.max(initial=0) or 1.0)
        barred = (data.ceiling - data.idle_cost.sum()) * (1 + share)
        self._demands["penalty"] = np.where(data.may_reject, data.penalty, barred)

    @property
    def rise(self) -> float:
        """By how much the incumbent costs more than the idle arcs."""
        return self.state.objective - float(self.data.traffic.least_costs.sum())

    @property
    def is_scale_outdated(self) -> bool:
        """Whether the incumbent is far cheaper than at the last ``rule_out_prohibitive``."""
        return 0 < self.rise < self._rise_at_reduction / _OUTDATED

    @property
    def cutoff(self) -> float:
        """A node with this bound or more is pruned. It is finite even without a routing."""
        return min(self.state.cutoff, self.data.ceiling)

    @property
    def cutoff_rise(self) -> float:
        """By how much the cutoff is above the idle costs."""
        return self.cutoff - float(self.data.idle_cost.sum())

    @property
    def cost_scale(self) -> float:
        """A positive measure of what the arcs cost, without the penalties, for units and temperatures."""
        data, spent = self.data, 0.0
        if self.routing is not None:
            spent = (data.costs(data.loads(self.routing)) - data.idle_cost).sum()
            spent += data.path_tolls(self.routing).sum()
        if 0 < self.rise < np.inf:
            return max(float(spent), _LEAST_SCALE * self.rise)
        return UNITS_A_ROUTING * data.traffic.cost_unit

    @property
    def artificial_cost(self) -> float:
        """Of a rejection that is not allowed, but keeps a restricted master feasible."""
        return _ARTIFICIAL_FACTOR * max(self.cutoff_rise, self.cost_scale)

    def update(self, routing: Paths) -> bool:
        """Take a routing if it is feasible and the best so far. Returns whether it is."""
        if is_better := (cost := self.data.true_cost(routing)) < self.state.objective:
            self.routing = routing  # first, since a block looks at it when the state reports progress
            self.state.update_incumbent(cost)
            self.data.costs.refine(self.data.loads(routing))
        return is_better

    def note_pruned(self, bound: float) -> None:
        """Routings that cost this much or more have been ruled out, so no later bound may pass it."""
        self._least_pruned = min(self._least_pruned, bound)

    def raise_bound(self, bound: float) -> None:
        """Take a bound on all the routings that have not been pruned."""
        bound = min(bound, self._least_pruned, self.state.objective)
        if bound >= self.data.ceiling:
            self.is_infeasible = True
        else:
            self.state.raise_bound(bound)

    def rule_out_prohibitive(self, domain: ArcDomain, factor: float = _PROHIBITIVE) -> ArcDomain:
        """Drop from ``data`` what alone costs ``factor`` times the incumbent, so that no LP sees its numbers.

        Takes the full domain, and returns the new one. Steep arcs also blind the heuristics, so they try
        again after any are gone.
        """
        while 0 < (budget := factor * self.rise) < self.data.budget / 2 and not self.state.should_stop:
            before, self._rise_at_reduction = self.data, self.rise
            self._set_data(UnsplittableData(before.traffic, budget, terms=before.terms))
            toll = 0.0 if before.tolls is None else before.tolls.max()
            if max(before.max_rise.max(initial=0), before.penalty.max(initial=0), toll) <= budget:
                return ArcDomain(self.data, domain.allowed & self.data.fits)
            domain = ArcDomain.full(self.data)
            self.construct(domain)
        return domain

    def within_budget(self, domain: ArcDomain) -> ArcDomain:
        """As ``rule_out_prohibitive``, but without looking for a better routing."""
        self._set_data(UnsplittableData(self.data.traffic, _PROHIBITIVE * self.rise, terms=self.data.terms))
        return ArcDomain(self.data, domain.allowed & self.data.fits)

    def construct(self, domain: ArcDomain) -> None:
        """Run the randomised greedy, at least once even if no time is left, and then anneal briefly."""
        for _ in range(_GREEDY_RUNS):
            self.improve(domain, self.data.rejections, effort=0)
            if self.state.should_stop:
                return
        self.improve(domain, self.routing or self.data.rejections, _FIRST_EFFORT, heat=_FIRST_HEAT)

    def round(self, domain: ArcDomain, uses: Floats, effort: int) -> None:
        """Anneal from the paths that a fractional point likes best."""
        lengths = _HOP_LENGTH - np.log(uses.clip(_LEAST_USE, 1))
        self.improve(domain, domain.cheapest(lengths)[1], effort)

    def improve(self, domain: ArcDomain, start: Paths, effort: int, heat: float = 1.0) -> None:
        """Repair ``start`` greedily, and anneal with ``effort`` moves a demand at ``heat`` times the norm."""
        data, count, control = self.data, len(self._demands), self.state.control
        routes = self._as_routes(start)
        best, record, steps = routes.copy(), np.inf, effort * count
        stages = 1 + steps * data.arcs // _WORK_BETWEEN_CHECKS
        hottest = heat * self.cost_scale / count * _HOT
        temperature = hottest * (_COLD / _HOT) ** np.linspace(0, 1, stages + 1)
        started = control.seconds
        # Routing all demands once may be too much for one call, so they come in by batches.
        size = max(SLICE_STEPS // data.dijkstra_steps, 1)
        batches = math.ceil(count / size)
        calls = [(0, 0)] * (batches - 1) + [(steps // stages, stage) for stage in range(stages)]
        tolls = np.where(domain.allowed, 0.0 if data.tolls is None else data.tolls, np.inf)
        for call, (own_steps, stage) in enumerate(calls):
            network = (
                data.graph,
                data.costs.arcs,
                data.costs.table,
                self._demands,
                tolls,
                data.tolls is not None,
            )
            cooling = own_steps, temperature[stage], temperature[stage + 1]
            before, first = record, call % batches * size
            record = anneal(*network, routes, best, record, *cooling, self._random, first, first + size)
            if record < before and self.update(self._as_paths(best)):
                self._statistics.solutions += 1
            if self.state.should_stop:
                break
        self._statistics.calls += 1
        self._statistics.seconds += control.seconds - started

    def _as_routes(self, routing: Paths) -> Ints:
        """In the form that ``annealing.py`` describes."""
        routes = np.zeros((len(self._demands), self.data.graph.nodes + 1), np.int64)
        owner = routing.owner
        routes[owner, routing.start[owner + 1] - np.arange(len(owner))] = routing.arcs
        routes[:, 0] = np.diff(routing.start) * (routes[:, 1] < self.data.arcs)
        return routes

    def _as_paths(self, routes: Ints) -> Paths:
        start = np.r_[0, routes[:, 0].clip(min=1).cumsum()]
        owner = np.arange(len(routes)).repeat(np.diff(start))
        arcs = routes[owner, start[owner + 1] - np.arange(len(owner))]
        return Paths(np.arange(len(routes)), start, np.where(routes[owner, 0] > 0, arcs, self.data.arcs))
