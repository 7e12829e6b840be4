"""Several cost columns for an arc whose demands' costs lie too far apart for one.

The demands of an arc fall into *tiers* by what each would cost alone. Column t holds what tier t adds to the
cost of the tiers below it, in a unit of its own. So the cuts of level t see only the demands up to that tier,
and bound the sum of the columns up to it. Most arcs have one tier.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, Rows
from mipcallbacks.toolkit.graph import Paths

from .columns import Columns
from .cuts import Cuts
from .instance import Instance

_LARGEST_STEP = 1000
_NEGLIGIBLE = 1e-5


class TieredColumns(Columns):
    """The columns of the higher tiers come after the loads."""

    def __init__(self, instance: Instance, unit: float, tier: Ints, units: Floats) -> None:
        """``tier`` is by demand and arc. ``units`` is by level and arc, with 0 above an arc's last tier."""
        super().__init__(instance, unit, units[0])
        self._tier, self._units, is_higher = tier, units, units[1:] > 0
        self.is_tiered = is_higher.sum(axis=0) > 0
        self._column = np.tile(np.arange(instance.arcs), (len(units), 1))
        self._column[1:][is_higher] = self.first + np.arange(is_higher.sum())
        self.first += int(is_higher.sum())
        self.cost = np.r_[self.cost, units[1:][is_higher] / unit]

    @cached_property
    def upper(self) -> Floats:
        """A lower tier is bounded, so that it cannot stand in for a higher one with a huge value."""
        upper = np.r_[super().upper, np.full(self.first - 2 * self.instance.arcs, np.inf)]
        for level, units in enumerate(self._units[:-1]):
            most = self.instance.true_rises(self.instance.amount @ (self._tier <= level))
            arcs = self._units[level + 1].nonzero()[0]
            upper[self._column[level, arcs]] = 2 * most[arcs] / units[arcs] + 1
        return upper

    def values(self, uses: Floats) -> Floats:
        instance, values = self.instance, np.zeros(self.first)
        values[: 2 * instance.arcs], below = super().values(uses), np.zeros(instance.arcs)
        for level, units in enumerate(self._units):
            load = instance.amount @ (uses[:, :-1] * (self._tier <= level))
            instance.costs.refine(load)
            rise, arcs = np.maximum(instance.costs(load) - instance.idle, below), units.nonzero()[0]
            values[self._column[level, arcs]], below = (rise - below)[arcs] / units[arcs], rise
        return values

    def separated(
        self,
        find: Callable[[Floats, Floats], Cuts],
        point: Floats,
        uses: Floats,
        fixed: Floats,
        pieces: Paths,
    ) -> Rows:
        instance, found = self.instance, []
        estimates = instance.idle + (self._units * point[self._column]).cumsum(axis=0)
        for level, estimate in enumerate(estimates):
            is_due = ((self._tier == level) & (uses[:, :-1] > 0)).any(axis=0) | (level == 0)
            if not is_due.any():
                continue
            is_seen = np.c_[self._tier <= level, np.ones(len(uses), bool)]
            cuts = find(uses * is_seen, estimate)
            cuts = cuts.take(is_due[cuts.arc])
            # The load's column counts every tier, so the slope goes into the prices.
            moved = cuts.slope * self.is_tiered[cuts.arc]
            prices = (cuts.prices + moved[:, None] * instance.amount) * is_seen.T[cuts.arc]
            cuts = self._damped(cuts._replace(slope=cuts.slope - moved, prices=prices), uses, estimate, level)
            found.append(self._level_rows(cuts.given(fixed), pieces, level))
        return Rows.stack(found)

    def _level_rows(self, cuts: Cuts, pieces: Paths, level: int) -> Rows:
        size = np.where(cuts.weight > 0, self._units[level, cuts.arc], 1.0)
        terms, sides = self._terms(cuts, pieces, size)
        for below in range(level + 1):
            share = cuts.weight * self._units[below, cuts.arc] / size
            column = self._column[below, cuts.arc]
            if below < level:  # a tier that hardly counts is taken at its most, and stays out of the row
                most = share * self.upper[column]
                sides, share = sides - most * (most < _NEGLIGIBLE), share * (most >= _NEGLIGIBLE)
            terms.append((np.arange(len(size)), column, share))
        return Rows.from_terms(sides, np.inf, len(sides), *terms)

    def _damped(self, cuts: Cuts, uses: Floats, estimate: Floats, level: int) -> Cuts:
        """Weaker cuts that ask an arc for no more than a solver can resolve beside its present estimate.

        A cost is never below the idle one, so any share of a cut on its rise holds too. Where the user's rows
        do need so dear a way, the estimate grows with each cut until it is right.
        """
        instance, arc = self.instance, cuts.arc
        idle = instance.idle[arc]
        most = _LARGEST_STEP * np.maximum(estimate[arc] - idle, 1000 * self._units[level, arc])
        is_capped = (uses.T[arc] < 0.5) & (cuts.weight > 0)[:, None]
        # At a fractional point, huge prices can cancel against the constant.
        largest = (cuts.prices * ~is_capped).max(axis=1, initial=0) / _LARGEST_STEP**2
        asked = np.maximum(cuts.demanded(instance.amount, uses) - idle, largest)
        share = most / np.maximum(cuts.weight * asked, most)
        constant = np.where(share < 1, idle + share * (cuts.constant - idle), cuts.constant)
        prices = cuts.prices * share[:, None]
        prices = np.where(is_capped, np.minimum(prices, most[:, None]), prices)
        return cuts._replace(constant=constant, slope=cuts.slope * share, prices=prices)
