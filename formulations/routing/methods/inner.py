"""INNER: an LP in which each arc's cost is a convex combination of points on its curve.

Paths and points are both generated as columns, so a cost needs no derivative. From Beraud-Sudreau, Létocart,
Magnouche and Martin, "On the multi-commodity flow with convex objective function: column-generation
approaches".
"""

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, Rows, checkpoint
from mipcallbacks.toolkit.graph import PathFlow

from ..state import LpFailure, RoutingState
from ..traffic import Traffic
from .congestion import fitting_flow
from .path_master import KeyPathMaster, empty_rows

_FIRST_POINTS = (0.0, 0.25, 0.5, 0.75, 0.9)
"""As shares of the most that an arc can afford to carry."""
_PATIENCE = 50
"""Rounds in which the distance between the LP and the bound has to fall."""
_REACH = 100
"""No point on a curve costs more than this many times the incumbent, however steep the arc is."""
_OUTDATED = 1000
"""An LP is given up once the incumbent's excess cost has fallen by this factor, since its units are off."""
_SAME_POINT = 1e-12
"""Points that are closer than this share of their arc's range would only repeat a column."""
_RECENT_POINTS = 4
"""A new point is compared with so many before it."""


def solve_inner(routing_state: RoutingState, near: PathFlow | None = None) -> None:
    """``near`` is a flow that need not fit, but whose paths and loads are likely to be of use."""
    state = routing_state.state
    fitting_flow(routing_state, near)
    excess = np.inf
    # The LP takes its units from the incumbent, so a far better one calls for a new LP.
    while not state.should_stop and 0 < routing_state.excess_cost < excess / 2:
        if excess < np.inf:
            routing_state.log(
                "'inner' builds its LP again, in the units of a routing at %.10g", state.objective
            )
        excess = routing_state.excess_cost
        try:
            _generate_columns(routing_state, near)
        except LpFailure as failure:
            routing_state.log("'inner' gives up its LP: %s", failure)
    if not state.should_stop:  # where nothing need cost anything, only prices of 0 prove it exactly
        routing_state.price(np.zeros(routing_state.traffic.arcs))


def finish_by_inner(routing_state: RoutingState, cause: str) -> None:
    """For another method that has ended: close what it has left of the gap, unless the solve is over."""
    if not routing_state.state.should_stop:
        routing_state.log("'inner' takes over, since %s", cause)
        solve_inner(routing_state)


class _InnerMaster:
    """An arc has two rows: its load is at most that of a mixture of its points, whose shares add up to 1."""

    def __init__(self, traffic: Traffic, start: PathFlow, reach: Floats, unit: float) -> None:
        """``reach`` is the largest load of a point on each arc, and ``unit`` that of the LP's costs."""
        self._traffic, self._reach, self._unit = traffic, reach, unit
        self._scale = np.maximum(reach, np.minimum(traffic.amount.min(), traffic.curves.scale))
        lower, upper = np.repeat([-np.inf, 1.0], traffic.arcs), np.repeat([0.0, 1.0], traffic.arcs)
        self.lp = KeyPathMaster(traffic, start, empty_rows(lower, upper), self._scale)
        self._idle_costs = traffic.costs(np.zeros(traffic.arcs))
        self._recent: list[Floats] = []
        arcs = np.arange(traffic.arcs)
        for share in _FIRST_POINTS:
            self._add_points(share * reach, arcs)
        self._add_points(traffic.loads(start), arcs)

    def solve(self, seconds: float) -> tuple[float, PathFlow, Floats]:
        """The objective, the flow and the arc prices, in the problem's own units."""
        objective, values, prices = self.lp.solve(seconds)
        return objective * self._unit + self._idle_costs.sum(), self.lp.flow(values), prices * self._unit

    def add_new_points(self, load: Floats) -> None:
        """A point for each arc whose load is not 0 and not that of a recent point."""
        load = np.minimum(load, self._reach)
        known = [np.zeros(len(load)), *self._recent]
        differs = [np.abs(load - old) > _SAME_POINT * self._reach for old in known]
        self._add_points(load, np.all(differs, axis=0).nonzero()[0])
        self._recent = [*self._recent, load][-_RECENT_POINTS:]

    def _add_points(self, load: Floats, arcs: Ints) -> None:
        checkpoint()
        each, cost = np.arange(len(arcs)), (self._traffic.costs(load) - self._idle_costs)[arcs] / self._unit
        terms = (each, arcs, -(load / self._scale)[arcs]), (each, self._traffic.arcs + arcs, 1.0)
        self.lp.add_columns(cost, Rows.from_terms(0.0, np.inf, len(each), *terms))


def _generate_columns(routing_state: RoutingState, near: PathFlow | None) -> None:
    traffic, state = routing_state.traffic, routing_state.state
    unit, excess = routing_state.cost_unit, routing_state.excess_cost
    master = _InnerMaster(traffic, fitting_flow(routing_state), traffic.affordable(_REACH * excess), unit)
    if near is not None:
        is_split = traffic.amount[near.paths.demand] > near.amount
        master.lp.add_paths(near.paths.take(is_split.nonzero()[0]))
    least_gap, idle_rounds = np.inf, 0
    while (
        not state.should_stop and idle_rounds < _PATIENCE and routing_state.excess_cost > excess / _OUTDATED
    ):
        objective, flow, prices = master.solve(state.control.seconds_left)
        load = routing_state.update_incumbent(flow)
        distance, paths = routing_state.price(prices)
        gap = objective - state.bound
        if gap <= routing_state.tolerance / 2:
            break  # with the gap still open, the envelope of a cost that is not convex has been minimised
        if gap < least_gap:
            least_gap, idle_rounds = gap, 0
        else:
            idle_rounds += 1
        master.lp.add_cheaper(prices, distance, paths)
        master.add_new_points(routing_state.best_response)
        master.add_new_points(load)
