"""Taking big Ms out of rows, without changing which points with whole integers satisfy them.

A solver takes 1e-5 for the integer 0, so a coefficient of 1e8 lets 1000 units through a closed plant, and
its presolve and its cuts argue from such points. So bounds are propagated (``implied_box``), coefficients are
tightened within them (``tightened``), and a big M that remains becomes an indicator (``with_indicators``).
"""

import math
from dataclasses import replace

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats
from mipcallbacks.core.certificates import Box
from mipcallbacks.core.model import Indicator, MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.tolerances import NOISE

BEYOND_TOLERANCES = 2.0**20
"""A big M, as a multiple of its row's other coefficients, that a solver cannot be trusted with."""
_PROPAGATION_PASSES = 6
"""Bounds can go on shrinking a little for ever, and those of any pass are valid."""
_SUMMATION_ERROR = 1e-14
"""Relative to a row's terms: what adding them up may lose."""
_INTEGRALITY_SLACK = 1e-3
"""Generous, so that no integer value is lost that a solver would accept within its tolerances."""
_LEAST_SHRINKAGE = 8.0
"""A coefficient that would shrink by less than this factor stays as it is."""


def implied_box(model: MatrixModel, incumbent: float | None = None) -> Box:
    """Bounds that hold at every feasible point, or at each that is no worse than the value ``incumbent``."""
    rows = model.rows.as_lower_bounds()
    if incumbent is not None and not model.extras:
        worst = model.sign * (incumbent - model.offset)
        margin = NOISE * (abs(worst) + abs(model.offset))
        no_worse = Rows.from_dense(-model.sign * model.cost[None], np.array([-worst - margin]))
        rows = Rows.stack([rows, no_worse])
    box = own = Box(model.lower, model.upper)
    for _ in range(_PROPAGATION_PASSES):
        lower, upper = _propagated(rows, box)
        lower = np.where(model.integer, np.ceil(lower - _INTEGRALITY_SLACK), lower)
        upper = np.where(model.integer, np.floor(upper + _INTEGRALITY_SLACK), upper)
        if (lower > upper).any():  # whether that is beyond the tolerances is for the solver to say
            return own
        if np.array_equal(lower, box.lower) and np.array_equal(upper, box.upper):
            break
        box = Box(lower, upper)
    return box


def _propagated(rows: Rows, box: Box) -> Box:
    """Each term must supply what the row's other terms cannot."""
    most = box.most(rows.index, rows.value)
    is_infinite = most == math.inf
    most = np.where(is_infinite, 0.0, most)
    margin = _SUMMATION_ERROR * (rows.sum(np.abs(most)) + np.abs(rows.lower))
    need = (rows.lower - rows.sum(most) - margin)[rows.row] + most
    infinite_others = rows.count(is_infinite)[rows.row] - is_infinite
    is_bounded = (infinite_others == 0) & (rows.value != 0)
    lower, upper = box.lower.astype(float), box.upper.astype(float)
    for bounds, tighter, chosen in [
        (lower, np.maximum, is_bounded & (rows.value > 0)),
        (upper, np.minimum, is_bounded & (rows.value < 0)),
    ]:
        tighter.at(bounds, rows.index[chosen], need[chosen] / rows.value[chosen])
    return Box(lower, upper)


def tightened(rows: Rows, box: Box, integer: Flags, units: Floats, large: float) -> Rows:
    """Shrink each integer variable's coefficient above ``large`` to what can matter within the box.

    Returns ``rows`` itself if there is none. The rows are normalised: no coefficient shrinks below 1.
    """
    size = np.abs(rows.value)
    is_large = integer[rows.index] & (size > large)
    if not is_large.any():
        return rows
    # Read a row with one side as: direction * activity >= need.
    direction = np.where(np.isinf(rows.upper), 1.0, np.where(np.isinf(rows.lower), -1.0, 0.0))
    need = np.where(direction > 0, rows.lower, np.where(direction < 0, -rows.upper, 0.0))
    value = rows.value * direction[rows.row]
    is_fixed = box.lower[rows.index] == box.upper[rows.index]
    rest = np.maximum(rows.largest(np.where(is_large, 0.0, size * units[rows.index])), 1.0)
    with np.errstate(invalid="ignore"):  # a row without sides
        deficit = need - rows.sum(box.least(rows.index, value))
        spare = rows.sum(box.most(rows.index, value)) - need
    # One step of the variable either satisfies the row alone (deficit), or breaks it alone (spare).
    step = np.where(direction == 0, np.inf, np.fmin(deficit, spare))
    cap = np.maximum(np.where(is_fixed, 0.0, 2 * step[rows.row]), rest[rows.row])
    shrinks = is_large & (size > _LEAST_SHRINKAGE * cap)
    if not shrinks.any():
        return rows
    # The shrunk row agrees with the original where the variable is at this value.
    pivot = box.maximiser(rows.index, np.where((deficit <= spare)[rows.row], -value, value))
    pivot = np.where(shrinks, np.where(is_fixed, box.lower[rows.index], pivot), 0.0)
    shrunk = np.where(shrinks, np.copysign(cap, rows.value), rows.value)
    # The large terms leave the sides first, so that they cancel before anything small is added.
    gone, back = rows.sum(rows.value * pivot), rows.sum(shrunk * pivot)
    return Rows.from_entries(rows.row, rows.index, shrunk, rows.lower - gone + back, rows.upper - gone + back)


def big_m_switches(rows: Rows, binary: Flags, ratio: float) -> Flags:
    """For each entry, whether it is a big M that an indicator could replace.

    That is the only coefficient of a binary, in a row with one side, that is ``ratio`` times all the others.
    """
    size = np.abs(rows.value)
    is_switch: Flags = binary[rows.index] & (size > ratio)
    if is_switch.any():
        rest = rows.largest(np.where(is_switch, 0.0, size))
        is_plain = (rows.count(is_switch) == 1) & (np.isinf(rows.lower) != np.isinf(rows.upper))
        is_switch &= (is_plain & (rest > 0))[rows.row] & (size > ratio * rest[rows.row])
    return is_switch


def with_indicators(
    rows: Rows, binary: Flags, ratio: float, *, keeps_huge_sides: bool
) -> tuple[Rows, list[Indicator]]:
    """Let the solver branch on the ``big_m_switches``, which no tolerance of its own could make safe.

    ``x <= 1e9 y`` becomes the indicator ``y = 0 -> x <= 0`` for the binary's strict value, and the row
    ``x <= 1e9`` for its lenient one. From so huge a side a solver would make the big M again, so it is
    dropped unless ``keeps_huge_sides``.
    """
    if not (is_switch := big_m_switches(rows, binary, ratio)).any():
        return rows, []
    row, switch, big = rows.row[is_switch], rows.index[is_switch], rows.value[is_switch]
    others = Rows.from_entries(rows.row, rows.index, rows.value * ~is_switch, rows.lower, rows.upper)
    is_strict_at_one = (big > 0) == np.isinf(rows.lower[row])
    strict, lenient = np.zeros(len(rows)), np.zeros(len(rows))
    strict[row], lenient[row] = big * is_strict_at_one, big * ~is_strict_at_one
    sides = others.shifted(-strict).take(row).sides()
    indicators = [
        Indicator(column, active, *side)
        for column, active, side in zip(switch.tolist(), is_strict_at_one.tolist(), sides, strict=True)
    ]
    kept = others.shifted(-lenient)
    if keeps_huge_sides:
        return kept, indicators
    side = np.fmin(np.abs(kept.lower), np.abs(kept.upper))
    is_huge = (lenient != 0) & (side > BEYOND_TOLERANCES * kept.largest(np.abs(kept.value)))
    lower, upper = np.where(is_huge, -np.inf, kept.lower), np.where(is_huge, np.inf, kept.upper)
    return replace(kept, lower=lower, upper=upper), indicators
