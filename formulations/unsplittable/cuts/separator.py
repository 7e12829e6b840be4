"""Cuts on single arcs, in terms of which demands use them, whatever a master's columns are."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints

from ..domain import CLOSED, FREE, ArcDomain
from .patterns import pattern_cuts
from .tangents import NEAR_THE_POLE, tangent_cuts, touching_loads

RELAXATIONS = ("inner", "tight-inner", "pattern")
"""From the weakest. They separate plain tangents, lifted tangents, and those with pattern cuts."""
_MAX_PRICE_FACTOR = 20
"""No price in a pattern cut is above this many times its arc's largest rise, which keeps the LP scaled."""


class ArcCuts(NamedTuple):
    """Rows weight · cost of the arc ≥ constant + slope · load + Σ price · use.

    The weight is 1, or 0 for a feasibility cut.
    """

    arc: Ints
    weight: Floats
    constant: Floats
    slope: Floats
    prices: Floats
    """By cut and demand."""

    def take(self, chosen: Ints | Flags) -> "ArcCuts":
        """The cuts at these positions, or under this mask."""
        return ArcCuts._make(part[chosen] for part in self)

    def plus(self, other: "ArcCuts") -> "ArcCuts":
        """These cuts, and then the others."""
        return ArcCuts._make(np.concatenate(parts) for parts in zip(self, other, strict=True))

    def with_fixed(self, uses: Floats) -> "ArcCuts":
        """With what these uses pay moved into the constants, for demands that have no column."""
        return self._replace(constant=self.constant + self._paid(uses))

    def right_hand_sides(self, amount: Floats, uses: Floats) -> Floats:
        """What each cut asks of its arc's cost at this point."""
        load = amount @ uses
        return self.constant + self.slope * load[self.arc] + self._paid(uses)

    def _paid(self, uses: Floats) -> Floats:
        return np.einsum("ck,kc->c", self.prices, uses[:, self.arc])


class ArcCutSeparator:
    """Finds cuts that hold for every routing in a domain.

    Args:
        domain: Its forced demands count as a load that is always there.
        max_rise: No arc of a routing that is worth having costs this much above its idle cost.
        regret: By demand and arc, the reduced cost of changing that use. Low ones are lifted first.
    """

    def __init__(self, domain: ArcDomain, max_rise: float, regret: Floats | None = None) -> None:
        self._data, self._role, self._regret = domain.data, domain.role, regret
        # Only whole demands get prices. What else an arc carries can only raise its cost.
        self._is_priced = domain.data.is_whole & (domain.data.amount > 0)
        self._has_shares = not self._is_priced.all()
        if self._has_shares:
            self._role = np.where(self._is_priced[:, None], self._role, CLOSED)
        self._max_price = _MAX_PRICE_FACTOR * np.minimum(domain.data.max_rise, max_rise)

    def __call__(self, uses: Floats, estimate: Floats, relaxation: str, tolerance: float) -> ArcCuts:
        """The relaxation's cuts that raise the master's estimate of an arc's cost by over ``tolerance``."""
        amount = self._data.amount
        if relaxation == "inner":
            cuts = self.tangents((amount @ uses)[:-1], is_lifted=False)
        else:
            loads = touching_loads(amount, self._largest_first, self._role, uses)
            if self._has_shares:
                loads += ((amount * ~self._is_priced) @ uses)[:-1]
            cuts = self.tangents(loads)
        asked = cuts.right_hand_sides(amount, uses)
        cuts = cuts.take(asked > estimate + tolerance)
        if relaxation == "pattern":
            cuts = cuts.plus(self.patterns(uses, np.maximum(estimate, asked), tolerance))
        return cuts

    def tangents(self, loads: Floats, *, is_lifted: bool = True) -> ArcCuts:
        """For each arc, cost ≥ its tangent at this load, since it is convex. ``tangents.py`` lifts that."""
        costs, arcs = self._data.costs, np.arange(self._data.arcs)
        found = tangent_cuts(costs.arcs, costs.table, self._data.amount, self._role, loads, is_lifted)
        return ArcCuts(arcs, np.ones(len(arcs)), *found)

    def steep_tangents(self, uses: Floats) -> ArcCuts:
        """At the loads that are nearer to a queue's pole than ``tangents`` goes. No pattern sees a share."""
        data, curves = self._data, self._data.traffic.curves
        load = np.minimum((data.amount @ uses)[: data.traffic.arcs], data.traffic.limit)
        arcs = (load > NEAR_THE_POLE * curves.pole).nonzero()[0]
        slope, prices = curves.marginals(load), np.zeros((len(arcs), len(data.amount)))
        constant = curves.values(load) - slope * load
        return ArcCuts(arcs, np.ones(len(arcs)), constant[arcs], slope[arcs], prices)

    def patterns(self, uses: Floats, estimate: Floats, tolerance: float) -> ArcCuts:
        """Violated cuts cost ≥ constant + Σ price · use.

        The constant is the least cost − Σ price of any set of demands that fits, so any prices are valid.
        """
        costs, amount = self._data.costs, self._data.amount
        network = costs.arcs, costs.table, self._costless_arcs, amount, self._role, self._lifting_order
        weight, constant, prices = pattern_cuts(*network, uses, estimate, self._max_price, tolerance)
        cuts = ArcCuts(np.arange(len(weight)), weight, constant, np.zeros(len(weight)), prices)
        cuts = cuts.take(np.isfinite(constant))
        asked = cuts.right_hand_sides(amount, uses)
        return cuts.take(asked > cuts.weight * (estimate[cuts.arc] + tolerance / 2))

    def covers(self, uses: Floats) -> ArcCuts:
        """For each arc that an integral point overloads, the extended cover Σ use ≤ |C| − 1.

        The demands C do not fit together. The sum also takes all that are at least as large as the largest
        of them, since any |C| of those weigh no less.
        """
        amount, limit = self._data.amount * self._is_priced, self._data.costs.arcs["loose_limit"]
        arcs = (amount @ (uses[:, :-1] > 0.5) > limit).nonzero()[0]
        prices, constant = np.zeros((len(arcs), len(amount))), np.zeros(len(arcs))
        for row, arc in enumerate(arcs.tolist()):
            on_arc = self._largest_first[((uses[:, arc] > 0.5) & self._is_priced)[self._largest_first]]
            cover = on_arc[: amount[on_arc].cumsum().searchsorted(limit[arc], side="right") + 1]
            prices[row] = amount >= amount[cover[0]]
            prices[row, cover], constant[row] = 1.0, 1.0 - len(cover)
        return ArcCuts(arcs, np.zeros(len(arcs)), constant, np.zeros(len(arcs)), prices)

    @cached_property
    def _largest_first(self) -> Ints:
        return np.argsort(-self._data.amount, kind="stable")

    @cached_property
    def _lifting_order(self) -> Ints:
        """For each arc its demands, first those whose use is likeliest to change."""
        regret = np.zeros(self._role.shape) if self._regret is None else self._regret
        amount = np.where(self._is_priced, self._data.amount, 1.0)
        key = np.where(self._role == FREE, regret / amount[:, None], np.inf)
        return np.ascontiguousarray(np.argsort(key.T, axis=1, kind="stable"))

    @cached_property
    def _costless_arcs(self) -> np.ndarray:
        arcs = self._data.costs.arcs.copy()
        for name in ("constant", "slope", "weight", "queue", "end"):
            arcs[name] = 0
        return arcs
