"""The default method: branch on ranges of the least rate, delete arcs by reduced cost, list the paths left.

For any price on delay, a route whose least rate lies in a range costs at least its priced length at the
range's low end, plus the price times (burst ÷ the high end − deadline).
"""

import heapq
import math
from itertools import count
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints
from mipcallbacks.toolkit.graph import kernel, shortest_paths, tree_path

from ..incumbent import ROUNDED_DOWN, DelayIncumbent, take_if_better
from ..layout import DelayLayout, FlowSpec, on_short_walks, priced_arc, priced_lengths, subnetwork
from .labels import enumerate_paths

FIRST_LABELS, MAX_LABELS = 300, 1_500_000
"""Partial paths that one listing may hold: few at first, since splitting is often the cheaper way on."""
_LABEL_GROWTH = 16
"""The factor on that number when a range is tried again because it is too narrow to split."""
_WIDE, _NARROW = 4.0, 1.02
"""Ratios of a range's ends. No paths are listed for a wide range, and a narrow one is not split."""
_NARROW_FOR_FIXING = 1.3
"""The ratio down to which ranges are split if they only serve to delete arcs before a master is built."""
_MAX_PATHS = 12
"""Shortest paths in one range's search for a price."""
_CLOSE = 0.02
"""The share of the gap that the search for a price may leave."""
_PRICE_SPAN, _PRICE_BISECTIONS = 1e7, 20
"""Prices are sought within this factor of cost ÷ deadline. So many steps find one to about five digits."""


class RateRange(NamedTuple):
    """A node of the tree: the routes whose least rate lies from ``low`` to ``high``."""

    bound: float
    serial: int
    low: float
    high: float
    price: float
    layout: DelayLayout
    """The arcs that are left."""
    max_labels: int


class RateRangeTree:
    """Best bound first, until the ranges are within ``gap`` of the incumbent, which gets all results.

    With a negative gap, ``useful_arcs`` keeps the routes that cost so much more than the incumbent.
    """

    def __init__(self, incumbent: DelayIncumbent, gap: float) -> None:
        self._incumbent, self._gap, self._serial = incumbent, gap, count()
        self._least_closed = math.inf
        layout, price = incumbent.admissible_arcs(), incumbent.cost / incumbent.flow.deadline
        self._open = [RateRange(0.0, -1, *incumbent.least_rate_range(layout), price, layout, FIRST_LABELS)]

    @property
    def _cutoff(self) -> float:
        return self._incumbent.cost * (1 - self._gap)

    def close(self) -> bool:
        """Prove the gap. False if some range has too many paths to list, or to list in time."""
        incumbent = self._incumbent
        while (node := self._next()) is not None:
            ratio = node.high / node.low if incumbent.flow.burst else 1.0  # else the least rate has no effect
            if ratio <= _WIDE and enumerate_paths(
                incumbent, node.layout, node.low, node.high, node.price, self._gap, node.max_labels
            ):
                self._least_closed = min(self._least_closed, self._cutoff)
            elif incumbent.control.stopped:
                return False
            elif ratio > _WIDE:
                self._split(node, node.max_labels)
            elif ratio > _NARROW:
                self._split(node, min(2 * node.max_labels, MAX_LABELS))
            elif node.max_labels < MAX_LABELS:
                more = min(_LABEL_GROWTH * node.max_labels, MAX_LABELS)
                heapq.heappush(self._open, node._replace(max_labels=more))
            else:
                return False
        return True

    def useful_arcs(self) -> Flags:
        """Those that a route as cheap as the incumbent may take, after a few splits."""
        incumbent = self._incumbent
        is_useful = np.zeros(len(incumbent.layout.arcs), bool)
        while (node := self._next()) is not None:
            if node.high > _NARROW_FOR_FIXING * node.low and incumbent.flow.burst:
                self._split(node, 0)
            else:
                is_useful[node.layout.arcs["position"]] = True
                self._least_closed = min(self._least_closed, node.bound)
        for node in self._open:  # there are any only if the solve was stopped
            is_useful[node.layout.arcs["position"]] = True
        is_useful[incumbent.path] = True
        return is_useful

    def _next(self) -> RateRange | None:
        """The most promising range that its bound does not close, without the arcs that it rules out."""
        incumbent, flow = self._incumbent, self._incumbent.flow
        while True:
            incumbent.raise_bound(min(self._least_closed, self._open[0].bound if self._open else math.inf))
            incumbent.control.heartbeat()
            if not self._open or incumbent.control.stopped:
                return None
            node = heapq.heappop(self._open)
            layout, bound, price = node.layout, node.bound, node.price
            if bound < self._cutoff:
                incumbent.statistics.nodes += 1
                best = incumbent.best_cost, incumbent.best_path
                found, price = range_bound(layout, flow, node.low, node.high, price, self._gap, *best)
                bound = max(bound, found)
            if bound >= self._cutoff:
                self._least_closed = min(self._least_closed, bound)
                continue
            lengths = priced_lengths(layout.arcs, flow.mtu, price, node.low)
            limit = max(incumbent.cost, self._cutoff) + price * (flow.deadline - flow.burst / node.high)
            layout = subnetwork(layout, on_short_walks(layout.graph, lengths, flow, limit))
            return node._replace(bound=bound, price=price, layout=layout)

    def _split(self, node: RateRange, max_labels: int) -> None:
        middle = math.sqrt(node.low * node.high)
        for low, high in ((node.low, middle), (middle, node.high)):
            child = node._replace(serial=next(self._serial), low=low, high=high, max_labels=max_labels)
            heapq.heappush(self._open, child)


@kernel
def range_bound(
    layout: DelayLayout, flow: FlowSpec, low: float, high: float, price: float, gap: float,
    best_cost: Floats, best_path: Ints,
) -> tuple[float, float]:  # fmt: skip
    """A range's bound and its price, by cutting planes from the one given. Each path is tried as a route."""
    paths = np.empty((_MAX_PATHS, layout.graph.nodes), np.int64)  # each row starts with its number of arcs
    allowance, bound, best_price = flow.deadline - flow.burst / high, -np.inf, price
    for known in range(_MAX_PATHS):
        lengths = priced_lengths(layout.arcs, flow.mtu, price, low)
        distance, entering = shortest_paths(layout.graph, lengths, np.full(1, flow.source))
        value = distance[0, flow.target] * ROUNDED_DOWN - price * allowance
        if value > bound:
            bound, best_price = value, price
        if value == np.inf:
            break
        path = tree_path(layout.graph, entering[0], flow.target)
        take_if_better(layout, flow, path, best_cost, best_path)
        if bound >= best_cost[0] * (1 - gap):
            break
        paths[known, 0] = len(path)
        for hop in range(len(path)):
            paths[known, hop + 1] = path[hop]
        typical = best_cost[0] / flow.deadline
        price, most = _best_price_for(layout.arcs, paths[: known + 1], flow.mtu, low, allowance, typical)
        if most - bound <= _CLOSE * (best_cost[0] - most):
            break
    return bound, best_price


@kernel
def _best_price_for(
    arcs: np.ndarray, paths: Ints, mtu: float, low: float, allowance: float, typical: float
) -> tuple[float, float]:
    """The price at which the least of these paths' bounds is highest, and that bound."""
    left, right, price, least = (1 / _PRICE_SPAN) * typical, _PRICE_SPAN * typical, typical, 0.0
    for _ in range(_PRICE_BISECTIONS):
        price, least, slope = np.sqrt(left * right), np.inf, 0.0
        for path in range(len(paths)):
            cost, lateness = 0.0, -allowance
            for hop in range(1, paths[path, 0] + 1):
                own_cost, own_delay = priced_arc(arcs[paths[path, hop]], mtu, price, low)
                cost, lateness = cost + own_cost, lateness + own_delay
            if cost + price * lateness < least:
                least, slope = cost + price * lateness, lateness
        left, right = (price, right) if slope > 0 else (left, price)
    return price, least
