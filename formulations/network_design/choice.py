"""Whether the master keeps its flows, and how many.

The rules read the instance's structure and the licence.
"""

import sys

import numpy as np

from mipcallbacks.toolkit import Context, MatrixModel, Size, Solver
from mipcallbacks.toolkit.separators import MODULAR

from .compact import flow_count
from .equipment import equip_all
from .layout import OPENING, Layout

FIXED_SHARE, ROUTING_SHARE, MODULES_A_LINK, ARCS_A_NODE = 0.1, 0.25, 10, 5
_MAX_CHOSEN_FLOWS, _SECONDS_A_FLOW = 300_000, 30e-6
"""SCIP takes 2 GB for so many, and so long to load each."""
_ALWAYS_AFFORDABLE_SECONDS = 0.5
"""Below this, a time limit has no say in the choice."""


def is_fixed_charge(layout: Layout) -> bool:
    """As in Canad: directed arcs that are opened or not, and nothing else to choose."""
    is_plain = layout.ways.are_plain and not (layout.is_single_path or layout.is_survivable)
    has_only_openings = len(layout.item_kind) > 0 and bool((layout.item_kind == OPENING).all())
    return is_plain and has_only_openings and layout.statement.links == "directed" and bool(layout.ends)


def keeps_flows(layout: Layout, context: Context) -> bool:
    """Projection wins where rounding a few large modules is the whole difficulty, or the flows are too
    many.
    """
    if layout.is_single_path:
        return True
    if layout.is_survivable or layout.ways.is_limited.any() or not layout.ends or not len(layout.item_kind):
        return False
    if not _can_afford(flow_count(layout, per_demand=False), context):
        return False
    solver = _solver_for(
        layout, len(layout.commodities.source if layout.ways.are_plain else layout.ends), context
    )
    if (layout.item_kind == OPENING).all():
        return solver is not None
    if solver is None or solver is not context.solver_for(Size(1, 1)):  # the flows would cost the best solver
        return False
    items, investment = equip_all(layout.supply, layout.item_cost, layout.cheapest_load)
    is_opening = layout.item_kind == OPENING
    return bool(
        layout.supply.kind != MODULAR
        or items[is_opening] @ layout.item_cost[is_opening] > FIXED_SHARE * investment
        or layout.shortest_routing_cost > ROUTING_SHARE * (investment + layout.shortest_routing_cost)
        or has_small_modules(layout)
    )


def _can_afford(flows: int, context: Context) -> bool:
    """Whether a model with so many flows fits in memory, and leaves half of the time limit for solving it."""
    seconds = max(context.settings().time_limit / 2, _ALWAYS_AFFORDABLE_SECONDS)
    return flows <= _MAX_CHOSEN_FLOWS and _SECONDS_A_FLOW * flows <= seconds


def has_small_modules(layout: Layout) -> bool:
    """Judged on the design that routes every demand on its cheapest path."""
    if layout.supply.kind != MODULAR or layout.is_single_path or not layout.ends:
        return False
    items = equip_all(layout.supply, layout.item_cost, layout.cheapest_load)[0]
    links = len(np.unique(layout.item_link[items > 0]))
    return bool(items[layout.item_kind != OPENING].sum() > MODULES_A_LINK * links)


def is_dense(layout: Layout) -> bool:
    """With modules on directed arcs; on links that work both ways, totals gain nothing."""
    is_modular = layout.supply.kind == MODULAR and layout.statement.links == "directed"
    return is_modular and len(layout.graph.tail) > ARCS_A_NODE * layout.graph.nodes


def takes_totals(model: MatrixModel, larger: MatrixModel, context: Context) -> bool:
    """Unless they would cost the better solver. On SCIP they slow the nodes by more than they gain."""
    solver = context.solver_for(Size.of(model))
    return solver is not None and solver.name != "scip" and context.takes(solver, Size.of(larger))


def wants_strong_linking(layout: Layout, context: Context) -> bool:
    """One commodity a demand, unless that would cost the better solver."""
    if not _can_afford(flow_count(layout, per_demand=True), context):
        return False
    by_demand, by_source = (
        _solver_for(layout, len(each), context) for each in (layout.ends, layout.commodities.source)
    )
    return by_demand == by_source


def room_for_rows(model: MatrixModel, context: Context) -> int:
    """How many more the solver that takes this model is licensed for."""
    size = Size.of(model)
    solver = context.solver_for(size)
    limit = solver and context.licences.limit(solver, context.user_model)
    return limit.rows - size.rows if limit else sys.maxsize


def _solver_for(layout: Layout, commodities: int, context: Context) -> Solver | None:
    """Among the solvers that the options allow, the first that is licensed for these flows."""
    items, flows = len(layout.item_cost) + 1, commodities * len(layout.unit_cost)
    size = Size(items + flows, commodities * layout.graph.nodes + len(layout.supply.link) + 2 * items)
    return context.solver_for(size)
