"""Each arc as a weighted sum of *options*, whose weights are columns of the master.

An option is a cost curve with a limit on its load. An arc that is fixed has one, of weight 1. One that takes
few capacities has one for each, with binary weights. Where cost and limit are proportional to the capacity,
the option is a unit of capacity, and its weight the number of units. In each case the arc's *net cost* at a
price, min (cost − price · load), is the weighted sum of its options' net costs: it is linear in the master.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, checkpoint

from ..curves import Curves, Samples

_CHORD = 1e-7
"""The share of a load over which a sampled cost's slope is taken."""


@dataclass(frozen=True, eq=False)
class ArcOptions:
    """The options in the order of their arcs, the one for rejections included.

    Attributes:
        arc: Of each option.
        column: The master's, which holds its weight.
        curves: Its cost above that at load 0. The ``capacity`` is finite.
        sampled: By arc, a cost that comes on top whatever the weights, and is 0 at load 0.
    """

    arc: Ints
    column: Ints
    curves: Curves
    sampled: Mapping[int, Samples]

    @cached_property
    def first(self) -> Ints:
        """Each arc's first option, and then their number."""
        return self.arc.searchsorted(np.arange(self.arc.max(initial=-1) + 2))

    def by_arc(self, values: Floats) -> Floats:
        """Add up one number for each option."""
        return np.bincount(self.arc, values, len(self.first) - 1).astype(float, copy=False)

    def limits(self, weights: Floats) -> Floats:
        """The most that each arc carries."""
        return self.by_arc(weights * self.curves.capacity)

    def net_costs(self, prices: Floats) -> Floats:
        """Of each option at its arc's price, without the sampled costs."""
        own = prices[self.arc]
        load = self.curves.loads_at(own, self.curves.capacity)
        return np.minimum(self.curves.values(load) - own * load, 0.0)

    def sampled_slope(self, arc: int, load: float) -> float:
        """That of the arc's sampled cost, just below this load."""
        samples = self.sampled[arc]
        right = min(load, samples.loads[-1])
        left = right * (1 - _CHORD)
        if not right and not (right := _CHORD * samples.loads[-1]):
            return 0.0
        return max((samples.function(right) - samples.function(left)) / (right - left), 0.0)

    def sampled_net_cost(self, arc: int, price: float, tolerance: float) -> float:
        """A lower bound on the net cost of the arc's sampled cost alone."""
        checkpoint()
        return self.sampled[arc].least_net_cost(price, tolerance)[0] if price else 0.0

    def mixed(self, weights: Floats, total_amount: float) -> Curves:
        """One curve for each arc. For a fractional choice it is only close to the hull of the options."""
        curves, by_arc = self.curves, self.by_arc
        weights = weights * (curves.capacity > 0)
        capacity, size = self.limits(weights), by_arc(weights * curves.scale)
        scale = np.where(size > 0, np.minimum(size, total_amount), total_amount)
        slope = by_arc(weights * curves.capacity * curves.slope) / np.where(capacity > 0, capacity, 1.0)
        # At one price, the options' loads add up.
        yielding = by_arc(weights * self._yielding)
        weight = size**2 / np.where(yielding > 0, yielding, np.inf)
        weight *= (scale / np.where(size > 0, size, scale)) ** self._power
        poles = np.where(curves.queue > 0, curves.pole, 0.0)
        pole = by_arc(weights * poles)
        pole[pole == 0] = np.inf
        queue = by_arc(weights * np.sqrt(curves.queue * poles)) ** 2 / pole
        return Curves(np.zeros(len(pole)), slope, weight, self._power, queue, pole, scale, capacity)

    @cached_property
    def _yielding(self) -> Floats:
        """For an option with a power: its scale, over its cost for a unit of load at that scale."""
        return self.curves.scale**2 / np.where(self.curves.weight > 0, self.curves.weight, np.inf)

    @cached_property
    def _power(self) -> Floats:
        """Of each arc, whose open options all have the same."""
        power, has_power = np.full(len(self.first) - 1, 2.0), self.curves.weight > 0
        power[self.arc[has_power]] = self.curves.power[has_power]
        return power
