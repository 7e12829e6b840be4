"""The user's rows and objective on a block's columns, read as terms on the uses and loads of a routing."""

from functools import cached_property

import numpy as np

from formulations.common.user_rows import UserIntegers, bounds_under, may_bind
from mipcallbacks.toolkit import (
    SAME_RATIO,
    Box,
    Flags,
    Floats,
    LinearProgram,
    Locks,
    LpStatus,
    MatrixModel,
    Rows,
)

from ..layout import SideTerms
from ..master.mip import UnsplittableMaster

_ROUNDING = 1e-9
"""Of a row's terms. A choice that breaks it by less stays."""


class UserRows:
    """What a method can take over, and the rows that are left.

    Args:
        master: The block's.
        part: The block as it was added, with the master's columns first.
        locks: Of those columns.

    Attributes:
        max_load: By arc.
        side_terms: Whatever they rule out, the user's rows do too.
        prices: By column: the cost, and those terms of the objective that the tolls stand for.
        extra: Those terms. Unless the objective ``has_cost``, they are here but not in the prices.
        budgets: The rows on the cost that have no variables of the user's.
        left: The sums that may yet bind, without those that only ask for a low cost.
    """

    def __init__(self, master: UnsplittableMaster, part: MatrixModel, locks: Locks) -> None:
        self._locks, self.lower = locks, part.lower
        self._master, self._part, data = master, part, master.data
        self._loads = slice(data.arcs, 2 * data.arcs)
        self._choices = slice(master.columns.first_choice, master.model.width)
        rows, is_free = locks.rows, part.lower < part.upper
        rows = rows.shifted(-rows.sum(rows.value * (part.lower * ~is_free)[rows.index]))
        rows = Rows.from_entries(
            rows.row, rows.index, rows.value * is_free[rows.index], rows.lower, rows.upper
        )
        box = bounds_under(rows, part)
        self.max_load = self._max_load(box.upper)
        self.is_open = (box.upper[self._choices] > 0) & self._fit_alone(rows, box)
        """By choice."""
        weight, extra = self._cost_and_extra(locks.cost)
        self.has_cost = weight > 0
        self.extra = extra.clip(min=0) / (weight or 1.0)
        self.prices = part.cost + self.extra * self.has_cost
        self.side_terms = SideTerms(self._allowed(self.is_open), self.as_tolls(self.extra * self.has_cost))
        box.upper[self._choices] *= self.is_open
        is_objective = np.arange(len(rows)) == len(rows) - 1
        is_on_cost = rows.count(rows.index < data.arcs) > 0
        self.budgets = rows.take(is_on_cost & np.isfinite(rows.upper))
        self.left = rows.take(may_bind(rows, box) & ~is_on_cost & ~is_objective)

    def _max_load(self, upper: Floats) -> Floats:
        """Infinite where the user has not tightened the block's own bound."""
        limit = (upper[self._loads] * self._master.columns.load_units).clip(min=0)
        return np.where(upper[self._loads] < self._part.upper[self._loads], limit, np.inf)

    def _cost_and_extra(self, objective: Floats) -> tuple[float, Floats]:
        """The multiple of the cost that the objective has, or 0 if that is negative, and what else it has."""
        cost, is_estimate = self._part.cost, np.zeros(self._part.width, bool)
        is_estimate[: self._choices.start] = cost[: self._choices.start] > 0
        weight = max(min(objective[is_estimate] / cost[is_estimate], default=0.0), 0.0)
        is_extra = ~np.isclose(objective, weight * cost, rtol=SAME_RATIO, atol=0) & ~is_estimate
        is_extra[self._choices.stop :] = False
        return weight, np.where(is_extra, objective - weight * cost, 0.0)

    def _fit_alone(self, rows: Rows, box: Box) -> Flags:
        """By choice, whether it is left by the arcs that are forced and by the rows on one demand's paths."""
        master, choices, graph = self._master, self._master.choices, self._master.data.graph
        fits, first_arc = np.ones(len(choices.demand), bool), choices.arcs[choices.start[:-1]]
        tail, head = np.r_[graph.tail, -1][first_arc], np.r_[graph.head, -1][first_arc]
        for forced in ((box.lower[self._choices] > 0) & master.is_binary).nonzero()[0].tolist():
            is_rival = (choices.demand == choices.demand[forced]) & (np.arange(len(fits)) != forced)
            if master.is_arc[forced]:
                is_back = (tail == head[forced]) & (head == tail[forced])
                is_rival &= ~master.is_arc | (tail == tail[forced]) | (head == head[forced]) | is_back
            fits &= ~is_rival
        # A demand takes exactly one of its listed paths, so each is a value of a row that has only those.
        owner = np.full(self._part.width, -1)
        owner[self._choices] = np.where(self._is_listed, choices.demand, -1)
        owners = owner[rows.index].astype(float)
        is_one = (owners == rows.largest(owners + 1)[rows.row] - 1) & (owners >= 0)
        for index, value, _, side in rows.take((rows.count(~is_one) == 0) & (rows.lengths > 0)):
            values = np.zeros(self._part.width)
            values[index] = value
            is_over = values[self._choices] > side + _ROUNDING * np.abs(value).max()
            fits &= ~(is_over & (choices.demand == owner[index[0]]))
        return fits

    @cached_property
    def _is_listed(self) -> Flags:
        """By choice, whether its demand has a binary for each of its paths."""
        master = self._master
        return ~np.isin(master.choices.demand, master.choices.demand[master.is_arc]) & master.is_binary

    def _allowed(self, is_open: Flags) -> Flags:
        master = self._master
        return master.fixed_uses + master.data.uses(master.choices, is_open * 1.0) > 0

    @cached_property
    def _integers(self) -> UserIntegers:
        return UserIntegers(self._locks)

    def near(self, point: Floats) -> tuple[Flags, Floats] | None:
        """The allowed uses and the largest loads, at values of the user's integers that suit this point."""
        if not len(rows := self._integers.rows_for(point)):
            return None
        upper = bounds_under(rows, self._part).upper
        max_load = np.minimum(self._max_load(upper), self.max_load)
        return self._allowed(self.is_open & (upper[self._choices] > 0)), max_load

    def on_uses(self, is_marked: Flags) -> Flags:
        """By demand and arc, whether one of the marked columns counts that use."""
        master = self._master
        is_counted = master.data.uses(master.choices, is_marked[self._choices] * 1.0) > 0
        is_counted[:, :-1] |= is_marked[self._loads]
        return is_counted

    def as_tolls(self, values: Floats) -> Floats:
        """By demand and arc, tolls for which no routing pays more than these values of the columns make.

        None of the values may be negative. If they come from prices on uses and loads, the tolls are exact.
        """
        master, data, own = self._master, self._master.data, values[self._choices]
        is_single = np.diff(master.choices.start) == 1
        tolls = data.uses(master.choices, own * (is_single & ~master.is_absence))
        if own[~is_single].any():
            tolls += self._path_tolls(own * ~is_single, is_single)
        tolls[:, :-1] += data.amount[:, None] * values[self._loads] / master.columns.load_units
        return tolls

    def _path_tolls(self, values: Floats, is_single: Flags) -> Floats:
        """The user's sums have spread each arc's price over the paths through it. An LP undoes that."""
        data, choices = self._master.data, self._master.choices
        tolls, chosen = np.zeros((len(data.amount), data.arcs + 1)), values.nonzero()[0]
        is_free = data.uses(choices, ((values == 0) & ~is_single) * 1.0) > 0
        paths, scale = choices.take(chosen), values.max()
        cell = paths.demand[paths.owner] * (data.arcs + 1) + paths.arcs
        cells, column = np.unique(cell, return_inverse=True)
        rows = Rows.from_entries(paths.owner, column, np.ones(len(cell)), -np.inf, values[chosen] / scale)
        upper, zeros = 1.0 * ~is_free.flat[cells], np.zeros(len(cells))
        program = LinearProgram(MatrixModel(zeros, upper, zeros > 0, -1.0 * np.bincount(column), rows))
        if program.solve() is LpStatus.OPTIMAL:
            found = program.values().clip(0, upper) * scale
            # Within its tolerance the LP may overcharge a path, which would overstate the bound.
            paid, share = rows.sum(found[rows.index]), np.ones(len(cells))
            np.minimum.at(share, rows.index, (values[chosen] / np.maximum(paid, values[chosen]))[rows.row])
            tolls.flat[cells] = found * share
        return tolls
