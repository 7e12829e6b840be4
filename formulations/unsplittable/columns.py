"""The columns of a master: each arc's cost and load, and then one for each *piece* of a demand's way.

A piece is a whole path, a rejection, or a single arc.
"""

from collections.abc import Callable

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints, Rows
from mipcallbacks.toolkit.graph import Paths

from .cuts import Cuts
from .instance import Instance

Term = tuple[Ints, Ints, Floats]
"""Rows, columns and values."""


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

    def values(self, uses: Floats) -> Floats:
        """Of the columns before the pieces, for a whole routing."""
        instance = self.instance
        load = (instance.amount @ uses)[:-1]
        instance.costs.refine(load)
        return np.r_[(instance.costs(load) - instance.idle) / self.units, load / self.scale]

    def penalties(self, pieces: Paths) -> Floats:
        is_rejection = pieces.arcs[pieces.start[:-1]] == self.instance.arcs
        return self.instance.penalty[pieces.demand] * is_rejection

    def size(self, cuts: Cuts) -> Floats:
        """What each cut is divided by in its row."""
        return np.where(cuts.weight > 0, self.units[cuts.arc], 1.0)

    def entries(self, cuts: Cuts, pieces: Paths, size: Floats) -> Term:
        """Cut, piece and value, wherever a piece passes a cut's arc and pays a price there."""
        order, counts = (
            np.argsort(cuts.arc, kind="stable"),
            np.bincount(cuts.arc, minlength=self.instance.arcs + 1),
        )
        meetings = counts[pieces.arcs]
        skip = (counts.cumsum()[pieces.arcs] - meetings.cumsum()).repeat(meetings)
        cut, piece = order[np.arange(len(skip)) + skip], pieces.owner.repeat(meetings)
        value = cuts.prices[cut, pieces.demand[piece]] / -size[cut]
        is_paid = _is_kept(value)
        return cut[is_paid], piece[is_paid], value[is_paid]

    def rows(self, cuts: Cuts, pieces: Paths) -> Rows:
        terms, sides = self._terms(cuts, pieces, self.size(cuts))
        return Rows.from_terms(
            sides, np.inf, len(sides), (np.arange(len(sides)), cuts.arc, cuts.weight), *terms
        )

    def _terms(self, cuts: Cuts, pieces: Paths, size: Floats) -> tuple[list[Term], Floats]:
        """The cuts' entries in the columns of loads and pieces, and their lower bounds."""
        cut, piece, value = self.entries(cuts, pieces, size)
        slope = -cuts.slope * self.scale[cuts.arc] / size
        loads = np.arange(len(size)), self.instance.arcs + cuts.arc, slope * _is_kept(slope)
        sides = (cuts.constant - cuts.weight * self.instance.idle[cuts.arc]) / size
        return [loads, (cut, self.first + piece, value)], sides

    def separated(
        self,
        find: Callable[[Floats, Floats], Cuts],
        point: Floats,
        uses: Floats,
        fixed: Floats,
        pieces: Paths,
    ) -> Rows:
        """The cuts that ``find`` gives for the uses and the estimates. ``fixed`` uses have no column."""
        return self.rows(find(uses, self.estimate(point)).given(fixed), pieces)

    def loading(self, pieces: Paths) -> tuple[np.ndarray, np.ndarray, Floats]:
        """The pieces' entries in the rows that define the loads: piece, arc and value."""
        owner = pieces.owner
        real = (pieces.arcs < self.instance.arcs).nonzero()[0]
        piece, arc = owner[real], pieces.arcs[real]
        return piece, arc, self.instance.amount[pieces.demand[piece]] / self.scale[arc]


def _is_kept(value: Floats) -> Flags:
    """Dropping a tiny price only weakens a cut."""
    return (value < -1e-9) | (value > 0)
