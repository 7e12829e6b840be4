"""The values of a Series of variables. Imported only when there is one, since pandas is optional."""

from typing import Any

import numpy as np
import pandas

from ..arrays import Floats
from .kinds import are_positions, has_numbers, is_whole

_ARRAY_ATTRIBUTES = ("nonzero", "ravel", "flatten", "reshape", "flat")
"""What an array has and a Series lacks."""


class ValueSeries(pandas.Series):
    """A Series on which code for an array runs too, wherever a position cannot be mistaken for a label."""

    @property
    def _constructor(self) -> type["ValueSeries"]:
        return ValueSeries

    def __getattr__(self, name: str) -> Any:
        return getattr(self.to_numpy(), name) if name in _ARRAY_ATTRIBUTES else super().__getattr__(name)

    def __getitem__(self, key: Any) -> Any:
        if not self._is_by_position(key):
            return super().__getitem__(key)
        # An array, because pandas would align value[tails] + value[heads] by label.
        found = self.to_numpy()[key]
        return found.copy() if isinstance(found, np.ndarray) else found

    def __setitem__(self, key: Any, value: Any) -> None:
        if self._is_by_position(key):
            self.iloc[key] = value
        else:
            super().__setitem__(key, value)

    def argsort(self, *args: Any, **options: Any) -> Any:
        """An array, since positions under labels would be taken for those labels' coefficients."""
        return self.to_numpy().argsort(*args, **options)

    def _is_by_position(self, key: Any) -> bool:
        index = self.index
        if isinstance(key, slice):
            return self._has_default_index()
        if isinstance(key, list):
            is_position = bool(key) and all(map(is_whole, key))
        else:
            is_array = isinstance(key, np.ndarray | ValueSeries)
            is_position = key.dtype.kind in "iu" if is_array else is_whole(key)
        if not is_position:
            return False
        return self._has_default_index() or index.inferred_type == "string" or not has_numbers(index)

    def _has_default_index(self) -> bool:
        index = self.index
        if isinstance(index, pandas.RangeIndex):
            return (index.start, index.step) == (0, 1)
        return index.dtype.kind in "iu" and are_positions(index)


def labelled(values: Floats, axes: tuple[Any, ...]) -> Any:
    """A Series for one axis, and a DataFrame for two."""
    return ValueSeries(values, *axes) if len(axes) == 1 else pandas.DataFrame(values, *axes)
