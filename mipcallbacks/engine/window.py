"""The part of a solver's point that the plugins see, so that a call costs what their size demands."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from mipcallbacks.backends.base import INFINITY, Reader
from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.numerics.conditioning import Conditioning

from .separation import AttachedPlugin

_MOST_OF_THE_MODEL = 0.5
"""From this share of the columns on, picking them out costs more than it saves."""
_FAR_FROM_INTEGER = 1e-3
"""Well beyond any integrality tolerance."""
_LARGE_INTEGER = 1e3
"""Above this, a solver's integrality tolerance grows with the value."""


def columns_of(plugins: Iterable[AttachedPlugin]) -> Ints:
    """Each column that any of them has, in order."""
    return np.unique(np.concatenate([np.zeros(0, np.int64), *(each.group.columns for each in plugins)]))


class Window:
    """Some columns of a model, or all of them if ``columns`` is None.

    Its points have the model's width, so that rows can index them, but only these columns hold values.
    Each is overwritten by the next, unless the window ``is_whole``.
    """

    def __init__(self, model: MatrixModel, conditioning: Conditioning, columns: Ints | None = None) -> None:
        self.is_whole = columns is None or len(columns) >= _MOST_OF_THE_MODEL * model.width
        self._columns = None if self.is_whole else columns
        self._at = at = slice(None) if self._columns is None else self._columns
        self._conditioning = conditioning
        self._part = MatrixModel(model.lower[at], model.upper[at], model.integer[at], model.cost[at])
        self._raw, self._point = np.zeros((2, 0 if self.is_whole else model.width))

    def candidate(self, read: Reader) -> tuple[Floats, Floats]:
        """The solver's point as it is, and in the user's numbers with whole integers."""
        values = read(self._columns)
        snapped = self._part.snap(self._conditioning.from_solver(values, self._at))
        return self._spread(values, self._raw), self._spread(snapped, self._point)

    def fractional(self, read: Reader) -> Floats:
        """The solver's point in the user's numbers."""
        values = self._conditioning.from_solver(read(self._columns), self._at)
        return self._spread(self._part.clip(values), self._point)

    def _spread(self, values: Floats, point: Floats) -> Floats:
        if self.is_whole:
            return values
        point[self._at] = values
        return point

    def fingerprint(self, point: Floats) -> bytes:
        """Equal for points that agree exactly in the window."""
        return point[self._at].tobytes()

    def is_plausible(self, raw: Floats, point: Floats, row_tolerance: float) -> bool:
        """Whether a ``candidate`` is finite, nearly integral, and within the rows that the window holds."""
        values, rounded = raw[self._at], self._conditioning.to_solver(point[self._at], self._at)
        distance, rows = values - rounded, self._rows
        # Sums of squares settle nearly every case, and a NaN fails them.
        if not values @ values < INFINITY**2 and not np.abs(values).max() < INFINITY:
            return False
        if distance @ distance > _FAR_FROM_INTEGER**2:
            allowed = _FAR_FROM_INTEGER * np.maximum(np.abs(rounded) / _LARGE_INTEGER, 1)
            if (np.abs(distance) > allowed).any():
                return False
        violation = rows.violation(raw)
        if not np.count_nonzero(violation > row_tolerance):
            return True
        size = rows.sum(np.abs(rows.value * raw[rows.index]))
        return bool((violation <= row_tolerance * np.maximum(size, 1)).all())

    @cached_property
    def _rows(self) -> Rows:
        model = self._conditioning.linear_model
        is_outside = np.ones(model.width, dtype=bool)
        is_outside[self._at] = False
        return model.rows.take(model.rows.count(is_outside[model.rows.index]) == 0)
