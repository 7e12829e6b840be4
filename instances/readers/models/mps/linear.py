"""The linear part of an MPS file while it is read, in arrays that take no Python object for a number."""

import math
from array import array
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.tolerances import SMALLEST_COEFFICIENT

from ..parts import ModelParts
from ..sides import Sides, with_infinities

OBJECTIVE, FREE = -1, -2
"""In place of a row's number: the objective, and any further row of type N."""
BOUND_SENSES = {"LO": "G", "LI": "G", "UP": "L", "UI": "L", "FX": "E"}
BARE_BOUNDS = {
    "FR": {"G": "-inf", "L": "inf"},
    "MI": {"G": "-inf"},
    "PL": {"L": "inf"},
    "BV": {"G": "0", "L": "1"},
}
"""The types that take no number, with the limits that they stand for."""
INTEGER_BOUNDS = ("BV", "LI", "UI")
MARKER, MARKER_ENDS = "'MARKER'", ("'INTORG'", "'INTEND'")
_SLICE = 2**16
"""Entries that are worked on at a time, so that no temporary array is as long as the matrix."""


def view(numbers: "array[Any]") -> NDArray[Any]:
    """The same memory for NumPy. The array cannot grow while this lives."""
    return np.frombuffer(numbers, numbers.typecode)


def extend(numbers: "array[Any]", more: NDArray[Any]) -> None:
    """Append to an array."""
    numbers.frombytes(more.astype(numbers.typecode).tobytes())


class LinearPart:
    """A side or a bound is NaN until the file gives it. The names are kept in ``parts``."""

    def __init__(self, parts: ModelParts) -> None:
        self.parts = parts
        self.rows: dict[str, int] = {}
        self.senses = array("B")  # the code of each row's letter
        self.given = {"RHS": array("d"), "RANGES": array("d")}
        self.objective_side = math.nan
        self.vectors: dict[str, str] = {}  # by section, the name of its one vector
        self.cost, self.bounds = array("d"), {"G": array("d"), "L": array("d")}
        self.marked = array("B")  # integer by the markers INTORG and INTEND
        self.integer = array("B")  # integer by the type of a bound
        self.starts, self.entry_rows, self.entry_values = array("q"), array("i"), array("d")  # by column
        self.is_marked = False  # between those markers
        self.column_name, self.column_rows = "", set[int]()  # of the column that is being read
        self.negative_uppers: dict[int, int] = {}  # by column, the line of that bound

    def add_rows(self, names: list[str], senses: str) -> None:
        """New rows of the types E, G and L."""
        self.rows.update(zip(names, range(len(self.senses), len(self.senses) + len(names)), strict=True))
        self.parts.row_names += names
        self.senses.frombytes(senses.encode())
        for sides in self.given.values():
            sides += array("d", [math.nan]) * len(names)

    def add_columns(self, names: list[str]) -> None:
        """New variables, whose ``marked`` and ``starts`` are left to the caller."""
        columns = self.parts.columns
        columns.update(zip(names, range(len(columns), len(columns) + len(names)), strict=True))
        self.cost += array("d", [0.0]) * len(names)
        self.integer += array("B", [False]) * len(names)
        for bounds in self.bounds.values():
            bounds += array("d", [math.nan]) * len(names)

    def sides(self) -> Sides:
        """Of all rows."""
        rhs = with_infinities(np.nan_to_num(view(self.given["RHS"])))
        return Sides(view(self.senses).astype(np.uint32).view("U1"), rhs, view(self.given["RANGES"]))

    def model(self, maximise: bool) -> MatrixModel:
        """Check what only the whole file tells, and build the model. Nothing can be read after this."""
        parts, names = self.parts, list(self.parts.columns)
        lower, upper, marked = view(self.bounds["G"]), view(self.bounds["L"]), view(self.marked) > 0
        self.rows.clear()  # the matrix needs the memory of these two
        parts.columns.clear()
        if (is_bare := marked & np.isnan(lower) & np.isnan(upper)).any():
            parts.notes.append(f"integer variables with no bounds, taken as binary: {is_bare.sum():,}")
        row_lower, row_upper = self.sides().limits()
        for row in np.flatnonzero((row_lower == np.inf) | (row_upper == -np.inf))[:1]:
            cause = f"the row {parts.row_names[row]!r} has a range, so its right-hand side must be finite"
            raise InputError(cause, parts.file)
        return MatrixModel(
            with_infinities(np.nan_to_num(lower)),
            with_infinities(np.where(np.isnan(upper), np.where(is_bare, 1.0, np.inf), upper)),
            marked | (view(self.integer) > 0),
            view(self.cost).copy(),
            Rows(*self._by_row(), row_lower, row_upper),
            0.0 if math.isnan(self.objective_side) else 0.0 - self.objective_side,
            maximise,
            names=names,
        )

    def _by_row(self) -> tuple[Ints, Ints, Floats]:
        """The matrix as ``Rows`` has it. One array serves in turn as sort key, as order and as columns."""
        count, height = len(self.entry_rows), len(self.senses)
        slices = [slice(first, min(first + _SLICE, count)) for first in range(0, count, _SLICE)]
        key = view(self.entry_rows).astype(np.int64)
        del self.entry_rows[:]
        for part in slices:
            is_tiny = np.abs(view(self.entry_values)[part]) <= SMALLEST_COEFFICIENT
            key[part] = np.where(is_tiny, height, key[part]) * count + np.arange(part.start, part.stop)
        key.sort()
        start = key.searchsorted(np.arange(height + 1) * count)
        if start[-1] < count:
            self.parts.note_tiny_coefficients()
        key %= max(count, 1)
        value = view(self.entry_values)[key[: start[-1]]]
        del self.entry_values[:]
        column = np.arange(len(self.starts), dtype=np.int32).repeat(np.diff(view(self.starts), append=count))
        for part in slices:
            key[part] = column[key[part]]
        return start, key[: start[-1]], value
