"""The cheapest routing at a point of the master, by ``solve``'s default method from the last routing."""

import math
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formulations.common.admissible_paths import NO_PATHS
from mipcallbacks.toolkit import (
    Context,
    Floats,
    Ints,
    Options,
    SolveState,
    Stopped,
    checkpoint,
    solve_seconds_left,
)
from mipcallbacks.toolkit.graph import PathFlow, path_lengths

from ..methods.congestion import fitting_flow
from ..methods.projection import solve_by_projection
from ..state import LpFailure, Overloaded, RoutingState
from ..traffic import Traffic
from .master import ONE, RoutingMaster

GAP = 1e-6
"""To which a candidate's routing is proven: within what a solver lets a cut be violated."""
SLACK = 1e-5
"""The share by which a solver's tolerances may let a load pass its capacity. In units, it is noise."""
EASING = 5e-6
"""A share of a continuous amount or capacity just beyond what a solver's tolerance on a cut allows."""
_CACHED, _CACHED_NUMBERS = 128, 10_000_000
"""Limits on the routings that are kept, and on the entries of their paths in all."""
_NO_FLOW = PathFlow(NO_PATHS, np.zeros(0))

IsEnough = Callable[[float, float, int], bool]
"""From the best routing's cost, the bound and the rounds so far: whether the caller knows what it needs."""


class Routed(NamedTuple):
    """What is known of the routing at a point. Demands count as in the master's layout.

    Attributes:
        lost: The demands that have an amount but no path. If those amounts are noise, the rest is routed.
        overload: Arc prices that show that the demands do not fit. If that is by noise, they are routed.
        flow: The best that fits, if one was found.
        cost: Its cost above that of idle arcs.
        bound: On that, for any routing.
        prices: Which prove the bound.
    """

    lost: Ints
    overload: Floats | None = None
    flow: PathFlow | None = None
    cost: float = math.inf
    bound: float = -math.inf
    prices: Floats | None = None


class _State(SolveState):
    """It also ends with the solve that it is a part of, and once its caller knows enough."""

    def __init__(self, is_enough: IsEnough, gap: float) -> None:
        super().__init__(Context(Options(gap=gap, time_limit=solve_seconds_left())))
        self._is_enough = is_enough

    @property
    def should_stop(self) -> bool:
        checkpoint()
        if self.control.stopped:
            raise Stopped
        return self.is_closed or self._is_enough(self.objective, self.bound, self.statistics.iterations)


class RoutingSubproblem:
    """It keeps its recent answers, since a candidate is seen by the heuristic, the cuts and the solution."""

    def __init__(self, master: RoutingMaster) -> None:
        self._master, self._last = master, _NO_FLOW
        self._cache: OrderedDict[bytes, Routed] = OrderedDict()

    def route(self, point: Floats, is_enough: IsEnough, gap: float = GAP) -> Routed:
        """At a cleaned point. Raises ``LpFailure`` if it cannot tell whether the demands fit."""
        master = self._master
        weights, amount = point[master.options.column], master.demanded(point)
        key = weights.tobytes() + amount.tobytes()
        found = self._cache.pop(key, None)
        if found is None or not _is_final(found, is_enough, gap):
            found = self._solve(weights, amount, found, is_enough, gap)
        self._cache[key] = found
        if len(self._cache) > min(
            _CACHED, 1 + _CACHED_NUMBERS // (len(key) + 1 + len(self._last.paths.arcs))
        ):
            self._cache.popitem(last=False)
        return found

    def _solve(
        self, weights: Floats, amount: Floats, known: Routed | None, is_enough: IsEnough, gap: float
    ) -> Routed:
        master = self._master
        curves = master.options.mixed(weights, float(amount.sum()) or 1.0)
        lost = np.zeros(0, np.int64)
        if amount.any() and not (
            curves.capacity.all() and np.isfinite(master.traffic.shortest.distance).all()
        ):
            distance, _ = master.traffic.with_curves(curves).cheapest(np.zeros(master.traffic.arcs))
            lost = ((distance == np.inf) & (amount > 0)).nonzero()[0]
            is_noise = (master.amount_column[lost] != ONE) & (
                amount[lost] <= SLACK * master.amount_factor[lost]
            )
            if not is_noise.all():
                return Routed(lost)
            amount = amount.copy()
            amount[lost] = 0.0
        if not amount.any():
            return Routed(lost, None, _NO_FLOW, 0.0, 0.0, np.zeros(master.traffic.arcs))
        traffic = master.traffic.with_curves(curves)
        try:
            return self._minimise(traffic, amount, known, is_enough, gap)._replace(lost=lost)
        except Overloaded as overloaded:
            if overloaded.congestion > 1 + SLACK:
                return Routed(lost, overloaded.prices)
            prices = overloaded.prices
        # A solver may not see the feasibility cut, so the point needs its cost too.
        return self._nearly_fitting(traffic, amount, is_enough, gap)._replace(lost=lost, overload=prices)

    def _nearly_fitting(self, traffic: Traffic, amount: Floats, is_enough: IsEnough, gap: float) -> Routed:
        """The routing of the largest share of the amounts that fits, scaled up again."""
        factor = 1.0
        while factor <= 1 + SLACK:
            try:
                found = self._minimise(traffic, amount / factor, None, is_enough, gap)
            except Overloaded as overloaded:
                factor *= overloaded.congestion
                continue
            flow = found.flow and PathFlow(found.flow.paths, found.flow.amount * factor)
            return found._replace(flow=flow)
        return Routed(np.zeros(0, np.int64))

    def _minimise(
        self, whole: Traffic, amount: Floats, known: Routed | None, is_enough: IsEnough, gap: float
    ) -> Routed:
        active, traffic = amount.nonzero()[0], whole.with_amounts(amount)
        if traffic.sampled:
            sampled = {arc: self._master.samples(arc, traffic.limit[arc]) for arc in traffic.sampled}
            traffic = replace(traffic, sampled=sampled)
        routing = RoutingState(traffic, state := _State(is_enough, gap))
        start = self._start(traffic, amount, self._last if known is None else known.flow or self._last)
        routing.update_incumbent(start)
        if known is not None and known.prices is not None:
            routing.price(known.prices)
        try:
            solve_by_projection(routing, start)
        except LpFailure:
            if routing.flow is None:
                raise
        if routing.flow is None and not state.should_stop:
            fitting_flow(routing, start)
        flow = routing.flow
        if flow is not None:
            self._last = flow = PathFlow(flow.paths._replace(demand=active[flow.paths.demand]), flow.amount)
        return Routed(active[:0], None, flow, state.objective, state.bound, routing.prices)

    @staticmethod
    def _start(traffic: Traffic, amount: Floats, earlier: PathFlow) -> PathFlow:
        """Each demand splits as before over those of its paths that are still open, if there are any."""
        is_open = path_lengths(earlier.paths, (traffic.curves.capacity == 0).astype(float)) == 0
        kept = (is_open & (amount[earlier.paths.demand] > 0) & (earlier.amount > 0)).nonzero()[0]
        paths, shares = earlier.paths.take(kept), earlier.amount[kept]
        paths = paths._replace(demand=amount.nonzero()[0].searchsorted(paths.demand))
        new = (np.bincount(paths.demand, minlength=len(traffic.amount)) == 0).nonzero()[0]
        if len(new):
            paths, shares = (
                paths.plus(traffic.shortest.flow.paths.take(new)),
                np.r_[shares, np.ones(len(new))],
            )
        return PathFlow.of(paths, shares, traffic.amount)


def _is_final(found: Routed, is_enough: IsEnough, gap: float) -> bool:
    """Whether routing again would tell the caller no more."""
    if found.prices is None:
        return True
    return found.cost * (1 - gap) <= found.bound or is_enough(found.cost, found.bound, 0)
