"""Gradient projection on paths, with the capacities in an augmented Lagrangian."""

import numpy as np

from mipcallbacks.toolkit import Floats
from mipcallbacks.toolkit.graph import PathFlow, Paths, merged

from ..state import RoutingState
from ..traffic import Traffic
from .inner import solve_inner
from .shifts import equilibrate, smoothed

STIFFNESS = 6.0
"""The penalty doubles an arc's price for each sixth of its scale by which it misses its target."""
KNEE = 0.5
"""The share of its pole from which on a queue is treated like a capacity: it is too steep for sweeps."""
PATIENCE = 30
"""Rounds in which the gap has to halve."""
MAX_SWEEPS = 20


class Projection:
    def __init__(self, traffic: Traffic, start: PathFlow) -> None:
        self.flow, self._traffic, self._sweeps = PathFlow(start.paths, start.amount.copy()), traffic, 2
        curves = traffic.curves
        self._has_limit = (curves.capacity < traffic.amount.sum()) & (curves.capacity > 0)
        self._records = smoothed(curves, np.minimum(KNEE * curves.pole, curves.capacity))

    def advance(self, new: Paths | None, tolerance: float) -> Floats:
        """The prices after a round with these paths added. ``tolerance`` is the cost that may be lost."""
        if new is not None:
            self.flow = PathFlow(*merged(*self.flow, new)[:2])
        traffic, (paths, amount) = self._traffic, self.flow
        edges = paths.demand.searchsorted(np.arange(len(traffic.amount) + 1))
        several = (edges[1:] - edges[:-1] > 1).nonzero()[0]
        split, load = np.column_stack([edges[several], edges[several + 1]]), traffic.loads(self.flow)
        prices = equilibrate(self._records, paths, amount, load, split, self._sweeps)
        self._adapt(load, prices, tolerance)
        return prices

    def _adapt(self, load: Floats, prices: Floats, tolerance: float) -> None:
        traffic, records, curves = self._traffic, self._records, self._traffic.curves
        self._sweeps = min(self._sweeps + 1, MAX_SWEEPS)
        multiplier = np.maximum(records["multiplier"] + records["stiffness"] * (load - records["target"]), 0)
        # Aiming a little below each capacity makes the flows fit long before they converge.
        target = traffic.limit * (1 - min(0.4 * tolerance / (multiplier @ traffic.limit or 1.0), 0.01))
        own, is_queue = slice(len(traffic.graph.tail)), curves.queue > 0
        typical = prices[own] @ load[own] / (load[own].sum() or 1.0) or 1 / traffic.amount.sum()
        stiffness = STIFFNESS * self._has_limit * np.maximum(prices, typical) / curves.scale
        if is_queue.any():  # it aims at the load at which its true marginal cost is the present price
            wanted = np.where(is_queue, np.maximum(curves.loads_at(prices, target), records["knee"]), 0)
            steepness = np.maximum(STIFFNESS / curves.pole, 0.3 / (1.001 * curves.pole - wanted))
            target = np.where(is_queue, wanted, target)
            stiffness = np.where(is_queue, prices * steepness, stiffness)
        records["multiplier"], records["target"], records["stiffness"] = multiplier, target, stiffness


def solve_by_projection(search: RoutingState) -> None:
    """What this leaves open, such as a cost without a derivative or no room to spare, goes on to INNER."""
    traffic, state = search.traffic, search.state
    if traffic.sampled:
        return solve_inner(search)
    projection, paths, gaps = Projection(traffic, traffic.shortest[1]), None, list[float]()
    while not state.should_stop:
        prices = projection.advance(paths, search.tolerance)
        load = search.offer(projection.flow)
        distance, paths = search.price(prices)
        excess = (load - traffic.limit).clip(min=0)
        gaps.append(min([abs(traffic.costs(load).sum() - state.bound) + prices @ excess, *gaps[-1:]]))
        cannot_fit = traffic.amount @ distance > prices @ traffic.limit * (1 + 1e-9)
        if not state.should_stop and (
            cannot_fit or (len(gaps) > PATIENCE and gaps[-1] >= gaps[-PATIENCE] / 2)
        ):
            return solve_inner(search, projection.flow)
    return None
