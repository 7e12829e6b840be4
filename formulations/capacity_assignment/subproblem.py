"""The convex flow subproblem: the cheapest routing on a design that keeps the delay within its budget.

It minimises delay + weight · routing cost. A weight of 0 tells whether any routing will do, and a search on
the weight then finds the cheapest, with an LP to finish where that is slow. A *rough* answer, for fractional
points and heuristics, comes after a few rounds, decided or not.
"""

import math
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from formulations.routing.curves import Curves
from formulations.routing.methods.projection import GradientProjection, solve_by_projection
from formulations.routing.state import LpFailure, Overloaded, RoutingState
from formulations.routing.traffic import Traffic
from mipcallbacks.toolkit import Context, Floats, Options, SolveState, Stopped, checkpoint, solve_seconds_left
from mipcallbacks.toolkit.graph import PathFlow

from .budget_lp import BudgetLp
from .master import AssignmentMaster

SLACK = 1e-7
"""The share by which the delay may pass its budget."""
_BELOW_POLE = 1e-9
"""The share of its capacity that a load stays below, where the delay is still finite."""
_ZERO_CONSTANT = 1e-9
"""The delay of a whole design has the constant 0, but for this much rounding."""
_CACHED, _CACHED_NUMBERS = 256, 10_000_000
"""Limits on the evaluations that are kept, and on the entries of their designs and paths in all."""

_ROUNDS, _ROUGH_ROUNDS = 60, 8
"""The most rounds of projection at one weight."""
_WEIGHTS, _ROUGH_WEIGHTS = 24, 4
"""The most weights that are tried for one design."""
_LP_ROUNDS = 200
"""The most rounds of the LP that finishes that search."""

_FINEST_GAP, _GAP_PARTS, _ROUGH_GAP = 1e-7, 10, 1e-3
"""A design's cost is found to a tenth of the solve's gap, taken as at least 1e-7. If rough, to 0.1%."""
_SHORTFALL_PARTS = 5
"""A cut on too low an estimate may be weak by one in so many parts of its violation."""
_DEEP_SHARE, _DEEP_BUDGETS = 0.7, 2
"""A feasibility cut is deep enough once it proves this share of the excess delay, or so many budgets."""
_EXACT_GAP, _UNDECIDED = SLACK / 10, 10 * SLACK
"""The gap of the exact test for any routing, and how far below the budget its bound must be to fail."""
_USEFUL_BUDGETS = 2
"""No LP can price an arc that is all but full, and none that spends so many budgets is of use."""
_FORGIVEN_SLACK = 100 * SLACK
"""The share of the routing cost that a cut may lose to ``SLACK`` without that being counted."""

_FIRST_WEIGHT_UNITS, _WEIGHT_GROWTH = 64, 3
"""At the first weight so many units of cost equal the budget. It grows until a routing is too slow."""
_DISTANCE_PARTS, _TOLERANCE_PARTS = 4, 3
"""One step of the search aims at a quarter of the open distance, and its routing may lose a third of that."""
_NARROW_BRACKET = 1e-2
"""Two weights are too close if their relative distance is below this share of the relative tolerance."""
_BRACKET_PARTS = 20
"""A new weight stays one in so many parts of the bracket away from its ends."""


class PricedRouting(NamedTuple):
    """A routing, and arc prices that show delay + weight · routing cost ≥ bound for all routings."""

    flow: PathFlow
    load: Floats
    delay: float
    cost: float
    prices: Floats
    weight: float
    bound: float


class DesignEvaluation(NamedTuple):
    """What the subproblem has found out about a design."""

    proof: PricedRouting
    """The prices that make the best cut."""
    routing: PricedRouting | None
    """The cheapest that was found within the budget."""


_Tolerance = Callable[[float, float], float]
"""From a routing's cost and a bound on it, the distance between them that is small enough."""


class AssignmentSubproblem:
    """It keeps recent evaluations, and starts each design from the prices and the weight of the last."""

    def __init__(
        self,
        master: AssignmentMaster,
        gap: float,
        on_feasible: Callable[[Floats, PricedRouting], None] | None = None,
    ) -> None:
        """``on_feasible`` is told each design for which a routing is found."""
        self._master, self._gap, self._on_feasible = master, max(gap, _FINEST_GAP), on_feasible
        self._cache: OrderedDict[bytes, DesignEvaluation] = OrderedDict()
        self._prices: Floats = np.ones(master.traffic.arcs)
        self._weight = master.budget / (master.cost_unit * _FIRST_WEIGHT_UNITS)

    def delay_traffic(self, design: Floats) -> tuple[Traffic, float]:
        """With the delay as its cost, and that cost's constant. A mixture of options acts as one queue."""
        master = self._master
        capacity, root = master.by_arc(design * master.capacity), master.by_arc(design * master.capacity**0.5)
        is_open = master.is_open(design)
        pole = np.where(is_open, capacity, 1.0)
        queue = is_open * root**2 / pole
        curves = Curves.of(is_open * pole * (1 - _BELOW_POLE), pole, queue=queue, pole=pole)
        return master.traffic.with_curves(curves), float(queue.sum() - master.by_arc(design) @ is_open)

    def evaluate(
        self, design: Floats, estimate: float | None = None, *, rough: bool = False
    ) -> DesignEvaluation | None:
        """Route the demands on a design. None if some demand has no path.

        It stops once it can tell that ``estimate`` of the routing cost is right or clearly too low.
        """
        master, (traffic, constant), key = self._master, self.delay_traffic(design), design.tobytes()
        budget = master.budget - constant if abs(constant) > _ZERO_CONSTANT else master.budget
        if (found := self._cache.pop(key, None)) is None:
            distance, paths = traffic.cheapest(self._prices)
            if not np.isfinite(distance).all():
                return None
            start = PathFlow(paths, traffic.amount)
            least = self._minimise(traffic, start, budget, weight=0.0, tolerance=0.0, rough=rough)
            found = DesignEvaluation(least, least if least.delay <= budget * (1 + SLACK) else None)
        if found.routing is not None:
            self._prices = found.proof.prices + found.proof.prices.mean()
            self._report(design, found)
            if master.unit_cost.any():
                tolerance = partial(self._tolerance, float(master.cost @ design), estimate, rough)
                found = self._search_weight(traffic, found, budget, tolerance, rough)
                if not rough:
                    found = self._finish_by_lp(traffic, found, budget, tolerance)
                self._report(design, found)
        if found.routing is not None or not rough:
            self._cache[key] = found
            size = len(design) + len(found.proof.flow.paths.arcs)
            if len(self._cache) > min(_CACHED, 1 + _CACHED_NUMBERS // size):
                self._cache.popitem(last=False)
        return found

    def _report(self, design: Floats, found: DesignEvaluation) -> None:
        if self._on_feasible is not None and found.routing is not None:
            self._on_feasible(design, found.routing)

    # One weight

    def _minimise(
        self,
        traffic: Traffic,
        start: PathFlow,
        budget: float,
        *,
        weight: float,
        tolerance: float,
        rough: bool,
    ) -> PricedRouting:
        """Delay + weight · routing cost to within ``tolerance``. At weight 0, until the budget is decided."""
        weighted = self._weighted(traffic, weight)
        projection, paths = GradientProjection(weighted, start), None
        bound, best_prices = -math.inf, self._prices
        for _ in range(_ROUGH_ROUNDS if rough else _ROUNDS):
            checkpoint()
            prices = projection.advance(paths, tolerance)
            distance, paths = weighted.cheapest(prices)
            if (value := traffic.amount @ distance + weighted.least_net_costs(prices)[0].sum()) > bound:
                bound, best_prices = value, prices
            found = self._priced(traffic, projection.flow, best_prices, weight, bound)
            if weight:
                is_done = found.delay + weight * found.cost - bound <= tolerance
            else:  # beyond the budget, go on until the cut is nearly as deep as it can be
                deep_enough = min(_DEEP_SHARE * (found.delay - budget), _DEEP_BUDGETS * budget)
                is_done = found.delay <= budget or bound - budget > deep_enough
            if is_done:
                return found
        if rough or bound > budget * (1 + SLACK):
            return found
        return self._least_delay(traffic, budget) or found

    def _least_delay(self, traffic: Traffic, budget: float) -> PricedRouting | None:
        """Exactly, where the sweeps cannot tell whether any routing keeps the budget. None if none fits."""
        capacity = np.minimum(traffic.curves.capacity, traffic.curves.affordable(_USEFUL_BUDGETS * budget))
        capped = traffic.with_curves(traffic.curves._replace(capacity=capacity))
        exact = RoutingState(
            capped, SolveState(Context(Options(gap=_EXACT_GAP, time_limit=solve_seconds_left())))
        )
        try:
            solve_by_projection(exact)
        except Overloaded:
            return None
        if exact.state.control.stopped or exact.flow is None:
            raise Stopped
        least = self._priced(traffic, exact.flow, exact.prices, 0.0, exact.state.bound)
        if least.delay > budget * (1 + SLACK) and least.bound < budget * (1 - _UNDECIDED):
            arc = int((least.load / traffic.curves.pole).argmax())
            raise LpFailure(
                "HiGHS could not tell whether a design keeps the delay limit, in which "
                f"{self._master.statement.network.arc_name(arc)} carries {least.load[arc]:.12g} "
                f"of its capacity of {traffic.curves.pole[arc]:.12g}"
            )
        return least

    def _weighted(self, traffic: Traffic, weight: float) -> Traffic:
        return traffic.with_curves(traffic.curves._replace(slope=weight * self._master.unit_cost))

    def _priced(
        self, traffic: Traffic, flow: PathFlow, prices: Floats, weight: float, bound: float
    ) -> PricedRouting:
        load = traffic.loads(flow)
        delay = float(traffic.costs(load).sum()) if (load <= traffic.curves.capacity).all() else math.inf
        return PricedRouting(flow, load, delay, float(self._master.unit_cost @ load), prices, weight, bound)

    # The cheapest routing

    def _search_weight(
        self, traffic: Traffic, known: DesignEvaluation, budget: float, tolerance: _Tolerance, rough: bool
    ) -> DesignEvaluation:
        """Narrow a bracket of weights: the routing ``low`` keeps the budget, and ``high`` is too slow."""
        proof, best = known
        assert best is not None
        low, high, last = best._replace(weight=0.0), None, best
        weight, cost_bound = proof.weight or self._weight, partial(self._cost_bound, budget)
        for _ in range(_ROUGH_WEIGHTS if rough else _WEIGHTS):
            floor = cost_bound(proof)
            if best.cost - floor <= (enough := tolerance(best.cost, floor)):
                break
            loss = max(enough, (best.cost - floor) / _DISTANCE_PARTS) / _TOLERANCE_PARTS
            last = self._minimise(
                traffic, last.flow, budget, weight=weight, tolerance=weight * loss, rough=True
            )
            proof = max(last, proof, key=cost_bound)
            low, high = (last, high) if last.delay <= budget else (low, last)
            best = min(best, low, self._mixed(traffic, low, high, budget), key=lambda each: each.cost)
            if high is None:
                weight = _WEIGHT_GROWTH * weight
                continue
            # Inexact routings can bracket the wrong weights, so a narrow bracket is opened again.
            if (high.weight - low.weight) * best.cost < _NARROW_BRACKET * enough * weight:
                low, high = low._replace(weight=low.weight / 2), high._replace(weight=2 * high.weight)
            weight = _weight_between(low, high)
        if high is not None and proof.weight:
            self._weight = proof.weight
        return DesignEvaluation(proof, best)

    def _finish_by_lp(
        self, traffic: Traffic, known: DesignEvaluation, budget: float, tolerance: _Tolerance
    ) -> DesignEvaluation:
        """Close what the search on the weight has left open. If the LP fails, what is known stands."""
        proof, best = known
        assert best is not None
        lp, cost_bound = None, partial(self._cost_bound, budget)
        with suppress(LpFailure):
            for _ in range(_LP_ROUNDS):
                floor = cost_bound(proof)
                if best.cost - floor <= (enough := tolerance(best.cost, floor)):
                    break
                if lp is None:
                    lp = BudgetLp(traffic, self._master.unit_cost, best.flow, max(budget, best.delay))
                flow, prices, delay_price = lp.advance()
                # Delay may have no price. Then it gets one at which the whole budget is worth little.
                weight = 1 / max(delay_price, enough / _DISTANCE_PARTS / budget)
                prices = weight * prices
                net, best_response = self._weighted(traffic, weight).least_net_costs(prices)
                bound = float(traffic.amount @ traffic.cheapest(prices)[0] + net.sum())
                found = self._priced(traffic, flow, prices, weight, bound)
                proof = max(found, proof, key=cost_bound)
                lp.add_points(best_response)
                lp.add_points(found.load)
                if found.delay > budget * (1 + SLACK):  # by the LP's tolerance
                    found = self._mixed(traffic, best, found, budget)
                best = min(best, found, key=lambda each: each.cost)
        return DesignEvaluation(proof, best)

    def _tolerance(
        self, investment: float, estimate: float | None, rough: bool, cost: float, floor: float
    ) -> float:
        """How far a routing's cost may lie above its bound. Any distance will do if the estimate is right."""
        gap = self._gap / _GAP_PARTS
        enough = (max(gap, _ROUGH_GAP) if rough else gap) * (investment + cost)
        if estimate is None:
            return enough
        return math.inf if cost <= estimate + enough else max(enough, (floor - estimate) / _SHORTFALL_PARTS)

    def _cost_bound(self, budget: float, proof: PricedRouting) -> float:
        """What the prices prove of the routing cost. At a tiny weight, a cut's slack takes much of that."""
        if not proof.weight:
            return self._master.least_routing_cost
        floor, lost = (proof.bound - budget) / proof.weight, SLACK * budget / proof.weight
        return max(floor - max(lost - _FORGIVEN_SLACK * floor, 0.0), self._master.least_routing_cost)

    def _mixed(
        self, traffic: Traffic, low: PricedRouting, high: PricedRouting | None, budget: float
    ) -> PricedRouting:
        """Delay is convex, so the mixture whose delays average to the budget keeps it."""
        if high is None or high.delay <= low.delay:  # both may lie just within the budget's slack
            return low
        share = (budget - low.delay) / (high.delay - low.delay)
        if not share > 0:  # or NaN
            return low
        flow = low.flow.mixed(high.flow, share, traffic.amount)
        return self._priced(traffic, flow, low.prices, low.weight, low.bound)


def _weight_between(low: PricedRouting, high: PricedRouting) -> float:
    """The weight at which both routings are equally good, if that is well inside their own two."""
    tie = (high.delay - low.delay) / (low.cost - high.cost) if low.cost > high.cost else math.inf
    margin = (high.weight - low.weight) / _BRACKET_PARTS
    return tie if low.weight + margin < tie < high.weight - margin else (low.weight + high.weight) / 2
