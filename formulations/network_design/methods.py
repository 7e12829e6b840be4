"""The methods: each builds a master, takes its plugins, and hands both to the engine's ``run``."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from formulations.common.tuning import LIGHT_STRONG_BRANCHING
from mipcallbacks.toolkit import (
    Context,
    InputError,
    Ints,
    Lazy,
    MatrixModel,
    Plugin,
    Result,
    SolveState,
    Status,
    WarmUp,
    log,
    plugin_checkpoint,
    plugin_is_late,
    run,
    with_point,
)

from .cuts.three_stage import LiftingCuts, min_cut_rows
from .lagrangian_root import FixedChargeRoot, fits_volume
from .layout import DesignLayout
from .limits import MAX_FLOWS
from .master.flows import FlowColumns, flow_count, require_few_flows
from .master.projected import fits_totals, master_model, no_idle_opening_rows, with_totals
from .master.selection import (
    has_small_modules,
    is_dense,
    is_fixed_charge,
    keeps_flows,
    takes_totals,
    wants_strong_linking,
)
from .plugins import DesignWorkspace, flow_plugins, linked_plugins


class DesignMethod(NamedTuple):
    """One value of the option ``method``."""

    run: Callable[[DesignWorkspace, Context], Result]
    check: Callable[[DesignLayout], None] = lambda _: None
    """Raises the ``InputError`` that ``run`` would, so that no time is spent before it."""
    has_cuts: bool = True
    """Whether it uses our separators and heuristics."""
    why_no_proof: Callable[[DesignLayout], str] = lambda _: ""
    """Why it cannot run on a large problem, so that only the quick design and bound are to be had; or ""."""


Tuning = dict[str, dict[str, Any]]
"""By solver, its own parameters."""


class MasterPlan(NamedTuple):
    """A master with all that it is solved with, whether alone or as a block in a user's model."""

    master: MatrixModel
    plugins: Callable[[Ints], list[Plugin]]
    """Given the model's column for each of the master's."""
    tuning: Tuning
    warm_up: WarmUp | bool

    def on_scip(self, parameters: dict[str, Any]) -> "MasterPlan":
        """The same with more of SCIP's parameters."""
        return self._replace(tuning=self.tuning | {"scip": self.tuning.get("scip", {}) | parameters})


WARM_UP = WarmUp()
_TIGHT_WARM_UP = WarmUp(keep_slack=1e-5)
"""With one commodity a demand, each row that is handed on makes every node much slower."""
_PROJECTED_TUNING: Tuning = {"scip": {"heuristics": "off", "separating": "fast", **LIGHT_STRONG_BRANCHING}}
"""SCIP's heuristics know nothing of the flows, so nearly all that they find is rejected."""
_FLOW_TUNING: Tuning = {
    "scip": {
        "heuristics": "off",
        "presolving/maxrestarts": 0,
        "separating/maxroundsroot": 15,
        **LIGHT_STRONG_BRANCHING,
    }
}
"""Our heuristic and the work before the solver starts stand in for part of SCIP's own root."""
_TOTALS_TUNING: Tuning = {"cplex": {"preprocessing.aggregator": 0}, "gurobi": {"Aggregate": 0}}
"""Presolving must leave the totals in."""
_SET_UP_SECONDS, _RELEASE_SECONDS = 10e-6, 6e-6
"""For each column, the work before and after a solver's run that cannot be stopped."""
_UNNOTICED_SECONDS = 0.25
"""So much of the work after a solver's run may come after the time limit."""


def _with_chosen_master(workspace: DesignWorkspace, context: Context, *, engine_method: str) -> Result:
    """``engine_method`` is "callback" or "loop", here and below."""
    if keeps_flows(workspace.layout, context):
        return _with_flows(workspace, context, engine_method=engine_method)
    return _projected(workspace, context, engine_method=engine_method)


def _projected(workspace: DesignWorkspace, context: Context, *, engine_method: str) -> Result:
    """Benders decomposition: the master has only the items and the detour cost."""
    layout = workspace.layout
    _require_split(layout)
    _stop_unless_time_for(len(layout.item_cost))
    return _run_plan(projected_plan(workspace, context), context, engine_method)


def projected_plan(workspace: DesignWorkspace, context: Context) -> MasterPlan:
    """The master without flows."""
    layout, tuning = workspace.layout, _PROJECTED_TUNING
    master = master_model(layout, no_idle_opening_rows(layout))
    width = master.width
    if is_dense(layout):
        master, tuning = _perhaps_with_totals(layout, master, tuning, context)
    return MasterPlan(master, lambda columns: workspace.projected_plugins(columns[:width]), tuning, WARM_UP)


def _with_flows(workspace: DesignWorkspace, context: Context, *, engine_method: str) -> Result:
    """The compact model with our cuts and heuristics, after a Lagrangian root if that applies."""
    layout, state = workspace.layout, SolveState(context)
    require_few_flows(layout, per_demand=False)
    workspace.master_flows = None
    if is_fixed_charge(layout) and fits_volume(layout):
        root = _solved_root(workspace, state)
        if workspace.repair.best is not None:
            return _after_root(workspace, root, state, engine_method)
    flows = FlowColumns(layout, per_demand=False)
    _stop_unless_time_for(flows.width_with_failures)
    master = flows.model(no_idle_opening_rows(layout))
    result = _run_with_flows(workspace, flows, master, state, engine_method, warm_up=WARM_UP)
    workspace.master_flows = flows
    return result


def _solved_root(workspace: DesignWorkspace, state: SolveState) -> FixedChargeRoot:
    root = FixedChargeRoot(workspace.layout)
    try:
        with state.running():
            root.solve(workspace.repair, state)
    except KeyboardInterrupt as stop:
        state.control.fail(stop)
    log.info("Lagrangian root: incumbent %.12g, bound %.12g", state.objective, state.bound)
    return root


def _after_root(
    workspace: DesignWorkspace, root: FixedChargeRoot, state: SolveState, engine_method: str
) -> Result:
    """Give the solver the arcs that the root has left. The root's design stands if the solver has none."""
    best = workspace.repair.best
    assert best is not None
    workspace.designs.add(best.items, best.flow)
    if state.should_stop:
        return with_point(state.result(engine_method), best.items)
    narrowed, flows, master = narrowed_by_root(workspace, root, workspace.repair.best_cost, state.context)
    if plugin_is_late(_SET_UP_SECONDS * master.width):
        state.control.stop(Status.TIME_LIMIT)
        return with_point(state.result(engine_method), best.items)
    result = _run_with_flows(narrowed, flows, master, state, engine_method, warm_up=False)
    if result.objective is None and result.status is not Status.INFEASIBLE:
        return with_point(replace(result, objective=state.objective), best.items)
    workspace.master_flows = flows
    return result


def narrowed_by_root(
    workspace: DesignWorkspace, root: FixedChargeRoot, cutoff: float, context: Context
) -> tuple[DesignWorkspace, FlowColumns, MatrixModel]:
    """The problem on the arcs that a design of at most this cost may need, and its master.

    The new workspace starts from the root's design.
    """
    best = workspace.repair.best
    assert best is not None
    is_kept, is_open = root.fixed_arcs(cutoff, best.flow)
    narrowed = DesignWorkspace(workspace.layout.on_arcs(is_kept), workspace.seed, workspace.user_rows)
    narrowed.repair.adopt(best.flow[:, is_kept])
    return narrowed, *root.master(narrowed.layout, is_kept, is_open, context)


def _run_with_flows(
    workspace: DesignWorkspace,
    flows: FlowColumns,
    master: MatrixModel,
    state: SolveState,
    engine_method: str,
    *,
    warm_up: WarmUp | bool,
) -> Result:
    """The solver goes on from the incumbent and the bound in ``state``."""
    plan = flow_plan(workspace, flows, master, state.context, warm_up=warm_up)
    return state.continued_by(_run_plan(plan, state.handed_over(), engine_method))


def flow_plan(
    workspace: DesignWorkspace,
    flows: FlowColumns,
    master: MatrixModel,
    context: Context,
    *,
    warm_up: WarmUp | bool,
) -> MasterPlan:
    """For a ``master`` that has these ``flows``."""
    layout, tuning = workspace.layout, _FLOW_TUNING
    if has_small_modules(layout):  # here the solver's own heuristics do well, so it keeps its defaults
        master, tuning = _perhaps_with_totals(layout, master, {}, context)
    return MasterPlan(
        master, lambda columns: flow_plugins(workspace, flows, columns[: flows.width]), tuning, warm_up
    )


def linked_plan(workspace: DesignWorkspace, context: Context) -> tuple[FlowColumns, MasterPlan]:
    """The master with flows for a layout that ``suits_linking``, under a limit on the open links."""
    layout = workspace.layout
    flows = FlowColumns(layout, per_demand=wants_strong_linking(layout, context))
    master = flows.model(no_idle_opening_rows(layout))
    plan = MasterPlan(master, partial(linked_plugins, workspace, flows), _FLOW_TUNING, _TIGHT_WARM_UP)
    return flows, plan.on_scip({"separating": "off"} if flows.is_per_demand else {})


def _run_plan(plan: MasterPlan, context: Context, engine_method: str) -> Result:
    context = context.with_options(method=engine_method, warm_up=plan.warm_up).with_tuning(plan.tuning)
    return _run(plan.master, plan.plugins(np.arange(plan.master.width)), context)


def _perhaps_with_totals(
    layout: DesignLayout, master: MatrixModel, tuning: Tuning, context: Context
) -> tuple[MatrixModel, Tuning]:
    """The master and its tuning, which stay as they are unless network and solver suit totals."""
    if fits_totals(layout) and takes_totals(master, larger := with_totals(layout, master), context):
        log.info("the master gets %d totals of modules across cuts to branch on", larger.width - master.width)
        return larger, _TOTALS_TUNING
    return master, tuning


def _three_stage(workspace: DesignWorkspace, context: Context) -> Result:
    """The baseline that ``cuts.three_stage`` cites: a Min-Cuts start, a Benders loop, and a path LP."""
    layout = workspace.layout
    _require_basic_variant(layout)
    _stop_unless_time_for(len(layout.item_cost))
    master = master_model(layout, min_cut_rows(layout))
    lifting = Lazy(np.arange(master.width), LiftingCuts(layout), name="lifting")
    _stop_unless_time_for(master.width)
    return _run(master, [lifting], context.with_options(method="loop", warm_up=False))


def _compact(workspace: DesignWorkspace, context: Context, *, per_demand: bool) -> Result:
    """The baseline without plugins: the whole model, with the solver's defaults."""
    workspace.master_flows = flows = FlowColumns(workspace.layout, per_demand=per_demand)
    _stop_unless_time_for(flows.width_with_failures)
    return _run(flows.model(), [], context)


def _run(master: MatrixModel, plugins: list[Plugin], context: Context) -> Result:
    """Call the engine. A large master stops so early that it is freed by the time limit."""
    limit, early = context.options.time_limit, _RELEASE_SECONDS * master.width - _UNNOTICED_SECONDS
    if limit is not None and early > 0:
        context = context.with_options(time_limit=max(limit - early, 0.0))
    return run(master, plugins, context)


def _stop_unless_time_for(columns: int) -> None:
    plugin_checkpoint(_SET_UP_SECONDS * columns)


def _require_split(layout: DesignLayout) -> None:
    if layout.is_single_path:
        raise InputError("single-path routing needs the flows in the master; use the default method")


def _require_basic_variant(layout: DesignLayout) -> None:
    if layout.is_single_path or layout.is_survivable or not layout.admissible.can_aggregate:
        raise InputError(
            "'three-stage' takes only split demands on any path at the arcs' costs, and no failures"
        )


def _too_many_single_paths(layout: DesignLayout) -> str:
    if not layout.is_single_path or (flows := flow_count(layout, per_demand=True)) <= MAX_FLOWS:
        return ""
    return (
        f"a proof for single paths needs {flows:,} flow variables, and the limit is {MAX_FLOWS:,}, "
        "so only the heuristic has run"
    )


_few_by_source = partial(require_few_flows, per_demand=False)
_few_by_demand = partial(require_few_flows, per_demand=True)

METHODS = {
    "callback": DesignMethod(
        partial(_with_chosen_master, engine_method="callback"), why_no_proof=_too_many_single_paths
    ),
    "loop": DesignMethod(
        partial(_with_chosen_master, engine_method="loop"), why_no_proof=_too_many_single_paths
    ),
    "callback-projected": DesignMethod(partial(_projected, engine_method="callback"), _require_split),
    "callback-with-flows": DesignMethod(partial(_with_flows, engine_method="callback"), _few_by_source),
    "three-stage": DesignMethod(_three_stage, _require_basic_variant, has_cuts=False),
    "compact": DesignMethod(partial(_compact, per_demand=False), _few_by_source, has_cuts=False),
    "compact-per-demand": DesignMethod(partial(_compact, per_demand=True), _few_by_demand, has_cuts=False),
}
"""By name, the default first."""
