"""BendersLib on our models, in each of its modes.

It gets what an expert would give it: the master and each subproblem built by hand and off the clock, no
bounds that it would turn into rows, and a master with the solver's presolve and heuristics where that works.
"""

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import benderslib
import numpy as np
from benderslib.solvers import Cplex, Scip
from harness import GAP, Timing
from pyscipopt import SCIP_PARAMSETTING, Model
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mipcallbacks.backends.catalogue import SOLVERS, Size
from mipcallbacks.backends.highs import LinearProgram, LpStatus
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows


class Mode(NamedTuple):
    """One choice of BendersLib's settings."""

    one_tree: bool
    multi_cut: bool
    full_master: bool
    """Undo its switching off of the master's presolve and heuristics."""
    normalised: bool

    def __str__(self) -> str:
        words = ["callback" if self.one_tree else "loop", "multi-cut" if self.multi_cut else "single cut"]
        if self.full_master:
            words.append("master's defaults")
        if self.normalised:
            words.append("normalised")
        return ", ".join(words)


def _part(model: MatrixModel, columns: np.ndarray, rows: np.ndarray) -> MatrixModel:
    place = np.zeros(model.width, dtype=np.int64)
    place[columns] = np.arange(len(columns))
    arrays = (each[columns] for each in (model.lower, model.upper, model.integer, model.cost))
    return MatrixModel(*arrays, model.rows.take(rows).on(place))


def _by_hand(model: MatrixModel) -> tuple[MatrixModel, list[MatrixModel]]:
    """The master, and the subproblems, each of which starts with a costless copy of the master's columns."""
    size, rows = int(model.integer.sum()), model.rows
    # It drops equations on SCIP. Ours all say "serve the demand", so >= has the same optimum.
    rows = Rows(
        rows.start, rows.index, rows.value, rows.lower, np.where(rows.lower > -np.inf, np.inf, rows.upper)
    )
    own = sparse.csr_array((rows.value, rows.index, rows.start), (len(rows), model.width))[:, size:]
    _, label = connected_components(sparse.block_array([[None, own], [own.T, None]]), directed=False)
    of_row, of_column = label[: len(rows)], label[len(rows) :]
    model = replace(model, rows=rows)
    relaxed = replace(
        model,
        upper=np.full(model.width, np.inf),
        integer=np.zeros(model.width, dtype=bool),
        cost=np.where(model.integer, 0, model.cost),
    )
    subproblems = [
        _part(relaxed, np.r_[:size, size + np.flatnonzero(of_column == each)], of_row == each)
        for each in np.unique(of_column)
    ]
    return _part(model, np.arange(size), np.diff(own.indptr) == 0), subproblems


def modes(model: MatrixModel, solver: str) -> Iterator[Mode]:
    """Its threads are left out, because every method here has one."""
    _, subproblems = _by_hand(model)
    if all(SOLVERS[solver].allows(Size.of(subproblem)) for subproblem in subproblems):
        both = (True, False)
        yield from itertools.starmap(
            Mode, itertools.product(both, both if len(subproblems) > 1 else [False], both, both[::-1])
        )


class _CallbackModel(Model):
    """Its SCIP callback asks for the best solution and means the LP's; under PySCIPOpt 6.3 it would crash."""

    def getBestSol(self) -> str:
        return "the LP's"

    def getSolVal(self, solution: Any, variable: Any) -> float:
        return super().getSolVal(None, variable)

    def getObjVal(self) -> float:
        return self.getSolObjVal(None)


def _wrapped(model: MatrixModel, solver: str, time_limit: float, has_callback: bool = False) -> Any:
    backend = SOLVERS[solver].backend().empty()
    if solver == "scip" and has_callback:
        backend.native = _CallbackModel()
    backend.append(model, [f"x{column}" for column in range(model.width)])
    if solver == "scip":
        # A subproblem that keeps its last solution may end with no LP solved, and so with no duals.
        return Scip(
            backend.native, {"limits/time": time_limit, "misc/transsolsorig": bool(model.integer.any())}
        )
    if not model.integer.any():
        backend.native.set_problem_type(backend.native.problem_type.LP)
    return Cplex(backend.native, {"threads": 1, "timelimit": time_limit})


def solve(model: MatrixModel, solver: str, mode: Mode, time_limit: float) -> Timing:
    """The objective is the true cost of the master solution that it returns, where that is what it claims."""
    own, parts = _by_hand(model)
    master = benderslib.MasterProblem(_wrapped(own, solver, time_limit, mode.one_tree))
    subproblems = [benderslib.SubProblem(_wrapped(part, solver, time_limit)) for part in parts]
    if mode.full_master and solver == "cplex":
        master.model.parameters.preprocessing.presolve.set(1)
    elif mode.full_master:
        master.model.setPresolve(SCIP_PARAMSETTING.DEFAULT)
        master.model.setHeuristics(SCIP_PARAMSETTING.DEFAULT)
        master.model.resetParam("propagating/maxrounds")
        master.model.resetParam("propagating/maxroundsroot")
        master.model.setParam("lp/alwaysgetduals", False)
    names = [f"x{column}" for column in range(own.width)]
    params = benderslib.BendersParams(
        tol_rel=GAP,
        time_limit=time_limit,
        use_bnc=mode.one_tree,
        multi_opti_cut=mode.multi_cut,
        multi_feas_cut=mode.multi_cut,
        cut_normalize=mode.normalised,
        log_to_console=False,
    )
    if len(subproblems) > 1:
        together = benderslib.SubProblems(subproblems, prob=[1.0] * len(subproblems))
        method = benderslib.LShaped(master, together, names, params=params)
    else:
        method = benderslib.ClassicalBenders(master, subproblems[0], names, params=params)
    started = time.perf_counter()
    try:
        method.solve()
    except Exception as error:  # it raises when a solve inside it hits the time limit, and in some modes
        print(f"  ({mode}: {type(error).__name__}: {str(error)[:80]})")
        return Timing(time.perf_counter() - started, None, math.inf)
    seconds, result = time.perf_counter() - started, method.result
    if not result.solution:
        return Timing(seconds, None, math.inf)
    values = result.solution[0] if len(subproblems) > 1 else result.solution
    cost = _true_cost(model, np.array([values[name] for name in names]).round())
    if cost is None or abs(cost - result.obj) > GAP * abs(cost):
        print(f"  ({mode}: it claims {result.obj}, but its solution costs {cost})")
        return Timing(seconds, None, math.inf)
    is_optimal = result.status == benderslib.BendersConsts.OPTIMAL
    return Timing(seconds, cost, min(result.gap, GAP) if is_optimal else max(result.gap, 2 * GAP))


def _true_cost(model: MatrixModel, chosen: np.ndarray) -> float | None:
    program = LinearProgram(model)
    program.set_bounds(np.arange(len(chosen)), chosen, chosen)
    return program.objective if program.solve() is LpStatus.OPTIMAL else None
