"""Depth-first branch and bound on a member's warm LP, for MIPs that end before HiGHS has set them up.

A node is dropped only by a bound from its duals or by a checked Farkas ray, and a solution is checked against
the rows. Where a check fails, the search fails.
"""

import math
from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.jit.compiled import fill_array, parallel_kernel, subroutine

from ..parametric import FEASIBILITY_TOLERANCE, ROUNDING
from .arrays import FAILED, INFEASIBLE, NEEDS_FACTORS, OPTIMAL, Simplex, Statuses
from .inverse import factorise
from .pivots import iterate, place, price
from .propagation import bound_by_reduced_costs, propagate

_DEEPEST = 200
_MOST_FACTORISATIONS = 20
"""At one node. Beyond them the simplex method has stalled."""
_WHOLE = 1e-9
"""A value this near to a whole number is not branched on."""
_DUAL_ERROR = 1e-8
"""In the unit of cost: the reduced cost that a variable may have towards a bound that it lacks."""
_GAP = 1e-9
"""The share of its cost, or of the unit, by which a solution may miss the bound that proves it optimal."""
_LEAST_GAIN = 1e-6
"""Keeps the product of two pseudocosts from vanishing with one of them."""


class Tree(NamedTuple):
    """The path to the current node, with a number or a row for each depth."""

    is_integer: Flags
    lower: Floats
    upper: Floats
    """Bounds that every solution within the cutoff keeps. The LP gets those of the integer variables."""
    status: Statuses
    """The optimal basis."""
    variable: Ints
    value: Floats
    """Of the variable that is branched on."""
    bound: Floats
    children: Ints
    """How many have been entered."""
    gain: Floats
    """For each variable, down and up: the bound's gains for each unit of change, over all ``branchings``."""
    branchings: Floats
    solution: Floats


def tree_for(is_integer: Flags, lower: Floats, upper: Floats) -> Tree:
    """With these bounds at the root."""
    count = len(is_integer)
    lowers, uppers = np.empty((2, _DEEPEST + 1, count))
    lowers[0], uppers[0] = lower, upper
    variable, children = np.zeros((2, _DEEPEST), np.int64)
    value, bound = np.zeros((2, _DEEPEST))
    gain, branchings = np.ones((2, count, 2))
    status = np.empty((_DEEPEST, count), np.int8)
    return Tree(
        is_integer,
        lowers,
        uppers,
        status,
        variable,
        value,
        bound,
        children,
        gain,
        branchings,
        np.zeros(count),
    )


@parallel_kernel
def search(simplex: Simplex, tree: Tree, cutoff: float, step: float, most_nodes: int) -> tuple[int, int]:
    """Seek the best solution that costs at most ``cutoff``, from the basis that the statuses name.

    Args:
        step: A better solution than one that is known costs at least this much less.

    Returns:
        The outcome, which is ``INFEASIBLE`` if no solution is that cheap, and the number of nodes.
    """
    vertex, outcome = simplex.vertex, INFEASIBLE
    depth, is_warm = 0, False
    for node in range(1, most_nodes + 1):
        lower, upper, bound = tree.lower[depth], tree.upper[depth], math.inf
        if propagate(simplex.rows, tree.is_integer, lower, upper):
            for variable in range(len(lower)):
                if tree.is_integer[variable]:
                    vertex.lower[variable], vertex.upper[variable] = lower[variable], upper[variable]
                if depth and not is_warm:
                    vertex.status[variable] = tree.status[depth - 1, variable]
            bound = _solve_node(simplex, is_warm)
        if not bound > -math.inf or depth == _DEEPEST:
            return FAILED, node
        if depth and bound < math.inf:
            _learn(tree, depth - 1, bound)

        is_warm = bound <= cutoff and bound < math.inf
        fractional = _branching_variable(simplex, tree) if is_warm else -1
        if fractional >= 0:
            bound_by_reduced_costs(vertex, tree.is_integer, cutoff - bound, lower, upper)
            tree.variable[depth], tree.value[depth] = fractional, vertex.value[fractional]
            tree.bound[depth], tree.children[depth] = bound, 0
            for variable in range(len(lower)):
                tree.status[depth, variable] = vertex.status[variable]
            depth += 1
        elif is_warm:
            if not _take_solution(simplex, tree, bound):
                return FAILED, node
            outcome, cutoff, is_warm = OPTIMAL, bound - max(step, _GAP * (1 + abs(bound))), False

        while depth and (tree.children[depth - 1] == 2 or tree.bound[depth - 1] > cutoff):
            depth -= 1
        if not depth:
            return outcome, node
        _enter_child(tree, depth - 1)
    return FAILED, most_nodes


@subroutine
def _enter_child(tree: Tree, depth: int) -> None:
    """Set the bounds of the next child of the node at this depth."""
    tree.children[depth] += 1
    for variable in range(len(tree.is_integer)):
        tree.lower[depth + 1, variable] = tree.lower[depth, variable]
        tree.upper[depth + 1, variable] = tree.upper[depth, variable]
    if _goes_up(tree, depth):
        tree.lower[depth + 1, tree.variable[depth]] = np.ceil(tree.value[depth])
    else:
        tree.upper[depth + 1, tree.variable[depth]] = np.floor(tree.value[depth])


@subroutine
def _goes_up(tree: Tree, depth: int) -> bool:
    """Whether the latest child does. The first does, since a 1 settles more than a 0."""
    return bool(tree.children[depth] == 1)


@subroutine
def _solve_node(simplex: Simplex, is_warm: bool) -> float:
    """Its bound: infinite if it is infeasible, and -inf if the method has failed."""
    fill_array(simplex.scratch.edge_weight, 1.0)
    for _ in range(_MOST_FACTORISATIONS):
        if not is_warm:
            if not factorise(simplex):
                break
            price(simplex)
        if not place(simplex):
            break
        outcome, is_warm = iterate(simplex)[0], False
        if outcome == OPTIMAL:
            return _dual_bound(simplex)
        if outcome != NEEDS_FACTORS:
            return math.inf if _is_farkas_ray(simplex) else -math.inf
    return -math.inf


@subroutine
def _dual_bound(simplex: Simplex) -> float:
    """The rows are ``A x + s = 0``, so the cost is the sum of reduced costs times values, for any duals."""
    price(simplex)
    _, lower, upper, _, x, reduced = simplex.vertex
    total = 0.0
    for variable in range(len(x)):
        side = lower[variable] if reduced[variable] > 0 else upper[variable]
        if abs(side) == math.inf:
            if abs(reduced[variable]) > _DUAL_ERROR:
                return -math.inf
            side = x[variable]
        total += reduced[variable] * side
    return total


@subroutine
def _is_farkas_ray(simplex: Simplex) -> bool:
    """Whether the last pivot's row of the inverse combines the rows into one that the bounds exclude."""
    start, index, value = simplex.columns
    lower, upper, ray = simplex.vertex.lower, simplex.vertex.upper, simplex.scratch.by_row
    least = most = error = 0.0
    for variable in range(len(lower)):
        total = size = 0.0
        for entry in range(start[variable], start[variable + 1]):
            total += value[entry] * ray[index[entry]]
            size += abs(value[entry] * ray[index[entry]])
        if abs(total) > ROUNDING * max(size, 1.0) or upper[variable] - lower[variable] < math.inf:
            least += min(total * lower[variable], total * upper[variable]) if total else 0.0
            most += max(total * lower[variable], total * upper[variable]) if total else 0.0
        error += ROUNDING * size * abs(simplex.vertex.value[variable])
    return max(least, -most) > FEASIBILITY_TOLERANCE + error


@subroutine
def _learn(tree: Tree, depth: int, bound: float) -> None:
    """Update a pseudocost with the bound of the latest child."""
    fraction, side = tree.value[depth] - np.floor(tree.value[depth]), int(_goes_up(tree, depth))
    tree.gain[tree.variable[depth], side] += max(bound - tree.bound[depth], 0.0) / abs(side - fraction)
    tree.branchings[tree.variable[depth], side] += 1


@subroutine
def _branching_variable(simplex: Simplex, tree: Tree) -> int:
    """The fractional one with the greatest product of its two expected gains, or -1."""
    x, best, best_score = simplex.vertex.value, -1, 0.0
    for variable in range(len(x)):
        fraction = x[variable] - np.floor(x[variable])
        if tree.is_integer[variable] and _WHOLE < fraction < 1 - _WHOLE:
            down = fraction * tree.gain[variable, 0] / tree.branchings[variable, 0]
            up = (1 - fraction) * tree.gain[variable, 1] / tree.branchings[variable, 1]
            score = max(down, _LEAST_GAIN) * max(up, _LEAST_GAIN)
            if score > best_score:
                best, best_score = variable, score
    return best


@subroutine
def _take_solution(simplex: Simplex, tree: Tree, bound: float) -> bool:
    """Round the values. Returns whether they then satisfy the rows, and cost what the bound says."""
    start, index, value = simplex.rows
    x, cost, size = simplex.vertex.value, 0.0, 1.0
    for variable in range(len(x)):
        if tree.is_integer[variable]:
            x[variable] = np.floor(x[variable] + 0.5)
    for row in range(len(start) - 1):
        residual = terms = 0.0
        for entry in range(start[row], start[row + 1]):
            residual += value[entry] * x[index[entry]]
            terms += abs(value[entry] * x[index[entry]])
        if not abs(residual) <= FEASIBILITY_TOLERANCE / 2 + ROUNDING * terms:
            return False
    for column in range(len(tree.solution)):
        tree.solution[column] = x[column]
        cost += simplex.vertex.cost[column] * x[column]
        size += abs(simplex.vertex.cost[column] * x[column])
    return abs(cost - bound) <= _GAP * size
