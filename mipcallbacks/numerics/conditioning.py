"""A model as a solver should see it, and the way between the two.

The drivers and the plugins work in the user's numbers. Points, rows and bounds are translated as they cross
to the solver and back. A model whose numbers already suit a solver crosses unchanged.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats
from mipcallbacks.core.certificates import Box
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import NO_ROWS, Rows

from .big_m import BEYOND_TOLERANCES, switches, tightened, with_indicators
from .column_units import Zone, column_units, is_within, scalable_columns
from .implied import implied_box
from .lessons import Lessons
from .objective import Objective, blur, is_blur_felt
from .row_units import scaled_down, scaled_up, without_negligible
from .spans import LARGE_IN_A_CUT, RESOLVED, unresolved, widest
from .units import log_size

SUITABLE_SIZES = Zone(-6, 16)
_SMALL_ROW = 2.0**-7
_BIG_M, _BIG_M_IN_CUTS = 2.0**17, 2.0**10
"""A solver's presolve tightens a moderate M itself, but it never sees a cut."""
_DUST = 1e-11


class Conditioning:
    """One choice of units, caps and tightened rows. A solve makes a new one when it has learnt more.

    Args:
        model: In the user's numbers.
        added: Cuts that have become rows of the model.
        incumbent: A feasible point. Only points that are no worse have to survive.
        lessons: What cuts and earlier attempts have shown.
        is_fixed: The solver has to take the model as it is. Only cuts can be conditioned.
        keeps_cuts: The cuts will outlast the solve, so they must not rest on today's rows or incumbent.
        big_m: Larger coefficients in the model's rows are tightened.
        earlier: Of the same model, which may save work.
    """

    def __init__(
        self,
        model: MatrixModel,
        added: Rows = NO_ROWS,
        incumbent: Floats | None = None,
        *,
        lessons: Lessons | None = None,
        is_fixed: bool = False,
        keeps_cuts: bool = False,
        big_m: float = _BIG_M,
        earlier: "Conditioning | None" = None,
    ) -> None:
        self._model, self._incumbent = model, incumbent
        self._big_m_in_cuts = np.inf if keeps_cuts else _BIG_M_IN_CUTS
        lessons = lessons or Lessons(model)
        self.natural_units = self._natural_units(lessons, earlier)
        self.units = np.ones(model.width) if is_fixed else self.natural_units
        """Each variable is its unit times the solver's."""
        self._has_units = bool((self.units != 1).any())
        self._small_units = self.units if (self.units < 1).any() else None
        in_units = model.in_units(self.units) if self._has_units else model
        self.objective = Objective(
            in_units, None if incumbent is None else incumbent / self.units, lessons.least_cap
        )
        self.checked_model = model
        """The user's model with rows that an absolute tolerance suits."""
        self.linear_model = model
        """In the solver's units, without added rows and with no big M turned into an indicator."""
        self.model = model.with_rows(added)
        """What the solver gets."""
        self.is_unchanged, self.frees_rows = True, False
        if is_fixed:
            self.objective.keep_as_it_is()
        else:
            self._condition(added, lessons, big_m)
        is_own = np.arange(len(self.model.rows)) < len(model.rows)
        own = self.model.rows.take(is_own)
        self.span = widest(own)
        self.integer_span = widest(own, model.integer).ratio
        self.is_in_doubt = self.span.ratio > RESOLVED or bool(unresolved(self.model.rows.take(~is_own)).any())
        """Whether a row spans more than a solver can be trusted to resolve."""
        width = self.model.upper - self.model.lower
        self._blur = self.objective.unit * blur(self.model.cost, width, self.natural_units / self.units)

    def _condition(self, added: Rows, lessons: Lessons, big_m: float) -> None:
        model, scaled = self._model, self.objective.scaled()
        normalised = scaled_up(model.rows, model.integer, self._small_units, _SMALL_ROW)
        own = self._tightened(normalised, big_m)
        if own is not normalised:  # a tightened row stands for the original only within the box
            lower = np.where(model.integer, self.box.lower, scaled.lower)
            scaled = replace(scaled, lower=lower, upper=np.where(model.integer, self.box.upper, scaled.upper))
        rows = scaled_down(self._in_units(own), model.integer)
        if rows is not model.rows:
            rows = without_negligible(rows, Box(scaled.lower, scaled.upper))
        self.checked_model, self.linear_model = replace(model, rows=own), replace(scaled, rows=rows)
        whole, indicators = with_indicators(
            Rows.stack([rows, self.for_solver(self.for_checks(added))]),
            model.binary,
            lessons.switch_ratio,
            keeps_far_rows=lessons.keeps_far_rows,
        )
        extras = replace(scaled.extras, constraints=scaled.extras.constraints + indicators)
        self.model = replace(scaled, rows=whole, extras=extras)
        self.frees_rows = bool(indicators) and not lessons.keeps_far_rows
        self.is_unchanged = rows is model.rows and self.objective.is_unchanged and not indicators

    @cached_property
    def box(self) -> Box:
        """In the user's units."""
        model, incumbent = self._model, self._incumbent
        return implied_box(model, None if incumbent is None else model.objective(incumbent))

    def fits(self, point: Floats, tolerance: float) -> bool:
        """Whether a point with whole integers satisfies the model's own rows."""
        model = self._model
        if not model.satisfies_rows(point, tolerance):
            return False
        return self.checked_model.rows is model.rows or self.checked_model.satisfies_rows(point, tolerance)

    def for_checks(self, cuts: Rows) -> Rows:
        """Cuts in the user's variables, scaled and tightened so that an absolute tolerance suits them."""
        normalised = scaled_up(cuts, self._model.integer, self._small_units, 1.0)
        return self._tightened(normalised, self._big_m_in_cuts)

    def for_solver(self, cuts: Rows) -> Rows:
        """Cuts that have passed through ``for_checks``, row for row."""
        if not len(cuts):
            return cuts
        rows = scaled_down(self._in_units(cuts), self._model.integer)
        return without_negligible(rows, Box(self.linear_model.lower, self.linear_model.upper))

    def without_unresolved(self, cuts: Rows) -> Rows:
        """Of cuts that have passed through ``for_checks``, those that a solver can resolve."""
        in_units = self._in_units(cuts)
        if np.abs(in_units.value).max(initial=0) <= LARGE_IN_A_CUT:
            return cuts
        return cuts.take(~unresolved(scaled_down(in_units, self._model.integer)))

    def needs_indicator(self, cuts: Rows) -> Flags:
        """Of cuts that have passed through ``for_solver``."""
        return cuts.sum(switches(cuts, self._model.binary, BEYOND_TOLERANCES) * 1.0) > 0

    def to_solver(self, point: Floats) -> Floats:
        return point / self.units if self._has_units else point

    def from_solver(self, point: Floats) -> Floats:
        if self.is_unchanged:
            return point
        # In a large unit, or at a prohibitive cost, a solver's dust would count.
        for clean in (self.model.lower, self.model.upper, 0.0):
            point = np.where(np.abs(point - clean) < _DUST, clean, point)
        return point * self.units

    def true_objective(self, value: float, point: Floats) -> float:
        """Of a solver's solution."""
        return value * self.objective.unit + self.objective.unseen(point)

    def trusted_bound(self, value: float) -> float:
        """A solver's bound in the user's unit, less what its tolerances may hide."""
        bound, sign = value * self.objective.unit, self._model.sign
        if not is_blur_felt(self._blur, bound):
            return bound
        least = -np.inf if self._model.extras else self.box.least(slice(None), sign * self._model.cost).sum()
        return sign * max(sign * bound - self._blur, float(least) + sign * self._model.offset)

    @property
    def is_relaxed(self) -> bool:
        """Whether the solver may find the objective unbounded where it is not."""
        return self.frees_rows or bool(self.objective.is_capped.any())

    def is_outgrown(self, bound: float) -> bool:
        """Whether a bound shows that every solution pays a capped cost."""
        objective = self.objective
        reached = self._model.sign * (bound - self.model.offset * objective.unit)
        return reached > objective.cap / 4 and bool(objective.is_capped.any())

    def is_like(self, other: "Conditioning") -> bool:
        """Whether a solver would see the same numbers, but for added rows."""
        ours, user_model = self.model, other.model
        return other is self or (
            np.array_equal(self.units, other.units)
            and np.array_equal(ours.cost, user_model.cost)
            and np.array_equal(self.checked_model.rows.value, other.checked_model.rows.value)
            and self.frees_rows == other.frees_rows
            and len(ours.extras.constraints) == len(user_model.extras.constraints)
        )

    def _natural_units(self, lessons: Lessons, earlier: "Conditioning | None") -> Floats:
        model, scalable = self._model, scalable_columns(self._model)
        units: Floats = np.ones(model.width)
        if len(lessons.cuts):
            model = model.with_rows(lessons.cuts)
            units = column_units(model, implied_box(model), scalable, SUITABLE_SIZES)
        elif not self._confirms_ones(earlier, scalable) and not is_within(SUITABLE_SIZES, model):
            units = column_units(model, self.box, scalable, SUITABLE_SIZES)
        return np.minimum(np.maximum(units, lessons.floors), lessons.ceilings)

    def _confirms_ones(self, earlier: "Conditioning | None", scalable: Flags) -> bool:
        """Whether no variable needed a unit before, and the incumbent's values bear that out."""
        if earlier is None or self._incumbent is None or (earlier.natural_units != 1).any():
            return False
        values = self._incumbent[scalable]
        return bool(values.any() and SUITABLE_SIZES.holds(log_size(values[values != 0])).all())

    def _in_units(self, rows: Rows) -> Rows:
        return rows.in_units(self.units) if self._has_units else rows

    def _tightened(self, rows: Rows, large: float) -> Rows:
        if np.abs(rows.value).max(initial=0) <= large:
            return rows
        return tightened(rows, self.box, self._model.integer, self.units, large)
