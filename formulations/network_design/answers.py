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
    plugin_seconds_left,
    stop_if_late,
    with_true_objective,
)

from .clock import within
from .collector import collector_paused
from .decomposition import Decomposition
from .infeasibility import bottleneck, unsplittable
from .recovery import recover
from .solution import DesignSolution, answer_of
from .states import Design
from .verify import verify

_LAST_LP_SECONDS = 0.3
"""After a stop, the LP for the cheapest routing gets so long before the master's own flows are taken."""


def solution_of(parts: Decomposition, result: Result, context: Context) -> DesignSolution:
    layout, problem = parts.layout, parts.layout.statement.problem
    if result.status is Status.INFEASIBLE:
        cause = bottleneck(layout, parts.states) or unsplittable(layout)
        result = replace(result, message=cause) if cause else infeasible_as_stalled(result)
    if result.objective is None:
        return DesignSolution.from_result(result, problem=problem)
    return verified(parts, _design_in(parts, result), result, context)


def verified(parts: Decomposition, design: Design, result: Result, context: Context) -> DesignSolution:
    """The result with this design as its answer. It is stalled if the design fails its check."""
    layout, statement = parts.layout, parts.layout.statement
    with collector_paused():
        for mend in (False, True):
            fields = recover(layout, parts.states, design.items, design.routing, design.failures, mend=mend)
            judged = with_true_objective(result, fields["investment"] + fields["routing_cost"], context)
            solution = DesignSolution.from_result(judged, problem=statement.problem, **fields)
            stop_if_late()
            saved = {"objective": solution.objective, "answer": answer_of(solution, shares_routes=True)}
            solution = with_verification(solution, verify(statement, saved, stop_if_late))
            del saved  # before the collector starts again
            if solution.verified:
                break
    return solution


def _design_in(parts: Decomposition, result: Result) -> Design:
    assert result.objective is not None
    layout, flows = parts.layout, parts.master_flows
    items = result.value(np.arange(len(layout.item_cost)))
    cost = (result.objective - layout.statement.constant_cost) / layout.cost_unit
    if layout.is_single_path:
        assert flows is not None
        return Design(cost, items, flows.single_paths(result.value(np.arange(flows.width))), {})
    allowed = cost + 1e-9 * result.objective / layout.cost_unit
    known = parts.states.best
    if known is not None and known.cost <= allowed and np.array_equal(known.items, items):
        return known
    # A master with flows may have found a cheaper routing for a design than the heuristic has.
    detour = max(float(allowed - layout.item_cost @ items - layout.shortest_routing_cost), 0.0)
    if flows is None or not layout.ways.are_plain or result.status not in STOPS:
        return Design(cost, items, parts.routing(items, detour), {})
    routings = flows.routings(result.value(np.arange(flows.whole_width)), layout)
    routing = routings.pop(-1)
    if not layout.is_survivable:
        with suppress(Stopped):
            routing = within(
                min(_LAST_LP_SECONDS, plugin_seconds_left()), lambda: parts.routing(items, detour)
            )
    return Design(cost, items, routing, routings)
