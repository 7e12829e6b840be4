"""Between a user's collection of variables and the model's columns."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Floats, Ints
from .cut import Cut
from .errors import InputError
from .rows import NO_ROWS, Rows

ColumnLookup = Callable[[Sequence[Any]], Ints]
"""Maps a flat sequence of one solver's variables to their columns."""


def _flatten(variables: Any) -> tuple[list[Any], tuple[int, ...]]:
    if isinstance(variables, np.ndarray):
        return np.asarray(variables).ravel().tolist(), variables.shape
    if hasattr(variables, "tolist"):  # Gurobi's MVar, a pandas Series
        variables = variables.tolist()
    # A SCIP variable is an expression, and so iterable.
    if isinstance(variables, str) or hasattr(variables, "terms") or not isinstance(variables, Iterable):
        return [variables], ()
    items = list(variables)
    if not items or not _flatten(items[0])[1]:
        return items, (len(items),)
    parts = [_flatten(item) for item in items]
    if len({shape for _, shape in parts}) > 1:
        raise InputError("nested variables must form a matrix; use a mapping for rows of unequal length")
    return [variable for flat, _ in parts for variable in flat], (len(parts), *parts[0][1])


class VariableGroup:
    """A mapping, sequence or matrix of variables, or a single one, bound to columns."""

    def __init__(self, variables: Any, lookup: ColumnLookup) -> None:
        self._keys: list[Hashable] | None = None
        if isinstance(variables, Mapping):
            self._keys = list(variables)
            flat, self._shape = list(variables.values()), (len(variables),)
        else:
            flat, self._shape = _flatten(variables)  # type: ignore[assignment]
        self.columns = lookup(flat)

    def values(self, point: Floats) -> Any:
        """The group's part of a point, in the form in which the variables were given."""
        values = point[self.columns]
        if self._keys is not None:
            return dict(zip(self._keys, values.tolist(), strict=True))
        return values.reshape(self._shape) if self._shape else float(values[0])

    def as_columns(self) -> Any:
        """The variables as column numbers, in the form in which they were given."""
        if self._keys is not None:
            return dict(zip(self._keys, self.columns.tolist(), strict=True))
        return self.columns.reshape(self._shape) if self._shape else int(self.columns[0])

    def flatten(self, values: Any) -> Floats:
        """The reverse of ``values``. Keys that a mapping leaves out count as 0."""
        expected = f"expected {len(self.columns)} finite values, one for each variable"
        if isinstance(values, Mapping):
            given = dict(zip(self._positions(list(values)), values.values(), strict=True))
            values = [given.get(position, 0.0) for position in range(len(self.columns))]
        try:
            flat = np.asarray(values, dtype=float).ravel()
        except (TypeError, ValueError):
            raise InputError(expected) from None
        if len(flat) != len(self.columns) or not np.isfinite(flat).all():
            raise InputError(expected)
        return flat

    def rows(self, cuts: Rows | Sequence[Cut]) -> Rows:
        """The cuts as rows over the model's columns."""
        if not len(cuts):
            return NO_ROWS
        if isinstance(cuts, Rows):
            # A NaN compares as not violated, so the candidate would pass.
            if not np.isfinite(cuts.value).all() or np.isnan(np.minimum(cuts.lower, cuts.upper)).any():
                raise InputError("a row has an infinite coefficient or a NaN")
            if self._distinct:
                return cuts.on(self.columns)
            return Rows.from_entries(cuts.row, self.columns[cuts.index], cuts.value, cuts.lower, cuts.upper)
        for cut in cuts:
            if not isinstance(cut, Cut):
                raise InputError(f"a separator returns Cut objects, not {type(cut).__name__}")
        return Rows.from_entries(
            np.arange(len(cuts)).repeat([len(cut.keys) for cut in cuts]),
            self.columns[self._positions([key for cut in cuts for key in cut.keys])],
            [coefficient for cut in cuts for coefficient in cut.coefficients],
            [cut.lower for cut in cuts],
            [cut.upper for cut in cuts],
        )

    @cached_property
    def _distinct(self) -> bool:
        return len(np.unique(self.columns)) == len(self.columns)

    @cached_property
    def _position(self) -> dict[Hashable, int]:
        keys: Iterable[Hashable] = range(len(self.columns)) if self._keys is None else self._keys
        if len(self._shape) > 1:
            keys = np.ndindex(self._shape)
        return {key: position for position, key in enumerate(keys)}

    def _positions(self, keys: list[Any]) -> list[int]:
        if self._keys is None and keys and all(isinstance(key, bool | np.bool_) for key in keys):
            raise InputError("keys are positions, not a mask; use numpy.flatnonzero or numpy.argwhere")
        positions = []
        for key in keys:
            try:
                positions.append(self._position[tuple(key) if type(key) is list else key])
            except (KeyError, TypeError):
                known = (
                    "the mapping's keys" if self._keys is not None else f"positions in shape {self._shape}"
                )
                raise InputError(f"unknown key {key!r}: the keys of these variables are {known}") from None
        return positions


def column_numbers(width: int) -> ColumnLookup:
    """The lookup for a model whose variables are their own column numbers."""

    def lookup(variables: Sequence[Any]) -> Ints:
        for variable in variables:
            if not isinstance(variable, int | np.integer) or not 0 <= variable < width:
                raise InputError(f"{variable!r} is not one of the model's {width} variables")
        return np.array(variables, dtype=np.int64)

    return lookup
