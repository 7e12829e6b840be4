"""The whole model on each solver, with its defaults and one thread. Only its own solve is timed."""

import math
import time
from collections.abc import Callable

import highspy
import numpy as np
from harness import GAP, Timing

from mipcallbacks.backends.catalogue import SOLVERS
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.tolerances import relative_gap

Clock = Callable[[], float]


def by_scip(model: MatrixModel, limit: float, clock: Clock = time.perf_counter) -> Timing:
    backend = SOLVERS["scip"].backend().load(model)
    is_cpu_time = clock is time.process_time
    backend.tune({"limits/time": limit, "limits/gap": GAP, "timing/clocktype": 1 if is_cpu_time else 2})
    scip, started = backend.native, clock()
    scip.optimize()
    seconds, objective = clock() - started, scip.getObjVal() if scip.getNSols() else None
    bound = scip.getDualbound() if abs(scip.getDualbound()) < scip.infinity() else math.inf
    gap = 0.0 if scip.getStatus() == "infeasible" else relative_gap(objective, bound)
    backend.release()
    return Timing(seconds, objective, gap)


def by_highs(model: MatrixModel, limit: float, clock: Clock = time.perf_counter) -> Timing:
    highs, rows, integer = highspy.Highs(), model.rows, model.integer.nonzero()[0]
    for name, value in {"output_flag": False, "threads": 1, "mip_rel_gap": GAP, "time_limit": limit}.items():
        highs.setOptionValue(name, float(value) if name == "time_limit" else value)
    highs.addVars(model.width, model.lower, model.upper)
    highs.changeColsCost(model.width, np.arange(model.width), model.sign * model.cost)
    highs.changeObjectiveOffset(model.sign * model.offset)
    highs.addRows(len(rows), rows.lower, rows.upper, len(rows.value), rows.start[:-1], rows.index, rows.value)
    highs.changeColsIntegrality(len(integer), integer, np.ones(len(integer), np.uint8))
    highs.resetGlobalScheduler(True)
    started = clock()
    highs.run()
    seconds, info, status = clock() - started, highs.getInfo(), highs.getModelStatus()
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return Timing(seconds, None, 0.0 if status == highspy.HighsModelStatus.kInfeasible else math.inf)
    value = info.objective_function_value
    of_lp = value if status == highspy.HighsModelStatus.kOptimal else -math.inf
    return Timing(
        seconds, model.sign * value, relative_gap(value, info.mip_dual_bound if len(integer) else of_lp)
    )
