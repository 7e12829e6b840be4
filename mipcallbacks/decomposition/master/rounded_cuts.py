"""Mixed-integer rounding of Benders cuts, which know nothing of the master's integers.

After Bodur and Luedtke, "Mixed-integer rounding enhanced Benders decomposition". For integers z ≥ 0 and any
s ≥ 0, the row ``Σ a·z + s ≥ b`` implies ``Σ (⌊a⌋·f + min(a − ⌊a⌋, f))·z + s ≥ f·⌈b⌉``, where f = b − ⌊b⌋.
A row takes that form once each variable is measured from a bound, and the row is divided by a coefficient.

A feasibility cut is rounded as it stands. In an optimality cut, the estimate is far from its bound. So it is
measured from another cut of its group instead: s is that cut's slack.
"""

import numpy as np

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import NO_ROWS, Rows

_MOST_ENTRIES = 100_000
"""Rows are rounded as a dense matrix of at most this size, the tightest first."""
_DIVISORS = 8
"""Those tried for a row are the coefficients of its most fractional variables."""
_LEAST_DIVISOR = 1e-4
"""Of the row's largest term. With a smaller one, the row's own error would decide the rounding."""
_LEAST_FRACTION = 0.02
"""f keeps this distance from 0 and 1, for the same reason."""
_FRACTIONAL = 1e-4
_LEAST_GAIN = 1e-3
"""Of the divisor. A cut that the point breaks by less is not worth a row."""
_FAR_BOUND = 1e6
"""Measuring a variable from a larger bound would lose the digits that rounding depends on."""
_ROUNDING = 1e-11
"""The share of its terms by which a cut is weakened, for the error of its sums."""
_RESIDUE = 1e-12
"""The share of two coefficients below which their difference is 0."""


def rounded_cuts(cuts: Rows, master: MatrixModel, width: int, point: Floats) -> Rows:
    """At most one for each of these ``≥`` rows, if the point breaks it.

    The master's estimates are its columns from ``width`` on.
    """
    is_estimate = cuts.index >= width
    is_usable = (cuts.upper == np.inf) & (cuts.count(is_estimate) <= 1)
    cuts = cuts.take(is_usable & (cuts.count(is_estimate & (cuts.value <= 0)) == 0))
    slack = -cuts.violation(point) / cuts.largest(np.abs(cuts.value))
    cuts = cuts.take(np.argsort(slack, kind="stable")[: _MOST_ENTRIES // master.width])
    if not len(cuts):
        return NO_ROWS
    matrix = np.zeros((len(cuts), master.width))
    matrix[cuts.row, cuts.index] = cuts.value
    # With the side as a last column, and an estimate's coefficient 1.
    of_estimate = matrix[:, width:].sum(axis=1)
    rows = np.c_[matrix, cuts.lower] / np.where(of_estimate > 0, of_estimate, 1.0)[:, None]
    own, other = _pairs(rows, width, point)
    measured_from = np.where(other[:, None] >= 0, rows[other], 0.0)
    difference = _sum(rows[own], -measured_from)
    other_slack = measured_from[:, :-1] @ point - measured_from[:, -1]
    is_broken, rounded = _rounded(difference, other_slack, master, point)
    rounded = _sum(rounded, measured_from[is_broken])
    size = np.abs(rounded[:, :-1]) @ np.abs(point) + np.abs(rounded[:, -1])
    return Rows.from_dense(rounded[:, :-1], rounded[:, -1] - _ROUNDING * size)


def _sum(first: Floats, second: Floats) -> Floats:
    total = first + second
    return np.where(np.abs(total) > _RESIDUE * np.abs(second), total, 0.0)


def _pairs(rows: Floats, width: int, point: Floats) -> tuple[Ints, Ints]:
    """Rows, each with the one that its estimate is measured from, or -1.

    A group's tightest cut serves the others, and is itself measured from the estimate's bound.
    """
    group = (rows[:, width:-1] > 0) @ np.arange(1, len(point) - width + 1)
    order = np.lexsort((rows[:, :-1] @ point - rows[:, -1], group))
    tightest = order[group[order].searchsorted(group[order])]
    return order, np.where((group[order] == 0) | (tightest == order), -1, tightest)


def _rounded(rows: Floats, slack: Floats, master: MatrixModel, point: Floats) -> tuple[Ints, Floats]:
    """Of rows that hold once an s ≥ 0 is added, which is ``slack`` at the point: the best roundings.

    Returns the positions of those that the point breaks, and their roundings without s.
    """
    lower = np.where(master.integer, np.ceil(master.lower - _FRACTIONAL), master.lower)
    upper = np.where(master.integer, np.floor(master.upper + _FRACTIONAL), master.upper)
    from_upper = upper - point < point - lower
    origin, sign = np.where(from_upper, upper, lower), np.where(from_upper, -1.0, 1.0)
    is_free = np.abs(origin) > _FAR_BOUND
    origin = np.where(is_free, 0.0, origin)
    z, a, b = sign * (point - origin), rows[:, :-1] * sign, rows[:, -1] - rows[:, :-1] @ origin

    # A continuous term joins s if it is positive. Otherwise the row holds without it.
    continuous = np.where(master.integer, 0.0, a.clip(min=0))
    s = slack + continuous @ z
    fraction = np.where(master.integer, np.abs(z - z.round()), 0.0)
    size = np.maximum(np.abs(a * master.integer).max(axis=1), np.abs(b))
    merit = np.where(np.abs(a) > _LEAST_DIVISOR * size[:, None], fraction, 0.0)
    merit[(a[:, is_free] != 0).any(axis=1)] = 0.0
    chosen = np.argsort(-merit, axis=1, kind="stable")[:, :_DIVISORS]
    is_divisor = np.take_along_axis(merit, chosen, axis=1) > _FRACTIONAL
    divisor = np.where(is_divisor, np.abs(np.take_along_axis(a, chosen, axis=1)), 1.0)

    moved = (master.integer & (z > 0)).nonzero()[0]
    coefficient, side, f = _round(a[:, None, moved], b[:, None], divisor)
    violation = side - coefficient @ z[moved] - s[:, None]
    is_cut = is_divisor & (np.minimum(f, 1 - f) > _LEAST_FRACTION) & (violation > _LEAST_GAIN * divisor)
    length = np.sqrt((coefficient**2).sum(axis=2) + (f * divisor) ** 2 + (~is_cut))
    best = np.where(is_cut, violation / length, 0.0).argmax(axis=1)
    kept = np.flatnonzero(is_cut.any(axis=1))
    coefficient, side, _ = _round(a[kept], b[kept], divisor[kept, best[kept]])
    coefficient = np.where(master.integer, coefficient, continuous[kept]) * sign
    return kept, np.c_[coefficient, side + coefficient @ origin]


def _round(a: Floats, b: Floats, divisor: Floats) -> tuple[Floats, Floats, Floats]:
    """The coefficients and sides of the rounded rows, in the units of the rows as given, and each f."""
    a, b = a / divisor[..., None], b / divisor
    f, whole = b - np.floor(b), np.floor(a)
    coefficient = whole * f[..., None] + np.minimum(a - whole, f[..., None])
    return coefficient * divisor[..., None], f * np.ceil(b) * divisor, f
