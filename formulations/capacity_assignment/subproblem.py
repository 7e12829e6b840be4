"""The convex flow subproblem: the cheapest routing on a design that keeps the delay within its budget.

It minimises delay + weight · routing cost. A weight of 0 tells whether any routing will do, and a search on
the weight then finds the cheapest, with an LP to finish where that is slow.
"""

import math
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from formulations.routing.curves import Curves
from formulations.routing.methods.projection import Projection, solve_by_projection
from formulations.routing.state import Overloaded, RoutingState, Unresolved
from formulations.routing.traffic import Traffic
from mipcallbacks.toolkit import Context, Floats, Options, SolveState, Stopped, checkpoint, time_left
from mipcallbacks.toolkit.graph import PathFlow

from .budgeted import BudgetedProgram
from .incumbent import Incumbent
from .master import Master

SLACK = 1e-7
"""The share by which the delay may pass its budget."""
ROUNDS, ROUGH_ROUNDS = 60, 8
_WEIGHTS, _ROUGH_WEIGHTS = 24, 4
_PROGRAM_ROUNDS = 200
_REMEMBERED, _REMEMBERED_NUMBERS = 256, 10_000_000
"""Findings, and the entries of their designs and paths in all."""


class Priced(NamedTuple):
    """A routing, and prices that show delay + weight · routing cost ≥ bound."""

    flow: PathFlow
    load: Floats
    delay: float
    cost: float
    prices: Floats
    weight: float
    bound: float


class Finding(NamedTuple):
    proof: Priced
    """The prices that make the best cut."""
    routing: Priced | None
    """The cheapest that was found within the budget."""


class Subproblem:
    def __init__(self, master: Master, gap: float, incumbent: Incumbent | None = None) -> None:
        """``incumbent`` is offered each design for which a routing is found."""
        self._incumbent = incumbent
        self._master, self._gap = master, max(gap, 1e-7)
        self._known: OrderedDict[bytes, Finding] = OrderedDict()
        self._prices: Floats = np.ones(master.traffic.arcs)
        self._weight = master.budget / (master.cost_unit * 64)

    def traffic(self, design: Floats) -> tuple[Traffic, float]:
        """With the delay as its cost, and that cost's constant. A mixture of options acts as one queue."""
        master = self._master
        capacity, root = master.by_arc(design * master.capacity), master.by_arc(design * master.capacity**0.5)
        is_open = master.by_arc(design) > 1e-6
        pole = np.where(is_open, capacity, 1.0)
        queue = is_open * root**2 / pole
        curves = Curves.of(is_open * pole * (1 - 1e-9), pole, queue=queue, pole=pole)
        return master.traffic.with_curves(curves), float(queue.sum() - master.by_arc(design) @ is_open)

    def __call__(
        self, design: Floats, estimate: float | None = None, *, rough: bool = False
    ) -> Finding | None:
        """None if some demand has no path. It stops once it can tell that ``estimate`` of the routing cost is
        right or clearly too low. A ``rough`` answer comes after a few rounds, decided or not.
        """
        master, (traffic, constant), key = self._master, self.traffic(design), design.tobytes()
        budget = master.budget - constant * (abs(constant) > 1e-9)
        if (finding := self._known.pop(key, None)) is None:
            distance, paths = traffic.cheapest(self._prices)
            if not np.isfinite(distance).all():
                return None
            least = self._minimised(traffic, PathFlow(paths, traffic.amount), 0.0, budget, 0.0, rough)
            finding = Finding(least, least if least.delay <= budget * (1 + SLACK) else None)
        if finding.routing is not None:
            self._prices = finding.proof.prices + finding.proof.prices.mean()
            self._offer(design, finding.routing)
        if finding.routing is not None and master.unit_cost.any():
            finding = self._cheapest(traffic, finding, budget, float(master.cost @ design), estimate, rough)
            self._offer(design, finding.routing)
        if finding.routing is not None or not rough:
            self._known[key] = finding
            size = len(design) + len(finding.proof.flow.paths.arcs)
            if len(self._known) > min(_REMEMBERED, 1 + _REMEMBERED_NUMBERS // size):
                self._known.popitem(last=False)
        return finding

    def _offer(self, design: Floats, routing: Priced | None) -> None:
        if self._incumbent is not None and routing is not None:
            self._incumbent.offer(design, routing.flow, routing.load, routing.delay)

    def _cheapest(
        self,
        traffic: Traffic,
        known: Finding,
        budget: float,
        investment: float,
        estimate: float | None,
        rough: bool,
    ) -> Finding:
        proof, best = known
        assert best is not None
        low, last, high, weight = best._replace(weight=0.0), best, None, proof.weight or self._weight

        def allowed(cost: float, floor: float) -> float:
            enough = max(self._gap / 10, 1e-3 * rough) * (investment + cost)
            if estimate is None:
                return enough
            return math.inf if cost <= estimate + enough else max(enough, (floor - estimate) / 5)

        for _ in range(_ROUGH_WEIGHTS if rough else _WEIGHTS):
            floor = self._floor(proof, budget)
            if best.cost - floor <= (enough := allowed(best.cost, floor)):
                break
            tolerance = max(enough, (best.cost - floor) / 4) / 3
            last = self._minimised(traffic, last.flow, weight, budget, weight * tolerance, True)
            proof = max(last, proof, key=lambda each: self._floor(each, budget))
            low, high = (last, high) if last.delay <= budget else (low, last)
            best = min(best, low, self._mixed(traffic, low, high, budget), key=lambda each: each.cost)
            # Inexact routings can bracket the wrong weights, so a narrow bracket is opened again.
            if high is not None and (high.weight - low.weight) * best.cost < 1e-2 * enough * weight:
                low, high = low._replace(weight=low.weight / 2), high._replace(weight=2 * high.weight)
            weight = 3 * weight if high is None else _between(low, high)
        self._weight = proof.weight if high is not None and proof.weight else self._weight
        return Finding(proof, best) if rough else self._settled(traffic, proof, best, budget, allowed)

    def _settled(
        self,
        traffic: Traffic,
        proof: Priced,
        best: Priced,
        budget: float,
        allowed: Callable[[float, float], float],
    ) -> Finding:
        """Close by an LP what the search on the weight has left open."""
        program, unit_cost = None, self._master.unit_cost
        with suppress(Unresolved):
            for _ in range(_PROGRAM_ROUNDS):
                floor = self._floor(proof, budget)
                if best.cost - floor <= (enough := allowed(best.cost, floor)):
                    break
                program = program or BudgetedProgram(traffic, unit_cost, best.flow, max(budget, best.delay))
                flow, prices, delay_price = program.advance()
                weight = 1 / max(delay_price, enough / 4 / budget)
                weighted = self._weighted(traffic, weight)
                net, wanted = weighted.least_net_costs(prices := weight * prices)
                bound = float(traffic.amount @ traffic.cheapest(prices)[0] + net.sum())
                found = self._priced(traffic, flow, prices, weight, bound)
                proof = max(found, proof, key=lambda each: self._floor(each, budget))
                program.add_points(wanted)
                program.add_points(found.load)
                if found.delay > budget * (1 + SLACK):  # by the LP's tolerance
                    found = self._mixed(traffic, best, found, budget)
                best = min(best, found, key=lambda each: each.cost)
        return Finding(proof, best)

    def _weighted(self, traffic: Traffic, weight: float) -> Traffic:
        return traffic.with_curves(traffic.curves._replace(slope=weight * self._master.unit_cost))

    def _floor(self, proof: Priced, budget: float) -> float:
        """What the prices prove of the routing cost. At a tiny weight, a cut's slack takes much of that."""
        if not proof.weight:
            return self._master.least_routing_cost
        floor, lost = (proof.bound - budget) / proof.weight, SLACK * budget / proof.weight
        return max(floor - max(lost - 100 * SLACK * floor, 0.0), self._master.least_routing_cost)

    def _minimised(
        self, traffic: Traffic, start: PathFlow, weight: float, budget: float, tolerance: float, rough: bool
    ) -> Priced:
        weighted = self._weighted(traffic, weight)
        projection, paths, bound, proof = Projection(weighted, start), None, -math.inf, self._prices
        for _ in range(ROUGH_ROUNDS if rough else ROUNDS):
            checkpoint()
            prices = projection.advance(paths, tolerance)
            distance, paths = weighted.cheapest(prices)
            if (value := traffic.amount @ distance + weighted.least_net_costs(prices)[0].sum()) > bound:
                bound, proof = value, prices
            found = self._priced(traffic, projection.flow, proof, weight, bound)
            # Beyond the budget, go on until the cut is nearly as deep as it can be.
            is_decided = found.delay <= budget or bound - budget > min(
                0.7 * (found.delay - budget), 2 * budget
            )
            if found.delay + weight * found.cost - bound <= tolerance if weight else is_decided:
                return found
        if rough or bound > budget * (1 + SLACK):
            return found
        return self._least_delay(traffic, budget) or found

    def _least_delay(self, traffic: Traffic, budget: float) -> Priced | None:
        """Exactly, where the sweeps cannot tell whether any routing keeps the budget. None if none fits."""
        # No LP can price an arc that is all but full, and none that spends two budgets is of use.
        capacity = np.minimum(traffic.curves.capacity, traffic.curves.affordable(2 * budget))
        capped = traffic.with_curves(traffic.curves._replace(capacity=capacity))
        search = RoutingState(capped, SolveState(Context(Options(gap=SLACK / 10, time_limit=time_left()))))
        try:
            solve_by_projection(search)
        except Overloaded:
            return None
        if search.state.control.stopped or search.flow is None:
            raise Stopped
        least = self._priced(traffic, search.flow, search.prices, 0.0, search.state.bound)
        if least.delay > budget * (1 + SLACK) and least.bound < budget * (1 - 10 * SLACK):
            arc = int((least.load / traffic.curves.pole).argmax())
            raise Unresolved(
                "HiGHS could not tell whether a design keeps the delay limit, in which "
                f"{self._master.statement.network.arc_name(arc)} carries {least.load[arc]:.12g} "
                f"of its capacity of {traffic.curves.pole[arc]:.12g}"
            )
        return least

    def _priced(
        self, traffic: Traffic, flow: PathFlow, prices: Floats, weight: float, bound: float
    ) -> Priced:
        load = traffic.loads(flow)
        delay = float(traffic.costs(load).sum()) if (load <= traffic.curves.capacity).all() else math.inf
        return Priced(flow, load, delay, float(self._master.unit_cost @ load), prices, weight, bound)

    def _mixed(self, traffic: Traffic, low: Priced, high: Priced | None, budget: float) -> Priced:
        """Delay is convex, so the mixture whose delays average to the budget keeps it."""
        if high is None or not (share := (budget - low.delay) / (high.delay - low.delay)) > 0:
            return low
        flow = low.flow.mixed(high.flow, share, traffic.amount)
        return self._priced(traffic, flow, low.prices, low.weight, low.bound)


def _between(low: Priced, high: Priced) -> float:
    """The weight at which both routings are equally good, if that is well inside their own two."""
    tie = (high.delay - low.delay) / (low.cost - high.cost) if low.cost > high.cost else math.inf
    margin = (high.weight - low.weight) / 20
    return tie if low.weight + margin < tie < high.weight - margin else (low.weight + high.weight) / 2
