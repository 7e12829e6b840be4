"""The master's separators and heuristic."""

from functools import partial
from typing import Any

from mipcallbacks.toolkit import Floats, Heuristic, Lazy, Plugin, Rows, Schedule, UserCuts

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

    def at_a_routing(uses: Floats, estimate: Floats) -> Cuts:
        instance.costs.refine(instance.amount @ uses)
        return separate(uses, estimate, "pattern", 1e-7 * master.columns.unit).plus(separate.covers(uses))

    def costs(point: Floats) -> Rows:
        choices = point[master.columns.first :]
        if (choices != choices.round()).any():
            return master.separated(partial(separate, relaxation="tight-inner", tolerance=tolerance), point)
        if simple and len(cycles := master.cycles(point)):
            return cycles
        return master.separated(at_a_routing, point)

    def patterns(point: Floats) -> Rows:
        return master.separated(partial(separate.patterns, tolerance=tolerance), point)

    def rounded(point: Floats) -> Floats | None:
        if point.any():
            search.round(master.region, master.uses(point), 200)
        return None if search.routing is None else master.point(search.routing)

    return [
        Lazy(variables, costs, fractional=TANGENTS, name="tangents"),
        UserCuts(variables, patterns, schedule=PATTERNS, name="patterns"),
        Heuristic(variables, rounded, schedule=ROUNDING, repair=False, at_start=True, name="rounding"),
    ]
