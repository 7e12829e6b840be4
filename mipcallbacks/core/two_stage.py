"""A two-stage stochastic programme as one core model, and the few numbers in which its scenarios differ."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from .arrays import Flags, Floats, Ints
from .model import MatrixModel
from .rows import Rows
from .tolerances import RELATIVE_ROUNDING

_CHUNK = 500_000
"""How many of the scenarios' numbers are written out at a time."""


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

    @property
    def _core_arrays(self) -> tuple[Floats, ...]:
        core, rows = self.core, self.core.rows
        return core.cost, core.lower, core.upper, rows.lower, rows.upper, rows.value

    def _core_with(self, *arrays: Floats) -> MatrixModel:
        cost, lower, upper, row_lower, row_upper, value = arrays
        rows = Rows(self.core.rows.start, self.core.rows.index, value, row_lower, row_upper)
        return replace(self.core, cost=cost, lower=lower, upper=upper, rows=rows)

    def varies(self, place: Place) -> bool:
        """Whether any scenario has numbers of its own in this array."""
        return bool(self._is_in[place].any())

    def numbers(self, place: Place, scenarios: int | slice | Ints) -> Floats:
        """One of the core's arrays as these scenarios have it, with a row for each if they are several."""
        own = self._core_arrays[place]
        values = self.values[scenarios][..., self._is_in[place]]
        numbers = np.broadcast_to(own, (*values.shape[:-1], len(own))).copy()
        numbers[..., self.position[self._is_in[place]]] = values
        return numbers

    def by_scenario(self, place: Place) -> Floats:
        """To read only: one of the core's arrays with a row for each scenario, or a single row for all."""
        return self.numbers(place, slice(None)) if self.varies(place) else self._core_arrays[place][None]

    def numbers_at(self, place: Place, positions: Ints) -> Floats:
        """Some entries of one of the core's arrays, with a row for each scenario."""
        own, is_in = self._core_arrays[place], self._is_in[place]
        slot = np.full(len(own), -1)
        slot[self.position[is_in]] = is_in.nonzero()[0]
        numbers, is_random = np.tile(own[positions], (len(self), 1)), slot[positions] >= 0
        numbers[:, is_random] = self.values[:, slot[positions[is_random]]]
        return numbers

    def with_numbers(self, place: Place, positions: Ints, values: Floats) -> "TwoStageModel":
        """The reverse of ``numbers_at``. What is the same in all scenarios goes into the core."""
        arrays, differs = list(self._core_arrays), (values != values[0]).any(axis=0)
        arrays[place] = arrays[place].copy()
        arrays[place][positions] = values[0]
        stays = ~(self._is_in[place] & np.isin(self.position, positions))
        return replace(
            self,
            core=self._core_with(*arrays),
            place=np.r_[self.place[stays], np.full(differs.sum(), place)],
            position=np.r_[self.position[stays], positions[differs]],
            values=np.hstack([self.values[:, stays], values[:, differs]]),
        )

    @property
    def flat_position(self) -> Ints:
        """Of each random number, if the core's arrays follow each other in the order of ``Place``."""
        starts: Ints = np.cumsum([0, *map(len, self._core_arrays)])
        return starts[self.place] + self.position

    def only(self, scenarios: slice | Ints) -> "TwoStageModel":
        """With these scenarios, at their own probabilities."""
        return replace(self, probability=self.probability[scenarios], values=self.values[scenarios])

    def without_costs(self) -> "TwoStageModel":
        """For telling whether it is feasible."""
        core = replace(self.core, cost=np.zeros(self.core.width))
        return replace(self, core=core, values=np.where(self._is_in[Place.COST], 0.0, self.values))

    def chunks(self) -> list[slice]:
        """All scenarios, in runs that take little memory when they are written out."""
        step = max(_CHUNK // (self.core.width + len(self.core.rows.value) + 1), 1)
        return [slice(first, first + step) for first in range(0, len(self), step)]

    def satisfies_rows(self, first: Floats, second: Floats, tolerance: float) -> bool:
        """As ``MatrixModel.satisfies_rows`` on the extensive form. ``second`` has a row for each scenario."""
        from scipy import sparse  # slow to import

        rows, count = self.core.rows, len(self)
        points = np.vstack([np.broadcast_to(first[:, None], (len(first), count)), second.T])
        random, fixed = self.position[self._is_in[Place.COEFFICIENT]], rows.value.copy()
        fixed[random] = 0.0
        own = self.values[:, self._is_in[Place.COEFFICIENT]].T * points[rows.index[random]]

        def by_row(entries: Floats, columns: Floats, of_random: Floats) -> Floats:
            sums: Floats = (
                sparse.csr_array((entries, rows.index, rows.start), (len(rows), len(points))) @ columns
            )
            np.add.at(sums, rows.row[random], of_random)
            return sums.T

        activity = by_row(fixed, points, own)
        violation = np.maximum(
            self.by_scenario(Place.ROW_LOWER) - activity, activity - self.by_scenario(Place.ROW_UPPER)
        )
        if (violation <= tolerance).all():
            return True
        weight = np.where(self.core.integer[rows.index], RELATIVE_ROUNDING, tolerance)
        allowance = by_row(np.abs(fixed) * weight, np.abs(points), np.abs(own) * weight[random, None])
        return bool((violation <= tolerance + allowance).all())

    def first_stage(self) -> MatrixModel:
        """The first stage's columns and rows, with the objective's constant."""
        core, own = self.core, slice(self.first_width)
        arrays = (core.lower[own], core.upper[own], core.integer[own], core.cost[own])
        rows = core.rows.take(np.arange(self.first_height))
        rows = Rows.from_entries(rows.row, rows.index, rows.value, rows.lower, rows.upper)
        return MatrixModel(*arrays, rows, core.offset, core.maximise, names=core.names[own])

    def scenario(self, number: int) -> MatrixModel:
        """The core with this scenario's numbers, and its costs unweighted."""
        return self._core_with(*(self.numbers(place, number) for place in Place))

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
