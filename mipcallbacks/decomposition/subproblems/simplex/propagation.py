"""Tightening the bounds of a node without an LP: by reduced costs, and by the rows' activities."""

import math

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats
from mipcallbacks.jit.compiled import parallel_kernel

from ..parametric import FEASIBILITY_TOLERANCE, ROUNDING
from .arrays import BASIC, Sparse, Vertex

_LEAST_REDUCED_COST = 1e-7
"""In the unit of cost. A smaller one may be rounding error."""
_PASSES = 3


@parallel_kernel
def bound_by_reduced_costs(
    vertex: Vertex, is_rounded: Flags, room: float, lower: Floats, upper: Floats
) -> None:
    """Keep each variable so near to its optimal value that it adds at most ``room`` to the cost."""
    for variable in range(len(lower)):
        cost = vertex.reduced[variable]
        if vertex.status[variable] != BASIC and abs(cost) > _LEAST_REDUCED_COST:
            reach = np.floor(room / abs(cost)) if is_rounded[variable] else room / abs(cost)
            if cost > 0:
                upper[variable] = min(upper[variable], vertex.value[variable] + reach)
            else:
                lower[variable] = max(lower[variable], vertex.value[variable] - reach)


@parallel_kernel
def propagate(rows: Sparse, is_integer: Flags, lower: Floats, upper: Floats) -> bool:
    """Tighten the integer variables' bounds by the rows, each of which sums to 0. False if one cannot."""
    start, index, value = rows
    for _ in range(_PASSES):
        has_changed = False
        for row in range(len(start) - 1):
            least = most = widest = 0.0
            for entry in range(start[row], start[row + 1]):
                variable = index[entry]
                if value[entry] != 0:
                    one, other = value[entry] * lower[variable], value[entry] * upper[variable]
                    low, high = min(one, other), max(one, other)
                    least += low - ROUNDING * abs(low)
                    most += high + ROUNDING * abs(high)
                    widest = max(widest, high - low if is_integer[variable] else 0.0)
            can_rise, can_fall = FEASIBILITY_TOLERANCE - least, FEASIBILITY_TOLERANCE + most
            if min(can_rise, can_fall) < 0:
                return False
            if min(can_rise, can_fall) >= widest:
                continue
            for entry in range(start[row], start[row + 1]):
                variable, size = index[entry], abs(value[entry])
                low, high = lower[variable], upper[variable]
                if is_integer[variable] and size * (high - low) > min(can_rise, can_fall):
                    up, down = (can_rise, can_fall) if value[entry] > 0 else (can_fall, can_rise)
                    if up < math.inf:
                        upper[variable] = min(high, low + np.floor(up / size))
                    if down < math.inf:
                        lower[variable] = max(low, high - np.floor(down / size))
                    if lower[variable] > upper[variable]:
                        return False
                    has_changed = True
        if not has_changed:
            break
    return True
