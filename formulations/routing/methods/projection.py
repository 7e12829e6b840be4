"""Gradient projection on paths, with the capacities in an augmented Lagrangian.

A round adds each demand's cheapest path, and then *sweeps* over the demands: each moves flow from its dearer
paths to its cheapest by Newton steps. The marginal costs that result are the next round's prices.
"""

from typing import Any

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, slices
from mipcallbacks.toolkit.graph import PathFlow, Paths, kernel, merge_paths

from ..curves import Curves
from ..state import RoutingState
from ..traffic import Traffic
from .inner import solve_inner

_PATIENCE = 30
"""Rounds in which the gap has to halve."""
_OVERLOAD_ROUNDING = 1e-9
"""The share by which the demands must pay more than the capacities earn, to show that they do not fit."""
_FIRST_SWEEPS, _MAX_SWEEPS = 2, 20
"""A round has one sweep more than the last: at first, new paths matter more than their balance."""

_STIFFNESS = 6.0
"""The penalty doubles an arc's price for each sixth of its scale by which it misses its target."""
_KNEE = 0.5
"""The share of its pole from which on a queue is treated like a capacity: it is too steep for sweeps."""
_MARGIN_SHARE, _MAX_MARGIN = 0.4, 0.01
"""Aiming below the capacities may cost this share of the tolerance, and take this share of a capacity."""
_QUEUE_STIFFNESS, _BEYOND_POLE = 0.3, 1.001
"""Near its pole a queue's penalty grows as the first over the room left, which the second keeps above 0."""

_OVERSHOOT = 1.5
"""Successive over-relaxation: where demands take each other's place on a full arc, it saves most sweeps."""
_MAX_REVERSAL = 0.95
"""A step may turn the difference between two paths around, but only to this share of what it was."""
_MAX_BACKTRACKS, _LEAST_BACKTRACK = 60, 0.3
"""How often a step is shortened, and the least share of it that is kept each time."""
_EQUAL_LENGTHS = 1e-14
"""Paths whose lengths differ by this share differ only by rounding."""
_LEAST_RELATIVE_LOAD = 1e-12
"""Keeps the curvature of a power below 2 finite at load 0."""
_STEPS_AN_ENTRY = 3
"""The work of a sweep for each arc of each path."""

_TERMS = ("slope", "weight", "power", "queue", "pole", "scale")
_SMOOTHING = ("knee", "target", "multiplier", "stiffness")
_RECORD = np.dtype([(name, float) for name in _TERMS + _SMOOTHING])


def solve_by_projection(routing_state: RoutingState, start: PathFlow | None = None) -> None:
    """What this leaves open, such as a cost without a derivative or no room to spare, goes on to INNER.

    ``start`` need not fit. By default it is the shortest paths.
    """
    traffic, state = routing_state.traffic, routing_state.state
    if traffic.sampled:
        routing_state.log("'inner' takes over, since %d arc costs have no derivative", len(traffic.sampled))
        return solve_inner(routing_state, start)
    projection, paths = GradientProjection(traffic, start or traffic.shortest.flow), None
    least_gaps: list[float] = []
    while not state.should_stop:
        prices = projection.advance(paths, routing_state.tolerance)
        load = routing_state.update_incumbent(projection.flow)
        distance, paths = routing_state.price(prices)
        # The flow need not fit yet, so its gap also counts the overloads at their prices.
        overload = (load - traffic.limit).clip(min=0)
        gap = abs(traffic.costs(load).sum() - state.bound) + prices @ overload
        least_gaps.append(min(gap, least_gaps[-1]) if least_gaps else gap)
        cannot_fit = traffic.amount @ distance > prices @ traffic.limit * (1 + _OVERLOAD_ROUNDING)
        has_stalled = len(least_gaps) > _PATIENCE and least_gaps[-1] >= least_gaps[-_PATIENCE] / 2
        if not state.should_stop and (cannot_fit or has_stalled):
            cause = "the demands seem not to fit" if cannot_fit else "projection has stalled"
            routing_state.log("'inner' takes over after round %d, since %s", len(least_gaps), cause)
            return solve_inner(routing_state, projection.flow)
    return None


class GradientProjection:
    """A flow that need not fit, and the penalties that steer it below the capacities."""

    def __init__(self, traffic: Traffic, start: PathFlow) -> None:
        self.flow = PathFlow(start.paths, start.amount.copy())
        self._traffic, self._sweeps, curves = traffic, _FIRST_SWEEPS, traffic.curves
        self._has_limit = (curves.capacity < traffic.amount.sum()) & (curves.capacity > 0)
        self._records = smoothed_costs(curves, np.minimum(_KNEE * curves.pole, curves.capacity))

    def advance(self, new: Paths | None, tolerance: float) -> Floats:
        """The prices after a round with these paths added. ``tolerance`` is the cost that may be lost."""
        if new is not None:
            paths, amount, _ = merge_paths(*self.flow, new)
            self.flow = PathFlow(paths, amount)
        load = self._traffic.loads(self.flow)
        prices = self._equilibrate(load)
        self._sweeps = min(self._sweeps + 1, _MAX_SWEEPS)
        self._update_penalties(load, prices, tolerance)
        return prices

    def _equilibrate(self, load: Floats) -> Floats:
        """Change the flow and ``load``, and return the prices, averaged over the later sweeps."""
        (paths, amount), sweeps = self.flow, self._sweeps
        first_path = paths.demand.searchsorted(np.arange(len(self._traffic.amount) + 1))
        several = (first_path[1:] - first_path[:-1] > 1).nonzero()[0]
        split = np.column_stack([first_path[several], first_path[several + 1]])
        summed = np.zeros(len(load))
        for turns in slices(sweeps * len(split), _STEPS_AN_ENTRY * len(paths.arcs) / max(len(split), 1)):
            price = _sweep(self._records, paths, amount, load, split, sweeps, turns.start, turns.stop, summed)
        summed_sweeps = sweeps // 2 if len(split) else 0
        return (summed + price) / (summed_sweeps + 1)

    def _update_penalties(self, load: Floats, prices: Floats, tolerance: float) -> None:
        """The step of the method of multipliers, with new targets and stiffnesses."""
        traffic, records, curves = self._traffic, self._records, self._traffic.curves
        multiplier = np.maximum(records["multiplier"] + records["stiffness"] * (load - records["target"]), 0)
        # Aiming a little below each capacity makes the flows fit long before they converge.
        margin = min(_MARGIN_SHARE * tolerance / (multiplier @ traffic.limit or 1.0), _MAX_MARGIN)
        target = traffic.limit * (1 - margin)
        real = slice(len(traffic.graph.tail))  # without the arc for rejections
        mean_price = prices[real] @ load[real] / (load[real].sum() or 1.0)
        typical_price = mean_price or 1 / traffic.amount.sum()
        stiffness = _STIFFNESS * self._has_limit * np.maximum(prices, typical_price) / curves.scale
        is_queue = curves.queue > 0
        if is_queue.any():  # it aims at the load at which its true marginal cost is the present price
            wanted = np.where(is_queue, np.maximum(curves.loads_at(prices, target), records["knee"]), 0)
            near_pole = _QUEUE_STIFFNESS / (_BEYOND_POLE * curves.pole - wanted)
            target = np.where(is_queue, wanted, target)
            stiffness = np.where(
                is_queue, prices * np.maximum(_STIFFNESS / curves.pole, near_pole), stiffness
            )
        records["multiplier"], records["target"], records["stiffness"] = multiplier, target, stiffness


def smoothed_costs(curves: Curves, knee: Floats) -> np.ndarray:
    """One record for each arc, which compiled code reads much faster than ten arrays.

    Past its ``knee`` a cost goes on as its Taylor parabola, so that it is finite at any load. The price also
    rises by max(``multiplier`` + ``stiffness`` · (load − ``target``), 0), which turns a capacity into a cost.
    """
    records = np.zeros(len(knee), _RECORD)
    for name in _TERMS:
        records[name] = getattr(curves, name)
    records["knee"] = knee
    return records


@kernel
def marginal_cost(arc: Any, load: float) -> tuple[float, float]:
    """Of one record of ``smoothed_costs``: the marginal cost, and its derivative."""
    at, price, curvature = min(max(load, 0.0), arc.knee), arc.slope, 0.0
    if arc.queue > 0:
        inverse = 1 / (arc.pole - at)
        rise = arc.queue * arc.pole * inverse * inverse
        price, curvature = price + rise, 2 * rise * inverse
    elif arc.weight > 0:
        secant = arc.weight * arc.power / (arc.scale * arc.scale)
        if arc.power != 2:
            secant *= max(at / arc.scale, _LEAST_RELATIVE_LOAD) ** (arc.power - 2)
        price, curvature = price + secant * at, secant * (arc.power - 1)
    price += curvature * max(load - at, 0.0)
    penalty = arc.multiplier + arc.stiffness * (load - arc.target)
    if penalty > 0:
        return price + penalty, curvature + arc.stiffness
    return price, curvature


@kernel
def _sweep(
    records: np.ndarray, paths: Paths, amount: Floats, load: Floats, split: Ints, sweeps: int,
    first_turn: int, end_turn: int, summed: Floats,
) -> Floats:  # fmt: skip
    """Change ``amount`` and ``load`` for some turns, and return the last prices.

    A turn is one demand in one sweep. ``split`` has the first and the end path of each demand that has
    several. The prices before each sweep of the later half are added to ``summed``.
    """
    count, start = len(load), paths.start
    price, curvature, sign = np.empty(count), np.empty(count), np.zeros(count)
    changed, direction = np.empty(count, np.int64), np.empty(count)
    for arc in range(count):
        price[arc], curvature[arc] = marginal_cost(records[arc], load[arc])
    for turn in range(first_turn, end_turn):
        if turn % len(split) == 0 and 2 * turn >= sweeps * len(split):
            for arc in range(count):
                summed[arc] += price[arc]

        # The demand's cheapest path.
        first, end = split[turn % len(split), 0], split[turn % len(split), 1]
        best, least = first, np.inf
        for path in range(first, end):
            length = 0.0
            for k in range(start[path], start[path + 1]):
                length += price[paths.arcs[k]]
            if length < least:
                best, least = path, length

        for path in range(first, end):
            if path == best or amount[path] <= 0:
                continue
            # The arcs that only one of the two paths has, and the first two derivatives of moving flow.
            for k in range(start[best], start[best + 1]):
                sign[paths.arcs[k]] += 1
            for k in range(start[path], start[path + 1]):
                sign[paths.arcs[k]] -= 1
            size, gain, bend = 0, 0.0, 0.0
            for each in (best, path):
                for k in range(start[each], start[each + 1]):
                    arc = paths.arcs[k]
                    if sign[arc]:
                        changed[size], direction[size] = arc, sign[arc]
                        size += 1
                        gain -= sign[arc] * price[arc]
                        bend += curvature[arc]
                        sign[arc] = 0.0
            if gain <= _EQUAL_LENGTHS * least:
                continue

            # Newton's step, drawn back by false position while it overshoots by too much.
            moved, step = 0.0, min(_OVERSHOOT * gain / bend, amount[path])
            for _ in range(_MAX_BACKTRACKS):
                gain_left = 0.0
                for k in range(size):
                    arc = changed[k]
                    load[arc] += direction[k] * (step - moved)
                    price[arc], curvature[arc] = marginal_cost(records[arc], load[arc])
                    gain_left -= direction[k] * price[arc]
                moved = step
                if gain_left >= -_MAX_REVERSAL * gain:
                    break
                step *= max(gain / (gain - gain_left), _LEAST_BACKTRACK)
            amount[path] -= moved
            amount[best] += moved
    return price
