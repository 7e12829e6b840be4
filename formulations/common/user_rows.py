"""What a problem's own method can take over from the user's rows, which ``Locks`` shows as sums ≤ sides."""

from dataclasses import replace

import numpy as np

from mipcallbacks.toolkit import (
    NO_ROWS,
    SAME_RATIO,
    Box,
    Flags,
    Floats,
    Ints,
    LinearProgram,
    Locks,
    MatrixModel,
    Rows,
    plugin_seconds_left,
)

_ROUNDING = 1e-13
"""Of a row's terms. Its slack may be off by this much."""
_NODES = 20
"""Of the search for the user's integers, which only a heuristic waits for."""
_COST_SHARE = 1e-4
"""In that search, the dearest of them counts this much beside breaking a row by all that they can give."""


def known_rows(locks: Locks) -> Rows:
    """Those whose side is known, because they have none of the user's own variables."""
    return locks.rows.take(~np.isnan(locks.rows.upper))


def normalised(rows: Rows) -> Rows:
    """Each over its largest coefficient. One that has no terms is left out."""
    rows = rows.take(rows.largest(np.abs(rows.value)) > 0)
    return rows.scaled(1 / rows.largest(np.abs(rows.value)))


def bounds_under(rows: Rows, part: MatrixModel) -> Box:
    """The part's bounds, tightened by each row on its own. A row whose side is NaN says nothing."""
    lower, upper = part.lower.copy(), part.upper.copy()
    least = Box(lower, upper).least(rows.index, rows.value)
    slack = rows.upper - rows.sum(least) + _ROUNDING * (np.abs(rows.upper) + rows.sum(np.abs(least)))
    is_known = np.isfinite(slack)[rows.row] & (rows.value != 0)
    column, value = rows.index[is_known], rows.value[is_known]
    bound = (slack[rows.row] + np.where(is_known, least, 0.0))[is_known] / value
    np.minimum.at(upper, column[value > 0], bound[value > 0])
    np.maximum.at(lower, column[value < 0], bound[value < 0])
    return Box(*replace(part, lower=lower, upper=upper).whole_bounds)


def may_bind(rows: Rows, box: Box) -> Flags:
    """Whether some point within the bounds may break each row. Always if its side is NaN."""
    most = box.most(rows.index, rows.value)
    return ~(rows.sum(most) <= rows.upper + 4 * _ROUNDING * np.abs(rows.upper))


def departs_from_prices(rows: Rows, price: Floats, group: Ints) -> Flags:
    """By entry, whether its row is no multiple ≥ 0 of ``price`` on its group of columns. -1 is no group."""
    groups, is_term = group.max(initial=0) + 1, (group[rows.index] >= 0) & (rows.value != 0)
    column, value = rows.index[is_term], rows.value[is_term]
    pairs, pair = np.unique(rows.row[is_term] * groups + group[column], return_inverse=True)
    ratio = np.divide(value, price[column], out=np.full(len(value), -1.0), where=price[column] > 0)
    least, most = np.full(len(pairs), np.inf), np.zeros(len(pairs))
    np.minimum.at(least, pair, ratio)
    np.maximum.at(most, pair, ratio)
    priced = np.bincount(group[(group >= 0) & (price > 0)], minlength=groups)
    has_all = np.bincount(pair, minlength=len(pairs)) == priced[pairs % groups]
    is_multiple = has_all & (least > 0) & (most - least <= SAME_RATIO * most)
    departs = np.zeros(len(is_term), bool)
    departs[is_term] = ~is_multiple[pair]
    return departs


class UserIntegers:
    """The user's integers that share rows with a block, such as those that open arcs or buy capacity.

    A heuristic fixes them first, so that those rows become rows on the block alone.
    """

    def __init__(self, locks: Locks) -> None:
        whole, position = locks.whole, np.full(locks.whole.width, -1)
        position[locks.columns] = np.arange(len(locks.columns))
        is_outside, is_integer = position < 0, whole.integer & (position < 0)
        rows = whole.rows.take(whole.rows.count(is_integer[whole.rows.index]) > 0).as_lower_bounds()
        shared = rows.take(rows.count(~is_outside[rows.index]) > 0)
        # Any continuous variable of the user's is taken at its most helpful.
        most = Box(whole.lower, whole.upper).most(shared.index, shared.value)
        helped = shared.sum(np.where((is_outside & ~is_integer)[shared.index], most, 0.0))
        shared = shared.take(np.isfinite(helped))
        side = helped[np.isfinite(helped)] - shared.lower
        is_own, is_chosen = ~is_outside[shared.index], np.zeros(whole.width, bool)
        is_chosen[shared.index] = is_integer[shared.index]
        own = shared.row[is_own], position[shared.index[is_own]], -shared.value[is_own]
        self._sums, self._room = Rows.from_entries(*own, -np.inf, side), shared.keeping_columns(is_chosen)
        """Each sum on the block is at most its side plus the room that the integers give."""
        theirs = rows.take(rows.count(~is_chosen[rows.index]) == 0).keeping_columns(is_chosen)
        cost = whole.sign * whole.cost[is_chosen]
        cost = _COST_SHARE * cost / (np.abs(cost).max(initial=0) or 1.0)
        self._model = MatrixModel(
            whole.lower[is_chosen], whole.upper[is_chosen], is_chosen[is_chosen], cost, theirs
        )

    def rows_for(self, point: Floats) -> Rows:
        """The shared rows as sums ≤ sides, at the values that come nearest to allowing this point."""
        sums, room, count = self._sums, self._room, len(self._sums)
        if not count:
            return NO_ROWS
        each, zeros, scale = np.arange(count), np.zeros(count), room.largest(np.abs(room.value))
        shortfalls = MatrixModel(zeros, zeros + np.inf, zeros > 0, zeros + 1)
        terms = (room.row, room.index, room.value / scale[room.row]), (each, self._model.width + each, 1.0)
        needs = Rows.from_terms(sums.violation(point) / scale, np.inf, count, *terms)
        model = self._model.beside(shortfalls).with_rows(needs)
        program = LinearProgram(model, presolve="on", mip_max_nodes=_NODES)
        program.require_integer(np.arange(self._model.width))
        program.solve(plugin_seconds_left(), prove_infeasible=False)
        if not program.has_solution:
            return NO_ROWS
        return sums.shifted(room.sum(room.value * program.values().round()[room.index]))
