"""Building and editing a Gurobi model, and its parameters."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from numbers import Real
from typing import Any, Self

import gurobipy as gp
import numpy as np
from gurobipy import GRB

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.containers.dialects import LinearRow, Terms
from mipcallbacks.core.errors import InputError, SolverError
from mipcallbacks.core.model import Extras, Indicator, MatrixModel, Products, QuadraticRow
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.stopping.checkpoints import paced
from mipcallbacks.core.variables import ColumnLookup

from ..base import TEMPORARY_ROW_PREFIX, Backend, Settings, weight_is_negative, with_infinities
from .environment import (
    OwnEnvironment,
    changed_parameters,
    model_beside,
    parameter_value,
    with_own_parameters,
)
from .reading import SENSES, read_model

_SIGNS = {letter: sign for sign, letter in SENSES.items()}
_IN_THE_UNIT_OF_COST = ("BestObjStop", "BestBdStop", "PoolGapAbs")
_NOT_FOR_A_COPY = ("Cutoff", "ResultFile", "SolFiles", "OutputFlag")
"""The files would hold the copy's numbers."""


class GurobiModel(Backend):
    """All of the backend but the solve, which ``GurobiBackend`` adds."""

    name = "gurobi"

    def __init__(self, native: Any) -> None:
        self.native = native
        self._environment: OwnEnvironment | None = None
        self._added: list[Any] = []

    @classmethod
    def empty(cls) -> Self:
        environment = OwnEnvironment.acquire()
        try:
            backend = cls(with_own_parameters(gp.Model(env=environment.native)))
        except gp.GurobiError as error:
            environment.release()
            raise SolverError(f"Gurobi did not start: {error}") from error
        backend._environment = environment
        return backend

    def sibling(self) -> Backend:
        if self._environment is not None:
            return self.empty()
        return type(self)(with_own_parameters(model_beside(self.native), self.native))

    def release(self) -> None:
        self.native.dispose()
        if self._environment is not None:
            self._environment.release()
            self._environment = None

    def variable_names(self) -> Sequence[str]:
        return list(self.native.getAttr("VarName"))

    def row_names(self) -> Sequence[str]:
        return list(self.native.getAttr("ConstrName"))

    def slack_columns(self) -> Ints:
        """``addRange`` makes an equation, with a variable that is named after it."""
        ranges = {f"Rg{name}" for name in self.row_names()}
        return np.array([j for j, name in enumerate(self.variable_names()) if name in ranges], dtype=np.int64)

    def is_maximising(self) -> bool:
        model = self.native
        model.update()
        is_reversed = model.IsMultiObj and model.NumObj == 1 and weight_is_negative(model.ObjNWeight)
        return bool(model.ModelSense == GRB.MAXIMIZE) != bool(is_reversed)

    def read(self) -> MatrixModel:
        model = self.native
        model.update()
        if model.NumObj > 1 or model.NumScenarios:
            raise InputError("a model with several objectives or scenarios is not supported")
        if left := [k for k, name in enumerate(self.row_names()) if name.startswith(TEMPORARY_ROW_PREFIX)]:
            constraints = model.getConstrs()
            model.remove([constraints[k] for k in left])
            model.update()
        return read_model(model, self.is_maximising())

    def lookup(self) -> ColumnLookup:
        return partial(_columns, self.native, self.native.getVars())

    def set_sense(self, maximise: bool) -> None:
        self.native.ModelSense = GRB.MAXIMIZE if maximise else GRB.MINIMIZE

    def append(
        self, part: MatrixModel, names: Sequence[str] | None = None, existing: Sequence[Any] = ()
    ) -> list[Any]:
        model = self.native
        model.update()
        kinds = np.where(part.integer, GRB.INTEGER, GRB.CONTINUOUS)
        variables = model.addMVar(part.width, part.lower, part.upper, part.cost, kinds).tolist()
        if names:
            model.setAttr("VarName", variables, list(names))
        for expression, sense, rhs in paced(expressions(part.rows, [*variables, *existing])):
            model.addLConstr(expression, sense, rhs)
        model.ObjCon += part.offset
        model.update()
        return list(variables)

    def add_extras(self, extras: Extras, variables: list[Any]) -> None:
        model = self.native

        def terms(index: list[int], value: list[float], products: Products) -> Any:
            linear = gp.LinExpr(value, [variables[j] for j in index])
            return linear + gp.quicksum(c * variables[i] * variables[j] for i, j, c in products)

        if extras.objective:
            model.setObjective(model.getObjective() + terms([], [], extras.objective))
        for row in extras.constraints:
            if isinstance(row, QuadraticRow):
                model.addQConstr(terms(row.index, row.value, row.products), _SIGNS[row.sense], row.rhs)
            elif isinstance(row, Indicator):
                left = terms(row.index, row.value, [])
                model.addGenConstrIndicator(
                    variables[row.switch], row.active, left, _SIGNS[row.sense], row.rhs
                )
            else:
                model.addSOS(row.order, [variables[j] for j in row.index], row.weights)
        model.update()

    def expression(self, variables: Sequence[Any], coefficients: Floats, constant: float) -> Any:
        return gp.LinExpr(coefficients.tolist(), list(variables)) + constant

    @staticmethod
    def _terms(expression: Any) -> Terms | None:
        if isinstance(expression, gp.MVar | gp.MLinExpr) and expression.size == 1:
            expression = expression.item()
        if not isinstance(expression, gp.Var | gp.LinExpr):
            return None
        linear = gp.LinExpr(expression)
        each = range(linear.size())
        return Terms(list(map(linear.getVar, each)), list(map(linear.getCoeff, each)), linear.getConstant())

    @classmethod
    def unpack(cls, given: Any) -> Any:
        """Unlike an ``MVar``, a matrix of expressions has no ``tolist``."""
        if not isinstance(given, gp.MLinExpr) or given.size == 1:
            return None
        return [given[place] if given.ndim > 1 else given[place].item() for place in range(given.shape[0])]

    @classmethod
    def rows_of(cls, constraint: Any) -> list[LinearRow] | None:
        """A ``TempConstr`` has no public accessors."""
        if not isinstance(constraint, gp.TempConstr) or constraint._sense not in SENSES:
            return None
        left, right, sense = constraint._lhs, constraint._rhs, SENSES[constraint._sense]
        if isinstance(right, list | tuple):  # expression == [lower, upper]
            terms = cls._terms(left)
            return None if terms is None else [terms.between(*with_infinities(right))]
        if not isinstance(right, Real | np.ndarray | gp.Var | gp.LinExpr | gp.MVar | gp.MLinExpr):
            return None
        difference, rows = left - right, []
        places = list(np.ndindex(shape)) if (shape := getattr(difference, "shape", ())) else None
        for entry in [difference] if places is None else [difference[place] for place in places]:
            if (terms := cls._terms(entry)) is None:
                return None
            rows.append(terms._replace(constant=0.0).against(sense, float(with_infinities(-terms.constant))))
        return rows

    def add_rows(self, rows: Rows) -> None:
        self.native.update()
        first = self.native.NumConstrs
        with self._with_parameters({"IgnoreNames": 0}):  # a later solve knows our rows by their names
            for number, row in enumerate(expressions(rows, self.native.getVars()), first):
                self._added.append(self.native.addLConstr(*row, f"{self.row_prefix}{number}"))
            self.native.update()

    def remove_added_rows(self) -> None:
        self.native.remove(self._added)
        self.native.update()
        self._added = []

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self.native.update()
        variables = self.native.getVars()
        chosen = [variables[column] for column in columns]
        self.native.setAttr("LB", chosen, lower.tolist())
        self.native.setAttr("UB", chosen, upper.tolist())
        self.native.update()

    def set_cost(self, cost: Floats) -> None:
        self.native.update()
        self.native.setAttr("Obj", self.native.getVars(), cost.tolist())
        self.native.update()

    def forget_solution(self) -> None:
        self.native.reset()

    def settings(self) -> Settings:
        parameters = self.native.Params
        return Settings(
            time_limit=float(with_infinities(parameters.TimeLimit)),
            gap=parameters.MIPGap,
            absolute_gap=parameters.MIPGapAbs,
            feasibility_tolerance=parameters.FeasibilityTol,
            integrality_tolerance=parameters.IntFeasTol,
        )

    def cutoff(self) -> float:
        return float(with_infinities(self.native.Params.Cutoff))

    def tune(self, parameters: dict[str, Any]) -> None:
        for name, value in parameters.items():
            self.native.setParam(name, value)

    def prefer(self, parameters: dict[str, Any]) -> None:
        changed = changed_parameters(self.native) if parameters else {}
        self._set_quietly({name: value for name, value in parameters.items() if name not in changed})

    def show_log(self) -> None:
        self.tune({"LogToConsole": 1, "OutputFlag": 1})

    def pass_hints(self, copy: Self, units: Floats, cost_unit: float) -> None:
        model = self.native
        wanted = {
            name: value / cost_unit if name in _IN_THE_UNIT_OF_COST else value
            for name, (value, _) in changed_parameters(model).items()
            if name not in _NOT_FOR_A_COPY and value != parameter_value(copy.native, name)
        }
        copy.tune({**wanted, "OutputFlag": model.Params.OutputFlag})
        start = np.array(model.getAttr("Start"))
        variables, units = copy.native.getVars()[: len(start)], units[: len(start)]
        if (is_given := start < GRB.UNDEFINED).any():
            copy.native.setAttr("Start", variables, np.where(is_given, start / units, start).tolist())
        copy.native.setAttr("BranchPriority", variables, model.getAttr("BranchPriority"))
        copy.native.update()

    @contextmanager
    def _with_parameters(self, wanted: dict[str, Any]) -> Iterator[None]:
        """Set parameters, and restore them afterwards. A value of None leaves one as it is."""
        before = {name: parameter_value(self.native, name) for name in wanted}
        changed = {name: value for name, value in wanted.items() if value not in (None, before[name])}
        try:
            self._set_quietly(changed)
            yield
        finally:
            self._set_quietly({name: before[name] for name in changed})

    def _set_quietly(self, parameters: dict[str, Any]) -> None:
        """Set parameters without a line in the log for each. Gurobi still notes that the log is back on."""
        if not parameters:
            return
        output = self.native.Params.OutputFlag
        self.tune({"OutputFlag": 0, **parameters})
        self.native.Params.OutputFlag = output


def expressions(rows: Rows, variables: list[Any]) -> Iterator[tuple[Any, str, float]]:
    """Each side of each row as the expression, sense and right-hand side that Gurobi takes."""
    for index, value, sense, rhs in rows.sides():
        yield gp.LinExpr(value, [variables[column] for column in index]), _SIGNS[sense], rhs


def _columns(_owner: Any, known: list[Any], variables: Sequence[Any]) -> Ints:
    """The column of each variable. Holding ``_owner``, the model, keeps its variables readable."""
    columns = []
    for variable in variables:
        if isinstance(variable, gp.MVar) and variable.size == 1:
            variable = variable.item()
        column = variable.index if isinstance(variable, gp.Var) else -1
        if not (0 <= column < len(known) and known[column].sameAs(variable)):
            raise InputError(f"{variable!r} is not a variable of this Gurobi model")
        columns.append(column)
    return np.array(columns, dtype=np.int64)
