"""From a method's result to a verified solution."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from formulations.common.problem import infeasible_as_stalled, with_verification
from formulations.common.watch import STOPS
from mipcallbacks.toolkit import (
    Context,
    Result,
    Status,
    Stopped,
    log,
    plugin_checkpoint,
    plugin_seconds_left,
    rejudged_with_objective,
)

from ..clock import within
from ..cuts.subproblems import Design
from ..garbage import garbage_collection_paused
from ..layout import NO_FAILURE
from ..plugins import DesignWorkspace
from ..solution import DesignSolution, answer_of
from ..verify import verify
from .infeasibility import why_not_on_single_paths, why_overloaded
from .recovery import recover

COST_ERROR = 1e-9
"""Two costs that differ by a smaller share are the same, summed in another order."""
_LAST_LP_SECONDS = 0.3
"""After a stop, the LP for the cheapest routing gets so long before the master's own flows are taken."""


def solution_of(workspace: DesignWorkspace, result: Result, context: Context) -> DesignSolution:
    """The result with the design in its point, or with the cause if the problem is infeasible."""
    layout = workspace.layout
    if result.status is Status.INFEASIBLE:
        cause = why_overloaded(layout, workspace.subproblems) or why_not_on_single_paths(layout)
        result = replace(result, message=cause) if cause else infeasible_as_stalled(result)
    if result.objective is None:
        return DesignSolution.from_result(result, problem=layout.statement.problem)
    return verified_solution(workspace, _design_in(workspace, result), result, context)


def verified_solution(
    workspace: DesignWorkspace, design: Design, result: Result, context: Context
) -> DesignSolution:
    """The result with this design as its answer. It is stalled if the design fails its check."""
    with garbage_collection_paused():
        solution = _checked(workspace, design, result, context, reequip=False)
        if solution.verified:
            return solution
        log.info("retry with the links equipped for their loads: %s", solution.message)
        return _checked(workspace, design, result, context, reequip=True)


def _checked(
    workspace: DesignWorkspace, design: Design, result: Result, context: Context, *, reequip: bool
) -> DesignSolution:
    layout, subproblems = workspace.layout, workspace.subproblems
    fields = recover(layout, subproblems, design.items, design.routing, design.failures, reequip=reequip)
    judged = rejudged_with_objective(result, fields["investment"] + fields["routing_cost"], context)
    solution = DesignSolution.from_result(judged, problem=layout.statement.problem, **fields)
    plugin_checkpoint()
    saved = {"objective": solution.objective, "answer": answer_of(solution, shares_routes=True)}
    return with_verification(solution, verify(layout.statement, saved, plugin_checkpoint))


def _design_in(workspace: DesignWorkspace, result: Result) -> Design:
    """The items in the result's point, with a routing that costs no more than the master has counted."""
    assert result.objective is not None
    layout, flows = workspace.layout, workspace.master_flows
    items = result.value(np.arange(len(layout.item_cost)))
    cost = (result.objective - layout.statement.constant_cost) / layout.cost_unit
    if layout.is_single_path:
        assert flows is not None
        return Design(cost, items, flows.single_paths(result.value(np.arange(flows.width))), {})
    allowed = cost + COST_ERROR * result.objective / layout.cost_unit
    known = workspace.subproblems.best
    if known is not None and known.cost <= allowed and np.array_equal(known.items, items):
        return known
    # A master with flows may have found a cheaper routing for a design than the heuristic has.
    detour = max(float(allowed - layout.item_cost @ items - layout.shortest_routing_cost), 0.0)
    if flows is None or not layout.admissible.can_aggregate or result.status not in STOPS:
        return Design(cost, items, workspace.routing(items, detour), {})
    # The solve was stopped, so there may be no time for LPs.
    routings = flows.routings(result.value(np.arange(flows.width_with_failures)), layout)
    routing = routings.pop(NO_FAILURE)
    if not layout.is_survivable:
        with suppress(Stopped):
            seconds = min(_LAST_LP_SECONDS, plugin_seconds_left())
            routing = within(seconds, lambda: workspace.routing(items, detour))
    return Design(cost, items, routing, routings)
