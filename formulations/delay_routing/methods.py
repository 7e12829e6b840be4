"""The methods that route one flow."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from formulations.common.watch import Watch
from mipcallbacks.toolkit import (
    Context,
    MatrixModel,
    Plugin,
    Result,
    Rows,
    power_of_two,
    precise_if_needed,
    rejudged_with_objective,
)

from .incumbent import DelayIncumbent
from .lagrangian.nested import solve_nested
from .lagrangian.ranges import RateRangeTree
from .layout import subnetwork
from .master import DelayMaster

_UNITS_A_ROUTE = 1e3
"""The incumbent costs about this many of a master's units, well above a solver's tolerances."""
_SOLVERS_SHARE = 0.9
"""Of the user's gap. The rest is for the difference between the solver's objective and the true cost."""
_COST_MARGIN = 1e-9
"""Keeps the incumbent's own rates affordable despite rounding."""

DelayMethod = Callable[[DelayIncumbent, Watch], Result | None]
"""Leaves its route and bound with the incumbent. Returns the MIP solver's result, if it used one."""


def _by_ranges(incumbent: DelayIncumbent, watch: Watch) -> Result | None:
    if RateRangeTree(incumbent, incumbent.gap).close() or incumbent.control.stopped:
        return None
    return _branch_and_cut(incumbent, watch, "callback")


def _nested(incumbent: DelayIncumbent, _: Watch) -> None:
    solve_nested(incumbent)


def _branch_and_cut(incumbent: DelayIncumbent, watch: Watch, engine_method: str) -> Result | None:
    """With perspective cuts, on the arcs that reduced costs leave."""
    layout = subnetwork(incumbent.layout, RateRangeTree(incumbent, 0.0).useful_arcs())
    if incumbent.control.stopped or not incumbent.cost:
        return None
    with np.errstate(divide="ignore"):  # no arc of a route that is worth having costs more than the incumbent
        affordable = np.maximum(
            incumbent.cost * (1 + _COST_MARGIN) / layout.arcs["cost"], incumbent.flow.rate
        )
    layout = layout.with_capacity(np.minimum(layout.arcs["capacity"], affordable))
    start, rates = layout.arcs["position"].searchsorted(incumbent.path), incumbent.rates
    master = DelayMaster(layout, incumbent.flow, rates.min())
    first_cuts = master.perspective_cuts(start, rates / master.unit)
    model = replace(master.model, rows=Rows.stack([master.model.rows, first_cuts]))
    columns = np.arange(model.width)
    plugins: list[Plugin] = [master.lazy_cuts(columns), master.rates_heuristic(columns, start)]
    return _run_solver(incumbent, master, model, plugins, watch, engine_method)


def _compact(incumbent: DelayIncumbent, watch: Watch) -> Result | None:
    if not incumbent.cost:
        return None
    layout = subnetwork(incumbent.layout, incumbent.layout.arcs["capacity"] >= incumbent.flow.rate)
    low, high = incumbent.least_rate_range(layout)
    master = DelayMaster(layout, incumbent.flow, float(np.sqrt(low * high)))
    return _run_solver(incumbent, master, master.cone_model(), [], watch, "callback")


def _run_solver(
    incumbent: DelayIncumbent,
    master: DelayMaster,
    model: MatrixModel,
    plugins: list[Plugin],
    watch: Watch,
    engine_method: str,
) -> Result:
    """A path's true cost may be above what the solver's tolerances let it count. It then tries again."""

    def attempt(context: Context) -> Result:
        unit = power_of_two(incumbent.cost / _UNITS_A_ROUTE)
        own = context.with_options(progress=watch.keep_alive, gap=_SOLVERS_SHARE * context.settings().gap)
        result = watch.run(replace(model, cost=model.cost / unit), plugins, own)
        if result.objective is not None and len(path := master.path(result.value(np.arange(model.width)))):
            incumbent.update(master.layout, path)
        judged = rejudged_with_objective(result, incumbent.cost / unit, context)
        incumbent.raise_bound(judged.bound * unit)
        return judged

    return precise_if_needed(attempt, watch.context.with_options(method=engine_method))


METHODS: dict[str, DelayMethod] = {
    "ranges": _by_ranges,
    "nested": _nested,
    "callback": partial(_branch_and_cut, engine_method="callback"),
    "loop": partial(_branch_and_cut, engine_method="loop"),
    "compact": _compact,
}
