"""The objective as a solver should see it: in a unit that suits its tolerances, without prohibitive costs.

A prohibitive cost is capped. Counted from the bound that the variable prefers, that lowers the cost of every
point, so each bound still holds. A solution that leaves such variables alone costs what it truly does.
"""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..model import MatrixModel
from ..units import power_of_two
from .box import Box
from .typical import LOWER_QUARTILE, typical_size

CAP = 2.0**10
"""A cap is this many times what a solution costs."""
_PROHIBITIVE = 2.0**4
"""Times the cap."""
_GUESS = 2.0**10
"""Without an incumbent, a solution is taken to cost this many typical coefficients."""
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
        self.unit = _unit(typical, 1.0, _SUITABLE_COSTS, 2.0**4)
        total = _GUESS * typical
        if incumbent is not None and typical and not model.extras.objective:
            terms = float(np.abs(cost) @ np.abs(incumbent))
            total = max(min(terms, max(abs(model.objective(incumbent)), typical)), self.least_cost)
            self.unit = _unit(total, self.unit, _SUITABLE_TOTALS, 2.0**18)
        self.total = total
        """What a solution costs, or a guess at it."""
        self.cap = max(CAP * total, least_cap) or math.inf
        self._preferred = Box(model.lower, model.upper).favoured(slice(None), -cost)
        self.is_capped = (np.abs(cost) > _PROHIBITIVE * self.cap) & np.isfinite(self._preferred)
        self.excess = np.where(self.is_capped, model.cost - np.copysign(self.cap, model.cost), 0.0)
        """What the solver does not see of each cost."""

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


def _unit(size: float, unit: float, suitable: tuple[float, float], target: float) -> float:
    """``unit`` if the size is suitable in it, or else the one that brings it to the target."""
    return unit if not size or suitable[0] <= size / unit <= suitable[1] else power_of_two(size / target)
