"""A network whose capacities are bought, and the demands that must fit into them.

- A *link* is what capacity is bought for. The graph has an arc for each way in which it can be used.
- A *channel* is one capacity constraint: the arcs that share a link's capacity. A directed link is one arc in
  one channel, an undirected link two arcs in one channel, and a bidirected link two arcs with a channel each.
- An *item* is one of the master's variables on a link: the number of modules of one size, or the link's
  *opening*, the binary without which it has no other item.
- A *point* holds the items and then the *detour cost*: the routing cost above that of shortest paths.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.stopping.checkpoints import plugin_slices
from mipcallbacks.graph.digraph import Commodities, Digraph
from mipcallbacks.graph.shortest_paths import demand_distance
from mipcallbacks.jit.compiled import lean_kernel

from .scaling import cost_caps_for

MODULAR, EXPLICIT, LINEAR = range(3)
"""How a link's modules are bought: any whole number of each, at most one in all, or any amount."""


class Supply(NamedTuple):
    """How the items turn into capacity, in the form that the kernels take. A link's items are consecutive."""

    channel: Ints
    """The channel of each arc."""
    link: Ints
    """The link of each channel."""
    base: Floats
    """The capacity that a link has whatever is bought."""
    first_item: Ints
    """Link l has the items ``first_item[l]`` up to ``first_item[l + 1]``."""
    opening: Ints
    """Each link's opening, or -1 if it has none."""
    size: Floats
    """The capacity that one unit of an item adds."""
    kind: int = MODULAR
    """How a link's items, other than its opening, can be bought."""


@lean_kernel
def _add_items(first_item: Ints, size: Floats, items: Floats, capacity: Floats) -> None:
    for link in range(len(capacity)):
        for item in range(first_item[link], first_item[link + 1]):
            capacity[link] += size[item] * items[item]


def link_capacity(supply: Supply, items: Floats) -> Floats:
    """The capacity of each link with these items. A whole point will do as well."""
    capacity = supply.base.copy()
    _add_items(supply.first_item, supply.size, items, capacity)
    return capacity


@dataclass(frozen=True, eq=False)
class FlowNetwork:
    """All that the separators know of a problem."""

    graph: Digraph
    commodities: Commodities
    supply: Supply
    unit_cost: Floats
    """The cost of one unit of flow on each arc."""
    shortest_routing_cost: float
    """The routing cost if every demand took its cheapest path."""

    @property
    def has_routing_cost(self) -> bool:
        """Whether flow costs anything on any arc."""
        return bool(self.unit_cost.any())

    @cached_property
    def has_prohibitive_costs(self) -> bool:
        """Whether some unit costs lie so far above the others that an LP should see them capped."""
        return len(cost_caps_for(self.unit_cost)) > 1

    @cached_property
    def arc_link(self) -> Ints:
        """The link of each arc."""
        return self.supply.link[self.supply.channel]

    def capacity(self, items: Floats) -> Floats:
        """The capacity of each channel with these items, never below 0."""
        return link_capacity(self.supply, items)[self.supply.link].clip(min=0)

    def detour_cost(self, flow: Floats) -> float:
        """What a flow, by commodity and arc, costs above shortest paths."""
        return max(float(flow.sum(axis=0) @ self.unit_cost) - self.shortest_routing_cost, 0.0)


def total_distance(graph: Digraph, commodities: Commodities, length: Floats) -> float:
    """The sum of amount times distance over all demands. Raises ``Stopped`` if the time runs out."""
    return sum(
        demand_distance(graph, Commodities(commodities.source[part], commodities.amount[part]), length)
        for part in plugin_slices(len(commodities.source), len(length) + graph.nodes)
    )


def arcs_of_links(
    nodes: int, tail: list[int], head: list[int], kind: str, is_usable: Flags
) -> tuple[Digraph, Ints, Ints]:
    """An arc for each way in which a link can be used, each arc's channel, and each channel's link.

    ``tail``, ``head`` and ``is_usable`` are by link, and ``kind`` is directed, undirected or bidirected.
    """
    arc_link = channel = channel_link = np.arange(len(tail))
    if kind != "directed":
        tail, head, arc_link = tail + head, head + tail, np.tile(arc_link, 2)
        if kind == "undirected":
            channel = arc_link
        else:
            channel, channel_link = np.arange(len(tail)), arc_link
    # An arc that can never have capacity would only shorten the distances in our cuts.
    kept = is_usable[arc_link]
    graph = Digraph.of(nodes, np.array(tail, np.int64)[kept], np.array(head, np.int64)[kept])
    return graph, channel[kept], channel_link
