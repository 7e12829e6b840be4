"""The plugins of the master for a MIP solver, and how often they run."""

from functools import partial
from typing import Any

from mipcallbacks.toolkit import Floats, Heuristic, Lazy, Plugin, Rows, Schedule, UserCuts

from .cuts.separator import ArcCuts, ArcCutSeparator
from .heuristics.incumbent import UnsplittableIncumbent
from .layout import UNITS_A_ROUTING
from .master.mip import UnsplittableMaster

_LAZY_VIOLATION = 1e-7
"""In the master's units. It is below the solvers' tolerances, so that those decide what is accepted."""
_ROUNDING_EFFORT = 200
"""Annealing moves for each demand, after rounding a solver's point."""

_TANGENTS = Schedule(root_rounds=20, first_nodes=10**9, max_cuts=100, max_parallelism=1.0, min_efficacy=0.0)
"""At every node: they are cheap, and without them the LP does not see the costs."""
_PATTERNS = Schedule(root_rounds=20, first_nodes=50, every=10, max_cuts=30, min_efficacy=0.0)
_ROUNDING = Schedule(root_rounds=1, first_nodes=0, every=200)


def cut_plugins(
    master: UnsplittableMaster,
    separator: ArcCutSeparator,
    tolerance: float,
    variables: Any,
    *,
    forbid_cycles: bool = False,
) -> tuple[Lazy, UserCuts]:
    """Lazy rows for costs and capacities, and pattern cuts.

    ``tolerance`` is the least violation at a fractional point. A cycle beside a path never pays unless it
    helps to meet a user's rows, so only a block needs ``forbid_cycles``.
    """
    data = master.data

    def cuts_at_a_routing(uses: Floats, estimate: Floats) -> ArcCuts:
        data.costs.refine(data.amount @ uses)
        unit = master.columns.unit
        if not master.is_binary.all():  # the amounts may be far below those that set the unit
            unit = min(unit, data.true_rises((data.amount @ uses)[:-1]).sum() / UNITS_A_ROUTING)
        cuts = separator(uses, estimate, "pattern", _LAZY_VIOLATION * unit)
        if not master.is_binary.all():
            cuts = cuts.plus(separator.steep_tangents(uses))
        return cuts.plus(separator.covers(uses))

    def costs(point: Floats) -> Rows:
        choices = point[master.columns.first_choice :][master.is_binary]
        if (choices != choices.round()).any():
            return master.separate(partial(separator, relaxation="tight-inner", tolerance=tolerance), point)
        if forbid_cycles and len(cycles := master.cycle_cuts(point)):
            return cycles
        return master.separate(cuts_at_a_routing, point)

    def patterns(point: Floats) -> Rows:
        return master.separate(partial(separator.patterns, tolerance=tolerance), point)

    return (
        Lazy(variables, costs, fractional=_TANGENTS, name="tangents"),
        UserCuts(variables, patterns, schedule=_PATTERNS, name="patterns"),
    )


def rounding_plugin(master: UnsplittableMaster, incumbent: UnsplittableIncumbent, variables: Any) -> Plugin:
    """Anneals from the solver's points, and proposes the incumbent. A block has its own, in ``rounding``."""

    def rounded(point: Floats) -> Floats | None:
        if point.any():  # the call at the start has no LP point
            incumbent.round(master.domain, master.uses(point), _ROUNDING_EFFORT)
        return None if incumbent.routing is None else master.point(incumbent.routing)

    return Heuristic(variables, rounded, schedule=_ROUNDING, repair=False, at_start=True, name="rounding")
