"""The method ``nested``: Benders on the least rate, around a Lagrangian search on the price of delay.

From Sorbera, "Nested decomposition approaches for Delay-Constrained Routing problems". The Lagrangian bound
is not convex in the least rate, so each cut has two pieces and serves only the intervals beside it.
"""

import heapq
import math
from itertools import count
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Floats, checkpoint
from mipcallbacks.toolkit.graph import quickest_path, shortest_paths, tree_path

from ..incumbent import ROUNDED_DOWN, DelayIncumbent
from ..layout import DelayLayout, FlowSpec, priced_lengths

_MAX_ROUNDS, _MAX_PRICES = 2000, 80
"""Least rates for one flow, and prices for one least rate. They end searches that tail off."""
_LINES_KEPT = 4
"""The last routes of one search for a price give the next a warm start."""
_RATE_PRECISION, _PRICE_PRECISION = 4, 8
"""The outer and the inner search end within the user's gap divided by these, so that their errors fit it."""
_NARROWEST = 1e-9
"""An interval of least rates whose ends differ by this share is a point."""
_END_MARGIN = 0.1
"""No interval is split within this share of its width from an end, so that each split shortens it."""


class RouteLine(NamedTuple):
    """A route's cost + price · (delay + burst ÷ least rate − deadline), for least rates up to its own."""

    cost: float
    delay: float
    least_rate: float


class TwoPieceCut(NamedTuple):
    """A lower bound at every least rate from ``start`` up: two lines that have ``value`` at ``at``."""

    start: float
    at: float
    value: float
    left_slope: float
    right_slope: float


class TriedRate(NamedTuple):
    """The cut at one least rate, and the routes that were last found there."""

    cut: TwoPieceCut
    lines: list[RouteLine]


def solve_nested(incumbent: DelayIncumbent) -> None:
    """Split the interval with the least bound until no better bound is to be had, which may leave a gap."""
    layout, flow, serial = incumbent.admissible_arcs(), incumbent.flow, count()
    capacity = np.ascontiguousarray(layout.arcs["capacity"])
    no_lengths = np.zeros(len(capacity))
    widest = quickest_path(layout.graph, no_lengths, capacity, flow.source, flow.target, 1.0, 0.0)[1]
    high = float(capacity[widest].min())
    low = min(incumbent.least_rate_range(layout)[0], high)
    intervals, least_value = list[tuple[float, int, TriedRate, TriedRate]](), math.inf

    def try_rate(at: float, start: float, earlier: list[RouteLine]) -> TriedRate:
        nonlocal least_value
        price, lines = _best_price(incumbent, layout, at, earlier)
        cut = two_piece_cut(layout, flow, price, at, start)
        least_value = min(least_value, cut.value)
        incumbent.statistics.iterations += 1
        return TriedRate(cut, lines)

    def keep(left: TriedRate, right: TriedRate, bound: float) -> None:
        heapq.heappush(intervals, (max(_lowest(left.cut, right.cut)[0], bound), next(serial), left, right))

    keep(try_rate(low, low, []), try_rate(high, low, []), 0.0)
    for _ in range(_MAX_ROUNDS):
        bound, _, left, right = heapq.heappop(intervals)
        incumbent.raise_bound(bound)
        has_converged = least_value - bound <= incumbent.gap / _RATE_PRECISION * incumbent.cost
        is_a_point = right.cut.at <= left.cut.at * (1 + _NARROWEST)
        if bound >= incumbent.cutoff or has_converged or incumbent.control.stopped or is_a_point:
            return
        middle = try_rate(_split_at(left.cut, right.cut, capacity), left.cut.at, left.lines + right.lines)
        keep(left, middle, bound)
        keep(middle, right, bound)


def _split_at(left: TwoPieceCut, right: TwoPieceCut, capacity: Floats) -> float:
    """Where the cuts are lowest. The bound jumps at each capacity, so a last one or two go first."""
    start, end = left.at, right.at
    jumps = capacity[(capacity > start) & (capacity < end)]
    if 0 < len(jumps) <= 2:
        return float(jumps[0])
    earliest = (1 - _END_MARGIN) * start + _END_MARGIN * end
    latest = _END_MARGIN * start + (1 - _END_MARGIN) * end
    return min(max(_lowest(left, right)[1], earliest), latest)


def _lowest(left: TwoPieceCut, right: TwoPieceCut) -> tuple[float, float]:
    """Between two neighbouring cuts: the least of their maximum, and where."""
    width, slopes = right.at - left.at, right.left_slope - left.right_slope
    meeting = (left.value - right.value + right.left_slope * width) / slopes if slopes else 0.0

    def height(step: float) -> float:
        return max(left.value + left.right_slope * step, right.value + right.left_slope * (step - width))

    return min((height(step), left.at + step) for step in (0.0, min(max(meeting, 0.0), width), width))


def two_piece_cut(layout: DelayLayout, flow: FlowSpec, price: float, at: float, start: float) -> TwoPieceCut:
    """A cut that touches the Lagrangian bound at the least rate ``at``.

    Above it, no arc gets shorter, so the tangent of price · burst ÷ least rate holds. Below it, keep the node
    labels: an arc then gives back what it falls below their difference at a smaller rate. Every label is
    capped at the target's, and not set to 0 where it is infinite, or the cut would be invalid.
    """
    graph, arcs = layout.graph, layout.arcs
    labels = shortest_paths(graph, priced_lengths(arcs, flow.mtu, price, at), np.array([flow.source]))[0][0]
    labels = np.minimum(labels, labels[flow.target])

    def reduced(rate: Floats) -> Floats:
        length = arcs["cost"] * rate + price * (arcs["fixed_delay"] + flow.mtu / rate)
        return length + labels[graph.tail] - labels[graph.head]

    # An arc's reduced length is convex up to where it closes, so it lies above its tangent there.
    end, rate = np.minimum(arcs["capacity"], at), _priced_rates(arcs, flow, price, at)
    slope = np.where(rate <= at, arcs["cost"] - price * flow.mtu / rate**2, 0.0).clip(min=0)
    with np.errstate(all="ignore"):
        far = (slope * (end - start) - reduced(rate)) / (at - start)
        near = np.where(end < at, -reduced(rate) / (at - end), 0.0)
    matters = (end >= start) & (start < at) & (reduced(_priced_rates(arcs, flow, price, start)) < 0)
    given_back = float(np.maximum(far, near)[matters].clip(min=0).sum())
    value = labels[flow.target] * ROUNDED_DOWN + price * (flow.burst / at - flow.deadline)
    tangent = -price * flow.burst / at**2
    return TwoPieceCut(start, at, value, tangent + given_back, tangent)


def _priced_rates(arcs: np.ndarray, flow: FlowSpec, price: float, least: float) -> Floats:
    """The rates that ``layout.priced_arc`` takes."""
    wanted = np.where(arcs["cost"] > 0, np.sqrt(price * flow.mtu) * arcs["rate_factor"], np.inf)
    return np.minimum(np.maximum(wanted, least), arcs["capacity"])


def _best_price(
    incumbent: DelayIncumbent, layout: DelayLayout, least: float, earlier: list[RouteLine]
) -> tuple[float, list[RouteLine]]:
    """By cutting planes, which start from the earlier routes that are still allowed. Also the last routes."""
    flow = incumbent.flow
    allowance, lines = (
        flow.deadline - flow.burst / least,
        [each for each in earlier if each.least_rate >= least],
    )
    bound, best_price, price = -math.inf, 0.0, 0.0
    for step in range(_MAX_PRICES):
        checkpoint()
        crossing, most = _next_price(lines, allowance)
        if most - bound <= incumbent.gap / _PRICE_PRECISION * incumbent.cost or bound >= incumbent.cost:
            break
        if crossing < math.inf:
            price = crossing
        elif step:  # every route so far is late
            price = max(2 * price, incumbent.cost / flow.deadline)
        lengths = priced_lengths(layout.arcs, flow.mtu, price, least)
        distance, entering = shortest_paths(layout.graph, lengths, np.array([flow.source]))
        path = tree_path(layout.graph, entering[0], flow.target)
        arcs = layout.arcs[path]
        rates = _priced_rates(arcs, flow, price, least)
        delay = (arcs["fixed_delay"] + flow.mtu / rates).sum()
        lines.append(RouteLine(float(arcs["cost"] @ rates), float(delay), float(rates.min())))
        incumbent.update(layout, path)
        bound, best_price = max((bound, best_price), (distance[0, flow.target] - price * allowance, price))
    return best_price, lines[-_LINES_KEPT:]


def _next_price(lines: list[RouteLine], allowance: float) -> tuple[float, float]:
    """Where the least of the lines is highest, and how high; infinite while they all rise."""
    early = [line for line in lines if line.delay <= allowance]
    late = [line for line in lines if line.delay > allowance]
    crossings = (max([0.0, *((a.cost - b.cost) / (b.delay - a.delay) for b in late)]) for a in early)
    price = min(crossings, default=math.inf)
    return price, min((line.cost + price * (line.delay - allowance) for line in lines), default=math.inf)
