"""The dual simplex method with bounded variables, Devex weights, and a ratio test that flips bounds."""

import math

from mipcallbacks.core.arrays import Floats
from mipcallbacks.jit.compiled import fill_array, subroutine

from .arrays import AT_LOWER, AT_UPPER, BASIC, FAILED, INFEASIBLE, NEEDS_FACTORS, OPTIMAL, Simplex
from .inverse import ZERO, backward, exchange, forward, has_room

PRIMAL_TOLERANCE = 1e-9
"""Tighter than the tolerance that the answer is checked with."""
_DUAL_TOLERANCE = 1e-9
"""In the unit of cost."""
_LEAST_PIVOT = 1e-7
_PIVOT_ERROR = 1e-7
"""The share by which a pivot may differ between its row and its column, before the factors are renewed."""
_PASSES, _RATIO_EFFORT = 6, 3
"""For counting effort: a pivot's passes over the rows and over its own entries, and the price of a ratio."""


@subroutine
def find_duals(simplex: Simplex, dual: Floats) -> None:
    """Those of the basis, into the first places of ``dual``."""
    basic, cost = simplex.inverse.basic, simplex.vertex.cost
    for row in range(len(basic)):
        dual[row] = cost[basic[row]]
    backward(simplex.inverse, dual)


@subroutine
def price(simplex: Simplex) -> None:
    """Compute the reduced costs anew."""
    _, index, value = simplex.rows
    dual, reduced, cost = simplex.scratch.by_row, simplex.vertex.reduced, simplex.vertex.cost
    find_duals(simplex, dual)
    for variable in range(len(cost)):
        reduced[variable] = cost[variable]
    for entry in range(len(value)):
        reduced[index[entry]] -= value[entry] * dual[simplex.entry_row[entry]]


@subroutine
def place(simplex: Simplex) -> bool:
    """Put each nonbasic variable at the bound that its reduced cost asks for, and compute the basic ones.

    Returns False, and computes nothing, if one lacks that bound: the basis is not dual feasible.
    """
    _, lower, upper, status, x, reduced = simplex.vertex
    _, index, value = simplex.columns
    vector, basic = simplex.scratch.by_row, simplex.inverse.basic
    lacks_bound = False
    for variable in range(len(status)):  # without branches, which would be mispredicted
        is_basic, cost = status[variable] == BASIC, reduced[variable]
        has_lower, has_upper = lower[variable] > -math.inf, upper[variable] < math.inf
        needs_lower, needs_upper = cost > _DUAL_TOLERANCE, cost < -_DUAL_TOLERANCE
        lacks_bound |= ~is_basic & ((needs_lower & ~has_lower) | (needs_upper & ~has_upper))
        at_upper = has_upper & (needs_upper | ~has_lower | ((status[variable] == AT_UPPER) & ~needs_lower))
        bound = upper[variable] if at_upper else lower[variable]
        x[variable] = bound if ~is_basic & (has_lower | has_upper) else 0.0
        status[variable] = BASIC * is_basic + AT_UPPER * (at_upper & ~is_basic)
    if lacks_bound:
        return False
    fill_array(vector, 0.0)
    for entry in range(len(value)):
        vector[index[entry]] -= value[entry] * x[simplex.entry_column[entry]]
    forward(simplex.inverse, vector)
    for row in range(len(basic)):
        x[basic[row]] = vector[row]
    return True


@subroutine
def iterate(simplex: Simplex) -> tuple[int, int]:
    """Pivot from a dual feasible basis until the end, or until new factors are due. Counts the pivots."""
    inverse, scratch = simplex.inverse, simplex.scratch
    _, lower, upper, _, x, _ = simplex.vertex
    basic, pivots = inverse.basic, 0
    while True:
        row, best = -1, 0.0
        for other in range(len(basic)):
            variable = basic[other]
            violation = max(lower[variable] - x[variable], x[variable] - upper[variable])
            if violation > PRIMAL_TOLERANCE and violation * violation > best * scratch.edge_weight[other]:
                row, best = other, violation * violation / scratch.edge_weight[other]
        if row < 0:
            return OPTIMAL, pivots
        if not has_room(inverse):
            return NEEDS_FACTORS, pivots
        count = _find_pivot_row(simplex, row)
        outcome = _pivot(simplex, row, count)
        scratch.effort[0] += _PASSES * (len(basic) + count) + 2 * inverse.etas.start[inverse.length[0]]
        for position in range(count):
            variable = scratch.listed[position]
            scratch.pivot_row[variable], scratch.is_listed[variable] = 0.0, False
        if outcome != OPTIMAL:
            return (NEEDS_FACTORS if outcome == FAILED else outcome), pivots
        pivots += 1


@subroutine
def _find_pivot_row(simplex: Simplex, row: int) -> int:
    """A row of the inverse times the matrix. Lists the variables with an entry in it, and counts them."""
    start, index, value = simplex.rows
    scratch, count = simplex.scratch, 0
    vector = scratch.by_row
    fill_array(vector, 0.0)
    vector[row] = 1.0
    backward(simplex.inverse, vector)
    for other in range(len(vector)):
        factor = vector[other]
        if abs(factor) > ZERO:
            for entry in range(start[other], start[other + 1]):
                variable = index[entry]
                scratch.pivot_row[variable] += factor * value[entry]
                scratch.listed[count] = variable
                count += not scratch.is_listed[variable]
                scratch.is_listed[variable] = True
    return count


@subroutine
def _pivot(simplex: Simplex, row: int, count: int) -> int:
    """Take the row's variable out of the basis. ``OPTIMAL`` says only that this has worked."""
    inverse, scratch = simplex.inverse, simplex.scratch
    _, lower, upper, status, x, reduced = simplex.vertex
    start, index, value = simplex.columns
    basic, alpha, column, weight = inverse.basic, scratch.pivot_row, scratch.by_row, scratch.edge_weight
    leaving = basic[row]
    is_above = x[leaving] > upper[leaving]
    bound, sign = (upper[leaving], 1.0) if is_above else (lower[leaving], -1.0)
    entering, flips = _ratio_test(simplex, count, x[leaving] - bound)
    if entering < 0:
        return INFEASIBLE
    if flips:
        _flip(simplex, flips)

    fill_array(column, 0.0)
    for entry in range(start[entering], start[entering + 1]):
        column[index[entry]] = value[entry]
    forward(inverse, column)
    pivot = column[row]
    if not abs(pivot - alpha[entering]) <= _PIVOT_ERROR * abs(pivot):
        return FAILED

    # A reduced cost that has the wrong sign within the tolerance counts as 0.
    dual_step = reduced[entering] / alpha[entering]
    if dual_step * sign > 0:
        for position in range(count):
            variable = scratch.listed[position]
            reduced[variable] -= dual_step * alpha[variable]
    else:
        dual_step = 0.0
    reduced[entering], reduced[leaving] = 0.0, -dual_step

    step, own_weight = (x[leaving] - bound) / pivot, weight[row] / (pivot * pivot)
    for other in range(len(column)):
        if column[other] != 0:
            x[basic[other]] -= step * column[other]
            weight[other] = max(weight[other], column[other] * column[other] * own_weight)
    x[entering] += step
    x[leaving], weight[row] = bound, max(own_weight, 1.0)
    status[leaving], status[entering] = AT_UPPER if is_above else AT_LOWER, BASIC
    exchange(inverse, entering, row, column)
    return OPTIMAL


@subroutine
def _ratio_test(simplex: Simplex, count: int, excess: float) -> tuple[int, int]:
    """The entering variable or -1, and how many variables at the start of ``queue`` go to their other bound.

    Variables whose reduced costs reach 0 together, within the tolerance, flip as long as the leaving one
    stays beyond its bound. Of the next such group, the one with the largest entry enters.
    """
    _, lower, upper, status, _, reduced = simplex.vertex
    alpha, queue, candidates = simplex.scratch.pivot_row, simplex.scratch.queue, 0
    sign, left = 1.0 if excess > 0 else -1.0, abs(excess)
    for position in range(count):
        variable = simplex.scratch.listed[position]
        helps = (sign * alpha[variable] > 0) == (status[variable] == AT_LOWER)
        is_free = (lower[variable] == -math.inf) & (upper[variable] == math.inf)
        can_enter = (status[variable] != BASIC) & (abs(alpha[variable]) >= _LEAST_PIVOT)
        queue[candidates] = variable
        candidates += can_enter & ((helps & (lower[variable] < upper[variable])) | is_free)
    flips = 0
    while flips < candidates:
        simplex.scratch.effort[0] += _RATIO_EFFORT * (candidates - flips)
        longest = math.inf
        for position in range(flips, candidates):
            variable = queue[position]
            ratio = sign * reduced[variable] / alpha[variable]
            longest = min(longest, ratio + _DUAL_TOLERANCE / abs(alpha[variable]))
        end, entering, largest = flips, -1, 0.0
        for position in range(flips, candidates):
            variable = queue[position]
            if sign * reduced[variable] / alpha[variable] <= longest:
                queue[position], queue[end] = queue[end], variable
                end += 1
                left -= abs(alpha[variable]) * (upper[variable] - lower[variable])
                if abs(alpha[variable]) > largest:
                    entering, largest = variable + 0, abs(alpha[variable])
        if not left > PRIMAL_TOLERANCE or entering < 0:
            return entering, flips
        flips = end
    return -1, 0


@subroutine
def _flip(simplex: Simplex, flips: int) -> None:
    _, lower, upper, status, x, _ = simplex.vertex
    start, index, value = simplex.columns
    vector, basic = simplex.scratch.by_row, simplex.inverse.basic
    fill_array(vector, 0.0)
    for position in range(flips):
        variable = simplex.scratch.queue[position]
        rises = status[variable] == AT_LOWER
        bound = upper[variable] if rises else lower[variable]
        for entry in range(start[variable], start[variable + 1]):
            vector[index[entry]] += value[entry] * (bound - x[variable])
        status[variable], x[variable] = AT_UPPER if rises else AT_LOWER, bound
    forward(simplex.inverse, vector)
    for row in range(len(basic)):
        x[basic[row]] -= vector[row]
