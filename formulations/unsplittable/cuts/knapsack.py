"""The convex knapsack: which demands an arc would carry if each paid it a price.

A set of demands that fits on the arc is a *pattern*. Kernels here and in ``patterns.py`` write 0 as
``n * 0`` where they pass it on: numba compiles a callee once more for each literal that it is given.
"""

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, slices
from mipcallbacks.toolkit.graph import kernel

from ..costs import ArcRecord, cost_at, load_at
from ..domain import FORCED, FREE

MAX_STATES = 256
"""Of the dynamic program at one stage. Past that, the result is only a bound."""
MAX_TRACED = 62
"""The number of items up to which the best pattern is returned, as bits."""
_MAX_PROBED = 150
"""An arc with more free demands gets no entry costs, since each takes a knapsack."""
STATE = np.dtype([("load", "f8"), ("paid", "f8"), ("bits", "i8")])
ITEM = np.dtype([("amount", "f8"), ("price", "f8"), ("rate", "f8"), ("bit", "i8")])
"""The rate is price ÷ amount."""


@kernel
def insert(items: np.ndarray, count: int, amount: float, price: float, bit: int) -> int:
    """Keep the items that pay anything in order of falling rate, and return their new count."""
    if price <= 0:
        return count
    place = count
    while place and items[place - 1].rate < price / amount:
        items[place] = items[place - 1]
        place -= 1
    item = items[place]
    item.amount, item.price, item.rate, item.bit = amount, price, price / amount, bit
    return count + 1


@kernel
def _remove(items: np.ndarray, count: int, amount: float, price: float) -> int:
    """Take out one such item, if there is any, and return the new count."""
    for place in range(count):
        if items[place].price == price and items[place].amount == amount:
            for later in range(place + 1, count):
                items[later - 1] = items[later]
            return count - 1
    return count


@kernel
def knapsack(
    arc: ArcRecord, table: Floats, base: float, items: np.ndarray, count: int, states: np.ndarray,
    slack: float,
) -> tuple[float, int]:  # fmt: skip
    """A bound on the least cost(base + load) − prices, and the best pattern found. Infinite if none fits.

    The bound is within ``slack`` unless the states run out. As in Pisinger's minknap, the states grow from
    the continuous optimum outwards, and those whose own continuous bound is too high are dropped.
    ``states`` is working space of twice ``MAX_STATES``; the stages use its halves in turn.
    """
    if base > arc.loose_limit:
        return np.inf, 0
    load, paid, bits, right = base, 0.0, 0, 0
    while right < count and load + items[right].amount <= load_at(arc, table, items[right].rate):
        item = items[right]
        load, paid, bits = load + item.amount, paid + item.price, bits | item.bit
        right += 1
    best, dropped = cost_at(arc, table, load) - paid, np.inf
    left, start, size = right - 1, 0, 1
    states[0].load, states[0].paid, states[0].bits = load, paid, bits

    while size and (left >= 0 or right < count):
        # By turns, a stage may add the next item on the right, or remove the next on the left.
        if right < count and (left < 0 or (left + right) & 1):
            item, sign = items[right], 1.0
            right += 1
        else:
            item, sign = items[left], -1.0
            left -= 1

        # The continuous bound fills a state up to `low` at the rate `gain`, or sheds to `high` at `loss`.
        gain, low = 0.0, 0.0
        if right < count:
            gain = items[right].rate
            low = load_at(arc, table, gain)
        net_low = cost_at(arc, table, low) - gain * low
        loss, high, net_high = 0.0, arc.loose_limit, np.inf
        if left >= 0:
            loss = items[left].rate
            high = load_at(arc, table, loss)
            net_high = cost_at(arc, table, high) - loss * high

        # Merge the states as they are with the states after the change, in order of load.
        step, end, new = sign * item.amount, start + size, MAX_STATES - start
        kept, changed, size, most_paid = start, start, 0, -np.inf
        while kept < end or changed < end:
            if changed == end or (kept < end and states[kept].load <= states[changed].load + step):
                load, paid, own = states[kept].load, states[kept].paid, states[kept].bits
                kept += 1
            else:
                load, paid = states[changed].load + step, states[changed].paid + sign * item.price
                own = states[changed].bits ^ item.bit
                changed += 1
            if paid <= most_paid:  # a lighter state dominates it
                continue
            most_paid = paid
            value = cost_at(arc, table, load) - paid if load <= arc.loose_limit else np.inf
            if value < best:
                best, bits = value, own
            if load < low:
                value = net_low + gain * load - paid
            elif load > high:
                value = net_high + loss * load - paid
            if size and states[new + size - 1].load == load:
                size -= 1
            if value < best - slack and size < MAX_STATES:
                state = states[new + size]
                state.load, state.paid, state.bits = load, paid, own
                size += 1
            else:
                dropped = min(dropped, value)
        start = new
    return min(dropped, best), bits


def steps_an_arc(demands: int) -> int:
    """About the work of sorting an arc's items and solving a knapsack for each, for spacing checkpoints."""
    return demands * (demands // 4 + 4 * MAX_STATES)


def entry_costs(
    arcs: np.ndarray, table: Floats, amount: Floats, prices: Floats, role: Ints, slack: float
) -> tuple[Floats, Floats]:
    """Each arc's knapsack, and by demand and arc, how much that rises if the demand must be in it."""
    least, rise = np.empty(len(arcs)), np.zeros(prices.shape)
    for part in slices(len(arcs), steps_an_arc(len(amount))):
        _entry_costs(arcs, table, amount, prices, role, slack, part.start, part.stop, least, rise)
    return least, rise


@kernel
def _entry_costs(
    arcs: np.ndarray, table: Floats, amount: Floats, prices: Floats, role: Ints, slack: float,
    first: int, end: int, least: Floats, rise: Floats,
) -> None:  # fmt: skip
    items, states = np.empty(len(amount), ITEM), np.empty(2 * MAX_STATES, STATE)
    zero, probing_slack = first * 0, slack * len(arcs)
    for a in range(first, end):
        base, paid, count, free = 0.0, 0.0, zero, 0
        for k in range(len(amount)):
            if role[k, a] == FORCED:
                base, paid = base + amount[k], paid + prices[k, a]
            elif role[k, a] == FREE:
                count = insert(items, count, amount[k], prices[k, a], zero)
                free += 1
        optimum = knapsack(arcs[a], table, base, items, count, states, slack)[0]
        least[a] = optimum - paid
        if free <= _MAX_PROBED and optimum < np.inf:
            for k in range(len(amount)):
                if role[k, a] == FREE:
                    count = _remove(items, count, amount[k], prices[k, a])
                    inside = knapsack(arcs[a], table, base + amount[k], items, count, states, probing_slack)
                    rise[k, a] = max(inside[0] - prices[k, a] - optimum, 0.0)
                    count = insert(items, count, amount[k], prices[k, a], zero)
