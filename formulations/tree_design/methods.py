"""The methods for tree design: each reduces the layout, builds a master and solves it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from formulations.common.watch import STOPS, Watch, size_of
from mipcallbacks.toolkit import (
    Context,
    Heuristic,
    Ints,
    Lazy,
    LicenceLimitError,
    Plugin,
    Result,
    Status,
    Stopped,
    log,
)
from mipcallbacks.toolkit.graph import Digraph
from mipcallbacks.toolkit.separators import ConnectivitySeparator

from .closed_form.cuts import ClosedFormCuts
from .closed_form.lagrangian import solve_by_relaxation
from .compact import compact_model
from .heuristics.search import TreeIncumbent, heuristic_deadline, is_large
from .layout import MayExchange, TreeLayout
from .load_indexed.method import solve_load_indexed
from .load_indexed.model import LoadIndexedMaster, why_not_load_indexed
from .master import TreeMaster
from .plugins import WARM_UP, TreeFormulation
from .preprocessing.reductions import (
    without_impossible_arcs,
    without_narrow_arcs,
    without_needless_arcs,
)

UNPROVEN = "the approximate cut can remove the optimum, so nothing is proven"


class TreeResult(NamedTuple):
    """A method's result, and any tree in the arcs of ``layout``."""

    result: Result
    layout: TreeLayout
    tree: Ints | None


TreeMethod = Callable[[TreeLayout, TreeIncumbent, Context], TreeResult]


def reduced_layout(layout: TreeLayout, may_exchange: MayExchange | None = None) -> TreeLayout:
    """Without the arcs that are in no tree, and those that one from a source beats."""
    possible = without_impossible_arcs(layout)
    reduced = without_needless_arcs(possible, may_exchange)
    log.info(
        "reductions: of %d directed arcs, %d are in no tree, and %d are beaten by one from a source",
        len(layout.origin),
        len(layout.origin) - len(possible.origin),
        len(possible.origin) - len(reduced.origin),
    )
    return reduced


def _branch_and_cut(
    layout: TreeLayout, incumbent: TreeIncumbent, context: Context, *, engine_method: str
) -> TreeResult:
    """Our own method: reduce, and then solve the load-indexed master if it suits, or else that on arcs."""
    reduced = reduced_layout(layout)
    context = context.with_options(method=engine_method)
    if (reason := why_not_load_indexed(reduced)) is None:
        log.info("master: load-indexed, since costs are fixed and each arc holds only a few whole loads")
        try:
            result, tree = solve_load_indexed(LoadIndexedMaster.of(reduced), incumbent.watch, context)
            return TreeResult(result, reduced, tree)
        except LicenceLimitError:
            reason = "the load-indexed one is too large for the solver's licence"
    log.info("master: on arcs, since %s", reason)
    return _solve_on_arcs(reduced, incumbent, context)


def _solve_on_arcs(layout: TreeLayout, incumbent: TreeIncumbent, context: Context) -> TreeResult:
    watch, deadline = incumbent.watch, heuristic_deadline(context)
    if is_large(layout):  # building the master may take the rest of the time
        incumbent.improve(layout, deadline)
    cycles = len(layout.origin) // 2 - len(
        layout.load
    )  # no contraction removes those, and each has two links
    if watch.has_time_for(2 * cycles, 2 * cycles):
        formulation = TreeFormulation(
            layout,
            contract=True,
            seed=context.heuristic_seed,
            start=incumbent.tree_in(layout),
            deadline=deadline,
        )
        incumbent.offer(layout, formulation.first_tree)
        master, model = formulation.master, formulation.model
        log_master_on_arcs(master, watch)
        if watch.has_time_for(*size_of(model)):
            plugins = formulation.plugins(np.arange(master.width))
            context = context.with_options(warm_up=WARM_UP).with_tuning(formulation.tuning)
            return _with_tree(watch.run(model, plugins, context), master)
    log.info("too little time is left to load the master into a solver, so branch exchange gets the rest")
    incumbent.improve(layout)
    raise Stopped


def log_master_on_arcs(master: TreeMaster, watch: Watch) -> None:
    """Tell what the contraction has left, and the best tree so far."""
    graph = master.graph
    if master.flow_kinds:
        log.info(
            "contraction: %d nodes in spurs and %d in %d chains leave %d junctions, %d links and %d splits",
            len(graph.spur_arcs),
            len(master.layout.load) - len(graph.spur_arcs) - len(graph.junctions),
            graph.chain_count,
            len(graph.junctions),
            len(graph.links.tail),
            len(graph.splits),
        )
    else:
        log.info("the master has no flows, since costs are fixed and cuts enforce any capacities")
    log.info("after branch exchange, the best tree costs %.8g", watch.objective)


def _with_tree(result: Result, master: TreeMaster) -> TreeResult:
    tree = None if result.objective is None else master.tree(result.value(np.arange(master.width)))
    return TreeResult(result, master.layout, tree)


def _compact(layout: TreeLayout, incumbent: TreeIncumbent, context: Context) -> TreeResult:
    master, model = compact_model(without_narrow_arcs(layout))
    return _with_tree(incumbent.watch.run(model, [], context), master)


def _closed_form(
    layout: TreeLayout,
    incumbent: TreeIncumbent,
    context: Context,
    *,
    engine_method: str,
    approximate: bool = False,
) -> TreeResult:
    layout = without_impossible_arcs(layout)
    cuts = ClosedFormCuts(layout, approximate=approximate)
    master, graph = cuts.master(), Digraph.of(len(layout.load), layout.arcs.tail, layout.arcs.head)
    columns = np.arange(master.width)
    plugins: list[Plugin] = [
        Lazy(columns[:-1], ConnectivitySeparator(graph, 0, np.ones(graph.nodes)), name="connectivity"),
        Lazy(columns, cuts, name="closed-form"),
        Heuristic(columns, lambda point: cuts.point(cuts.tree(point)), name="evaluation"),
    ]
    result = incumbent.watch.run(master, plugins, context.with_options(method=engine_method, warm_up=False))
    tree = None if result.objective is None else cuts.tree(result.value(columns))
    return TreeResult(_without_proof(result) if approximate else result, layout, tree)


def _without_proof(result: Result) -> Result:
    """After approximate cuts no bound holds. "Infeasible" does, since the feasibility cuts are exact."""
    if result.status is Status.INFEASIBLE:
        return result
    keeps_status = result.status in STOPS or result.objective is None
    status = result.status if keeps_status else Status.FEASIBLE
    history = tuple(entry._replace(bound=-np.inf) for entry in result.history)
    return replace(result, status=status, bound=-np.inf, message=UNPROVEN, history=history)


def _lagrangian(layout: TreeLayout, incumbent: TreeIncumbent, context: Context) -> TreeResult:
    layout = without_impossible_arcs(layout)
    result, tree = solve_by_relaxation(ClosedFormCuts(layout), incumbent.watch.part(context))
    return TreeResult(result, layout, tree)


METHODS: dict[str, TreeMethod] = {
    "callback": partial(_branch_and_cut, engine_method="callback"),
    "loop": partial(_branch_and_cut, engine_method="loop"),
    "closed-form": partial(_closed_form, engine_method="callback"),
    "closed-form-loop": partial(_closed_form, engine_method="loop"),
    "closed-form-approximate": partial(_closed_form, engine_method="loop", approximate=True),
    "lagrangian": _lagrangian,
    "compact": _compact,
}
