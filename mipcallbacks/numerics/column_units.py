"""The unit of each continuous variable: a power of two near the values that it takes.

A variable whose own bounds are of a suitable size keeps the unit 1. The rows tie the others
into *components*. Within one, the coefficients give the variables' sizes relative to each other (Curtis and
Reid, "On the automatic scaling of matrices for Gaussian elimination"). Its common *level* is put to a vote,
since each kind of evidence alone can be a big M or an epsilon:

1. the median of all sides, bounds and integer variables' coefficients;
2. the sides that force the variables away from 0;
3. the size at which they would cost as much as a typical integer variable.

All sizes here are logarithms to base 2.
"""

from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.certificates import Box
from mipcallbacks.core.model import MatrixModel, columns_in

from .units import LOWER_QUARTILE, log_size, mean_by_group, quantile_by_group, typical_size

_SCALING_PASSES = 8
"""Of rows and columns in turn. Units are rounded to powers of two, so they need not converge."""
_EVEN = 8.0
"""Coefficients within this many doublings of 1 say nothing about their variables."""
_OUTLIER = 8.0
"""A single variable may lie this much further out than its component."""
_MOST_ABOVE_EVIDENCE = 10.0
"""A level any further above the forcing sides, or the size by cost, would hide the values in tolerances."""
_MOST_BELOW_COSTS = 14.0
"""A level any further below the size by cost would hide the costs."""
_MOST_BELOW_PROVEN = 14.0
"""A level any further below a size that the variables must have gives way to that size."""
_MOST_BELOW_DEMANDED = 22.0
"""In a unit any further below what a row can demand of a variable, solvers may drop it from that row."""
_RESIDUE = 1e-12
"""A unit this small, at this share of the largest cost, is taken for a rounding error in the data."""


class SizeRange(NamedTuple):
    """An interval of sizes, as logarithms to base 2."""

    low: float
    high: float

    def holds(self, sizes: Floats, margin: float = 0.0) -> Flags:
        """Whether each size lies in the interval, widened by ``margin`` at both ends."""
        return (sizes >= self.low - margin) & (sizes <= self.high + margin)


def scalable_columns(model: MatrixModel) -> Flags:
    """The continuous variables that only linear terms hold."""
    scalable, extras = ~model.integer & (model.lower < model.upper), model.extras
    scalable[[column for product in extras.objective for column in product[:2]]] = False
    scalable[[column for row in extras.constraints for column in columns_in(row)]] = False
    return scalable


def is_within(suitable: SizeRange, model: MatrixModel) -> bool:
    """A quick test that all numbers are so close to 1 that no variable can need a unit."""
    rows = model.rows
    is_continuous = ~model.integer & (model.lower < model.upper)
    if not is_continuous.any():
        return True
    sizes = log_size(np.concatenate([rows.value, rows.lower, rows.upper, model.lower, model.upper]))
    sizes = np.r_[sizes[np.isfinite(sizes)], 0.0]
    in_a_row = np.bincount(rows.index, minlength=model.width) > 0
    return bool(in_a_row[is_continuous].all() and np.ptp(sizes) <= min(-suitable.low, suitable.high, _EVEN))


def column_units(model: MatrixModel, box: Box, chosen: Flags, suitable: SizeRange) -> Floats:
    """The units of the chosen columns, given that all others take values near 1, which is their unit."""
    chosen = chosen & ~suitable.holds(log_size(np.maximum(-model.lower, model.upper)))
    if not chosen.any():
        return np.ones(model.width)
    components = _Components(model, chosen)
    level = _levels(model, box, chosen, components, suitable)
    size = components.relative + level[components.of_column]
    # First, so that such an outlier alone does not scale its component: that would hide a row that is wide.
    size = np.fmax(size, np.minimum(components.demanded_of_each(box) - _MOST_BELOW_DEMANDED, 0))
    needs_unit = ~suitable.holds(level) | components.any(~suitable.holds(size, _OUTLIER))
    units: Floats = np.where(chosen & needs_unit[components.of_column], 2.0 ** size.round(), 1.0)
    is_real = components.any(chosen & ~_may_be_residue(model, units))
    return np.where(is_real[components.of_column], units, 1.0)


def _levels(
    model: MatrixModel, box: Box, chosen: Flags, components: "_Components", suitable: SizeRange
) -> Floats:
    """Each component's level: the median of the three kinds of evidence, within limits."""
    implied = components.reach(box)
    overall = np.fmin(components.overall(), implied)  # what the rows imply takes the place of a big M
    costs = components.costs()
    other_cost = log_size(np.array(typical_size(model.cost[~chosen & (model.lower < model.upper)])))
    by_cost = np.where(np.isfinite(other_cost), other_cost - costs, np.nan)
    forcing = components.forcing()
    level = np.median(np.nan_to_num([overall, forcing, by_cost]), axis=0)
    only_cost_tells = np.isnan(overall) & ~suitable.holds(by_cost, _OUTLIER / 2)
    level = np.where(only_cost_tells, np.nan_to_num(by_cost), level)

    # One vote can veto a unit so large that it hides the values, or so small that it hides the cost.
    level = np.fmin(level, np.maximum(np.fmin(forcing, by_cost) + _MOST_ABOVE_EVIDENCE, 0))
    if not np.isfinite(other_cost):  # compare with the dearest component instead
        by_cost = np.fmax.reduce(costs + level) - costs
    level = np.fmax(level, np.minimum(by_cost - _MOST_BELOW_COSTS, np.fmin(implied, 0)))
    level = np.fmax(level, np.minimum(components.demanded(box) - _MOST_BELOW_DEMANDED, 0))
    level = np.fmin(level, components.reach(Box(model.lower, model.upper)))
    proven = components.proven(box)
    return np.where(proven > level + _MOST_BELOW_PROVEN, proven, level)  # a fact outranks any vote


def _may_be_residue(model: MatrixModel, units: Floats) -> Flags:
    """A bound of 7e-15 is what subtraction has left of a 0. In a unit of its own it could not be met."""
    worth = np.abs(model.cost) * units
    return (units < _RESIDUE) & (worth <= _RESIDUE * worth.max())


class _Components:
    """Each method gives one kind of evidence for each component's level; NaN where there is none."""

    def __init__(self, model: MatrixModel, chosen: Flags) -> None:
        self._model, self._chosen, rows, count = model, chosen, model.rows, model.width
        is_own = chosen[rows.index] & (rows.value != 0)
        row, column, sizes = rows.row[is_own], rows.index[is_own], log_size(rows.value[is_own])
        self.of_column, self._of_row = _components(row, column, len(rows), count)
        relative = np.zeros(count) if are_even(sizes) else relative_sizes(row, column, sizes, chosen)
        self.relative = relative - mean_by_group(self.of_column, relative, count)[self.of_column]
        """Each variable's size, less its component's level."""
        weight = -mean_by_group(row, sizes + self.relative[column], len(rows))
        self._weight = np.where(self._of_row >= 0, weight, np.nan)
        # The entries of all other variables, such as the integers, act as sides.
        self._link_row, self._link = rows.row[~is_own], rows.value[~is_own]
        self._side_row, self._side = np.tile(np.arange(len(rows)), 2), np.r_[rows.lower, rows.upper]

    def overall(self) -> Floats:
        """The median of all sides, bounds and coefficients of other variables."""
        row, model = np.r_[self._side_row, self._link_row], self._model
        of_rows = log_size(np.r_[self._side, self._link]) + self._weight[row]
        evidence = np.r_[of_rows, self._of_columns(model.lower), self._of_columns(model.upper)]
        return quantile_by_group(
            np.r_[self._of_row[row], self.of_column, self.of_column], evidence, model.width
        )

    def forcing(self) -> Floats:
        """The sides that force the variables away from 0, or else those that limit them without a big M."""
        rows, row = self._model.rows, self._side_row
        is_unlinked = np.bincount(self._link_row, minlength=len(rows))[row] == 0
        forcing, limiting = (
            quantile_by_group(
                self._of_row[row], log_size(sides) + self._weight[row], self._model.width, LOWER_QUARTILE
            )
            for sides in (
                np.r_[rows.lower.clip(min=0), rows.upper.clip(max=0)],
                np.where(is_unlinked, self._side, 0),
            )
        )
        return np.where(np.isnan(forcing), limiting, forcing)

    def demanded(self, box: Box) -> Floats:
        """The most that one row can ask of the variables, when all others are near 1 and help least."""
        sizes = log_size(self._needed(box)) + self._weight
        return quantile_by_group(self._of_row, sizes, self._model.width, 1.0)

    def demanded_of_each(self, box: Box) -> Floats:
        """The same by column, from the rows in which it is the only chosen one."""
        rows = self._model.rows
        is_own = self._chosen[rows.index] & (rows.value != 0)
        is_only = is_own & (rows.count(is_own) == 1)[rows.row]
        sizes = log_size(self._needed(box)[rows.row[is_only]] / rows.value[is_only])
        return quantile_by_group(rows.index[is_only], sizes, self._model.width, 1.0)

    def _needed(self, box: Box) -> Floats:
        rows = self._model.rows
        near = Box(
            np.maximum(box.lower, box.upper.clip(max=0) - 1), np.minimum(box.upper, box.lower.clip(0) + 1)
        )
        is_link = ~self._chosen[rows.index]
        least, most = (rows.sum(each(rows.index, rows.value) * is_link) for each in (near.least, near.most))
        return np.maximum(rows.lower - least, most - rows.upper).clip(min=0)

    def costs(self) -> Floats:
        """The typical cost of a variable at the level 0."""
        costs = log_size(self._model.cost * self._chosen) + self.relative
        return quantile_by_group(self.of_column, costs, self._model.width)

    def reach(self, box: Box) -> Floats:
        """The largest bound, unless one is infinite."""
        reach = self._of_columns(np.maximum(-box.lower, box.upper))
        largest = quantile_by_group(self.of_column, reach, self._model.width, 1.0)
        return np.where(self.any(reach == np.inf), np.nan, largest)

    def proven(self, box: Box) -> Floats:
        """A size that most variables have in every solution."""
        least = np.maximum(np.maximum(box.lower, -box.upper), np.finfo(float).tiny)
        return quantile_by_group(self.of_column, self._of_columns(least), self._model.width)

    def any(self, flags: Flags) -> Flags:
        """Whether each component has a marked column."""
        return np.bincount(self.of_column, flags, self._model.width) > 0

    def _of_columns(self, values: Floats) -> Floats:
        return np.where(self._chosen, log_size(values) - self.relative, np.nan)


def _components(row: Ints, column: Ints, height: int, width: int) -> tuple[Ints, Ints]:
    """The component of each column, which is a number below ``width``, and that of each row or -1."""
    some_column = np.full(height, -1)
    some_column[row] = column
    component = np.arange(width)
    if (some_column[row] != column).any():
        from scipy import sparse  # slow to import, and most masters have no such rows
        from scipy.sparse.csgraph import connected_components

        ties = sparse.csr_array((np.ones(len(row)), (some_column[row], column)), (width, width))
        component = connected_components(ties, directed=False)[1].astype(np.int64)
    return component, np.where(some_column >= 0, component[some_column], -1)


def relative_sizes(row: Ints, column: Ints, sizes: Floats, chosen: Flags) -> Floats:
    """The sizes for the chosen columns that bring the entries of each row nearest to one size."""
    relative: Floats = np.zeros(len(chosen))
    for _ in range(_SCALING_PASSES):
        weight = -mean_by_group(row, sizes + relative[column], 0)
        relative = np.where(chosen, -mean_by_group(column, sizes + weight[row], len(chosen)), 0.0)
    return relative


def are_even(sizes: Floats) -> bool:
    """Whether all these logarithms of coefficients are too near 0 to call for scaling."""
    return bool(np.abs(sizes).max(initial=0) <= _EVEN)
