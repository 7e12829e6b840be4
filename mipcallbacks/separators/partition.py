"""Partition inequalities: the links in use must join all parts between which there is demand.

If the demands tie p parts into c groups, at least p − c links between parts are in use. A link is in use only
if it is open and, where it has no opening, has an item.
"""

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.kernels.lean import lean_kernel, subroutine

from .flow_network import FlowNetwork

_MIN_VIOLATION = 0.02
_MAX_TABLE = 4_000_000
"""Entries in the separator's tables of nodes by links and by nodes, each of which a call goes through."""


def fits_partitions(network: FlowNetwork) -> bool:
    return network.graph.nodes * max(len(network.supply.base), network.graph.nodes) <= _MAX_TABLE


@subroutine
def _merge(label: Ints, one: int, other: int) -> int:
    """1 if their labels differed."""
    kept, lost = label[one], label[other]
    for node in range(len(label) if kept != lost else 0):
        if label[node] == lost:
            label[node] = kept
    return kept != lost


@lean_kernel
def _merge_all(label: Ints, ones: Ints, others: Ints) -> None:
    for pair in range(len(ones)):
        _merge(label, ones[pair], others[pair])


@lean_kernel
def _shrink(
    tail: Ints,
    head: Ints,
    use: Floats,
    groups: Ints,
    part: Ints,
    between: Floats,
    crosses: Flags,
    needs: Floats,
) -> int:
    """Merge the two most strongly joined parts again and again.

    Writes each violated partition's links and need, and returns their number.
    """
    need, count = 0.0, 0
    for node in range(len(groups)):
        need += groups[node] != node
    while need > 0:
        total, strongest, best = 0.0, 0.0, -1
        for link in range(len(use)):
            crosses[count, link] = part[tail[link]] != part[head[link]]
            between[part[tail[link]], part[head[link]]] = between[part[head[link]], part[tail[link]]] = 0.0
        for link in range(len(use)):
            if crosses[count, link]:
                one, other = min(part[tail[link]], part[head[link]]), max(part[tail[link]], part[head[link]])
                total, between[one, other] = total + use[link], between[one, other] + use[link]
                if between[one, other] > strongest:
                    strongest, best = between[one, other], link
        if total < need - _MIN_VIOLATION:
            needs[count], count = need, count + 1
        if best < 0:
            break
        _merge(part, tail[best], head[best])
        need -= 1 - _merge(groups, tail[best], head[best])
    return count


class PartitionSeparator:
    """For whole items."""

    def __init__(self, network: FlowNetwork) -> None:
        graph, supply, (commodity, target) = (
            network.graph,
            network.supply,
            network.commodities.amount.nonzero(),
        )
        links, arcs = np.unique(network.arc_link, return_index=True)
        self._tail, self._head, self._groups = graph.tail[arcs], graph.head[arcs], np.arange(graph.nodes)
        _merge_all(self._groups, network.commodities.source[commodity], target.copy())
        item_link = np.arange(len(supply.base)).repeat(np.diff(supply.first_item))
        switch = supply.opening[item_link]
        self._items = (
            np.isin(item_link, links) & ((switch < 0) | (switch == np.arange(len(switch))))
        ).nonzero()[0]
        self._link = links.searchsorted(item_link[self._items])
        self._always = 1e9 * (supply.base[links] > 0)

    def __call__(self, point: Floats) -> Rows:
        use = self._always + np.bincount(self._link, point[self._items], len(self._always))
        nodes = len(self._groups)
        crosses, needs = np.zeros((nodes, len(use)), bool), np.zeros(nodes)
        space = self._groups.copy(), np.arange(nodes), np.zeros((nodes, nodes))
        if not (count := _shrink(self._tail, self._head, use, *space, crosses, needs)):
            return NO_ROWS
        return Rows.from_dense(1.0 * crosses[:count, self._link], needs[:count]).on(self._items)
