"""The ways to solve a planning problem."""

from dataclasses import replace

import numpy as np

from mipcallbacks.drivers.escalation import precise_if_needed
from mipcallbacks.drivers.options import Options
from mipcallbacks.drivers.recovered import with_true_objective
from mipcallbacks.drivers.run import run
from mipcallbacks.result import Status

from ..solving import certified, infeasible
from ..tree_design.layout import Layout, lay_out
from ..tree_design.methods import WARM_UP
from ..tree_design.reductions import obstacle
from ..tuning import LIGHT_STRONG_BRANCHING, OUR_CUTS_ONLY
from .master import Horizon
from .recovery import recover_plan
from .solution import PlanSolution
from .statement import PROBLEM, Statement
from .verify import verify

METHODS = ("callback", "loop", "compact")
TUNING = {"scip": {**OUR_CUTS_ONLY, **LIGHT_STRONG_BRANCHING, "separating": "fast"}}
"""Unlike a single tree, a choice of capacities needs the solver's own cuts."""


def laid_out(statement: Statement) -> tuple[list[Layout], str | None]:
    """The periods' layouts, and the first node that cannot be fed, in words."""
    layouts = [lay_out(period) for period in statement.periods]
    causes = (f"in period {k}, {cause}" for k, each in enumerate(layouts, 1) if (cause := obstacle(each)))
    return layouts, next(causes, None)


def solve(statement: Statement, method: str, options: Options) -> PlanSolution:
    layouts, cause = laid_out(statement)
    if cause:
        return PlanSolution.from_result(infeasible(cause), problem=PROBLEM)
    return precise_if_needed(lambda options: _attempt(statement, layouts, method, options), options)


def _attempt(statement: Statement, layouts: list[Layout], method: str, options: Options) -> PlanSolution:
    horizon = Horizon(statement, layouts, whole=method == "compact")
    columns = np.arange(horizon.model.width)
    if method == "compact":
        result = run(horizon.model, [], options)
    else:
        result = run(
            horizon.model,
            horizon.plugins(columns),
            replace(options, method=method, warm_up=WARM_UP, tuning=TUNING),
        )
    if result.status is Status.INFEASIBLE:
        result = replace(result, message="in some period, every tree overloads an arc")
    if result.objective is None:
        return PlanSolution.from_result(result, problem=PROBLEM)
    plan = recover_plan(statement, horizon.masters, horizon.trees(result.value(columns)))
    if plan is not None:
        result = with_true_objective(result, plan["cost"], options)
    solution = PlanSolution.from_result(result, problem=PROBLEM, **plan or {})
    return certified(solution, verify(statement, solution.to_dict()))
