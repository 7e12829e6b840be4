"""Building and editing a SCIP model, and its parameters."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
import pyscipopt
from pyscipopt import SCIP_PARAMSETTING, SCIP_STAGE, Expr, ExprCons
from pyscipopt.scip import Term

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.containers.dialects import LinearRow, Terms
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.model import Extras, Indicator, MatrixModel, Products, QuadraticRow
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.stopping.checkpoints import paced
from mipcallbacks.core.variables import ColumnLookup

from ..base import TEMPORARY_ROW_PREFIX, Backend, Settings, with_infinities
from .columns import ScipColumns
from .reading import ScipReader

_IN_THE_UNIT_OF_COST = ("limits/primal", "limits/dual")
_SOLVING_AFRESH = {"reoptimization/enable": False, "misc/resetstat": True}
"""With other values, SCIP cannot solve a model again once it has gained a row."""


class ScipModel(Backend):
    """All of the backend but the solve, which ``ScipBackend`` adds."""

    name = "scip"

    def __init__(self, native: Any) -> None:
        self._inherited: dict[str, Any] = {}
        """In a copy, the parameters that the user had set."""
        self.native = native
        self._variables: list[Any] = []
        self._added: list[Any] = []
        self._linear: list[Any] = []
        self._slacks: list[int] = []

    @classmethod
    def empty(cls) -> Self:
        backend = cls(pyscipopt.Model())
        backend.native.hideOutput()
        return backend

    def release(self) -> None:
        self.native.free()

    def _editable(self) -> Any:
        """The model, taken back to the stage in which it can be changed. That clears its solution."""
        if self.native.getStage() != SCIP_STAGE.PROBLEM:
            self.native.freeTransform()
        return self.native

    def variable_names(self) -> Sequence[str]:
        return [variable.name for variable in self._variables]

    def row_names(self) -> Sequence[str]:
        return [constraint.name for constraint in self._linear]

    def slack_columns(self) -> Ints:
        return np.array(self._slacks, dtype=np.int64)

    def is_maximising(self) -> bool:
        return bool(self.native.getObjectiveSense() == "maximize")

    def read(self) -> MatrixModel:
        model = self._editable()
        self._variables = variables = sorted(model.getVars(), key=pyscipopt.Variable.getIndex)
        for constraint in model.getConss():
            if constraint.name.startswith(TEMPORARY_ROW_PREFIX):
                model.delCons(constraint)
        reader = ScipReader(model, variables)
        self._linear, self._slacks = reader.linear, reader.slacks
        return reader.arrays(self.is_maximising())

    def lookup(self) -> ColumnLookup:
        # Holding the model keeps its variables, and so their addresses, alive.
        owner, column = self.native, {variable.ptr(): j for j, variable in enumerate(self._variables)}

        def columns(variables: Sequence[Any], _owner: Any = owner) -> Ints:
            for variable in variables:
                if not (isinstance(variable, pyscipopt.Variable) and variable.ptr() in column):
                    raise InputError(f"{variable!r} is not a variable of this SCIP model")
            return np.array([column[variable.ptr()] for variable in variables], dtype=np.int64)

        return columns

    def set_sense(self, maximise: bool) -> None:
        if maximise:
            self.native.setMaximize()
        else:
            self.native.setMinimize()

    def append(
        self, part: MatrixModel, names: Sequence[str] | None = None, existing: Sequence[Any] = ()
    ) -> list[Any]:
        model = self._editable()
        lower, upper = part.whole_bounds
        binary = (lower >= 0) & (lower <= upper) & (upper <= 1)  # SCIP refuses a binary whose bounds cross
        kinds = np.where(part.integer, np.where(binary, "B", "I"), "C").tolist()
        columns = (
            names or [""] * part.width,
            kinds,
            _bounds_or_none(part.lower),
            _bounds_or_none(part.upper),
            part.cost.tolist(),
        )
        variables = [model.addVar(*column) for column in paced(zip(*columns, strict=True))]
        for row in paced(_constraints(part.rows, [*variables, *existing])):
            model.addCons(row)
        if part.offset:
            model.addObjoffset(part.offset)
        return variables

    def add_extras(self, extras: Extras, variables: list[Any]) -> None:
        model, self._variables = self.native, variables

        def terms(index: list[int], value: list[float], products: Products) -> Any:
            linear = self.expression([variables[j] for j in index], np.array(value), 0.0)
            return linear + pyscipopt.quicksum(c * variables[i] * variables[j] for i, j, c in products)

        if extras.objective:  # SCIP takes only a linear objective
            epigraph = model.addVar(lb=None, obj=1.0)
            excess = terms([], [], extras.objective) - epigraph
            model.addCons(excess >= 0 if self.is_maximising() else excess <= 0)
        for row in extras.constraints:
            if isinstance(row, QuadraticRow):
                sides = (None if row.sense == "L" else row.rhs, None if row.sense == "G" else row.rhs)
                model.addCons(ExprCons(terms(row.index, row.value, row.products), *sides))
            elif isinstance(row, Indicator):
                switch = variables[row.switch]
                for sign in {"L": [1], "G": [-1], "E": [1, -1]}[row.sense]:
                    side = sign * terms(row.index, row.value, []) <= sign * row.rhs
                    model.addConsIndicator(side, switch, activeone=row.active)
            else:
                add = model.addConsSOS1 if row.order == 1 else model.addConsSOS2
                add([variables[j] for j in row.index], row.weights)

    def expression(self, variables: Sequence[Any], coefficients: Floats, constant: float) -> Any:
        terms = zip(coefficients.tolist(), variables, strict=True)
        return pyscipopt.quicksum(coefficient * variable for coefficient, variable in terms) + constant

    @staticmethod
    def _terms(expression: Any) -> Terms | None:
        if isinstance(expression, pyscipopt.Variable):
            return Terms([expression], [1.0])
        if not isinstance(expression, Expr) or expression.degree() > 1:
            return None
        linear = {term: value for term, value in expression.terms.items() if len(term)}
        return Terms([term[0] for term in linear], list(linear.values()), expression.terms.get(Term(), 0.0))

    @classmethod
    def rows_of(cls, constraint: Any) -> list[LinearRow] | None:
        rows = []
        for each in np.asarray(constraint).flat if isinstance(constraint, np.ndarray) else [constraint]:
            if not isinstance(each, ExprCons) or (terms := cls._terms(each.expr)) is None:
                return None
            sides = -np.inf if each._lhs is None else each._lhs, np.inf if each._rhs is None else each._rhs
            rows.append(terms.between(*with_infinities(sides)))
        return rows

    def add_rows(self, rows: Rows) -> None:
        model = self._editable()
        for number, row in enumerate(_constraints(rows, self._variables), model.getNConss()):
            self._added.append(model.addCons(row, f"{self.row_prefix}{number}"))

    def remove_added_rows(self) -> None:
        while self._added:
            self._editable().delCons(self._added.pop())

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        model = self._editable()
        for column, low, high in zip(columns, _bounds_or_none(lower), _bounds_or_none(upper), strict=True):
            model.chgVarLb(self._variables[column], low)
            model.chgVarUb(self._variables[column], high)

    def set_cost(self, cost: Floats) -> None:
        model = self._editable()
        objective = self.expression(self._variables, cost, model.getObjoffset())
        model.setObjective(objective, model.getObjectiveSense())

    def forget_solution(self) -> None:
        self._editable()

    def settings(self) -> Settings:
        value = self.native.getParam
        return Settings(
            time_limit=float(with_infinities(value("limits/time"))),
            gap=value("limits/gap"),
            absolute_gap=value("limits/absgap"),
            feasibility_tolerance=value("numerics/feastol"),
            integrality_tolerance=value("numerics/feastol"),
        )

    def cutoff(self) -> float:
        return float(with_infinities(self.native.getObjlimit()))

    def tune(self, parameters: dict[str, Any]) -> None:
        """Also takes ``presolve``, ``heuristics`` and ``separating``, with SCIP's emphasis as a word."""
        for name, value in parameters.items():
            if "/" in name:
                self.native.setParam(name, value)
            else:
                getattr(self.native, f"set{name.title()}")(getattr(SCIP_PARAMSETTING, value.upper()))

    def prefer(self, parameters: dict[str, Any]) -> None:
        self.tune(parameters)
        self.tune(self._inherited)  # afterwards, because an emphasis sets many parameters at once

    def show_log(self) -> None:
        self.native.hideOutput(False)
        if not self.native.getParam("display/verblevel"):  # copied from a user's silent model
            self.native.resetParam("display/verblevel")

    def pass_hints(self, copy: Self, units: Floats, cost_unit: float) -> None:
        model, copied = self._editable(), copy.native
        standard = copied.getParams()
        for name, value in model.getParams().items():
            if standard.get(name, value) != value and name not in _SOLVING_AFRESH:
                copy._inherited[name] = value / cost_unit if name in _IN_THE_UNIT_OF_COST else value
        copy.tune(copy._inherited)
        width, columns = len(self._variables), ScipColumns(model, self._variables)
        for given in model.getSols():
            start = copied.createSol() if width == len(units) else copied.createPartialSol()
            values = columns.values(given) / units[:width]
            for variable, value in zip(copy._variables[:width], values.tolist(), strict=True):
                copied.setSolVal(start, variable, value)
            copied.addSol(start)

    def prefers_a_copy(self, lazy_columns: Ints | None) -> bool:
        return any(self.native.getParam(name) != value for name, value in _SOLVING_AFRESH.items())


def _bounds_or_none(bounds: Floats) -> list[float | None]:
    """PySCIPOpt takes None for an infinite bound."""
    return [bound if abs(bound) < np.inf else None for bound in bounds.tolist()]


def _constraints(rows: Rows, variables: list[Any]) -> Iterator[Any]:
    terms = [Term(variable) for variable in variables] if len(rows) else []
    return (
        ExprCons(
            Expr({terms[j]: coefficient for j, coefficient in zip(index, value, strict=True)}),
            lower if lower > -np.inf else None,
            upper if upper < np.inf else None,
        )
        for index, value, lower, upper in rows
        if lower > -np.inf or upper < np.inf
    )
