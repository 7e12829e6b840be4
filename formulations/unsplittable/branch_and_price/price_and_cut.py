"""Bounding one node by pricing and cutting, and closing its arcs by reduced costs."""

from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Floats, PluginStatistics, Stopped

from ..cuts.knapsack import entry_costs
from ..cuts.separator import ArcCutSeparator
from ..domain import ArcDomain
from ..heuristics.incumbent import OutdatedScale, UnsplittableIncumbent
from .restricted_master import PathDuals, RestrictedPathMaster

USED = 1e-6
"""A smaller share of a demand is the LP's noise."""
_SMOOTHING = 0.3
"""The share of the best duals so far in those at which paths are priced."""
_CUTS_PRECISION = 20
"""The cuts that are left out may together lose the allowed gap divided by this."""
_GAP_WITHOUT_INCUMBENT, _FINEST_GAP = 1e-4, 1e-9
"""As shares of the scale of cost: what stands in for the allowed gap, and the least loss worth a cut."""
_PRICING_PRECISION = 10
"""Pricing and knapsacks are this many times as exact as the cuts, whose violation they must not hide."""
_KNAPSACK_LOSS = 0.04
"""The share of the gap that inexact knapsacks may lose in reduced-cost fixing."""
_ROUNDED_DOWN = 1 - 1e-14
"""Keeps a sum of distances below its exact value."""


class PathReducedCosts(NamedTuple):
    """A routing in which a demand takes a path costs at least ``bound`` + its length − its ``distance``."""

    bound: float
    lengths: Floats
    distance: Floats


class PriceAndCut:
    """One node's restricted master, and the Lagrangian bound that it has reached."""

    def __init__(
        self,
        incumbent: UnsplittableIncumbent,
        lp: RestrictedPathMaster,
        bound: float = -np.inf,
        *,
        is_root: bool = False,
    ) -> None:
        self.incumbent, self.lp, self.bound = incumbent, lp, bound
        self.is_root = is_root
        """Whether the bound holds for the whole problem."""
        self.regret: Floats | None = None
        """By demand and arc, about what it costs to change that use. It sets the order of lifting."""
        self._best_duals: PathDuals | None = None
        self._best_duals_bound = -np.inf
        self._statistics = incumbent.state.statistics.plugins.setdefault("pricing", PluginStatistics())

    @property
    def is_finished(self) -> bool:
        """Whether the node is pruned, or the whole solve should stop."""
        return self.bound >= self.incumbent.cutoff or self.incumbent.state.should_stop

    @property
    def gap(self) -> float:
        """By how much the bound must still rise to prune the node."""
        return self.incumbent.cutoff - self.bound

    @property
    def tolerance(self) -> float:
        """A rise in one arc's cost that is not worth a cut."""
        incumbent, state, scale = self.incumbent, self.incumbent.state, self.incumbent.cost_scale
        if incumbent.routing is None:
            allowed = _GAP_WITHOUT_INCUMBENT * scale
        else:
            allowed = state.objective - state.cutoff
        return max(allowed / _CUTS_PRECISION, _FINEST_GAP * scale) / max(incumbent.data.arcs, 1)

    def run(self, relaxation: str, rounds: int, patience: int = 3, progress: float = 0.0) -> None:
        """Price, and add the relaxation's cuts, for at most ``rounds`` rounds.

        It ends sooner if no cut is violated, or ``patience`` rounds close less than ``progress`` of the gap.
        """
        lp, bounds, tolerance = self.lp, list[float](), self.tolerance
        separator = ArcCutSeparator(lp.domain, self.incumbent.cutoff_rise, self.regret)
        for done in range(rounds + 1):
            self.price(tolerance)
            bounds.append(self.bound)
            if self.is_finished or done == rounds:
                break
            if done >= patience and bounds[-1] - bounds[-1 - patience] < progress * self.gap:
                break
            cuts = separator(lp.uses, lp.estimate, relaxation, tolerance)
            if not len(cuts.arc):
                break
            if done and bounds[-1] > bounds[-2]:  # dropping cuts without progress could cycle
                lp.drop_old_cuts()
            lp.add_cuts(cuts)
            self._statistics.cuts += len(cuts.arc)

    def price(self, tolerance: float) -> None:
        """Solve, and add paths while any improves. At the root, Wentges's smoothed duals go first."""
        lp, state = self.lp, self.incumbent.state
        while True:
            if state.control.stopped:
                raise Stopped
            if self.incumbent.is_scale_outdated:
                raise OutdatedScale
            lp.solve(state.control.seconds_left)
            state.statistics.iterations += 1
            self._statistics.calls += 1
            tried = [lp.duals]
            if self._best_duals is not None and self.is_root:
                tried.insert(0, lp.duals.mixed(self._best_duals, _SMOOTHING))
            added = sum(self._price_at(duals, tolerance / _PRICING_PRECISION) for duals in tried)
            if not added or self.is_finished:
                return

    def _price_at(self, duals: PathDuals, tolerance: float) -> int:
        distance, paths = self.lp.domain.cheapest(duals.lengths)
        bound = duals.constant + float(distance.sum()) * _ROUNDED_DOWN
        if self._best_duals is None or bound > self._best_duals_bound:
            self._best_duals, self._best_duals_bound = duals, bound
        self.raise_bound(bound)
        return self.lp.add_improving(paths, tolerance)

    def raise_bound(self, bound: float) -> None:
        """Take a bound on this node, which at the root is one on the whole problem."""
        self.bound = max(self.bound, bound)
        if self.is_root:
            self.incumbent.raise_bound(self.bound)

    def reduced_costs(self) -> PathReducedCosts:
        """The last duals with each arc's true knapsack, which also charges a demand for what it displaces."""
        data, domain, lengths = self.incumbent.data, self.lp.domain, self.lp.duals.lengths
        slack = max(self.tolerance / _PRICING_PRECISION, _KNAPSACK_LOSS * self.gap / data.arcs)
        prices = lengths if data.tolls is None else (lengths - data.tolls).clip(min=0)
        least, rise = entry_costs(data.costs.arcs, data.costs.table, data.amount, prices, domain.role, slack)
        distance = domain.cheapest(lengths)[0]
        bound = float(least.sum() + distance.sum() * _ROUNDED_DOWN)
        return PathReducedCosts(bound, lengths + rise, distance)

    def fix_by_reduced_costs(self, *, keep_incumbent: bool = False) -> PathReducedCosts:
        """Close to each demand the arcs that it takes in no routing below the cutoff."""
        lp, incumbent = self.lp, self.incumbent
        reduced, domain = self.reduced_costs(), lp.domain
        self.raise_bound(reduced.bound)
        if self.is_finished:
            return reduced
        regret = domain.shortest_through(reduced.lengths) - reduced.distance[:, None]
        allowed = regret < incumbent.cutoff - reduced.bound
        if keep_incumbent and incumbent.routing is not None:
            allowed[incumbent.routing.owner, incumbent.routing.arcs] = True
        narrowed = ArcDomain(incumbent.data, allowed & domain.allowed)
        incumbent.note_pruned(incumbent.cutoff)
        if narrowed.is_empty:
            self.raise_bound(np.inf)
            return reduced
        # Leaving an arc costs a demand about as much as the cheapest arc that it does not use.
        is_used = lp.uses > USED
        cheapest_unused = np.where(is_used, np.inf, regret).min(axis=1)
        self.regret = np.where(is_used, cheapest_unused[:, None], regret)
        lp.restrict(narrowed)
        return reduced
