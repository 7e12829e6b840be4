"""The least factor on all capacities at which the demands fit, and a first routing that does."""

import math

import numpy as np

from mipcallbacks.toolkit import Control, Floats, MatrixModel, Rows, Stopped
from mipcallbacks.toolkit.graph import PathFlow, Paths, path_lengths

from ..state import Overloaded, RoutingState, Unresolved
from ..traffic import OVERLOAD, Traffic
from .path_program import PathProgram

_ROOMY = 0.9
_FAR_TOO_FULL = 1000


def least_congestion(
    traffic: Traffic, start: PathFlow, control: Control | None = None, enough: float = 0.0
) -> tuple[float, Floats, PathFlow]:
    """The factor, the arc prices that prove it, and the flow. It stops early at the factor ``enough``."""
    scale, arcs, one = traffic.curves.scale, np.arange(traffic.arcs), np.ones(1)
    # An arc that takes all demands at once cannot be the bottleneck, and its number may be huge.
    is_finite = traffic.curves.capacity < (traffic.amount.sum() / enough if enough else np.inf)
    least_scale = np.maximum(scale, traffic.amount.min() / _FAR_TOO_FULL)
    capacity = traffic.curves.capacity / (scale := np.where(is_finite, least_scale, traffic.amount.sum()))

    def fullness(flow: PathFlow) -> float:
        return float((traffic.loads(flow) / scale)[is_finite].max(initial=0)) or 1.0

    if fullness(start) >= _FAR_TOO_FULL:  # the LP counts from the start, and would lose its digits
        with np.errstate(divide="ignore"):
            start = PathFlow(traffic.cheapest(1 / traffic.curves.capacity)[1], traffic.amount)
    rows = Rows.from_entries(
        arcs, 0 * arcs, np.where(is_finite, -capacity, 0), -np.inf, np.where(is_finite, 0, np.inf)
    )
    # The factor's cost stays well above the LP's tolerance, however congested the start is.
    own = MatrixModel(0 * one, np.inf * one, one < 0, 1e3 / min(fullness(start), _FAR_TOO_FULL) * one, rows)
    program = PathProgram(traffic, start, own, scale)
    while True:
        if control is not None and control.stopped:
            raise Stopped
        _, values, prices = program.solve(math.inf if control is None else control.seconds_left)
        # Most prices are 0, and among the paths that tie the short ones are of most use.
        paths = traffic.cheapest(prices + 1e-12 * prices.max())[1]
        if values[0] <= enough or not program.add_cheaper(prices, path_lengths(paths, prices), paths):
            return float(values[0]), prices, program.flow(values)


def proven_congestion(traffic: Traffic, prices: Floats) -> float:
    """What the demands pay at least over what the capacities earn: a bound on the factor for any prices."""
    is_finite = np.isfinite(traffic.curves.capacity)
    earned = float(prices[is_finite] @ traffic.curves.capacity[is_finite])
    return float(traffic.amount @ traffic.cheapest(prices * is_finite)[0]) / earned if earned else 0.0


def fitting_flow(search: RoutingState, start: PathFlow | None = None) -> PathFlow:
    """The search's own, or else a first one, which it is offered. Raises ``Overloaded`` if there is none."""
    traffic = search.traffic
    flow = traffic.shortest[1] if start is None else start
    if search.flow is None and not traffic.fits(load := search.offer(flow)):
        if traffic.may_reject:
            flow = _thinned(traffic, flow, load)
        else:
            _, prices, flow = least_congestion(traffic, flow, search.state.control, _ROOMY)
            if (congestion := proven_congestion(traffic, prices)) > 1 + OVERLOAD / 2:
                raise Overloaded(congestion, prices)
            if not traffic.fits(traffic.loads(flow)):
                raise Unresolved("HiGHS could not tell whether the demands fit")
        search.offer(flow)
    return flow if search.flow is None else search.flow


def offer_shortest(search: RoutingState) -> None:
    """The routing that is there without any method, if it fits or can be thinned until it does."""
    traffic, flow = search.traffic, search.traffic.shortest[1]
    if not traffic.fits(load := search.offer(flow)) and traffic.may_reject:
        search.offer(_thinned(traffic, flow, load))


def _thinned(traffic: Traffic, flow: PathFlow, load: Floats) -> PathFlow:
    """Each path gives up the share by which its fullest arc is too full."""
    paths, each = flow.paths, np.arange(len(traffic.amount))
    capacity = traffic.limit[paths.arcs]
    room = np.where(load[paths.arcs] > capacity, _ROOMY * capacity / load[paths.arcs].clip(min=capacity), 1.0)
    amount = flow.amount * np.minimum.reduceat(room, paths.start[:-1])
    rejected = np.bincount(paths.demand, flow.amount - amount, len(each))
    rejections = Paths(each, np.arange(len(each) + 1), np.full(len(each), traffic.arcs - 1))
    is_kept = paths.arcs[paths.start[:-1]] < traffic.arcs - 1
    rejected += np.bincount(paths.demand, amount * ~is_kept, len(each))
    return PathFlow.of(paths.plus(rejections), np.r_[amount * is_kept, rejected], traffic.amount)
