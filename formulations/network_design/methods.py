"""The ways to solve a network design problem."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from formulations.common.tuning import LIGHT_STRONG_BRANCHING
from mipcallbacks.toolkit import (
    Context,
    InputError,
    Lazy,
    MatrixModel,
    Plugin,
    Result,
    SolveState,
    Status,
    WarmUp,
    is_late,
    run,
    stop_if_late,
    with_point,
)

from .choice import has_small_modules, is_dense, is_fixed_charge, keeps_flows, takes_totals
from .compact import Flows, flow_count, require_few_flows
from .decomposition import Decomposition
from .fixed_charge import FixedChargeRoot
from .layout import Layout
from .master import master_model, no_idle_opening_rows
from .sizes import MAX_FLOWS
from .three_stage import LiftingCuts, min_cut_rows
from .totals import MAX_ITEMS, MAX_NODES, with_totals
from .volume import fits_volume
from .with_flows import WithFlows


class Method(NamedTuple):
    run: Callable[[Decomposition, Context], Result]
    check: Callable[[Layout], None] = lambda _: None
    """Raises the ``InputError`` that ``run`` would, so that no time is spent before it."""
    has_cuts: bool = True
    """Whether it uses our separators and heuristics."""
    cannot_prove: Callable[[Layout], str] = lambda _: ""
    """Why only the quick design and bound are to be had, if so."""


Tuning = dict[str, dict[str, Any]]

WARM_UP = WarmUp()
TUNING: Tuning = {"scip": {"heuristics": "off", "separating": "fast", **LIGHT_STRONG_BRANCHING}}
"""SCIP's heuristics know nothing of the flows, so nearly all that they find is rejected."""
FLOW_TUNING: Tuning = {
    "scip": {
        "heuristics": "off",
        "presolving/maxrestarts": 0,
        "separating/maxroundsroot": 15,
        **LIGHT_STRONG_BRANCHING,
    }
}
TOTALS_TUNING: Tuning = {
    "cplex": {"preprocessing.aggregator": 0},
    "gurobi": {"Aggregate": 0},
}
"""Presolving must leave the totals in."""
_SET_UP_SECONDS, _RELEASE_SECONDS = 10e-6, 6e-6
"""For each column, the work before and after a solver's run that cannot be stopped."""
_UNNOTICED_SECONDS = 0.25


def _with_totals(
    layout: Layout, master: MatrixModel, tuning: Tuning, context: Context
) -> tuple[MatrixModel, Tuning]:
    if (
        layout.graph.nodes <= MAX_NODES
        and len(layout.item_cost) <= MAX_ITEMS
        and takes_totals(master, larger := with_totals(layout, master), context)
    ):
        return larger, TOTALS_TUNING
    return master, tuning


def _projected(parts: Decomposition, context: Context, *, driver: str) -> Result:
    _require_split(parts.layout)
    _stop_unless_time_for(len(parts.layout.item_cost))
    master = master_model(parts.layout, no_idle_opening_rows(parts.layout))
    plugins, tuning = parts.plugins(np.arange(master.width)), TUNING
    if is_dense(parts.layout):
        master, tuning = _with_totals(parts.layout, master, tuning, context)
    return _run(master, plugins, context.with_options(method=driver, warm_up=WARM_UP).with_tuning(tuning))


def _with_flows(parts: Decomposition, context: Context, *, driver: str) -> Result:
    layout, state, own = parts.layout, SolveState(context), parts
    require_few_flows(layout, per_demand=False)
    parts.master_flows = None
    if has_root := is_fixed_charge(layout) and fits_volume(layout):
        root = FixedChargeRoot(parts, state)
        try:
            with state.running():
                root.solve()
        except KeyboardInterrupt as stop:
            state.control.fail(stop)
    if (best := parts.repair.best if has_root else None) is None:
        flows = Flows(layout, per_demand=False)
        _stop_unless_time_for(flows.whole_width)
        master = flows.model(no_idle_opening_rows(layout))
    else:
        parts.designs.add(best.items, best.flow)
        if state.should_stop:
            return with_point(state.result(driver), best.items)
        own, flows, master = root.narrowed(context)
        if is_late(_SET_UP_SECONDS * master.width):
            state.control.stop(Status.TIME_LIMIT)
            return with_point(state.result(driver), best.items)
    tuning = FLOW_TUNING
    if has_small_modules(layout):  # here the solver's own heuristics do well
        master, tuning = _with_totals(layout, master, {}, context)
    context = (
        state.handed_over().with_options(method=driver, warm_up=best is None and WARM_UP).with_tuning(tuning)
    )
    plugins = WithFlows(own, flows).plugins(np.arange(flows.width))
    result = state.continued_by(_run(master, plugins, context))
    if best is not None and result.objective is None and result.status is not Status.INFEASIBLE:
        return with_point(replace(result, objective=state.objective), best.items)
    parts.master_flows = flows
    return result


def _our_cuts(parts: Decomposition, context: Context, *, driver: str) -> Result:
    return (_with_flows if keeps_flows(parts.layout, context) else _projected)(parts, context, driver=driver)


def _three_stage(parts: Decomposition, context: Context) -> Result:
    _require_plain(layout := parts.layout)
    _stop_unless_time_for(len(layout.item_cost))
    master = master_model(layout, min_cut_rows(layout))
    lifting = Lazy(np.arange(master.width), LiftingCuts(layout), name="lifting")
    _stop_unless_time_for(master.width)
    return _run(master, [lifting], context.with_options(method="loop", warm_up=False))


def _compact(parts: Decomposition, context: Context, *, per_demand: bool) -> Result:
    parts.master_flows = flows = Flows(parts.layout, per_demand=per_demand)
    _stop_unless_time_for(flows.whole_width)
    return _run(flows.model(), [], context)


def _run(master: MatrixModel, plugins: list[Plugin], context: Context) -> Result:
    """Stop a large master so early that it is freed by the time limit."""
    if (
        context.options.time_limit is not None
        and (early := _RELEASE_SECONDS * master.width - _UNNOTICED_SECONDS) > 0
    ):
        context = context.with_options(time_limit=max(context.options.time_limit - early, 0.0))
    return run(master, plugins, context)


def _stop_unless_time_for(columns: int) -> None:
    stop_if_late(_SET_UP_SECONDS * columns)


def _require_split(layout: Layout) -> None:
    if layout.is_single_path:
        raise InputError("single-path routing needs the flows in the master; use the default method")


def _require_plain(layout: Layout) -> None:
    if layout.is_single_path or layout.is_survivable or not layout.ways.are_plain:
        raise InputError(
            "'three-stage' takes only split demands on any path at the arcs' costs, and no failures"
        )


def _too_many_single_paths(layout: Layout) -> str:
    if not layout.is_single_path or (flows := flow_count(layout, per_demand=True)) <= MAX_FLOWS:
        return ""
    return (
        f"a proof for single paths needs {flows:,} flow variables, and the limit is {MAX_FLOWS:,}, "
        "so only the heuristic has run"
    )


_BY_SOURCE, _BY_DEMAND = (partial(require_few_flows, per_demand=each) for each in (False, True))

METHODS = {
    "callback": Method(partial(_our_cuts, driver="callback"), cannot_prove=_too_many_single_paths),
    "loop": Method(partial(_our_cuts, driver="loop"), cannot_prove=_too_many_single_paths),
    "callback-projected": Method(partial(_projected, driver="callback"), _require_split),
    "callback-with-flows": Method(partial(_with_flows, driver="callback"), _BY_SOURCE),
    "three-stage": Method(_three_stage, _require_plain, has_cuts=False),
    "compact": Method(partial(_compact, per_demand=False), _BY_SOURCE, has_cuts=False),
    "compact-per-demand": Method(partial(_compact, per_demand=True), _BY_DEMAND, has_cuts=False),
}
