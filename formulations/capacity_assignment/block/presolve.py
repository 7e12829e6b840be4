"""A block's step before the tree: the choice of master, its settings, and a search under the user's rows."""

from dataclasses import replace
from functools import partial

import numpy as np

from formulations.common.amounts import NO_AMOUNTS
from mipcallbacks.toolkit import (
    NO_ROWS,
    Context,
    Floats,
    Ints,
    Lazy,
    Locks,
    MatrixModel,
    Plugin,
    Presolved,
    Rows,
    Size,
    log,
)

from ..cuts import AssignmentCuts
from ..master import AssignmentMaster
from ..plugins import TUNING, WARM_UP, plugins
from ..subproblem import AssignmentSubproblem
from ..user_rows import UserRows
from .flow_columns import all_paths
from .flow_cuts import DelayCuts
from .flow_master import FULLEST, FlowMaster
from .flow_plugins import FLOW_WARM_UP, TUNING_FOR_AMOUNTS, flow_plugins

_WIDEST_SPAN = 1e5
"""Of the numbers that would meet in one row. Benders cuts take prohibitive costs better, step by step."""
_CLEAR_VIOLATION = 1e-5
"""Of a cut's largest term. A candidate that breaks it by more is rejected whatever the tolerances."""


def with_flows_kept(master: FlowMaster, locks: Locks, _: Context) -> Presolved:
    """For a block that has its flows in the user's model."""
    kind = "flows by source and arc" if master.flows.has_cycles else "paths"
    log.info("the master has %d options and keeps %d %s", len(master.option), len(master.flow), kind)
    user = UserRows.of(master.most, locks)
    make = partial(flow_plugins, master, search=(locks.whole, locks.columns, user))
    tuning = TUNING_FOR_AMOUNTS if (master.amounts.lower < master.amounts.upper).any() else TUNING
    return Presolved(_under(master.model, locks, user), make, tuning, FLOW_WARM_UP)


def without_flows(
    master: AssignmentMaster, subproblem: AssignmentSubproblem, locks: Locks, context: Context
) -> Presolved:
    """For a block that has only the options and the estimate. A few paths join them if they help."""
    user = UserRows.of(master, locks)
    model = _under(master.model, locks, user)
    if (flows := _flows_worth_adding(master)) is not None:
        result = _with_flows_added(master, subproblem, flows, model, locks, user)
        new, old = Size.of(result.model), Size.of(model)
        if context.takes(context.solvers()[0], Size(new.variables - old.variables, new.rows - old.rows)):
            log.info("the master gets %d paths, since routing has a cost", len(flows.flow))
            return result
    log.info("the master has %d options, and the routing subproblem gives its cuts", len(master.arc))
    return Presolved(model, partial(plugins, master, subproblem, user=user), TUNING, WARM_UP)


def _under(model: MatrixModel, locks: Locks, user: UserRows) -> MatrixModel:
    """With the user's costs, and without the options that their rows forbid."""
    upper = model.upper.copy()
    upper[: len(user.is_allowed)] = user.is_allowed
    return replace(model, upper=upper, cost=locks.cost)


def _flows_worth_adding(master: AssignmentMaster) -> FlowMaster | None:
    """With unit costs the subproblem is slow, since it has to search for the price of delay."""
    costs, sizes = master.unit_cost[master.unit_cost > 0], np.r_[master.traffic.amount, master.capacity]
    if not len(costs) or any(each.max() > _WIDEST_SPAN * each.min() for each in (costs, sizes)):
        return None
    if master.budget / (1 + master.budget) > FULLEST or all_paths(master.traffic) is None:
        return None
    return FlowMaster(master.statement, NO_AMOUNTS)


def _with_flows_added(
    master: AssignmentMaster,
    subproblem: AssignmentSubproblem,
    flows: FlowMaster,
    model: MatrixModel,
    locks: Locks,
    user: UserRows,
) -> Presolved:
    """The estimate is at least the flows' cost.

    The answer will be routed by the subproblem, so that judges a candidate whose flows just miss the limit.
    """
    count, own = len(master.arc), flows.model
    rest = MatrixModel(own.lower[count:], own.upper[count:], own.integer[count:], np.zeros(own.width - count))
    place = np.r_[flows.option, model.width + np.arange(rest.width)]
    columns, values = np.r_[count, place[flows.load]], np.r_[1.0, -own.cost[flows.load] / master.cost_unit]
    estimate = Rows.from_terms(0.0, np.inf, 1, (np.zeros_like(columns), columns, values))
    rows = Rows.stack([own.rows.on(place), estimate])
    in_whole = np.r_[locks.columns, locks.whole.width + np.arange(rest.width)]
    search = locks.whole.beside(rest).with_rows(rows.on(in_whole)), in_whole[place], user

    def make(columns: Ints) -> list[Plugin]:
        delay, benders = DelayCuts(flows), AssignmentCuts(master, subproblem)

        def close_calls(point: Floats) -> Rows:
            cuts = delay(point[place])
            size = np.maximum(cuts.largest(np.abs(cuts.value * point[place][cuts.index])), 1)
            is_clear = not len(cuts) or (cuts.violation(point[place]) > _CLEAR_VIOLATION * size).any()
            return NO_ROWS if is_clear else benders(point[: model.width])

        return [
            *flow_plugins(flows, columns[place], search=search),
            Lazy(columns, close_calls, name="benders"),
        ]

    return Presolved(model.beside(rest).with_rows(rows), make, TUNING, FLOW_WARM_UP)
