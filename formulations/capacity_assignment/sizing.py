"""Cheap designs for given loads."""

import numpy as np

from mipcallbacks.toolkit import Floats

from .master import Master

MAX_GREEDY_OPTIONS = 3000
"""The greedy method looks at all options for each change that it makes."""
_BISECTIONS = 16
_PRICE_RANGE = 2.0**20


def delays(master: Master, load: Floats) -> Floats:
    """Of each option at its arc's load."""
    own = load[master.arc]
    return np.divide(own, master.capacity - own, out=np.full(len(own), np.inf), where=own < master.capacity)


def design_for(master: Master, load: Floats) -> Floats | None:
    """From the largest options down, take the changes that save most for the delay that they add."""
    if len(master.arc) > MAX_GREEDY_OPTIONS:
        return sized_by_price(master, load)
    own, delay = load[master.arc], delays(master, load)
    chosen, spent = np.full(len(load), -1), 0.0
    for option in (master.largest * (own > 0)).nonzero()[0].tolist():
        chosen[master.arc[option]], spent = option, spent + delay[option]
    if spent > master.budget:
        return None
    while True:
        now = chosen[master.arc]
        saving, extra = (
            (master.cost[now] - master.cost) * (now >= 0),
            delay - np.where(now >= 0, delay[now], 0),
        )
        merit = np.where(spent + extra <= master.budget, saving / extra.clip(min=1e-12), 0.0)
        if merit.max(initial=0) <= 0:
            return 1.0 * (now == np.arange(len(now)))
        option = int(merit.argmax())
        chosen[master.arc[option]], spent = option, spent + extra[option]


def sized_by_price(master: Master, load: Floats) -> Floats | None:
    """Each loaded arc takes its least cost + price · delay, at a price that just keeps the budget."""
    delay, is_loaded = delays(master, load), load[master.arc] > 0
    design = master.largest * is_loaded
    if not is_loaded.any() or delay[design > 0].sum() > master.budget:
        return None
    options = (is_loaded & (delay < np.inf)).nonzero()[0]
    is_first = np.diff(master.arc[options], prepend=-1) > 0
    starts, group = is_first.nonzero()[0], is_first.cumsum() - 1
    cost, delay = master.cost[options], delay[options]
    typical = float(master.cost @ design) / master.budget
    low, high, best = typical / _PRICE_RANGE, typical * _PRICE_RANGE, None
    for _ in range(_BISECTIONS):
        price = np.sqrt(low) * np.sqrt(high)
        value = cost + price * delay
        least = (value == np.minimum.reduceat(value, starts)[group]).nonzero()[0]
        chosen = least[np.diff(group[least], prepend=-1) > 0]
        if delay[chosen].sum() <= master.budget:
            high, best = price, chosen
        else:
            low = price
    return design if best is None else np.bincount(options[best], minlength=len(design)) * 1.0
