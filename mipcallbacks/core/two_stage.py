"""A two-stage stochastic programme as one core model, and the few numbers in which its scenarios differ."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from .arrays import Flags, Floats, Ints
from .model import MatrixModel
from .rows import Rows


class Place(IntEnum):
    """The array of a ``MatrixModel`` that a random number stands in."""

    COST = 0
    LOWER = 1
    UPPER = 2
    ROW_LOWER = 3
    ROW_UPPER = 4
    COEFFICIENT = 5
    """``rows.value``. The core has an entry, if need be a 0, wherever a scenario has one."""


@dataclass(frozen=True, eq=False)
class TwoStageModel:
    """Optimise the first stage's objective plus each scenario's, weighted by its probability.

    The columns of its *extensive form* are the first stage's, and then each scenario's in turn.

    Attributes:
        core: Linear, with the first stage's columns and rows before the second stage's. A first-stage row
            has no second-stage column.
        first_width: The number of first-stage columns.
        first_height: The number of first-stage rows.
        probability: Of each scenario.
        place: The ``Place`` of each random number. All belong to second-stage columns or rows.
        position: Where each stands in that array of the core.
        values: A row for each scenario, and a column for each random number.
    """

    core: MatrixModel
    first_width: int
    first_height: int
    probability: Floats
    place: Ints
    position: Ints
    values: Floats

    def __len__(self) -> int:
        """The number of scenarios."""
        return len(self.probability)

    @property
    def second_width(self) -> int:
        """The number of columns in one scenario."""
        return self.core.width - self.first_width

    @property
    def width(self) -> int:
        """The number of columns in the extensive form."""
        return self.first_width + len(self) * self.second_width

    @cached_property
    def _is_in(self) -> dict[Place, Flags]:
        return {place: self.place == place for place in Place}

    def varies(self, place: Place) -> bool:
        """Whether any scenario has numbers of its own in this array."""
        return bool(self._is_in[place].any())

    def numbers(self, place: Place, scenarios: int | slice | Ints) -> Floats:
        """One of the core's arrays as these scenarios have it, with a row for each if they are several."""
        core, rows = self.core, self.core.rows
        own = (core.cost, core.lower, core.upper, rows.lower, rows.upper, rows.value)[place]
        values = self.values[scenarios][..., self._is_in[place]]
        numbers = np.broadcast_to(own, (*values.shape[:-1], len(own))).copy()
        numbers[..., self.position[self._is_in[place]]] = values
        return numbers

    def first_stage(self) -> MatrixModel:
        """The first stage's columns and rows, with the objective's constant."""
        core, own = self.core, slice(self.first_width)
        arrays = (core.lower[own], core.upper[own], core.integer[own], core.cost[own])
        rows = core.rows.take(np.arange(self.first_height))
        rows = Rows.from_entries(rows.row, rows.index, rows.value, rows.lower, rows.upper)
        return MatrixModel(*arrays, rows, core.offset, core.maximise, names=core.names[own])

    def scenario(self, number: int) -> MatrixModel:
        """The core with this scenario's numbers, and its costs unweighted."""
        cost, lower, upper, row_lower, row_upper, value = (self.numbers(place, number) for place in Place)
        rows = Rows(self.core.rows.start, self.core.rows.index, value, row_lower, row_upper)
        return replace(self.core, cost=cost, lower=lower, upper=upper, rows=rows)

    def extensive_form(self) -> MatrixModel:
        """All scenarios in one model, without names. It takes the memory that this class is there to save."""
        core, width, height, count = self.core, self.first_width, self.first_height, len(self)
        first_entry = int(core.rows.start[height])

        def joined(place: Place, first: int, weights: Floats | float = 1.0) -> Floats:
            numbers = self.numbers(place, slice(None))
            return np.r_[numbers[0, :first], (numbers[:, first:] * weights).ravel()]

        index = core.rows.index[first_entry:]
        shifted = index + np.outer(np.arange(count) * self.second_width, index >= width)
        lengths = np.r_[core.rows.lengths[:height], np.tile(core.rows.lengths[height:], count)]
        row, value = np.arange(len(lengths)).repeat(lengths), joined(Place.COEFFICIENT, first_entry)
        is_kept = value != 0
        rows = Rows(
            np.r_[0, np.bincount(row[is_kept], minlength=len(lengths)).cumsum()],
            np.r_[core.rows.index[:first_entry], shifted.ravel()][is_kept],
            value[is_kept],
            joined(Place.ROW_LOWER, height),
            joined(Place.ROW_UPPER, height),
        )
        return MatrixModel(
            joined(Place.LOWER, width),
            joined(Place.UPPER, width),
            np.r_[core.integer[:width], np.tile(core.integer[width:], count)],
            joined(Place.COST, width, self.probability[:, None]),
            rows,
            core.offset,
            core.maximise,
        )
