"""An arc cost that is known only by its values."""

from collections.abc import Callable, Sequence

import numpy as np

FIRST_SAMPLES = 129
_MAX_HALVINGS = 80
_ROUNDING = 1e-10


class Samples:
    def __init__(self, function: Callable[[float], float], loads: Sequence[float], *, is_exact: bool) -> None:
        """``is_exact`` says that the function is linear between these loads, which span its whole range."""
        self.function, self.is_exact = function, is_exact
        self.loads, self.costs = list(loads), [function(load) for load in loads]

    @staticmethod
    def of(function: Callable[[float], float], limit: float) -> "Samples":
        return Samples(function, np.unique(np.linspace(0, limit, FIRST_SAMPLES)).tolist(), is_exact=not limit)

    @property
    def is_convex(self) -> bool:
        """As far as the samples show."""
        x, y = np.array(self.loads), np.array(self.costs)
        chord = y[:-2] + (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
        size = np.abs(y[:-2]) + np.abs(y[2:]) + 1e-3 * np.median(np.abs(y))
        return bool((y[1:-1] - chord <= _ROUNDING * size).all())

    def affordable(self, budget: float) -> float:
        """A load beyond which the cost is more than ``budget`` above its least."""
        most = min(self.costs) + budget
        last = int((np.array(self.costs) <= most).nonzero()[0][-1])
        low, high = self.loads[last], self.loads[min(last + 1, len(self.loads) - 1)]
        for _ in range(_MAX_HALVINGS * (low < high)):
            middle = (low + high) / 2
            low, high = (middle, high) if self.function(middle) <= most else (low, middle)
        return high

    def least(self, price: float, tolerance: float) -> tuple[float, float]:
        """A lower bound on cost − price · load, and a load that comes within ``tolerance`` of it.

        The bound holds if the function is convex around each of its lowest samples.
        """
        net = np.array(self.costs) - price * np.array(self.loads)
        bound, best = float(net.min()), (float(net.min()), self.loads[net.argmin()])
        if self.is_exact:
            return best
        around = np.r_[np.inf, net, np.inf]
        for place in ((net < around[:-2]) & (net <= around[2:])).nonzero()[0][::-1].tolist():
            for _ in range(_MAX_HALVINGS):
                dip, side = max((self._dip(place, side, price), side) for side in (-1, 1))
                value = self._net(place, price)
                best = min(best, (value, self.loads[place]))
                if value - dip >= best[0] - tolerance or not self._halve(place, side):
                    break
                place += side < 0
                place += side * (self._net(place + side, price) < value)
            bound = min(bound, value - dip)
        return bound, best[1]

    def _net(self, place: int, price: float) -> float:
        return self.costs[place] - price * self.loads[place]

    def _dip(self, place: int, side: int, price: float) -> float:
        """How far it can fall below this sample on the way to the next: not below a chord's extension."""
        loads, other, floor = self.loads, place + side, -np.inf
        if not 0 <= other < len(loads):
            return 0.0
        for near, far in ((place, place - side), (other, other + side)):
            if 0 <= far < len(loads):
                fall = (self._net(far, price) - self._net(near, price)) / abs(loads[far] - loads[near])
                floor = max(floor, self._net(near, price) - max(fall, 0) * abs(loads[other] - loads[place]))
        return max(self._net(place, price) - floor, 0.0)

    def _halve(self, place: int, side: int) -> bool:
        after = max(place, place + side)
        if self.loads[after] - self.loads[after - 1] <= 1e-13 * self.loads[after]:
            return False
        load = (self.loads[after - 1] + self.loads[after]) / 2
        self.costs.insert(after, self.function(load))
        self.loads.insert(after, load)
        return True
