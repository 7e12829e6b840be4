"""The columns of a block, which rules nothing out because a user's rows may need even the dearest path.

Each arc's cost gets a unit of its own. Where one unit cannot serve all its demands, they fall into *tiers* by
what each would cost alone. Column t holds what tier t adds to the cost of the tiers below it, in a unit of
its own. So the cuts of tier t see only the demands up to that tier, and bound the sum of the columns up to
it. Most arcs have one tier.
"""

from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import Context, Floats, Ints, Rows, SolveState, power_of_two
from mipcallbacks.toolkit.graph import Paths

from ..cuts.separator import ArcCuts
from ..domain import FREE, ArcDomain
from ..heuristics.incumbent import UnsplittableIncumbent
from ..layout import UNITS_A_ROUTING, UnsplittableData
from .columns import CutFinder, MasterColumns

_LARGEST_UNIT = 2.0**60
"""A unit is a coefficient of the objective, and solvers take 1e20 for infinite."""
LARGEST_COST = 1e12 * _LARGEST_UNIT
"""Above this, an arc's cost column would need a value that no solver resolves."""
_AFFORDED_UNITS = 16 * UNITS_A_ROUTING
"""An arc's load is counted in what 16 of its typical costs afford."""
_TIER_WIDTH = 1e4
"""The factor within which the costs of one tier's demands lie."""
_UNITS_A_TIER = 4
"""A tier counts in about a quarter of its least cost."""
_FIRST_TIER_FACTOR = 256
"""The power of two near ``UNITS_A_ROUTING ÷ _UNITS_A_TIER``, which gives the first tier such a unit too."""
_LARGEST_STEP = 1000
"""The factor by which one cut may raise an arc's estimate."""
_TYPICAL_SHARE = 1 / 16
"""Of a demand that is not whole, this much stands for a small use of an arc."""
_LARGEST_BOUND = 1e9
"""A larger bound on a cost column says nothing of its size."""
_NEGLIGIBLE = 1e-5
"""A lower tier that adds at most this to a row is within the solvers' tolerances."""


class TieredColumns(MasterColumns):
    """The columns of the higher tiers come after the loads.

    Args:
        data: The problem.
        unit: Of the objective.
        tier_of: By demand and arc.
        units: By tier and arc, with 0 above an arc's last tier.
    """

    def __init__(self, data: UnsplittableData, unit: float, tier_of: Ints, units: Floats) -> None:
        super().__init__(data, unit, units[0])
        self._tier_of, self._units, is_higher = tier_of, units, units[1:] > 0
        self.is_tiered = is_higher.sum(axis=0) > 0
        """By arc, whether it has more than one tier."""
        self._column = np.tile(np.arange(data.arcs), (len(units), 1))
        self._column[1:][is_higher] = self.first_choice + np.arange(is_higher.sum())
        self.first_choice += int(is_higher.sum())
        self.cost = np.r_[self.cost, units[1:][is_higher] / unit]

    @cached_property
    def upper(self) -> Floats:
        """A lower tier is bounded, so that it cannot stand in for a higher one with a huge value.

        So is the cost of a prohibitive arc. In a budget, the engine would otherwise give it a far smaller
        unit to match the other arcs' costs, in which its cuts vanish.
        """
        upper = np.r_[super().upper, np.full(self.first_choice - 2 * self.data.arcs, np.inf)]
        is_dear = (self.cost_units > _TIER_WIDTH * self.cost_units.min(initial=np.inf)) & ~self.is_tiered
        reach = 2 * self.data.max_rise / self.cost_units + 1
        upper[: self.data.arcs] = np.where(is_dear & (reach < _LARGEST_BOUND), reach, np.inf)
        for tier, units in enumerate(self._units[:-1]):
            most = self.data.true_rises((self.data.amount * self.data.max_use) @ (self._tier_of <= tier))
            arcs = self._units[tier + 1].nonzero()[0]
            upper[self._column[tier, arcs]] = 2 * most[arcs] / units[arcs] + 1
        return upper

    def values(self, uses: Floats) -> Floats:
        data, values, below = self.data, np.zeros(self.first_choice), np.zeros(self.data.arcs)
        values[: 2 * data.arcs] = super().values(uses)
        for tier, units in enumerate(self._units):
            load = data.amount @ (uses[:, :-1] * (self._tier_of <= tier))
            data.costs.refine(load)
            rise, arcs = np.maximum(data.costs(load) - data.idle_cost, below), units.nonzero()[0]
            values[self._column[tier, arcs]] = (rise - below)[arcs] / units[arcs]
            below = rise
        return values

    def separate(self, find: CutFinder, point: Floats, uses: Floats, fixed: Floats, choices: Paths) -> Rows:
        data, found = self.data, []
        estimates = data.idle_cost + (self._units * point[self._column]).cumsum(axis=0)
        for tier, estimate in enumerate(estimates):
            is_due = ((self._tier_of == tier) & (uses[:, :-1] > 0)).any(axis=0) | (tier == 0)
            if not is_due.any():
                continue
            is_seen = np.c_[self._tier_of <= tier, np.ones(len(uses), bool)]
            cuts = find(uses * is_seen, estimate)
            cuts = cuts.take(is_due[cuts.arc])
            # The load's column counts every tier, so the slope goes into the prices.
            moved = cuts.slope * self.is_tiered[cuts.arc]
            prices = (cuts.prices + moved[:, None] * data.amount) * is_seen.T[cuts.arc]
            cuts = self._damped(cuts._replace(slope=cuts.slope - moved, prices=prices), uses, estimate, tier)
            found.append(self._tier_rows(cuts.with_fixed(fixed), choices, tier))
        return Rows.stack(found)

    def _tier_rows(self, cuts: ArcCuts, choices: Paths, tier: int) -> Rows:
        row_units = np.where(cuts.weight > 0, self._units[tier, cuts.arc], 1.0)
        terms, sides = self._terms(cuts, choices, row_units)
        for below in range(tier + 1):
            share = cuts.weight * self._units[below, cuts.arc] / row_units
            column = self._column[below, cuts.arc]
            if below < tier:  # a tier that hardly counts is taken at its most, and stays out of the row
                most = share * self.upper[column]
                sides, share = sides - most * (most < _NEGLIGIBLE), share * (most >= _NEGLIGIBLE)
            terms.append((np.arange(len(row_units)), column, share))
        return Rows.from_terms(sides, np.inf, len(sides), *terms)

    def _damped(self, cuts: ArcCuts, uses: Floats, estimate: Floats, tier: int) -> ArcCuts:
        """Weaker cuts that ask an arc for no more than a solver can resolve beside its present estimate.

        A cost is never below the idle one, so any share of a cut on its rise holds too. Where the user's rows
        do need so dear a path, the estimate grows with each cut until it is right.
        """
        arc, idle = cuts.arc, self.data.idle_cost[cuts.arc]
        most = _LARGEST_STEP * np.maximum(estimate[arc] - idle, UNITS_A_ROUTING * self._units[tier, arc])
        is_unused = np.where(self.data.is_whole, uses.T[arc] < 0.5, uses.T[arc] == 0)
        is_capped = is_unused & (cuts.weight > 0)[:, None]
        # At a fractional point, huge prices can cancel against the constant.
        largest = (cuts.prices * ~is_capped).max(axis=1, initial=0) / _LARGEST_STEP**2
        asked = np.maximum(cuts.right_hand_sides(self.data.amount, uses) - idle, largest)
        share = most / np.maximum(cuts.weight * asked, most)
        constant = np.where(share < 1, idle + share * (cuts.constant - idle), cuts.constant)
        prices = cuts.prices * share[:, None]
        prices = np.where(is_capped, np.minimum(prices, most[:, None]), prices)
        return cuts._replace(constant=constant, slope=cuts.slope * share, prices=prices)


def find_typical_cost(incumbent: UnsplittableIncumbent, domain: ArcDomain) -> float:
    """Give the incumbent a first routing, and return its scale of cost; 0 if it is free or none is found."""
    if not len(domain.data.amount) or domain.is_empty:
        return 0.0
    # The heuristics do better once prohibitive arcs are ruled out, which the block's own data must not be.
    trial = UnsplittableIncumbent(domain.data, SolveState(Context()))
    trial.construct(domain)
    trial.rule_out_prohibitive(domain)
    if trial.routing is None:
        return 0.0
    incumbent.update(trial.routing)
    return trial.cost_scale if trial.rise > 0 else 0.0


def tiered_columns(domain: ArcDomain, typical_cost: float) -> TieredColumns:
    """Choose the units, and limit the tangents to suit them.

    An arc that costs more than ``typical_cost`` at any use gets a larger unit than the objective's.
    """
    data = domain.data
    part = _TYPICAL_SHARE * np.minimum(data.amount[:, None], data.costs.arcs["limit"])
    sizes = np.where(data.is_whole[:, None], data.amount[:, None], part)
    smallest = np.where(domain.allowed[:, :-1] & (sizes > 0), sizes, np.inf).min(axis=0, initial=np.inf)
    least = data.true_rises(smallest)
    if not typical_cost:  # the cheapest use that is not free sets the unit
        rises = np.where(least > 0, least, data.max_rise)
        typical_cost = float(rises[rises > 0].min(initial=np.inf))
    unit = min(power_of_two(typical_cost / UNITS_A_ROUTING), _LARGEST_UNIT)
    wanted = (least / UNITS_A_ROUTING).clip(unit, _LARGEST_UNIT)
    units = np.array([power_of_two(each) for each in wanted.tolist()])
    columns = TieredColumns(data, unit, *_tiers(domain, units))
    for own in np.unique(units).tolist():
        afforded = np.maximum(data.traffic.affordable(_AFFORDED_UNITS * own)[: data.arcs], smallest)
        columns.load_units = np.where(
            units == own, np.minimum(columns.load_units, afforded), columns.load_units
        )
    # Beyond the steepest tangent only pattern cuts are exact, and they know only whole demands.
    is_unlimited = columns.is_tiered | ~data.is_whole.all()
    data.limit_tangents(np.where(is_unlimited, np.inf, _AFFORDED_UNITS * units), columns.load_units)
    return columns


def _tiers(domain: ArcDomain, first_units: Floats) -> tuple[Ints, Floats]:
    """Each demand's tier on each arc, and the tiers' units."""
    data, units = domain.data, [first_units]
    tier_of = np.zeros((len(data.amount), data.arcs), np.int64)
    top = _TIER_WIDTH * UNITS_A_ROUTING * first_units
    if (data.max_rise > top).any():
        alone = np.array([data.true_rises(np.full(data.arcs, each)) for each in data.amount])
        alone *= domain.role[:, :-1] == FREE  # a forced demand is part of every cut
        alone[~data.is_whole] = 0.0
        while (is_above := (alone > top) & (units[-1] < _LARGEST_UNIT)).any():
            least = np.where(is_above, alone, np.inf).min(axis=0)
            own = np.minimum([power_of_two(each / _UNITS_A_TIER) for each in least.tolist()], _LARGEST_UNIT)
            units.append(own * is_above.any(axis=0))
            tier_of, top = tier_of + is_above, _TIER_WIDTH * least
    if len(units) > 1:
        units[0] = np.where(units[1] > 0, np.minimum(_FIRST_TIER_FACTOR * units[0], _LARGEST_UNIT), units[0])
    return tier_of, np.array(units)
