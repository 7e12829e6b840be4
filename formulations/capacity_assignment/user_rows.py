"""What a user's rows and objective say about designs, in the form that the local search takes."""

from typing import NamedTuple

import numpy as np

from formulations.common.user_rows import known_rows, normalised
from mipcallbacks.toolkit import NO_ROWS, Floats, Ints, Locks, Rows

from .master import AssignmentMaster

_ROW_TOLERANCE = 1e-9
"""The share of a row's side, or of its largest coefficient, by which it may be passed."""


class Merit(NamedTuple):
    """Of a solution. The least is the best, and the fields count in this order."""

    excess: float
    """By how much it breaks the user's rows."""
    objective: float
    cost: float
    """The block's own, which is all that tells two designs apart if the objective has no term on them."""


NO_MERIT = Merit(np.inf, np.inf, np.inf)


class UserRows:
    """Of a master whose first columns are the options. Rows with the user's own variables are left out."""

    def __init__(self, master: AssignmentMaster, cost: Floats, sums: Rows = NO_ROWS) -> None:
        """``cost`` is the objective's, and ``sums`` have upper sides."""
        self._master, self.cost, count = master, cost, len(master.arc)
        self._sums = normalised(sums)
        self.is_allowed, self.may_close = np.ones(count, bool), np.ones(len(master.unit_cost), bool)
        """By option and by arc: what the rows on the options of a single arc leave."""
        for index, value, _, side in self._sums.take(self._sums.count(self._sums.index >= count) == 0):
            if len(arcs := np.unique(master.arc[index])) == 1:
                own, side = self._options_of(arcs[0]), side + _ROW_TOLERANCE * max(abs(side), 1)
                self.is_allowed[own] &= np.bincount(np.array(index) - own[0], value, len(own)) <= side
                self.may_close[arcs[0]] &= side >= 0

    @staticmethod
    def of(master: AssignmentMaster, locks: Locks) -> "UserRows":
        """As a block's step finds them."""
        return UserRows(master, locks.cost, known_rows(locks))

    def _options_of(self, arc: int) -> Ints:
        return np.arange(self._master.first_option[arc], self._master.first_option[arc + 1])

    def excess(self, point: Floats) -> float:
        """The sum of the rows' violations, each over its largest coefficient."""
        if not len(self._sums):
            return 0.0
        over = self._sums.violation(point)
        return float(over[over > _ROW_TOLERANCE * np.maximum(np.abs(self._sums.upper), 1)].sum())

    def fitted(self, design: Floats) -> Floats:
        """Each arc that breaks a row of its own gets the next larger option that does not, or the largest."""
        master = self._master
        if not len(self._sums):
            return design
        capacity, design = master.by_arc(design * master.capacity), design * self.is_allowed
        is_wrong = (master.by_arc(design) == 0) & ((capacity > 0) | ~self.may_close)
        for arc in is_wrong.nonzero()[0].tolist():
            own = self._options_of(arc)
            own = own[self.is_allowed[own]]
            if len(large := own[master.capacity[own] >= capacity[arc]]):
                design[large[master.cost[large].argmin()]] = 1.0
            elif len(own):
                design[own[master.capacity[own].argmax()]] = 1.0
        return design
