"""Tangent cuts, lifted for demands that are larger than the load at which they touch.

With t the tangent and w the load that is forced on the arc, cost ≥ t(load) + Σ h(amount) · use, where h(b) is
cost(w + b) − t(w + b) beyond the touching point and 0 before it. h is convex with h(0) = 0, so superadditive.
Plain tangents give the bound of INNER, and lifted ones that of TIGHT-INNER.
"""

import numpy as np

from mipcallbacks.toolkit import Floats, Ints
from mipcallbacks.toolkit.graph import kernel

from ..costs import cost_at, load_at, slope_at
from ..domain import FORCED, FREE

NEAR_THE_POLE = 0.999
"""The share of its pole beyond which a queue's tangent is too steep for an LP."""
_TIE = 1e-9
"""A demand that passes the mean load by only this share does so by rounding."""
_LEAST_WEIGHT = 1e-12
"""Avoids dividing by 0 where the large demands take up all the weight."""


@kernel
def touching_loads(amount: Floats, largest_first: Ints, role: Ints, uses: Floats) -> Floats:
    """For each arc, the load whose lifted tangent is highest at these uses.

    See the uses as a mixture of loadings of total weight 1. In the cheapest, each large demand is alone with
    the weight of its use, and the others spread evenly over the weight that is left.
    """
    loads = np.empty(uses.shape[1] - 1)
    for a in range(len(loads)):
        forced, load, weight = 0.0, 0.0, 1.0
        for k in range(len(amount)):
            if role[k, a] == FORCED:
                forced += amount[k]
            elif role[k, a] == FREE:
                load += amount[k] * uses[k, a]
        for k in largest_first:
            if amount[k] * weight <= load * (1 + _TIE):
                break
            if role[k, a] == FREE:
                load -= amount[k] * uses[k, a]
                weight -= uses[k, a]
        loads[a] = forced + max(load, 0.0) / max(weight, _LEAST_WEIGHT)
    return loads


@kernel
def tangent_cuts(
    arcs: np.ndarray, table: Floats, amount: Floats, role: Ints, loads: Floats, is_lifted: bool
) -> tuple[Floats, Floats, Floats]:
    """For each arc the constant, the slope, and each demand's price on top of that."""
    constant, slope, prices = np.empty(len(arcs)), np.empty(len(arcs)), np.zeros((len(arcs), len(amount)))
    for a in range(len(arcs)):
        arc, forced = arcs[a], 0.0
        for k in range(len(amount)):
            if role[k, a] == FORCED:
                forced += amount[k]
        at = min(loads[a], arc.limit, NEAR_THE_POLE * arc.pole)
        slope[a] = slope_at(arc, table, at)
        if slope[a] > arc.max_slope:
            at, slope[a] = min(load_at(arc, table, arc.max_slope), at), arc.max_slope
        constant[a] = cost_at(arc, table, at) - slope[a] * at
        if is_lifted and forced <= at:
            for k in range(len(amount)):
                load = forced + amount[k]
                if role[k, a] == FREE and load > at:
                    prices[a, k] = max(cost_at(arc, table, load) - constant[a] - slope[a] * load, 0.0)
    return constant, slope, prices
