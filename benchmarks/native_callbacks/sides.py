"""One case on one solver, through ``mc.solve`` and through a callback in the solver's own API.

The hand-written callbacks check nothing, and hand the rows straight to the solver. They see fractional points
on the default ``Schedule``, as our plugins do. Building the model is not timed, but all of ``mc.solve`` is.
"""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import cplex
import pyscipopt
from pyscipopt import SCIP_RESULT

import mipcallbacks as mc

from .models import INF, Case, Row

GAP = 1e-6
TIME_LIMIT = 60.0
_Context = cplex.callbacks.Context
_SCHEDULE = mc.Schedule()


class Run(NamedTuple):
    seconds: float
    """Of the processor."""
    objective: float
    nodes: int
    calls: int
    """Of the search."""
    is_optimal: bool


def cplex_model(case: Case) -> tuple[Any, dict]:
    model = cplex.Cplex()
    for stream in ("log", "results", "warning", "error"):
        getattr(model, f"set_{stream}_stream")(None)
    kinds, upper, cost = zip(*case.variables.values(), strict=True)
    columns = model.variables.add(
        [float(c) for c in cost], ub=[min(u, 1e20) for u in upper], types="".join(kinds)
    )
    x = dict(zip(case.variables, columns, strict=True))
    model.linear_constraints.add(*_cplex_rows(case.rows, x))
    return model, {key: x[key] for key in case.watched or x}


def _cplex_rows(rows: list[Row], x: dict) -> tuple[list, list[str], list[float]]:
    return (
        [[[x[key] for key in keys], coefficients] for keys, coefficients, _, _ in rows],
        ["E" if lower == upper else "L" if lower == -INF else "G" for _, _, lower, upper in rows],
        [float(upper if lower == -INF else lower) for _, _, lower, upper in rows],
    )


def scip_model(case: Case) -> tuple[Any, dict]:
    model = pyscipopt.Model()
    model.hideOutput()
    x = {
        key: model.addVar(vtype=kind, ub=None if upper == INF else upper, obj=cost)
        for key, (kind, upper, cost) in case.variables.items()
    }
    for row in case.rows:
        model.addCons(_scip_constraint(row, x))
    return model, {key: x[key] for key in case.watched or x}


def _scip_constraint(row: Row, x: dict) -> Any:
    keys, coefficients, lower, upper = row
    total = pyscipopt.quicksum(a * x[key] for key, a in zip(keys, coefficients, strict=True))
    return total == lower if lower == upper else total <= upper if lower == -INF else total >= lower


def ours(case: Case, solver: str, seed: int) -> Run:
    model, x = cplex_model(case) if solver == "cplex" else scip_model(case)

    def separate(value: dict) -> Iterator[mc.Cut]:
        for keys, coefficients, lower, upper in case.search(value):
            yield mc.Cut(keys, coefficients, lower, upper)

    started = time.process_time()
    plugin = mc.Lazy(x, separate, fractional=case.is_fractional) if case.is_lazy else mc.UserCuts(x, separate)
    result = mc.solve(model, [plugin], gap=GAP, threads=1, seed=seed, time_limit=TIME_LIMIT)
    seconds, statistics = time.process_time() - started, result.statistics
    calls = statistics.plugins["separate"].calls
    return Run(seconds, result.objective, statistics.nodes, calls, result.status == "optimal")


def by_hand(case: Case, solver: str, seed: int, time_limit: float = TIME_LIMIT) -> Run:
    return (by_cplex_callback if solver == "cplex" else by_scip_plugin)(case, seed, time_limit)


class _Turns:
    """Says whether a node's point is separated."""

    def __init__(self) -> None:
        self._node = self._rounds = 0

    def take(self, node: int) -> bool:
        if node == self._node:
            self._rounds += 1
            return self._rounds <= (_SCHEDULE.node_rounds if node else _SCHEDULE.root_rounds)
        if node < _SCHEDULE.first_nodes or node - self._node >= _SCHEDULE.every:
            self._node, self._rounds = node, 1
            return True
        return False


class _CplexCallback:
    def __init__(self, case: Case, x: dict) -> None:
        self._search, self._x, self._turns, self.calls = case.search, x, _Turns(), 0

    def invoke(self, context: Any) -> None:
        if context.in_candidate():
            if rows := self._rows(context.get_candidate_point()):
                context.reject_candidate(*_cplex_rows(rows, self._x))
        elif self._turns.take(context.get_long_info(_Context.info.node_count)) and (
            rows := self._rows(context.get_relaxation_point())
        ):
            purge = cplex.callbacks.UserCutCallback.use_cut.purge
            context.add_user_cuts(*_cplex_rows(rows, self._x), [purge] * len(rows), [False] * len(rows))

    def _rows(self, point: list[float]) -> list[Row]:
        self.calls += 1
        return list(self._search(dict(zip(self._x, point, strict=True))))


def by_cplex_callback(case: Case, seed: int, time_limit: float) -> Run:
    model, x = cplex_model(case)
    started, callback = time.process_time(), _CplexCallback(case, x)
    model.parameters.threads.set(1)
    model.parameters.randomseed.set(seed)
    model.parameters.timelimit.set(time_limit)
    model.parameters.mip.tolerances.mipgap.set(GAP)
    at_candidates = _Context.id.candidate if case.is_lazy else 0
    model.set_callback(callback, at_candidates | (_Context.id.relaxation if case.is_fractional else 0))
    model.solve()
    seconds, solution = time.process_time() - started, model.solution
    is_optimal = "optimal" in solution.get_status_string()
    nodes = solution.progress.get_num_nodes_processed()
    return Run(
        seconds, solution.get_objective_value() if is_optimal else INF, nodes, callback.calls, is_optimal
    )


class _ScipRows:
    """What the constraint handler and the separator share."""

    model: Any

    def __init__(self, case: Case, x: dict) -> None:
        self._search, self._x, self._turns, self.calls = case.search, x, _Turns(), 0
        self._as_constraints, self._transformed = case.as_constraints, {}

    def _at_lp_point(self, otherwise: int, *, enforce: bool) -> dict:
        model, self.calls = self.model, self.calls + 1
        x = self._transformed = self._transformed or {
            k: model.getTransformedVar(v) for k, v in self._x.items()
        }
        result = otherwise
        for row in self._search({key: variable.getLPSol() for key, variable in x.items()}):
            if enforce and self._as_constraints:
                model.addCons(_scip_constraint(row, x))
                result = SCIP_RESULT.CONSADDED
                continue
            keys, coefficients, lower, upper = row
            sides = (None if lower == -INF else lower, None if upper == INF else upper)
            cut = model.createEmptyRowUnspec("cut", *sides, local=False)
            model.cacheRowExtensions(cut)
            for key, coefficient in zip(keys, coefficients, strict=True):
                model.addVarToRow(cut, x[key], coefficient)
            model.flushRowExtensions(cut)
            is_infeasible = model.addCut(cut, forcecut=enforce)
            model.addPoolCut(cut)
            model.releaseRow(cut)
            if is_infeasible:
                return {"result": SCIP_RESULT.CUTOFF}
            result = SCIP_RESULT.SEPARATED
        return {"result": result}

    def _separate(self) -> dict:
        if not self._turns.take(self.model.getNNodes() - 1):
            return {"result": SCIP_RESULT.DIDNOTRUN}
        return self._at_lp_point(SCIP_RESULT.DIDNOTFIND, enforce=False)


class _ScipSeparator(_ScipRows, pyscipopt.Sepa):
    def sepaexeclp(self) -> dict:
        return self._separate()


class _ScipHandler(_ScipRows, pyscipopt.Conshdlr):
    def conssepalp(self, *_: Any) -> dict:
        return self._separate()

    def conscheck(self, constraints: Any, solution: Any, *_: Any) -> dict:
        self.calls += 1
        is_broken = any(self._search({key: solution[variable] for key, variable in self._x.items()}))
        return {"result": SCIP_RESULT.INFEASIBLE if is_broken else SCIP_RESULT.FEASIBLE}

    def consenfolp(self, *_: Any) -> dict:
        return self._at_lp_point(SCIP_RESULT.FEASIBLE, enforce=True)

    def consenfops(self, *_: Any) -> dict:
        return {"result": SCIP_RESULT.SOLVELP}

    def conslock(self, constraint: Any, kind: int, positive: int, negative: int) -> None:
        for variable in self._x.values():
            self.model.addVarLocksType(variable, kind, positive + negative, positive + negative)


def by_scip_plugin(case: Case, seed: int, time_limit: float) -> Run:
    model, x = scip_model(case)
    started = time.process_time()
    model.setParams({"limits/gap": GAP, "limits/time": time_limit, "randomization/randomseedshift": seed})
    plugin: _ScipRows
    if case.is_lazy:
        plugin, last = _ScipHandler(case, x), -9_000_000
        frequency = 1 if case.is_fractional else -1
        model.includeConshdlr(plugin, "rows", "", 1, last, last, sepafreq=frequency, needscons=False)
        # Either would let SCIP argue from the absence of rows that it has not seen yet.
        model.setParams({"misc/usesymmetry": 0, "constraints/components/maxprerounds": 0})
    else:
        plugin = _ScipSeparator(case, x)
        model.includeSepa(plugin, "rows", "", priority=1, freq=1)
    model.optimize()
    seconds = time.process_time() - started
    is_optimal = model.getStatus() in ("optimal", "gaplimit")
    return Run(seconds, model.getPrimalbound(), model.getNTotalNodes(), plugin.calls, is_optimal)


ENTRIES = {
    _CplexCallback: ["invoke"],
    _ScipSeparator: ["sepaexeclp"],
    _ScipHandler: ["conscheck", "consenfolp", "conssepalp"],
}
"""The methods through which the solvers reach the hand-written code."""
