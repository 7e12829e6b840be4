"""A two-stage programme made ready for Benders without its extensive form. The first stage is the master."""

import math
from dataclasses import replace

import numpy as np

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.two_stage import Place, TwoStageModel
from mipcallbacks.numerics.conditioning import RESIDUE

from ..subproblems.family import Family, gathered, numbers_of, with_numbers
from ..subproblems.parametric import BatchData
from .conditioned import BIG_M
from .families import in_batches
from .scenario_numbers import capped, in_units, typical_scenario
from .split import split


class ConditionedScenarios:
    """A ``ConditionedModel`` whose points are in the columns of the extensive form."""

    def __init__(self, stages: TwoStageModel, incumbent: Floats | None, least_cap: float) -> None:
        self._stages = stages
        uncapped, units = in_units(stages, BIG_M)
        self._units = units[stages.first_width :]
        self._conditioned, self._caps = capped(uncapped, least_cap)
        self.least_cost = self._caps.objective.least_cost
        self.solution_cost = math.inf
        if incumbent is not None:
            self.solution_cost = max(float(np.abs(self.cost_terms(incumbent)).sum()), self.least_cost)

    @property
    def example(self) -> MatrixModel:
        """The first stage with a typical scenario."""
        return typical_scenario(self._stages).scenario(0)

    def split(self, workers: int) -> tuple[MatrixModel, list[BatchData | Family]]:
        """The core is split once, with labels for numbers. Each of its batches is a family's template."""
        stages, first = self._conditioned, self._conditioned.first_width
        typical = typical_scenario(stages).scenario(0)
        rows = typical.rows
        numbers = np.r_[
            typical.sign * typical.cost, typical.lower, typical.upper, rows.lower, rows.upper, rows.value
        ]
        values = stages.values * np.where(stages.place == Place.COST, typical.sign, 1.0)
        of_master, templates = split(_labelled(typical, first), np.arange(typical.width) < first)
        shift = (np.arange(len(stages)) * stages.second_width).astype(np.min_scalar_type(-stages.width))
        batches = []
        for labels in templates:
            own, position, differing = gathered(numbers_of(labels), numbers, stages.flat_position, values)
            copies = labels.columns.astype(shift.dtype) + shift[:, None], np.arange(len(stages))
            family = Family(with_numbers(labels, own), position, differing, stages.probability, *copies)
            batches += in_batches(family, workers)
        master = stages.first_stage().with_rows(_on_first_stage(stages, typical))
        return replace(master, lower=of_master.lower, upper=of_master.upper), batches

    def relaxation(self) -> MatrixModel:
        """With only sides and bounds at random, the mean scenario costs no more than the scenarios' mean."""
        stages, weight = self._conditioned, self._conditioned.probability
        has_same_rays = (np.isfinite(stages.values) == np.isfinite(stages.values[0])).all() and weight.any()
        if stages.varies(Place.COST) or stages.varies(Place.COEFFICIENT) or not has_same_rays:
            return stages.extensive_form()
        mean = np.average(stages.values[weight > 0], axis=0, weights=weight[weight > 0])
        return replace(stages, probability=weight.sum(keepdims=True), values=mean[None]).extensive_form()

    def whole_point(self, columns: Ints, values: Floats, y: Floats, tolerance: float) -> Floats | None:
        """As ``ConditionedModel.whole_point``. A few scenarios at a time are checked."""
        stages, first = self._stages, self._stages.first_width
        point = np.zeros(stages.width)
        point[columns], point[:first] = values, y
        second, integer = self._second(point), stages.core.integer[first:]
        is_changed = self._conditioned.core is not stages.core
        for scenarios in stages.chunks():
            x, some = second[scenarios], stages.only(scenarios)
            lower, upper = (some.by_scenario(each)[:, first:] for each in (Place.LOWER, Place.UPPER))
            if is_changed:
                x *= self._units
                # In a large unit, or at a prohibitive cost, a solver's rounding errors would count.
                for clean in (lower, upper, 0.0):
                    np.copyto(x, clean, where=np.abs(x - clean) < RESIDUE * self._units)
            x.clip(lower, upper, out=x)
            x[:, integer] = x[:, integer].round() + 0.0
            if not some.satisfies_rows(y, x, tolerance):
                return None
            if is_changed and not self._conditioned.only(scenarios).satisfies_rows(
                y, x / self._units, tolerance
            ):
                return None
        return point

    def cost_terms(self, point: Floats) -> Floats:
        """Those of the first stage, and for each scenario the sums of its positive and negative terms."""
        stages, first = self._stages, self._stages.first_width
        sums = [stages.core.cost[:first] * point[:first]]
        for scenarios in stages.chunks():
            terms = stages.only(scenarios).by_scenario(Place.COST)[:, first:] * self._second(point)[scenarios]
            weight = stages.probability[scenarios]
            sums += [weight * terms.clip(min=0).sum(axis=1), weight * terms.clip(max=0).sum(axis=1)]
        return np.concatenate(sums)

    def higher_cap(self, point: Floats | None) -> float | None:
        """As ``ConditionedModel.higher_cap``."""
        caps, own = self._caps, self._caps.columns - self._stages.first_width
        paid = caps.excess
        if point is not None:
            paid = paid * (self._second(point)[:, own] / self._units[own] - caps.preferred)
        return caps.objective.next_cap if paid[self._stages.probability > 0].any() else None

    def _second(self, point: Floats) -> Floats:
        """A view with a row for each scenario."""
        return point[self._stages.first_width :].reshape(len(self._stages), self._stages.second_width)


def _labelled(core: MatrixModel, first_width: int) -> MatrixModel:
    """With labels in the order of ``Place``. The first stage keeps its bounds, and an entry of 0 stays 0."""
    rows, width, is_first = core.rows, core.width, np.arange(core.width) < first_width
    labels = np.arange(1.0, 1 + 3 * width + 2 * len(rows) + len(rows.value))
    starts = np.cumsum([width, width, width, len(rows), len(rows)])
    cost, lower, upper, row_lower, row_upper, value = np.split(labels, starts)
    return MatrixModel(
        np.where(is_first, core.lower, lower),
        np.where(is_first, core.upper, upper),
        core.integer,
        cost,
        Rows(rows.start, rows.index, value * (rows.value != 0), row_lower, row_upper),
        names=core.names,
    )


def _on_first_stage(stages: TwoStageModel, typical: MatrixModel) -> Rows:
    """The scenarios' rows that have only first-stage variables. Those with the same left side become one."""
    rows, found = typical.rows, []
    is_lone = rows.count((rows.index >= stages.first_width) & (rows.value != 0)) == 0
    for row in (stages.first_height + is_lone[stages.first_height :].nonzero()[0]).tolist():
        entries, own = np.arange(rows.start[row], rows.start[row + 1]), np.array([row])
        left, which = np.unique(stages.numbers_at(Place.COEFFICIENT, entries), axis=0, return_inverse=True)
        lower, upper = np.full(len(left), -np.inf), np.full(len(left), np.inf)
        np.maximum.at(lower, which.ravel(), stages.numbers_at(Place.ROW_LOWER, own)[:, 0])
        np.minimum.at(upper, which.ravel(), stages.numbers_at(Place.ROW_UPPER, own)[:, 0])
        each, entry = left.nonzero()
        joined = Rows.from_entries(each, rows.index[entries[entry]], left[each, entry], lower, upper)
        # No solver takes a row whose sides cross, but each takes two rows that contradict each other.
        found += [joined.take(lower <= upper), joined.take(lower > upper).as_lower_bounds()]
    return Rows.stack(found)
