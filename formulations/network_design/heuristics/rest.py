"""The rest of a user's model as a function of a block's point: a Benders subproblem, for the heuristics."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import (
    Floats,
    LinearProgram,
    LpStatus,
    MatrixModel,
    Rows,
    plugin_seconds_left,
    solve_in_time,
)

_NODE_LIMIT = 50
"""As in the engine's completion of a proposal, which has the last word."""
_MAX_INTEGERS, _MAX_MIP_ENTRIES = 50, 2000
"""With more, a MIP for each better design takes too long, and the relaxation stands in for it."""
_TOLERANCE = 1e-7
"""On the rows, once the integers are rounded."""


class Tangent(NamedTuple):
    """``slopes @ point + constant``, which a convex function of the point is nowhere below."""

    slopes: Floats
    constant: float

    def at(self, point: Floats) -> float:
        """Its value."""
        return float(self.slopes @ point) + self.constant


class RestOfModel:
    """The user's other variables, at their least cost once the block's point is given.

    Args:
        model: Those variables, with every row that has one of them. It is minimised.
        links: For each of those rows, its terms on the point.
        width: Of the point.
    """

    def __init__(self, model: MatrixModel, links: Rows, width: int) -> None:
        self._model, self._width = model, width
        self._linked = links.lengths.nonzero()[0]
        self._links = links
        integers = int(model.integer.sum())
        self.is_exact = not integers or (
            integers <= _MAX_INTEGERS and len(model.rows.value) <= _MAX_MIP_ENTRIES
        )
        """Whether ``whole_cost`` is that of a solution."""

    def cost(self, point: Floats) -> Tangent | None:
        """Of the LP relaxation's cost, touching it at the point. None if that has no optimum."""
        return self._tangent(self._relaxation, self._model.cost, point)

    def shortfall(self, point: Floats) -> Tangent | None:
        """The same for the sum by which the rows are broken. It is at most 0 at every feasible point."""
        return self._tangent(self._elastic, np.zeros(self._model.width), point)

    def whole_cost(self, point: Floats) -> float:
        """Of a solution with whole integers, or infinite if none is found. It follows a call of ``cost``."""
        model, program = replace(self._model, rows=self._rows_at(point)), self._relaxation
        if not self.is_exact:
            return program.objective
        if not model.satisfies_rows(values := model.snap(program.values()), _TOLERANCE) or (
            model.objective(values) > program.objective + _TOLERANCE * abs(program.objective)
        ):
            program = self._with_integers
            status = self._solve(program, model.rows)
            if not (status is LpStatus.OPTIMAL or (status is LpStatus.NODE_LIMIT and program.has_solution)):
                return math.inf
            values = model.snap(program.values())
        return model.objective(values) if model.satisfies_rows(values, _TOLERANCE) else math.inf

    def _tangent(self, program: LinearProgram, cost: Floats, point: Floats) -> Tangent | None:
        """By weak duality, so that it holds however inexact the LP is."""
        rows, links = self._rows_at(point), self._links
        if self._solve(program, rows) is not LpStatus.OPTIMAL:
            return None
        duals = program.duals()
        duals = np.where(np.isfinite(np.where(duals > 0, rows.lower, rows.upper)), duals, 0.0)
        value = replace(self._model, cost=cost).dual_bound(rows, duals)[0]
        slopes = -np.bincount(links.index, links.value * duals[links.row], self._width).astype(float)
        return Tangent(slopes, value - float(slopes @ point)) if value > -math.inf else None

    def _rows_at(self, point: Floats) -> Rows:
        return self._model.rows.shifted(-self._links.sum(self._links.value * point[self._links.index]))

    def _solve(self, program: LinearProgram, rows: Rows) -> LpStatus:
        program.set_row_bounds(self._linked, rows.lower[self._linked], rows.upper[self._linked])
        return solve_in_time(program, plugin_seconds_left(), prove_infeasible=False)

    @cached_property
    def _relaxation(self) -> LinearProgram:
        return LinearProgram(self._model)

    @cached_property
    def _with_integers(self) -> LinearProgram:
        program = LinearProgram(self._model, presolve="on", mip_max_nodes=_NODE_LIMIT)
        program.require_integer(self._model.integer.nonzero()[0])
        return program

    @cached_property
    def _elastic(self) -> LinearProgram:
        program = LinearProgram(replace(self._model, cost=np.zeros(self._model.width)))
        count, signs = 2 * len(self._linked), np.repeat([1.0, -1.0], len(self._linked))
        slacks = Rows.from_terms(0.0, np.inf, count, (np.arange(count), np.tile(self._linked, 2), signs))
        program.add_columns(np.ones(count), slacks)
        return program
