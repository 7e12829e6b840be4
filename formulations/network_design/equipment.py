"""What to install on one link so that it carries a load."""

import numpy as np

from mipcallbacks.toolkit import Floats
from mipcallbacks.toolkit.graph import lean_kernel, subroutine
from mipcallbacks.toolkit.separators import EXPLICIT, LINEAR, Supply

FLOW_EPSILON = 1e-10
"""Less flow than this, in the layout's unit, is rounding error."""


@subroutine
def equip(supply: Supply, cost: Floats, link: int, load: float, items: Floats) -> tuple[float, float]:
    """Write into ``items`` what one link needs for a load. Returns its cost, or inf, and the capacity.

    It buys the type with the best price in bulk and tops up with one other type: exact for two types whose
    sizes divide, and close otherwise.
    """
    first, end, opening = supply.first_item[link], supply.first_item[link + 1], supply.opening[link]
    for item in range(first, end):
        items[item] = 0.0
    spent, capacity = 0.0, supply.base[link]
    if opening >= 0 and load > FLOW_EPSILON:
        items[opening], spent, capacity = 1.0, cost[opening], capacity + supply.size[opening]
    missing = load - capacity - FLOW_EPSILON
    if opening >= 0:
        first += 1  # the opening is a link's first item, and its modules follow
    if missing <= 0:
        return spent, capacity
    if first == end:
        return np.inf, capacity
    if supply.kind == EXPLICIT:
        best = -1
        for item in range(first, end):
            if supply.size[item] >= missing and (best < 0 or cost[item] < cost[best]):
                best = item
        if best < 0:
            return np.inf, capacity
        items[best] = 1.0
        return spent + cost[best], capacity + supply.size[best]
    bulk = first
    for item in range(first + 1, end):
        if cost[item] * supply.size[bulk] < cost[bulk] * supply.size[item]:
            bulk = item
    if supply.kind == LINEAR:
        items[bulk] = (load - capacity) / supply.size[bulk]
        return spent + items[bulk] * cost[bulk], load
    whole = np.ceil(missing / supply.size[bulk]) - 1  # math.ceil gives an integer here, which can overflow
    rest, top, count = missing - whole * supply.size[bulk], bulk, 1.0
    for item in range(first, end):
        if np.ceil(rest / supply.size[item]) * cost[item] < count * cost[top]:
            top, count = item, np.ceil(rest / supply.size[item])
    items[bulk] = whole
    items[top] += count
    capacity += whole * supply.size[bulk] + count * supply.size[top]
    return spent + whole * cost[bulk] + count * cost[top], capacity


@lean_kernel
def equip_links(supply: Supply, cost: Floats, peak: Floats, items: Floats, spent: Floats) -> None:
    """For each link's ``peak`` load, write its items into ``items`` and their cost into ``spent``."""
    for link in range(len(peak)):
        spent[link] = equip(supply, cost, link, peak[link], items)[0]


def equip_all(supply: Supply, cost: Floats, load: Floats) -> tuple[Floats, float]:
    """The items for these loads on the channels, and their cost."""
    items, peak, spent = np.zeros(len(cost)), np.zeros(len(supply.base)), np.zeros(len(supply.base))
    np.maximum.at(peak, supply.link, load)
    equip_links(supply, cost, peak, items, spent)
    return items, float(spent.sum())
