"""What cuts show about sizes and big Ms, where the model's own rows have misled us."""

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.core.tolerances import NOISE

from .big_m import BEYOND_TOLERANCES
from .column_units import Zone, scalable_columns
from .units import log_size

_UNSURPRISING = Zone(-8, 20)
_LEAKY = 2.0**10
_ROUNDING = 1e-9
_COSTLY = 5 * NOISE
_TOO_MANY_UNITS = 2.0**26
"""At this value, a solver's absolute tolerances are lost in its rounding errors."""
_TOO_DEAR_A_UNIT = 2.0**8
"""Times a whole solution: a solver's tolerance on such a variable is worth more than the usual gap."""


class Lessons:
    """Each ``learn`` method takes the units in force, and returns whether they should be chosen again."""

    def __init__(self, model: MatrixModel) -> None:
        self.cuts = NO_ROWS
        """Those whose sizes were a surprise."""
        self.floors, self.ceilings = np.zeros(model.width), np.full(model.width, np.inf)
        """On the units."""
        self.switch_ratio = BEYOND_TOLERANCES
        """From which on a big M becomes an indicator."""
        self.keeps_far_rows = False
        """Whether a big M has turned out to be a true limit."""
        self.least_cap = 0.0
        """No prohibitive cost is capped below this."""
        self._leaks: set[tuple[object, ...]] = set()
        self._cost, self._is_scalable = np.abs(model.cost), scalable_columns(model)
        self._is_unseen = self._is_scalable.copy()

    def new_leaks(self, cuts: Rows) -> Rows:
        """Of cuts whose big M a solver has failed to enforce, those that are not known yet."""
        is_new = np.zeros(len(cuts), dtype=bool)
        for k, (index, value, lower, upper) in enumerate(cuts):
            is_new[k] = (key := (*index, *value, lower, upper)) not in self._leaks
            self._leaks.add(key)
            self.switch_ratio = _LEAKY
        return cuts.take(is_new)

    def learn_sizes(self, cuts: Rows, units: Floats) -> bool:
        """Only the first cuts with a side count for each variable, so that this comes to an end."""
        is_new = self._is_unseen[cuts.index]
        if not is_new.any():
            return False
        sizes, is_scalable = np.abs(cuts.value) * units[cuts.index], self._is_scalable[cuts.index]
        side = np.fmin(np.abs(cuts.lower), np.abs(cuts.upper))
        tells = (side > 0) & (side < np.inf) & (cuts.sum(is_new * sizes) > 0)
        level = log_size(side[tells] / cuts.largest(sizes * is_scalable)[tells])
        self._is_unseen[cuts.index[tells[cuts.row]]] = False
        if 2 * _UNSURPRISING.holds(level).sum() >= len(level):
            return False
        self.cuts = Rows.stack([self.cuts, cuts])
        return True

    def note_unseen(self, cuts: Rows, point: Floats) -> None:
        """Of cuts that a solver's point breaks by less than it sees: a large unit may be hiding that."""
        is_scalable = self._is_scalable[cuts.index] & (cuts.value != 0)
        step = cuts.violation(point)[cuts.row][is_scalable] / np.abs(cuts.value[is_scalable])
        np.minimum.at(
            self.ceilings, cuts.index[is_scalable], 2.0 ** np.floor(log_size(step) + 10).clip(min=0)
        )

    def learn_values(self, point: Floats, units: Floats) -> bool:
        """From a solver's optimum: what it pays for must be neither vast nor minute in its unit."""
        terms = self._cost * np.abs(point)
        total = float(terms.sum())
        is_paid = self._is_scalable & (terms > NOISE * total)
        is_vast = is_paid & (np.abs(point) > _TOO_MANY_UNITS * units)
        self.floors[is_vast] = 2.0 ** np.round(log_size(point[is_vast]) - 10)
        self.ceilings[is_vast] = np.inf
        is_dear = self._is_scalable & (self._cost * units > _TOO_DEAR_A_UNIT * total)
        if not (is_dear & is_paid).any():
            return bool(is_vast.any())
        # Those that the point leaves at 0 are its rivals.
        self.ceilings[is_dear] = 2.0 ** np.floor(log_size(total / self._cost[is_dear]) - 4)
        return True

    def learn_costs(self, cuts: Rows, point: Floats, units: Floats) -> bool:
        """From cuts that a candidate breaks within the tolerances: mending them must cost next to nothing."""
        violation = cuts.violation(point)
        is_broken = violation > _ROUNDING * cuts.sum(np.abs(cuts.value * point[cuts.index]))
        if not is_broken.any() or not (total := float(self._cost @ np.abs(point))):
            return False
        is_scalable = self._is_scalable[cuts.index] & (cuts.value != 0)
        with np.errstate(divide="ignore", invalid="ignore"):  # what a unit of cost buys
            gain = np.where(is_scalable, np.abs(cuts.value) / self._cost[cuts.index], 0.0)
        best = cuts.largest(gain)
        is_costly = is_broken & (violation > _COSTLY * total * best)
        columns = cuts.index[is_costly[cuts.row] & is_scalable & (gain >= best[cuts.row] / 16)]
        wanted = 2.0 ** np.floor(log_size(total / self._cost[columns]) - 4)
        self.ceilings[columns] = np.minimum(self.ceilings[columns], wanted)
        return bool((wanted < units[columns]).any())
