"""A block's plugins, and its step before the tree, which may take the flows into the master."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from formulations.common.tuning import LIGHT_STRONG_BRANCHING, OUR_CUTS_ONLY
from mipcallbacks.toolkit import (
    Context,
    Floats,
    Heuristic,
    Lazy,
    Locks,
    Plugin,
    Presolved,
    Schedule,
    Size,
    WarmUp,
    log,
)

from .capacities import are_allowed
from .cuts import RoutingCuts
from .flows import FlowMaster, flow_count
from .master import RoutingMaster
from .rounding import propose
from .subproblem import RoutingSubproblem
from .tangents import ArcTangents

_CUTS = Schedule(root_rounds=20, first_nodes=50, every=4, min_efficacy=1e-7)
_TANGENTS = Schedule(
    root_rounds=20, first_nodes=200, every=1, max_cuts=100_000, min_efficacy=1e-5, max_parallelism=1.0
)
_ROUNDING = Schedule(root_rounds=1, first_nodes=3, every=100)
_REPAIR = Schedule(root_rounds=0, node_rounds=0)
_PROJECTED_WARM_UP = WarmUp(rounds=300, weight=0.3, min_progress=2e-5, patience=4)
_CONVEX_WARM_UP = WarmUp(rounds=500, weight=0.3, min_progress=1e-6)
"""Without choices it may close the gap by itself, in far fewer rounds than the solver's callback."""
_FLOW_WARM_UP = WarmUp(rounds=40, weight=1.0, patience=2)
_TUNING: dict[str, dict[str, Any]] = {
    "scip": {**OUR_CUTS_ONLY, **LIGHT_STRONG_BRANCHING, "presolve": "off", "conflict/enable": False},
    "cplex": {"mip.limits.cutpasses": -1, "mip.strategy.heuristicfreq": -1},
}
_FEW_FLOWS, _FLOWS_A_COLUMN = 1500, 30
"""Up to so many flows in all, or for each column that the cuts would be on, the LP with them is faster."""


def projected_plugins(master: RoutingMaster, subproblem: RoutingSubproblem, variables: Any) -> list[Plugin]:
    """On these variables for the columns of ``master``."""
    rounding = partial(propose, master, subproblem, upwards=True)
    return [
        Lazy(variables, RoutingCuts(master, subproblem), fractional=_CUTS, name="benders"),
        Heuristic(variables, rounding, schedule=_ROUNDING, at_start=True, name="rounding"),
    ]


def flow_plugins(flows: FlowMaster, variables: Any) -> list[Plugin]:
    """On these variables for the columns of ``flows``."""
    tangents = ArcTangents(flows)
    return [
        Lazy(variables[: flows.priced_width], tangents, fractional=_TANGENTS, name="benders"),
        Heuristic(variables, tangents.repair, schedule=_REPAIR, name="true costs"),
    ]


def presolved(
    master: RoutingMaster,
    subproblem: RoutingSubproblem,
    flows: FlowMaster | None,
    locks: Locks,
    context: Context,
) -> Presolved:
    """``flows`` is the block's own master, if the user has asked for the loads."""
    growth = Size(0, 0)
    if flows is None and (flows := _flows_if_better(master, context)) is not None:
        growth = flows.growth
    model = master.model if flows is None else flows.model
    cost, upper = np.zeros(model.width), model.upper.copy()
    cost[: len(locks.cost)] = locks.cost
    upper[: master.width] = _without_ruled_out(master, locks)
    model, tuning = replace(model, cost=cost, upper=upper), _TUNING if _is_all_curved(master) else {}
    if flows is None:
        warm_up = _PROJECTED_WARM_UP if master.first_binary < master.width else _CONVEX_WARM_UP
        return Presolved(model, partial(projected_plugins, master, subproblem), tuning, warm_up)
    rows = ArcTangents(flows).all_cuts()
    if rows is not None and context.takes(
        context.solvers()[0], Size(growth.variables, growth.rows + len(rows))
    ):
        log.info("all %d cuts become rows, since the costs are linear", len(rows))
        return Presolved(model.with_rows(rows), lambda _: [])
    return Presolved(model, partial(flow_plugins, flows), tuning, _FLOW_WARM_UP)


def _is_all_curved(master: RoutingMaster) -> bool:
    """Whether the choices only bend the costs. Where they close or limit arcs, a solver's own cuts pay."""
    curves, is_chosen = master.options.curves, master.options.column >= master.first_binary
    return bool(((curves.weight > 0) | (curves.queue > 0))[is_chosen].all())


def _flows_if_better(master: RoutingMaster, context: Context) -> FlowMaster | None:
    count, varying = flow_count(master), len(master.ties.columns)
    if not varying or count > max(_FEW_FLOWS, _FLOWS_A_COLUMN * varying):
        log.info("master: without its %d flows, since only %d amounts and capacities vary", count, varying)
        return None
    flows = FlowMaster(master)
    if not context.takes(context.solvers()[0], flows.growth):
        log.info("master: without its %d flows, which would be too many for the solver's licence", count)
        return None
    log.info("master: with its %d flows, and a cut for each arc", count)
    return flows


def _without_ruled_out(master: RoutingMaster, locks: Locks) -> Floats:
    """The master's upper bounds, with 0 for each combination that the user's rows on its variables forbid.

    Otherwise the relaxation of a choice among modules would mix "none" with "all at once".
    """
    whole, upper = locks.whole, master.model.upper.copy()
    # A tie is the one row that has such a column of the block's and one of the user's.
    rows = whole.rows.take((whole.rows.lengths == 2) & (whole.rows.lower == 0) & (whole.rows.upper == 0))
    ends, values = rows.index.reshape(-1, 2), rows.value.reshape(-1, 2)
    ends = ends[(values.sum(axis=1) == 0) & (np.isin(ends, locks.columns).sum(axis=1) == 1)]
    partner = np.full(whole.width, -1)
    partner[ends[:, 0]], partner[ends[:, 1]] = ends[:, 1], ends[:, 0]
    for choice, binaries in zip(master.capacities.choices, master.choice_columns, strict=True):
        theirs = partner[locks.columns[master.capacity_columns[choice.tied]]]
        if len(theirs) > 1 and (theirs >= 0).all():
            upper[binaries] = are_allowed(whole, theirs, choice.values)
    return upper
