"""The root loop, and then the solver on the columns that it leaves."""

from dataclasses import replace

import numpy as np

from formulations.common.tuning import LIGHT_STRONG_BRANCHING, OUR_CUTS_ONLY
from formulations.common.watch import Watch, until_stopped
from mipcallbacks.toolkit import (
    Context,
    Floats,
    Heuristic,
    Ints,
    Lazy,
    MatrixModel,
    Plugin,
    Result,
    Rows,
    Schedule,
)

from .cuts import ExtendedCapacityCuts
from .levels import Levels
from .root import Root

STEPS = 30_000
CUTS = Schedule(root_rounds=3, node_rounds=2, first_nodes=0, every=1, max_cuts=30, max_parallelism=1)
SEARCH = Schedule(root_rounds=1, first_nodes=0, every=30)
TUNING = {"scip": {**OUR_CUTS_ONLY, **LIGHT_STRONG_BRANCHING, "presolve": "off"}}


def solve_by_levels(levels: Levels, watch: Watch, context: Context) -> tuple[Result, Ints | None]:
    state = watch.part(context)
    root = Root(levels, state)
    with until_stopped(state):
        root.solve()
    levels, starts = root.levels, [] if root.tree is None else [root.tree]
    arcs, place = np.unique(levels.arc, return_inverse=True)
    model, own = _with_binary_arcs(levels, root.cuts, arcs, place), np.arange(len(place))

    def propose(point: Floats) -> Floats | None:
        found = (starts.pop(),) if starts else root.anneal(levels.arc_values(point[own]), STEPS)
        if found is None:
            return None
        values = levels.point(found[0])
        return np.r_[values, np.bincount(place, values)]

    # Lazy, since the cuts remove mixtures of loads, which the solver would otherwise count as solutions.
    plugins: list[Plugin] = [
        Lazy(own, ExtendedCapacityCuts(levels), fractional=CUTS, name="capacity"),
        Heuristic(np.arange(model.width), propose, schedule=SEARCH, at_start=True, name="annealing"),
    ]
    result = None
    with until_stopped(state):
        result = state.continued_by(watch.run(model, plugins, replace(state.handed_over(), tuning=TUNING)))
    if result is None:
        return state.result(context.options.method), root.tree
    if result.objective is None:
        return result, root.tree
    return result, levels.layout.tree(levels.arc_values(result.value(own)))


def _with_binary_arcs(levels: Levels, cuts: Rows, arcs: Ints, place: Ints) -> MatrixModel:
    """The solver branches on arcs, which splits more evenly. A whole tree fixes the loads by itself."""
    own, each = np.arange(len(place)), np.arange(len(arcs))
    loads = replace(levels.model, cost=own * 0.0, integer=own < 0)
    cost = levels.layout.arcs.fixed_cost[arcs]
    model = loads.beside(MatrixModel(each * 0.0, np.ones(len(each)), each >= 0, cost))
    sums = Rows.from_terms(0.0, 0.0, len(each), (place, own, 1.0), (each, len(own) + each, -1.0))
    return replace(model, rows=Rows.stack([model.rows, cuts, sums]))
