"""Checks a two-stage answer, many scenarios at a time. It calls nothing that a solve calls."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from formulations.common.verifying import Rejected, verdict
from mipcallbacks.toolkit import Flags, Floats, Place, TwoStageFile, Verification, log

from .packing import unpacked
from .verify import HUGE, ROUNDING, TOLERANCE, is_number, objective_faults, outside, point_by_name

_BATCH_NUMBERS = 2**17
"""Of the coefficients in the scenarios that are checked together, so that they fit the processor's cache."""
_MOST_FAULTS = 1000
"""A wrong first stage may break every scenario, and nobody reads that far."""
_FILES = {"cor": "core file", "tim": "time file", "sto": "stochastic file"}


def verify_saved(file: TwoStageFile, saved: Mapping[str, Any]) -> Verification:
    """Check a solution's plain data, and say so if the files are not those that it was found for."""

    def check(answer: Mapping[str, Any]) -> Verification:
        first = point_by_name(file.model.core.names[: file.model.first_width], answer.get("values"))
        return verify_stages(file, first, _second_stage(file, answer), saved.get("objective"))

    verification = verdict(saved, check)
    changes = [f"the {title} has changed since the solution was saved" for title in _changed(file, saved)]
    if not verification:
        return replace(verification, faults=[*changes, *verification.faults])
    for change in changes:
        log.warning("%s, so the solution may no longer be optimal", change)
    return verification


def verify_stages(file: TwoStageFile, first: Floats, second: Floats, stated: Any) -> Verification:
    """Check the first stage and each row of ``second`` in its scenario, and recompute the expected cost."""
    model, core = file.model, file.model.core
    size = max(_BATCH_NUMBERS // max(len(core.rows.value), core.width, len(core.rows)), 1)
    faults, costs = list[str](), []
    for start in range(0, len(second), size):
        batch = _Batch(file, first, second[start : start + size], start)
        faults += islice(batch.faults(), _MOST_FAULTS - len(faults))
        costs += (model.probability[batch.scenarios] * batch.second_stage_costs()).tolist()
    whole = np.where(core.integer[: len(first)], first.round(), first)
    cost = math.fsum([core.offset, *(core.cost[: len(first)] * whole).tolist(), *costs])
    return Verification(cost, [*faults, *objective_faults(stated, cost)])


def _changed(file: TwoStageFile, saved: Mapping[str, Any]) -> list[str]:
    reading = saved.get("reading")
    digests = reading.get("digests") if isinstance(reading, Mapping) else None
    if not isinstance(digests, Mapping):
        return []
    return [title for role, title in _FILES.items() if digests.get(role) != file.digests[role]]


def _second_stage(file: TwoStageFile, answer: Mapping[str, Any]) -> Floats:
    """A row for each scenario."""
    names, count = list(file.model.core.names[file.model.first_width :]), len(file.model.probability)
    stage = answer.get("second_stage")
    if not isinstance(stage, Mapping) or stage.get("variables") != names:
        raise Rejected("the answer's second stage does not list this programme's variables in their order")
    values, rows = None, stage.get("values")
    if isinstance(stage.get("packed"), str):
        values = unpacked(stage["packed"], count * len(names))
    elif (
        isinstance(rows, list)
        and len(rows) == count
        and all(isinstance(row, list) and len(row) == len(names) and all(map(is_number, row)) for row in rows)
    ):
        values = np.array(rows, dtype=float)
    if values is None or not -HUGE < values.min() <= values.max() < HUGE:
        raise Rejected(f"the answer must have {len(names):,} numbers for each of {count:,} scenarios")
    return values.reshape(count, len(names))


class _Batch:
    """Some scenarios, each as a row with a value for all of the core's variables."""

    def __init__(self, file: TwoStageFile, first: Floats, second: Floats, start: int) -> None:
        self.model, self.core, self.row_names = file.model, file.model.core, file.row_names
        self.scenarios = slice(start, start + len(second))
        self.points = np.hstack([np.broadcast_to(first, (len(second), len(first))), second])
        # A nearly whole value must not open a big-M row by a crack.
        self.rounded = np.where(self.core.integer, self.points.round(), self.points)

    def _own(self, place: Place, core_numbers: Floats) -> Floats:
        """One of the core's arrays, with a row for each scenario."""
        numbers = np.broadcast_to(core_numbers, (len(self.points), len(core_numbers)))
        if (is_random := self.model.place == place).any():
            numbers = numbers.copy()
            numbers[:, self.model.position[is_random]] = self.model.values[self.scenarios, is_random]
        return numbers

    def _marked(self, is_wrong: Flags, first_stage: int) -> Iterator[tuple[int, int, str]]:
        """The cells that are wrong, with words for their scenario. The first stage's count only once."""
        is_wrong[0 if self.scenarios.start else 1 :, :first_stage] = False
        for k, j in zip(*is_wrong.nonzero(), strict=True):
            yield k, j, f"in scenario {self.scenarios.start + k + 1:,}, " if j >= first_stage else ""

    def second_stage_costs(self) -> Floats:
        return (self._own(Place.COST, self.core.cost) * self.rounded)[:, self.model.first_width :].sum(axis=1)

    def faults(self) -> Iterator[str]:
        points, names, width = self.points, self.core.names, self.model.first_width
        lower, upper = self._own(Place.LOWER, self.core.lower), self._own(Place.UPPER, self.core.upper)
        excess = np.maximum(lower - points, points - upper)
        for k, j, where in self._marked(excess > TOLERANCE + ROUNDING * np.abs(points), width):
            yield f"{where}the variable {names[j]!r} {outside(points[k, j], lower[k, j], upper[k, j])}"
        for k, j, where in self._marked(np.abs(points - self.rounded) > TOLERANCE, width):
            yield f"{where}the variable {names[j]!r} must be whole, but is {points[k, j]:.12g}"
        yield from self._row_faults()

    def _row_faults(self) -> Iterator[str]:
        rows = self.core.rows
        lower, upper = self._own(Place.ROW_LOWER, rows.lower), self._own(Place.ROW_UPPER, rows.upper)
        terms = self._own(Place.COEFFICIENT, rows.value) * self.rounded.take(rows.index, axis=1)
        activity = self._by_row(terms)
        excess = np.maximum(lower - activity, activity - upper)
        if not (excess > TOLERANCE).any():
            return
        noise = self._by_row(np.abs(terms) * np.where(self.core.integer[rows.index], ROUNDING, TOLERANCE))
        for k, i, where in self._marked(excess > TOLERANCE + noise, self.model.first_height):
            yield f"{where}the row {self.row_names[i]!r} {outside(activity[k, i], lower[k, i], upper[k, i])}"

    def _by_row(self, terms: Floats) -> Floats:
        start = self.core.rows.start
        sums, is_filled = np.zeros((len(terms), len(start) - 1)), start[1:] > start[:-1]
        sums[:, is_filled] = np.add.reduceat(terms, start[:-1][is_filled], axis=1)
        return sums
