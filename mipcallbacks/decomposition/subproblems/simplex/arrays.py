"""What the kernels work on. They allocate nothing.

The LP is ``A x + s = 0`` within bounds. Its variables are the *structurals* x, and then a *logical* s for
each row. Indices are unsigned, which spares the kernels a test for negative ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mipcallbacks.core.arrays import Flags, Floats, Ints

Indices = NDArray[np.uint32]
Statuses = NDArray[np.int8]

AT_LOWER, AT_UPPER, BASIC = 0, 1, 2
"""A variable's status. A free one that is not basic stands at 0."""
NO_BASIS = -1
"""In the first status of a member that has not been solved yet."""
OPTIMAL, INFEASIBLE, FAILED, NEEDS_FACTORS = 0, 1, 2, 3
MOST_UPDATES = 64
"""Pivots before the basis is factorised again."""
_FILL = 16
"""Times the matrix's entries: the room for the factors."""


class Sparse(NamedTuple):
    """A matrix by rows or by columns."""

    start: Indices
    other: Indices
    """The column of each entry, or its row."""
    value: Floats


class Inverse(NamedTuple):
    """The basis's inverse as a product of *etas*, each an identity matrix but for one column."""

    length: Ints
    """One number: how many etas there are."""
    pivot_row: Indices
    pivot: Floats
    """The reciprocal of each eta's diagonal entry."""
    etas: Sparse
    basic: Indices
    """The variable whose value each row holds."""


class Scratch(NamedTuple):
    """Room for one factorisation or one pivot."""

    row_count: Ints
    column_sum: Ints
    column_count: Ints
    queue: Indices
    listed: Indices
    other_listed: Indices
    is_listed: Flags
    """All false between uses."""
    by_row: Floats
    pivot_row: Floats
    """All 0 between uses."""
    edge_weight: Floats
    effort: Ints
    """About how many entries this solve has visited, and all solves so far."""


class Vertex(NamedTuple):
    """One LP's costs and bounds and a basic solution, each with a number for every variable."""

    cost: Floats
    lower: Floats
    upper: Floats
    status: Statuses
    value: Floats
    reduced: Floats


class Simplex(NamedTuple):
    """A matrix with its logicals, and all that the method needs to solve LPs with it."""

    columns: Sparse
    rows: Sparse
    entry_column: Indices
    """Of each entry of ``columns``. One flat loop over all entries is faster than many short ones."""
    entry_row: Indices
    """Of each entry of ``rows``."""
    inverse: Inverse
    scratch: Scratch
    vertex: Vertex


def simplex_for(columns: Sparse, rows: Sparse) -> Simplex:
    """With the basis of the logicals."""
    height, count = len(rows.start) - 1, len(columns.start) - 1
    most, room = height + MOST_UPDATES, _FILL * len(rows.value) + MOST_UPDATES * height

    def indices(length: int) -> Indices:
        return np.zeros(length, np.uint32)

    etas = Sparse(indices(most + 1), indices(room), np.zeros(room))
    logicals = np.arange(count - height, count, dtype=np.uint32)
    inverse = Inverse(np.zeros(1, np.int64), indices(most), np.zeros(most), etas, logicals)
    scratch = Scratch(
        np.zeros(height, np.int64),
        np.zeros(height, np.int64),
        np.zeros(count, np.int64),
        indices(count + 1),  # a list without branches writes one place beyond its end
        indices(count + 1),
        indices(count),
        np.zeros(count, bool),
        np.zeros(height),
        np.zeros(count),
        np.ones(height),
        np.zeros(2, np.int64),
    )
    cost, lower, upper, value, reduced = np.zeros((5, count))
    status = np.where(np.arange(count) < count - height, AT_LOWER, BASIC).astype(np.int8)
    vertex = Vertex(cost, lower, upper, status, value, reduced)
    return Simplex(columns, rows, _lines(columns), _lines(rows), inverse, scratch, vertex)


def _lines(matrix: Sparse) -> Indices:
    return np.arange(len(matrix.start) - 1, dtype=np.uint32).repeat(np.diff(matrix.start))


class Model(NamedTuple):
    """One member's numbers, beside the matrix. Rows with a single variable come last, and act as bounds."""

    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    single_column: Indices
    single_value: Floats
    linking: Sparse
    """By rows, with a column for each slope."""
    row_subproblem: Indices
    column_subproblem: Indices
    give: Floats
    """How far each row is widened, for each unit of its subproblem's ``Round.widening``."""


class Members(NamedTuple):
    """The arrays of ``Model`` and of the matrix are views of ``numbers``, which each member patches."""

    numbers: Floats
    position: Indices
    values: Floats
    cost_factor: Floats
    """Of each member: 1 over its unit of cost, or 0 if its costs do not count."""
    status: Statuses
    """Each member's last basis."""
    has_one_matrix: bool


class Round(NamedTuple):
    """A point, and a row of results for each member that is solved there."""

    point: Floats
    """The complicating variable of each slope."""
    member: Ints
    widening: Floats
    outcome: Statuses
    constants: Floats
    slopes: Floats
    values: Floats
    """Without columns if they are not wanted."""
    duals: Floats
    """Of all rows. The same holds."""
    crossing: Floats
    """For each variable, the most by which its bounds have crossed."""
    crossed_member: Ints
    """Where that was."""


class Sides(NamedTuple):
    """Room for the way from a point to the bounds, and back from the duals to a cut."""

    lower_row: Ints
    """The row that sets each structural's lower bound, or -1."""
    upper_row: Ints
    lower: Floats
    upper: Floats
    cost: Floats
    """Without any perturbation."""
    dual: Floats
    size: Floats
    """Of the terms in each row, or in each reduced cost."""
    slope_size: Floats
