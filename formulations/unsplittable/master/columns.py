"""The columns of a master: each arc's cost, each arc's load, and then one for each *choice* of a demand.

A choice is a whole path, a rejection, or a single arc. A list of them is a ``Paths``.
"""

from collections.abc import Callable

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints, Rows, power_of_two
from mipcallbacks.toolkit.graph import Paths

from ..cuts.separator import ArcCuts
from ..heuristics.incumbent import UnsplittableIncumbent
from ..layout import UNITS_A_ROUTING, UnsplittableData

_LEAST_LOAD_UNIT = 1e-3
"""As a share of the arc's limit, so that no load's column has a large range."""
_LEAST_ENTRY = 1e-9
"""Solvers drop smaller coefficients. Dropping a price or a slope ourselves only weakens a cut."""

Term = tuple[Ints, Ints, Floats]
"""Rows, columns and values."""
CutFinder = Callable[[Floats, Floats], ArcCuts]
"""Takes the uses, and the master's estimate of each arc's cost."""


class MasterColumns:
    """The columns before the choices, and how cuts become rows over all columns.

    An arc's cost column holds its rise.

    Args:
        data: The problem.
        unit: Of the objective.
        cost_units: Of each arc's cost column; by default ``unit``.
    """

    def __init__(self, data: UnsplittableData, unit: float, cost_units: Floats | None = None) -> None:
        self.data, self.unit = data, unit
        self.first_choice = 2 * data.arcs
        """The position of the first choice's column."""
        limit, scale = data.costs.arcs["limit"], data.costs.arcs["scale"]
        if_open = np.minimum(limit, np.maximum(scale, _LEAST_LOAD_UNIT * limit))
        self.load_units = np.where(limit > 0, if_open, data.amount.sum() or 1.0)
        self.cost_units = np.full(data.arcs, unit) if cost_units is None else cost_units
        self.cost = np.r_[self.cost_units / unit, np.zeros(data.arcs)]

    @staticmethod
    def scaled_to(incumbent: UnsplittableIncumbent) -> "MasterColumns":
        """With one unit for all costs, which suits routings that cost about as much as the incumbent."""
        return MasterColumns(incumbent.data, power_of_two(incumbent.cost_scale / UNITS_A_ROUTING))

    @property
    def upper(self) -> Floats:
        """The columns' upper bounds. The lower ones are 0."""
        return np.r_[np.full(self.data.arcs, np.inf), self.data.costs.arcs["loose_limit"] / self.load_units]

    def estimate(self, point: Floats) -> Floats:
        """What a point of the master takes each arc's cost to be."""
        return self.data.idle_cost + self.cost_units * point[: self.data.arcs]

    def values(self, uses: Floats) -> Floats:
        """Of the columns before the choices, for the uses of a routing."""
        data = self.data
        load = (data.amount @ uses)[:-1]
        data.costs.refine(load)
        return np.r_[(data.costs(load) - data.idle_cost) / self.cost_units, load / self.load_units]

    def penalties(self, choices: Paths) -> Floats:
        """What each choice itself costs, which without tolls is 0 unless it is a rejection."""
        data = self.data
        return data.penalty[choices.demand] * data.is_rejection(choices) + data.path_tolls(choices)

    def load_entries(self, choices: Paths) -> Term:
        """Choice, arc and value of the entries in the rows that define the loads."""
        owner = choices.owner
        real = (choices.arcs < self.data.arcs).nonzero()[0]
        choice, arc = owner[real], choices.arcs[real]
        return choice, arc, self.data.amount[choices.demand[choice]] / self.load_units[arc]

    def row_units(self, cuts: ArcCuts) -> Floats:
        """What each cut is divided by in its row."""
        return np.where(cuts.weight > 0, self.cost_units[cuts.arc], 1.0)

    def cut_entries(self, cuts: ArcCuts, choices: Paths, row_units: Floats) -> Term:
        """Cut, choice and value, wherever a choice passes a cut's arc and pays a price there."""
        by_arc = np.argsort(cuts.arc, kind="stable")
        cuts_on = np.bincount(cuts.arc, minlength=self.data.arcs + 1)
        # Each hop of a choice meets all the cuts of its arc, which are consecutive in `by_arc`.
        meetings = cuts_on[choices.arcs]
        skip = (cuts_on.cumsum()[choices.arcs] - meetings.cumsum()).repeat(meetings)
        cut, choice = by_arc[np.arange(len(skip)) + skip], choices.owner.repeat(meetings)
        value = cuts.prices[cut, choices.demand[choice]] / -row_units[cut]
        is_paid = _is_kept(value)
        return cut[is_paid], choice[is_paid], value[is_paid]

    def rows(self, cuts: ArcCuts, choices: Paths) -> Rows:
        """The cuts as rows of a master with these choices."""
        terms, sides = self._terms(cuts, choices, self.row_units(cuts))
        costs = np.arange(len(sides)), cuts.arc, cuts.weight
        return Rows.from_terms(sides, np.inf, len(sides), costs, *terms)

    def _terms(self, cuts: ArcCuts, choices: Paths, row_units: Floats) -> tuple[list[Term], Floats]:
        """The cuts' entries in the columns of loads and choices, and their lower bounds."""
        cut, choice, value = self.cut_entries(cuts, choices, row_units)
        slope = -cuts.slope * self.load_units[cuts.arc] / row_units
        loads = np.arange(len(row_units)), self.data.arcs + cuts.arc, slope * _is_kept(slope)
        sides = (cuts.constant - cuts.weight * self.data.idle_cost[cuts.arc]) / row_units
        return [loads, (cut, self.first_choice + choice, value)], sides

    def separate(self, find: CutFinder, point: Floats, uses: Floats, fixed: Floats, choices: Paths) -> Rows:
        """The rows of the cuts that ``find`` gives at a point. ``fixed`` are the uses that have no column."""
        return self.rows(find(uses, self.estimate(point)).with_fixed(fixed), choices)


def _is_kept(value: Floats) -> Flags:
    return (value < -_LEAST_ENTRY) | (value > 0)
