"""One flow's best route and bound, with what every method knows before it starts."""

import math

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints, Statistics, StopControl
from mipcallbacks.toolkit.graph import Digraph, kernel, quickest_path

from .layout import DelayLayout, FlowSpec, best_rates, on_short_walks, subnetwork

ROUNDED_DOWN = 1 - 1e-14
"""Keeps a shortest path's length below its exact value, where that goes into a bound."""
_GAP_MARGIN, _LEAST_GAP = 1e-6, 1e-13
"""Methods aim this share inside the user's gap, so that rounding cannot miss it, but never at 0."""
_CAPACITY_RANGE = 1.5
"""The ratio of the ends of a range of capacities, for which the burst's delay is bounded at once."""


class DelayIncumbent:
    """Starts from the quickest path. If that is too slow, ``cost`` is infinite and ``least_delay`` says why.

    Kernels improve the route in place, through the arrays ``best_cost`` and ``best_path``.
    """

    def __init__(
        self, layout: DelayLayout, flow: FlowSpec, gap: float, control: StopControl, statistics: Statistics
    ) -> None:
        self.layout, self.flow, self.control, self.statistics = layout, flow, control, statistics
        self.gap, self.bound = max(gap * (1 - _GAP_MARGIN), _LEAST_GAP), 0.0
        self.best_cost = np.full(1, math.inf)
        self.best_path = np.zeros(layout.graph.nodes + 1, np.int64)
        """The number of arcs, and then their positions."""
        capacity = np.ascontiguousarray(layout.arcs["capacity"])
        with np.errstate(all="ignore"):
            at_capacity = layout.arcs["fixed_delay"] + flow.mtu / capacity
        self._least_delays = np.where(capacity >= flow.rate, at_capacity, np.inf)
        self.least_delay, path = quickest_path(
            layout.graph, self._least_delays, capacity, flow.source, flow.target, flow.burst, flow.deadline
        )
        if len(path):
            self.update(layout, path)
        self._widest = float(capacity.max(initial=flow.rate))

    @property
    def cost(self) -> float:
        """Infinite without a route."""
        return float(self.best_cost[0])

    @property
    def cutoff(self) -> float:
        """A bound from which on the gap is closed."""
        return self.cost * (1 - self.gap)

    @property
    def path(self) -> Ints:
        """As positions among the statement's arcs."""
        return self.best_path[1 : self.best_path[0] + 1].copy()

    @property
    def rates(self) -> Floats:
        """The best on ``path``."""
        return best_rates(self.layout.arcs, self.path, self.flow)[1]

    def update(self, layout: DelayLayout, path: Ints) -> None:
        """Take a path over this subnetwork's arcs if, at its best rates, it is the cheapest so far."""
        take_if_better(layout, self.flow, path, self.best_cost, self.best_path)

    def raise_bound(self, bound: float) -> None:
        """Take a bound on all routes that are cheaper than this one."""
        self.bound = max(self.bound, min(bound, self.cost))

    def admissible_arcs(self) -> DelayLayout:
        """The network without the arcs that no route within the deadline takes."""
        layout, allowance = self.layout, self.flow.deadline - self.flow.burst / self._widest
        return subnetwork(layout, on_short_walks(layout.graph, self._least_delays, self.flow, allowance))

    def usable_arcs(self) -> DelayLayout:
        """Fewer than ``admissible_arcs``, for a block, in which each arc costs a user's model three columns.

        An arc stays if it is in time for some narrow range of the least capacity, and leads to no dead end.
        """
        layout, flow = self.admissible_arcs(), self.flow
        capacity = layout.arcs["capacity"]
        delays, is_kept = layout.arcs["fixed_delay"] + flow.mtu / capacity, np.zeros(len(capacity), bool)
        left = capacity[capacity >= self.least_rate_range(layout)[0] * ROUNDED_DOWN]
        while len(left):
            low = left.min()
            is_in_range = left <= _CAPACITY_RANGE * low
            allowance = flow.deadline - flow.burst / left[is_in_range].max()
            lengths = np.where(capacity >= low, delays, np.inf)
            is_kept |= on_short_walks(layout.graph, lengths, flow, allowance)
            left = left[~is_in_range]
        return subnetwork(layout, _without_dead_ends(layout.graph, flow, is_kept))

    def least_rate_range(self, layout: DelayLayout) -> tuple[float, float]:
        """The range in which the least rate of a route in this subnetwork lies."""
        flow, graph, capacity = self.flow, layout.graph, layout.arcs["capacity"]
        high = float(
            min(capacity[graph.tail == flow.source].max(), capacity[graph.head == flow.target].max())
        )
        low = max(flow.rate, (flow.burst + flow.mtu) / flow.deadline)
        return min(low, high), high


def _without_dead_ends(graph: Digraph, flow: FlowSpec, is_kept: Flags) -> Flags:
    """Drop each arc after which, or before which, a path could only turn straight back."""
    arcs = is_kept.nonzero()[0]
    while True:
        tail, head, goes_on = graph.tail[arcs], graph.head[arcs], np.ones(len(arcs), bool)
        for near, far, end in ((tail, head, flow.target), (head, tail, flow.source)):
            # A node has another neighbour than this one if its least or its greatest is another.
            least, greatest = np.full(graph.nodes, graph.nodes), np.full(graph.nodes, -1)
            np.minimum.at(least, near, far)
            np.maximum.at(greatest, near, far)
            goes_on &= (least[far] < near) | (greatest[far] > near) | (far == end)
        if goes_on.all():
            return np.bincount(arcs, minlength=len(is_kept)) > 0
        arcs = arcs[goes_on]


@kernel
def take_if_better(
    layout: DelayLayout, flow: FlowSpec, path: Ints, best_cost: Floats, best_path: Ints
) -> None:
    """``DelayIncumbent.update`` for kernels, on its two arrays."""
    cost = best_rates(layout.arcs, path, flow)[0]
    if cost < best_cost[0]:
        best_cost[0], best_path[0] = cost, len(path)
        for hop in range(len(path)):
            best_path[hop + 1] = layout.arcs[path[hop]].position
