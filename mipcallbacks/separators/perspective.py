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

_OFF = 1e-5
"""Dividing by a smaller switch would only magnify the LP's errors."""
_STEPS = (1e-5, 1e-7, 1e-9)
_CLOSE = 1e-8


def quadratic_lines(weight: Floats) -> Lines:
    """The tangents of weight · x²."""
    return lambda which, at: (2 * weight[which] * at, -weight[which] * at**2)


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
        for shift in (0, 1, -1):  # the function may end on either side of the point
            is_open = distance > _CLOSE * np.maximum(np.abs(value), 1) if shift == 0 else np.isinf(distance)
            if not len(k := is_open.nonzero()[0]):
                continue
            width = np.minimum(2 * step * np.maximum(np.abs(at[k]), 1), upper[k] - lower[k])
            left = np.clip(at[k] + (shift - 1) * width / 2, lower[k], upper[k] - width)
            right = np.minimum(left + width, upper[k])
            centre = (left + right) / 2
            low, middle, high = (function(which[k], points) for points in (left, centre, right))
            with np.errstate(invalid="ignore"):
                rise = np.divide(high - low, right - left, out=np.zeros(len(k)), where=right > left)
                height = middle - np.maximum((low + high) / 2 - middle, 0) - rise * centre
                found = np.where(np.isfinite(height), value[k] - height - rise * at[k], np.inf)
            distance[k[np.isinf(found)]] = np.inf  # so that the other sides are tried
            is_better = found < distance[k]
            k = k[is_better]
            slope[k], intercept[k], distance[k] = rise[is_better], height[is_better], found[is_better]
    return slope, intercept


class PerspectiveSeparator:
    """cost ≥ slope · argument + intercept · switch, for the line that touches f at argument / switch.

    Switched on, the row is a tangent, which lies below a convex f. Switched off, the argument is 0 and the
    row says cost ≥ 0. Without switches the rows are plain tangents. (Frangioni and Gentile, "Perspective
    cuts for a class of convex 0-1 mixed integer programs".)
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
        is_on = switch > _OFF
        at = np.divide(argument, switch, out=np.zeros(len(cost)), where=is_on).clip(self._lower, self._upper)
        which = (is_on | (cost < 0)).nonzero()[0]
        slope, intercept = self._lines(which, at[which])
        is_violated = slope * argument[which] + intercept * switch[which] - cost[which] > 1e-9
        which, slope, intercept = which[is_violated], slope[is_violated], intercept[is_violated]
        columns, values, side = [self._cost, self._argument], [np.ones(len(which)), -slope], intercept
        if self._switch is not None:
            columns, values, side = [*columns, self._switch], [*values, -intercept], np.zeros(len(which))
        return Rows.from_entries(
            np.tile(np.arange(len(which)), len(columns)),
            np.concatenate([column[which] for column in columns]),
            np.concatenate(values),
            side,
            np.inf,
        )
