"""A block's step before the tree: ``solve``'s reductions and master, as far as the user's model allows.

That master takes the place of the block's own. Rows tie the ``used`` variables to it, and its cost stands for
``block.cost``.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from formulations.common.watch import Watch, until_stopped
from mipcallbacks.toolkit import (
    NO_ROWS,
    Box,
    Context,
    Floats,
    Ints,
    Locks,
    MatrixModel,
    Plugin,
    Presolved,
    Rows,
    Size,
    SolveState,
    WarmUp,
    log,
)

from ..heuristics.search import TreeIncumbent, heuristic_deadline
from ..layout import TreeLayout
from ..load_indexed.method import TUNING, model_after, plugins_after, solved_root
from ..load_indexed.model import LoadIndexedMaster, why_not_load_indexed
from ..methods import log_master_on_arcs, reduced_layout
from ..plugins import WARM_UP, TreeFormulation
from ..preprocessing.reductions import why_infeasible
from ..shown import ShownColumns
from .expected_load import expected_load
from .part import TreePart
from .user_rows import UserRows

_LARGEST_COEFFICIENT = 1e15
"""HiGHS refuses a row with this. A chain adds up its lines' costs, so it may pass where no line does."""
_ROOT_SHARE = 0.5
"""Of the time left. The load-indexed root's tree reaches the user only through the solve that follows."""


class _Plan(NamedTuple):
    """A master that can take the place of the block's."""

    layout: TreeLayout
    model: MatrixModel
    """Its last columns are the amounts."""
    shown: ShownColumns
    tree: Callable[[Floats], Ints]
    plugins: Callable[[Ints, Callable[[Floats], Floats]], list[Plugin]]
    tuning: dict[str, dict[str, Any]]
    warm_up: WarmUp | bool


def presolved(part: TreePart, locks: Locks, context: Context) -> Presolved | None:
    """None leaves the part as it is."""
    whole, weights = part.master, locks.cost_weights if part.hidden else np.zeros(len(locks.rows))
    # An estimate may exceed its cost, by as much as each master happens to allow.
    if weights is None or (whole.layout.has_flow_costs and (weights < 0).any()):
        log.info("no presolve for a tree, because the model does more with its cost than to limit or pay it")
        return None
    user_rows = UserRows(part, locks, weights)
    layout = user_rows.restricted(whole.layout, expected_load(whole, locks))
    if why_infeasible(layout):
        layout = whole.layout  # the solver will prove it
    layout = reduced_layout(layout, user_rows.may_exchange)
    context = context.with_options(progress=None)  # bounds found here are the block's alone
    for make_plan in (_load_indexed_plan, partial(_plan_on_arcs, closed=part.closed)):
        if (plan := make_plan(layout, user_rows, whole.shown_unit, context)) is not None:
            result = _in_place_of(part, plan, locks)
            if np.abs(weights[:-1]).max(initial=0) * result.model.cost.max(initial=0) >= _LARGEST_COEFFICIENT:
                log.info("that master's costs would be too large for a row of the model")
            elif _fits_licence(result.model, part.model, context):
                return result
            else:
                log.info("that master would be too large for the solver's licence")
    return None


def _plan_on_arcs(
    layout: TreeLayout, user_rows: UserRows, unit: float, context: Context, closed: Sequence[int]
) -> _Plan:
    incumbent = TreeIncumbent(layout, Watch(context))
    with until_stopped(incumbent.watch):
        incumbent.start(closed)
    formulation = TreeFormulation(
        layout,
        contract=True,
        seed=context.heuristic_seed,
        start=incumbent.tree,
        deadline=heuristic_deadline(context),
        may_exchange=user_rows.may_exchange,
        side=user_rows.side_rows(layout, incumbent.tree),
        loads=user_rows.has_loads,
        steps=user_rows.steps,
    )
    incumbent.offer(layout, formulation.first_tree)
    master = formulation.master
    master.shown_unit = unit
    log_master_on_arcs(master, incumbent.watch)
    return _Plan(
        layout,
        formulation.model,
        ShownColumns.of(master, loads=user_rows.has_loads),
        master.tree,
        partial(
            formulation.plugins, with_rounding=user_rows.has_open_rows, fit_amounts=user_rows.fit_amounts
        ),
        formulation.tuning,
        WARM_UP,
    )


def _load_indexed_plan(
    layout: TreeLayout, user_rows: UserRows, unit: float, context: Context
) -> _Plan | None:
    """None unless the root has a tree that can take the place of any dearer one, and so deletes columns."""
    if (reason := why_not_load_indexed(layout)) is not None:
        log.info("master: on arcs, since %s", reason)
        return None
    ranking = user_rows.ranking()
    if ranking is None or 2 * np.count_nonzero(ranking > 0) < np.count_nonzero(layout.arcs.fixed_cost):
        log.info("master: on arcs, since the model may need a dearer tree than the root would keep")
        return None
    # One arc enters each node, so a rise in the cost of all those changes no ranking.
    costs, least = ranking[layout.origin], np.zeros(len(layout.load))
    np.minimum.at(least, layout.arcs.head, costs)
    ranked = replace(layout, arcs=layout.arcs._replace(fixed_cost=costs - least[layout.arcs.head]))
    state = SolveState(context.with_share_of_time(_ROOT_SHARE))
    root = solved_root(LoadIndexedMaster.of(ranked), state, user_rows.rows_for_fixed_costs(ranked))
    if root.tree is None:
        log.info("master: on arcs, since the root has found no tree that keeps the model's rows")
        return None

    master, arcs = root.master, np.unique(root.master.arc)
    binary_columns, amounts = master.width + np.arange(len(arcs)), layout.load[layout.amount_places] / unit
    model = replace(model_after(root), cost=np.r_[np.zeros(master.width), layout.arcs.fixed_cost[arcs]])
    uses = Rows.from_terms(0.0, 0.0, len(layout.statement.arcs), (layout.origin[arcs], binary_columns, 1.0))
    loads = master.loads().in_units(np.full(master.width, 1 / unit)) if user_rows.has_loads else NO_ROWS
    return _Plan(
        layout,
        model.beside(MatrixModel(amounts, amounts, np.zeros(len(amounts), bool), np.zeros(len(amounts)))),
        ShownColumns(uses, loads),
        lambda point: layout.tree(np.bincount(arcs, point[binary_columns], len(layout.origin)).astype(float)),
        lambda columns, complete: plugins_after(root, columns, lambda point: complete(np.r_[point, amounts])),
        TUNING,
        warm_up=False,
    )


def _in_place_of(part: TreePart, plan: _Plan, locks: Locks) -> Presolved:
    """The plan's master and then the shown columns, with the way back to the part's hidden ones."""
    whole, count = part.master, len(part.master.amount_columns)
    shown = locks.columns[part.hidden + count :]
    model = plan.shown.appended_to(plan.model, Box(locks.whole.lower[shown], locks.whole.upper[shown]))

    def restore(point: Floats) -> Floats:
        amounts = point[plan.model.width - count : plan.model.width] * whole.shown_unit
        tree = whole.layout.translated(plan.layout, plan.tree(point))
        assert tree is not None
        flow = whole.layout.at(amounts).flows(tree)
        exact = whole.point(tree, np.zeros_like(whole.layout.load) if flow is None else flow, amounts)
        # The user's rows hold at the cost as counted.
        return whole.at_cost(exact, model.objective(point))[: part.hidden]

    def plugins(columns: Ints) -> list[Plugin]:
        return plan.plugins(columns, plan.shown.completed)

    return Presolved(model, plugins, plan.tuning, plan.warm_up, restore)


def _fits_licence(model: MatrixModel, part: MatrixModel, context: Context) -> bool:
    """Whether the user's solver takes the model in place of the part, or would not take the part either."""
    new, old = Size.of(model), Size.of(part)
    growth = Size(max(new.variables - old.variables, 0), new.rows - old.rows)
    solver = context.solvers()[0]
    return context.takes(solver, growth) or not context.takes(solver, Size(0, 0))
