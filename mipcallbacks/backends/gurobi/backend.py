"""The backend for ``gurobipy.Model``."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Self

import gurobipy as gp
import numpy as np
from gurobipy import GRB

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.checkpoints import paced
from mipcallbacks.core.errors import InputError, SolverError
from mipcallbacks.core.model import Extras, Indicator, MatrixModel, Products, QuadraticRow, SpecialOrderedSet
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.variables import ColumnLookup

from ..base import (
    POOL_SIZE,
    TEMPORARY_ROW_PREFIX,
    Backend,
    Ending,
    Handler,
    NoLicence,
    Outcome,
    OverLimit,
    Settings,
    row_bounds,
    weight_is_negative,
    with_infinities,
)
from .callback import VERSION, GurobiCallback, expressions
from .environment import OwnEnvironment, changed_parameters, is_on_a_server, model_beside, with_own_parameters
from .slacks import add_guard, slack_lookalikes

_SENSES = {"<": "L", ">": "G", "=": "E"}
_SIGNS = {letter: sign for sign, letter in _SENSES.items()}
_ENDINGS = {
    GRB.OPTIMAL: Ending.OPTIMAL,
    GRB.INFEASIBLE: Ending.INFEASIBLE,
    GRB.CUTOFF: Ending.INFEASIBLE,
    GRB.INF_OR_UNBD: Ending.UNBOUNDED,
    GRB.UNBOUNDED: Ending.UNBOUNDED,
    GRB.TIME_LIMIT: Ending.TIME_LIMIT,
    GRB.INTERRUPTED: Ending.INTERRUPTED,
    GRB.NUMERIC: Ending.NUMERICAL,
    GRB.SUBOPTIMAL: Ending.NUMERICAL,
}
_CAREFUL = {"Presolve": 0, "NumericFocus": 2, "IntegralityFocus": 1}
_IN_THE_UNIT_OF_COST = ("BestObjStop", "BestBdStop", "PoolGapAbs")
_NOT_FOR_A_COPY = ("Cutoff", "ResultFile", "SolFiles", "OutputFlag")
"""The files would hold the copy's numbers."""
_ONE_TREE = {"ConcurrentMIP": 1, "ConcurrentJobs": 0, "DistributedMIPJobs": 0}
"""Gurobi takes rows from a callback only while it searches a single tree on one machine."""
_POOL_VALUE, _POOL_POINT = ("PoolNObjVal", "PoolNX") if VERSION >= 13 else ("PoolObjVal", "Xn")
_ON_A_SERVER = (
    "Gurobi's Compute Server shows no fractional points, so fractional cuts and heuristics were left out of "
    "the tree; pass warm_up=True to use them at the root"
)


class GurobiBackend(Backend):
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
        return GurobiBackend(with_own_parameters(model_beside(self.native), self.native))

    def release(self) -> None:
        self.native.dispose()
        if self._environment is not None:
            self._environment.release()
            self._environment = None

    def variable_names(self) -> Sequence[str]:
        return list(self.native.getAttr("VarName"))

    def row_names(self) -> Sequence[str]:
        return list(self.native.getAttr("ConstrName"))

    def pass_hints(self, copy: Self, units: Floats, cost_unit: float) -> None:
        model = self.native
        wanted = {
            name: value / cost_unit if name in _IN_THE_UNIT_OF_COST else value
            for name, (value, _) in changed_parameters(model).items()
            if name not in _NOT_FOR_A_COPY and value != copy.native.getParamInfo(name)[2]
        }
        copy.tune({**wanted, "OutputFlag": model.Params.OutputFlag})
        variables, start = copy.native.getVars(), np.array(model.getAttr("Start"))
        if (is_given := start < GRB.UNDEFINED).any():
            copy.native.setAttr("Start", variables, np.where(is_given, start / units, start).tolist())
        copy.native.setAttr("BranchPriority", variables, model.getAttr("BranchPriority"))
        copy.native.update()

    def cutoff(self) -> float:
        return float(with_infinities(self.native.Params.Cutoff))

    def slack_columns(self) -> Ints:
        """``addRange`` makes an equation, with a variable that is named after it."""
        ranges = {f"Rg{name}" for name in self.row_names()}
        return np.array([j for j, name in enumerate(self.variable_names()) if name in ranges], dtype=np.int64)

    def prefers_a_copy(self, lazy_columns: Ints | None) -> bool:
        model = self.native
        has_several_trees = bool(getattr(model, "_concurrent_envs", None)) and lazy_columns is not None
        return bool(model.IsMultiObj or has_several_trees or slack_lookalikes(model, lazy_columns))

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
        for expression, sense, rhs in paced(expressions(part.rows, variables)):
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
        return partial(_columns, self.native, self.native.getVars())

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

    def forget_solution(self) -> None:
        self.native.reset()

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

    def tune(self, parameters: dict[str, Any]) -> None:
        for name, value in parameters.items():
            self.native.setParam(name, value)

    def use_callback(self, callback: Any) -> None:
        if not callable(callback):
            raise InputError("a Gurobi callback is a function of (model, where)")
        self.callback = callback

    def optimize(self, settings: Settings, handler: Handler) -> Outcome:
        model = self.native
        wanted = {
            "TimeLimit": min(settings.time_limit, GRB.INFINITY),
            "MIPGap": settings.gap,
            "MIPGapAbs": settings.absolute_gap,
            "FeasibilityTol": settings.feasibility_tolerance,
            "IntFeasTol": settings.integrality_tolerance,
            "Threads": settings.threads,
            "Seed": settings.seed,
            "LazyConstraints": 1 if handler.lazy_columns is not None else None,
            "PreCrush": 1 if handler.has_cuts else None,
            **(_ONE_TREE if handler.lazy_columns is not None or handler.wants_relaxations else {}),
            **(_CAREFUL if settings.is_careful else {}),
        }
        model.update()
        width, callback = model.NumVars, GurobiCallback(model, handler, self.callback)
        # Gurobi shows no candidates for a continuous model. A set of one variable makes it a MIP.
        needs_marker = handler.lazy_columns is not None and not model.IsMIP and model.NumVars
        additions = [model.addSOS(GRB.SOS_TYPE1, model.getVars()[:1])] if needs_marker else []
        if handler.seeks_proof:
            additions += add_guard(model, slack_lookalikes(model, handler.lazy_columns))
        try:
            with self._with_parameters(wanted):
                model.update()
                model.reset()  # a solved model would return its old answer unchecked
                callback.optimize(model)
                outcome = self._outcome(width)
        except gp.GurobiError as error:
            if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise OverLimit from error
            kind = NoLicence if error.errno == GRB.Error.NO_LICENSE else SolverError
            raise kind(f"Gurobi failed: {error}") from error
        finally:
            if additions:
                model.remove(additions)  # pending until the next update, so the solution stays readable
        if handler.wants_relaxations and is_on_a_server(model):
            return replace(outcome, notice=_ON_A_SERVER)
        return outcome

    def interrupt(self) -> None:
        self.native.terminate()

    @contextmanager
    def _with_parameters(self, wanted: dict[str, Any]) -> Iterator[None]:
        """A value of None leaves the parameter as it is."""
        before = {name: self.native.getParamInfo(name)[2] for name in wanted}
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

    def _outcome(self, width: int) -> Outcome:
        model = self.native
        ending = _ENDINGS.get(model.Status, Ending.OTHER_LIMIT)
        detail = f"Gurobi status {model.Status}"
        if ending in (Ending.UNBOUNDED, Ending.INFEASIBLE):
            return Outcome(ending, nodes=int(model.NodeCount), detail=detail)
        solutions = [(model.ObjVal, np.array(model.getAttr("X")[:width]))] if model.SolCount else []
        if not model.IsMIP:
            return Outcome(ending, model.ObjVal if ending is Ending.OPTIMAL else None, solutions, 0, detail)
        selected = model.Params.SolutionNumber
        for number in range(1, min(model.SolCount, POOL_SIZE)):
            self._set_quietly({"SolutionNumber": number})
            solutions.append((model.getAttr(_POOL_VALUE), np.array(model.getAttr(_POOL_POINT)[:width])))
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


def _columns(_owner: Any, known: list[Any], variables: Sequence[Any]) -> Ints:
    """Holding the model keeps its variables readable."""
    columns = []
    for variable in variables:
        if isinstance(variable, gp.MVar) and variable.size == 1:
            variable = variable.item()
        column = variable.index if isinstance(variable, gp.Var) else -1
        if not (0 <= column < len(known) and known[column].sameAs(variable)):
            raise InputError(f"{variable!r} is not a variable of this Gurobi model")
        columns.append(column)
    return np.array(columns, dtype=np.int64)
