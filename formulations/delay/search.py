"""One flow's best route and bound, with what every method knows before it starts."""

import math

import numpy as np

from mipcallbacks.toolkit import Control, Floats, Ints, Statistics
from mipcallbacks.toolkit.graph import quickest_path

from .bounds import on_short_walks, take_if_better
from .links import Links, Request, keeping


class Search:
    def __init__(
        self, links: Links, flow: Request, gap: float, control: Control, statistics: Statistics
    ) -> None:
        """Finds a first route. If there is none, ``cost`` is infinite and ``least_delay`` says why."""
        self.links, self.flow, self.control, self.statistics = links, flow, control, statistics
        self.gap, self.bound = max(gap * (1 - 1e-6), 1e-13), 0.0
        self.costs, self.best = np.full(1, math.inf), np.zeros(links.graph.nodes + 1, np.int64)
        capacity = np.ascontiguousarray(links.data["capacity"])
        with np.errstate(all="ignore"):
            self._quickest = np.where(
                capacity >= flow.rate, links.data["fixed"] + flow.mtu / capacity, np.inf
            )
        ends = flow.source, flow.target
        self.least_delay, path = quickest_path(
            links.graph, self._quickest, capacity, *ends, flow.burst, flow.deadline
        )
        if len(path):
            self.offer(links, path)
        self._widest = float(capacity.max(initial=flow.rate))

    @property
    def cost(self) -> float:
        return float(self.costs[0])

    @property
    def cutoff(self) -> float:
        return self.cost * (1 - self.gap)

    @property
    def path(self) -> Ints:
        return self.best[1 : self.best[0] + 1].copy()

    def offer(self, links: Links, path: Ints) -> None:
        take_if_better(links, self.flow, path, self.costs, self.best)

    def prove(self, bound: float) -> None:
        self.bound = max(self.bound, min(bound, self.cost))

    def timely(self) -> Links:
        """Without the arcs that no route within the deadline takes."""
        allowance = self.flow.deadline - self.flow.burst / self._widest
        return keeping(self.links, on_short_walks(self.links.graph, self._quickest, self.flow, allowance))

    def least_rates(self, links: Links) -> tuple[float, float]:
        """The range in which a route's least rate lies."""
        flow, capacity = self.flow, links.data["capacity"]
        ends: list[Floats] = [
            capacity[links.graph.tail == flow.source],
            capacity[links.graph.head == flow.target],
        ]
        high = float(min(each.max() for each in ends))
        return min(max(flow.rate, (flow.burst + flow.mtu) / flow.deadline), high), high
