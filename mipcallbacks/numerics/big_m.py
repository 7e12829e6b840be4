"""Taking big Ms out of rows, without changing which points with whole integers satisfy them.

A solver takes 1e-5 for the integer 0, so a coefficient of 1e8 lets 1000 units through a closed plant, and
its presolve and its cuts argue from such points.
"""

from dataclasses import replace

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats
from mipcallbacks.core.certificates import Box
from mipcallbacks.core.model import Indicator
from mipcallbacks.core.rows import Rows

_WORTHWHILE = 8.0
"""A coefficient that would shrink by less than this factor stays as it is."""
BEYOND_TOLERANCES = 2.0**20
"""A big M, as a multiple of its row's other coefficients, that a solver cannot be trusted with."""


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
    shrinks = is_large & (size > _WORTHWHILE * cap)
    if not shrinks.any():
        return rows
    pivot = box.favoured(rows.index, np.where((deficit <= spare)[rows.row], -value, value))
    pivot = np.where(shrinks, np.where(is_fixed, box.lower[rows.index], pivot), 0.0)
    shrunk = np.where(shrinks, np.copysign(cap, rows.value), rows.value)
    # The large terms leave the sides first, so that they cancel before anything small is added.
    gone, back = rows.sum(rows.value * pivot), rows.sum(shrunk * pivot)
    return Rows.from_entries(rows.row, rows.index, shrunk, rows.lower - gone + back, rows.upper - gone + back)


def switches(rows: Rows, binary: Flags, ratio: float) -> Flags:
    """For each entry, whether it is a binary's whose coefficient dwarfs the rest of a row with one side."""
    size = np.abs(rows.value)
    is_switch: Flags = binary[rows.index] & (size > ratio)
    if is_switch.any():
        rest = rows.largest(np.where(is_switch, 0.0, size))
        is_plain = (rows.sum(is_switch * 1.0) == 1) & (np.isinf(rows.lower) != np.isinf(rows.upper))
        is_switch &= (is_plain & (rest > 0))[rows.row] & (size > ratio * rest[rows.row])
    return is_switch


def with_indicators(
    rows: Rows, binary: Flags, ratio: float, *, keeps_far_rows: bool
) -> tuple[Rows, list[Indicator]]:
    """Let the solver branch on the ``switches``, which no tolerance of its own could make safe.

    Such a row stays as it reads at the binary's lenient value, and an indicator holds it at the other.
    From ``x <= 1e9`` a solver would make the big M again, so without ``keeps_far_rows`` that is left free.
    """
    if not (is_switch := switches(rows, binary, ratio)).any():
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
    side = np.fmin(np.abs(kept.lower), np.abs(kept.upper))
    is_far = (
        (lenient != 0) & (side > BEYOND_TOLERANCES * kept.largest(np.abs(kept.value))) & (not keeps_far_rows)
    )
    lower, upper = np.where(is_far, -np.inf, kept.lower), np.where(is_far, np.inf, kept.upper)
    return replace(kept, lower=lower, upper=upper), indicators
