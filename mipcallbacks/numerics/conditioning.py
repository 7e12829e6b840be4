"""A model as a solver should see it, and the way between the two.

The methods and the plugins work in the user's numbers. Points, rows and bounds are translated as they cross
to the solver and back. A model whose numbers already suit a solver crosses unchanged.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.certificates import Box
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.core.tolerances import RELATIVE_ROUNDING

from .column_units import SizeRange, column_units, is_within, scalable_columns
from .feedback import ConditioningFeedback
from .objective import Objective, bound_error, is_significant
from .row_units import scaled_down, scaled_up, without_negligible
from .spans import LARGE_IN_A_CUT, TRUSTED_SPAN, too_wide, widest
from .tightening import BEYOND_TOLERANCES, big_m_switches, implied_box, tightened, with_indicators
from .units import log_size

_SUITABLE_SIZES = SizeRange(-6, 16)
"""Variables of about 0.02 to 65,000 keep the unit 1, because absolute tolerances suit them as they are."""
SMALL_ROW = 2.0**-7
"""A row of smaller terms is scaled up: a tolerance of 1e-6 would be more than 1e-4 of it."""
_BIG_M, _BIG_M_IN_CUTS = 2.0**17, 2.0**10
"""A solver's presolve tightens a moderate M itself, but it never sees a cut."""
RESIDUE = 1e-11
"""A solver's value this near to a bound, or to 0, is off only by rounding."""
_NEAR_THE_CAP = 4
"""Caps lie far above what solutions should cost, so a bound within this factor shows them to be too low."""
_ALL = slice(None)


class Conditioning:
    """One choice of units, caps and tightened rows. A solve makes a new one when it has learnt more.

    Args:
        model: In the user's numbers.
        added: Cuts that have become rows of the model.
        incumbent: A feasible point. Only points that are no worse have to survive.
        feedback: What cuts and earlier attempts have shown.
        keeps_model: The solver has to take the model as it is. Only cuts can be conditioned.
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
        feedback: ConditioningFeedback | None = None,
        keeps_model: bool = False,
        keeps_cuts: bool = False,
        big_m: float = _BIG_M,
        earlier: "Conditioning | None" = None,
    ) -> None:
        self._model, self._incumbent = model, incumbent
        self._big_m_in_cuts = np.inf if keeps_cuts else _BIG_M_IN_CUTS
        feedback = feedback or ConditioningFeedback(model)
        self.natural_units = self._natural_units(feedback, earlier)
        """Those that would suit the variables, whether or not the solver gets them."""
        self.units = np.ones(model.width) if keeps_model else self.natural_units
        """Each variable is its unit times the solver's."""
        self._has_units = bool((self.units != 1).any())
        self._small_units = self.units if (self.units < 1).any() else None
        in_units = model.in_units(self.units) if self._has_units else model
        self.objective = Objective(
            in_units, None if incumbent is None else incumbent / self.units, feedback.least_cap
        )
        self.checked_model = model
        """The user's model with rows that an absolute tolerance suits."""
        self.linear_model = model
        """In the solver's units, without added rows and with no big M turned into an indicator."""
        self.model = model.with_rows(added)
        """What the solver gets."""
        self.is_unchanged = True
        """Whether the user's own model will do for the solver."""
        self._drops_sides = self._scales_rows = False
        self._tightened_count = 0
        if keeps_model:
            self.objective.keep_as_it_is()
        else:
            self._condition(added, feedback, big_m)
        is_own = np.arange(len(self.model.rows)) < len(model.rows)
        own, cuts = self.model.rows.take(is_own), self.model.rows.take(~is_own)
        self.integer_span = widest(own, model.integer).ratio
        """By how much a row can magnify an integer's distance from a whole number."""
        self.has_wide_rows = widest(own).ratio > TRUSTED_SPAN or bool(too_wide(cuts).any())
        """Whether a row spans more than a solver can be trusted to resolve."""
        width, units = self.model.upper - self.model.lower, self.natural_units / self.units
        self._bound_error = self.objective.unit * bound_error(self.model.cost, width, units)

    def _condition(self, added: Rows, feedback: ConditioningFeedback, big_m: float) -> None:
        """Scale and tighten the rows, and turn the big Ms that remain into indicators."""
        model, scaled = self._model, self.objective.scaled()
        normalised = scaled_up(model.rows, model.integer, self._small_units, SMALL_ROW)
        own = self._tightened(normalised, big_m)
        if own is not normalised:  # a tightened row stands for the original only within the box
            lower = np.where(model.integer, self.box.lower, scaled.lower)
            scaled = replace(scaled, lower=lower, upper=np.where(model.integer, self.box.upper, scaled.upper))
            self._tightened_count = _count_tightened(normalised, own)
        in_units = self._in_units(own)
        rows = scaled_down(in_units, model.integer)
        self._scales_rows = normalised is not model.rows or rows is not in_units
        if rows is not model.rows:
            rows = without_negligible(rows, Box(scaled.lower, scaled.upper))
        self.checked_model, self.linear_model = replace(model, rows=own), replace(scaled, rows=rows)
        whole, indicators = with_indicators(
            Rows.stack([rows, self.for_solver(self.for_checks(added))]),
            model.binary,
            feedback.indicator_ratio,
            keeps_huge_sides=feedback.keeps_huge_sides,
        )
        extras = replace(scaled.extras, constraints=scaled.extras.constraints + indicators)
        self.model = replace(scaled, rows=whole, extras=extras)
        self._drops_sides = bool(indicators) and not feedback.keeps_huge_sides
        self.is_unchanged = rows is model.rows and self.objective.is_unchanged and not indicators

    def changes(self) -> str:
        """For the log: how the solver's model differs from the user's. Empty if it does not."""
        indicators = len(self.model.extras.constraints) - len(self._model.extras.constraints)
        counts = {
            "variables rescaled": np.count_nonzero(self.units != 1),
            "rows with big Ms tightened": self._tightened_count,
            "big Ms made indicators": indicators,
            "costs capped": np.count_nonzero(self.objective.is_capped),
        }
        parts = [f"{change}: {count}" for change, count in counts.items() if count]
        if self._scales_rows:
            parts.append("rows rescaled")
        if self.objective.unit != 1:
            parts.append(f"objective in units of {self.objective.unit:.3g}")
        return ", ".join(parts)

    @cached_property
    def box(self) -> Box:
        """The bounds that the rows and the incumbent imply, in the user's units."""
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
        """Cuts that have passed through ``for_checks``, in the solver's units, row for row."""
        if not len(cuts):
            return cuts
        rows = scaled_down(self._in_units(cuts), self._model.integer)
        return without_negligible(rows, Box(self.linear_model.lower, self.linear_model.upper))

    def without_too_wide(self, cuts: Rows) -> Rows:
        """Of cuts that have passed through ``for_checks``, those that a solver can resolve."""
        in_units = self._in_units(cuts)
        if in_units.largest_size <= LARGE_IN_A_CUT:
            return cuts
        return cuts.take(~too_wide(scaled_down(in_units, self._model.integer)))

    def needs_indicator(self, cuts: Rows) -> Flags:
        """Whether each cut, as it comes from ``for_solver``, has a big M that no tolerance makes safe."""
        if cuts.largest_size <= BEYOND_TOLERANCES:
            return np.zeros(len(cuts), dtype=bool)
        return cuts.count(big_m_switches(cuts, self._model.binary, BEYOND_TOLERANCES)) > 0

    def to_solver(self, point: Floats, columns: Ints | slice = _ALL) -> Floats:
        """A point of the user's, or its values in some columns, in the solver's units."""
        return point / self.units[columns] if self._has_units else point

    def from_solver(self, point: Floats, columns: Ints | slice = _ALL) -> Floats:
        """A point of the solver's, or its values in some columns, in the user's units."""
        if self.is_unchanged:
            return point
        # In a large unit, or at a prohibitive cost, a solver's rounding errors would count.
        for clean in (self.model.lower[columns], self.model.upper[columns], 0.0):
            point = np.where(np.abs(point - clean) < RESIDUE, clean, point)
        return point * self.units[columns]

    def true_objective(self, value: float, point: Floats) -> float:
        """What a solver's solution costs the user: in their unit, and without caps."""
        return value * self.objective.unit + self.objective.uncounted_cost(point)

    def trusted_bound(self, value: float) -> float:
        """A solver's bound in the user's unit, less what its tolerances may hide."""
        bound, sign = value * self.objective.unit, self._model.sign
        if not is_significant(self._bound_error, bound):
            return bound
        # The variables' bounds alone give a bound too, which needs no allowance.
        least = -np.inf if self._model.extras else self.box.least(slice(None), sign * self._model.cost).sum()
        return sign * max(sign * bound - self._bound_error, float(least) + sign * self._model.offset)

    @property
    def is_relaxed(self) -> bool:
        """Whether the solver may find the objective unbounded where it is not."""
        return self._drops_sides or bool(self.objective.is_capped.any())

    def is_outgrown(self, bound: float) -> bool:
        """Whether a bound shows that every solution pays a capped cost."""
        objective = self.objective
        reached = self._model.sign * (bound - self.model.offset * objective.unit)
        return reached > objective.cap / _NEAR_THE_CAP and bool(objective.is_capped.any())

    def is_like(self, other: "Conditioning") -> bool:
        """Whether a solver would see the same numbers, but for added rows."""
        ours, theirs = self.model, other.model
        return other is self or (
            np.array_equal(self.units, other.units)
            and np.array_equal(ours.cost, theirs.cost)
            and np.array_equal(self.checked_model.rows.value, other.checked_model.rows.value)
            and self._drops_sides == other._drops_sides
            and len(ours.extras.constraints) == len(theirs.extras.constraints)
        )

    def _natural_units(self, feedback: ConditioningFeedback, earlier: "Conditioning | None") -> Floats:
        model, scalable = self._model, scalable_columns(self._model)
        units: Floats = np.ones(model.width)
        if len(feedback.cuts):
            model = model.with_rows(feedback.cuts)
            units = column_units(model, implied_box(model), scalable, _SUITABLE_SIZES)
        elif not self._confirms_ones(earlier, scalable) and not is_within(_SUITABLE_SIZES, model):
            units = column_units(model, self.box, scalable, _SUITABLE_SIZES)
        return np.minimum(np.maximum(units, feedback.least_units), feedback.largest_units)

    def _confirms_ones(self, earlier: "Conditioning | None", scalable: Flags) -> bool:
        """Whether no variable needed a unit before, and the incumbent's values bear that out."""
        if earlier is None or self._incumbent is None or (earlier.natural_units != 1).any():
            return False
        values = self._incumbent[scalable]
        return bool(values.any() and _SUITABLE_SIZES.holds(log_size(values[values != 0])).all())

    def _in_units(self, rows: Rows) -> Rows:
        return rows.in_units(self.units) if self._has_units else rows

    def _tightened(self, rows: Rows, large: float) -> Rows:
        if rows.largest_size <= large:
            return rows
        return tightened(rows, self.box, self._model.integer, self.units, large)


def _count_tightened(before: Rows, after: Rows) -> int:
    """How many rows have lost more of their coefficients' sizes than rounding explains."""
    old, new = (rows.sum(np.abs(rows.value)) for rows in (before, after))
    return int(np.count_nonzero(new < old * (1 - RELATIVE_ROUNDING)))
