"""What a problem's own method can take over from the user's rows, which ``Locks`` shows as sums ≤ sides."""

import numpy as np

from mipcallbacks.toolkit import Box, Flags, MatrixModel, Rows

_ROUNDING = 1e-13
"""Of a row's terms. Its slack may be off by this much."""
_WHOLE = 1e-6
"""A solver takes an integer's bound for whole if it is this near."""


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
    lower, upper = np.where(part.integer, [np.ceil(lower - _WHOLE), np.floor(upper + _WHOLE)], [lower, upper])
    return Box(lower, upper)


def may_bind(rows: Rows, box: Box) -> Flags:
    """Whether some point within the bounds may break each row. Always if its side is NaN."""
    most = box.most(rows.index, rows.value)
    return ~(rows.sum(most) <= rows.upper + 4 * _ROUNDING * np.abs(rows.upper))
