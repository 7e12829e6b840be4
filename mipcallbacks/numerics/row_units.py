"""Scaling rows, so that an absolute tolerance means the same in each."""

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats
from mipcallbacks.core.certificates import Box
from mipcallbacks.core.rows import Rows

from .units import log_size, quantile_by_group

_LARGE = 2.0**14
"""Up to this typical coefficient, a tolerance of 1e-6 is still far above a row's rounding errors."""
_NEGLIGIBLE = 2e-9
"""Solvers drop smaller coefficients, which can turn a valid row into an invalid one."""


def scaled_up(rows: Rows, integer: Flags, units: Floats | None, below: float) -> Rows:
    """Bring each row whose terms are all smaller than ``below`` to a size of 1. This only sharpens a check.

    ``units`` are those of the variables, or None if none is below 1.
    """
    if units is None and rows.least_size >= below:
        return rows
    size = np.abs(rows.value)
    if units is None:
        row_size = rows.largest(size)
    else:
        unit = np.minimum(units[rows.index], 1.0)
        # A big M must not hide that the row's continuous terms are small.
        continuous = rows.largest(np.where(integer[rows.index], 0.0, size * unit))
        least_unit = 1 / np.maximum(rows.largest(1 / unit), 1.0)
        row_size = np.minimum(rows.largest(size * unit), np.maximum(continuous, least_unit))
    is_small = (row_size > 0) & (row_size < below)
    return rows.scaled(1 / np.where(is_small, row_size, 1.0)) if is_small.any() else rows


def scaled_down(rows: Rows, integer: Flags) -> Rows:
    """Bring each row whose typical coefficient is very large back to where a solver can meet it.

    Continuous terms set the size, if there are any. A row of integers stays as large as is safe, since its
    violations are exact, and may be small beside its coefficients.
    """
    if rows.largest_size <= _LARGE:
        return rows
    sizes = log_size(rows.value)
    continuous = quantile_by_group(rows.row, np.where(integer[rows.index], np.nan, sizes), len(rows))
    overall, limit = quantile_by_group(rows.row, sizes, len(rows)), np.log2(_LARGE)
    excess = np.where(np.isnan(continuous), overall - limit, np.where(continuous > limit, continuous, 0.0))
    excess = np.nan_to_num(excess).clip(min=0).round()
    return rows.scaled(2.0**-excess) if excess.any() else rows


def without_negligible(rows: Rows, box: Box) -> Rows:
    """Take out each term that a solver would drop, and relax its row by the most that it could give."""
    if rows.least_size >= _NEGLIGIBLE:
        return rows
    size = np.abs(rows.value)
    least, most = box.least(rows.index, rows.value), box.most(rows.index, rows.value)
    dropped = (size < _NEGLIGIBLE) & np.isfinite(most - least)
    lower = rows.lower - rows.sum(np.where(dropped, most, 0))
    upper = rows.upper - rows.sum(np.where(dropped, least, 0))
    return Rows.from_entries(rows.row, rows.index, np.where(dropped, 0, rows.value), lower, upper)
