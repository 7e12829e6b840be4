"""Amounts for a heuristic's tree, where those of its point would not suit the user's own variables."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import (
    Floats,
    Ints,
    LinearProgram,
    LpStatus,
    MatrixModel,
    Rows,
    SolverError,
    solve_seconds_left,
)

_NODE_LIMIT = 20
"""Enough to round a choice among sites, and quick where the user's model is hard."""


class NearestAmounts:
    """Finds amounts that the user's rows and integers allow, at the least total distance from a target."""

    def __init__(self, model: MatrixModel, columns: Ints, unit: float) -> None:
        """``model`` has those rows, and the amounts in these columns, where 1 stands for ``unit``."""
        self._model, self._columns, self._unit = model, columns, unit
        self._has_failed = False

    @cached_property
    def _program(self) -> LinearProgram:
        """Its last rows say that amount + below − above = target."""
        model, count, row = self._model, len(self._columns), np.arange(len(self._columns))
        zeros = np.zeros(2 * count)
        distances = MatrixModel(zeros, zeros + np.inf, zeros.astype(bool), zeros + 1)
        below, above = model.width + row, model.width + count + row
        targets = Rows.from_terms(
            0.0, 0.0, count, (row, self._columns, 1.0), (row, below, 1.0), (row, above, -1.0)
        )
        costless = replace(model, cost=np.zeros(model.width), maximise=False)
        program = LinearProgram(
            costless.beside(distances).with_rows(targets), presolve="on", mip_max_nodes=_NODE_LIMIT
        )
        is_in_a_row = np.bincount(model.rows.index, minlength=model.width) > 0
        if len(integers := (model.integer & is_in_a_row).nonzero()[0]):
            program.require_integer(integers)
        return program

    def __call__(self, target: Floats) -> Floats:
        """The target itself if a short search finds none. It is then not tried again."""
        if self._has_failed:
            return target
        try:
            program, side = self._program, target / self._unit
            program.set_row_bounds(len(self._model.rows) + np.arange(len(target)), side, side)
            status = program.solve(solve_seconds_left(), prove_infeasible=False)
            if status is LpStatus.OPTIMAL or (status is LpStatus.NODE_LIMIT and program.has_solution):
                return np.asarray(
                    self._model.clip(program.values()[: self._model.width])[self._columns] * self._unit
                )
        except SolverError:  # HiGHS refuses the user's numbers
            pass
        self._has_failed = True
        return target
