"""The objective as a solver should see it: in a unit that suits its tolerances, without prohibitive costs.

A prohibitive cost is capped. Counted from the bound that the variable prefers, that lowers the cost of every
point, so each bound still holds. A solution that leaves such variables alone costs what it truly does.
"""

from dataclasses import replace

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.certificates import Box
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.tolerances import NOISE

from .units import LOWER_QUARTILE, power_of_two, typical_size

_PROHIBITIVE = 2.0**14
"""Times what a solution costs."""
_CAP = 2.0**6
_GUESS = 2.0**10
"""Without an incumbent, a solution is taken to cost this many typical coefficients."""
_NEXT_CAP = 2.0**10
_SUITABLE_COSTS = (2.0**-6, 2.0**24)
_SUITABLE_TOTALS = (2.0**-2, 2.0**32)
_DUAL_TOLERANCE = 2e-6
_FARTHEST = 2.0**10
"""How many of its units a variable is taken to move, if its bounds allow more."""


class Objective:
    """``model`` has its variables in their units, as has ``incumbent``. No cap is below ``least_cap``."""

    def __init__(self, model: MatrixModel, incumbent: Floats | None, least_cap: float = 0.0) -> None:
        self._model = model
        cost, is_variable = model.sign * model.cost, model.lower < model.upper
        sizes = np.abs(np.r_[cost[is_variable], [value for _, _, value in model.extras.objective]])
        typical = typical_size(sizes, LOWER_QUARTILE)
        self.least_cost = typical_size(sizes, 0.0) or 1.0
        is_suitable = not typical or _SUITABLE_COSTS[0] <= typical <= _SUITABLE_COSTS[1]
        self.unit = 1.0 if is_suitable else power_of_two(typical / 16)
        self.total = _GUESS * typical
        """What a solution costs, or a guess at it."""
        is_known = incumbent is not None and typical > 0 and not model.extras.objective
        if incumbent is not None and is_known:
            self._measure(incumbent, typical)
        self._preferred = Box(model.lower, model.upper).favoured(slice(None), -cost)
        size = np.abs(cost) * np.isfinite(self._preferred)
        is_prohibitive = size > max(_PROHIBITIVE * self.total, 16 * least_cap)
        # A guess must not make a prohibitive cost look cheaper than an ordinary one.
        ordinary = 0.0 if is_known else 4 * size[~is_prohibitive].max(initial=0)
        self.cap = max(_CAP * self.total if is_known else 16 * self.total, ordinary, least_cap)
        self.is_capped = (size > self.cap) & is_prohibitive.any() & (self.cap > 0)
        self.excess = np.where(self.is_capped, model.cost - np.copysign(self.cap, model.cost), 0.0)
        """What the solver does not see of each cost."""

    def _measure(self, incumbent: Floats, typical: float) -> None:
        model = self._model
        terms = float(np.abs(model.cost) @ np.abs(incumbent))
        self.total = max(min(terms, max(abs(model.objective(incumbent)), typical)), self.least_cost)
        size = self.total / self.unit
        is_blurred = is_blur_felt(blur(model.cost / self.unit, model.upper - model.lower), size)
        if is_blurred or not _SUITABLE_TOTALS[0] <= size <= _SUITABLE_TOTALS[1]:
            self.unit = power_of_two(self.total / 2.0**20)

    @property
    def next_cap(self) -> float:
        """For another attempt, if solutions turn out to pay this one."""
        return _NEXT_CAP * self.cap

    def keep_as_it_is(self) -> None:
        self.unit, self.is_capped = 1.0, np.zeros_like(self.is_capped)

    @property
    def is_unchanged(self) -> bool:
        return self.unit == 1 and not self.is_capped.any()

    def capped(self) -> MatrixModel:
        """The model with the caps, in its own unit of cost."""
        model, is_capped = self._model, self.is_capped
        return replace(
            model,
            cost=np.where(is_capped, np.copysign(self.cap, model.cost), model.cost),
            offset=model.offset + float(self.excess[is_capped] @ self._preferred[is_capped]),
        )

    def scaled(self) -> MatrixModel:
        """The model with the caps, in ``unit``."""
        model, unit = self.capped(), self.unit
        products = [(i, j, value / unit) for i, j, value in model.extras.objective]
        extras = replace(model.extras, objective=products)
        return replace(model, cost=model.cost / unit, offset=model.offset / unit, extras=extras)

    def unseen(self, point: Floats) -> float:
        """What the caps leave out of a point's objective."""
        is_capped = self.is_capped
        return float(self.excess[is_capped] @ (point[is_capped] - self._preferred[is_capped]))


def blur(cost: Floats, width: Floats, units: Floats | float = 1.0) -> float:
    """How far a solver's bound may be off because costs lie near or under its dual tolerance."""
    size = np.abs(cost) * (width > 0)
    if not ((size > 0) & (size < _SUITABLE_COSTS[0])).any():
        return 0.0
    is_invisible = (size > 0) & (size < _DUAL_TOLERANCE)
    return _DUAL_TOLERANCE + float(size[is_invisible] @ np.minimum(width, _FARTHEST * units)[is_invisible])


def is_blur_felt(blur: float, objective: float) -> bool:
    return blur > 20 * NOISE * abs(objective)
