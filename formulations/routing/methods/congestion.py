"""The feasibility phase: a first routing that fits, or a proof that none does.

The *congestion* is the least factor on all capacities at which the demands fit.
"""

import math
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Floats, MatrixModel, Rows, StopControl, Stopped
from mipcallbacks.toolkit.graph import PathFlow, path_lengths

from ..state import LpFailure, Overloaded, RoutingState
from ..traffic import OVERLOAD, Traffic
from .path_master import KeyPathMaster

_ROOMY = 0.9
"""A first routing aims at this share of the capacities, since a queue's cost is huge at a full arc."""
_FAR_TOO_FULL = 1000
"""An LP that starts from so many times a capacity loses its digits."""
_FACTOR_COST = 1e3
"""About the LP's first objective, so that its prices stay well above its tolerance."""
_TIE_BREAK = 1e-12
"""The share of the highest price that is added to every arc. Most have none, and short paths are best."""


class Congestion(NamedTuple):
    """A factor on the capacities, the arc prices that prove it, and a flow that needs no more."""

    factor: float
    prices: Floats
    flow: PathFlow


def fitting_flow(routing_state: RoutingState, start: PathFlow | None = None) -> PathFlow:
    """The incumbent. If there is none yet, one is made from ``start``, or else from the shortest paths.

    Raises ``Overloaded`` if no routing fits, and ``LpFailure`` if the LP cannot tell.
    """
    traffic = routing_state.traffic
    flow = traffic.shortest.flow if start is None else start
    if routing_state.flow is None and not traffic.fits(load := routing_state.update_incumbent(flow)):
        if traffic.may_reject:
            routing_state.log("feasibility phase: the first paths do not fit, so some demand is rejected")
            flow = _rejecting_overload(traffic, flow, load)
        else:
            routing_state.log("feasibility phase: the first paths do not fit, so an LP lowers the congestion")
            flow = _rerouted_to_fit(traffic, flow, routing_state.state.control)
        routing_state.update_incumbent(flow)
    return flow if routing_state.flow is None else routing_state.flow


def try_shortest_paths(routing_state: RoutingState) -> None:
    """The routing that needs no method becomes the incumbent, if it fits or demand may be rejected."""
    traffic = routing_state.traffic
    load = routing_state.update_incumbent(traffic.shortest.flow)
    if not traffic.fits(load) and traffic.may_reject:
        routing_state.update_incumbent(_rejecting_overload(traffic, traffic.shortest.flow, load))


def _rerouted_to_fit(traffic: Traffic, start: PathFlow, control: StopControl) -> PathFlow:
    _, prices, flow = least_congestion(traffic, start, control, _ROOMY)
    if (congestion := proven_congestion(traffic, prices)) > 1 + OVERLOAD / 2:
        raise Overloaded(congestion, prices)
    if not traffic.fits(traffic.loads(flow)):
        raise LpFailure("HiGHS could not tell whether the demands fit")
    return flow


def _rejecting_overload(traffic: Traffic, flow: PathFlow, load: Floats) -> PathFlow:
    """Each path gives up the share by which its fullest arc is too full."""
    paths, demands = flow.paths, len(traffic.amount)
    capacity = traffic.limit[paths.arcs]
    room = np.where(load[paths.arcs] > capacity, _ROOMY * capacity / load[paths.arcs].clip(min=capacity), 1.0)
    amount = flow.amount * np.minimum.reduceat(room, paths.start[:-1])
    rejected = np.bincount(paths.demand, flow.amount - amount, demands)
    is_real = paths.arcs[paths.start[:-1]] < traffic.arcs - 1
    rejected += np.bincount(paths.demand, amount * ~is_real, demands)
    return PathFlow.of(
        paths.plus(traffic.rejection_paths()), np.r_[amount * is_real, rejected], traffic.amount
    )


def least_congestion(
    traffic: Traffic, start: PathFlow, control: StopControl | None = None, enough: float = 0.0
) -> Congestion:
    """By column generation, which stops early at the factor ``enough``."""
    master = _congestion_master(traffic, start, enough)
    while True:
        if control is not None and control.stopped:
            raise Stopped
        _, values, prices = master.solve(math.inf if control is None else control.seconds_left)
        _, paths = traffic.cheapest(prices + _TIE_BREAK * prices.max())
        factor = float(values[0])
        if factor <= enough or not master.add_cheaper(prices, path_lengths(paths, prices), paths):
            return Congestion(factor, prices, master.flow(values))


def _congestion_master(traffic: Traffic, start: PathFlow, enough: float) -> KeyPathMaster:
    """Minimise the factor, the only column of its own, subject to load ≤ factor · capacity."""
    capacity, total = traffic.curves.capacity, traffic.amount.sum()
    # An arc that takes all demands at once cannot be the bottleneck, and its number may be huge.
    can_bind = capacity < (total / enough if enough else np.inf)
    scale = np.where(can_bind, np.maximum(traffic.curves.scale, traffic.amount.min() / _FAR_TOO_FULL), total)

    def fullness(flow: PathFlow) -> float:
        return float((traffic.loads(flow) / scale)[can_bind].max(initial=0)) or 1.0

    if fullness(start) >= _FAR_TOO_FULL:  # start on wide arcs instead
        with np.errstate(divide="ignore"):
            start = PathFlow(traffic.cheapest(1 / capacity)[1], traffic.amount)
    arcs, coefficients = np.arange(traffic.arcs), np.where(can_bind, -(capacity / scale), 0)
    rows = Rows.from_entries(arcs, np.zeros_like(arcs), coefficients, -np.inf, np.where(can_bind, 0, np.inf))
    cost = np.array([_FACTOR_COST / min(fullness(start), _FAR_TOO_FULL)])
    own = MatrixModel(np.zeros(1), np.full(1, np.inf), np.zeros(1, bool), cost, rows)
    return KeyPathMaster(traffic, start, own, scale)


def proven_congestion(traffic: Traffic, prices: Floats) -> float:
    """What the demands pay at least over what the capacities earn: a bound on the factor for any prices."""
    is_finite = np.isfinite(traffic.curves.capacity)
    earned = float(prices[is_finite] @ traffic.curves.capacity[is_finite])
    if not earned:
        return 0.0
    distance, _ = traffic.cheapest(prices * is_finite)
    return float(traffic.amount @ distance) / earned
