"""The best routing and the best bound of one solve."""

import numpy as np

from mipcallbacks.toolkit import Floats, SolverError, SolveState, allowed_gap, power_of_two
from mipcallbacks.toolkit.graph import PathFlow, Paths

from .traffic import Traffic

_FINEST_GAP = 1e-10
"""A method that aimed lower would chase its own rounding errors."""


class Overloaded(Exception):
    """The demands need ``congestion`` times the capacity of the arcs that have a price."""

    def __init__(self, congestion: float, prices: Floats) -> None:
        self.congestion, self.prices = congestion, prices


class Unresolved(SolverError):
    """An LP has failed, which proves nothing. What was found and proven before it still stands."""


class RoutingState:
    def __init__(self, traffic: Traffic, state: SolveState) -> None:
        self.traffic, self.state = traffic, state
        self.flow: PathFlow | None = None
        self.prices: Floats = np.zeros(traffic.arcs)
        """Those of the best bound."""
        self.wanted_loads: Floats = self.prices
        """What the arcs would like to carry at the last prices."""

    @property
    def tolerance(self) -> float:
        """The distance between the bounds that is small enough."""
        state = self.state
        size = state.objective if state.objective < np.inf else max(state.bound, 0.0)
        return allowed_gap(state.settings, size, finest=_FINEST_GAP) if size else 0.0

    @property
    def rise(self) -> float:
        """By how much the best routing costs more than each arc at its cheapest."""
        return self.state.objective - float(self.traffic.least_costs.sum())

    @property
    def cost_unit(self) -> float:
        """The traffic's own, unless the best routing shows that to be far off."""
        unit, rise = self.traffic.cost_unit, self.rise
        return power_of_two(min(max(unit, 1e-6 * rise), rise / 30)) if 0 < rise < np.inf else unit

    def offer(self, flow: PathFlow) -> Floats:
        """Keep it if it fits and is the best. Returns its loads."""
        load = self.traffic.loads(flow)
        if self.traffic.fits(load) and self.state.update_incumbent(self.traffic.costs(load).sum()):
            self.flow = PathFlow(flow.paths, flow.amount.copy())
        return load

    def price(self, prices: Floats) -> tuple[Floats, Paths]:
        """Each demand's cheapest path. Any prices ≥ 0 give a valid bound, however they were found."""
        traffic, state = self.traffic, self.state
        distance, paths = traffic.cheapest(prices)
        slack = max(self.tolerance, 1e-8 * self.cost_unit) / 8 if traffic.sampled and self.rise > 0 else 0.0
        net, self.wanted_loads = traffic.least_net_costs(prices, slack)
        paid = float(traffic.amount @ distance)
        bound = min(paid + net.sum() - 1e-14 * paid, state.objective)
        if bound > state.bound:
            self.prices = prices.copy()
        state.raise_bound(bound)
        state.statistics.iterations += 1
        return distance, paths
