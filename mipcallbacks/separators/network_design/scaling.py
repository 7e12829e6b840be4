"""Amounts and costs as a routing LP should see them: near 1, and with prohibitive costs capped.

Prices from an LP with a cost of 1e12 are noise at the size of the other costs, and so are the cuts from them.
Capped costs give a routing that is the cheapest if it avoids the capped arcs, and else a lower bound.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.numerics.units import LOWER_QUARTILE, power_of_two, typical_size

_AMOUNT_RANGE = 2.0**13
"""In the unit of flow, amounts should lie within this factor of 1, which the LP's tolerance resolves."""
_CAP_RATIO = 2.0**12
"""Of the first cap to a low cost, and of each further cap to the one before: a span that an LP resolves."""
_PROHIBITIVE = 16.0
"""A cap is worth an LP of its own only if the highest cost is more than this many times the cap."""
_MAX_SCALED_COST = 2.0**24
"""The unit of cost grows so that an LP sees no cost much above this."""


def median_unit(typical: Iterable[float]) -> float:
    """The power of two nearest to the median of the positive values, or 1. Scaling by it changes no digit."""
    values = np.fromiter(typical, float)
    positive = np.sort(values[values > 0])
    return power_of_two(float(positive[len(positive) // 2])) if len(positive) else 1.0


def flow_unit_for(amounts: Sequence[float]) -> float:
    """The unit in which an LP should see these amounts: a power of two.

    It is near the median, unless the least amount would then vanish in the routing LP's tolerance, or the
    rounding error of the largest exceed it.
    """
    if not len(amounts):
        return 1.0
    low, high = max(amounts) / _AMOUNT_RANGE, min(amounts) * _AMOUNT_RANGE
    if low <= high:
        return power_of_two(min(max(median_unit(amounts), low), high))
    return power_of_two(math.sqrt(low * high))  # no unit suits both ends


class CostCap(NamedTuple):
    """The ``most`` that an LP sees of any cost, and the ``unit`` in which it sees them."""

    most: float
    unit: float

    def applied(self, costs: Floats) -> Floats:
        """The costs, capped and in the unit."""
        return np.minimum(costs, self.most) / self.unit


def lower_quartile_cost(costs: Floats) -> float:
    """The lower quartile of the positive costs, which a few prohibitive ones do not move; inf if none."""
    return typical_size(costs[costs > 0], LOWER_QUARTILE) or math.inf


def cost_caps_for(costs: Floats) -> list[CostCap]:
    """Rising caps, of which the last changes no cost. A cost of 1 is that of a typical item."""
    low, highest = lower_quartile_cost(costs), float(costs.max(initial=0))
    caps = [_CAP_RATIO * min(low, 1.0)]
    while _PROHIBITIVE * caps[-1] < highest:
        caps.append(_CAP_RATIO * caps[-1])
    return [
        CostCap(most, power_of_two(max(min(low, most), most / _MAX_SCALED_COST)))
        for most in [*caps[:-1], highest]
    ]
