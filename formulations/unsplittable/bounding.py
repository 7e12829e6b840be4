"""Solving a region's relaxation by pricing and cutting, and narrowing the region by reduced costs."""

from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Floats, PluginStatistics, Stopped

from .cuts import Separator
from .knapsack import entry_costs
from .region import Region
from .relaxation import Duals, Relaxation
from .search import Outdated, Search

SMOOTHING = 0.3
"""The share of the best duals so far in those at which paths are priced."""
CUT_AGE = 4
_MAX_PROBED = 150
_SLACK = 0.04
"""The share of the gap that inexact knapsacks may lose."""


class Reduced(NamedTuple):
    """A routing in which a demand takes a path costs at least ``bound`` + its length − its ``distance``."""

    bound: float
    lengths: Floats
    distance: Floats


class Bounding:
    def __init__(
        self, search: Search, relaxation: Relaxation, bound: float = -np.inf, is_root: bool = False
    ) -> None:
        self.search, self.relaxation, self.bound = search, relaxation, bound
        self.is_root = is_root
        """Whether the bound holds for the whole problem."""
        self.regret: Floats | None = None
        self._centre: tuple[float, Duals] | None = None
        self._statistics = search.state.statistics.plugins.setdefault("pricing", PluginStatistics())

    @property
    def is_over(self) -> bool:
        return self.bound >= self.search.cutoff or self.search.state.should_stop

    @property
    def tolerance(self) -> float:
        """A rise in one arc's cost that is not worth a cut."""
        search, state = self.search, self.search.state
        allowed = state.objective - state.cutoff if search.routing else 1e-4 * search.routing_cost
        return max(allowed / 20, 1e-9 * search.routing_cost) / max(search.instance.arcs, 1)

    def run(self, kind: str, rounds: int, patience: int = 3, progress: float = 0.0) -> None:
        """Until nothing is violated, or ``patience`` rounds close less than ``progress`` of the gap."""
        relaxation, values, tolerance = self.relaxation, list[float](), self.tolerance
        steepest = self.search.cutoff - self.search.instance.idle.sum()
        separate = Separator(relaxation.region, steepest, self.regret)
        for done in range(rounds + 1):
            self.price(tolerance)
            values.append(self.bound)
            if self.is_over or done == rounds:
                break
            if done >= patience and values[-1] - values[-1 - patience] < progress * (
                self.search.cutoff - self.bound
            ):
                break
            cuts = separate(relaxation.uses, relaxation.estimate, kind, tolerance)
            if not len(cuts.arc):
                break
            if done and values[-1] > values[-2]:
                relaxation.drop_cuts(CUT_AGE)
            relaxation.add_cuts(cuts)
            self._statistics.cuts += len(cuts.arc)

    def price(self, tolerance: float) -> None:
        """Solve, and add paths while any is worth it. Smoothed duals go first, as Wentges proposed."""
        relaxation, state = self.relaxation, self.search.state
        while True:
            if state.control.stopped:
                raise Stopped
            if self.search.is_outdated:
                raise Outdated
            relaxation.solve(state.control.seconds_left)
            state.statistics.iterations += 1
            self._statistics.calls += 1
            tried = [relaxation.duals]
            if self._centre is not None and self.is_root:
                tried.insert(0, relaxation.duals.mixed(self._centre[1], SMOOTHING))
            added = sum(self._price_at(duals, tolerance / 10) for duals in tried)
            if not added or self.is_over:
                return

    def _price_at(self, duals: Duals, tolerance: float) -> int:
        distance, paths = self.relaxation.region.cheapest(duals.lengths)
        bound = duals.constant + float(distance.sum()) * (1 - 1e-14)
        if self._centre is None or bound > self._centre[0]:
            self._centre = bound, duals
        self.raise_bound(bound)
        return self.relaxation.add_cheaper(paths, tolerance)

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        if self.is_root:
            self.search.prove(self.bound)

    def reduced(self) -> Reduced:
        """The last duals with each arc's true knapsack, which also charges a demand for what it displaces."""
        instance, region, lengths = (
            self.search.instance,
            self.relaxation.region,
            self.relaxation.duals.lengths,
        )
        network = instance.costs.arcs, instance.costs.table, instance.amount
        slack = max(self.tolerance / 10, _SLACK * (self.search.cutoff - self.bound) / instance.arcs)
        least, rise = entry_costs(*network, lengths, region.role, slack, _MAX_PROBED)
        distance = region.cheapest(lengths)[0]
        bound = float(least.sum() + distance.sum() * (1 - 1e-14))
        return Reduced(bound, lengths + rise, distance)

    def narrow(self, keep: bool = False) -> Reduced:
        """Close the arcs that no routing below the cutoff takes. ``keep`` spares the best routing."""
        relaxation, search = self.relaxation, self.search
        reduced, region = self.reduced(), relaxation.region
        self.raise_bound(reduced.bound)
        if self.is_over:
            return reduced
        regret = region.through(reduced.lengths) - reduced.distance[:, None]
        allowed = regret < search.cutoff - reduced.bound
        if keep and search.routing is not None:
            allowed[search.routing.owner, search.routing.arcs] = True
        narrowed = Region(search.instance, allowed & region.allowed)
        search.discard(search.cutoff)
        if narrowed.is_empty:
            self.raise_bound(np.inf)
            return reduced
        # Leaving an arc costs a demand about as much as the cheapest arc that it does not use.
        is_used = relaxation.uses > 1e-6
        self.regret = np.where(is_used, np.where(is_used, np.inf, regret).min(axis=1)[:, None], regret)
        relaxation.restrict(narrowed)
        return reduced
