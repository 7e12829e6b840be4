"""What a user's rows and objective ask of a tree, for the reductions and the heuristics."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import SAME_RATIO, Flags, Floats, Ints, Locks, implied_box

from .heuristics.search import clipped_costs
from .layout import TreeLayout
from .master import TreeMaster

_SAME_AMOUNT = 1e-12
"""The share by which the ends of a range may differ through rounding alone."""


class UserSums:
    """The sums that the user's model wants small, on the arcs' ``used`` and loads and on the tree's cost.

    The last is the objective. A sum's side is NaN if it has other variables, as it does if it has an amount.
    """

    def __init__(self, whole: TreeMaster, locks: Locks, cost_weights: Floats) -> None:
        """``locks`` are on the columns of ``whole`` and then its ``ShownColumns``."""
        given, sums, column = whole.layout.statement.arcs, locks.rows, np.arange(len(locks.columns))
        is_used_column = column >= len(column) - len(given)
        is_load_column = (column >= whole.width) & ~is_used_column
        self.has_loads = bool(is_load_column.any())
        """Whether the block has columns for them."""
        self._fixed_cost = np.array([arc.fixed_cost for arc in given], dtype=float)
        self._cost_weights = cost_weights
        has_amounts = sums.count(np.isin(sums.index, whole.amount_columns) & (sums.value != 0)) > 0
        sums = replace(sums, upper=np.where(has_amounts, np.nan, sums.upper))
        self._on_used = sums.keeping_columns(is_used_column)
        self._on_loads = sums.keeping_columns(is_load_column)
        self._sees_load = np.isin(np.arange(len(given)), self._on_loads.index[self._on_loads.value != 0])

        model, hidden = locks.whole, locks.columns[: whole.width - len(whole.amount_columns)]
        theirs = model.rows.take(model.rows.count(np.isin(model.rows.index, hidden)) == 0)
        lower, upper = (ends[locks.columns] for ends in implied_box(replace(model, rows=theirs)))
        self.is_forbidden, self.is_forced = upper[is_used_column] < 0.5, lower[is_used_column] > 0.5
        self._ranges = whole.amounts(lower), whole.amounts(upper)
        self._most_load = upper[is_load_column] * whole.shown_unit

    def restricted(self, layout: TreeLayout) -> TreeLayout:
        """Within the bounds that the user's rows imply: on amounts, on loads, and on ``used``."""
        least, most = self._ranges
        most = np.where(most - least <= _SAME_AMOUNT * np.abs(most), least, most)
        capacity = np.full(len(layout.origin), np.inf)
        if self.has_loads and not layout.has_negative_load:  # a capacity would limit a negative flow too
            most_load = self._most_load[layout.origin].clip(min=0)
            capacity = np.where(most_load < layout.upper[:, 0], most_load, np.inf)
        if len(least) or (capacity < np.inf).any():
            layout = layout.restricted(least, most, capacity)
        return layout.keeping(~self.is_forbidden[layout.origin])

    @cached_property
    def _terms(self) -> list[dict[int, float]]:
        """Each arc's coefficients, by sum. A cost that a sum wants large is all fixed, and counts here."""
        rows, terms = self._on_used, [dict[int, float]() for _ in self._fixed_cost]
        for row, arc, value in zip(rows.row.tolist(), rows.index.tolist(), rows.value.tolist(), strict=True):
            terms[arc][row] = value
        for row in (self._cost_weights < 0).nonzero()[0].tolist():
            for own, value in zip(terms, (self._cost_weights[row] * self._fixed_cost).tolist(), strict=True):
                own[row] = own.get(row, 0.0) + value
        return terms

    def may_exchange(self, old: Ints, new: Ints) -> Flags:
        """Whether no sum rises when a tree takes each new arc for the old one, and gets no dearer."""
        if self._sees_load.any():  # an exchange moves load along whole paths
            return old == new
        terms = self._terms
        pairs = [(terms[out], terms[into]) for out, into in zip(old.tolist(), new.tolist(), strict=True)]
        return np.array(
            [all(into.get(row, 0.0) <= out.get(row, 0.0) for row in out | into) for out, into in pairs], bool
        )

    def follow_the_cost(self) -> bool:
        """With fixed costs only: whether each sum whose side is unknown is a multiple ≥ 0 of the cost."""
        is_open, cost = np.isnan(self._on_used.upper), self._fixed_cost
        if self._on_loads.take(is_open).value.any():
            return False
        for (index, value, _, _), weight in zip(
            self._on_used.take(is_open), self._cost_weights[is_open], strict=True
        ):
            terms = weight * cost
            terms[index] += value
            ratio = terms.max(initial=0) / (cost.max(initial=0) or 1.0)
            if not np.allclose(terms, ratio * cost, rtol=SAME_RATIO, atol=0):
                return False
        return True

    def are_met_by(self, layout: TreeLayout, tree: Ints) -> bool:
        """Whether the tree keeps each sum whose side is known."""
        rows, used = self._on_used, np.bincount(layout.origin[tree[1:]], minlength=len(self._fixed_cost))
        sums = rows.sum(rows.value * used[rows.index]) + self._cost_weights * layout.cost(tree)
        return not self._sees_load.any() and not (sums > rows.upper).any()

    def surcharge(self, layout: TreeLayout, tree: Ints | None) -> Floats:
        """Steers the heuristic by the objective's terms, and to forced arcs. ``tree`` gives the scale."""
        objective, weight = self._on_used.take(np.array([len(self._on_used) - 1])), self._cost_weights[-1]
        prices = np.zeros(len(self._fixed_cost))
        if weight > 0:
            prices[objective.index] = objective.value / weight
        reward = np.abs(prices).sum() + clipped_costs(layout.arcs.fixed_cost).sum()
        if tree is not None:
            reward += abs(layout.cost(tree))
        return np.asarray((prices - reward * self.is_forced)[layout.origin])
