"""The backend for ``gurobipy.Model``."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import gurobipy as gp
import numpy as np
from gurobipy import GRB

from ..arrays import Floats, Ints
from ..errors import InputError, SolverError
from ..model import Extras, Indicator, MatrixModel, Products, QuadraticRow, SpecialOrderedSet
from ..rows import Rows
from ..variables import ColumnLookup
from .base import (
    POOL_SIZE,
    TEMPORARY_ROW_PREFIX,
    Backend,
    Ending,
    Hooks,
    Outcome,
    OverLimit,
    Settings,
    row_bounds,
    weight_is_negative,
    with_infinities,
)
from .gurobi_callback import GurobiCallback, expressions

_SENSES = {"<": "L", ">": "G", "=": "E"}
_SIGNS = {letter: sign for sign, letter in _SENSES.items()}
_ENDINGS = {
    GRB.OPTIMAL: Ending.OPTIMAL,
    GRB.INFEASIBLE: Ending.INFEASIBLE,
    GRB.INF_OR_UNBD: Ending.UNBOUNDED,
    GRB.UNBOUNDED: Ending.UNBOUNDED,
    GRB.TIME_LIMIT: Ending.TIME_LIMIT,
    GRB.INTERRUPTED: Ending.INTERRUPTED,
    GRB.NUMERIC: Ending.NUMERICAL,
    GRB.SUBOPTIMAL: Ending.NUMERICAL,
}
_CAREFUL = {"Presolve": 0, "NumericFocus": 2, "IntegralityFocus": 1}
_IN_THE_UNIT_OF_COST = ("BestObjStop", "BestBdStop", "PoolGapAbs")


class GurobiBackend(Backend):
    name = "gurobi"

    def __init__(self, native: Any) -> None:
        self.native = native
        self._environment: Any = None
        self._added: list[Any] = []

    @classmethod
    def empty(cls) -> Self:
        try:
            environment = gp.Env(params={"OutputFlag": 0})
        except gp.GurobiError as error:
            raise SolverError(f"Gurobi did not start: {error}") from error
        backend = cls(gp.Model(env=environment))
        backend._environment = environment
        return backend

    def sibling(self) -> Backend:
        """In the user's environment, which may be all that knows their licence or server."""
        if (environment := getattr(self.native, "_uenv", None) or getattr(self.native, "_env", None)) is None:
            return self.empty()
        backend = GurobiBackend(gp.Model(env=environment))
        backend.tune({"OutputFlag": 0, "Threads": self.native.Params.Threads})
        return backend

    def release(self) -> None:
        self.native.dispose()
        if self._environment is not None:
            self._environment.dispose()

    def variable_names(self) -> Sequence[str]:
        return list(self.native.getAttr("VarName"))

    def row_names(self) -> Sequence[str]:
        return list(self.native.getAttr("ConstrName"))

    def pass_hints(self, copy: Self, units: Floats, cost_unit: float) -> None:
        model, wanted = self.native, {}
        for name in dir(model.Params):
            if name[0] != "_" and name != "Cutoff" and (ours := model.getParamInfo(name)):
                value = ours[2]
                if value != copy.native.getParamInfo(name)[2]:
                    wanted[name] = value / cost_unit if name in _IN_THE_UNIT_OF_COST else value
        wanted.pop("ResultFile", None)  # it would hold the copy's numbers
        output = wanted.pop("OutputFlag", 0)
        copy.tune({**wanted, "Cutoff": GRB.INFINITY * copy.native.ModelSense, "OutputFlag": output})
        variables, start = copy.native.getVars(), np.array(model.getAttr("Start"))
        if (is_given := start < GRB.UNDEFINED).any():
            copy.native.setAttr("Start", variables, np.where(is_given, start / units, start).tolist())
        copy.native.setAttr("BranchPriority", variables, model.getAttr("BranchPriority"))
        copy.native.update()

    def cutoff(self) -> float:
        return float(with_infinities(self.native.Params.Cutoff))

    def has_weighted_objective(self) -> bool:
        return bool(self.native.IsMultiObj)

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

    def set_sense(self, maximise: bool) -> None:
        self.native.ModelSense = GRB.MAXIMIZE if maximise else GRB.MINIMIZE

    def is_maximising(self) -> bool:
        model = self.native
        model.update()
        is_turned = model.IsMultiObj and model.NumObj == 1 and weight_is_negative(model.ObjNWeight)
        return bool(model.ModelSense == GRB.MAXIMIZE) != bool(is_turned)

    def append(self, part: MatrixModel, names: Sequence[str] | None = None) -> list[Any]:
        model = self.native
        model.update()
        kinds = np.where(part.integer, GRB.INTEGER, GRB.CONTINUOUS)
        variables = model.addMVar(part.width, part.lower, part.upper, part.cost, kinds).tolist()
        if names:
            model.setAttr("VarName", variables, list(names))
        for expression, sense, rhs in expressions(part.rows, variables):
            model.addLConstr(expression, sense, rhs)
        model.ObjCon += part.offset
        model.update()
        return list(variables)

    def expression(self, variables: Sequence[Any], coefficients: Floats, constant: float) -> Any:
        return gp.LinExpr(coefficients.tolist(), list(variables)) + constant

    def read(self) -> MatrixModel:
        model = self.native
        model.update()
        if model.NumObj > 1 or model.NumScenarios:
            raise InputError("a model with several objectives or scenarios is not supported")
        if left := [k for k, name in enumerate(self.row_names()) if name.startswith(TEMPORARY_ROW_PREFIX)]:
            constraints = model.getConstrs()
            model.remove([constraints[k] for k in left])
            model.update()
        variables = model.getVars()
        kinds = np.array(model.getAttr("VType", variables), dtype=str)
        lower, upper = (with_infinities(model.getAttr(side, variables)) for side in ("LB", "UB"))
        binary, semi = kinds == "B", (kinds == "S") | (kinds == "N")
        lower = np.where(binary, lower.clip(min=0), np.where(semi, lower.clip(max=0), lower))
        upper = np.where(binary, upper.clip(max=1), upper)
        matrix = model.getA()
        sides = row_bounds([_SENSES[sense] for sense in model.getAttr("Sense")], model.getAttr("RHS"))
        rows = Rows(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data, *sides)
        extras = self._read_extras()
        if semi.any():
            extras.unread.append("semi-continuous variables")
        integer = (kinds != "C") & (kinds != "S")
        cost = np.array(model.getAttr("Obj", variables), dtype=float)
        return MatrixModel(lower, upper, integer, cost, rows, model.ObjCon, self.is_maximising(), extras)

    def _read_extras(self) -> Extras:
        model, extras = self.native, Extras()
        if model.NumPWLObjVars:
            extras.unread.append("a piecewise-linear objective")
        elif model.NumQNZs:
            extras.objective = _products(model.getObjective())
        for row in model.getQConstrs():
            terms = model.getQCRow(row)
            extras.constraints.append(
                QuadraticRow(_products(terms), *_terms(terms.getLinExpr()), _SENSES[row.QCSense], row.QCRHS)
            )
        for order, members, weights in map(model.getSOS, model.getSOSs()):
            extras.constraints.append(SpecialOrderedSet(order, [each.index for each in members], weights))
        for row in model.getGenConstrs():
            if row.GenConstrType == GRB.GENCONSTR_INDICATOR:
                switch, active, terms, sense, rhs = model.getGenConstrIndicator(row)
                extras.constraints.append(
                    Indicator(switch.index, bool(active), *_terms(terms), _SENSES[sense], rhs)
                )
            elif "general constraints" not in extras.unread:
                extras.unread.append("general constraints")
        return extras

    def lookup(self) -> ColumnLookup:
        return partial(_columns, self.native.getVars())

    def settings(self) -> Settings:
        parameters = self.native.Params
        return Settings(
            time_limit=float(with_infinities(parameters.TimeLimit)),
            gap=parameters.MIPGap,
            absolute_gap=parameters.MIPGapAbs,
            feasibility_tolerance=parameters.FeasibilityTol,
            integrality_tolerance=parameters.IntFeasTol,
        )

    def add_rows(self, rows: Rows) -> None:
        first = self.native.NumConstrs
        for number, row in enumerate(expressions(rows, self.native.getVars()), first):
            self._added.append(self.native.addLConstr(*row, f"{self.row_prefix}{number}"))
        self.native.update()

    def remove_added_rows(self) -> None:
        self.native.remove(self._added)
        self.native.update()
        self._added = []

    def forget_solution(self) -> None:
        self.native.reset()

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        variables = self.native.getVars()
        chosen = [variables[column] for column in columns]
        self.native.setAttr("LB", chosen, lower.tolist())
        self.native.setAttr("UB", chosen, upper.tolist())
        self.native.update()

    def set_cost(self, cost: Floats) -> None:
        self.native.setAttr("Obj", self.native.getVars(), cost.tolist())
        self.native.update()

    def tune(self, parameters: dict[str, Any]) -> None:
        for name, value in parameters.items():
            self.native.setParam(name, value)

    def use_callback(self, callback: Any) -> None:
        if not callable(callback):
            raise InputError("a Gurobi callback is a function of (model, where)")
        self.callback = callback

    def optimize(self, settings: Settings, hooks: Hooks) -> Outcome:
        model = self.native
        wanted = {
            "TimeLimit": min(settings.time_limit, GRB.INFINITY),
            "MIPGap": settings.gap,
            "MIPGapAbs": settings.absolute_gap,
            "FeasibilityTol": settings.feasibility_tolerance,
            "IntFeasTol": settings.integrality_tolerance,
            "Threads": settings.threads,
            "Seed": settings.seed,
            "LazyConstraints": 1 if hooks.lazy_columns is not None else None,
            "PreCrush": 1 if hooks.has_cuts else None,
            **(_CAREFUL if settings.is_careful else {}),
        }
        before = {name: model.getParamInfo(name)[2] for name in wanted}
        changed = {name: value for name, value in wanted.items() if value not in (None, before[name])}
        callback = GurobiCallback(model, hooks, self.callback)
        # Gurobi shows no candidates for a continuous model. A set of one variable makes it a MIP.
        needs_marker = hooks.lazy_columns is not None and not model.IsMIP and model.NumVars
        marker = model.addSOS(GRB.SOS_TYPE1, model.getVars()[:1]) if needs_marker else None
        try:
            self._set_quietly(changed)
            model.update()
            model.reset()  # a solved model would return its old answer unchecked
            model.optimize(callback, wheres=callback.wheres)
            return self._outcome()
        except gp.GurobiError as error:
            if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise OverLimit from error
            raise SolverError(f"Gurobi failed: {error}") from error
        finally:
            self._set_quietly({name: before[name] for name in changed})
            if marker is not None:
                model.remove(marker)  # pending until the next update, so the solution stays readable

    def _set_quietly(self, parameters: dict[str, Any]) -> None:
        """Set parameters without a line in the log for each. Gurobi still notes that the log is back on."""
        if not parameters:
            return
        output = self.native.Params.OutputFlag
        self.tune({"OutputFlag": 0, **parameters})
        self.native.Params.OutputFlag = output

    def _outcome(self) -> Outcome:
        model = self.native
        ending = _ENDINGS.get(model.Status, Ending.OTHER_LIMIT)
        detail = f"Gurobi status {model.Status}"
        if ending in (Ending.UNBOUNDED, Ending.INFEASIBLE):
            return Outcome(ending, nodes=int(model.NodeCount), detail=detail)
        solutions = [(model.ObjVal, np.array(model.getAttr("X")))] if model.SolCount else []
        if not model.IsMIP:
            return Outcome(ending, model.ObjVal if ending is Ending.OPTIMAL else None, solutions, 0, detail)
        selected = model.Params.SolutionNumber
        for number in range(1, min(model.SolCount, POOL_SIZE)):
            self._set_quietly({"SolutionNumber": number})
            solutions.append((model.PoolNObjVal, np.array(model.getAttr("PoolNX"))))
        if len(solutions) > 1:
            self._set_quietly({"SolutionNumber": selected})
        return Outcome(ending, getattr(model, "ObjBound", None), solutions, int(model.NodeCount), detail)


def _terms(expression: Any) -> tuple[list[int], list[float]]:
    positions = range(expression.size())
    return [expression.getVar(k).index for k in positions], [expression.getCoeff(k) for k in positions]


def _products(expression: Any) -> Products:
    return [
        (expression.getVar1(k).index, expression.getVar2(k).index, expression.getCoeff(k))
        for k in range(expression.size())
    ]


def _columns(known: list[Any], variables: Sequence[Any]) -> Ints:
    columns = []
    for variable in variables:
        if isinstance(variable, gp.MVar) and variable.size == 1:
            variable = variable.item()
        column = variable.index if isinstance(variable, gp.Var) else -1
        if not (0 <= column < len(known) and known[column].sameAs(variable)):
            raise InputError(f"{variable!r} is not a variable of this Gurobi model")
        columns.append(column)
    return np.array(columns, dtype=np.int64)
