"""Whether the master keeps its flows, and how many. The rules read the problem's structure and the licence.

docs/network-design.md has them as a table, under "With or without the flows".
"""

import sys

import numpy as np

from mipcallbacks.toolkit import Context, MatrixModel, Size, Solver, log
from mipcallbacks.toolkit.separators import MODULAR

from ..equipment import equip_all
from ..layout import OPENING, DesignLayout
from .flows import flow_count

_OPENING_SHARE = 0.1
"""Of the investment. Above it, the solver's flow covers are needed, and they need the flows."""
_ROUTING_SHARE = 0.25
"""Of the cost. Above it, optimality cuts converge slowly."""
_MODULES_A_LINK = 10
"""With more on a link in use, the LP is nearly tight, and rounding gains little."""
_ARCS_A_NODE = 5
"""With more, branching on one arc only moves the flow to its neighbour."""
_MAX_LINKED_FLOWS = 3000
"""With more, one commodity a demand slows the nodes by more than it gains under a limit on the open links."""
_MAX_CHOSEN_FLOWS, _SECONDS_A_FLOW = 300_000, 30e-6
"""SCIP takes 2 GB for so many, and so long to load each."""
_ALWAYS_AFFORDABLE_SECONDS = 0.5
"""Below this, a time limit has no say in the choice."""


def keeps_flows(layout: DesignLayout, context: Context, *, needs_linking: bool = False) -> bool:
    """Return True to keep the flow variables in the master, and log why.

    Projecting them out is faster when each link needs few modules, because rounded cutset inequalities then
    close most of the gap. ``needs_linking`` is from ``suits_linking``.
    """
    keeps, reason = _choice(layout, context, needs_linking)
    log.info("the master %s, because %s", "keeps the flows" if keeps else "projects the flows out", reason)
    return keeps


def _choice(layout: DesignLayout, context: Context, needs_linking: bool) -> tuple[bool, str]:
    if layout.is_single_path:
        return True, "single paths make the routing integer too"
    if layout.is_survivable:
        return False, "each failure would need flows of its own"
    if layout.admissible.is_limited.any():
        return False, "hop limits and path lists would need a column for each path"
    if not layout.demand_ends or not len(layout.item_kind):
        return False, "there is nothing to route or nothing to buy"
    if not _can_afford(flow_count(layout, per_demand=False), context):
        return False, "they would take too much memory, or too long to load"
    commodities = layout.commodities.source if layout.admissible.can_aggregate else layout.demand_ends
    if (solver := _solver_for(layout, len(commodities), context)) is None:
        return False, "no solver at hand is licensed for so many"
    if (layout.item_kind == OPENING).all():
        return True, "there are only fixed charges"
    if solver is not context.solver_for(Size(1, 1)):
        return False, "the preferred solver is not licensed for so many"
    if needs_linking:
        return True, "a row limits the open links, which only linking rows tie to the demands"
    return _choice_by_costs(layout)


def _choice_by_costs(layout: DesignLayout) -> tuple[bool, str]:
    """Judged on the design that routes every demand on its cheapest path."""
    if layout.supply.kind != MODULAR:
        return True, "rounding a cutset gains little with explicit or linear capacities"
    items, investment = equip_all(layout.supply, layout.item_cost, layout.cheapest_load)
    is_opening = layout.item_kind == OPENING
    if items[is_opening] @ layout.item_cost[is_opening] > _OPENING_SHARE * investment:
        return True, f"opening is over {_OPENING_SHARE:.0%} of the investment"
    if layout.shortest_routing_cost > _ROUTING_SHARE * (investment + layout.shortest_routing_cost):
        return True, f"routing is over {_ROUTING_SHARE:.0%} of the cost"
    if has_small_modules(layout):
        return True, f"a link in use needs over {_MODULES_A_LINK} modules"
    return False, "most of the cost is in a few modules a link, which rounded cutsets bound well"


def _can_afford(flows: int, context: Context) -> bool:
    """Whether a model with so many flows fits in memory, and leaves half of the time limit for solving it."""
    seconds = max(context.settings().time_limit / 2, _ALWAYS_AFFORDABLE_SECONDS)
    return flows <= _MAX_CHOSEN_FLOWS and _SECONDS_A_FLOW * flows <= seconds


def is_fixed_charge(layout: DesignLayout) -> bool:
    """As in the Canad instances: directed arcs that are opened or not, and nothing else to choose."""
    if layout.is_single_path or layout.is_survivable or not layout.admissible.can_aggregate:
        return False
    has_only_openings = len(layout.item_kind) > 0 and bool((layout.item_kind == OPENING).all())
    return has_only_openings and layout.statement.link_kind == "directed" and bool(layout.demand_ends)


def suits_linking(layout: DesignLayout) -> bool:
    """Whether a limit on the open links calls for flows: if opening brings no capacity, and they are few.

    Cutsets then see an opening only through its modules' bound, which is a big M.
    """
    sizes = layout.supply.size[layout.item_kind == OPENING]
    return (
        2 * int(np.count_nonzero(sizes)) < len(sizes)
        and flow_count(layout, per_demand=True) <= _MAX_LINKED_FLOWS
    )


def has_small_modules(layout: DesignLayout) -> bool:
    """Whether a link in use needs many modules, in the design that routes all on their cheapest paths."""
    if layout.supply.kind != MODULAR or layout.is_single_path or not layout.demand_ends:
        return False
    items = equip_all(layout.supply, layout.item_cost, layout.cheapest_load)[0]
    links = len(np.unique(layout.item_link[items > 0]))
    return bool(items[layout.item_kind != OPENING].sum() > _MODULES_A_LINK * links)


def is_dense(layout: DesignLayout) -> bool:
    """Whether a node has many directed arcs with modules. On two-way links, totals gain nothing."""
    is_modular = layout.supply.kind == MODULAR and layout.statement.link_kind == "directed"
    return is_modular and len(layout.graph.tail) > _ARCS_A_NODE * layout.graph.nodes


def takes_totals(model: MatrixModel, larger: MatrixModel, context: Context) -> bool:
    """Whether the solver for ``model`` is licensed for ``larger``, which has the totals, and gains from them.

    On SCIP they slow the nodes by more than they gain.
    """
    solver = context.solver_for(Size.of(model))
    return solver is not None and solver.name != "scip" and context.takes(solver, Size.of(larger))


def wants_strong_linking(layout: DesignLayout, context: Context) -> bool:
    """Return True for one commodity a demand, unless the better solver is not licensed for so many flows."""
    if not _can_afford(flow_count(layout, per_demand=True), context):
        return False
    by_demand = _solver_for(layout, len(layout.demand_ends), context)
    return by_demand == _solver_for(layout, len(layout.commodities.source), context)


def room_for_rows(model: MatrixModel, context: Context) -> int:
    """How many more rows the solver that takes this model is licensed for."""
    size = Size.of(model)
    solver = context.solver_for(size)
    limit = None if solver is None else context.licences.limit(solver, context.user_model)
    return limit.rows - size.rows - context.reserved.rows if limit else sys.maxsize


def _solver_for(layout: DesignLayout, commodities: int, context: Context) -> Solver | None:
    """Among the solvers that the options allow, the first that is licensed for these flows."""
    items, flows = len(layout.item_cost) + 1, commodities * len(layout.unit_cost)
    size = Size(items + flows, commodities * layout.graph.nodes + len(layout.supply.link) + 2 * items)
    return context.solver_for(size)
