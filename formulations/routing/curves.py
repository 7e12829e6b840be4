"""The arc costs as the methods see them: ``Curves`` in one closed form, and ``Samples`` of any other."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Floats

FIRST_SAMPLES = 129
"""Of a Python function, evenly spaced over its loads. Its convexity is judged from at least these."""
_MAX_HALVINGS = 80
"""Of an interval of loads: more than a float has bits."""
_NARROWEST = 1e-13
"""Samples that are closer than this share of their load differ by little more than rounding."""
_CHORD_ROUNDING = 1e-10
"""The share of the costs by which a sample may lie above a chord, and the function still count as convex."""
_SHARE_OF_MEDIAN = 1e-3
"""Where the costs are near 0, that rounding is measured against this share of the median cost."""


class Curves(NamedTuple):
    """At load x an arc costs constant + slope·x + weight·(x / scale)^power + queue·x / (pole − x).

    Compiled code can evaluate this form. No arc has both a weight and a queue, and a power is above 1.
    """

    constant: Floats
    slope: Floats
    weight: Floats
    power: Floats
    queue: Floats
    pole: Floats
    """Infinite without a queue."""
    scale: Floats
    """A load of the arc's own size, which is also its unit in an LP."""
    capacity: Floats
    """Perhaps infinite. An arc with none is closed."""

    @staticmethod
    def of(capacity: Floats, scale: Floats, **terms: Floats | float) -> "Curves":
        """With these of the other fields, for each arc or for all. The terms that are left out vanish."""
        given = {"power": 2.0, "pole": np.inf, "scale": scale, "capacity": capacity, **terms}
        return Curves._make(np.full(len(capacity), given.get(name, 0.0), float) for name in Curves._fields)

    def values(self, load: Floats) -> Floats:
        """Each arc's cost at its load, which must be below the pole."""
        curved = self.weight * (load / self.scale) ** self.power + self.queue * load / (self.pole - load)
        return self.constant + self.slope * load + curved

    def marginals(self, load: Floats) -> Floats:
        """The derivative of each arc's cost at its load."""
        rising = self.weight * self.power / self.scale * (load / self.scale) ** (self.power - 1)
        return self.slope + rising + self.queue / self.pole / (1 - load / self.pole) ** 2

    def affordable(self, budget: float) -> Floats:
        """For each arc a load beyond which one of its terms alone costs more than a positive budget."""
        with np.errstate(divide="ignore", over="ignore"):
            powered = self.scale * (budget / self.weight) ** (1 / self.power)
            return np.minimum.reduce([budget / self.slope, powered, self.pole / (1 + self.queue / budget)])

    def loads_at(self, prices: Floats, limit: Floats) -> Floats:
        """The loads up to ``limit`` that minimise cost − price · load."""
        rest = np.maximum(prices - self.slope, 0)
        with np.errstate(all="ignore"):
            load = self.pole - np.sqrt(self.queue * self.pole / rest)
            if self.weight.any():  # powers are slow, and queues have none
                powered = (rest * self.scale / (self.weight * self.power)) ** (1 / (self.power - 1))
                load = np.where(self.queue > 0, load, self.scale * powered)
            else:
                load = np.where(self.queue > 0, load, np.inf)
        return np.minimum(np.maximum(np.where(rest > 0, load, 0.0), 0), limit)


class Samples:
    """One arc's cost that is known only by its values: ``costs`` at the ascending ``loads``.

    Its *net cost* at a price is cost − price · load. Samples are added where that is least.
    """

    def __init__(self, function: Callable[[float], float], loads: Sequence[float], *, is_exact: bool) -> None:
        """``is_exact`` says that the function is linear between these loads, which span its whole range."""
        self.function, self.is_exact = function, is_exact
        self.loads, self.costs = list(loads), [function(load) for load in loads]

    @staticmethod
    def of(function: Callable[[float], float], limit: float) -> "Samples":
        """The first samples of a function, from load 0 to ``limit``."""
        return Samples(function, np.unique(np.linspace(0, limit, FIRST_SAMPLES)).tolist(), is_exact=not limit)

    @property
    def is_convex(self) -> bool:
        """Whether no sample lies above the chord between its neighbours."""
        x, y = np.array(self.loads), np.array(self.costs)
        chord = y[:-2] + (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
        size = np.abs(y[:-2]) + np.abs(y[2:]) + _SHARE_OF_MEDIAN * np.median(np.abs(y))
        return bool((y[1:-1] - chord <= _CHORD_ROUNDING * size).all())

    def affordable(self, budget: float) -> float:
        """A load beyond which the cost is more than ``budget`` above its least."""
        most = min(self.costs) + budget
        last = int((np.array(self.costs) <= most).nonzero()[0][-1])
        if last == len(self.loads) - 1:
            return self.loads[last]
        low, high = self.loads[last], self.loads[last + 1]
        for _ in range(_MAX_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if self.function(middle) <= most else (low, middle)
        return high

    def least_net_cost(self, price: float, tolerance: float) -> tuple[float, float]:
        """A lower bound on the net cost, and a load that comes within ``tolerance`` of it.

        The bound holds if the function is convex around each local minimum of its samples.
        """
        net = np.array(self.costs) - price * np.array(self.loads)
        bound = float(net.min())
        best = (bound, self.loads[net.argmin()])
        if self.is_exact:
            return best
        around = np.r_[np.inf, net, np.inf]
        local_minima = ((net < around[:-2]) & (net <= around[2:])).nonzero()[0]
        for place in local_minima[::-1].tolist():  # from the right, since new samples shift what follows them
            for _ in range(_MAX_HALVINGS):
                dip, side = max((self._dip(place, side, price), side) for side in (-1, 1))
                value = self._net(place, price)
                best = min(best, (value, self.loads[place]))
                if value - dip >= best[0] - tolerance or not self._halve(place, side):
                    break
                if side < 0:  # the new sample has taken this one's place
                    place += 1
                if self._net(place + side, price) < value:
                    place += side
            bound = min(bound, value - dip)
        return bound, best[1]

    def _net(self, place: int, price: float) -> float:
        return self.costs[place] - price * self.loads[place]

    def _dip(self, place: int, side: int, price: float) -> float:
        """How far the net cost can fall below this sample's, on the way to its neighbour on that side.

        A convex function stays above the extension of the chord on either side of that interval.
        """
        loads, other, floor = self.loads, place + side, -np.inf
        if not 0 <= other < len(loads):
            return 0.0
        for near, far in ((place, place - side), (other, other + side)):
            if 0 <= far < len(loads):
                fall = (self._net(far, price) - self._net(near, price)) / abs(loads[far] - loads[near])
                floor = max(floor, self._net(near, price) - max(fall, 0) * abs(loads[other] - loads[place]))
        return max(self._net(place, price) - floor, 0.0)

    def _halve(self, place: int, side: int) -> bool:
        """Add a sample halfway to the neighbour on that side. False if the two are too close."""
        after = max(place, place + side)
        if self.loads[after] - self.loads[after - 1] <= _NARROWEST * self.loads[after]:
            return False
        load = (self.loads[after - 1] + self.loads[after]) / 2
        self.costs.insert(after, self.function(load))
        self.loads.insert(after, load)
        return True
