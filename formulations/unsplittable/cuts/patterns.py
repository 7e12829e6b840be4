"""Pattern cuts: cost ≥ constant + Σ price · use, where the constant is the arc's knapsack at those prices.

That holds for any prices. The best ones are the duals of the arc's own pattern LP, the cheapest mixture of
patterns that covers the uses. It is solved over the fractional demands, and the others are lifted in.
"""

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, slices
from mipcallbacks.toolkit.graph import kernel

from ..costs import ArcRecord, cost_at
from ..domain import FORCED, FREE
from .knapsack import ITEM, MAX_STATES, MAX_TRACED, STATE, insert, knapsack, steps_an_arc

_INTEGRAL = 1e-6
"""A use this close to 0 or 1 is not fractional."""
_MAX_LIFTED = 500
"""An arc with fractional uses and more free demands than this gets no cut, since each takes a knapsack."""
_KNAPSACK_PRECISION = 10
"""Knapsacks are this many times as exact as the least violation, so that their error does not decide."""
_PIVOTS_A_ROW = 20
"""Ends a pattern LP that cycles or tails off. Its prices are valid wherever it stops."""
_LEAST_PIVOT = 1e-7
"""A smaller one would ruin the basis inverse."""
_PERTURBATION = 1e-12
"""Added in the ratio test, so that of degenerate rows the one with the largest pivot leaves."""
_FEASIBILITY_SLACK, _FEASIBILITY_VIOLATION = 1e-7, 1e-4
"""The knapsacks' error and the least violation for a feasibility cut, whose LP has prices of at most 1."""
_MAX_FEASIBILITY_PRICE = 1e3
"""Of a demand that is lifted into such a cut. One that never fits would get an infinite price."""
_POSTPONED = -1.0
"""In place of a price, marks a demand that is lifted in the second pass."""


def pattern_cuts(
    arcs: np.ndarray, table: Floats, costless_arcs: np.ndarray, amount: Floats, role: Ints, order: Ints,
    uses: Floats, estimate: Floats, max_price: Floats, least_violation: float,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """For each arc the weight of its cost, the constant and the prices; the constant is NaN for no cut.

    Uses that no mixture of patterns covers get a feasibility cut, of weight 0, which is found on
    ``costless_arcs``. ``order`` lists each arc's demands in the order of lifting.
    """
    weight, constant = np.ones(len(arcs)), np.full(len(arcs), np.nan)
    given = arcs, table, costless_arcs, amount, role, order, uses, estimate, max_price, least_violation
    prices = np.zeros((len(arcs), len(amount)))
    for part in slices(len(arcs), steps_an_arc(len(amount))):
        _pattern_cuts(*given, part.start, part.stop, weight, constant, prices)
    return weight, constant, prices


@kernel
def _pattern_cuts(
    arcs: np.ndarray, table: Floats, costless_arcs: np.ndarray, amount: Floats, role: Ints, order: Ints,
    uses: Floats, estimate: Floats, max_price: Floats, least_violation: float,
    first: int, end: int, weight: Floats, constant: Floats, prices: Floats,
) -> None:  # fmt: skip
    items, states = np.empty(len(amount), ITEM), np.empty(2 * MAX_STATES, STATE)
    chosen, sizes, shares = np.empty(len(amount), np.int64), np.empty(len(amount)), np.empty(len(amount))
    use, duals = np.empty(len(amount)), np.empty(len(amount))
    for a in range(first, end):
        # `chosen` gets the n fractional demands, and then the other free ones.
        base, fractional_load, n = 0.0, 0.0, a * 0
        for k in range(len(amount)):
            use[k] = uses[k, a]
            if role[k, a] == FORCED or (role[k, a] == FREE and use[k] >= 1 - _INTEGRAL):
                base += amount[k]
            elif role[k, a] == FREE and use[k] > _INTEGRAL:
                chosen[n], sizes[n], shares[n] = k, amount[k], use[k]
                fractional_load += amount[k]
                n += 1
        count = n
        for k in order[a]:
            if role[k, a] == FREE and not _INTEGRAL < use[k] < 1 - _INTEGRAL:
                chosen[count] = k
                count += 1
        if base > arcs[a].loose_limit or n > MAX_TRACED or (n and count > _MAX_LIFTED):
            continue

        for is_feasibility_cut in (True, False):
            if not is_feasibility_cut:
                arc, slack = arcs[a], least_violation / _KNAPSACK_PRECISION
                lp_cap, lifting_cap, threshold = max_price[a], max_price[a], estimate[a] + least_violation
            elif base + fractional_load > arcs[a].loose_limit:
                arc, slack = costless_arcs[a], _FEASIBILITY_SLACK
                lp_cap, lifting_cap, threshold = 1.0, _MAX_FEASIBILITY_PRICE, _FEASIBILITY_VIOLATION
            else:
                continue  # all fit together, so any uses are covered
            value = _pattern_lp(arc, table, base, sizes[:n], shares[:n], lp_cap, slack, items, states, duals)
            if value > threshold:
                for place in range(n):
                    prices[a, chosen[place]] = duals[place]
                constant[a] = _lift(
                    arc, table, base, amount, use, chosen[:count], n, lifting_cap, slack, items, states,
                    prices[a],
                )  # fmt: skip
                weight[a] = 0.0 if is_feasibility_cut else 1.0
                break


@kernel
def _pattern_lp(
    arc: ArcRecord, table: Floats, base: float, amount: Floats, use: Floats, max_price: float, slack: float,
    items: np.ndarray, states: np.ndarray, prices: Floats,
) -> float:  # fmt: skip
    """Solve it by the revised simplex method, write its duals to ``prices``, and return its value.

    Row k covers demand k's use, and the last row makes the patterns' weights add up to 1. A use may also stay
    uncovered at ``max_price``, which bounds the duals. The knapsack prices the patterns.
    """
    n, empty = len(use), cost_at(arc, table, base)
    inverse, level = np.zeros((n + 1, n + 1)), np.ones(n + 1)
    column, direction, dual = np.zeros(n + 1), np.zeros(n + 1), np.zeros(n + 1)
    inverse[n, n], dual[n] = 1.0, empty
    for k in range(n):  # the first basis has the empty pattern, and covers nothing
        inverse[k, k], level[k], dual[k] = 1.0, use[k], max_price

    for _ in range(_PIVOTS_A_ROW * n):
        # A slack enters if a dual is out of its bounds, and otherwise the best pattern.
        column[:], reduced = 0.0, -slack
        for k in range(n):
            if min(dual[k], max_price - dual[k]) < -slack:
                column[k], cost = (-1.0, 0.0) if dual[k] < 0 else (1.0, max_price)
                reduced = cost - column[k] * dual[k]
                break
        else:
            count = n * 0
            for k in range(n):
                count = insert(items, count, amount[k], dual[k], 1 << k)
            bits = knapsack(arc, table, base, items, count, states, slack)[1]
            column[n], load, paid = 1.0, base, dual[n]
            for k in range(n):
                if bits >> k & 1:
                    column[k], load, paid = 1.0, load + amount[k], paid + dual[k]
            reduced = cost_at(arc, table, load) - paid

        leaving, step = -1, np.inf
        for row in range(n + 1):
            direction[row] = 0.0
            for k in range(n + 1):
                direction[row] += inverse[row, k] * column[k]
            if direction[row] > _LEAST_PIVOT and (level[row] + _PERTURBATION) / direction[row] < step:
                leaving, step = row, (level[row] + _PERTURBATION) / direction[row]
        if reduced >= -slack or leaving < 0:
            break

        for k in range(n + 1):
            inverse[leaving, k] /= direction[leaving]
            dual[k] += reduced * inverse[leaving, k]
        for row in range(n + 1):
            if row != leaving and direction[row]:
                level[row] = max(level[row] - step * direction[row], 0.0)
                for k in range(n + 1):
                    inverse[row, k] -= direction[row] * inverse[leaving, k]
        level[leaving] = step

    value = dual[n]
    for k in range(n):
        prices[k] = min(max(dual[k], 0.0), max_price)
        value += dual[k] * use[k]
    return value


@kernel
def _lift(
    arc: ArcRecord, table: Floats, base: float, amount: Floats, use: Floats, order: Ints, fractional: int,
    max_price: float, slack: float, items: np.ndarray, states: np.ndarray, prices: Floats,
) -> float:  # fmt: skip
    """Sequential lifting: price the demands in ``order`` after the fractional ones. Returns the constant."""
    count = no_bit = fractional * 0
    for k in order[:fractional]:
        count = insert(items, count, amount[k], prices[k], no_bit)
    constant = knapsack(arc, table, base, items, count, states, slack)[0]
    for is_last in (False, True):  # a demand that does not fit yet waits until the others have made room
        for k in order[fractional:]:
            if use[k] > 0.5 and not is_last:
                base -= amount[k]
                lower = min(knapsack(arc, table, base, items, count, states, slack)[0], constant)
                prices[k], constant = constant - lower, lower
            elif use[k] <= 0.5 and (not is_last or prices[k] == _POSTPONED):
                if base + amount[k] > arc.loose_limit and not is_last:
                    prices[k] = _POSTPONED
                    continue
                inside = knapsack(arc, table, base + amount[k], items, count, states, slack)[0]
                prices[k] = min(max(inside - constant, 0.0), max_price)
            else:
                continue
            count = insert(items, count, amount[k], prices[k], no_bit)
    return constant
