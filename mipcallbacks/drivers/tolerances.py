"""When a row counts as broken, and when a solver can act on that."""

import numpy as np

from ..arrays import Flags, Floats
from ..model import MatrixModel
from ..rows import Rows

_MARGIN = 2.0
"""Rejecting a candidate that the solver sees as satisfying the row makes CPLEX lose solutions."""
_ROUNDING = 4e-9
"""Relative allowance on whole-number terms: what a solver at its tightest can still tell apart."""
_NEGLIGIBLE = 2e-9
"""Solvers drop smaller coefficients, which can turn a valid row into an invalid one."""


def normalised(rows: Rows, model: MatrixModel) -> Rows:
    """Scale small rows up to a largest coefficient of 1, and give negligible terms their best case."""
    size = np.abs(rows.value)
    if size.min(initial=1.0) >= 1.0:
        return rows
    largest = rows.largest(size)
    if largest.min() < 1:
        rows = rows.scaled(1 / np.where((largest > 0) & (largest < 1), largest, 1.0))
        size = np.abs(rows.value)
    if size.min() >= _NEGLIGIBLE:
        return rows
    ends = rows.value * model.lower[rows.index], rows.value * model.upper[rows.index]
    dropped = (size < _NEGLIGIBLE) & np.isfinite(ends[0] - ends[1])
    lower = rows.lower - rows.sum(np.where(dropped, np.maximum(*ends), 0))
    upper = rows.upper - rows.sum(np.where(dropped, np.minimum(*ends), 0))
    return Rows.from_entries(rows.row, rows.index, np.where(dropped, 0, rows.value), lower, upper)


def broken_by_candidate(rows: Rows, point: Floats, integer: Flags, feasibility_tolerance: float) -> Flags:
    """The allowance is relative to the largest continuous term: integers carry no error once rounded."""
    terms = np.abs(rows.value * point[rows.index])
    continuous = rows.largest(np.where(integer[rows.index], 0, terms))
    allowance = _MARGIN * feasibility_tolerance * np.maximum(continuous, 1) + _ROUNDING * rows.sum(terms)
    return rows.violation(point) > allowance


def enforceable(rows: Rows, raw: Floats, feasibility_tolerance: float) -> Flags:
    """Whether the solver's own, unrounded point breaks each row by more than it tolerates."""
    return rows.violation(raw) > (1 + _MARGIN) / 2 * feasibility_tolerance


def is_marginal(rows: Rows, raw: Floats) -> bool:
    """Whether the violations are so small beside the rows that a solver's scaling may hide them."""
    size = rows.largest(np.abs(rows.value) * np.maximum(np.abs(raw[rows.index]), 1))
    return bool((rows.violation(raw) < 1e-4 * size).all())
