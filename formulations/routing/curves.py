"""The smooth arc costs, in one closed form that compiled code can evaluate."""

from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Floats


class Curves(NamedTuple):
    """At load x an arc costs constant + slope·x + weight·(x / scale)^power + queue·x / (pole − x).

    No arc has both a weight and a queue, and a power is above 1.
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
        given = {"power": 2.0, "pole": np.inf, "scale": scale, "capacity": capacity, **terms}
        return Curves._make(np.full(len(capacity), given.get(name, 0.0), float) for name in Curves._fields)

    def values(self, load: Floats) -> Floats:
        curved = self.weight * (load / self.scale) ** self.power + self.queue * load / (self.pole - load)
        return self.constant + self.slope * load + curved

    def marginals(self, load: Floats) -> Floats:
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
