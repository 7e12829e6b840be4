"""A family's MIPs by the compiled branch and bound, under a cutoff that rises until a solution is found.

A low cutoff fixes most variables by their reduced costs, and keeps a depth-first search out of poor subtrees.
"""

import math
from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats
from mipcallbacks.jit.compiled import is_compiled

from ..integer import rounded_inwards
from .arrays import BASIC, FAILED, OPTIMAL, Indices, Simplex, Sparse, simplex_for
from .propagation import bound_by_reduced_costs, propagate
from .tree import Tree, search, tree_for

_EFFORT, _NODE_EFFORT = 12_000_000, 50
"""For one MIP, and for a node on top of its LP's size. Beyond that, HiGHS's cuts are likely to do better."""
_FIRST_RISE, _GROWTH, _CUTOFFS = 1 / 16, 2, 8
"""Of the cutoff above the LP's value, in the unit of cost. After this many there is none."""
_MOST_STEPS = 64
"""The smallest cost is tried as up to this many steps of the objective."""
_WIDEST_COSTS = 1e6
"""In steps. A finer step is lost in the bounds' rounding."""
_MULTIPLE = 1e-13
"""The share by which a multiple may miss a whole number, as a cost does that a probability has weighted."""
_MARGIN = 1e-3
"""The share of a step that is left for the rounding of bounds."""


class Verdict(NamedTuple):
    """Of a search that has ended."""

    values: Floats | None
    """An optimal solution, or None if there is none."""


class Branching:
    """Reads the ``simplex`` of a family, whose members have these integer variables."""

    def __init__(self, simplex: Simplex, integer: Flags) -> None:
        self._simplex, self._width = simplex, len(integer)
        self._is_integer = np.r_[integer, np.zeros(len(simplex.inverse.basic), dtype=bool)]

    @property
    def is_compiled(self) -> bool:
        """Whether the first search will need no compiling."""
        vertex = self._simplex.vertex
        return is_compiled(
            search, self._simplex, tree_for(self._is_integer, vertex.lower, vertex.upper), 0.0, 0.0, 0
        )

    def solve(self) -> Verdict | None:
        """The MIP of the member whose LP the simplex method has just solved. None if the search gives up."""
        simplex, is_integer, effort = self._simplex, self._is_integer, _EFFORT
        vertex = simplex.vertex
        whole_lower, whole_upper = rounded_inwards(vertex.lower, vertex.upper, is_integer)
        if (whole_lower > whole_upper).any():
            return Verdict(None)
        relaxation, step = float(vertex.cost @ vertex.value), objective_step(simplex, is_integer)
        for cutoff in _cutoffs(relaxation, step):
            lower, upper = whole_lower.copy(), whole_upper.copy()
            # The LP has had the bounds as they were, so a variable may stand at one that is not whole.
            bound_by_reduced_costs(vertex, np.zeros_like(is_integer), cutoff - relaxation, lower, upper)
            lower, upper = rounded_inwards(lower, upper, is_integer)
            if (lower > upper).any() or not propagate(simplex.rows, is_integer, lower, upper):
                continue
            is_kept = ~is_integer | (lower < upper) | (vertex.status == BASIC)
            fixed = np.where(is_kept, 0.0, lower)
            small, tree = self._without_fixed(is_kept, fixed, lower, upper)
            size = _NODE_EFFORT + len(small.vertex.cost) + len(small.rows.value)
            rest = cutoff - float(vertex.cost @ fixed)
            outcome, nodes = search(small, tree, rest, step * (1 - _MARGIN), effort // size)
            effort -= nodes * size
            if outcome == FAILED:
                return None
            if outcome == OPTIMAL:
                fixed[is_kept] = tree.solution
                return Verdict(fixed[: self._width])
        return Verdict(None)

    def _without_fixed(
        self, is_kept: Flags, fixed: Floats, lower: Floats, upper: Floats
    ) -> tuple[Simplex, Tree]:
        """The LP of the kept variables, with the same basis. The logicals take in the others' terms."""
        simplex, vertex = self._simplex, self._simplex.vertex
        height, count = len(simplex.inverse.basic), int(is_kept.sum())
        place = (is_kept.cumsum() - 1).astype(np.uint32)
        _, row, by_column = simplex.columns
        _, column, by_row = simplex.rows
        in_columns, in_rows = is_kept[simplex.entry_column], is_kept[column]
        small = simplex_for(
            Sparse(
                _starts(place[simplex.entry_column[in_columns]], count),
                row[in_columns],
                by_column[in_columns],
            ),
            Sparse(_starts(simplex.entry_row[in_rows], height), place[column[in_rows]], by_row[in_rows]),
        )
        shift = np.r_[
            np.zeros(count - height), np.bincount(simplex.entry_row, by_row * fixed[column], height)
        ]
        small.vertex.cost[:], small.vertex.status[:] = vertex.cost[is_kept], vertex.status[is_kept]
        small.vertex.lower[:], small.vertex.upper[:] = (
            vertex.lower[is_kept] + shift,
            vertex.upper[is_kept] + shift,
        )
        return small, tree_for(self._is_integer[is_kept], lower[is_kept] + shift, upper[is_kept] + shift)


def load_kernel() -> None:
    """Compile the search or load it from disk, by solving a MIP with one variable and no row."""
    none = Sparse(np.zeros(1, np.uint32), np.zeros(0, np.uint32), np.zeros(0))
    Branching(simplex_for(none._replace(start=np.zeros(2, np.uint32)), none), np.ones(1, dtype=bool)).solve()


def _starts(line: Indices, count: int) -> Indices:
    """Of each line's entries, which are in order."""
    return line.searchsorted(np.arange(count + 1)).astype(np.uint32)


def _cutoffs(relaxation: float, step: float) -> list[float]:
    rises = max(step, _FIRST_RISE) * _GROWTH ** np.arange(_CUTOFFS)
    cutoffs = relaxation + rises
    if step:  # a bound that is whole but for rounding may be reached
        cutoffs = step * (np.floor(cutoffs / step - _MARGIN) + _MARGIN)
    return [*cutoffs.tolist(), math.inf]


def objective_step(simplex: Simplex, integer: Flags) -> float:
    """A number of which the cost is a multiple, once the continuous variables are at their best; or 0."""
    cost = simplex.vertex.cost
    sizes = np.abs(cost[cost != 0])
    if not len(sizes) or not (integer | _is_whole_at_its_best(simplex, integer))[cost != 0].all():
        return 0.0
    ratios = np.unique(sizes) / sizes.min()
    for steps in range(1, min(_MOST_STEPS, int(_WIDEST_COSTS / ratios[-1])) + 1):
        if _is_whole(ratios * steps).all():
            return float(sizes.min() / steps)
    return 0.0


def _is_whole_at_its_best(simplex: Simplex, integer: Flags) -> Flags:
    """The continuous variables in one row, alone among integers, that can stop only at whole numbers."""
    start, column, value = simplex.rows
    _, lower, upper, *_ = simplex.vertex
    height = len(start) - 1
    row, width = np.arange(height).repeat(np.diff(start)), len(integer) - height
    is_entry = (column < width) & (value != 0)
    row, column, value = row[is_entry], column[is_entry], value[is_entry]
    is_continuous, own = ~integer[column], np.ones(height)
    own[row[is_continuous]] = value[is_continuous]
    fits = np.bincount(row, is_continuous, height) == 1
    fits &= np.bincount(row, ~_is_whole(value / own[row]), height) == 0
    fits &= _is_whole(lower[width:] / own) & _is_whole(upper[width:] / own)
    count = len(integer)
    is_in_one_that_fits = (np.bincount(column, minlength=count) == 1) & (
        np.bincount(column, fits[row], count) == 1
    )
    found: Flags = is_in_one_that_fits & _is_whole(lower) & _is_whole(upper)
    return found


def _is_whole(numbers: Floats) -> Flags:
    """Infinite ones count as whole."""
    numbers = np.where(np.isinf(numbers), 0.0, numbers)
    return np.abs(numbers - numbers.round()) <= _MULTIPLE * np.abs(numbers)
