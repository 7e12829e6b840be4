"""The master's plugins, and how often they run."""

from typing import Any

from mipcallbacks.toolkit import Heuristic, Lazy, Plugin, Schedule

from .cuts import AssignmentCuts
from .heuristics import AssignmentLocalSearch
from .master import AssignmentMaster
from .subproblem import AssignmentSubproblem

_CUT_SCHEDULE = Schedule(root_rounds=20, first_nodes=50, every=4, max_cuts=8)
_SEARCH_SCHEDULE = Schedule(root_rounds=1, first_nodes=3, every=200)


def plugins(master: AssignmentMaster, subproblem: AssignmentSubproblem, variables: Any) -> list[Plugin]:
    """The cuts and the heuristic, on these variables for the master's columns."""
    if not master.has_demands:
        return []
    cuts = AssignmentCuts(master, subproblem)
    search = AssignmentLocalSearch(master, subproblem, cuts.cutsets)
    return [
        Lazy(variables, cuts, fractional=_CUT_SCHEDULE, name="benders"),
        Heuristic(variables, search, schedule=_SEARCH_SCHEDULE, repair=False, at_start=True, name="rounding"),
    ]
