"""Many rows at once, in compressed sparse row form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Flags, Floats, Ints

Row = tuple[Sequence[int], Sequence[float], float, float]
"""One row: its columns, their coefficients, and its lower and upper side."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Row i is ``lower[i] <= sum(value[k] * x[index[k]]) <= upper[i]`` over ``start[i] <= k < start[i + 1]``.

    A separator may return one of these in place of ``Cut`` objects; ``index`` then holds flat positions.
    """

    start: Ints
    index: Ints
    value: Floats
    lower: Floats
    upper: Floats

    @staticmethod
    def from_entries(
        row: ArrayLike, column: ArrayLike, value: ArrayLike, lower: ArrayLike, upper: ArrayLike
    ) -> "Rows":
        """Build from coordinates in any order. Repeated entries add up and zeros are dropped."""
        lower, upper = np.array(lower, dtype=float), np.array(upper, dtype=float)
        if lower.shape != upper.shape:
            lower, upper = (side.copy() for side in np.broadcast_arrays(lower, upper))
        row, column = np.asarray(row, dtype=np.int64), np.asarray(column, dtype=np.int64)
        width = int(column.max(initial=0)) + 1
        cells, sums = (row * width + column).ravel(), np.asarray(value, dtype=float)
        if sums.shape != cells.shape:
            raise ValueError(f"{sums.size} values for {cells.size} entries")
        order = cells.argsort(kind="stable")
        cells, sums = cells[order], sums[order]
        is_new = cells[1:] != cells[:-1]
        if np.count_nonzero(is_new) < len(is_new):
            is_first = np.concatenate([[True], is_new])
            cells, sums = cells[is_first], np.bincount(is_first.cumsum() - 1, sums).astype(float, copy=False)
        if np.count_nonzero(sums) < len(sums):
            cells, sums = cells[sums != 0], sums[sums != 0]
        start = cells.searchsorted(np.arange(0, (len(lower) + 1) * width, width))
        return Rows(start, cells % width, sums, lower, upper)

    @staticmethod
    def from_terms(
        lower: Floats | float, upper: Floats | float, count: int, *terms: tuple[Ints, Ints, Floats | float]
    ) -> "Rows":
        """``count`` rows from terms of rows, columns and values."""
        parts = zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
        row, column, value = (np.concatenate(part) for part in parts)
        return Rows.from_entries(row, column, value, np.broadcast_to(lower, count), upper)

    @staticmethod
    def from_dense(matrix: Floats, lower: Floats) -> "Rows":
        """The rows ``matrix @ x >= lower``."""
        row, column = matrix.nonzero()
        start = row.searchsorted(np.arange(len(lower) + 1))
        return Rows(start, column, matrix[row, column], lower, np.full(len(lower), np.inf))

    @staticmethod
    def stack(parts: Sequence["Rows"]) -> "Rows":
        """The rows of all the parts, in order."""
        parts = [part for part in parts if len(part)]
        if len(parts) <= 1:
            return parts[0] if parts else NO_ROWS
        return Rows(
            np.concatenate([[0], *(part.lengths for part in parts)]).cumsum(),
            np.concatenate([part.index for part in parts]),
            np.concatenate([part.value for part in parts]),
            np.concatenate([part.lower for part in parts]),
            np.concatenate([part.upper for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.lower)

    def __iter__(self) -> Iterator[tuple[list[int], list[float], float, float]]:
        """Each row as plain lists and floats, which is what the solvers' interfaces take."""
        start, index, value = self.start.tolist(), self.index.tolist(), self.value.tolist()
        for first, end, lower, upper in zip(
            start, start[1:], self.lower.tolist(), self.upper.tolist(), strict=False
        ):
            yield index[first:end], value[first:end], lower, upper

    @cached_property
    def lengths(self) -> Ints:
        """The number of entries in each row."""
        return self.start[1:] - self.start[:-1]

    @cached_property
    def row(self) -> Ints:
        """The row of each entry."""
        return np.arange(len(self)).repeat(self.lengths)

    @cached_property
    def least_size(self) -> float:
        """The least absolute coefficient; infinite if there is none."""
        return float(np.minimum.reduce(np.abs(self.value), initial=np.inf))

    @cached_property
    def largest_size(self) -> float:
        """The largest absolute coefficient; 0 if there is none."""
        return float(np.maximum.reduce(np.abs(self.value), initial=0.0))

    def sum(self, entries: Floats) -> Floats:
        """Add up, row by row, one number per entry."""
        return np.bincount(self.row, entries, len(self)).astype(float, copy=False)

    def count(self, marked: Flags) -> Floats:
        """How many entries of each row are marked."""
        return self.sum(marked.astype(float))

    def largest(self, entries: Floats) -> Floats:
        """The largest, row by row, of one non-negative number per entry."""
        largest = np.zeros(len(self))
        np.maximum.at(largest, self.row, entries)
        return largest

    def violation(self, point: Floats) -> Floats:
        """By how much each row is broken; the negative of its slack if it holds."""
        activity = self.sum(self.value * point[self.index])
        return np.maximum(self.lower - activity, activity - self.upper)

    def take(self, chosen: Ints | Flags) -> "Rows":
        """The rows at these positions, or those that a mask marks."""
        if chosen.dtype == bool:
            if np.count_nonzero(chosen) == len(chosen):
                return self
            chosen = chosen.nonzero()[0]
        lengths = self.lengths[chosen]
        start = np.zeros(len(chosen) + 1, dtype=np.int64)
        lengths.cumsum(out=start[1:])
        entries = np.arange(start[-1]) + (self.start[chosen] - start[:-1]).repeat(lengths)
        return Rows(start, self.index[entries], self.value[entries], self.lower[chosen], self.upper[chosen])

    def scaled(self, factors: Floats) -> "Rows":
        """Each row times its positive factor."""
        value = self.value * factors[self.row]
        return Rows(self.start, self.index, value, self.lower * factors, self.upper * factors)

    def shifted(self, amounts: Floats) -> "Rows":
        """Each row with its amount added to both sides."""
        return Rows(self.start, self.index, self.value, self.lower + amounts, self.upper + amounts)

    def in_units(self, units: Floats) -> "Rows":
        """The same rows in the variables ``x / units``."""
        return Rows(self.start, self.index, self.value * units[self.index], self.lower, self.upper)

    def as_lower_bounds(self) -> "Rows":
        """Each finite side as a row ``activity >= lower`` of its own."""
        below, above = self.take(self.lower > -np.inf), self.take(self.upper < np.inf)
        both = Rows.stack([below, Rows(above.start, above.index, -above.value, -above.upper, above.lower)])
        return Rows(both.start, both.index, both.value, both.lower, np.full(len(both), np.inf))

    def on(self, columns: Ints) -> "Rows":
        """The same rows with position p replaced by ``columns[p]``, which must all differ."""
        return Rows(self.start, columns[self.index], self.value, self.lower, self.upper)

    def keeping_columns(self, kept: Flags) -> "Rows":
        """The same rows with the other columns fixed at 0 and taken out."""
        stays = kept[self.index]
        start = np.r_[0, stays.cumsum()][self.start]
        return Rows(start, (kept.cumsum() - 1)[self.index[stays]], self.value[stays], self.lower, self.upper)

    @property
    def side_counts(self) -> Ints:
        """How many entries of ``sides`` each row makes, which is what a licence counts."""
        return (self.lower > -np.inf).astype(np.int64) + ((self.upper < np.inf) & (self.lower != self.upper))

    def sides(self) -> Iterator[tuple[list[int], list[float], str, float]]:
        """Each row as one or two of ``(index, value, sense, right-hand side)``, with sense E, G or L."""
        for index, value, lower, upper in self:
            if lower == upper:
                yield index, value, "E", lower
                continue
            if lower > -np.inf:
                yield index, value, "G", lower
            if upper < np.inf:
                yield index, value, "L", upper


NO_ROWS = Rows(np.zeros(1, dtype=np.int64), np.zeros(0, dtype=np.int64), *(np.zeros(0) for _ in range(3)))
