"""Partition inequalities: the links in use must join all parts between which there is demand."""

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.jit.compiled import lean_kernel, subroutine

from .flow_network import FlowNetwork

_MIN_VIOLATION = 0.02
"""In links. These rows only tighten, so one that is barely violated is not worth adding."""
_MAX_TABLE = 4_000_000
"""Entries in the separator's tables of nodes by links and by nodes, each of which a call goes through."""
_ALWAYS_IN_USE = 1e9
"""The use of a link that has capacity anyway: so large that no violated partition cuts it."""


def fits_partitions(network: FlowNetwork) -> bool:
    """Whether the network is small enough for the dense tables of ``PartitionSeparator``."""
    return network.graph.nodes * max(len(network.supply.base), network.graph.nodes) <= _MAX_TABLE


@subroutine
def _merge(label: Ints, one: int, other: int) -> bool:
    """Give the class of ``other`` the label of ``one``. Returns whether their labels differed."""
    kept, lost = label[one], label[other]
    if kept == lost:
        return False
    for node in range(len(label)):
        if label[node] == lost:
            label[node] = kept
    return True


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
    """Start from single nodes, and merge the two most strongly joined parts again and again.

    ``part`` labels each node's part, and ``groups`` the parts that demands tie together. Writes each violated
    partition's links to ``crosses`` and its p − c to ``needs``, and returns their number.
    """
    need, count = 0.0, 0
    for node in range(len(groups)):
        if groups[node] != node:  # each group bears the label of one member
            need += 1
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
        if not _merge(groups, tail[best], head[best]):  # one part fewer, and as many groups
            need -= 1
    return count


class PartitionSeparator:
    """Links in use between the p parts of a partition ≥ p − c, if the demands tie the parts into c groups.

    It is valid because each group needs a tree over its parts (Barahona, "Network design using cut
    inequalities"). A link's use is its opening, or without one the sum of its items, which must be integer
    variables. Separation is a heuristic that merges parts greedily, and tests each partition on the way.
    """

    def __init__(self, network: FlowNetwork) -> None:
        graph, supply = network.graph, network.supply
        commodity, target = network.commodities.amount.nonzero()
        links, arcs = np.unique(network.arc_link, return_index=True)
        self._tail, self._head, self._groups = graph.tail[arcs], graph.head[arcs], np.arange(graph.nodes)
        _merge_all(self._groups, network.commodities.source[commodity], target.copy())
        item_link = np.arange(len(supply.base)).repeat(np.diff(supply.first_item))
        opening = supply.opening[item_link]
        shows_use = (opening < 0) | (opening == np.arange(len(opening)))
        self._items = (np.isin(item_link, links) & shows_use).nonzero()[0]
        self._link = links.searchsorted(item_link[self._items])
        self._always: Floats = np.where(supply.base[links] > 0, _ALWAYS_IN_USE, 0.0)

    def __call__(self, point: Floats) -> Rows:
        use = self._always + np.bincount(self._link, point[self._items], len(self._always))
        nodes = len(self._groups)
        crosses, needs = np.zeros((nodes, len(use)), bool), np.zeros(nodes)
        space = self._groups.copy(), np.arange(nodes), np.zeros((nodes, nodes))
        if not (count := _shrink(self._tail, self._head, use, *space, crosses, needs)):
            return NO_ROWS
        return Rows.from_dense(crosses[:count, self._link].astype(float), needs[:count]).on(self._items)
