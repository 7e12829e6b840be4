"""The network and one flow as the kernels take them, and the best rates on an arc or a path."""

from typing import Any, NamedTuple

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints
from mipcallbacks.toolkit.graph import Digraph, kernel, shortest_paths

from .statement import DelayDemand, DelayStatement

_ROUNDING = 1e-12
"""The share by which rounding may make a sum of delays pass a deadline, or equal rates differ."""
LENGTH_ROUNDING = 1e-13
"""The share by which sums of the same arcs' lengths may differ with the order of adding."""
_ALMOST_FREE = 1e-24
"""A free arc counts as this share of the cheapest, so that it reserves no more than the deadline needs."""
_LEAST_FACTOR = 1e-100
"""Stands for 0 as a divisor, where there is neither a burst nor a packet size."""
_BISECTIONS = 64
"""Of a ratio's logarithm. They take any range of floats down to the last digit."""
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
"""2⁶⁴ divided by the golden ratio, the usual multiplier for hashing."""
_ARC = np.dtype(
    [(name, "f8") for name in ("cost", "toll", "capacity", "fixed_delay", "rate_factor")]
    + [("position", "i8"), ("signature", "i8")]
)


class FlowSpec(NamedTuple):
    """One flow's ends, leaky bucket and deadline, with the network's packet size."""

    source: int
    target: int
    rate: float
    burst: float
    deadline: float
    """With an allowance for rounding."""
    mtu: float

    @staticmethod
    def of(demand: DelayDemand, mtu: float) -> "FlowSpec":
        """The demand's amount becomes the rate."""
        deadline = demand.deadline * (1 + _ROUNDING)
        return FlowSpec(demand.source, demand.target, demand.amount, demand.burst, deadline, mtu)


class DelayLayout(NamedTuple):
    """The network, or some of its arcs, with a record for each arc. The fields are:

    - ``cost`` for each unit of rate, and ``capacity``.
    - ``toll``: a cost for using the arc at all, which only a user's objective on a block brings.
    - ``fixed_delay``: all that does not depend on the rate.
    - ``rate_factor``: 1 / √cost, to which the best rate is proportional.
    - ``position``: among the statement's arcs.
    - ``signature``: a hash of costs and capacity. Paths with the same sum of them differ only in fixed delay.
    """

    graph: Digraph
    arcs: np.ndarray

    @staticmethod
    def of(statement: DelayStatement) -> "DelayLayout":
        """With all arcs, at their whole capacity."""
        arcs = np.zeros(len(statement.tail), _ARC)
        arcs["capacity"], arcs["position"] = statement.capacity, np.arange(len(arcs))
        arcs["fixed_delay"] = statement.delay + statement.mtu / statement.speed
        graph = Digraph.of(len(statement.nodes), statement.tail, statement.head)
        return DelayLayout(graph, arcs).with_costs(statement.unit_cost, 0.0)

    def with_costs(self, cost: Floats, toll: Floats | float) -> "DelayLayout":
        """A copy in which the arcs have these costs and tolls, none of them negative."""
        arcs = self.arcs.copy()
        arcs["cost"], arcs["toll"] = cost, toll
        arcs["rate_factor"] = np.where(cost > 0, cost, _ALMOST_FREE * cost[cost > 0].min(initial=1.0)) ** -0.5
        _sign(arcs)
        return DelayLayout(self.graph, arcs)

    def with_capacity(self, capacity: Floats) -> "DelayLayout":
        """A copy in which the arcs have these capacities."""
        arcs = self.arcs.copy()
        arcs["capacity"] = capacity
        _sign(arcs)
        return DelayLayout(self.graph, arcs)


def _sign(arcs: np.ndarray) -> None:
    mixed = arcs["cost"].view(np.uint64)
    for salt in (1, arcs["capacity"].view(np.uint64), 1 + arcs["toll"].view(np.uint64), 1):
        mixed = (mixed ^ (mixed >> 31) ^ salt) * _GOLDEN  # the shift brings the high bits into the low ones
    arcs["signature"] = mixed.view(np.int64)


@kernel
def subnetwork(layout: DelayLayout, is_kept: Flags) -> DelayLayout:
    """With only these arcs, in their order, and all nodes."""
    graph, count = layout.graph, 0
    for each in is_kept:
        count += each
    tail, head, arcs = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, _ARC)
    place = 0
    for arc in range(len(is_kept)):
        if is_kept[arc]:
            tail[place], head[place], arcs[place] = graph.tail[arc], graph.head[arc], layout.arcs[arc]
            place += 1
    (out_start, out_arcs), (in_start, in_arcs) = _grouped(tail, graph.nodes), _grouped(head, graph.nodes)
    return DelayLayout(Digraph(graph.nodes, tail, head, out_start, out_arcs, in_start, in_arcs), arcs)


@kernel
def _grouped(group: Ints, count: int) -> tuple[Ints, Ints]:
    """A counting sort: where each group starts, and the members in that order."""
    start, members = np.zeros(count + 2, np.int64), np.empty(len(group), np.int64)
    for each in group:
        start[each + 2] += 1
    for each in range(count):
        start[each + 2] += start[each + 1]
    for member in range(len(group)):
        members[start[group[member] + 1]] = member
        start[group[member] + 1] += 1
    return start[:-1], members


@kernel
def distances_to(graph: Digraph, lengths: Floats, target: int) -> Floats:
    """From each node."""
    backwards = Digraph(
        graph.nodes, graph.head, graph.tail, graph.in_start, graph.in_arcs, graph.out_start, graph.out_arcs
    )
    return shortest_paths(backwards, lengths, np.full(1, target))[0][0]


@kernel
def on_short_walks(graph: Digraph, lengths: Floats, flow: FlowSpec, limit: float) -> Flags:
    """Which arcs lie on a walk of the flow of at most this length."""
    before = shortest_paths(graph, lengths, np.full(1, flow.source))[0][0]
    after, is_on = distances_to(graph, lengths, flow.target), np.empty(len(lengths), np.bool_)
    for arc in range(len(lengths)):
        tail, head = graph.tail[arc], graph.head[arc]
        is_on[arc] = before[tail] + lengths[arc] + after[head] <= limit * (1 + LENGTH_ROUNDING)
        is_on[arc] &= tail != head and head != flow.source and tail != flow.target
    return is_on


@kernel
def priced_arc(arc: Any, mtu: float, price: float, least: float) -> tuple[float, float]:
    """An arc's cost and delay at the rate from ``least`` up that minimises cost + price · delay."""
    rate = arc.capacity
    if arc.cost != 0:
        rate = min(max(np.sqrt(price * mtu) * arc.rate_factor, least), arc.capacity)
    return arc.toll + arc.cost * rate, arc.fixed_delay + mtu / rate


@kernel
def priced_lengths(arcs: np.ndarray, mtu: float, price: float, least: float) -> Floats:
    """Each arc's least cost + price · delay; infinite if it has no room for the rate ``least``."""
    lengths = np.empty(len(arcs))
    for arc in range(len(arcs)):
        cost, delay = priced_arc(arcs[arc], mtu, price, least)
        lengths[arc] = cost + price * delay if arcs[arc].capacity >= least else np.inf
    return lengths


@kernel
def best_rates(arcs: np.ndarray, path: Ints, flow: FlowSpec) -> tuple[float, Floats]:
    """A path's least cost, infinite if no rates keep the deadline, and those rates.

    At a price level² on delay each rate is level · √(mtu / cost), within its bounds. The dearest arcs share
    the least rate, as one arc that also carries the burst. The delay falls with the level, so bisection
    finds it.
    """
    rates, narrowest, fixed = np.empty(len(path)), np.inf, 0.0
    for arc in path:
        narrowest, fixed = min(narrowest, arcs[arc].capacity), fixed + arcs[arc].fixed_delay
    shared, root_mtu = _least_rate_factor(arcs, path, flow), np.sqrt(flow.mtu)
    # At the level `low` every rate is the flow's own, and at `high` every rate is a capacity.
    low, high = np.inf, 0.0
    for arc in path:
        factor = root_mtu * arcs[arc].rate_factor if root_mtu else max(shared, _LEAST_FACTOR)
        low = min(low, flow.rate / max(factor, shared))
        high = max(high, 2 * arcs[arc].capacity / min(factor, max(shared, _LEAST_FACTOR)))

    level, deadline = high, flow.deadline
    for step in range(_BISECTIONS):
        least = min(max(level * shared, flow.rate), narrowest)
        delay, total = fixed + flow.burst / least, 0.0
        for hop in range(len(path)):
            own = arcs[path[hop]]
            rates[hop] = min(max(level * root_mtu * own.rate_factor, least), own.capacity)
            delay, total = delay + flow.mtu / rates[hop], total + own.toll + own.cost * rates[hop]
        if step == 0:
            if delay > deadline or narrowest < flow.rate:
                return np.inf, rates
            deadline = max(deadline / (1 + _ROUNDING), delay)  # use the allowance only where it is needed
        low, high = (low, level) if delay <= deadline else (level, high)
        # The last step writes the rates of a level that keeps the deadline.
        level = np.sqrt(low) * np.sqrt(high) if step < _BISECTIONS - 2 else high
    return total, rates


@kernel
def _least_rate_factor(arcs: np.ndarray, path: Ints, flow: FlowSpec) -> float:
    """The least rate ÷ the level: √(volume ÷ cost) over the arcs that share it."""
    shared, root_mtu = np.inf, np.sqrt(flow.mtu)
    for _ in path:  # each pass leaves out the arcs that would rather have more
        volume, cost = flow.burst, 0.0
        for arc in path:
            if root_mtu * arcs[arc].rate_factor <= shared * (1 + _ROUNDING):
                volume, cost = volume + flow.mtu, cost + 1 / arcs[arc].rate_factor ** 2
        if not np.sqrt(volume / cost) < shared:
            break
        shared = np.sqrt(volume / cost)
    return shared
