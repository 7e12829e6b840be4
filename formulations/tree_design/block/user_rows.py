"""What a user's rows and objective ask of a tree, for the reductions and the heuristics."""

from dataclasses import replace

import numpy as np

from mipcallbacks.toolkit import SAME_RATIO, Flags, Floats, Ints, Locks, MatrixModel, Rows, implied_box
from mipcallbacks.toolkit.separators import lower_quartile_cost

from ..heuristics.nearest_amounts import NearestAmounts
from ..heuristics.search import clipped_costs
from ..heuristics.side_rows import SideRows
from ..layout import TreeLayout
from .part import TreePart

_SAME_AMOUNT = 1e-12
"""The share by which the ends of a range may differ through rounding alone."""


class UserRows:
    """The sums that the user's model wants small, on the arcs' ``used`` and loads and on the tree's cost.

    The last is the objective. A sum is *open* if it has other variables or an amount: its side is unknown.
    """

    def __init__(self, part: TreePart, locks: Locks, cost_weights: Floats) -> None:
        given, sums, column = part.master.layout.statement.arcs, locks.rows, np.arange(len(locks.columns))
        unit, amounts = part.master.shown_unit, part.master.amount_columns
        is_used_column = column >= len(column) - len(given)
        is_load_column = (column >= part.hidden + len(amounts)) & ~is_used_column
        self.has_loads = bool(is_load_column.any())
        """Whether the block has columns for them."""
        self._fixed_cost = np.array([arc.fixed_cost for arc in given], dtype=float)
        self._cost_weights = cost_weights
        self._on_used, on_loads = sums.keeping_columns(is_used_column), sums.keeping_columns(is_load_column)
        self._on_loads = replace(on_loads, value=on_loads.value / unit)

        def sees(columns: Flags) -> Flags:
            return sums.count(columns[sums.index] & (sums.value != 0)) > 0

        self._is_open = np.isnan(sums.upper) | sees(np.isin(column, amounts))
        self._sees_used, self._sees_loads = sees(is_used_column), sees(is_load_column)
        self.has_open_rows = bool((self._is_open & (self._sees_used | self._sees_loads))[:-1].any())
        """Whether a row with other variables sees the arcs, so that no search can tell if a tree keeps it."""

        model, hidden = locks.whole, locks.columns[: part.hidden]
        theirs = replace(
            model, rows=model.rows.take(model.rows.count(np.isin(model.rows.index, hidden)) == 0)
        )
        lower, upper = (ends[locks.columns] for ends in implied_box(theirs))
        self.is_forbidden, self.is_forced = upper[is_used_column] < 0.5, lower[is_used_column] > 0.5
        self._ranges, self._most_load = (
            (unit * lower[amounts], unit * upper[amounts]),
            unit * upper[is_load_column],
        )
        self.steps = np.where(_are_tied_to_integers(theirs, locks.columns[amounts]), part.steps, 0.0)
        self.fit_amounts = NearestAmounts(theirs, locks.columns[amounts], unit) if len(amounts) else None

    def restricted(self, layout: TreeLayout, expected_load: float) -> TreeLayout:
        """Within the bounds that the user's rows imply: on amounts, on loads, and on ``used``."""
        least, most = self._ranges
        most = np.where(most - least <= _SAME_AMOUNT * np.abs(most), least, most)
        capacity = np.full(len(layout.origin), np.inf)
        if self.has_loads and not layout.has_negative_load:  # a capacity would limit a negative flow too
            most_load = self._most_load[layout.origin].clip(min=0)
            capacity = np.where(most_load < layout.upper[:, 0], most_load, np.inf)
        if len(least) or (capacity < np.inf).any():
            layout = layout.restricted(least, most, capacity, expected_load)
        layout = layout.keeping(~self.is_forbidden[layout.origin])
        # A forced arc that has only one direction is the only one into its head.
        origin, head = layout.origin, layout.arcs.head
        is_sole = self.is_forced[origin] & (np.bincount(origin)[origin] == 1)
        return layout.keeping(is_sole | ~np.isin(head, head[is_sole]))

    def may_exchange(self, old: Ints, new: Ints) -> Flags:
        """Whether no sum rises when a tree takes each new arc for the old one, and gets no dearer."""
        if self._sees_loads.any():  # an exchange moves load along whole paths
            return old == new
        # A cost that a sum wants large is all fixed, and counts among its terms.
        rows = _with_multiples(self._on_used, self._cost_weights.clip(max=0), self._fixed_cost)
        by_arc = Rows.from_terms(0.0, 0.0, len(self._fixed_cost), (rows.index, rows.row, rows.value))
        out, into = by_arc.take(old), by_arc.take(new)
        rise = Rows.from_terms(
            0.0, 0.0, len(old), (into.row, into.index, into.value), (out.row, out.index, -out.value)
        )
        return rise.count(rise.value > 0) == 0

    def _by_arc(self, row: int) -> Floats:
        """A sum's terms on ``used``, with its weight of the fixed costs."""
        own, terms = self._on_used.take(np.array([row])), self._cost_weights[row] * self._fixed_cost
        terms[own.index] += own.value
        return np.asarray(terms)

    def ranking(self) -> Floats | None:
        """With fixed costs only: costs by arc of which each sum whose side is unknown is a multiple ≥ 0.

        So of two trees that keep the other sums, the cheaper can take the place of the dearer.
        """
        if (self._is_open & self._sees_loads).any():
            return None
        rows = (self._is_open & (self._sees_used | (self._cost_weights != 0))).nonzero()[0]
        for costs in (self._fixed_cost, self._by_arc(len(self._is_open) - 1)):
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
        reward = clipped_costs(np.abs(prices)).sum() + clipped_costs(layout.arcs.fixed_cost).sum() + cost
        return self._known_rows(prices - reward * self.is_forced, load_prices)

    def rows_for_fixed_costs(self, ranked: TreeLayout) -> SideRows:
        """The sums whose side is known, for a layout whose costs are those of ``ranking``."""
        reward = clipped_costs(ranked.arcs.fixed_cost).sum()
        rows = self._known_rows(-reward * self.is_forced, np.zeros(len(self._fixed_cost)))
        on_used = _with_multiples(rows.on_used, rows.on_cost, self._fixed_cost)
        return replace(rows, on_used=on_used, on_cost=np.zeros(len(on_used)))

    def _known_rows(self, prices: Floats, load_prices: Floats) -> SideRows:
        known = ~self._is_open
        on_used, on_loads = self._on_used.take(known), self._on_loads.take(known)
        return SideRows(on_used, on_loads, self._cost_weights[known], prices, load_prices)


def _are_tied_to_integers(model: MatrixModel, columns: Ints) -> Flags:
    """Whether all other variables in each column's rows take whole values."""
    rows, is_whole = (
        model.rows,
        model.integer | ((model.lower == model.upper) & (model.lower.round() == model.lower)),
    )
    is_loose = rows.count(~is_whole[rows.index]) > 1
    return ~np.isin(columns, rows.index[is_loose[rows.row]])


def _with_multiples(rows: Rows, weights: Floats, costs: Floats) -> Rows:
    """Each row plus its weight times the costs."""
    weighted = weights.nonzero()[0]
    row, column = weighted.repeat(len(costs)), np.tile(np.arange(len(costs)), len(weighted))
    terms = (rows.row, rows.index, rows.value), (row, column, weights[row] * costs[column])
    return Rows.from_terms(rows.lower, rows.upper, len(rows), *terms)


def _is_multiple(terms: Floats, costs: Floats) -> bool:
    """Of at least 0."""
    ratio = np.abs(terms).max(initial=0) / (np.abs(costs).max(initial=0) or 1.0)
    return np.allclose(terms, ratio * costs, rtol=SAME_RATIO, atol=0)
