"""The Lagrangian root of a block: the user's rows get multipliers too, and their objective sets the costs."""

import math

import numpy as np

from ..heuristics.repair import RepairHeuristic
from ..heuristics.rest import Tangent
from ..heuristics.user_rows import UserRows
from ..lagrangian_root import FixedChargeRoot
from ..layout import DesignLayout

_FIRST_STEP = 0.1
"""A multiplier's first step changes the costs in its row by this share."""
_LONGER, _SHORTER = 1.3, 0.5
"""The factors on a multiplier's step if it goes the same way as the last, and if it turns."""
_STALL_CLIMBS = 5
"""A multiplier that has overshot takes a few climbs to come back."""
_VALUE_ERROR = 1e-6
"""The share of a design's value that the tolerances of the LP for the user's other variables may hide."""


class PricedRoot(FixedChargeRoot):
    """Bounds a tangent of the user's objective, or ``by_own_cost`` the design's cost, under the user's rows.

    A tangent is nowhere above the objective, and a row's multiplier times its excess is never positive at a
    solution. So the bound holds for any multipliers. They follow the rows' excess at the average design.
    """

    def __init__(self, layout: DesignLayout, rows: UserRows, *, by_own_cost: bool) -> None:
        super().__init__(layout)
        self._user_rows, self._by_own_cost = rows, by_own_cost
        self._tangent: Tangent | None = None
        self._weight = 1.0
        """Of the routing cost in the tangent. The root counts in the tangent over this."""
        self._multipliers, self._steps = np.zeros((2, 0))

    @property
    def is_cutoff_proven(self) -> bool:
        """Whether some optimum of the whole model is no dearer than the ``cutoff``."""
        return self._by_own_cost or (self._tangent is not None and self._user_rows.is_exact)

    def cutoff(self, repair: RepairHeuristic) -> float:
        """The best design's value."""
        layout, best, value = self._layout, repair.best, self._user_rows.best_value
        if best is None:
            return math.inf
        if self._tangent is None:
            return float(layout.item_cost @ best.items + best.flow.sum(axis=0) @ layout.unit_cost)
        value += _VALUE_ERROR * (abs(value) + abs(self._tangent.constant)) - self._tangent.constant
        return value / self._weight + layout.shortest_routing_cost

    def _reprice(self, climb: int) -> None:
        layout, user_rows = self._layout, self._user_rows
        if climb == 0 and not self._by_own_cost:
            slopes = user_rows.objective.slopes
            if (weight := slopes[-1] if layout.has_routing_cost else user_rows.scale) > 0:
                self._tangent, self._weight = user_rows.objective, weight
        costs = layout.item_cost if self._tangent is None else self._tangent.slopes[:-1] / self._weight
        rows = user_rows.on_items()
        new = rows.take(np.arange(len(self._steps), len(rows)))
        first = _FIRST_STEP * new.sum(np.abs(costs[new.index]) + 1) / new.sum(np.abs(new.value))
        self._multipliers, self._steps = np.r_[self._multipliers, 0 * first], np.r_[self._steps, first]
        if climb:
            way = np.where(rows.violation(self._average_point()) > 0, 1.0, -1.0)
            factor = np.where(way * self._steps > 0, _LONGER, -_SHORTER)
            self._steps = np.where((way > 0) | (self._multipliers > 0), factor * self._steps, self._steps)
            self._multipliers = (self._multipliers + way * np.abs(self._steps)).clip(min=0)
        if self._multipliers.any():
            self._stall_climbs = _STALL_CLIMBS
            user_rows.set_multipliers(
                self._multipliers * (self._weight if self._tangent else user_rows.scale)
            )
        costs = costs + np.bincount(rows.index, rows.value * self._multipliers[rows.row], len(costs))
        is_paid = (costs < 0) | (user_rows.box.lower > 0)
        constant = float(costs @ is_paid - self._multipliers @ rows.upper)
        self._volume.reprice(np.where(is_paid, 0.0, costs), constant)
