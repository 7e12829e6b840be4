"""Generalized Benders decomposition, with the path flows in the master and each arc's delay as a subproblem.

From Kozerski and Karbowski, "Generalized Benders Decomposition to solve a nonlinear routing problem with
queueing delay goal function".
"""

from dataclasses import replace

import numpy as np

from formulations.common.watch import until_stopped
from formulations.routing.curves import Curves
from formulations.routing.methods.compact import solve_compact
from formulations.routing.methods.congestion import fitting_flow
from formulations.routing.methods.inner import finish_by_inner, solve_inner
from formulations.routing.methods.path_master import KeyPathMaster
from formulations.routing.state import RoutingState
from mipcallbacks.toolkit import NO_ROWS, MatrixModel, PluginStatistics, Rows, SolveState, Stopped
from mipcallbacks.toolkit.decomposition import (
    BatchAnswer,
    BatchLayout,
    BatchRequest,
    Estimates,
    Recourse,
    start_workers,
)
from mipcallbacks.toolkit.graph import PathFlow

_MAX_ROUNDS = 5000
"""A guard for single cuts, which can tail off."""
_START_GAP = 1e-3
"""The series only approximates the delay, so its optimum need not be exact."""
_FIRST_POLE_DISTANCE, _LEAST_POLE_DISTANCE = 0.1, 1e-3
"""The share of its pole that a cut's load stays away from. It halves whenever a load comes nearer."""
_CAPACITY_SLACK = 1e-8
"""The share by which the master's loads may pass the capacities, as the start's may."""
_LEAST_VIOLATION = 1e-8
"""A cut that is violated by less is near the LP's tolerance, and might come back in every round."""


class ArcDelays:
    """The subproblems, one for each arc, on the loads in units of their scale.

    The cut is the tangent, estimate ≥ delay(a) + delay′(a) · (load − a). It is valid at any a, since the
    delay is convex.
    """

    def __init__(self, curves: Curves) -> None:
        self._curves, count = curves, len(curves.scale)
        self._pole_distance = np.full(count, _FIRST_POLE_DISTANCE)
        # Each subproblem has its own load as its one variable, costs at least 0, and gains by less load.
        arcs = np.arange(count)
        self.layout = BatchLayout(arcs, arcs, np.zeros(count), np.ones(count), -np.ones(count), arcs[:0])

    def solve(self, request: BatchRequest) -> BatchAnswer:
        """At a full arc the tangent is too steep for an LP, so cuts come nearer to it only step by step."""
        curves, distance = self._curves, self._pole_distance
        load = np.minimum(request.point * curves.scale, curves.capacity)
        at = np.minimum(load, curves.pole * (1 - distance))
        self._pole_distance = np.where(at < load, np.maximum(distance / 2, _LEAST_POLE_DISTANCE), distance)
        slope = curves.marginals(at)
        return BatchAnswer(curves.values(at) - slope * at, slope * curves.scale, NO_ROWS)


def solve_by_benders(routing_state: RoutingState, *, split: bool, order: int) -> None:
    """Each round adds violated cuts and cheaper paths to the master.

    Args:
        split: Whether each arc has its own estimate and cuts, or all share one.
        order: That of the delay's Maclaurin series whose optimum gives the start, 1 or 2.
    """
    traffic, state, curves = routing_state.traffic, routing_state.state, routing_state.traffic.curves
    routing_state.log("Benders starts from the optimum of the delay's series of order %d", order)
    start, count = _series_optimum(routing_state, order), traffic.arcs
    point = routing_state.update_incumbent(start) / curves.scale
    loads, delays = _load_model(curves), ArcDelays(curves)
    subproblems = Recourse([delays.layout], start_workers(1, [delays]), loads)
    answer = subproblems.solve(point, np.inf)
    estimates = Estimates(subproblems, loads, count if split else 1, answer, point)
    own, unit = estimates.master_model(answer), traffic.cost_unit
    master = KeyPathMaster(traffic, start, replace(own, cost=own.cost / unit), curves.scale)
    statistics = state.statistics.plugins.setdefault("benders", PluginStatistics())
    cuts = estimates.optimality_cuts(answer)
    while not state.should_stop and statistics.calls < _MAX_ROUNDS:
        master.add_rows(cuts)
        statistics.calls += 1
        statistics.cuts += len(cuts)
        _, values, prices = master.solve(state.control.seconds_left)
        point = routing_state.update_incumbent(master.flow(values)) / curves.scale
        prices = prices * unit
        new_paths = master.add_cheaper(prices, *routing_state.price(prices))
        cuts = estimates.optimality_cuts(delays.solve(BatchRequest(point, np.inf)))
        cuts = cuts.take(cuts.violation(np.r_[point, values[count : own.width]]) > _LEAST_VIOLATION)
        if not new_paths and not len(cuts):
            break
    if (point * curves.scale > curves.pole * (1 - _LEAST_POLE_DISTANCE)).any():
        finish_by_inner(routing_state, "an arc is too full for a tangent")


def _load_model(curves: Curves) -> MatrixModel:
    """A variable for each arc, at least the paths' load. Its upper bound is the feasibility cut."""
    count = len(curves.scale)
    arcs, upper = np.arange(count), curves.capacity / curves.scale * (1 + _CAPACITY_SLACK)
    rows = Rows.from_entries(arcs, arcs, -np.ones(count), np.full(count, -np.inf), 0.0)
    return MatrixModel(np.zeros(count), upper, np.zeros(count, bool), np.zeros(count), rows)


def _series_optimum(routing_state: RoutingState, order: int) -> PathFlow:
    """The best routing at the costs load / pole, and with order 2 also (load / pole)²."""
    traffic, state, curves = routing_state.traffic, routing_state.state, routing_state.traffic.curves
    weight = (curves.scale / curves.pole) ** 2 if order == 2 else 0.0
    series = replace(
        traffic, curves=Curves.of(curves.capacity, curves.scale, slope=1 / curves.pole, weight=weight)
    )
    if traffic.is_large:  # finding it again would take as long as a round
        vars(series)["shortest"] = traffic.shortest
    first = RoutingState(series, SolveState(state.context.with_options(gap=_START_GAP, progress=None)))
    first.state.control = state.control
    method = solve_inner if order == 1 else solve_compact
    with until_stopped(first.state):
        method(first)
    if state.control.stopped:
        if first.flow is not None:
            routing_state.update_incumbent(first.flow)
        raise Stopped
    return fitting_flow(first)
