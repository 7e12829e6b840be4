"""The plugins of the master, how often they run, and the solver's settings that suit them."""

from typing import Any

from formulations.common.tuning import LIGHT_STRONG_BRANCHING, OUR_CUTS_ONLY
from mipcallbacks.toolkit import Heuristic, Lazy, Plugin, Schedule, WarmUp

from .cuts import AssignmentCuts
from .heuristics import AssignmentLocalSearch, SubproblemPricing
from .master import AssignmentMaster
from .subproblem import AssignmentSubproblem
from .user_rows import UserRows

WARM_UP = WarmUp(weight=0.5, patience=3, min_progress=1e-4)
TUNING = {"scip": {**OUR_CUTS_ONLY, **LIGHT_STRONG_BRANCHING, "presolve": "off", "conflict/enable": False}}

_CUT_SCHEDULE = Schedule(root_rounds=20, first_nodes=50, every=4, max_cuts=8)
_SEARCH_SCHEDULE = Schedule(root_rounds=1, first_nodes=3, every=200)


def plugins(
    master: AssignmentMaster, subproblem: AssignmentSubproblem, variables: Any, user: UserRows | None = None
) -> list[Plugin]:
    """The cuts and the heuristic, on these variables for the master's columns."""
    if not master.has_demands:
        return []
    cuts, user = AssignmentCuts(master, subproblem), user or UserRows(master, master.model.cost)
    search = AssignmentLocalSearch(master, SubproblemPricing(master, subproblem, user), cuts.cutsets, user)
    return [
        Lazy(variables, cuts, fractional=_CUT_SCHEDULE, name="benders"),
        Heuristic(variables, search, schedule=_SEARCH_SCHEDULE, repair=False, at_start=True, name="rounding"),
    ]
