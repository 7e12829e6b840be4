"""The tolerances that all methods share: when a gap is closed, and when a row counts as broken.

A threshold that only one module needs stands at the top of that module.
"""

import math
from operator import mul
from typing import Protocol

import numpy as np

from .arrays import Flags, Floats
from .rows import Row, Rows

DEFAULT_GAP = 1e-4
"""The relative gap at which Gurobi and CPLEX stop by default."""
ZERO_DISTANCE = 1e-9
"""A distance from objective to bound that counts as none."""
TIGHT_TOLERANCE = 1e-9
"""The tightest feasibility and integrality tolerance that all solvers accept."""
NOISE = 1e-6
"""The relative error in an objective value that a solver's tolerances explain."""
RELATIVE_ROUNDING = 1e-9
"""The share of its terms' sizes by which a sum may be off through floating-point rounding alone."""
SMALLEST_COEFFICIENT = 1e-12
"""HiGHS takes an entry of this size or less for 0, and cannot be set to keep it."""

_NOISE_MARGIN = 10
"""A bound is called wrong only if it is off by this many times what noise explains."""
_MARGIN = 2.0
"""Times a solver's tolerance. Rejecting a candidate that it sees as feasible makes CPLEX lose solutions."""
_INTEGER_ALLOWANCE = 4e-9
"""Relative allowance on whole-number terms: what a solver at its tightest can still tell apart."""
_BIG_M = 2.0**10
"""Times the usual integrality tolerance of 1e-5, a larger coefficient moves its row by more than 0.01."""
_MARGINAL = 1e-4
"""Of a row's largest term. A solver scales its rows, and may then take such a violation for none."""
_PLAIN = 1e-3
"""Of a row's terms. No tolerance in use explains such a violation."""


class Gaps(Protocol):
    """Anything that says how close a solve has to get, such as a backend's ``Settings``."""

    @property
    def gap(self) -> float:
        """Relative to the objective."""

    @property
    def absolute_gap(self) -> float:
        """In the unit of the objective."""


def relative_gap(objective: float | None, bound: float) -> float:
    """The distance from objective to bound, divided by the objective's size."""
    if objective is None or not math.isfinite(objective):
        return math.inf
    distance = abs(objective - bound)
    if distance < ZERO_DISTANCE:
        return 0.0
    return distance / abs(objective) if objective else math.inf


def allowed_gap(wanted: Gaps, objective: float, size: float | None = None, *, finest: float = 0.0) -> float:
    """The distance that counts as closed.

    Args:
        wanted: The relative and the absolute gap that were asked for.
        objective: The incumbent's.
        size: Of the terms that make up the objective, if they may cancel or vanish.
        finest: The least relative gap that the method can prove, if it has one.
    """
    relative = max(wanted.gap, finest)
    return max(relative * abs(objective), wanted.absolute_gap, ZERO_DISTANCE / 2 * _scale(objective, size))


def noise(objective: float, size: float | None = None) -> float:
    """The distance in objective that a solver cannot resolve. ``size`` as in ``allowed_gap``."""
    return NOISE * abs(objective) + ZERO_DISTANCE * (_scale(objective, size) + (size or 0.0))


def is_beaten(objective: float, bound: float, size: float | None = None, more_noise: float = 0.0) -> bool:
    """Whether a minimisation's bound lies above a solution by more than noise explains."""
    explained = noise(objective, size) + more_noise
    return bound - objective > NOISE * _scale(objective, size) + _NOISE_MARGIN * explained


def proven_bound(objective: float, allowed: float) -> float:
    """A minimisation's bound that is safely within the allowed gap."""
    if allowed > ZERO_DISTANCE * _scale(objective, None):
        return objective - allowed * (1 - NOISE)
    return objective


def _scale(objective: float, size: float | None) -> float:
    """Absolute allowances shrink with an objective below 1, so that small units change nothing."""
    return min((abs(objective) if size is None else size) or 1.0, 1.0)


def broken_by_candidate(rows: Rows, point: Floats, integer: Flags, feasibility_tolerance: float) -> Flags:
    """Whether a point with whole integers breaks each row. This is the check behind every lazy row.

    The allowance is relative to the largest continuous term: integers carry no error once rounded.
    """
    terms, is_integer = np.abs(rows.value * point[rows.index]), integer[rows.index]
    allowance: Floats | float = _MARGIN * feasibility_tolerance
    if np.count_nonzero(is_integer) < len(is_integer):
        allowance = allowance * np.maximum(rows.largest(np.where(is_integer, 0, terms)), 1)
    return rows.violation(point) > allowance + _INTEGER_ALLOWANCE * rows.sum(terms)


def is_plainly_broken(row: Row, point: Floats) -> bool:
    """Whether ``broken_by_candidate`` would be sure to say so. For one row, this is much quicker."""
    columns, coefficients, lower, upper = row
    terms = list(map(mul, coefficients, map(point.item, columns)))
    activity = sum(terms)
    return bool(max(lower - activity, activity - upper) > _PLAIN * max(1, sum(map(abs, terms))))


def broken_beyond_rounding(rows: Rows, point: Floats) -> Flags:
    """Whether a point breaks each row by more than the errors of floating point."""
    return rows.violation(point) > RELATIVE_ROUNDING * rows.sum(np.abs(rows.value * point[rows.index]))


def enforceable(rows: Rows, raw: Floats, feasibility_tolerance: float) -> Flags:
    """Whether the solver's own, unrounded point breaks each row by more than it tolerates."""
    return rows.violation(raw) > (1 + _MARGIN) / 2 * feasibility_tolerance


def may_have_big_m(rows: Rows) -> bool:
    """If not, no row that a point breaks is ``hidden_by_rounding``."""
    return rows.largest_size > _BIG_M


def hidden_by_rounding(rows: Rows, point: Floats, integer: Flags, integrality_tolerance: float) -> Flags:
    """Whether a big M lets a point that rounds to this one satisfy each row."""
    size = np.abs(rows.value)
    big = rows.largest(size * (integer[rows.index] & (size > _BIG_M)))
    return rows.violation(point) < _MARGIN * integrality_tolerance * big


def hidden_by_scaling(rows: Rows, raw: Floats, feasibility_tolerance: float) -> Flags:
    """Whether each row holds within the tolerance once it is divided by its largest coefficient."""
    return rows.violation(raw) < _MARGIN * feasibility_tolerance * rows.largest(np.abs(rows.value))


def is_marginal(rows: Rows, raw: Floats) -> bool:
    """Whether the violations are so small beside the rows that a solver's scaling may hide them."""
    size = rows.largest(np.abs(rows.value) * np.maximum(np.abs(raw[rows.index]), 1))
    return bool((rows.violation(raw) < _MARGINAL * size).all())
