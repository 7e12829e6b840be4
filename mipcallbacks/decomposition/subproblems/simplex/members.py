"""One member after another: its bounds at the master's point, its optimum, and the cut from its duals.

The cut is that of ``ParametricLp.lagrangian_bound``, and holds by weak duality whatever the duals are.
"""

import math

from mipcallbacks.jit.compiled import fill_array, parallel_kernel, subroutine

from ..parametric import FEASIBILITY_TOLERANCE, ROUNDING
from .arrays import BASIC, FAILED, NEEDS_FACTORS, NO_BASIS, OPTIMAL, Members, Model, Round, Sides, Simplex
from .inverse import factorise
from .pivots import find_duals, iterate, place, price

_SLICE = 10_000_000
"""Entries that are visited before the caller gets a turn: some hundredths of a second."""
_PIVOTS_A_ROW, _SPARE_PIVOTS = 10, 100
"""With more pivots than this the method has stalled. It does not perturb costs, as HiGHS does."""
_PIVOTS_A_PASS = 8
"""New factors count as this many pivots, so that the method also ends if it makes none."""
_DUAL_ERROR = 1e-8
"""The share of a reduced cost's terms, or of the unit, that it may have if its variable lacks the bound."""
_GAP = 1e-9
"""The share of its terms, or of the unit, by which a cut may miss the solution's cost."""


@parallel_kernel
def solve_members(
    simplex: Simplex, model: Model, members: Members, sides: Sides, asked: Round, first: int
) -> int:
    """Solve the round's members from position ``first`` on, for a slice of time. Returns where to go on."""
    status, size = simplex.vertex.status, len(simplex.rows.value) + len(model.linking.value)
    work, has_factors = 0, False
    for position in range(first, len(asked.member)):
        if work > _SLICE:
            return position
        member = asked.member[position]
        for number in range(len(members.position)):
            members.numbers[members.position[number]] = members.values[member, number]
        for column in range(len(model.cost)):
            simplex.vertex.cost[column] = model.cost[column] * members.cost_factor[member]
        asked.outcome[position] = FAILED
        if not _find_bounds(simplex, model, sides, asked, position):
            continue
        has_factors &= members.has_one_matrix
        if members.status[member, 0] != NO_BASIS:  # or else it starts from its predecessor's
            for variable in range(len(status)):
                has_factors &= (status[variable] == BASIC) == (members.status[member, variable] == BASIC)
                status[variable] = members.status[member, variable]
        outcome, pivots = _optimise(simplex, sides, has_factors)
        if outcome == OPTIMAL and not (
            _is_feasible(simplex) and _cut(simplex, model, sides, asked, position)
        ):
            outcome = FAILED
        asked.outcome[position], has_factors = outcome, outcome != FAILED
        for variable in range(len(status)):
            members.status[member, variable] = status[variable]
        for column in range(asked.values.shape[1]):
            asked.values[position, column] = simplex.vertex.value[column]
        work += size * (_PIVOTS_A_PASS + pivots)
    return len(asked.member)


@subroutine
def _find_bounds(simplex: Simplex, model: Model, sides: Sides, asked: Round, position: int) -> bool:
    """Into ``sides``. Returns False if any of them cross."""
    start, slope, value = model.linking
    width, height, lower, upper = len(model.cost), len(simplex.inverse.basic), sides.lower, sides.upper
    for column in range(width):
        lower[column], upper[column] = model.lower[column], model.upper[column]
        sides.lower_row[column] = sides.upper_row[column] = -1
    for row in range(len(model.row_lower)):
        shift = 0.0
        for entry in range(start[row], start[row + 1]):
            shift += value[entry] * asked.point[slope[entry]]
        low, high = model.row_lower[row] - shift, model.row_upper[row] - shift
        if row < height:
            room = model.give[row] * asked.widening[position, model.row_subproblem[row]]
            lower[width + row], upper[width + row] = -high - room, room - low
            continue
        column, factor = model.single_column[row - height], 1 / model.single_value[row - height]
        low, high = (low * factor, high * factor) if factor > 0 else (high * factor, low * factor)
        # On a tie the side that moves is named, since its cut says more.
        moves = start[row] < start[row + 1]
        if low > lower[column] or (moves and low == lower[column]):
            lower[column], sides.lower_row[column] = low, row
        if high < upper[column] or (moves and high == upper[column]):
            upper[column], sides.upper_row[column] = high, row
    for variable in range(len(lower)):
        if lower[variable] > upper[variable]:
            if lower[variable] > upper[variable] + FEASIBILITY_TOLERANCE:
                return False
            lower[variable] = upper[variable]
    return True


@subroutine
def _optimise(simplex: Simplex, sides: Sides, has_factors: bool) -> tuple[int, int]:
    """From the basis that the statuses name. Returns the outcome and the number of pivots.

    If the basis is not dual feasible, a first phase solves the LP within a box around 0, of the directions in
    which the variables are unbounded. Any basis is dual feasible for that, and its optimal one for the LP.
    """
    lower, upper = simplex.vertex.lower, simplex.vertex.upper
    fill_array(simplex.scratch.edge_weight, 1.0)
    in_first_phase, pivots = False, 0
    while pivots < _SPARE_PIVOTS + _PIVOTS_A_ROW * len(simplex.inverse.basic):
        if not has_factors and not factorise(simplex):
            break
        price(simplex)
        for variable in range(len(lower)):
            lower[variable], upper[variable] = sides.lower[variable], sides.upper[variable]
        if in_first_phase:
            for variable in range(len(lower)):
                lower[variable] = -1.0 if lower[variable] == -math.inf else 0.0
                upper[variable] = 1.0 if upper[variable] == math.inf else 0.0
        if not place(simplex):
            in_first_phase, has_factors = True, True
            continue
        outcome, more = iterate(simplex)
        has_factors = outcome != NEEDS_FACTORS
        if has_factors and not in_first_phase:
            return outcome, pivots + more
        in_first_phase &= not has_factors
        pivots += more + _PIVOTS_A_PASS
    return FAILED, pivots


@subroutine
def _is_feasible(simplex: Simplex) -> bool:
    """Whether the values, which are within their bounds, also satisfy the rows."""
    start, index, value = simplex.rows
    for row in range(len(start) - 1):
        residual = size = 0.0
        for entry in range(start[row], start[row + 1]):
            term = value[entry] * simplex.vertex.value[index[entry]]
            residual += term
            size += abs(term)
        if not abs(residual) <= FEASIBILITY_TOLERANCE / 2 + ROUNDING * size:
            return False
    return True


@subroutine
def _cut(simplex: Simplex, model: Model, sides: Sides, asked: Round, position: int) -> bool:
    """Write the cuts of the basis's duals. Returns whether they prove the values optimal."""
    start, index, value = simplex.columns
    cost, lower, upper, _, x, _ = simplex.vertex
    width, height, dual = len(model.cost), len(simplex.inverse.basic), sides.dual
    fill_array(dual, 0.0)
    find_duals(simplex, dual)
    gap, size = 0.0, 1.0
    for row in range(height):
        if dual[row] != 0:
            bound = upper[width + row] if dual[row] > 0 else lower[width + row]
            if abs(bound) == math.inf:
                dual[row] = 0.0
            else:
                gap += abs(dual[row] * (x[width + row] - bound))
    for subproblem in range(asked.constants.shape[1]):
        asked.constants[position, subproblem] = 0.0
    for column in range(width):
        reduced, terms = cost[column], 0.0
        for entry in range(start[column], start[column + 1]):
            term = value[entry] * dual[index[entry]]
            reduced -= term
            terms += abs(term)
        size += terms * abs(x[column])
        if abs(reduced) <= ROUNDING * terms:
            continue
        bound = lower[column] if reduced > 0 else upper[column]
        if abs(bound) == math.inf:
            if abs(reduced) > _DUAL_ERROR * (1 + terms):
                return False
            continue
        gap += abs(reduced * (x[column] - bound))
        row = sides.lower_row[column] if reduced > 0 else sides.upper_row[column]
        if row >= 0:
            dual[row] = reduced / model.single_value[row - height]
        else:
            own = model.lower[column] if reduced > 0 else model.upper[column]
            asked.constants[position, model.column_subproblem[column]] += reduced * own
    _add_rows(model, sides, asked, position)
    return gap <= _GAP * size


@subroutine
def _add_rows(model: Model, sides: Sides, asked: Round, position: int) -> None:
    """Each row's dual times its side, which moves with the complicating variables."""
    start, slope, value = model.linking
    slopes, slope_size = asked.slopes, sides.slope_size
    for each in range(len(slope_size)):
        slopes[position, each] = slope_size[each] = 0.0
    for row in range(len(sides.dual)):
        dual = sides.dual[row]
        if dual != 0:
            side = model.row_lower[row] if dual > 0 else model.row_upper[row]
            asked.constants[position, model.row_subproblem[row]] += dual * side
            for entry in range(start[row], start[row + 1]):
                slopes[position, slope[entry]] -= dual * value[entry]
                slope_size[slope[entry]] += abs(dual * value[entry])
    for each in range(len(slope_size)):
        if abs(slopes[position, each]) < ROUNDING * slope_size[each]:
            slopes[position, each] = 0.0
