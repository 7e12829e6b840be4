"""What the bounds on variables allow, and what an LP's duals prove with them, whatever their accuracy.

For any multipliers y, cost·x = y·(A x) + reduced·x, and each term is bounded by one side or one bound
(Neumaier and Shcherbina, "Safe bounds in linear and mixed-integer linear programming").
"""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints
from .rows import Rows
from .tolerances import RELATIVE_ROUNDING

_RAY_TOLERANCE = 1e-12
"""A ray must gain this much beside its own terms. Its entries below this share of the largest count as 0."""


class Box(NamedTuple):
    """A lower and an upper bound for each variable."""

    lower: Floats
    upper: Floats

    def least(self, columns: Ints | slice, coefficients: Floats) -> Floats:
        """The least value of each term ``coefficient * x[column]``."""
        return coefficients * self.maximiser(columns, -coefficients)

    def most(self, columns: Ints | slice, coefficients: Floats) -> Floats:
        """The greatest value of each term ``coefficient * x[column]``."""
        return coefficients * self.maximiser(columns, coefficients)

    def maximiser(self, columns: Ints | slice, coefficients: Floats) -> Floats:
        """The bound at which each term is largest; 0 for a coefficient of 0."""
        return np.where(
            coefficients > 0, self.upper[columns], np.where(coefficients < 0, self.lower[columns], 0.0)
        )


class DualBound(NamedTuple):
    """What a set of duals proves, with the reduced costs that they give."""

    value: float
    """-inf if a reduced cost needs a bound that its variable lacks."""
    reduced: Floats
    size: float
    """Of the terms that make up the value."""


def dual_bound(cost: Floats, rows: Rows, box: Box, duals: Floats) -> DualBound:
    """A lower bound on ``cost @ x`` over the rows and the box."""
    duals = np.where(np.isfinite(np.where(duals > 0, rows.lower, rows.upper)), duals, 0.0)
    of_rows = Box(rows.lower, rows.upper).least(slice(None), duals)
    entries = rows.value * duals[rows.row]
    reduced = cost - np.bincount(rows.index, entries, len(cost))
    of_columns = box.least(slice(None), reduced)
    # Against a missing or a huge bound, a mere rounding error would ruin the sum.
    noise = RELATIVE_ROUNDING * (np.abs(cost) + np.bincount(rows.index, np.abs(entries), len(cost)))
    has_huge_bound = np.abs(box.maximiser(slice(None), -reduced)) > 1 / RELATIVE_ROUNDING
    is_rounding_error = has_huge_bound & (np.abs(reduced) <= noise)
    terms = np.r_[of_rows, np.where(is_rounding_error, 0.0, of_columns)]
    return DualBound(float(terms.sum()), reduced, float(np.abs(terms).sum()))


def is_farkas_ray(rows: Rows, box: Box, ray: Floats) -> bool:
    """Whether the multipliers prove that no point of the box satisfies the rows."""
    ray = np.where(np.abs(ray) > _RAY_TOLERANCE * np.abs(ray).max(initial=0), ray, 0.0)
    bound = dual_bound(np.zeros(len(box.lower)), rows, box, ray)
    return bound.value > _RAY_TOLERANCE * bound.size
