"""Reading from a model how its rows, bounds and objective bear on the variables of a presolve step."""

from collections.abc import Hashable
from itertools import pairwise

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.presolve import SAME_RATIO, Locks
from mipcallbacks.core.rows import Rows


def cost_weights(rows: Rows, cost: Floats) -> Floats | None:
    """The multiple of ``cost`` that each row is on the first columns. None if some row is no multiple."""
    is_term = (rows.index < len(cost)) & (rows.value != 0)
    row, value, price = rows.row[is_term], rows.value[is_term], cost[rows.index[is_term]]
    if not price.all() or not np.isin(rows.count(is_term), [0, int(np.count_nonzero(cost))]).all():
        return None
    weights = np.zeros(len(rows))
    weights[row] = value / price
    return weights if np.allclose(value / price, weights[row], rtol=SAME_RATIO, atol=0) else None


def find_locks(model: MatrixModel, columns: Ints, part: MatrixModel, opaque: Ints) -> Locks | None:
    """None if the model no longer holds all that ``part`` says."""
    lower, upper = model.lower[columns], model.upper[columns]
    if (lower < part.lower).any() or (upper > part.upper).any():
        return None
    if (model.integer[columns] != part.integer).any():
        return None
    position = np.full(model.width, -1)
    position[columns] = np.arange(len(columns))
    rows = model.rows.take(model.rows.count(position[model.rows.index] >= 0) > 0)
    own, keys = set(row_keys(part.rows.on(columns))), row_keys(rows)
    if not own <= set(keys):
        return None
    rows = rows.take(np.array([key not in own for key in keys], bool))

    is_inside = position[rows.index] >= 0
    has_others = rows.count(~is_inside) > 0
    terms = rows.row[is_inside], position[rows.index[is_inside]], rows.value[is_inside]
    inside = Rows.from_entries(*terms, rows.lower, rows.upper)
    is_opaque, cost = np.isin(columns, opaque), model.sign * model.cost[columns]
    sums = [
        _sums(inside, 1.0, rows.upper < np.inf, has_others),
        _sums(inside, -1.0, rows.lower > -np.inf, has_others),
        _sums(_singletons(part.width, lower, upper), 1.0, (upper < part.upper) | is_opaque, is_opaque),
        _sums(_singletons(part.width, lower, upper), -1.0, (lower > part.lower) | is_opaque, is_opaque),
        Rows(np.array([0, len(cost)]), np.arange(len(cost)), cost, np.array([-np.inf]), np.array([np.nan])),
    ]
    return Locks(Rows.stack(sums), cost, model, columns)


def _singletons(count: int, lower: np.ndarray, upper: np.ndarray) -> Rows:
    return Rows(np.arange(count + 1), np.arange(count), np.ones(count), lower, upper)


def _sums(rows: Rows, sign: float, is_wanted: Flags, is_side_unknown: Flags) -> Rows:
    """The upper sides of the wanted rows, or with the sign -1 their lower sides, as sum ≤ side."""
    side = np.where(is_side_unknown, np.nan, rows.upper if sign > 0 else -rows.lower)
    return Rows(rows.start, rows.index, sign * rows.value, np.full(len(rows), -np.inf), side).take(is_wanted)


def row_keys(rows: Rows) -> list[Hashable]:
    """Equal for equal rows, whatever the order of their terms. Solvers drop the coefficients that are 0."""
    rows = Rows.from_entries(rows.row, rows.index, rows.value, rows.lower, rows.upper)
    terms = np.column_stack([rows.index, rows.value])
    data, ends = terms.tobytes(), (rows.start * 2 * terms.itemsize).tolist()
    return list(
        zip([data[a:b] for a, b in pairwise(ends)], rows.lower.tolist(), rows.upper.tolist(), strict=True)
    )
