"""Branch on ranges of the least rate, delete arcs by reduced cost, and list the paths that are left."""

import heapq
import math
from itertools import count
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Flags

from .bounds import on_short_walks, range_bound
from .labels import exhaust
from .links import Links, keeping
from .rates import relaxed_lengths
from .search import Search

FIRST_LABELS, MAX_LABELS = 300, 1_500_000
_WIDE, _NARROW = 4.0, 1.02
"""Ratios of a range's ends. No paths are listed for a wide range, and a narrow one is not split."""


class Range(NamedTuple):
    bound: float
    serial: int
    low: float
    high: float
    price: float
    links: Links
    labels: int


class Ranges:
    def __init__(self, search: Search, gap: float) -> None:
        self._search, self._gap, self._serial, links = search, gap, count(), search.timely()
        self._closed_at, price = math.inf, search.cost / search.flow.deadline
        self._open = [Range(0.0, -1, *search.least_rates(links), price, links, FIRST_LABELS)]

    def close(self) -> bool:
        """False if some range has too many paths to list, or to list in time."""
        search = self._search
        while (each := self._next()) is not None:
            ratio = each.high / each.low if search.flow.burst else 1.0
            limits = each.low, each.high, each.price, self._gap
            if ratio <= _WIDE and exhaust(
                each.links, search.flow, *limits, search.costs, search.best, each.labels, search.control
            ):
                self._closed_at = min(self._closed_at, search.cost * (1 - self._gap))
            elif search.control.stopped:
                return False
            elif ratio > _NARROW:
                self._split(each, each.labels if ratio > _WIDE else min(2 * each.labels, MAX_LABELS))
            elif each.labels < MAX_LABELS:
                heapq.heappush(self._open, each._replace(labels=min(16 * each.labels, MAX_LABELS)))
            else:
                return False
        return True

    def useful_arcs(self) -> Flags:
        """Those that a route as cheap as the best may take, after a few splits."""
        is_useful = np.zeros(len(self._search.links.data), bool)
        while (each := self._next()) is not None:
            if each.high > 1.3 * each.low and self._search.flow.burst:
                self._split(each, 0)
            else:
                is_useful[each.links.data["arc"]], self._closed_at = True, min(self._closed_at, each.bound)
        for each in self._open:
            is_useful[each.links.data["arc"]] = True
        is_useful[self._search.path] = True
        return is_useful

    def _next(self) -> Range | None:
        """The most promising range that its bound does not close, without the arcs that it rules out."""
        search, flow = self._search, self._search.flow
        while True:
            search.prove(min(self._closed_at, self._open[0].bound if self._open else math.inf))
            search.control.heartbeat()
            if not self._open or search.control.stopped:
                return None
            each = heapq.heappop(self._open)
            bound, price = each.bound, each.price
            if bound < search.cost * (1 - self._gap):
                search.statistics.nodes += 1
                found = range_bound(
                    each.links, flow, each.low, each.high, price, self._gap, search.costs, search.best
                )
                bound, price = max(bound, found[0]), found[1]
            if bound >= search.cost * (1 - self._gap):
                self._closed_at = min(self._closed_at, bound)
                continue
            lengths = relaxed_lengths(each.links.data, flow.mtu, price, each.low)
            limit = search.cost + price * (flow.deadline - flow.burst / each.high)
            links = keeping(each.links, on_short_walks(each.links.graph, lengths, flow, limit))
            return each._replace(bound=bound, price=price, links=links)

    def _split(self, each: Range, labels: int) -> None:
        middle = math.sqrt(each.low * each.high)
        for low, high in ((each.low, middle), (middle, each.high)):
            heapq.heappush(
                self._open, each._replace(serial=next(self._serial), low=low, high=high, labels=labels)
            )
