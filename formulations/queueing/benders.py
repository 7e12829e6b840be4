"""Generalized Benders decomposition, with the path flows in the master and each arc's delay as a block.

From Kozerski and Karbowski, "Generalized Benders Decomposition to solve a nonlinear routing problem with
queueing delay goal function".
"""

from dataclasses import replace

import numpy as np

from formulations.common.watch import until_stopped
from formulations.routing.curves import Curves
from formulations.routing.methods.compact import solve_compact
from formulations.routing.methods.congestion import fitting_flow
from formulations.routing.methods.inner import solve_inner
from formulations.routing.methods.path_program import PathProgram
from formulations.routing.state import RoutingState
from mipcallbacks.toolkit import NO_ROWS, MatrixModel, PluginStatistics, Rows, SolveState, Stopped
from mipcallbacks.toolkit.decomposition import (
    BatchAnswer,
    BatchLayout,
    BatchRequest,
    Estimates,
    Subproblems,
    start_workers,
)
from mipcallbacks.toolkit.graph import PathFlow

MAX_ROUNDS = 5000
_START_GAP = 1e-3
_STEEPEST = 1e-3
"""The share of its pole that a cut's load stays away from."""


class Delays:
    """The blocks, on the loads in units of their scale. The multiplier of each is its marginal delay."""

    def __init__(self, curves: Curves) -> None:
        self._curves, arcs = curves, np.arange(len(curves.scale))
        self._nearest = np.full(len(arcs), 0.1)
        self.layout = BatchLayout(arcs, arcs, 0.0 * arcs, 1.0 + 0 * arcs, -1.0 + 0 * arcs, arcs[:0])

    def answer(self, request: BatchRequest) -> BatchAnswer:
        """At a full arc the tangent is too steep for an LP, so cuts come nearer to it only step by step."""
        curves = self._curves
        load = np.minimum(request.point * curves.scale, curves.capacity)
        at = np.minimum(load, curves.pole * (1 - self._nearest))
        self._nearest = np.where(at < load, np.maximum(self._nearest / 2, _STEEPEST), self._nearest)
        slope = curves.marginals(at)
        return BatchAnswer(curves.values(at) - slope * at, slope * curves.scale, NO_ROWS)


def solve_by_benders(search: RoutingState, *, split: bool, order: int) -> None:
    """``order`` is that of the Maclaurin series whose optimum gives the start."""
    traffic, state, curves = search.traffic, search.state, search.traffic.curves
    start, arcs = _start(search, order), np.arange(traffic.arcs)
    point = search.offer(start) / curves.scale
    # The loads' upper bounds are the feasibility cuts, added in advance.
    rows = Rows.from_entries(arcs, arcs, -np.ones(len(arcs)), np.full(len(arcs), -np.inf), 0.0)
    loads = MatrixModel(0.0 * arcs, curves.capacity / curves.scale * (1 + 1e-8), arcs < 0, 0.0 * arcs, rows)
    delays = Delays(curves)
    blocks = Subproblems([delays.layout], start_workers(1, [delays]), loads)
    answer = blocks.ask(point, np.inf)
    estimates = Estimates(blocks, loads, len(arcs) if split else 1, answer, point)
    master, unit = estimates.master(answer), traffic.cost_unit
    program = PathProgram(traffic, start, replace(master, cost=master.cost / unit), curves.scale)
    statistics = state.statistics.plugins.setdefault("benders", PluginStatistics())
    cuts = estimates.rows(answer)
    while not state.should_stop and statistics.calls < MAX_ROUNDS:
        program.add_rows(cuts)
        statistics.calls, statistics.cuts = statistics.calls + 1, statistics.cuts + len(cuts)
        _, values, prices = program.solve(state.control.seconds_left)
        point = search.offer(program.flow(values)) / curves.scale
        added = program.add_cheaper(prices * unit, *search.price(prices * unit))
        cuts = estimates.rows(delays.answer(BatchRequest(point, np.inf)))
        cuts = cuts.take(cuts.violation(np.r_[point, values[len(arcs) : master.width]]) > 1e-8)
        if not added and not len(cuts):
            break
    if not state.should_stop and (point * curves.scale > curves.pole * (1 - _STEEPEST)).any():
        solve_inner(search)  # which needs no tangent at a full arc


def _start(search: RoutingState, order: int) -> PathFlow:
    traffic, state, curves = search.traffic, search.state, search.traffic.curves
    terms = {"slope": 1 / curves.pole, "weight": (order - 1) * (curves.scale / curves.pole) ** 2}
    series = replace(traffic, curves=Curves.of(curves.capacity, curves.scale, **terms))
    if traffic.is_large:  # finding it again would take as long as a round
        vars(series)["shortest"] = traffic.shortest
    first = RoutingState(series, SolveState(state.context.with_options(gap=_START_GAP, progress=None)))
    first.state.control = state.control
    with until_stopped(first.state):
        (solve_inner if order == 1 else solve_compact)(first)
    if state.control.stopped:
        if first.flow is not None:
            search.offer(first.flow)
        raise Stopped
    return fitting_flow(first)
