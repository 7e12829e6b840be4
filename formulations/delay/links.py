"""The network and one flow as the kernels take them."""

from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints
from mipcallbacks.toolkit.graph import Digraph, kernel

from .statement import Demand, Statement

ROUNDING = 1e-12
"""The share of a deadline that sums of delays may pass it by."""
_LINK = np.dtype(
    [*((name, "f8") for name in ("cost", "capacity", "fixed", "root")), ("arc", "i8"), ("kind", "i8")]
)


class Request(NamedTuple):
    source: int
    target: int
    rate: float
    burst: float
    deadline: float
    mtu: float

    @staticmethod
    def of(demand: Demand, mtu: float) -> "Request":
        return Request(*demand[:4], demand.deadline * (1 + ROUNDING), mtu)


class Links(NamedTuple):
    """Each record has an arc's ``cost``, ``capacity``, ``fixed`` delay and position as ``arc``.

    ``root`` is 1 / √cost. ``kind`` is a random label that arcs of equal cost and capacity share.
    """

    graph: Digraph
    data: np.ndarray

    @staticmethod
    def of(statement: Statement) -> "Links":
        data, cost = np.zeros(len(statement.tail), _LINK), statement.unit_cost
        data["cost"], data["capacity"], data["arc"] = cost, statement.capacity, np.arange(len(data))
        data["fixed"] = statement.delay + statement.mtu / statement.speed
        # A free arc counts as very cheap, so that it reserves no more than the deadline needs.
        data["root"] = np.where(cost > 0, cost, 1e-24 * (cost[cost > 0].min(initial=1.0))) ** -0.5
        _label(data)
        return Links(Digraph.of(len(statement.nodes), statement.tail, statement.head), data)

    def with_capacity(self, capacity: Floats) -> "Links":
        data = self.data.copy()
        data["capacity"] = capacity
        _label(data)
        return Links(self.graph, data)


def _label(data: np.ndarray) -> None:
    mixed = data["cost"].view(np.uint64)
    for salt in (1, data["capacity"].view(np.uint64), 1, 1):
        mixed = (mixed ^ (mixed >> 31) ^ salt) * np.uint64(0x9E3779B97F4A7C15)
    data["kind"] = mixed.view(np.int64)


@kernel
def _grouped(group: Ints, count: int) -> tuple[Ints, Ints]:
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
def keeping(links: Links, is_kept: Flags) -> Links:
    graph, count = links.graph, 0
    for each in is_kept:
        count += each
    tail, head, data, count = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, _LINK), 0
    for arc in range(len(is_kept)):
        if is_kept[arc]:
            tail[count], head[count], data[count] = graph.tail[arc], graph.head[arc], links.data[arc]
            count += 1
    (out_start, out_arcs), (in_start, in_arcs) = _grouped(tail, graph.nodes), _grouped(head, graph.nodes)
    return Links(Digraph(graph.nodes, tail, head, out_start, out_arcs, in_start, in_arcs), data)
