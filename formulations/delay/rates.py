"""The best rates on a given path, and an arc's length once delay has a price."""

from typing import Any

import numpy as np

from mipcallbacks.toolkit import Floats, Ints
from mipcallbacks.toolkit.graph import kernel

from .links import ROUNDING, Request


@kernel
def relaxed(link: Any, mtu: float, price: float, least: float) -> tuple[float, float]:
    """The cost and the delay at the rate from ``least`` up that minimises cost + price · delay."""
    rate = (
        link.capacity if link.cost == 0 else min(max(np.sqrt(price * mtu) * link.root, least), link.capacity)
    )
    return link.cost * rate, link.fixed + mtu / rate


@kernel
def relaxed_lengths(data: np.ndarray, mtu: float, price: float, least: float) -> Floats:
    lengths = np.empty(len(data))
    for arc in range(len(data)):
        cost, delay = relaxed(data[arc], mtu, price, least)
        lengths[arc] = cost + price * delay if data[arc].capacity >= least else np.inf
    return lengths


@kernel
def best_rates(data: np.ndarray, path: Ints, flow: Request) -> tuple[float, Floats]:
    """The least cost, infinite if no rates keep the deadline, and the rates.

    At a price t² on delay each rate is t √(mtu / cost), within its bounds. The dearest arcs share the least
    rate, as one arc that also carries the burst. The delay falls with t, so bisection finds it.
    """
    rates, narrowest, fixed, low, high = np.empty(len(path)), np.inf, 0.0, np.inf, 0.0
    for arc in path:
        narrowest, fixed = min(narrowest, data[arc].capacity), fixed + data[arc].fixed
    shared, own = np.inf, np.sqrt(flow.mtu)
    for _ in path:  # each pass leaves out the arcs that would rather have more
        volume, cost = flow.burst, 0.0
        for arc in path:
            if own * data[arc].root <= shared * (1 + 1e-12):
                volume, cost = volume + flow.mtu, cost + 1 / data[arc].root ** 2
        if not np.sqrt(volume / cost) < shared:
            break
        shared = np.sqrt(volume / cost)
    for arc in path:
        factor = own * data[arc].root if own else max(shared, 1e-100)
        low = min(low, flow.rate / max(factor, shared))
        high = max(high, 2 * data[arc].capacity / min(factor, max(shared, 1e-100)))
    level, deadline = high, flow.deadline
    for step in range(64):
        least = min(max(level * shared, flow.rate), narrowest)
        delay, total = fixed + flow.burst / least, 0.0
        for hop in range(len(path)):
            link = data[path[hop]]
            rates[hop] = min(max(level * own * link.root, least), link.capacity)
            delay, total = delay + flow.mtu / rates[hop], total + link.cost * rates[hop]
        if not step and (delay > deadline or narrowest < flow.rate):
            return np.inf, rates
        if not step:
            deadline = max(deadline / (1 + ROUNDING), delay)
        low, high = (low, level) if delay <= deadline else (level, high)
        level = np.sqrt(low) * np.sqrt(high) if step < 62 else high
    return total, rates
