"""A block's step before the tree: the reductions that the user's model allows, and ``solve``'s master."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from formulations.common.user_rows import known_rows
from mipcallbacks.toolkit import (
    Context,
    Floats,
    Ints,
    Lazy,
    Locks,
    Plugin,
    Presolved,
    Rows,
    SolveState,
    Stopped,
    log,
)

from ..cuts.on_flows import SinglePathLoads, may_hide_overloads
from ..heuristics.rest import RestOfModel
from ..heuristics.user_rows import UserRows
from ..lagrangian_root import fits_volume
from ..layout import DesignLayout, feasible_routing
from ..master.block_columns import BlockColumns
from ..master.flows import FlowColumns
from ..master.projected import master_model, no_idle_opening_rows
from ..master.selection import has_small_modules, is_fixed_charge, keeps_flows, room_for_rows, suits_linking
from ..master.tiers import CostTiers, detours
from ..methods import WARM_UP, MasterPlan, flow_plan, linked_plan, narrowed_by_root, projected_plan
from ..plugins import DesignWorkspace
from .priced_root import PricedRoot
from .reductions import follow_prices, implied_bounds, reduced, without_redundant_rows
from .surcharges import with_surcharges

_LEAST_SECONDS_FOR_FLOWS = 1.0
"""With less left, building their master could take the time in which the projected one has a design."""
_ROOT_SHARE = 0.25
"""Of the time left. The Lagrangian root's design reaches the user only through the solve that follows."""
_TRIAL_ROUNDS = 3
"""Of the search for a design that shows whether a row binds."""
_OPENINGS_FIRST = {"branching/preferbinary": True}
"""A limit on the open links binds the LP only once many openings are whole."""
_SHORT_ROOT = {"separating/maxroundsroot": 5}
"""After the Lagrangian root, SCIP's later rounds of cuts cost more than they gain."""
_FEW_CUTS = {"separating/maxroundsroot": 3, "separating/maxrounds": 0}
"""The same under a budget on modules, where the warm-up has done most of the root's work."""
_NEARLY_BINDING = 0.03
"""The optimum may spend this share more than a good design, to save routing cost."""
_MAX_REST_ENTRIES = 200_000
"""The heuristics solve the rest of the model for each better design, which takes too long above this."""


def can_presolve(layout: DesignLayout) -> bool:
    """Whether the step has anything to choose."""
    return len(layout.item_cost) > 0


def presolved(whole: DesignLayout, has_max_modules: bool, locks: Locks, context: Context) -> Presolved:
    """Reduce the block's layout ``whole``, and choose its master as ``NetworkDesign.solve`` would."""
    locks = without_redundant_rows(locks, whole)
    box = implied_bounds(locks, whole)
    layout = reduced(whole, locks, box, has_max_modules)
    columns = BlockColumns(whole, layout, locks, box)
    # The reduced master's own columns are in the model already, so they take no more of the licence.
    reserved = context.reserved._replace(variables=context.reserved.variables - len(layout.item_cost))
    context = replace(context, reserved=reserved._replace(rows=reserved.rows + 1))
    if whole.is_single_path:
        return _on_single_paths(layout, locks, columns, context)
    return _SplitBlock(whole, layout, locks, columns, context).presolved()


def _workspace(
    layout: DesignLayout, locks: Locks, columns: BlockColumns, detour: Floats, context: Context
) -> DesignWorkspace:
    """One whose heuristics know the user's rows. ``detour`` is as for ``BlockColumns.on_point``."""
    rows = columns.on_point(known_rows(locks), detour)
    cost = np.r_[locks.cost[columns.items], locks.cost[columns.detours] @ detour]
    (model, links), rest = columns.rest(), None
    is_linked = len(links.value) > 0
    if is_linked and len(model.rows.value) <= _MAX_REST_ENTRIES:
        links = columns.on_point(links, detour)
        model = replace(model, rows=replace(model.rows, lower=links.lower, upper=links.upper))
        rest = RestOfModel(model, links, len(cost))
    is_exact = locks.is_all_seen and (rest is not None or not is_linked)
    user_rows = UserRows(layout, rows, cost, columns.box, rest, is_exact=is_exact)
    return DesignWorkspace(layout, context.heuristic_seed, user_rows)


def _on_single_paths(
    layout: DesignLayout, locks: Locks, columns: BlockColumns, context: Context
) -> Presolved:
    """The block has its flows and their rows already."""
    flows = FlowColumns(layout, per_demand=True)
    # The user's model has the flows only within the block's cost, so any one of them stands for all.
    detour = np.zeros(len(columns.detours))
    if flows.cost.any():
        detour[1 + flows.cost.argmax()] = 1 / flows.cost.max()
    workspace = _workspace(replace(layout, shortest_routing_cost=0.0), locks, columns, detour, context)
    rows, room = no_idle_opening_rows(layout), room_for_rows(master_model(layout), context)
    master = replace(flows.model(), rows=rows.take(np.arange(min(len(rows), room))))
    plan = flow_plan(workspace, flows, master, context, warm_up=WARM_UP)
    own = np.r_[columns.items, columns.detours]

    def plugins(given: Ints) -> list[Plugin]:
        if not may_hide_overloads(layout):
            return plan.plugins(given[own])
        return [*plan.plugins(given[own]), Lazy(given[own], SinglePathLoads(flows), name="overloads")]

    return Presolved(columns.model(plan.master, own), plugins, plan.tuning, plan.warm_up)


class _SplitBlock:
    """Chooses the master for split demands. Its workspace has the capped costs of ``CostTiers``."""

    def __init__(
        self, whole: DesignLayout, layout: DesignLayout, locks: Locks, columns: BlockColumns, context: Context
    ) -> None:
        self._whole, self._layout, self._locks, self._columns = whole, layout, locks, columns
        self._tiers, self._context = CostTiers(whole), context
        first = np.eye(len(self._tiers))[0]
        self._workspace = _workspace(self._tiers.parts(layout)[0], locks, columns, first, context)
        assert self._workspace.user_rows is not None
        self._rows = self._workspace.user_rows

    def presolved(self) -> Presolved:
        """The master in the user's model."""
        workspace, layout, context = self._workspace, self._workspace.layout, self._context
        # Flows fix the detour cost at its true value, which is wrong if the model may want it higher.
        allows_flows = self._locks.can_fall[self._columns.detours].all()
        has_time = context.seconds_left >= _LEAST_SECONDS_FOR_FLOWS
        is_limited = not is_fixed_charge(layout) and self._binds(self._rows.on_openings())
        workspace.limits_openings = is_limited
        needs_linking, tuning = is_limited and suits_linking(layout), _OPENINGS_FIRST if is_limited else {}
        if not (allows_flows and has_time and keeps_flows(layout, context, needs_linking=needs_linking)):
            return self._projected(projected_plan(workspace, context).on_scip(tuning))
        flows, plan = linked_plan(workspace, context) if needs_linking else self._plan_with_flows()
        return self._with_flows(plan.on_scip(tuning), flows)

    def _binds(self, rows: Rows, margin: float = 0.0) -> bool:
        """Whether a good design that ignores these rows breaks one, if each has this share less room."""
        if not len(rows):
            return False
        design = self._free_design
        return design is None or bool((rows.violation(design) > -margin * np.abs(rows.upper)).any())

    @cached_property
    def _free_design(self) -> Floats | None:
        """None if it would take long, or none is found."""
        layout = self._workspace.layout
        if not self._workspace.has_local_search or layout.admissible.is_large:
            return None
        search = DesignWorkspace(layout, self._workspace.seed).repair
        found = search(np.zeros(len(layout.item_cost) + 1), rounds=_TRIAL_ROUNDS)
        return None if found is None else self._rows.mended(found)

    def _plan_with_flows(self) -> tuple[FlowColumns, MasterPlan]:
        workspace, layout, context = self._workspace, self._workspace.layout, self._context
        if is_fixed_charge(layout) and fits_volume(layout):
            root = self._solved_root()
            if workspace.repair.best is not None:
                narrowed, flows, master = narrowed_by_root(workspace, root, self._cutoff(root), context)
                plan = flow_plan(narrowed, flows, master, context, warm_up=False)
                return flows, plan.on_scip(_SHORT_ROOT)
        flows = FlowColumns(layout, per_demand=False)
        master = flows.model(no_idle_opening_rows(layout))
        plan = flow_plan(workspace, flows, master, context, warm_up=WARM_UP)
        is_tight = not has_small_modules(layout) and self._binds(self._rows.on_items(), _NEARLY_BINDING)
        return flows, plan.on_scip(_FEW_CUTS if is_tight else {})

    def _projected(self, plan: MasterPlan) -> Presolved:
        """The master's detour cost is the block's."""
        block = self._columns
        columns = np.r_[block.point, block.new(plan.master.width - len(block.point))]

        def plugins(given: Ints) -> list[Plugin]:
            variables = given[np.r_[block.items, block.detours]]
            own = plan.plugins(given[columns])
            return with_surcharges(own, self._layout, self._tiers, self._workspace, variables)

        return Presolved(block.model(plan.master, columns), plugins, plan.tuning, plan.warm_up)

    def _with_flows(self, plan: MasterPlan, flows: FlowColumns) -> Presolved:
        """Rows tie the block's detour costs to the flows, which take over the first one's objective term."""
        block, layout = self._columns, self._workspace.layout
        columns = np.r_[block.items, block.new(plan.master.width - len(block.items))]
        model, flow = block.model(plan.master, columns), columns[flows.first_flow : flows.width]
        is_kept = np.isin(layout.supply.channel, flows.layout.supply.channel)
        parts = self._tiers.parts(self._layout.on_arcs(is_kept)) if self._whole.has_routing_cost else []
        for detour, part in zip(block.detours.tolist(), parts, strict=False):
            unit_costs, shortest = flows.costs_under(part), part.shortest_routing_cost
            terms = np.zeros(len(flow) + 1, np.int64), np.r_[flow, detour], np.r_[unit_costs, -1.0]
            model = model.with_rows(Rows.from_entries(*terms, [shortest], [shortest]))
            if detour == block.detours[0]:
                weight = float(model.cost[detour])
                model.cost[flow], model.cost[detour] = weight * unit_costs, 0.0
                model = replace(model, offset=-weight * shortest)

        def plugins(given: Ints) -> list[Plugin]:
            if not may_hide_overloads(layout):
                return plan.plugins(given[columns])
            # A block cannot repair a design that leans on the solver's tolerances, so it checks each one.
            projected = self._workspace.projected_plugins(given[block.point])
            checks = [replace(each, fractional=False) for each in projected if isinstance(each, Lazy)]
            return [*plan.plugins(given[columns]), *checks]

        return Presolved(model, plugins, plan.tuning, plan.warm_up)

    def _solved_root(self) -> PricedRoot:
        """Its bounds are the block's alone, so the user's progress function does not get them."""
        own = self._context.with_share_of_time(_ROOT_SHARE).with_options(progress=None)
        workspace = self._workspace
        root = PricedRoot(workspace.layout, self._rows, by_own_cost=self._sees_only_the_cost())
        try:
            root.solve(workspace.repair, SolveState(own))
        except Stopped:
            log.info("the Lagrangian root has used up its share of the time")
        return root

    def _sees_only_the_cost(self) -> bool:
        """Whether a design that keeps the rows on the block alone can take the place of any dearer one."""
        rows, price = self._locks.rows, np.r_[self._whole.item_cost, self._tiers.prices]
        others = rows.take(np.isnan(rows.upper))
        return bool(follow_prices(others, price, np.zeros(len(price), np.int64), 1)[0])

    def _cutoff(self, root: PricedRoot) -> float:
        """In the root's terms, a cost that some optimum of the whole model does not pass."""
        repair = self._workspace.repair
        assert repair.best is not None
        surcharges = detours(self._tiers.parts(self._layout), feasible_routing(repair.best.flow))[1:]
        if surcharges.any() or not root.is_cutoff_proven:
            log.info("the root fixes no arcs, because the model's rows may need a dearer design")
            return np.inf
        return root.cutoff(repair)
