"""The master's separators and heuristic."""

import math
from typing import Any

from mipcallbacks.arrays import Floats
from mipcallbacks.plugins import Heuristic, Lazy, Plugin, Schedule, UserCuts
from mipcallbacks.rows import Rows

from .cuts import Cuts, Separator
from .master import Master
from .search import Search

TANGENTS = Schedule(root_rounds=20, first_nodes=10**9, max_cuts=100, max_parallelism=1.0, min_efficacy=0.0)
PATTERNS = Schedule(root_rounds=20, first_nodes=50, every=10, max_cuts=30, min_efficacy=0.0)
ROUNDING = Schedule(root_rounds=1, first_nodes=0, every=200)


def plugins(
    master: Master,
    search: Search,
    separate: Separator,
    tolerance: float,
    variables: Any,
    *,
    simple: bool = False,
) -> list[Plugin]:
    """``simple`` forbids cycles beside a path. They never pay, unless they help to meet a user's rows."""
    instance = master.instance

    def rows(cuts: Cuts, uses: Floats, estimate: Floats) -> Rows:
        is_narrowed = instance.budget < math.inf
        return master.rows(cuts if is_narrowed else master.columns.damped(cuts, uses, estimate))

    def costs(point: Floats) -> Rows:
        uses, estimate, choices = (
            master.uses(point),
            master.columns.estimate(point),
            point[master.columns.first :],
        )
        if (choices != choices.round()).any():
            return rows(separate(uses, estimate, "tight-inner", tolerance), uses, estimate)
        if simple and len(cycles := master.cycles(point)):
            return cycles
        instance.costs.refine(instance.amount @ uses)
        cuts = separate(uses, estimate, "pattern", 1e-7 * master.columns.unit)
        return rows(cuts.plus(separate.covers(uses)), uses, estimate)

    def patterns(point: Floats) -> Rows:
        uses, estimate = master.uses(point), master.columns.estimate(point)
        return rows(separate.patterns(uses, estimate, tolerance), uses, estimate)

    def rounded(point: Floats) -> Floats | None:
        if point.any():
            search.round(master.region, master.uses(point), 200)
        return None if search.routing is None else master.point(search.routing)

    return [
        Lazy(variables, costs, fractional=TANGENTS, name="tangents"),
        UserCuts(variables, patterns, schedule=PATTERNS, name="patterns"),
        Heuristic(variables, rounded, schedule=ROUNDING, repair=False, at_start=True, name="rounding"),
    ]
