"""The ways to solve a capacity assignment problem."""

from dataclasses import replace

import numpy as np

from mipcallbacks.columns.projection import solve_by_projection
from mipcallbacks.columns.search import Overloaded, Search
from mipcallbacks.drivers.escalation import precise_if_needed
from mipcallbacks.drivers.options import Options
from mipcallbacks.drivers.recovered import with_true_objective
from mipcallbacks.drivers.run import run
from mipcallbacks.drivers.standalone import Standalone
from mipcallbacks.plugins import WarmUp
from mipcallbacks.result import Status

from ..solving import certified, doubted, infeasible
from ..traffic.layout import bottleneck, unserved
from ..tuning import LIGHT_STRONG_BRANCHING, OUR_CUTS_ONLY
from .compact import compact
from .master import Master
from .plugins import plugins
from .recovery import recover
from .solution import CapacitySolution
from .statement import PROBLEM, Statement
from .subproblem import Subproblem
from .verify import verify

METHODS = ("callback", "loop", "compact")
WARM_UP = WarmUp(weight=0.5, patience=3, min_progress=1e-4)
TUNING = {"scip": {**OUR_CUTS_ONLY, **LIGHT_STRONG_BRANCHING, "presolve": "off", "conflict/enable": False}}
_FULL = 1 - 1e-6
"""The share of its capacity from which on an arc is reported as a bottleneck."""
_SUBPROBLEM_SHARE = 0.2
"""Of the gap, since a routing may cost a little more than its cut says."""


def obstacle(master: Master, subproblem: Subproblem) -> tuple[tuple[int, ...], str] | None:
    """Why not even the largest options will do: any bottleneck arcs, and words.

    If they do, their routing gives the master its unit of cost.
    """
    if cause := unserved(master.layout):
        return (), cause
    if (largest := recover(master, subproblem, master.largest)) is not None:
        master.expect(largest["routing_cost"])
        return None
    traffic = subproblem.traffic(master.largest)[0]
    roomy = replace(traffic, curves=traffic.curves._replace(capacity=_FULL * traffic.curves.capacity))
    search = Search(roomy, Standalone(Options(gap=1e-6)))
    try:
        solve_by_projection(search)
    except Overloaded as overloaded:
        overloaded.congestion *= _FULL
        arcs, cause = bottleneck(master.layout, overloaded)
        cause += ", and a full arc's delay has no end" * (overloaded.congestion < 1 / _FULL)
        return arcs, f"even with the largest modules, {cause}"
    least, limit = search.course.objective / master.statement.network.amount.sum(), master.statement.max_delay
    return (), f"even with the largest modules the mean delay is {least:.6g}, above the limit of {limit:.6g}"


def solve(statement: Statement, method: str, options: Options) -> CapacitySolution:
    master = Master(statement)
    subproblem = Subproblem(master, options.settings().gap)
    if found := obstacle(master, subproblem):
        return CapacitySolution.from_result(infeasible(found[1]), problem=PROBLEM, bottleneck=found[0])
    return precise_if_needed(lambda options: _attempt(master, subproblem, method, options), options)


def _attempt(master: Master, subproblem: Subproblem, method: str, options: Options) -> CapacitySolution:
    own = replace(options, gap=options.settings().gap * (1 - _SUBPROBLEM_SHARE * master.unit_cost.any()))
    has_demands = len(master.layout.demand) > 0
    if method == "compact" and has_demands:
        result = run(compact(master), [], own)
    else:
        chosen = plugins(master, subproblem, np.arange(master.model.width)) if has_demands else []
        driver = method if has_demands else "callback"
        result = run(master.model, chosen, replace(own, method=driver, warm_up=WARM_UP, tuning=TUNING))
    if result.objective is None:
        return CapacitySolution.from_result(doubted(result), problem=PROBLEM)
    if (design := recover(master, subproblem, result.value(np.arange(len(master.arc))))) is None:
        message = "the solver's design keeps the delay limit only within its tolerances"
        result = replace(result, status=Status.STALLED, objective=None, message=message)
        return CapacitySolution.from_result(result, problem=PROBLEM)
    result = with_true_objective(result, design["investment"] + design["routing_cost"], options)
    solution = CapacitySolution.from_result(result, problem=PROBLEM, **design)
    return certified(solution, verify(master.statement, solution.to_dict()))
