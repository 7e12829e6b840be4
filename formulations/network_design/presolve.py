"""A block's step before the tree: the reductions that the user's model allows, and ``solve``'s master."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mipcallbacks.toolkit import (
    SAME_RATIO,
    Context,
    Flags,
    Floats,
    Ints,
    Lazy,
    Locks,
    MatrixModel,
    Plugin,
    Presolved,
    Rows,
    SolveState,
    Stopped,
    log,
)

from .answer.infeasibility import why_unreachable
from .cuts.on_flows import may_hide_overloads
from .lagrangian_root import FixedChargeRoot, fits_volume
from .layout import OPENING, DesignLayout, Reductions, lay_out_arrays
from .master.flows import FlowColumns
from .master.projected import no_idle_opening_rows
from .master.selection import is_fixed_charge, keeps_flows
from .methods import WARM_UP, MasterPlan, flow_plan, narrowed_by_root, projected_plan
from .plugins import DesignWorkspace

_CLEARLY_BROKEN = 1e-3
"""Of a row's side: far beyond what any solver would let pass."""
_LEAST_SECONDS_FOR_FLOWS = 1.0
"""With less left, building their master could take the time in which the projected one has a design."""
_ROOT_SHARE = 0.25
"""Of the time left. The Lagrangian root's design reaches the user only through the solve that follows."""


def can_presolve(layout: DesignLayout) -> bool:
    """Whether the block's variables are just the items and the detour cost, and its numbers are tame.

    Where the user's rows force flow onto a prohibitive cost, the optimality cuts are big Ms on the detour
    cost, and solvers resolve them no better in the reduced master.
    """
    return not (layout.is_single_path or layout.has_prohibitive_costs) and bool((layout.item_unit == 1).all())


def presolved(whole: DesignLayout, has_max_modules: bool, locks: Locks, context: Context) -> Presolved:
    """Reduce the block's layout ``whole``, and choose its master as ``NetworkDesign.solve`` would."""
    allowed, is_forbidden = _allowed_reductions(whole, locks, has_max_modules), _forbidden_links(whole, locks)
    layout = _reduced(whole, allowed, is_forbidden)
    if is_forbidden.any() and why_unreachable(layout):  # the solve of the model as it stands will say so
        is_forbidden[:] = False
        layout = _reduced(whole, allowed, is_forbidden)
    log.info(
        "the model's rows and objective leave %d of %d items", len(layout.item_cost), len(whole.item_cost)
    )
    block = _BlockColumns(whole, layout, locks, is_forbidden)
    # The reduced master's own columns are in the model already, so they take no more of the licence.
    reserved = context.reserved._replace(variables=context.reserved.variables - len(layout.item_cost))
    context = replace(context, reserved=reserved._replace(rows=reserved.rows + 1))
    workspace = DesignWorkspace(layout, context.heuristic_seed)
    # Flows fix the detour cost at its true value, which is wrong if the model may want it higher.
    allows_flows = locks.can_fall[-1] and context.seconds_left >= _LEAST_SECONDS_FOR_FLOWS
    if not (allows_flows and keeps_flows(layout, context)):
        return block.projected(projected_plan(workspace, context))
    return block.with_flows(_plan_with_flows(workspace, block, context), workspace)


def _reduced(whole: DesignLayout, allowed: Reductions, is_forbidden: Flags) -> DesignLayout:
    """A forbidden link gets no items and no capacity, so that cuts and heuristics never count on it."""
    arcs = [
        replace(arc, fixed_cost=0.0, capacity=0.0, modules=()) if is_out else arc
        for arc, is_out in zip(whole.statement.arcs, is_forbidden.tolist(), strict=True)
    ]
    statement = replace(whole.statement, arcs=tuple(arcs))
    layout = lay_out_arrays(
        statement, reduce=allowed._replace(opens=allowed.opens | is_forbidden), within=whole
    )
    # The block's detour cost counts from the shortest paths over all links.
    return replace(layout, shortest_routing_cost=whole.shortest_routing_cost)


def _forbidden_links(whole: DesignLayout, locks: Locks) -> Flags:
    """Those whose opening alone breaks a row that has no negative term. No variable is negative."""
    rows = locks.rows.take((locks.rows.count(locks.rows.value < 0) == 0) & (locks.rows.upper >= 0))
    side = rows.upper[rows.row]
    is_too_much = rows.value > side + _CLEARLY_BROKEN * np.maximum(side, 1)
    return np.isin(whole.supply.opening, rows.index[is_too_much])


def _allowed_reductions(whole: DesignLayout, locks: Locks, has_max_modules: bool) -> Reductions:
    """Each stands on a link if the change that it rests on raises none of the ``locks``."""
    opening = whole.supply.opening
    modules = (whole.item_kind != OPENING).nonzero()[0]
    price = np.zeros(len(locks.cost))
    price[modules] = whole.item_cost[modules]
    link = np.full(len(locks.cost), -1)
    link[modules] = whole.item_link[modules]
    # Exchanging modules lowers their cost, but may need more of a type than ``max_modules`` allows.
    exchanges = _follow_prices(locks.rows, price, link, len(opening)) & (not has_max_modules)
    return Reductions(locks.can_rise[opening], locks.can_fall[opening], exchanges)


def _follow_prices(rows: Rows, price: Floats, group: Ints, groups: int) -> Flags:
    """For each group of columns, whether every row is on it a multiple ≥ 0 of ``price``. -1 is no group."""
    is_term = (group[rows.index] >= 0) & (rows.value != 0)
    column, value = rows.index[is_term], rows.value[is_term]
    pairs, pair = np.unique(rows.row[is_term] * groups + group[column], return_inverse=True)
    ratio = np.divide(value, price[column], out=np.full(len(value), -1.0), where=price[column] > 0)
    least, most = np.full(len(pairs), np.inf), np.zeros(len(pairs))
    np.minimum.at(least, pair, ratio)
    np.maximum.at(most, pair, ratio)
    priced = np.bincount(group[(group >= 0) & (price > 0)], minlength=groups)
    has_all = np.bincount(pair, minlength=len(pairs)) == priced[pairs % groups]
    is_multiple = has_all & (least > 0) & (most - least <= SAME_RATIO * most)
    return np.bincount(pairs[~is_multiple] % groups, minlength=groups) == 0


class _BlockColumns:
    """Writes a master of the reduced layout on the block's own variables, with new ones after them."""

    def __init__(self, whole: DesignLayout, layout: DesignLayout, locks: Locks, is_forbidden: Flags) -> None:
        self._whole, self._layout, self._locks = whole, layout, locks
        self._items = whole.item_of(layout.item_link, layout.item_kind)
        """The block's column of each item that is left."""
        self._detour = len(whole.item_cost)
        self._fixed = np.r_[(whole.item_kind == OPENING) & ~is_forbidden[whole.item_link], False].astype(
            float
        )
        """The value of each item that is not: a link is open for good unless forbidden, and a module is 0."""
        self._fixed[self._items] = 0.0

    def projected(self, plan: MasterPlan) -> Presolved:
        """The master's detour cost is the block's."""
        extra = plan.master.width - len(self._items) - 1
        columns = np.r_[self._items, self._detour + np.arange(1 + extra)]
        model = self._model(plan.master, columns)
        return Presolved(model, lambda given: plan.plugins(given[columns]), plan.tuning, plan.warm_up)

    def with_flows(self, plan: MasterPlan, workspace: DesignWorkspace) -> Presolved:
        """A row ties the block's detour cost to the flows, which take over its share of the objective."""
        layout, count, detour = self._layout, len(self._items), self._detour
        columns = np.r_[self._items, detour + 1 + np.arange(plan.master.width - count)]
        model = self._model(plan.master, columns)
        if layout.has_routing_cost:
            flows, unit_costs = columns[count:], plan.master.cost[count:] / layout.cost_unit
            is_costly, shortest = unit_costs != 0, layout.shortest_routing_cost
            row = np.r_[unit_costs[is_costly], -1.0]
            tie = Rows.from_entries(
                np.zeros(len(row), np.int64), np.r_[flows[is_costly], detour], row, [shortest], [shortest]
            )
            weight = model.cost[detour]
            model.cost[flows], model.cost[detour] = weight * unit_costs, 0.0
            model = replace(model.with_rows(tie), offset=-weight * shortest)
        return Presolved(model, self._flow_plugins(plan, workspace, columns), plan.tuning, plan.warm_up)

    def _flow_plugins(
        self, plan: MasterPlan, workspace: DesignWorkspace, columns: Ints
    ) -> Callable[[Ints], list[Plugin]]:
        def plugins(given: Ints) -> list[Plugin]:
            if not may_hide_overloads(self._layout):
                return plan.plugins(given[columns])
            # A block cannot repair a design that leans on the solver's tolerances, so it checks each one.
            projected = workspace.projected_plugins(given[np.r_[self._items, self._detour]])
            checks = [replace(each, fractional=False) for each in projected if isinstance(each, Lazy)]
            return [*plan.plugins(given[columns]), *checks]

        return plugins

    def _model(self, master: MatrixModel, columns: Ints) -> MatrixModel:
        """The master's bounds and rows on these columns, under the block's costs in the user's model."""
        extra = np.zeros(max(columns.max() - self._detour, 0))
        lower, upper = np.r_[self._fixed, extra], np.r_[self._fixed[:-1], np.inf, extra]
        integer = np.zeros(len(lower), bool)
        lower[columns], upper[columns], integer[columns] = master.lower, master.upper, master.integer
        return MatrixModel(lower, upper, integer, np.r_[self._locks.cost, extra], master.rows.on(columns))

    def bounds_the_cost(self, items: Floats, detour: float) -> bool:
        """Whether some optimum of the whole model has a design that costs no more than this one.

        That is so if this design can take the place of any dearer one: it keeps each row that has only the
        block's variables, and all other rows and the objective see only the design's cost.
        """
        rows, point = self._locks.rows, self._fixed.copy()
        point[self._items], point[self._detour] = items, detour
        is_own = ~np.isnan(rows.upper)
        if (rows.take(is_own).violation(point) > 0).any():
            return False
        price = np.r_[self._whole.item_cost, float(self._layout.has_routing_cost)]
        return bool(_follow_prices(rows.take(~is_own), price, np.zeros(len(price), np.int64), 1)[0])


def _plan_with_flows(workspace: DesignWorkspace, block: _BlockColumns, context: Context) -> MasterPlan:
    layout = workspace.layout
    if is_fixed_charge(layout) and fits_volume(layout):
        root = _solved_root(workspace, context)
        if (best := workspace.repair.best) is not None:
            best_cost = workspace.repair.best_cost
            if not block.bounds_the_cost(best.items, best_cost - float(layout.item_cost @ best.items)):
                log.info("the root fixes no arcs, because the model's rows may need a dearer design")
                best_cost = np.inf
            narrowed, flows, master = narrowed_by_root(workspace, root, best_cost, context)
            return flow_plan(narrowed, flows, master, context, warm_up=False)
    flows = FlowColumns(layout, per_demand=False)
    return flow_plan(workspace, flows, flows.model(no_idle_opening_rows(layout)), context, warm_up=WARM_UP)


def _solved_root(workspace: DesignWorkspace, context: Context) -> FixedChargeRoot:
    """Its bounds are the block's alone, so the user's progress function does not get them."""
    own = context.with_share_of_time(_ROOT_SHARE).with_options(progress=None)
    root = FixedChargeRoot(workspace.layout)
    try:
        root.solve(workspace.repair, SolveState(own))
    except Stopped:
        log.info("the Lagrangian root has used up its share of the time")
    return root
