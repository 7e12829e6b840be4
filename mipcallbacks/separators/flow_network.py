"""A network whose capacities are bought, and the demands that must fit into them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.checkpoints import stretches
from mipcallbacks.graph.digraph import Commodities, Digraph
from mipcallbacks.graph.shortest_paths import demand_distance
from mipcallbacks.numerics.units import power_of_two

from .cost_caps import caps_for
from .supply import Supply, link_capacity

_REACH = 2.0**13


@dataclass(frozen=True, eq=False)
class FlowNetwork:
    """Its points hold the items and then the *detour cost*: the routing cost above shortest paths."""

    graph: Digraph
    commodities: Commodities
    supply: Supply
    unit_cost: Floats
    """Of each graph arc."""
    shortest_routing_cost: float

    @property
    def has_routing_cost(self) -> bool:
        return bool(self.unit_cost.any())

    @cached_property
    def has_prohibitive_costs(self) -> bool:
        return len(caps_for(self.unit_cost)) > 1

    @cached_property
    def arc_link(self) -> Ints:
        return self.supply.link[self.supply.channel]

    def capacity(self, items: Floats) -> Floats:
        """Of each channel."""
        return link_capacity(self.supply, items)[self.supply.link].clip(min=0)

    def detour_cost(self, flow: Floats) -> float:
        return max(float(flow.sum(axis=0) @ self.unit_cost) - self.shortest_routing_cost, 0.0)


def total_distance(graph: Digraph, commodities: Commodities, length: Floats) -> float:
    """The sum of amount times distance over all demands, on the clock."""
    return sum(
        demand_distance(graph, Commodities(commodities.source[part], commodities.amount[part]), length)
        for part in stretches(len(commodities.source), len(length) + graph.nodes)
    )


def median_unit(typical: Iterable[float]) -> float:
    """Near the median, so that scaling by it changes no digit."""
    values = np.fromiter(typical, float)
    positive = np.sort(values[values > 0])
    return power_of_two(float(positive[len(positive) // 2])) if len(positive) else 1.0


def flow_unit_for(amounts: Sequence[float]) -> float:
    """Near the median, unless the least amount would then vanish in the routing LP's tolerance, or the
    rounding error of the largest exceed it.
    """
    if not len(amounts):
        return 1.0
    low, high = max(amounts) / _REACH, min(amounts) * _REACH
    return power_of_two(min(max(median_unit(amounts), low), high) if low <= high else math.sqrt(low * high))


def arcs_of_links(
    nodes: int, tail: list[int], head: list[int], kind: str, is_usable: Flags
) -> tuple[Digraph, Ints, Ints]:
    """An arc for each way in which a link can be used, each arc's channel, and each channel's link."""
    arc_link = channel = channel_link = np.arange(len(tail))
    if kind != "directed":
        tail, head, arc_link = tail + head, head + tail, np.tile(arc_link, 2)
        is_shared = kind == "undirected"
        channel, channel_link = (arc_link, channel_link) if is_shared else (np.arange(len(tail)), arc_link)
    # An arc that can never have capacity would only shorten the distances in our cuts.
    kept = is_usable[arc_link]
    graph = Digraph.of(nodes, np.array(tail, np.int64)[kept], np.array(head, np.int64)[kept])
    return graph, channel[kept], channel_link
