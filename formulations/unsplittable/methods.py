"""The methods for unsplittable flow.

The default, branch and price, needs no MIP solver: it branches over LPs in a tree of its own. Only
``callback``, ``loop`` and ``compact`` give a master to the engine.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from formulations.common.tuning import LIGHT_STRONG_BRANCHING, OUR_CUTS_ONLY
from formulations.common.watch import Watch, until_stopped
from mipcallbacks.toolkit import (
    Context,
    Heuristic,
    MatrixModel,
    Plugin,
    Result,
    Schedule,
    Stopped,
    log,
)

from .branch_and_price.root import solve_root
from .branch_and_price.tree import BranchAndPriceTree
from .cuts.separator import ArcCutSeparator
from .domain import ArcDomain
from .heuristics.incumbent import UnsplittableIncumbent
from .master.columns import MasterColumns
from .master.compact import UnsplittableCompact
from .master.mip import UnsplittableMaster, list_choices
from .plugins import cut_plugins, rounding_plugin

TUNING = {"scip": {**OUR_CUTS_ONLY, **LIGHT_STRONG_BRANCHING}}
_GREEDY_EFFORT = 500
"""Annealing moves for each demand in the method ``greedy``."""
_ONLY_AT_START = Schedule(root_rounds=0, node_rounds=0)

UnsplittableMethod = Callable[[UnsplittableIncumbent, ArcDomain, Watch], Result | None]
"""Leaves its routing and bound with the incumbent. Returns the MIP solver's result, if it used one."""


def _greedy(incumbent: UnsplittableIncumbent, domain: ArcDomain, _: Watch) -> None:
    incumbent.improve(domain, incumbent.routing or incumbent.data.rejections, _GREEDY_EFFORT)


def branch_and_price(incumbent: UnsplittableIncumbent, domain: ArcDomain, _: Watch, relaxation: str) -> None:
    """Solve the root under this relaxation, and close any gap in a tree of our own."""
    root = solve_root(incumbent, domain, relaxation)
    if not root.is_finished:
        log.info("the root leaves a gap: branching over path LPs, without a MIP solver")
        BranchAndPriceTree(root, relaxation).explore()


def _branch_and_cut(
    incumbent: UnsplittableIncumbent, domain: ArcDomain, watch: Watch, engine_method: str
) -> Result | None:
    """Solve the root, and give a MIP solver the paths that its reduced costs leave."""
    root = solve_root(incumbent, domain, "pattern")
    if root.is_finished:
        return None
    reduced = root.fix_by_reduced_costs(keep_incumbent=True)
    if root.is_finished:
        return None
    limits = reduced.distance + (incumbent.cutoff - reduced.bound)
    choices, is_arc = list_choices(root.lp.domain, reduced.lengths, limits, incumbent.routing)
    _require_time_for(len(is_arc), watch)
    master = UnsplittableMaster(root.lp.columns, choices, is_arc, root.lp.active_cuts())
    if watch.should_stop:
        return None
    if master.domain.is_empty:
        incumbent.raise_bound(np.inf)
        return None
    log.info(
        "the root leaves a gap: a master with %d path columns, and %d arc columns for the %d demands whose "
        "admissible paths are too many to list",
        np.count_nonzero(~master.is_arc),
        np.count_nonzero(is_arc),
        len(np.unique(choices.demand[is_arc])),
    )
    separator = ArcCutSeparator(master.domain, incumbent.cutoff_rise, root.regret)
    each = np.arange(master.model.width)
    plugins = [
        *cut_plugins(master, separator, root.tolerance, each),
        rounding_plugin(master, incumbent, each),
    ]
    context = watch.context.with_options(method=engine_method, warm_up=False).with_tuning(TUNING)
    return _run_solver(incumbent, watch, master, master.model, plugins, context)


def _compact(incumbent: UnsplittableIncumbent, domain: ArcDomain, watch: Watch) -> Result | None:
    if watch.should_stop:
        return None
    binaries = int(domain.allowed.sum())
    _require_time_for(binaries, watch)
    log.info("the compact model, as asked: %d pairs of a demand and an arc, and no cuts of ours", binaries)
    compact = UnsplittableCompact(domain, MasterColumns.scaled_to(incumbent))
    model = compact.model
    point = None if incumbent.routing is None else compact.point(incumbent.routing)
    start = Heuristic(
        np.arange(model.width), lambda _: point, schedule=_ONLY_AT_START, at_start=True, name="start"
    )
    return _run_solver(incumbent, watch, compact.master, model, [start], watch.context)


def _require_time_for(choices: int, watch: Watch) -> None:
    """So that no master is built in vain."""
    if not watch.has_time_for(choices, choices):
        raise Stopped


def _run_solver(
    incumbent: UnsplittableIncumbent,
    watch: Watch,
    master: UnsplittableMaster,
    model: MatrixModel,
    plugins: Sequence[Plugin],
    context: Context,
) -> Result:
    context = context.with_options(progress=lambda now: incumbent.raise_bound(now.bound))
    result = watch.run(model, plugins, context)
    if result.objective is not None:
        with watch.overtime(), until_stopped(watch):
            incumbent.update(master.routing(result.value(np.arange(master.model.width))))
    incumbent.raise_bound(result.bound)
    return result


METHODS: dict[str, UnsplittableMethod] = {
    "branch-and-price": partial(branch_and_price, relaxation="pattern"),
    "branch-and-price-tight-inner": partial(branch_and_price, relaxation="tight-inner"),
    "callback": partial(_branch_and_cut, engine_method="callback"),
    "loop": partial(_branch_and_cut, engine_method="loop"),
    "compact": _compact,
    "greedy": _greedy,
}
