"""The columns of a master: each arc's cost and load, and then one for each *piece* of a demand's way.

A piece is a whole path, a rejection, or a single arc.
"""

import numpy as np

from mipcallbacks.arrays import Floats
from mipcallbacks.columns.paths import Paths
from mipcallbacks.rows import Rows

from .cuts import Cuts
from .instance import Instance

_LARGEST_STEP = 1000


class Columns:
    def __init__(self, instance: Instance, unit: float, units: Floats | None = None) -> None:
        """An arc's cost is counted from its idle cost, in ``unit`` or its own, and its load in its scale."""
        self.instance, self.unit, self.first = instance, unit, 2 * instance.arcs
        limit, own = instance.costs.arcs["limit"], instance.costs.arcs["scale"]
        self.scale = np.where(
            limit > 0, np.minimum(limit, np.maximum(own, 1e-3 * limit)), instance.amount.sum() or 1.0
        )
        self.units = np.full(instance.arcs, unit) if units is None else units
        self.cost = np.r_[self.units / unit, np.zeros(instance.arcs)]

    @property
    def upper(self) -> Floats:
        return np.r_[np.full(self.instance.arcs, np.inf), self.instance.costs.arcs["room"] / self.scale]

    def estimate(self, point: Floats) -> Floats:
        return self.instance.idle + self.units * point[: self.instance.arcs]

    def penalties(self, pieces: Paths) -> Floats:
        is_rejection = pieces.arcs[pieces.start[:-1]] == self.instance.arcs
        return self.instance.penalty[pieces.demand] * is_rejection

    def size(self, cuts: Cuts) -> Floats:
        """What each cut is divided by in its row."""
        return np.where(cuts.weight > 0, self.units[cuts.arc], 1.0)

    def damped(self, cuts: Cuts, uses: Floats, estimate: Floats) -> Cuts:
        """Weaker cuts that ask an arc for no more than a solver can resolve beside its present estimate.

        A cost is never below the idle one, so any share of a cut on its rise holds too. Where the user's rows
        do need so dear a way, the estimate grows with each cut until it is right.
        """
        instance, arc = self.instance, cuts.arc
        idle = instance.idle[arc]
        most = _LARGEST_STEP * np.maximum(estimate[arc] - idle, 1000 * self.units[arc])
        share = most / np.maximum(cuts.weight * (cuts.demanded(instance.amount, uses) - idle), most)
        constant = np.where(share < 1, idle + share * (cuts.constant - idle), cuts.constant)
        prices = cuts.prices * share[:, None]
        prices = np.where(uses.T[arc] > 0, prices, np.minimum(prices, most[:, None]))
        return cuts._replace(constant=constant, slope=cuts.slope * share, prices=prices)

    def entries(self, cuts: Cuts, pieces: Paths) -> Floats:
        """By cut and piece."""
        passes = np.zeros((self.instance.arcs + 1, len(pieces.demand)), bool)
        passes[pieces.arcs, pieces.owner] = True
        return (cuts.prices / -self.size(cuts)[:, None])[:, pieces.demand] * passes[cuts.arc]

    def rows(self, cuts: Cuts, pieces: Paths) -> Rows:
        arcs, each, size = self.instance.arcs, np.arange(len(cuts.arc)), self.size(cuts)
        matrix = np.zeros((len(each), self.first + len(pieces.demand)))
        matrix[each, cuts.arc] = cuts.weight
        matrix[each, arcs + cuts.arc] = -cuts.slope * self.scale[cuts.arc] / size
        matrix[:, self.first :] = self.entries(cuts, pieces)
        matrix[matrix > -1e-9] = matrix[matrix > -1e-9].clip(min=0)  # dropping a price only weakens a cut
        return Rows.from_dense(matrix, (cuts.constant - cuts.weight * self.instance.idle[cuts.arc]) / size)

    def loading(self, pieces: Paths) -> tuple[np.ndarray, np.ndarray, Floats]:
        """The pieces' entries in the rows that define the loads: piece, arc and value."""
        owner = pieces.owner
        real = (pieces.arcs < self.instance.arcs).nonzero()[0]
        piece, arc = owner[real], pieces.arcs[real]
        return piece, arc, self.instance.amount[pieces.demand[piece]] / self.scale[arc]
