"""The arc costs as cones over any flow variables, and CONVEX, which generates paths for that model."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from mipcallbacks.toolkit import Floats, InputError, Ints, LpStatus, Stopped, checkpoint
from mipcallbacks.toolkit.conic import Cone
from mipcallbacks.toolkit.graph import PathFlow, Paths

from ..state import RoutingState
from ..traffic import Traffic
from .congestion import fitting_flow
from .conic_process import solve_stoppably
from .inner import finish_by_inner
from .path_master import improving_demands

FINEST_PRECISION = 1e-11
"""The least gap that Clarabel is asked for: a little below the finest that a solve aims at."""
_GAP_PARTS = 10
"""CONVEX solves its masters to one in so many parts of the gap, which leaves the rest to pricing."""
_DUST_SHARES = (1e-3, 1e-5, 1e-7, 0.0)
"""The shares of a demand below which a path is dropped from an interior point, the boldest first."""


def solve_convex(routing_state: RoutingState) -> None:
    """CONVEX: column generation with the true costs in the restricted master."""
    traffic, state = routing_state.traffic, routing_state.state
    require_closed_form(traffic, "convex")
    paths = fitting_flow(routing_state).paths
    precision = max(state.settings.gap / _GAP_PARTS, FINEST_PRECISION)
    while not state.should_stop:
        loading, balance = path_matrices(traffic, paths)
        found = minimise(routing_state, loading, balance, np.ones(len(traffic.amount)), precision)
        if found is None:
            break
        shares, prices = found
        distance, cheapest = routing_state.price(prices)
        try_without_dust(routing_state, paths, shares * traffic.amount[paths.demand])
        if not len(demands := improving_demands(paths, prices, distance)):
            break
        paths = paths.plus(cheapest.take(demands))
    # An interior point method is inexact where the rows leave no interior.
    finish_by_inner(routing_state, "the interior point method has left the gap open")


def require_closed_form(traffic: Traffic, method: str) -> None:
    """Raises ``InputError`` for a cost that cones cannot express."""
    if not all(samples.is_exact and samples.is_convex for samples in traffic.sampled.values()):
        cause = "takes neither a Python function nor a cost that is not convex"
        raise InputError(f"the method {method!r} {cause}; use 'inner'")


def path_matrices(traffic: Traffic, paths: Paths) -> tuple[sparse.csr_array, sparse.csr_array]:
    """What a share of its demand on each path adds to the loads, and to that demand's row."""
    each, owner = np.arange(len(paths.demand)), paths.owner
    loading = (traffic.amount[paths.demand][owner], (paths.arcs, owner))
    shares = (np.ones(len(each)), (paths.demand, each))
    return (
        sparse.csr_array(loading, shape=(traffic.arcs, len(each))),
        sparse.csr_array(shares, shape=(len(traffic.amount), len(each))),
    )


def try_without_dust(routing_state: RoutingState, paths: Paths, amount: Floats) -> None:
    """Make incumbents of an interior point, which puts a trace on every path.

    As little of that is kept as closes the gap.
    """
    demanded = routing_state.traffic.amount
    largest_share = np.zeros(len(demanded))
    np.maximum.at(largest_share, paths.demand, amount / demanded[paths.demand])
    for dust in _DUST_SHARES:
        if largest_share.min() > dust and not routing_state.state.is_closed:
            routing_state.update_incumbent(PathFlow.of(paths, amount, demanded, dust))


def minimise(
    routing_state: RoutingState,
    loading: sparse.csr_array,
    balance: sparse.csr_array,
    side: Floats,
    precision: float,
) -> tuple[Floats, Floats] | None:
    """The least cost over flows x ≥ 0 with ``balance @ x = side`` and the loads ``loading @ x``.

    Returns x and the arc prices, or None if Clarabel finds no solution.
    """
    traffic, unit, flows = routing_state.traffic, routing_state.cost_unit, loading.shape[1]
    model = _ConicModel(traffic, flows, unit)
    cones = [*model.flow_cones(loading, balance, side), *model.cost_cones()]
    hessian, cost = model.objective()
    seconds = routing_state.state.control.seconds_left
    status, values, duals = solve_stoppably(hessian, cost, cones, precision, seconds)
    if status is LpStatus.OUT_OF_TIME:
        raise Stopped
    if status is LpStatus.INFEASIBLE or not np.isfinite(values).all():
        return None
    return values[:flows].clip(min=0), (duals[: traffic.arcs] * unit / traffic.curves.scale).clip(min=0)


class _ConicModel:
    """The columns are the flows, each arc's load in its own unit, and estimates of the costs.

    Linear and quadratic costs go into the objective as they are. A queue has the estimate ``wait``, another
    power ``height``, and a piecewise-linear cost ``level``.
    """

    def __init__(self, traffic: Traffic, flows: int, unit: float) -> None:
        self._traffic, self._flows, self._unit, curves = traffic, flows, unit, traffic.curves
        self._queue_arcs = curves.queue.nonzero()[0]
        self._power_arcs = (curves.weight * (curves.power != 2)).nonzero()[0]
        counts = [traffic.arcs, len(self._queue_arcs), len(self._power_arcs), len(traffic.sampled)]
        ends = (flows + np.cumsum([0, *counts])).tolist()
        self._load, self._wait, self._height, self._level = (np.arange(*span) for span in pairwise(ends))
        self._width = ends[-1]

    def flow_cones(self, loading: sparse.csr_array, balance: sparse.csr_array, side: Floats) -> list[Cone]:
        """The loads, whose duals are the prices and so come first; the balance; the bounds."""
        curves, load, terms = self._traffic.curves, self._load, self._terms
        limited = ((curves.capacity < self._traffic.amount.sum()) & (curves.capacity > 0)).nonzero()[0]
        carried = self._widened(sparse.diags_array(1 / curves.scale) @ loading)
        return [
            Cone("zero", [(terms(load, 1.0) - carried, 0.0)]),
            Cone("zero", [(self._widened(balance), -side)]),
            Cone("nonnegative", [(terms(np.arange(self._flows), 1.0), 0.0)]),
            Cone("nonnegative", [(terms(load[limited], -1.0), (curves.capacity / curves.scale)[limited])]),
        ]

    def cost_cones(self) -> list[Cone]:
        """They keep each estimate at or above the cost that it stands for."""
        curves, terms = self._traffic.curves, self._terms
        # (1 + wait)(1 − full) ≥ 1, where full is the load's share of the pole
        full = terms(self._load[self._queue_arcs], (curves.scale / curves.pole)[self._queue_arcs])
        wait = terms(self._wait, 1.0)
        queues = Cone("second-order", [(wait - full, 2.0), (wait + full, 0.0), (0 * full, 2.0)])
        # height ≥ load ** power
        height, load = terms(self._height, 1.0), terms(self._load[self._power_arcs], 1.0)
        coordinates = [(height, 0.0), (terms(self._height, 0.0), 1.0), (load, 0.0)]
        powers = Cone("power", coordinates, 1 / curves.power[self._power_arcs])
        pieces = map(self._above_pieces, self._level.tolist(), self._traffic.sampled)
        return [queues, powers, *pieces]

    def objective(self) -> tuple[sparse.sparray, Floats]:
        """Its Hessian, and its linear part."""
        curves, unit = self._traffic.curves, self._unit
        cost, squares = np.zeros(self._width), np.zeros(self._width)
        cost[self._load] = curves.slope * curves.scale / unit
        cost[self._wait] = curves.queue[self._queue_arcs] / unit
        cost[self._height] = curves.weight[self._power_arcs] / unit
        cost[self._level] = 1.0
        squares[self._load] = 2 * curves.weight * (curves.power == 2) / unit
        return sparse.diags_array(squares), cost

    def _above_pieces(self, level: int, arc: int) -> Cone:
        samples = self._traffic.sampled[arc]
        x, y = np.array(samples.loads) / self._traffic.curves.scale[arc], np.array(samples.costs) / self._unit
        slope = np.diff(y) / np.diff(x) if len(x) > 1 else np.zeros(1)
        count = len(slope)
        above = self._terms(np.full(count, level), 1.0) - self._terms(np.full(count, self._load[arc]), slope)
        return Cone("nonnegative", [(above, slope * x[:count] - y[:count])])

    def _terms(self, columns: Ints, values: Floats | float) -> sparse.csr_array:
        """A row for each of these columns, with that one entry."""
        checkpoint()
        count = len(columns)
        entries = np.full(count, values, float), (np.arange(count), columns)
        return sparse.csr_array(entries, shape=(count, self._width))

    def _widened(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """A matrix over the flows as one over all columns."""
        padding = sparse.csr_array((matrix.shape[0], self._width - self._flows))
        return sparse.hstack([matrix, padding], format="csr")
