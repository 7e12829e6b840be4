"""A two-stage programme in numbers that suit an LP solver, found without its extensive form.

These are the steps of ``Conditioning``. All scenarios get the units and row factors of a typical one, so
that they still share their matrix. The first stage keeps the user's numbers.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.certificates import Box
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.two_stage import Place, TwoStageModel
from mipcallbacks.numerics.conditioning import SMALL_ROW, Conditioning
from mipcallbacks.numerics.objective import Objective
from mipcallbacks.numerics.row_units import scaled_down, scaled_up
from mipcallbacks.numerics.tightening import implied_box, tightened

from ..subproblems.family import typical_of

_SAMPLE = 4
"""So many scenarios are tried, beside the one with the largest M, to see if tightening gains anything."""


class Caps(NamedTuple):
    """The second stage's prohibitive costs, before their probabilities."""

    objective: Objective
    columns: Ints
    """Of the core, where any scenario's cost is capped."""
    excess: Floats
    """For each scenario and each of these columns, the cost that a solver does not see."""
    preferred: Floats
    """The bound from which that counts."""


def typical_scenario(stages: TwoStageModel) -> TwoStageModel:
    """One scenario with the probability of all and numbers of a typical size. It need not be feasible."""
    return replace(
        stages, probability=stages.probability.sum(keepdims=True), values=typical_of(stages.values)[None]
    )


def in_units(stages: TwoStageModel, big_m: float) -> tuple[TwoStageModel, Floats]:
    """With scaled and tightened rows, and the unit of each of the core's variables."""
    typical = typical_scenario(stages)
    units, integer = Conditioning(typical.extensive_form(), big_m=np.inf).units, stages.core.integer
    small_units = units if (units < 1).any() else None
    factors = scaled_up(_with_sides_of_one(typical), integer, small_units, SMALL_ROW).lower
    scaled = _tightened(_scaled(stages, factors, np.ones(len(units))), units, big_m)
    if scaled is not stages:
        stages, typical = scaled, typical_scenario(scaled)
    factors = scaled_down(_with_sides_of_one(typical).in_units(units), integer).lower
    units = np.r_[np.ones(stages.first_width), units[stages.first_width :]]
    return _scaled(stages, factors, units), units


def _with_sides_of_one(one: TwoStageModel) -> Rows:
    """Once these rows are scaled, their lower sides are their factors."""
    rows = one.scenario(0).rows
    return replace(rows, lower=np.ones(len(rows)))


def _scaled(stages: TwoStageModel, factors: Floats, units: Floats) -> TwoStageModel:
    """The second stage's rows times their factors, in the variables ``x / units``."""
    core, factors = stages.core, np.r_[np.ones(stages.first_height), factors[stages.first_height :]]
    if (factors == 1).all() and (units == 1).all():
        return stages
    of_entries = factors[core.rows.row] * units[core.rows.index]
    multiplier = np.r_[units, 1 / units, 1 / units, factors, factors, of_entries][stages.flat_position]
    core = replace(core, rows=core.rows.scaled(factors)).in_units(units)
    return replace(stages, core=core, values=stages.values * multiplier)


def _tightened(stages: TwoStageModel, units: Floats, big_m: float) -> TwoStageModel:
    """Each scenario's big Ms shrunk within the bounds that its rows imply. The integers get those bounds."""
    core, rows, first = stages.core, stages.core.rows, stages.first_width
    is_entry = stages.place == Place.COEFFICIENT
    sizes, largest = np.abs(stages.values[:, is_entry]), np.abs(rows.value)
    largest[stages.position[is_entry]] = sizes.max(axis=0)
    entries = (core.integer[rows.index] & (largest > big_m) & (rows.row >= stages.first_height)).nonzero()[0]
    if not len(entries):
        return stages
    own_rows, integers = np.unique(rows.row[entries]), first + core.integer[first:].nonzero()[0]
    height = len(rows) - stages.first_height

    def tighten(some: TwoStageModel) -> tuple[bool, Box, list[Floats]]:
        model, shift = some.extensive_form(), np.arange(len(some))[:, None]
        box, all_units = implied_box(model), np.r_[units[:first], np.tile(units[first:], len(some))]
        new = tightened(model.rows, box, model.integer, all_units, big_m)
        matrix = sparse.csr_array((new.value, new.index, new.start), (len(new), model.width))
        row = rows.row[entries] + shift * height
        column = rows.index[entries] + shift * some.second_width * (rows.index[entries] >= first)
        at_rows, at_columns = own_rows + shift * height, integers + shift * some.second_width
        numbers = [
            matrix[row.ravel(), column.ravel()].reshape(row.shape),
            new.lower[at_rows],
            new.upper[at_rows],
        ]
        return new is not model.rows, box, [*numbers, box.lower[at_columns], box.upper[at_columns]]

    sample = np.r_[
        np.linspace(0, len(stages) - 1, _SAMPLE).astype(int), sizes.max(axis=1, initial=0).argmax()
    ]
    if not tighten(stages.only(np.unique(sample)))[0]:
        return stages
    lower, upper, parts = core.lower.copy(), core.upper.copy(), []
    own = core.integer[:first].nonzero()[0]
    for scenarios in stages.chunks():
        _, box, numbers = tighten(stages.only(scenarios))
        lower[own], upper[own] = (
            np.maximum(lower[own], box.lower[own]),
            np.minimum(upper[own], box.upper[own]),
        )
        parts.append(numbers)
    stages = replace(stages, core=replace(core, lower=lower, upper=upper))
    places = (Place.COEFFICIENT, Place.ROW_LOWER, Place.ROW_UPPER, Place.LOWER, Place.UPPER)
    positions = (entries, own_rows, own_rows, integers, integers)
    for place, position, values in zip(places, positions, zip(*parts, strict=True), strict=True):
        stages = stages.with_numbers(place, position, np.vstack(values))
    return stages


def capped(stages: TwoStageModel, least_cap: float) -> tuple[TwoStageModel, Caps]:
    """With the second stage's prohibitive costs capped, which lowers the cost of every point."""
    typical, first = typical_scenario(stages).scenario(0), stages.first_width
    is_cost = stages.place == Place.COST
    random, sizes = stages.position[is_cost], np.abs(stages.values[:, is_cost])
    # A random cost is judged at its least and at its largest, as if these were two more variables.
    least = np.where(sizes > 0, sizes, sizes.max(axis=0)).min(axis=0)
    extremes = np.r_[least, sizes.max(axis=0)] * typical.sign
    zeros = np.zeros(len(extremes))
    judged = replace(typical, rows=typical.rows.take(np.arange(0)))
    objective = Objective(judged.beside(MatrixModel(zeros, zeros + 1, zeros > 0, extremes)), None, least_cap)
    is_capped = objective.is_capped[: typical.width].copy()
    is_capped[random] = objective.is_capped[typical.width + len(random) :]
    columns = first + is_capped[first:].nonzero()[0]

    cost, lower, upper = (stages.numbers_at(each, columns) for each in (Place.COST, Place.LOWER, Place.UPPER))
    preferred = Box(lower, upper).maximiser(slice(None), -typical.sign * cost)
    new = np.where(np.isfinite(preferred), cost.clip(-objective.cap, objective.cap), cost)
    caps = Caps(objective, columns, cost - new, np.where(new != cost, preferred, 0.0))
    if not len(columns):
        return stages, caps
    offset = stages.core.offset + float(stages.probability @ (caps.excess * caps.preferred).sum(axis=1))
    stages = replace(stages, core=replace(stages.core, offset=offset))
    return stages.with_numbers(Place.COST, columns, new), caps
