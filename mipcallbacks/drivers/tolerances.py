"""When a row counts as broken, and when a solver can act on that."""

import numpy as np

from ..arrays import Flags, Floats
from ..rows import Rows

_MARGIN = 2.0
"""Rejecting a candidate that the solver sees as satisfying the row makes CPLEX lose solutions."""
_ROUNDING = 4e-9
"""Relative allowance on whole-number terms: what a solver at its tightest can still tell apart."""
_BIG_M = 2.0**10


def broken_by_candidate(rows: Rows, point: Floats, integer: Flags, feasibility_tolerance: float) -> Flags:
    """The allowance is relative to the largest continuous term: integers carry no error once rounded."""
    terms = np.abs(rows.value * point[rows.index])
    continuous = rows.largest(np.where(integer[rows.index], 0, terms))
    allowance = _MARGIN * feasibility_tolerance * np.maximum(continuous, 1) + _ROUNDING * rows.sum(terms)
    return rows.violation(point) > allowance


def enforceable(rows: Rows, raw: Floats, feasibility_tolerance: float) -> Flags:
    """Whether the solver's own, unrounded point breaks each row by more than it tolerates."""
    return rows.violation(raw) > (1 + _MARGIN) / 2 * feasibility_tolerance


def hidden_by_rounding(rows: Rows, point: Floats, integer: Flags, integrality_tolerance: float) -> Flags:
    """Whether a big M lets a point that rounds to this one satisfy each row."""
    size = np.abs(rows.value)
    big = rows.largest(size * (integer[rows.index] & (size > _BIG_M)))
    return rows.violation(point) < _MARGIN * integrality_tolerance * big


def is_marginal(rows: Rows, raw: Floats) -> bool:
    """Whether the violations are so small beside the rows that a solver's scaling may hide them."""
    size = rows.largest(np.abs(rows.value) * np.maximum(np.abs(raw[rows.index]), 1))
    return bool((rows.violation(raw) < 1e-4 * size).all())
