"""How a master's integer variables turn into capacity on a graph."""

from typing import NamedTuple

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.kernels.lean import lean_kernel

MODULAR, EXPLICIT, LINEAR = range(3)
"""Any whole number of each, at most one in all, or any amount."""


class Supply(NamedTuple):
    """Links carry the variables. Each gives its capacity to one or two channels, which arcs share.

    A directed link is one arc in one channel, an undirected link two arcs in one channel, and a
    bidirected link two arcs with a channel each. A link's variables, its *items*, are consecutive.
    """

    channel: Ints
    """Of each arc."""
    link: Ints
    """Of each channel."""
    base: Floats
    """The capacity that a link has whatever is bought."""
    first_item: Ints
    """Link l has the items ``first_item[l]`` up to ``first_item[l + 1]``."""
    opening: Ints
    """The binary item without which a link has no other, or -1."""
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
    capacity = supply.base.copy()
    _add_items(supply.first_item, supply.size, items, capacity)
    return capacity
