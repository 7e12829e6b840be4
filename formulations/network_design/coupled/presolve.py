"""The step before the tree for a block with levels or loads. Its master replaces the one that was added."""

from dataclasses import replace

import numpy as np

from formulations.common.tuning import OUR_CUTS_ONLY
from mipcallbacks.toolkit import (
    Context,
    Floats,
    Ints,
    Locks,
    MatrixModel,
    Plugin,
    Presolved,
    Rows,
    Size,
    UserCuts,
    WarmUp,
    log,
)

from ..block.reductions import implied_bounds, reduced, without_redundant_rows
from ..layout import OPENING, with_routing_cost
from ..master.flows import flow_count
from ..master.projected import no_idle_opening_rows
from ..master.selection import keeps_flows
from ..methods import WARM_UP, MasterPlan, flow_plan, projected_plan
from ..plugins import DesignWorkspace
from .alone import design_alone
from .flows import VaryingFlows
from .levels import VaryingLayout
from .master import CoupledMaster, projected_master, with_loads
from .plugins import CoupledPlugins
from .recovery import paths_in, routed_paths
from .relaxation import model_relaxation

_CONTINUOUS_SHARE = 0.1
"""Of the largest total demand."""
_TIGHT_WARM_UP = WarmUp(keep_slack=1e-5)
"""It hands on only the rows that are tight."""
_MAX_FLOWS = 5000
"""With more, the LP of each node costs more than the Benders cuts do."""


def step_columns(added: CoupledMaster) -> Ints:
    """The master's columns in the order in which the step has them."""
    return np.r_[added.hidden, added.shown]


def step_part(added: CoupledMaster) -> MatrixModel:
    """The master in that order."""
    model, order = added.model, step_columns(added)
    columns = model.lower[order], model.upper[order], model.integer[order], model.cost[order]
    return MatrixModel(*columns, model.rows.on(np.argsort(order)), model.offset)


def presolved(
    added: CoupledMaster, has_max_modules: bool, locks: Locks, context: Context
) -> Presolved | None:
    """Reduce the block, and choose its master as ``NetworkDesign.solve`` would, as far as the locks allow."""
    if locks.cost_weights is None:
        log.info("no presolve for a block, because the model sees its routing other than by loads and cost")
        return None
    whole, order = added.varying.largest, step_columns(added)
    place, rewards_cost = np.argsort(order), bool((locks.cost_weights < 0).any())
    locks = replace(locks, rows=locks.rows.on(order), cost=locks.cost[place], columns=locks.columns[place])
    locks = without_redundant_rows(
        locks, replace(whole, item_upper=added.model.upper)
    )  # loads have bounds too
    rewards_loads = len(added.loads) > 0 and (rewards_cost or not locks.can_fall[added.loads].all())
    sees_loads = rewards_loads or not locks.can_rise[added.loads].all()

    box = implied_bounds(locks, whole)
    if added.flows is not None:  # they must keep all their arcs, so that they can be restored
        box = box._replace(upper=whole.item_upper)
    varying = replace(added.varying, largest=with_routing_cost(reduced(whole, locks, box, has_max_modules)))
    fixed = ((whole.item_kind == OPENING) & (box.upper > 0)).astype(float)

    # The new master takes the place of the added one, also in what a licence counts.
    variables = context.reserved.variables - len(added.hidden) - len(varying.largest.item_cost)
    reserved = context.reserved._replace(
        variables=variables, rows=context.reserved.rows - len(added.model.rows)
    )
    has_flows = added.flows is not None if sees_loads or rewards_cost else None
    master, plan = _chosen_master(varying, has_flows, replace(context, reserved=reserved))
    if sees_loads:
        master = with_loads(master, is_exact=rewards_loads)
    replacement = _Replacement(added, master, fixed, keeps_flows=rewards_loads or rewards_cost)
    if is_left_to_solver := _is_left_to_solver(master, context):
        plan = plan._replace(warm_up=_TIGHT_WARM_UP)

    def plugins(given: Ints) -> list[Plugin]:
        columns = given[replacement.columns]
        if master.flows is None and not len(master.levels):
            return plan.plugins(columns)
        own = CoupledPlugins(master, context.heuristic_seed, model_relaxation(added, varying, locks, fixed))
        found = own.plugins(columns.__getitem__, may_reward_loads=rewards_loads)
        return list(map(_only_in_warm_up, found)) if is_left_to_solver else found

    alone = None
    if sees_loads and not rewards_loads and _may_be_slack(added, locks) and not keeps_flows(whole, context):
        alone = design_alone(whole, replacement.with_true_cost(locks.rows), replacement.items)
    return Presolved(replacement.model(), plugins, plan.tuning, plan.warm_up, replacement.restore, alone)


def _may_be_slack(added: CoupledMaster, locks: Locks) -> bool:
    """Whether the demands are fixed and split, and only rows on the block alone limit the loads."""
    is_priced = np.isnan(locks.rows.upper)[locks.rows.row] & (locks.rows.value != 0)
    is_varied = len(added.levels) > 0 or added.varying.largest.is_single_path
    return not is_varied and not np.isin(locks.rows.index[is_priced], added.loads).any()


def _chosen_master(
    varying: VaryingLayout, has_flows: bool | None, context: Context
) -> tuple[CoupledMaster, MasterPlan]:
    """``has_flows`` is None unless the user's rows leave no choice."""
    layout = varying.largest
    suits_projection = not keeps_flows(layout, context)
    if has_flows is None:
        has_flows = not suits_projection or layout.has_prohibitive_costs or _suits_flows(varying, context)
    if has_flows and suits_projection:
        log.info("the master keeps the flows after all, for the loads, the costs or continuous amounts")
    master, plan = _with_flows(varying, context) if has_flows else _projected(varying, context)
    if has_flows and not varying.has_modules:
        return master, plan.on_scip({"heuristics": "fast"})
    # Where rounded cutsets bound well, SCIP's own cuts on the dense rows of the levels only cost time.
    is_bounded_well = suits_projection and layout.has_arc_flows and not layout.is_survivable
    if is_bounded_well and (has_flows or len(master.levels)):
        return master, plan.on_scip(OUR_CUTS_ONLY)
    return master, plan


def _is_left_to_solver(master: CoupledMaster, context: Context) -> bool:
    """Gurobi and CPLEX round continuous amounts well on the flows, and our dense rows slow their trees."""
    solver, varying = context.solver_for(Size(1, 1)), master.varying
    if solver is None or solver.name == "scip" or master.flows is None:
        return False
    return varying.has_modules and _is_continuous(varying)


def _only_in_warm_up(plugin: Plugin) -> Plugin:
    if not isinstance(plugin, UserCuts):
        return plugin
    return replace(plugin, schedule=replace(plugin.schedule, root_rounds=0, node_rounds=0))


def _is_continuous(varying: VaryingLayout) -> bool:
    """Whether much of the demand is."""
    largest = varying.largest.admissible.amount
    return bool(
        (largest - varying.least_amounts)[varying.is_continuous].sum() > _CONTINUOUS_SHARE * largest.sum()
    )


def _suits_flows(varying: VaryingLayout, context: Context) -> bool:
    """Whether the flows are few, and so much demand is continuous that Benders cuts converge slowly."""
    layout = varying.largest
    if not (_is_continuous(varying) and layout.has_arc_flows) or layout.is_survivable:
        return False
    if flow_count(layout, per_demand=False) > _MAX_FLOWS:
        return False
    size = Size.of(VaryingFlows(varying, per_demand=False).model())
    return context.solver_for(size) is context.solver_for(Size(1, 1))


def _projected(varying: VaryingLayout, context: Context) -> tuple[CoupledMaster, MasterPlan]:
    plan = projected_plan(DesignWorkspace(varying.largest), context)
    return projected_master(varying, plan.master), plan


def _with_flows(varying: VaryingLayout, context: Context) -> tuple[CoupledMaster, MasterPlan]:
    flows = VaryingFlows(varying, per_demand=False)
    model = flows.model(no_idle_opening_rows(varying.largest))
    plan = flow_plan(DesignWorkspace(varying.largest), flows, model, context, warm_up=WARM_UP)
    return CoupledMaster(varying, plan.master, flows.levels, flows), plan


class _Replacement:
    """Writes a ``master`` of the reduced layout in place of the one that was ``added``, and back."""

    def __init__(
        self, added: CoupledMaster, master: CoupledMaster, fixed: Floats, *, keeps_flows: bool
    ) -> None:
        """``fixed`` has the value of each added item that the master leaves out."""
        self._added, self._master, self._fixed, self._keeps_flows = added, master, fixed, keeps_flows
        whole, layout, first = added.varying.largest, master.varying.largest, len(master.hidden)
        shown = np.zeros(added.model.width, np.int64)
        shown[added.shown] = first + np.arange(len(added.shown))
        self.items = shown[added.items]
        self.columns = np.zeros(master.model.width, np.int64)
        """For each of the master's, its column in ``model``."""
        self.columns[master.hidden] = np.arange(first)
        self.columns[master.items] = self.items[whole.item_of(layout.item_link, layout.item_kind)]
        self.columns[master.levels] = shown[added.levels]
        self.columns[master.loads] = shown[added.loads[: len(master.loads)]]

    def model(self) -> MatrixModel:
        """Its objective is what the routing costs, less what the added master has on its levels."""
        added, own, first = self._added, self._master.model, len(self._master.hidden)
        lower, upper, cost = np.zeros((3, first + len(added.shown)))
        integer = np.r_[np.zeros(first, bool), added.model.integer[added.shown]]
        lower[self.items] = upper[self.items] = self._fixed
        lower[self.columns], upper[self.columns], integer[self.columns] = own.lower, own.upper, own.integer
        cost[self.columns] = own.cost
        cost[self.items] = 0.0
        cost[self.columns[self._master.levels]] -= added.model.cost[added.levels]
        return MatrixModel(
            lower, upper, integer, cost, own.rows.on(self.columns), own.offset - added.model.offset
        )

    def with_true_cost(self, users: Rows) -> MatrixModel:
        """``model`` at the whole cost, under those of the rows on the added master that it can take."""
        added, model, first = self._added, self.model(), len(self._master.hidden)
        column = np.full(added.model.width, -1)
        column[added.shown] = first + np.arange(len(added.shown))
        users = users.take(np.isfinite(users.upper) & (users.count(column[users.index] < 0) == 0))
        model.cost[self.items] = added.model.cost[added.items]
        return replace(model.with_rows(users.on(column)), offset=model.offset + added.model.offset)

    def restore(self, values: Floats) -> Floats:
        """The added master's hidden variables, and then its loads."""
        added, master, point = self._added, self._master, values[self.columns]
        items, levels = values[self.items], point[master.levels]
        restored: Floats = np.zeros(added.model.width)
        if added.flows is None:
            if weight := added.model.cost[len(items)]:
                restored[len(items)] = max(self.model().objective(values) / weight, 0.0)
        elif master.flows is None:
            restored = added.point(items, levels, routed_paths(master.varying, point[master.items], levels))
        elif self._keeps_flows:  # the two then differ only in their items and totals
            restored[added.routing] = point[master.routing]
        else:
            restored = added.point(items, levels, paths_in(master, point, keeps_loads=False))
        return restored[np.r_[added.hidden, added.loads]]
