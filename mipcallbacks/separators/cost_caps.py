"""Routing costs as an LP should see them: near 1, and with prohibitive ones capped.

Prices from an LP with a cost of 1e12 are noise at the size of the other costs, and so are the cuts from them.
Capped costs give a routing that is the cheapest if it avoids the capped arcs, and else a lower bound.
"""

import math
from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.numerics.units import LOWER_QUARTILE, power_of_two, typical_size

_STEP = 2.0**12
_PROHIBITIVE = 16.0
"""Times a cap."""
_WIDEST = 2.0**24


class Cap(NamedTuple):
    most: float
    unit: float

    def applied(self, costs: Floats) -> Floats:
        return np.minimum(costs, self.most) / self.unit


def low_cost(costs: Floats) -> float:
    """The lower quartile of the positive ones, which a few prohibitive ones do not move; inf without any."""
    return typical_size(costs[costs > 0], LOWER_QUARTILE) or math.inf


def caps_for(costs: Floats) -> list[Cap]:
    """Rising caps, of which the last changes no cost. A cost of 1 is that of a typical item."""
    low, highest = low_cost(costs), float(costs.max(initial=0))
    caps = [_STEP * min(low, 1.0)]
    while _PROHIBITIVE * caps[-1] < highest:
        caps.append(_STEP * caps[-1])
    return [Cap(most, power_of_two(max(min(low, most), most / _WIDEST))) for most in [*caps[:-1], highest]]
