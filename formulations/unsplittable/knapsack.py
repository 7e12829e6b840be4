"""The convex knapsack: which demands an arc would carry if each paid it a price."""

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, slices
from mipcallbacks.toolkit.graph import kernel

from .costs import Arc, cost_at, load_at

MAX_STATES = 256
MAX_TRACED = 62
"""The number of items up to which the best pattern is returned, as bits."""
STATE = np.dtype([("load", "f8"), ("paid", "f8"), ("bits", "i8")])
ITEM = np.dtype([("amount", "f8"), ("price", "f8"), ("rate", "f8"), ("bit", "i8")])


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
def knapsack(
    arc: Arc, table: Floats, base: float, items: np.ndarray, count: int, states: np.ndarray, slack: float
) -> tuple[float, int]:
    """A bound on the least cost(base + load) − prices, and the best pattern found. Infinite if none fits.

    The bound is within ``slack`` unless the states run out. As in Pisinger's minknap, the states grow from
    the continuous optimum outwards, and those whose own continuous bound is too high are dropped.
    """
    if base > arc.room:
        return np.inf, 0
    load, paid, bits, right = base, 0.0, 0, 0
    while right < count and load + items[right].amount <= load_at(arc, table, items[right].rate):
        item = items[right]
        load, paid, bits, right = load + item.amount, paid + item.price, bits | item.bit, right + 1
    best, left, size, start, bound = cost_at(arc, table, load) - paid, right - 1, 1, 0, np.inf
    states[0].load, states[0].paid, states[0].bits = load, paid, bits
    while size and (left >= 0 or right < count):
        if right < count and (left < 0 or (left + right) & 1):
            item, sign, right = items[right], 1.0, right + 1
        else:
            item, sign, left = items[left], -1.0, left - 1
        gain, loss = items[right].rate if right < count else 0.0, items[left].rate if left >= 0 else 0.0
        low = load_at(arc, table, gain) if right < count else 0.0
        high = load_at(arc, table, loss) if left >= 0 else arc.room
        net_low = cost_at(arc, table, low) - gain * low
        net_high = cost_at(arc, table, high) - loss * high if left >= 0 else np.inf
        step, end, new, richest = sign * item.amount, start + size, MAX_STATES - start, -np.inf
        kept, changed, size = start, start, 0
        while kept < end or changed < end:
            if changed == end or (kept < end and states[kept].load <= states[changed].load + step):
                load, paid, own = states[kept].load, states[kept].paid, states[kept].bits
                kept += 1
            else:
                load, paid = states[changed].load + step, states[changed].paid + sign * item.price
                own, changed = states[changed].bits ^ item.bit, changed + 1
            if paid <= richest:
                continue
            richest, value = paid, cost_at(arc, table, load) - paid if load <= arc.room else np.inf
            if value < best:
                best, bits = value, own
            if load < low:
                value = net_low + gain * load - paid
            elif load > high:
                value = net_high + loss * load - paid
            if size and states[new + size - 1].load == load:
                size -= 1
            if value < best - slack and size < MAX_STATES:
                state, size = states[new + size], size + 1
                state.load, state.paid, state.bits = load, paid, own
            else:
                bound = min(bound, value)
        start = new
    return min(bound, best), bits


def entry_costs(
    arcs: np.ndarray, table: Floats, amount: Floats, prices: Floats, role: Ints, slack: float, most: int
) -> tuple[Floats, Floats]:
    """Each arc's knapsack, and by how much it rises if a demand must be in it. ``role`` is as in ``Region``.

    An arc with more than ``most`` free demands gets no rises.
    """
    least, rise = np.empty(len(arcs)), np.zeros(prices.shape)
    for part in slices(len(arcs), steps_an_arc(len(amount))):
        _entry_costs(arcs, table, amount, prices, role, slack, most, part.start, part.stop, least, rise)
    return least, rise


def steps_an_arc(demands: int) -> int:
    """To sort an arc's items, and to solve a knapsack for each."""
    return demands * (demands // 4 + 4 * MAX_STATES)


@kernel
def _entry_costs(
    arcs: np.ndarray, table: Floats, amount: Floats, prices: Floats, role: Ints, slack: float, most: int,
    first: int, end: int, least: Floats, rise: Floats,
) -> None:  # fmt: skip
    items, states = np.empty(len(amount), ITEM), np.empty(2 * MAX_STATES, STATE)
    for a in range(first, end):
        base, paid, count, free = 0.0, 0.0, a * 0, 0
        for k in range(len(amount)):
            if role[k, a] == 2:
                base, paid = base + amount[k], paid + prices[k, a]
            elif role[k, a]:
                count, free = insert(items, count, amount[k], prices[k, a], a * 0), free + 1
        without = knapsack(arcs[a], table, base, items, count, states, slack)[0]
        least[a] = without - paid
        for k in range(len(amount) * (free <= most and without < np.inf)):
            if role[k, a] == 1:
                place = 0
                while place < count and (
                    items[place].price != prices[k, a] or items[place].amount != amount[k]
                ):
                    place += 1
                for later in range(place + 1, count):
                    items[later - 1] = items[later]
                count -= place < count
                inside = knapsack(arcs[a], table, base + amount[k], items, count, states, slack * len(arcs))[
                    0
                ]
                rise[k, a] = max(inside - prices[k, a] - without, 0.0)
                count = insert(items, count, amount[k], prices[k, a], a * 0)
