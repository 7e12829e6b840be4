"""The paper's method: Benders on the least rate, around a Lagrangian search on the price of delay.

From Sorbera, "Nested decomposition approaches for Delay-Constrained Routing problems".
"""

import heapq
import math
from itertools import count
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Floats, checkpoint
from mipcallbacks.toolkit.graph import quickest_path, shortest_paths, tree_path

from .links import Links, Request
from .rates import relaxed_lengths
from .search import Search

MAX_ROUNDS = 2000
_MAX_PRICES, _LINES_KEPT = 80, 4


class Line(NamedTuple):
    """A route's cost + price · (delay + burst ÷ least rate − deadline), while ``least`` is large enough."""

    cost: float
    delay: float
    least: float


class TwoPieces(NamedTuple):
    """A lower bound at every least rate from ``start`` up: two lines that meet ``at`` one."""

    start: float
    at: float
    value: float
    left: float
    right: float


class Point(NamedTuple):
    cut: TwoPieces
    lines: list[Line]


def _rates(links: Links, flow: Request, price: float, least: Floats | float) -> Floats:
    wanted = np.where(links.data["cost"] > 0, np.sqrt(price * flow.mtu) * links.data["root"], np.inf)
    return np.minimum(np.maximum(wanted, least), links.data["capacity"])


def two_piece_cut(links: Links, flow: Request, price: float, at: float, start: float) -> TwoPieces:
    """Keep the node labels: an arc then gives back what it falls below their difference at a smaller rate.

    Every label is capped at the target's, and not set to 0 where it is infinite, or the cut would be invalid.
    """
    graph, data = links.graph, links.data
    labels = shortest_paths(graph, relaxed_lengths(data, flow.mtu, price, at), np.array([flow.source]))[0][0]
    labels = np.minimum(labels, labels[flow.target])

    def reduced(rate: Floats) -> Floats:
        length = data["cost"] * rate + price * (data["fixed"] + flow.mtu / rate)
        return length + labels[graph.tail] - labels[graph.head]

    # An arc's reduced length is convex up to where it closes, so it lies above its tangent there.
    end, rate = np.minimum(data["capacity"], at), _rates(links, flow, price, at)
    slope = np.where(rate <= at, data["cost"] - price * flow.mtu / rate**2, 0.0).clip(min=0)
    with np.errstate(all="ignore"):
        far = (slope * (end - start) - reduced(rate)) / (at - start)
        near = np.where(end < at, -reduced(rate) / (at - end), 0.0)
    matters = (end >= start) & (start < at) & (reduced(_rates(links, flow, price, start)) < 0)
    falling, value = -price * flow.burst / at**2, labels[flow.target] * (1 - 1e-14)
    rising = float(np.maximum(far, near)[matters].clip(min=0).sum())
    return TwoPieces(start, at, value + price * (flow.burst / at - flow.deadline), falling + rising, falling)


def _next_price(lines: list[Line], allowance: float) -> tuple[float, float]:
    """Where the least of the lines is highest, and how high; infinite while they all rise."""
    early = [line for line in lines if line.delay <= allowance]
    late = [line for line in lines if line.delay > allowance]
    crossings = (max([0.0, *((a.cost - b.cost) / (b.delay - a.delay) for b in late)]) for a in early)
    price = min(crossings, default=math.inf)
    return price, min((line.cost + price * (line.delay - allowance) for line in lines), default=math.inf)


def _best_price(search: Search, links: Links, least: float, earlier: list[Line]) -> tuple[float, list[Line]]:
    """By cutting planes, which start from the earlier routes that are still allowed. Also the last routes."""
    flow, allowance = search.flow, search.flow.deadline - search.flow.burst / least
    lines, best, price = [line for line in earlier if line.least >= least], (-math.inf, 0.0), 0.0
    for step in range(_MAX_PRICES):
        checkpoint()
        crossing, most = _next_price(lines, allowance)
        if most - best[0] <= search.gap / 8 * search.cost or best[0] >= search.cost:
            break
        price = crossing if crossing < math.inf else max(2 * price, search.cost / flow.deadline * bool(step))
        lengths = relaxed_lengths(links.data, flow.mtu, price, least)
        distance, entering = shortest_paths(links.graph, lengths, np.array([flow.source]))
        path = tree_path(links.graph, entering[0], flow.target)
        own = Links(links.graph, links.data[path])
        rates = _rates(own, flow, price, least)
        delay = (own.data["fixed"] + flow.mtu / rates).sum()
        lines.append(Line(float(own.data["cost"] @ rates), float(delay), float(rates.min())))
        search.offer(links, path)
        best = max(best, (distance[0, flow.target] - price * allowance, price))
    return best[1], lines[-_LINES_KEPT:]


def _lowest(left: TwoPieces, right: TwoPieces) -> tuple[float, float]:
    """Between two neighbouring cuts: the least of their maximum, and where."""
    width, slopes = right.at - left.at, right.left - left.right
    meeting = (left.value - right.value + right.left * width) / slopes if slopes else 0.0
    steps = (0.0, min(max(meeting, 0.0), width), width)
    return min(
        (max(left.value + left.right * x, right.value + right.left * (x - width)), left.at + x) for x in steps
    )


def solve_nested(search: Search) -> None:
    links, flow, serial = search.timely(), search.flow, count()
    capacity = np.ascontiguousarray(links.data["capacity"])
    widest = quickest_path(links.graph, 0 * capacity, capacity, flow.source, flow.target, 1.0, 0.0)[1]
    high, least_value = float(capacity[widest].min()), math.inf
    low, pieces = min(search.least_rates(links)[0], high), list[tuple[float, int, Point, Point]]()

    def visit(at: float, start: float, earlier: list[Line]) -> Point:
        nonlocal least_value
        price, lines = _best_price(search, links, at, earlier)
        cut = two_piece_cut(links, flow, price, at, start)
        least_value, search.statistics.iterations = (
            min(least_value, cut.value),
            search.statistics.iterations + 1,
        )
        return Point(cut, lines)

    def keep(left: Point, right: Point, bound: float) -> None:
        heapq.heappush(pieces, (max(_lowest(left.cut, right.cut)[0], bound), next(serial), left, right))

    keep(visit(low, low, []), visit(high, low, []), 0.0)
    for _ in range(MAX_ROUNDS):
        bound, _, left, right = heapq.heappop(pieces)
        search.prove(bound)
        start, end = left.cut.at, right.cut.at
        is_settled = bound >= search.cutoff or least_value - bound <= search.gap / 4 * search.cost
        if is_settled or search.control.stopped or end <= start * (1 + 1e-9):
            return
        # The function jumps at each capacity, so those are tried first. No point is taken very near an end.
        at = min(max(_lowest(left.cut, right.cut)[1], 0.9 * start + 0.1 * end), 0.1 * start + 0.9 * end)
        jumps = capacity[(capacity > start) & (capacity < end)]
        middle = visit(float(jumps[0]) if 0 < len(jumps) <= 2 else at, start, left.lines + right.lines)
        keep(left, middle, bound)
        keep(middle, right, bound)
