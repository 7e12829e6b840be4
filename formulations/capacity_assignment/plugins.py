"""Our master with its plugins."""

from typing import Any

from mipcallbacks.toolkit import Heuristic, Lazy, Plugin, Schedule

from .cuts import DesignCuts
from .heuristics import DesignSearch
from .master import Master
from .subproblem import Subproblem

CUTS = Schedule(root_rounds=20, first_nodes=50, every=4, max_cuts=8)
DESIGNS = Schedule(root_rounds=1, first_nodes=3, every=200)


def plugins(master: Master, subproblem: Subproblem, variables: Any) -> list[Plugin]:
    cuts = DesignCuts(master, subproblem)
    rounding = DesignSearch(master, subproblem, cuts.cutsets)
    return [
        Lazy(variables, cuts, fractional=CUTS, name="benders"),
        Heuristic(variables, rounding, schedule=DESIGNS, repair=False, at_start=True, name="rounding"),
    ]
