"""The numbers of the core that a stochastic file can name, and their place in a ``TwoStageModel``."""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.two_stage import Place, TwoStageModel

from ..parts import LineError
from ..sides import with_infinities
from .stages import StagedCore

_USUAL_VECTORS = {"RHS": "RHS", "RHS1": "RHS", "RIGHT": "RHS", "RANGE": "RANGES", "RANGES": "RANGES"}
"""Published files use these names whatever the core calls its vectors."""


class Kind(StrEnum):
    """What a random number is."""

    COST = "cost"
    CONSTANT = "objective's right-hand side"
    LOWER = "lower bound"
    UPPER = "upper bound"
    RHS = "right-hand side"
    RANGE = "range"
    COEFFICIENT = "coefficient"


BOUND_KINDS = {
    "LO": (Kind.LOWER,),
    "LI": (Kind.LOWER,),
    "UP": (Kind.UPPER,),
    "UI": (Kind.UPPER,),
    "FX": (Kind.LOWER, Kind.UPPER),
}
LIMITS = (Kind.LOWER, Kind.UPPER, Kind.RHS, Kind.RANGE)
"""The kinds that may be infinite."""


class Entry(NamedTuple):
    """One number of the core. It has -1 for a row or a column that its kind lacks."""

    kind: Kind
    row: int = -1
    column: int = -1


class CoreEntries:
    """Finds entries by their names, and tells what the core has there."""

    def __init__(self, core: StagedCore) -> None:
        self.core = core
        self.vectors = {name: kind for kind, name in core.written.vectors.items() if kind != "BOUNDS"}

    def is_row(self, name: str) -> bool:
        """Whether the core has this row, of any type."""
        return name in self.core.rows or name in self.core.written.free_rows

    def named(self, name: str, row_name: str) -> Entry | None:
        """The entry of a variable or a vector in a row; None if the core's reading leaves that row out."""
        core, is_objective = self.core, row_name == self.core.written.objective_name
        if not self.is_row(row_name):
            raise LineError(f"the core has no row {row_name!r}")
        if name in core.columns and name in self.vectors:
            raise LineError(
                f"{name!r} is both a variable and the core's {self.vectors[name]} vector; rename one"
            )
        vector = "" if name in core.columns else self.vectors.get(name) or _USUAL_VECTORS.get(name.upper())
        if vector is None:
            known = core.written.vectors.get("RHS", "RHS")
            raise LineError(f"the core has no variable {name!r}; its right-hand side is called {known!r}")
        if row_name in core.rows:
            if not vector:
                return Entry(Kind.COEFFICIENT, core.rows[row_name], core.columns[name])
            return Entry(Kind.RHS if vector == "RHS" else Kind.RANGE, core.rows[row_name])
        if vector == "RANGES":
            raise LineError(f"the row {row_name!r} is of type N, so it has no range")
        if not is_objective:
            return None
        return Entry(Kind.CONSTANT) if vector else Entry(Kind.COST, column=core.columns[name])

    def bounds(self, bound_type: str, name: str) -> list[Entry]:
        """The one or two entries that a line of this type sets."""
        if name not in self.core.columns:
            raise LineError(f"the core has no variable {name!r}")
        column = self.core.columns[name]
        if bound_type not in BOUND_KINDS or (bound_type[1] == "I" and not self.core.model.integer[column]):
            raise LineError(f"a random bound of type {bound_type} is not supported; use LO, UP or FX")
        return [Entry(kind, column=column) for kind in BOUND_KINDS[bound_type]]

    def words(self, entry: Entry) -> str:
        """The entry in a message."""
        names = [repr(self.core.model.names[entry.column])] if entry.column >= 0 else []
        names += [f"the row {self.core.row_names[entry.row]!r}"] if entry.row >= 0 else []
        return f"the {entry.kind} of {' in '.join(names)}" if names else f"the {entry.kind}"

    def is_in_second_stage(self, entry: Entry) -> bool:
        """A coefficient belongs to the stage of its row."""
        if entry.row >= 0:
            return entry.row >= self.core.first_height
        return entry.column >= self.core.first_width

    @cached_property
    def _coefficients(self) -> dict[tuple[int, int], float]:
        rows = self.core.model.rows
        cells = zip(rows.row.tolist(), rows.index.tolist(), strict=True)
        return dict(zip(cells, rows.value.tolist(), strict=True))

    def value(self, entry: Entry) -> float:
        """The core's number. A range that it lacks is NaN."""
        model, sides = self.core.model, self.core.sides
        if entry.kind is Kind.COEFFICIENT:
            return self._coefficients.get((entry.row, entry.column), 0.0)
        if entry.kind is Kind.CONSTANT:
            return -model.offset
        if entry.row >= 0:
            return float((sides.rhs if entry.kind is Kind.RHS else sides.ranges)[entry.row])
        arrays = {Kind.COST: model.cost, Kind.LOWER: model.lower, Kind.UPPER: model.upper}
        return float(arrays[entry.kind][entry.column])

    def can_be(self, entry: Entry, infinity: float) -> bool:
        """Whether a limit with this infinite value leaves room for a variable or a row."""
        if entry.kind is Kind.RHS:
            return bool(self.core.sides.senses[entry.row] == ("L" if infinity > 0 else "G"))
        return entry.kind is Kind.RANGE or entry.kind is (Kind.UPPER if infinity > 0 else Kind.LOWER)


def two_stage_model(
    core: StagedCore, entries: Sequence[Entry], values: Floats, weights: Floats
) -> TwoStageModel:
    """The programme whose scenarios, of these probabilities, have a row of ``values`` for the entries.

    An entry of the first stage must be a cost, which counts by its expectation, or the same in all scenarios.
    """
    kinds = np.array([entry.kind for entry in entries], dtype=str)
    row, column = np.array([entry[1:] for entry in entries], dtype=np.int64).reshape(-1, 2).T
    rows, slots = _with_cells(core.model.rows, core.model.width, row, column, kinds == Kind.COEFFICIENT)
    has_side = (kinds == Kind.RHS) | (kinds == Kind.RANGE)
    parts = [
        (Place.COST, column[kinds == Kind.COST], values[:, kinds == Kind.COST]),
        (Place.LOWER, column[kinds == Kind.LOWER], with_infinities(values[:, kinds == Kind.LOWER])),
        (Place.UPPER, column[kinds == Kind.UPPER], with_infinities(values[:, kinds == Kind.UPPER])),
        *_row_limits(core, row[has_side], kinds[has_side] == Kind.RANGE, values[:, has_side]),
        (Place.COEFFICIENT, slots, values[:, kinds == Kind.COEFFICIENT]),
    ]
    model = core.model
    own = [each.copy() for each in (model.cost, model.lower, model.upper, rows.lower, rows.upper, rows.value)]
    first = [*[core.first_width] * 3, *[core.first_height] * 2, rows.start[core.first_height]]
    places, positions, random = [], [], []
    for place, position, numbers in parts:
        # What all scenarios agree on moves into the core, so that more of them share a matrix.
        is_common = (numbers == numbers[0]).all(axis=0)
        own[place][position[is_common]] = numbers[0, is_common]
        is_expected = ~is_common & (position < first[place])
        assert place is Place.COST or not is_expected.any()
        own[place][position[is_expected]] = _expectation(numbers[:, is_expected], weights)
        is_random = ~is_common & ~is_expected
        places.append(np.full(is_random.sum(), place, dtype=np.int64))
        positions.append(position[is_random])
        random.append(numbers[:, is_random])
    constants = -_expectation(values[:, kinds == Kind.CONSTANT], weights)
    cost, lower, upper, row_lower, row_upper, value = own
    return TwoStageModel(
        replace(
            model,
            cost=cost,
            lower=lower,
            upper=upper,
            rows=Rows(rows.start, rows.index, value, row_lower, row_upper),
            offset=float(constants[0]) if len(constants) else model.offset,
        ),
        core.first_width,
        core.first_height,
        weights,
        np.concatenate(places),
        np.concatenate(positions),
        np.ascontiguousarray(np.hstack(random)),
    )


def _expectation(numbers: Floats, weights: Floats) -> Floats:
    return weights @ numbers / math.fsum(weights)


def _with_cells(rows: Rows, width: int, row: Ints, column: Ints, chosen: np.ndarray) -> tuple[Rows, Ints]:
    """The rows with a 0 in those of the chosen cells that they lack, and the position of each such cell."""
    own, wanted = rows.row * width + rows.index, row[chosen] * width + column[chosen]
    cells = np.union1d(own, wanted)
    value = np.zeros(len(cells))
    value[cells.searchsorted(own)] = rows.value
    start = cells.searchsorted(np.arange(len(rows) + 1) * width)
    return Rows(start, cells % width, value, rows.lower, rows.upper), cells.searchsorted(wanted)


def _row_limits(
    core: StagedCore, row: Ints, is_range: np.ndarray, values: Floats
) -> list[tuple[Place, Ints, Floats]]:
    """Both limits of each row with a random right-hand side or range, by scenario."""
    rows, slot = np.unique(row, return_inverse=True)
    sides = core.sides.take(rows)
    rhs, ranges = (np.tile(each, (len(values), 1)) for each in (sides.rhs, sides.ranges))
    rhs[:, slot[~is_range]], ranges[:, slot[is_range]] = values[:, ~is_range], values[:, is_range]
    lower, upper = sides._replace(rhs=rhs, ranges=ranges).limits()
    return [(Place.ROW_LOWER, rows, lower), (Place.ROW_UPPER, rows, upper)]
