"""The compiled part of ``knapsacks``, which states the cut."""

import math
from typing import NamedTuple

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.jit.compiled import parallel_kernel, subroutine

from .parametric import ROUNDING

_DUAL_ERROR = 1e-9
"""The share of its terms that a reduced cost may have towards a bound that its variable lacks."""
_STRIDE = 7919
"""Picks the items of a search as if at random, since they may be in order."""


class Block(NamedTuple):
    """One subproblem, with both matrices by rows."""

    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    value: Floats
    link_value: Floats
    start: Ints
    column: Ints
    link_start: Ints
    link_slope: Ints
    is_knapsack: Flags
    """Of each row."""
    is_item: Flags
    """Whether each variable is in such a row."""
    reduced: Floats
    size: Floats
    """Of each reduced cost's terms."""
    ratio: Floats
    slope_size: Floats


@parallel_kernel
def find_cuts(
    block: Block, numbers: Floats, position: Ints, values: Floats, weight: Floats, duals: Floats, cuts: Floats
) -> None:
    """Add each member's slopes, and then its constant, to its row of ``cuts``.

    The block's numbers are views of ``numbers``, into which each member writes its ``values``.
    """
    for member in range(len(weight)):
        for number in range(len(position)):
            numbers[position[number]] = values[member, number]
        for column in range(len(block.cost)):
            block.reduced[column] = block.cost[column] * weight[member]
            block.size[column] = abs(block.reduced[column])
        _find_cut(block, duals[member], cuts[member])


@subroutine
def _find_cut(block: Block, duals: Floats, cut: Floats) -> None:
    constant, slope_size = 0.0, block.slope_size
    for slope in range(len(slope_size)):
        slope_size[slope] = 0.0
    for row in range(len(duals)):
        dual = duals[row]
        side = block.row_lower[row] if dual > 0 else block.row_upper[row]
        if dual == 0 or block.is_knapsack[row] or abs(side) == math.inf:
            continue
        constant += dual * side
        for entry in range(block.start[row], block.start[row + 1]):
            block.reduced[block.column[entry]] -= dual * block.value[entry]
            block.size[block.column[entry]] += abs(dual * block.value[entry])
        for entry in range(block.link_start[row], block.link_start[row + 1]):
            cut[block.link_slope[entry]] -= dual * block.link_value[entry]
            slope_size[block.link_slope[entry]] += abs(dual * block.link_value[entry])
    for column in range(len(block.cost)):
        if not block.is_item[column]:
            constant += _least(
                block.reduced[column], block.size[column], block.lower[column], block.upper[column]
            )
    for row in range(len(duals)):
        if block.is_knapsack[row]:
            low, high, link = block.row_lower[row], block.row_upper[row], block.link_start[row]
            at_zero = _knapsack_bound(block, row, low, high)
            at_one = _knapsack_bound(block, row, low - block.link_value[link], high - block.link_value[link])
            constant += at_zero
            cut[block.link_slope[link]] += at_one - at_zero
            slope_size[block.link_slope[link]] += abs(at_one) + abs(at_zero)
    for slope in range(len(slope_size)):
        if abs(cut[slope]) < ROUNDING * slope_size[slope]:
            cut[slope] = 0.0
    cut[len(slope_size)] = constant


@subroutine
def _knapsack_bound(block: Block, row: int, low: float, high: float) -> float:
    """The Lagrangian bound on the reduced cost of a row's variables, with their sum between these sides."""
    dual = _best_dual(block, row, low, high)
    bound = 0.0 if dual == 0 else dual * (low if dual > 0 else high)
    for entry in range(block.start[row], block.start[row + 1]):
        column, term = block.column[entry], dual * block.value[entry]
        size = block.size[column] + abs(term)
        bound += _least(block.reduced[column] - term, size, block.lower[column], block.upper[column])
    return bound


@subroutine
def _best_dual(block: Block, row: int, low: float, high: float) -> float:
    """0, or the ratio of cost to weight of the item with which the activity reaches a side."""
    first, end, ratio = block.start[row], block.start[row + 1], block.ratio
    dual, too_low, too_high = 0.0, -math.inf, math.inf
    for trial in range(end - first + 1):
        least = most = 0.0  # of the activity, over the solutions that are cheapest at this dual
        for entry in range(first, end):
            column, weight = block.column[entry], block.value[entry]
            if trial == 0:
                ratio[entry] = block.reduced[column] / weight if weight != 0 else 0.0
            if weight != 0:
                one, other = weight * block.lower[column], weight * block.upper[column]
                least += max(one, other) if ratio[entry] < dual else min(one, other)
                most += max(one, other) if ratio[entry] <= dual else min(one, other)
        if not most >= (high if dual < 0 else low):
            too_low = dual
        elif least > (low if dual > 0 else high):
            too_high = dual
        else:
            break
        entry = first + trial * _STRIDE % (end - first)
        for _ in range(end - first):
            if too_low < ratio[entry] < too_high:
                dual = ratio[entry]
                break
            entry = entry + 1 if entry + 1 < end else first
        if not too_low < dual < too_high:  # no solution reaches the side, so any bound holds
            break
    return dual


@subroutine
def _least(reduced: float, size: float, lower: float, upper: float) -> float:
    """Of reduced · x within the bounds. ``size`` is that of the reduced cost's terms."""
    side = lower if reduced > 0 else upper
    is_zero = abs(reduced) <= (_DUAL_ERROR if abs(side) == math.inf else ROUNDING) * size
    return 0.0 if is_zero else reduced * side
