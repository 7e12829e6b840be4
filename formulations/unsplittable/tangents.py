"""Tangent cuts, lifted for demands that are larger than the load at which they touch.

With t the tangent and w the load that is forced on the arc, cost ≥ t(load) + Σ h(amount) · use, where h(b) is
cost(w + b) − t(w + b) beyond the touching point and 0 before it. h is convex with h(0) = 0, so superadditive.
Plain tangents give the paper's INNER, and lifted ones its TIGHT-INNER.
"""

import numpy as np

from mipcallbacks.toolkit import Floats, Ints
from mipcallbacks.toolkit.graph import kernel

from .costs import cost_at, load_at, slope_at

_STEEPEST = 0.999
"""The share of its pole beyond which a queue's tangent is too steep for an LP."""


@kernel
def touching_loads(amount: Floats, largest_first: Ints, role: Ints, uses: Floats) -> Floats:
    """Where the lifted tangent is highest: large demands travel alone, and the rest share the time left."""
    loads = np.empty(uses.shape[1] - 1)
    for a in range(len(loads)):
        base, load, time = 0.0, 0.0, 1.0
        for k in range(len(amount)):
            base += amount[k] * (role[k, a] == 2)
            load += amount[k] * (role[k, a] == 1) * uses[k, a]
        for k in largest_first:
            if amount[k] * time <= load * (1 + 1e-9):
                break
            if role[k, a] == 1:
                load, time = load - amount[k] * uses[k, a], time - uses[k, a]
        loads[a] = base + max(load, 0.0) / max(time, 1e-12)
    return loads


@kernel
def tangents(
    arcs: np.ndarray, table: Floats, amount: Floats, role: Ints, loads: Floats, is_lifted: bool
) -> tuple[Floats, Floats, Floats]:
    """For each arc the constant, the slope, and each demand's price on top of that."""
    constant, slope, prices = np.empty(len(arcs)), np.empty(len(arcs)), np.zeros((len(arcs), len(amount)))
    for a in range(len(arcs)):
        arc, base = arcs[a], 0.0
        for k in range(len(amount)):
            base += amount[k] * (role[k, a] == 2)
        at = min(loads[a], arc.limit, _STEEPEST * arc.pole)
        slope[a] = slope_at(arc, table, at)
        if slope[a] > arc.steepest:
            at, slope[a] = min(load_at(arc, table, arc.steepest), at), arc.steepest
        constant[a] = cost_at(arc, table, at) - slope[a] * at
        for k in range(len(amount) * (is_lifted and base <= at)):
            load = base + amount[k]
            if role[k, a] == 1 and load > at:
                prices[a, k] = max(cost_at(arc, table, load) - constant[a] - slope[a] * load, 0.0)
    return constant, slope, prices
