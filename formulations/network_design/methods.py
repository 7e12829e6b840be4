"""The ways to solve a network design problem."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mipcallbacks.drivers.options import Options
from mipcallbacks.drivers.run import run
from mipcallbacks.drivers.standalone import Standalone
from mipcallbacks.errors import InputError
from mipcallbacks.model import MatrixModel
from mipcallbacks.plugins import Lazy, Plugin, WarmUp
from mipcallbacks.result import Result, Status
from mipcallbacks.separators.stretches import is_late, stop_if_late
from mipcallbacks.variables import column_numbers

from ..tuning import LIGHT_STRONG_BRANCHING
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
    run: Callable[[Decomposition, Options], Result]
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
    layout: Layout, master: MatrixModel, tuning: Tuning, options: Options
) -> tuple[MatrixModel, Tuning]:
    if (
        layout.graph.nodes <= MAX_NODES
        and len(layout.item_cost) <= MAX_ITEMS
        and takes_totals(master, larger := with_totals(layout, master), options)
    ):
        return larger, TOTALS_TUNING
    return master, tuning


def _projected(parts: Decomposition, options: Options, *, driver: str) -> Result:
    _require_split(parts.layout)
    _stop_unless_time_for(len(parts.layout.item_cost))
    master = master_model(parts.layout, no_idle_opening_rows(parts.layout))
    plugins, tuning = parts.plugins(np.arange(master.width)), TUNING
    if is_dense(parts.layout):
        master, tuning = _with_totals(parts.layout, master, tuning, options)
    return _run(master, plugins, replace(options, method=driver, warm_up=WARM_UP, tuning=tuning))


def _with_flows(parts: Decomposition, options: Options, *, driver: str) -> Result:
    layout, course, own = parts.layout, Standalone(options), parts
    require_few_flows(layout, per_demand=False)
    parts.master_flows = None
    if has_root := is_fixed_charge(layout) and fits_volume(layout):
        root = FixedChargeRoot(parts, course)
        try:
            with course.running():
                root.solve()
        except KeyboardInterrupt as stop:
            course.control.fail(stop)
    if (best := parts.repair.best if has_root else None) is None:
        flows = Flows(layout, per_demand=False)
        _stop_unless_time_for(flows.whole_width)
        master = flows.model(no_idle_opening_rows(layout))
    else:
        parts.designs.add(best.items, best.flow)
        known = {
            "objective": course.objective,
            "_point": best.items,
            "_lookup": column_numbers(len(best.items)),
        }
        if course.is_over:
            return replace(course.result(driver), **known)  # type: ignore[arg-type]
        own, flows, master = root.narrowed(options)
        if is_late(_SET_UP_SECONDS * master.width):
            course.control.stop(Status.TIME_LIMIT)
            return replace(course.result(driver), **known)  # type: ignore[arg-type]
    tuning = FLOW_TUNING
    if has_small_modules(layout):  # here the solver's own heuristics do well
        master, tuning = _with_totals(layout, master, {}, options)
    options = replace(course.handed_over(), method=driver, warm_up=best is None and WARM_UP, tuning=tuning)
    plugins = WithFlows(own, flows).plugins(np.arange(flows.width))
    result = course.continued_by(_run(master, plugins, options))
    if best is not None and result.objective is None and result.status is not Status.INFEASIBLE:
        return replace(result, **known)  # type: ignore[arg-type]
    parts.master_flows = flows
    return result


def _our_cuts(parts: Decomposition, options: Options, *, driver: str) -> Result:
    return (_with_flows if keeps_flows(parts.layout, options) else _projected)(parts, options, driver=driver)


def _three_stage(parts: Decomposition, options: Options) -> Result:
    _require_plain(layout := parts.layout)
    _stop_unless_time_for(len(layout.item_cost))
    master = master_model(layout, min_cut_rows(layout))
    lifting = Lazy(np.arange(master.width), LiftingCuts(layout), name="lifting")
    _stop_unless_time_for(master.width)
    return _run(master, [lifting], replace(options, method="loop", warm_up=False))


def _compact(parts: Decomposition, options: Options, *, per_demand: bool) -> Result:
    parts.master_flows = flows = Flows(parts.layout, per_demand=per_demand)
    _stop_unless_time_for(flows.whole_width)
    return _run(flows.model(), [], options)


def _run(master: MatrixModel, plugins: list[Plugin], options: Options) -> Result:
    """Stop a large master so early that it is freed by the time limit."""
    if options.time_limit is not None and (early := _RELEASE_SECONDS * master.width - _UNNOTICED_SECONDS) > 0:
        options = replace(options, time_limit=max(options.time_limit - early, 0.0))
    return run(master, plugins, options)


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
