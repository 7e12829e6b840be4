"""The incumbent routing and the best bound of one solve, which every method works on."""

import numpy as np

from mipcallbacks.toolkit import Floats, SolverError, SolveState, allowed_gap, log, power_of_two
from mipcallbacks.toolkit.graph import PathFlow, Paths

from .traffic import Traffic

_FINEST_GAP = 1e-10
"""A method that aimed lower would chase its own rounding errors."""
_LEAST_UNIT_SHARE, _LEAST_UNITS = 1e-6, 30
"""The incumbent's excess cost is from 30 to a million units: a range that LP tolerances resolve."""
_LEAST_SAMPLING_SLACK = 1e-8
"""In units of cost. It ends the sampling of Python functions while the allowed gap is still 0."""
_SAMPLING_PARTS = 8
"""Sampling may lose one in so many parts of the allowed gap."""
_SUM_ROUNDING = 1e-14
"""The share of the path costs that is taken off a bound, so that rounding cannot make it too high."""


class Overloaded(Exception):
    """The demands need ``congestion`` times the capacity of the arcs that have a price."""

    def __init__(self, congestion: float, prices: Floats) -> None:
        self.congestion, self.prices = congestion, prices


class LpFailure(SolverError):
    """An LP has failed, which proves nothing. What was found and proven before it still stands."""


class RoutingState:
    """A method hands its flows to ``update_incumbent``, and its arc prices to ``price``."""

    def __init__(self, traffic: Traffic, state: SolveState, *, is_logged: bool = False) -> None:
        """``is_logged`` is for the user's own problem: a subproblem may be solved once a node."""
        self.traffic, self.state, self._is_logged = traffic, state, is_logged
        self.flow: PathFlow | None = None
        """The incumbent."""
        self.prices: Floats = np.zeros(traffic.arcs)
        """Those of the best bound."""
        self.best_response: Floats = self.prices
        """The loads that minimise cost − price · load at the last prices."""

    @property
    def tolerance(self) -> float:
        """The distance between the bounds that is small enough."""
        state = self.state
        size = state.objective if state.objective < np.inf else max(state.bound, 0.0)
        return allowed_gap(state.settings, size, finest=_FINEST_GAP) if size else 0.0

    @property
    def excess_cost(self) -> float:
        """By how much the incumbent costs more than each arc at its cheapest. Infinite without one."""
        return self.state.objective - float(self.traffic.least_costs.sum())

    @property
    def cost_unit(self) -> float:
        """For an LP or a conic model: the traffic's own, unless the incumbent shows that to be far off."""
        unit, excess = self.traffic.cost_unit, self.excess_cost
        if not 0 < excess < np.inf:
            return unit
        return power_of_two(min(max(unit, _LEAST_UNIT_SHARE * excess), excess / _LEAST_UNITS))

    def update_incumbent(self, flow: PathFlow) -> Floats:
        """Keep the flow if it fits and is the cheapest so far. Returns its loads in any case."""
        load = self.traffic.loads(flow)
        if self.traffic.fits(load) and self.state.update_incumbent(self.traffic.costs(load).sum()):
            if self.flow is None:
                self.log("the first routing that fits costs %.10g", self.state.objective)
            self.flow = PathFlow(flow.paths, flow.amount.copy())
        return load

    def price(self, prices: Floats) -> tuple[Floats, Paths]:
        """One round of pricing: raise the bound, and return each demand's distance and cheapest path.

        Σ amount · distance + Σ min (cost − price · load) is the Lagrangian bound. So any prices ≥ 0 give a
        valid one, however they were found.
        """
        traffic, state = self.traffic, self.state
        distance, paths = traffic.cheapest(prices)
        slack = 0.0
        if traffic.sampled and self.excess_cost > 0:
            slack = max(self.tolerance, _LEAST_SAMPLING_SLACK * self.cost_unit) / _SAMPLING_PARTS
        net, self.best_response = traffic.least_net_costs(prices, slack)
        paid = float(traffic.amount @ distance)
        bound = min(paid + net.sum() - _SUM_ROUNDING * paid, state.objective)
        if bound > state.bound:
            self.prices = prices.copy()
        state.raise_bound(bound)
        state.statistics.iterations += 1
        return distance, paths

    def log(self, message: str, *arguments: object) -> None:
        """Log a method's decision, unless this is only a part of another solve."""
        if self._is_logged:
            log.info(message, *arguments)
