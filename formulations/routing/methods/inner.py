"""INNER: an LP in which each arc's cost is a convex combination of points on its curve.

From Beraud-Sudreau, Létocart, Magnouche and Martin, "On the multi-commodity flow with convex objective
function: column-generation approaches".
"""

from contextlib import suppress

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, MatrixModel, Rows, checkpoint
from mipcallbacks.toolkit.graph import PathFlow

from ..state import RoutingState, Unresolved
from .congestion import fitting_flow
from .path_program import PathProgram

_FIRST_POINTS = (0.0, 0.25, 0.5, 0.75, 0.9)
_PATIENCE = 50
_REACH = 100
"""No point on a curve costs more than this many times the best routing, however steep the arc is."""
_OUTDATED = 1000


def solve_inner(search: RoutingState, near: PathFlow | None = None) -> None:
    """``near`` is a flow that need not fit, but whose paths and loads are likely to be of use."""
    fitting_flow(search, near)
    rise = np.inf
    # The LP takes its units from the best routing, so a far better one calls for a new LP.
    while not search.state.should_stop and 0 < search.rise < rise / 2:
        rise = search.rise
        with suppress(Unresolved):
            _generate_columns(search, near)
    if not search.state.should_stop:  # where nothing need cost anything, only prices of 0 prove it exactly
        search.price(np.zeros(search.traffic.arcs))


def _generate_columns(search: RoutingState, near: PathFlow | None) -> None:
    traffic, state, unit, rise = search.traffic, search.state, search.cost_unit, search.rise
    start, arcs, none = fitting_flow(search), np.arange(traffic.arcs), np.zeros(0)
    reach = traffic.affordable(_REACH * rise)
    scale = np.maximum(reach, np.minimum(traffic.amount.min(), traffic.curves.scale))
    sides = np.repeat([-np.inf, 1.0], len(arcs)), np.repeat([0.0, 1.0], len(arcs))
    own = MatrixModel(none, none, none > 0, none, Rows.from_entries([], [], [], *sides))
    program = PathProgram(traffic, start, own, scale)
    floor = traffic.costs(0 * traffic.limit)

    def add_points(load: Floats, which: Ints = arcs) -> None:
        checkpoint()
        each, cost = np.arange(len(which)), (traffic.costs(load) - floor)[which] / unit
        terms = (each, which, -(load / scale)[which]), (each, len(arcs) + which, 1.0)
        program.add_columns(cost, Rows.from_terms(0.0, np.inf, len(each), *terms))

    for share in _FIRST_POINTS:
        add_points(share * reach)
    add_points(traffic.loads(start))
    if near is not None:
        program.add_paths(near.paths.take((traffic.amount[near.paths.demand] > near.amount).nonzero()[0]))
    points, best, idle = list[Floats](), np.inf, 0
    while not state.should_stop and idle < _PATIENCE and search.rise > rise / _OUTDATED:
        value, values, prices = program.solve(state.control.seconds_left)
        prices, value = prices * unit, value * unit + floor.sum()
        load = search.offer(program.flow(values))
        distance, paths = search.price(prices)
        if value - state.bound <= search.tolerance / 2:
            break  # with the gap still open, the envelope of a cost that is not convex has been minimised
        idle, best = 0 if value - state.bound < best else idle + 1, min(best, value - state.bound)
        program.add_cheaper(prices, distance, paths)
        for point in np.minimum([search.wanted_loads, load], reach):
            is_new = np.all([np.abs(point - old) > 1e-12 * reach for old in [0 * point, *points]], axis=0)
            add_points(point, is_new.nonzero()[0])
            points = [*points[-3:], point]
