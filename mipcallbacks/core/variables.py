"""Between a user's collection of variables and the model's columns."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Number
from typing import Any

import numpy as np

from .arrays import Floats, Ints
from .bulk import Cuts
from .containers.arrangement import NO_POSITIONS, Arrangement
from .containers.kinds import is_whole
from .cut import Cut, CutReader
from .errors import InputError
from .rows import NO_ROWS, Row, Rows
from .written_rows import WrittenRows

ColumnLookup = Callable[[Sequence[Any]], Ints]
"""Maps a flat sequence of one solver's variables to their columns."""
TermsOf = Callable[[Any], tuple[list[Any], list[float], float]]
"""Takes a linear expression in one solver's API apart into variables, coefficients and a constant."""


def values_at(point: Floats, given: Any, lookup: ColumnLookup, terms_of: TermsOf | None) -> Any:
    """The values of a user's variables or linear expressions, in the form in which they were given."""
    arrangement = Arrangement.of(given)
    try:
        return arrangement.filled(point[lookup(arrangement.variables)])
    except InputError:
        if terms_of is None or any(map(_may_be_an_index, arrangement.variables)):
            raise
    terms = map(terms_of, arrangement.variables)
    sums = [point[lookup(variables)] @ coefficients + constant for variables, coefficients, constant in terms]
    return arrangement.filled(np.array(sums, dtype=float))


def _may_be_an_index(given: Any) -> bool:
    """A bare number is more likely a wrong index than a constant, unless it is a sum without terms."""
    return isinstance(given, bool | np.bool_) or (isinstance(given, Number) and given != 0)


class VariableGroup:
    """A collection of variables, or a single one, bound to columns. It can be pickled."""

    def __init__(self, variables: Any, lookup: ColumnLookup) -> None:
        given = Arrangement.of(variables)
        self.columns = lookup(given.variables)
        read_rows = given.read_rows or WrittenRows(given.variables, self.columns, lookup)
        self._arrangement = replace(given, variables=self.columns.tolist(), read_rows=read_rows)
        self._reader = CutReader(self._arrangement)
        self._last_values: Any = None

    def values(self, point: Floats) -> Any:
        """The group's part of a point, in the form in which the variables were given."""
        self._last_values = values = self._arrangement.filled(point[self.columns])
        return values

    def as_columns(self) -> Any:
        """The same variables as column numbers, for another group to take."""
        return self._arrangement

    def flatten(self, values: Any) -> Floats:
        """The reverse of ``values``. Keys that a mapping or Series leaves out count as 0."""
        return self._arrangement.flatten(values)

    def read(self, cuts: Sequence[Cut], values: Any) -> list[Cut]:
        """The cuts that a separator made for these values, as it means them."""
        return self._reader.read(cuts, values)

    def rows(self, cuts: Rows | Sequence[Any]) -> Rows:
        """The cuts that were made for the last ``values``, as rows over the model's columns."""
        if not len(cuts):
            return NO_ROWS
        if isinstance(cuts, Rows):
            _require_sound(cuts, len(self.columns))
            if self._distinct:
                return cuts.on(self.columns)
            return Rows.from_entries(cuts.row, self.columns[cuts.index], cuts.value, cuts.lower, cuts.upper)
        if others := [each for each in cuts if not isinstance(each, Cut)]:
            return Rows.stack([*self._other_rows(others), self.rows([c for c in cuts if isinstance(c, Cut)])])
        cuts = self.read(cuts, self._last_values)
        if not self._arrangement.is_ordered and not all(map(self._treats_all_alike, cuts)):
            raise InputError(NO_POSITIONS)
        keys: list[Any] = []
        coefficients: list[float] = []
        for cut in cuts:
            keys += cut.keys
            coefficients += cut.coefficients
        return Rows.from_entries(
            np.arange(len(cuts)).repeat([len(cut.keys) for cut in cuts]),
            self.columns[np.fromiter(self._arrangement.positions(keys), np.int64, len(keys))],
            np.fromiter(coefficients, float, len(keys)),
            [cut.lower for cut in cuts],
            [cut.upper for cut in cuts],
        )

    def plain_row(self, cut: Any) -> Row | None:
        """One ``Cut`` for the last ``values``, without NumPy. None if it needs the care of ``rows``."""
        if not (isinstance(cut, Cut) and cut.keys and self._arrangement.is_ordered):
            return None
        [cut], columns = self.read([cut], self._last_values), self._arrangement.variables
        return (
            [columns[p] for p in self._arrangement.positions(cut.keys)],
            cut.coefficients,
            cut.lower,
            cut.upper,
        )

    def _other_rows(self, given: list[Any]) -> list[Rows]:
        """Those of matrices, and those that are written in the model's own API."""
        found = [self._matrix_rows(each) for each in given if isinstance(each, Cuts)]
        if written := [each for each in given if not isinstance(each, Cuts)]:
            assert self._arrangement.read_rows is not None  # only an oracle's group is pickled
            found.append(self.rows(self._arrangement.read_rows(written)))
        return found

    def _matrix_rows(self, cuts: Cuts) -> Rows:
        if not self._arrangement.is_ordered:
            raise InputError(NO_POSITIONS)
        if cuts.width != len(self.columns):
            raise InputError(f"Cuts has {cuts.width} columns, but there are {len(self.columns)} variables")
        return self.rows(cuts.rows)

    @cached_property
    def _distinct(self) -> bool:
        return len(np.unique(self.columns)) == len(self.columns)

    def _treats_all_alike(self, cut: Cut) -> bool:
        """Whether every variable has the same coefficient, so that their order does not matter."""
        positions = np.array(self._arrangement.positions(cut.keys), dtype=np.int64)
        return len(set(np.bincount(positions, cut.coefficients, len(self.columns)))) == 1


def _require_sound(rows: Rows, width: int) -> None:
    # A NaN compares as not violated, so the candidate would pass.
    if not np.isfinite(rows.value).all() or np.isnan(np.minimum(rows.lower, rows.upper)).any():
        raise InputError("a row has an infinite coefficient or a NaN")
    if np.greater(rows.lower, rows.upper).any():
        raise InputError("a row has its lower bound above its upper bound")
    index = np.asarray(rows.index)
    # NumPy would count a negative position from the end, and take flags for a mask.
    if len(index) and (index.dtype.kind not in "iu" or index.min() < 0 or index.max() >= width):
        raise InputError(f"a row has an index that is not a position from 0 to {width - 1}")


def column_numbers(width: int) -> ColumnLookup:
    """The lookup for a model whose variables are their own column numbers."""

    def lookup(variables: Sequence[Any]) -> Ints:
        for variable in variables:
            if isinstance(variable, bool | np.bool_):
                raise InputError("the variables are a mask of True and False; give their indices")
            if not is_whole(variable) or not 0 <= variable < width:
                raise InputError(f"{variable!r} is not one of the model's {width} variables")
        return np.array(variables, dtype=np.int64)

    return lookup
