"""Cuts on single arcs, in terms of which demands use them, whatever a master's columns are."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints

from .patterns import pattern_cuts
from .region import FREE, Region
from .tangents import tangents, touching_loads

RELAXATIONS = ("inner", "tight-inner", "pattern")
_STEEPNESS = 20


class Cuts(NamedTuple):
    """weight · cost of the arc ≥ constant + slope · load + Σ price · use."""

    arc: Ints
    weight: Floats
    constant: Floats
    slope: Floats
    prices: Floats
    """By cut and demand."""

    def take(self, chosen: Ints | Flags) -> "Cuts":
        return Cuts._make(part[chosen] for part in self)

    def plus(self, other: "Cuts") -> "Cuts":
        return Cuts._make(np.concatenate(parts) for parts in zip(self, other, strict=True))

    def given(self, fixed: Floats) -> "Cuts":
        """With what these uses pay in the constants."""
        return self._replace(constant=self.constant + np.einsum("ck,kc->c", self.prices, fixed[:, self.arc]))

    def demanded(self, amount: Floats, uses: Floats) -> Floats:
        """The right-hand sides."""
        load = amount @ uses
        return (
            self.constant
            + self.slope * load[self.arc]
            + np.einsum("ck,kc->c", self.prices, uses[:, self.arc])
        )


class Separator:
    """Its cuts hold for every routing in the region."""

    def __init__(self, region: Region, steepest: float, regret: Floats | None = None) -> None:
        """No good routing's arc costs ``steepest``. Demands with a low ``regret`` are lifted first."""
        self._instance, self._role, self._regret = region.instance, region.role, regret
        self._steepest = _STEEPNESS * np.minimum(region.instance.span, steepest)

    def __call__(self, uses: Floats, estimate: Floats, relaxation: str, tolerance: float) -> Cuts:
        """Those that raise an arc's estimate by more than ``tolerance``."""
        amount = self._instance.amount
        if relaxation == "inner":
            cuts = self.tangents((amount @ uses)[:-1], is_lifted=False)
        else:
            cuts = self.tangents(touching_loads(amount, self._largest_first, self._role, uses))
        demanded = cuts.demanded(amount, uses)
        cuts = cuts.take(demanded > estimate + tolerance)
        if relaxation == "pattern":
            cuts = cuts.plus(self.patterns(uses, np.maximum(estimate, demanded), tolerance))
        return cuts

    def tangents(self, loads: Floats, *, is_lifted: bool = True) -> Cuts:
        costs, arcs = self._instance.costs, np.arange(self._instance.arcs)
        found = tangents(costs.arcs, costs.table, self._instance.amount, self._role, loads, is_lifted)
        return Cuts(arcs, np.ones(len(arcs)), *found)

    def patterns(self, uses: Floats, estimate: Floats, tolerance: float) -> Cuts:
        costs, amount = self._instance.costs, self._instance.amount
        network = costs.arcs, costs.table, self._free_arcs, amount, self._role, self._order
        weight, constant, prices = pattern_cuts(*network, uses, estimate, self._steepest, tolerance)
        cuts = Cuts(np.arange(len(weight)), weight, constant, 0 * weight, prices).take(np.isfinite(constant))
        return cuts.take(cuts.demanded(amount, uses) > cuts.weight * (estimate[cuts.arc] + tolerance / 2))

    def covers(self, uses: Floats) -> Cuts:
        """For a whole routing: these demands do not all fit, nor as many of them and larger ones."""
        amount, room = self._instance.amount, self._instance.costs.arcs["room"]
        arcs = (amount @ (uses[:, :-1] > 0.5) > room).nonzero()[0]
        prices, constant = np.zeros((len(arcs), len(amount))), np.zeros(len(arcs))
        for row, arc in enumerate(arcs.tolist()):
            on = self._largest_first[uses[self._largest_first, arc] > 0.5]
            cover = on[: amount[on].cumsum().searchsorted(room[arc], side="right") + 1]
            prices[row] = amount >= amount[cover[0]]
            prices[row, cover], constant[row] = 1.0, 1.0 - len(cover)
        return Cuts(arcs, 0 * constant, constant, 0 * constant, prices)

    @cached_property
    def _largest_first(self) -> Ints:
        return np.argsort(-self._instance.amount, kind="stable")

    @cached_property
    def _order(self) -> Ints:
        amount = self._instance.amount[:, None]
        regret = 0.0 * self._role if self._regret is None else self._regret
        key = np.where(self._role == FREE, regret / amount, np.inf)
        return np.ascontiguousarray(np.argsort(key.T, axis=1, kind="stable"))

    @cached_property
    def _free_arcs(self) -> np.ndarray:
        arcs = self._instance.costs.arcs.copy()
        for name in ("constant", "slope", "weight", "queue", "end"):
            arcs[name] = 0
        return arcs
