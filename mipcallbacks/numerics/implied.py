"""The bounds that a model's rows, and an incumbent, imply for its variables."""

import math

import numpy as np

from mipcallbacks.core.certificates import Box
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows

_PASSES = 6
_ROUNDING = 1e-14
"""Relative to a row's terms: what adding them up may lose."""
_WHOLE = 1e-3
"""Generous, so that no integer value is lost that a solver would accept within its tolerances."""


def implied_box(model: MatrixModel, incumbent: float | None = None) -> Box:
    """It holds every feasible point, or every one that is no worse than the objective ``incumbent``."""
    rows = model.rows.as_lower_bounds()
    if incumbent is not None and not model.extras:
        worst = model.sign * (incumbent - model.offset)
        margin = 1e-6 * (abs(worst) + abs(model.offset))
        no_worse = Rows.from_dense(-model.sign * model.cost[None], np.array([-worst - margin]))
        rows = Rows.stack([rows, no_worse])
    box = own = Box(model.lower, model.upper)
    for _ in range(_PASSES):
        lower, upper = _propagated(rows, box)
        lower = np.where(model.integer, np.ceil(lower - _WHOLE), lower)
        upper = np.where(model.integer, np.floor(upper + _WHOLE), upper)
        if (lower > upper).any():  # whether that is beyond the tolerances is for the solver to say
            return own
        if np.array_equal(lower, box.lower) and np.array_equal(upper, box.upper):
            break
        box = Box(lower, upper)
    return box


def _propagated(rows: Rows, box: Box) -> Box:
    """Each term must supply what the row's other terms cannot."""
    most = box.most(rows.index, rows.value)
    is_open = most == math.inf
    most = np.where(is_open, 0.0, most)
    margin = _ROUNDING * (rows.sum(np.abs(most)) + np.abs(rows.lower))
    need = (rows.lower - rows.sum(most) - margin)[rows.row] + most
    is_bounded = (rows.sum(is_open * 1.0)[rows.row] == is_open) & (rows.value != 0)
    lower, upper = box.lower.astype(float), box.upper.astype(float)
    for bounds, tighter, chosen in [
        (lower, np.maximum, is_bounded & (rows.value > 0)),
        (upper, np.minimum, is_bounded & (rows.value < 0)),
    ]:
        tighter.at(bounds, rows.index[chosen], need[chosen] / rows.value[chosen])
    return Box(lower, upper)
