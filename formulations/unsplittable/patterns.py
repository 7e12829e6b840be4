"""Pattern cuts: cost ≥ constant + Σ price · use, where the constant is the arc's knapsack at those prices.

That holds for any prices. The best ones are the duals of the arc's own pattern LP, the cheapest mixture of
patterns that covers the uses. It is solved over the fractional demands, and the others are lifted in.
"""

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, slices
from mipcallbacks.toolkit.graph import kernel

from .costs import Arc, cost_at
from .knapsack import ITEM, MAX_STATES, MAX_TRACED, STATE, insert, knapsack, steps_an_arc

_WHOLE = 1e-6
MAX_LIFTED = 500


@kernel
def _mixture(
    arc: Arc, table: Floats, base: float, amount: Floats, use: Floats, steepest: float, slack: float,
    items: np.ndarray, states: np.ndarray, prices: Floats,
) -> float:  # fmt: skip
    """The revised simplex method. Writes prices of at most ``steepest``, and returns the LP's value."""
    n, empty = len(use), cost_at(arc, table, base)
    inverse, level, cost = np.zeros((n + 1, n + 1)), np.ones(n + 1), np.zeros(n + 1)
    column, direction, dual = np.zeros(n + 1), np.zeros(n + 1), np.zeros(n + 1)
    inverse[n, n], cost[n], dual[n] = 1.0, empty, empty
    for k in range(n):  # at first nothing is covered, at the steepest price
        inverse[k, k], level[k], cost[k], dual[k] = 1.0, use[k], steepest, steepest
    for _ in range(20 * n):
        column[:], reduced, entering = 0.0, -slack, 0.0
        for k in range(n):
            if min(dual[k], steepest - dual[k]) < -slack:
                column[k], entering = (-1.0, 0.0) if dual[k] < 0 else (1.0, steepest)
                reduced = entering - column[k] * dual[k]
                break
        else:
            count = n * 0
            for k in range(n):
                count = insert(items, count, amount[k], dual[k], 1 << k)
            bits, load, column[n] = knapsack(arc, table, base, items, count, states, slack)[1], base, 1.0
            paid = dual[n]
            for k in range(n):
                if bits >> k & 1:
                    column[k], load, paid = 1.0, load + amount[k], paid + dual[k]
            entering = cost_at(arc, table, load)
            reduced = entering - paid
        leaving, step = -1, np.inf
        for row in range(n + 1):
            direction[row] = 0.0
            for k in range(n + 1):
                direction[row] += inverse[row, k] * column[k]
            if direction[row] > 1e-7 and (level[row] + 1e-12) / direction[row] < step:
                leaving, step = row, (level[row] + 1e-12) / direction[row]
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
        level[leaving], cost[leaving] = step, entering
    value = dual[n]
    for k in range(n):
        prices[k], value = min(max(dual[k], 0.0), steepest), value + dual[k] * use[k]
    return value


@kernel
def _lifted(
    arc: Arc, table: Floats, base: float, amount: Floats, use: Floats, order: Ints, fractional: int,
    steepest: float, slack: float, items: np.ndarray, states: np.ndarray, prices: Floats,
) -> float:  # fmt: skip
    """Give the whole demands in ``order`` their best prices one by one, and return the constant."""
    count, none = fractional * 0, fractional * 0
    for k in order[:fractional]:
        count = insert(items, count, amount[k], prices[k], none)
    constant = knapsack(arc, table, base, items, count, states, slack)[0]
    for is_last in (False, True):  # a demand that does not fit yet waits until the others have made room
        for k in order[fractional:]:
            if use[k] > 0.5 and not is_last:
                base -= amount[k]
                lower = min(knapsack(arc, table, base, items, count, states, slack)[0], constant)
                prices[k], constant = constant - lower, lower
            elif use[k] <= 0.5 and (not is_last or prices[k] < 0):
                if base + amount[k] > arc.room and not is_last:
                    prices[k] = -1.0
                    continue
                inside = knapsack(arc, table, base + amount[k], items, count, states, slack)[0]
                prices[k] = min(max(inside - constant, 0.0), steepest)
            else:
                continue
            count = insert(items, count, amount[k], prices[k], none)
    return constant


def pattern_cuts(
    arcs: np.ndarray, table: Floats, free_arcs: np.ndarray, amount: Floats, role: Ints, order: Ints,
    uses: Floats, estimate: Floats, steepest: Floats, least_violation: float,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """For each arc the weight of its cost, the constant and the prices; the constant is NaN for no cut.

    Uses that no mixture of patterns covers get a cut of weight 0, which is found on ``free_arcs``, the same
    without costs. ``order`` lists each arc's demands, first those that are likeliest to change.
    """
    weight, constant = np.ones(len(arcs)), np.full(len(arcs), np.nan)
    given = arcs, table, free_arcs, amount, role, order, uses, estimate, steepest, least_violation
    prices = np.zeros((len(arcs), len(amount)))
    for part in slices(len(arcs), steps_an_arc(len(amount))):
        _pattern_cuts(*given, part.start, part.stop, weight, constant, prices)
    return weight, constant, prices


@kernel
def _pattern_cuts(
    arcs: np.ndarray, table: Floats, free_arcs: np.ndarray, amount: Floats, role: Ints, order: Ints,
    uses: Floats, estimate: Floats, steepest: Floats, least_violation: float,
    first: int, end: int, weight: Floats, constant: Floats, prices: Floats,
) -> None:  # fmt: skip
    slack = least_violation / 10
    items, states = np.empty(len(amount), ITEM), np.empty(2 * MAX_STATES, STATE)
    chosen, sizes, shares = np.empty(len(amount), np.int64), np.empty(len(amount)), np.empty(len(amount))
    use, found = np.empty(len(amount)), np.empty(len(amount))
    for a in range(first, end):
        base, reach, n = 0.0, 0.0, a * 0
        for k in range(len(amount)):
            use[k] = uses[k, a]
            if role[k, a] == 2 or (role[k, a] and use[k] >= 1 - _WHOLE):
                base += amount[k]
            elif role[k, a] and use[k] > _WHOLE:
                chosen[n], sizes[n], shares[n], reach, n = k, amount[k], use[k], reach + amount[k], n + 1
        count = n
        for k in order[a]:
            if role[k, a] == 1 and not _WHOLE < use[k] < 1 - _WHOLE:
                chosen[count], count = k, count + 1
        if base > arcs[a].room or n > MAX_TRACED or (n and count > MAX_LIFTED):
            continue
        for is_costed in range(base + reach <= arcs[a].room, 2):
            arc, top, fine = (arcs[a], steepest[a], slack) if is_costed else (free_arcs[a], 1.0, 1e-7)
            value = _mixture(arc, table, base, sizes[:n], shares[:n], top, fine, items, states, found)
            if value > (estimate[a] + least_violation if is_costed else 1e-4):
                for place in range(n):
                    prices[a, chosen[place]] = found[place]
                top = top if is_costed else 1e3
                constant[a] = _lifted(
                    arc, table, base, amount, use, chosen[:count], n, top, fine, items, states, prices[a]
                )
                weight[a] = is_costed
                break
