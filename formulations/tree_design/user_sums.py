"""What a user's rows and objective ask of a tree, for the reductions and the heuristics."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import SAME_RATIO, Flags, Floats, Ints, Locks, implied_box
from mipcallbacks.toolkit.separators import lower_quartile_cost

from .heuristics.search import clipped_costs
from .heuristics.side_rows import SideRows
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
        on_loads = sums.keeping_columns(is_load_column)
        self._on_loads = replace(on_loads, value=on_loads.value / whole.shown_unit)
        self._is_open = np.isnan(sums.upper)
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
        layout = layout.keeping(~self.is_forbidden[layout.origin])
        # A forced arc that has only one direction is the only one into its head.
        is_sole = (self.is_forced & (np.bincount(layout.origin, minlength=len(self.is_forced)) == 1))[
            layout.origin
        ]
        head = layout.arcs.head
        return layout.keeping(is_sole | ~np.isin(head, head[is_sole]))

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

    @property
    def has_open_rows(self) -> bool:
        """Whether a row with other variables sees the arcs, so that no search can tell if a tree keeps it."""
        on_arcs = self._on_used.count(self._on_used.value != 0) + self._on_loads.count(
            self._on_loads.value != 0
        )
        return bool((self._is_open & (on_arcs > 0))[:-1].any())

    def _by_arc(self, row: int) -> Floats:
        """A sum's terms on ``used``, with its weight of the fixed costs."""
        own, terms = self._on_used.take(np.array([row])), self._cost_weights[row] * self._fixed_cost
        terms[own.index] += own.value
        return np.asarray(terms)

    def ranking(self) -> Floats | None:
        """With fixed costs only: costs by arc of which each sum whose side is unknown is a multiple ≥ 0.

        So of two trees that keep the other sums, the cheaper can take the place of the dearer.
        """
        if self._on_loads.take(self._is_open).value.any():
            return None
        sees_arcs = (self._on_used.count(self._on_used.value != 0) > 0) | (self._cost_weights != 0)
        for costs in (self._fixed_cost, self._by_arc(len(self._is_open) - 1)):
            rows = (self._is_open & sees_arcs).nonzero()[0]
            if all(_is_multiple(self._by_arc(row), costs) for row in rows):
                return costs
        return None

    def side_rows(self, layout: TreeLayout, tree: Ints | None) -> SideRows:
        """The sums whose side is known, and prices from the objective and for forced arcs.

        ``tree`` gives their scale.
        """
        last, weight = len(self._is_open) - 1, self._cost_weights[-1]
        cost = 0.0 if tree is None else abs(layout.cost(tree))
        load_prices, on_loads = np.zeros(len(self._fixed_cost)), self._on_loads.take(np.array([last]))
        load_prices[on_loads.index] = on_loads.value
        prices = self._by_arc(last) - max(weight, 0.0) * self._fixed_cost
        if weight <= 0:  # the search minimises the cost in any case, so the prices have to outweigh it
            sizes = np.abs(prices) + np.abs(load_prices) * layout.total_load / len(layout.load)
            weight = lower_quartile_cost(sizes) / (cost or 1.0)
        prices, load_prices = prices / weight, load_prices / weight
        reward = np.abs(prices).sum() + clipped_costs(layout.arcs.fixed_cost).sum() + cost
        return self._known_rows(prices - reward * self.is_forced, load_prices)

    def rows_for_fixed_costs(self, ranked: TreeLayout) -> SideRows:
        """The sums whose side is known, for a layout whose costs are those of ``ranking``."""
        reward = clipped_costs(ranked.arcs.fixed_cost).sum()
        rows = self._known_rows(-reward * self.is_forced, np.zeros(len(self._fixed_cost)))
        return rows.with_fixed_costs_as_terms(self._fixed_cost)

    def _known_rows(self, prices: Floats, load_prices: Floats) -> SideRows:
        known = ~self._is_open
        on_used, on_loads, on_cost = (
            self._on_used.take(known),
            self._on_loads.take(known),
            self._cost_weights[known],
        )
        return SideRows(on_used, on_loads, on_cost, prices, load_prices)


def _is_multiple(terms: Floats, costs: Floats) -> bool:
    """Of at least 0."""
    ratio = np.abs(terms).max(initial=0) / (np.abs(costs).max(initial=0) or 1.0)
    return np.allclose(terms, ratio * costs, rtol=SAME_RATIO, atol=0)
