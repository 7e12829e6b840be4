"""What the bounds on variables allow, and what an LP's duals prove with them, whatever their accuracy.

For any multipliers y, cost·x = y·(A x) + reduced·x, and each term is bounded by one side or one bound
(Neumaier and Shcherbina, "Safe bounds in linear and mixed-integer linear programming").
"""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints
from .rows import Rows


class Box(NamedTuple):
    lower: Floats
    upper: Floats

    def least(self, columns: Ints | slice, coefficients: Floats) -> Floats:
        """The least value of each term ``coefficient * x[column]``."""
        return coefficients * self.favoured(columns, -coefficients)

    def most(self, columns: Ints | slice, coefficients: Floats) -> Floats:
        return coefficients * self.favoured(columns, coefficients)

    def favoured(self, columns: Ints | slice, coefficients: Floats) -> Floats:
        """The bound at which each term is largest; 0 for a coefficient of 0."""
        return np.where(
            coefficients > 0, self.upper[columns], np.where(coefficients < 0, self.lower[columns], 0.0)
        )


_ROUNDING = 1e-9
"""A reduced cost this small beside its own terms is 0 but for rounding."""
_CLEAR = 1e-12
"""A ray must gain this much beside its own terms."""


class DualBound(NamedTuple):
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
    noise = _ROUNDING * (np.abs(cost) + np.bincount(rows.index, np.abs(entries), len(cost)))
    is_far = np.abs(box.favoured(slice(None), -reduced)) > 1 / _ROUNDING
    terms = np.r_[of_rows, np.where(is_far & (np.abs(reduced) <= noise), 0.0, of_columns)]
    return DualBound(float(terms.sum()), reduced, float(np.abs(terms).sum()))


def is_farkas_ray(rows: Rows, box: Box, ray: Floats) -> bool:
    """Whether the multipliers prove that no point of the box satisfies the rows."""
    ray = np.where(np.abs(ray) > _CLEAR * np.abs(ray).max(initial=0), ray, 0.0)
    bound = dual_bound(np.zeros(len(box.lower)), rows, box, ray)
    return bound.value > _CLEAR * bound.size
