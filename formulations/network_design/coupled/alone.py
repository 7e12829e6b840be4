"""Under limits on loads that may not bind: the design without them first, and then a routing within them.

A master with flows is far slower than ``solve``'s projected one, and a planner's limits are often slack.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from mipcallbacks.toolkit import (
    Alone,
    Context,
    Floats,
    GapFor,
    Ints,
    LinearProgram,
    LpStatus,
    MatrixModel,
    log,
)

from ..layout import DesignLayout
from ..methods import METHODS
from ..solve import solve

_TIME_SHARE = 0.3
"""If the limits bind after all, the master with flows needs the rest."""
_GAP_SHARE = 0.5
"""The gap counts on the whole objective, which may be smaller than the network's cost."""
_ROUTING_SECONDS = 0.3
"""A design is routed even if its share of the time is up."""


def design_alone(whole: DesignLayout, model: MatrixModel, items: Ints) -> Alone:
    """The way to solve a block with fixed demands by ``solve``.

    Args:
        whole: The block's layout, without reductions.
        model: Its master with flows and the user's limits, whose objective is the design's true cost.
        items: The column of each of the layout's items.
    """
    return Alone(model.cost, partial(_solved, whole, model, items))


def _solved(
    whole: DesignLayout, model: MatrixModel, items: Ints, context: Context, _: GapFor
) -> tuple[Floats | None, float]:
    own = context.with_share_of_time(_TIME_SHARE).with_options(gap=_GAP_SHARE * context.settings().gap)
    solution = solve(whole.statement, METHODS["callback"], own)
    if not solution.verified:  # the master will tell whether there is a design
        return None, -math.inf
    design = np.array([count for arc in solution.arcs for count in (arc.open, *arc.modules)], dtype=float)
    lower, upper = model.lower.copy(), model.upper.copy()
    lower[items] = upper[items] = design.clip(lower[items], upper[items])
    program, bound = LinearProgram(replace(model, lower=lower, upper=upper)), solution.bound - model.offset
    if program.solve(max(own.seconds_left, _ROUTING_SECONDS), prove_infeasible=False) is not LpStatus.OPTIMAL:
        log.info("the best design without the limits on loads cannot keep them")
        return None, bound
    return model.snap(program.values()), bound
