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

_PASSES = 8
_EVEN = 8.0
"""Coefficients within this many doublings of 1 say nothing about their variables."""
_OUTLIER = 8.0
"""A single variable may lie this much further out than its component."""
_MOST_BELOW_PROVEN = 14.0
_DUST = 1e-12
_MOST_ABOVE, _MOST_BELOW_COSTS = 10.0, 14.0


class Zone(NamedTuple):
    """The levels that are left alone, because absolute tolerances suit them as they are."""

    low: float
    high: float

    def holds(self, sizes: Floats, margin: float = 0.0) -> Flags:
        return (sizes >= self.low - margin) & (sizes <= self.high + margin)


def scalable_columns(model: MatrixModel) -> Flags:
    """The continuous variables that only linear terms hold."""
    scalable, extras = ~model.integer & (model.lower < model.upper), model.extras
    scalable[[column for product in extras.objective for column in product[:2]]] = False
    scalable[[column for row in extras.constraints for column in columns_in(row)]] = False
    return scalable


def is_within(zone: Zone, model: MatrixModel) -> bool:
    """A quick test that no evidence points outside the zone."""
    rows = model.rows
    is_continuous = ~model.integer & (model.lower < model.upper)
    if not is_continuous.any():
        return True
    sizes = log_size(np.concatenate([rows.value, rows.lower, rows.upper, model.lower, model.upper]))
    sizes = np.r_[sizes[np.isfinite(sizes)], 0.0]
    in_a_row = np.bincount(rows.index, minlength=model.width) > 0
    return bool(in_a_row[is_continuous].all() and np.ptp(sizes) <= min(-zone.low, zone.high, _EVEN))


def column_units(model: MatrixModel, box: Box, chosen: Flags, zone: Zone) -> Floats:
    """The units of the chosen columns, given that all others take values near 1, which is their unit."""
    chosen = chosen & ~zone.holds(log_size(np.maximum(-model.lower, model.upper)))
    if not chosen.any():
        return np.ones(model.width)
    components = _Components(model, chosen)
    implied = components.reach(box)
    overall = np.fmin(components.overall(), implied)  # what the rows imply takes the place of a big M
    costs = components.costs()
    worth = log_size(np.array(typical_size(model.cost[~chosen & (model.lower < model.upper)])))
    by_cost = np.where(np.isfinite(worth), worth - costs, np.nan)
    forcing = components.forcing()
    level = np.median(np.nan_to_num([overall, forcing, by_cost]), axis=0)
    level = np.where(np.isnan(overall) & ~zone.holds(by_cost, _OUTLIER / 2), np.nan_to_num(by_cost), level)

    # One vote can veto a unit so large that it hides the values, or so small that it hides the cost.
    level = np.fmin(level, np.maximum(np.fmin(forcing, by_cost) + _MOST_ABOVE, 0))
    if not np.isfinite(worth):
        by_cost = np.fmax.reduce(costs + level) - costs
    level = np.fmax(level, np.minimum(by_cost - _MOST_BELOW_COSTS, np.fmin(implied, 0)))
    level = np.fmin(level, components.reach(Box(model.lower, model.upper)))
    proven = components.proven(box)
    level = np.where(proven > level + _MOST_BELOW_PROVEN, proven, level)  # a fact outranks any vote

    size = components.stretch + level[components.of_column]
    is_odd = ~zone.holds(level) | components.any(~zone.holds(size, _OUTLIER))
    units: Floats = np.where(chosen & is_odd[components.of_column], 2.0 ** size.round(), 1.0)
    is_real = components.any(chosen & ~_may_be_dust(model, units))
    return np.where(is_real[components.of_column], units, 1.0)


def _may_be_dust(model: MatrixModel, units: Floats) -> Flags:
    """A bound of 7e-15 is what subtraction has left of a 0. In a unit of its own it could not be met."""
    worth = np.abs(model.cost) * units
    return (units < _DUST) & (worth <= _DUST * worth.max())


class _Components:
    """Each method gives one kind of evidence for each component's level; NaN where there is none."""

    def __init__(self, model: MatrixModel, chosen: Flags) -> None:
        self._model, self._chosen, rows, count = model, chosen, model.rows, model.width
        is_own = chosen[rows.index] & (rows.value != 0)
        row, column, sizes = rows.row[is_own], rows.index[is_own], log_size(rows.value[is_own])
        self.of_column, self._of_row = _components(row, column, len(rows), count)
        stretch = np.zeros(count) if are_even(sizes) else relative_sizes(row, column, sizes, chosen)
        self.stretch = stretch - mean_by_group(self.of_column, stretch, count)[self.of_column]
        weight = -mean_by_group(row, sizes + self.stretch[column], len(rows))
        self._weight = np.where(self._of_row >= 0, weight, np.nan)
        self._link_row, self._link = rows.row[~is_own], rows.value[~is_own]
        self._side_row, self._side = np.tile(np.arange(len(rows)), 2), np.r_[rows.lower, rows.upper]

    def overall(self) -> Floats:
        row, model = np.r_[self._side_row, self._link_row], self._model
        of_rows = log_size(np.r_[self._side, self._link]) + self._weight[row]
        evidence = np.r_[of_rows, self._of_columns(model.lower), self._of_columns(model.upper)]
        return quantile_by_group(
            np.r_[self._of_row[row], self.of_column, self.of_column], evidence, model.width
        )

    def forcing(self) -> Floats:
        """Or else the sides that limit them, in rows that can hold no big M."""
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

    def costs(self) -> Floats:
        """The typical cost of a variable at the level 0."""
        costs = log_size(self._model.cost * self._chosen) + self.stretch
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
        return np.bincount(self.of_column, flags, self._model.width) > 0

    def _of_columns(self, values: Floats) -> Floats:
        return np.where(self._chosen, log_size(values) - self.stretch, np.nan)


def _components(row: Ints, column: Ints, height: int, width: int) -> tuple[Ints, Ints]:
    """That of each column, which is a number below ``width``, and that of each row or -1."""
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
    """Those of the chosen columns that bring the entries of each row nearest to one size."""
    stretch: Floats = np.zeros(len(chosen))
    for _ in range(_PASSES):
        weight = -mean_by_group(row, sizes + stretch[column], 0)
        stretch = np.where(chosen, -mean_by_group(column, sizes + weight[row], len(chosen)), 0.0)
    return stretch


def are_even(sizes: Floats) -> bool:
    return bool(np.abs(sizes).max(initial=0) <= _EVEN)
