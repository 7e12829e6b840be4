"""A family's LPs as the kernels take them, kept warm from one point to the next."""

import time

import numpy as np
from scipy import sparse

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.stopping.control import Stopped
from mipcallbacks.core.stopping.interrupts import heartbeat, running_solve
from mipcallbacks.jit.compiled import is_compiled

from ..family import Family, labelled
from ..parametric import BatchData, row_slopes
from .arrays import FAILED, NO_BASIS, Indices, Members, Model, Round, Sides, Simplex, Sparse, simplex_for
from .members import solve_members

_EFFORT_A_SOLVE, _SPARE_EFFORT = 3_000_000, 60_000_000
"""Beyond some milliseconds a solve, and a few cold starts, HiGHS is faster. It then gets all members."""


class FamilyProgram:
    """One copy of the matrix and of its factors, and a basis for each member.

    Args:
        unit: Of each member's costs.
        give: By how much each row is widened, for each unit of ``widening`` in ``solve``.
    """

    def __init__(self, family: Family, master_width: int, unit: Floats, give: Floats | None = None) -> None:
        labels, is_bound = labelled(family.template), family.is_bound_row
        order, height = np.argsort(is_bound, kind="stable"), int((~is_bound).sum())
        self._row_place = np.argsort(order)
        _, self._slope_column, negated = row_slopes(labels, master_width)
        linking, singles = -negated[order], labels.matrix[order[height:]]
        one = len(family.numbers) + 1.0
        rows = sparse.hstack([labels.matrix[order[:height]], one * sparse.eye_array(height)], format="csr")
        rows.sort_indices()
        columns = rows.tocsc()

        parts = [labels.cost, labels.lower, labels.upper, labels.row_lower[order], labels.row_upper[order]]
        parts += [singles.data, linking.data, rows.data, columns.data]
        numbers, position, values = family.gathered(np.concatenate(parts), [1.0])
        views = np.split(numbers, np.cumsum([len(part) for part in parts[:-1]]))
        cost, lower, upper, row_lower, row_upper, of_singles, of_linking, by_rows, by_columns = views
        self._simplex = simplex_for(_sparse(columns, by_columns), _sparse(rows, by_rows))
        self._model = Model(
            cost,
            lower,
            upper,
            row_lower,
            row_upper,
            _indices(singles.indices),
            of_singles,
            _sparse(linking, of_linking),
            _indices(labels.row_subproblem[order]),
            _indices(labels.column_subproblem),
            np.zeros(len(order)) if give is None else give[order],
        )
        width, count = len(cost), len(cost) + height
        self._members = Members(
            numbers,
            _indices(position),
            np.ascontiguousarray(values),
            (family.weight > 0) / unit,
            np.full((len(family), count), NO_BASIS, np.int8),
            not family.has_own_matrices,
        )
        self._sides = Sides(
            np.zeros(width, np.int64),
            np.zeros(width, np.int64),
            np.zeros(count),
            np.zeros(count),
            np.zeros(count),
            np.zeros(len(order)),
            np.zeros(count),
            np.zeros(len(self._slope_column)),
        )
        self._allowed_effort = _SPARE_EFFORT
        self._subproblems, self._weight = family.subproblem_count, family.weight * unit

    @property
    def simplex(self) -> Simplex:
        """With the numbers and the basis of the member that was solved last."""
        return self._simplex

    @property
    def is_compiled(self) -> bool:
        """Whether the first solve will need no compiling."""
        nothing = self._round(np.zeros(len(self._slope_column)), np.zeros(0, np.int64), None, 0)
        return is_compiled(solve_members, *self._arguments(nothing), 0)

    def solve(
        self,
        point: Floats,
        members: Ints,
        deadline: float,
        *,
        widening: Floats | None = None,
        values: bool = False,
        duals: bool = False,
    ) -> Round:
        """The results for these members, with weighted cuts. Only those that are ``OPTIMAL`` mean anything.

        Raises:
            Stopped: ``time.perf_counter`` has passed the deadline, or the solve was interrupted.
        """
        asked = self._round(point[self._slope_column], members, widening, len(self._model.cost) * values)
        if duals:
            asked = asked._replace(duals=np.zeros((len(members), len(self._row_place))))
        done, solve = 0, running_solve.get()
        while done < len(members) and self._simplex.scratch.effort[1] <= self._allowed_effort:
            if done and (time.perf_counter() > deadline or (solve is not None and solve.is_interrupted)):
                raise Stopped
            first, done = done, solve_members(*self._arguments(asked), done)
            self._allowed_effort += _EFFORT_A_SOLVE * int(
                np.count_nonzero(asked.outcome[first:done] != FAILED)
            )
            heartbeat()
        asked.constants[:] *= self._weight[members, None]
        asked.slopes[:] *= self._weight[members, None]
        if duals:
            return asked._replace(duals=asked.duals[:, self._row_place] * self._weight[members, None])
        return asked

    def _round(self, point: Floats, members: Ints, widening: Floats | None, width: int) -> Round:
        count = len(members)
        return Round(
            point.astype(float),
            members.astype(np.int64),
            np.zeros((count, self._subproblems)) if widening is None else np.ascontiguousarray(widening),
            np.full(count, FAILED, np.int8),
            np.zeros((count, self._subproblems)),
            np.zeros((count, len(point))),
            np.zeros((count, width)),
            np.zeros((count, 0)),
            np.zeros(len(self._sides.lower)),
            np.zeros(len(self._sides.lower), np.int64),
        )

    def _arguments(self, asked: Round) -> tuple[Simplex, Model, Members, Sides, Round]:
        return self._simplex, self._model, self._members, self._sides, asked


def load_kernels() -> None:
    """Compile the method or load it from disk, by solving an LP with one number."""
    one, zero, matrix = np.ones(1), np.zeros(1, np.int64), sparse.csr_array(np.ones((1, 1)))
    data = BatchData(matrix, matrix, one, one, zero, -one, one, one, zero > 0, zero, zero)
    family = Family(data, zero[:0], np.zeros((1, 0)), one, zero[None], zero)
    FamilyProgram(family, 1, one).solve(one, zero, np.inf)


def _indices(numbers: Ints) -> Indices:
    return numbers.astype(np.uint32)


def _sparse(pattern: sparse.csr_array | sparse.csc_array, values: Floats) -> Sparse:
    return Sparse(_indices(pattern.indptr), _indices(pattern.indices), values)
