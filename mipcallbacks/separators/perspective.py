"""Tangent and perspective cuts for many convex costs of one argument each."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.rows import Rows

Curves = Callable[[Ints, Floats], Floats]
"""Evaluates the functions with these numbers, each at its own point."""
Lines = Callable[[Ints, Floats], tuple[Floats, Floats]]
"""For the functions with these numbers, the slope and intercept of a line below that touches at the point."""

_MIN_SWITCH = 1e-5
"""Dividing by a smaller switch would only magnify the LP's errors."""
_MIN_VIOLATION = 1e-9
"""A smaller violation is below the tightest feasibility tolerance of any solver."""
_STEPS = (1e-5, 1e-7, 1e-9)
"""Half a chord's width, relative to the point. Long steps suffer less from rounding, so they come first."""
_CLOSE = 1e-8
"""A line this near to the function's value, relative to its size, needs no shorter step."""
_CENTRED, _TO_THE_RIGHT, _TO_THE_LEFT = 0, 1, -1
"""Where a chord lies, in half widths from the point."""


def lines_from_values(
    function: Curves, which: Ints, at: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Slopes and intercepts without a derivative; NaN where the function is not finite around the point.

    A difference quotient alone may cut into the function. Take the chord over [c − h, c + h], which lies
    g above f(c), and lower it by 2g: the chords over the two halves, extended, lie below a convex function
    and above that line. The step shrinks until the line is close at the point, which deals with kinks.
    """
    slope, intercept = np.full(len(at), np.nan), np.full(len(at), np.nan)
    value, distance = function(which, at), np.full(len(at), np.inf)
    for step in _STEPS:
        for shift in (_CENTRED, _TO_THE_RIGHT, _TO_THE_LEFT):
            if shift == _CENTRED:
                is_open = distance > _CLOSE * np.maximum(np.abs(value), 1)
            else:  # the function may end on either side of the point
                is_open = np.isinf(distance)
            if not len(k := is_open.nonzero()[0]):
                continue
            width = np.minimum(2 * step * np.maximum(np.abs(at[k]), 1), upper[k] - lower[k])
            left = np.clip(at[k] + (shift - 1) * width / 2, lower[k], upper[k] - width)
            right = np.minimum(left + width, upper[k])
            rise, height = _lowered_chords(function, which[k], left, right)
            with np.errstate(invalid="ignore"):
                found = np.where(np.isfinite(height), value[k] - height - rise * at[k], np.inf)
            distance[k[np.isinf(found)]] = np.inf  # so that the other sides are tried
            is_better = found < distance[k]
            k = k[is_better]
            slope[k], intercept[k], distance[k] = rise[is_better], height[is_better], found[is_better]
    return slope, intercept


def _lowered_chords(function: Curves, which: Ints, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The slope and intercept of each chord, lowered by twice its height above the function's middle."""
    centre = (left + right) / 2
    low, middle, high = (function(which, points) for points in (left, centre, right))
    with np.errstate(invalid="ignore"):
        slope = np.divide(high - low, right - left, out=np.zeros(len(which)), where=right > left)
        return slope, middle - np.maximum((low + high) / 2 - middle, 0) - slope * centre


class PerspectiveSeparator:
    """cost ≥ slope · argument + intercept · switch, for the line that touches f at argument / switch.

    Switched on, the row is a tangent, which lies below a convex f. Switched off, the argument is 0 and the
    row says cost ≥ 0 (Frangioni and Gentile, "Perspective cuts for a class of convex 0-1 mixed integer
    programs"). Without switches the rows are plain tangents. Separation is exact: no other line is more
    violated than the one that touches at the point's own argument / switch.
    """

    def __init__(
        self,
        lines: Lines,
        cost: Ints,
        argument: Ints,
        switch: Ints | None = None,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        """The arrays hold each term's places in the point. Lines are asked for only within the bounds."""
        self._lines, self._cost, self._argument, self._switch = lines, cost, argument, switch
        self._lower, self._upper = (np.broadcast_to(np.asarray(b, float), len(cost)) for b in (lower, upper))

    def __call__(self, point: Floats) -> Rows:
        cost, argument = point[self._cost], point[self._argument]
        switch = np.ones(len(cost)) if self._switch is None else point[self._switch]
        is_on = switch > _MIN_SWITCH
        at = np.divide(argument, switch, out=np.zeros(len(cost)), where=is_on).clip(self._lower, self._upper)
        which = (is_on | (cost < 0)).nonzero()[0]
        slope, intercept = self._lines(which, at[which])
        is_violated = slope * argument[which] + intercept * switch[which] - cost[which] > _MIN_VIOLATION
        return self._rows(which[is_violated], slope[is_violated], intercept[is_violated])

    def _rows(self, which: Ints, slope: Floats, intercept: Floats) -> Rows:
        columns, values, side = [self._cost, self._argument], [np.ones(len(which)), -slope], intercept
        if self._switch is not None:
            columns.append(self._switch)
            values.append(-intercept)
            side = np.zeros(len(which))
        return Rows.from_entries(
            np.tile(np.arange(len(which)), len(columns)),
            np.concatenate([column[which] for column in columns]),
            np.concatenate(values),
            side,
            np.inf,
        )
