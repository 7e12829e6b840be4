"""A linear programme in HiGHS, built once and solved again warm after each change."""

import math
from enum import Enum, auto

import highspy
import numpy as np

from ..arrays import Floats, Ints
from ..errors import SolverError
from ..model import MatrixModel
from ..rows import Rows

_Status = highspy.HighsModelStatus


class LpStatus(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    OUT_OF_TIME = auto()
    FAILED = auto()


_STATUSES = {
    _Status.kOptimal: LpStatus.OPTIMAL,
    _Status.kModelEmpty: LpStatus.OPTIMAL,
    _Status.kInfeasible: LpStatus.INFEASIBLE,
    _Status.kUnbounded: LpStatus.UNBOUNDED,
    _Status.kUnboundedOrInfeasible: LpStatus.UNBOUNDED,
    _Status.kTimeLimit: LpStatus.OUT_OF_TIME,
}


def _require(status: highspy.HighsStatus, action: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS could not {action}; the numbers may span too many orders of magnitude")


class LinearProgram:
    """Minimises ``sign * cost``, so that values and duals are always those of a minimisation."""

    def __init__(self, model: MatrixModel, **options: float | str) -> None:
        self._highs = highs = highspy.Highs()
        for name, value in {"output_flag": False, "presolve": "off", **options}.items():
            _require(highs.setOptionValue(name, value), f"set {name}")
        self._offset = model.sign * model.offset
        _require(highs.addVars(model.width, model.lower, model.upper), "take the variables")
        self.set_cost(model.sign * model.cost)
        self.add_rows(model.rows)

    def add_rows(self, rows: Rows) -> None:
        if len(rows):
            entries = (len(rows.value), rows.start[:-1], rows.index, rows.value)
            _require(self._highs.addRows(len(rows), rows.lower, rows.upper, *entries), "take the rows")

    def delete_rows(self, rows: Ints) -> None:
        _require(self._highs.deleteRows(len(rows), rows), "delete rows")

    def add_columns(self, cost: Floats, columns: Rows) -> None:
        """Each 'row' of ``columns`` is a new column: its entries, and its variable's bounds."""
        entries = (len(columns.value), columns.start[:-1], columns.index, columns.value)
        _require(self._highs.addCols(len(cost), cost, columns.lower, columns.upper, *entries), "take columns")

    def delete_columns(self, columns: Ints) -> None:
        _require(self._highs.deleteCols(len(columns), columns), "delete columns")

    def set_cost(self, cost: Floats) -> None:
        _require(self._highs.changeColsCost(len(cost), np.arange(len(cost)), cost), "take the costs")

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        _require(self._highs.changeColsBounds(len(columns), columns, lower, upper), "change bounds")

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        _require(self._highs.changeRowsBounds(len(rows), rows, lower, upper), "change right-hand sides")

    def require_integer(self, columns: Ints) -> None:
        kinds = np.full(len(columns), highspy.HighsVarType.kInteger.value, dtype=np.uint8)
        _require(self._highs.changeColsIntegrality(len(columns), columns, kinds), "take integer variables")

    def solve(self, seconds: float = math.inf) -> LpStatus:
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 0.0))  # its clock never resets
        highs.run()
        if highs.getModelStatus() not in _STATUSES:  # a warm basis can be too ill-conditioned to go on from
            highs.clearSolver()
            highs.run()
        return _STATUSES.get(highs.getModelStatus(), LpStatus.FAILED)

    @property
    def objective(self) -> float:
        return float(self._highs.getObjectiveValue()) + self._offset

    def values(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    def duals(self) -> Floats:
        """The rate at which the objective changes with each row's right-hand side."""
        return np.array(self._highs.getSolution().row_dual)
