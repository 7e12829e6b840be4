"""Seeded two-stage programmes, and their optima from the extensive form."""

import itertools
from dataclasses import replace

import numpy as np
from scipy import optimize, sparse

from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.two_stage import Place, TwoStageModel


def draw_two_stage(seed, scenarios=None, *, integer_recourse=False, height=4):
    """Any of its arrays may be random. A scenario may fall apart, be infeasible or be unbounded."""
    rng = np.random.default_rng(seed)
    count = scenarios or int(rng.integers(1, 12))
    first, rows = int(rng.integers(1, 5)), int(rng.integers(1, height + 1))
    own = int(rng.integers(1, 2 * height))
    dense = rng.integers(-4, 6, (rows, first + own)) * (
        rng.random((rows, first + own)) < rng.uniform(0.2, 0.8)
    )
    slack = np.c_[np.eye(rows), -np.eye(rows)][:, rng.random(2 * rows) < rng.choice([0.3, 0.8, 1])]
    dense = np.c_[dense, slack]
    width = dense.shape[1]
    is_first, is_slack = np.arange(width) < first, np.arange(width) >= first + own
    lower = np.where(is_first | is_slack, 0, rng.choice([0, 0, 0, 0, -3, -np.inf], width))
    upper = np.where(is_slack, np.inf, rng.choice([4, 7, 7, 20, np.inf], width))
    integer = is_first & (rng.random(width) < rng.choice([0, 0.5, 1]))
    if integer_recourse:
        lower, upper = lower.clip(min=-3), np.where(is_first, 1, np.where(is_slack, upper, upper.clip(max=7)))
        integer = is_first | (~is_slack & (rng.random(width) < 0.6))
    cost = np.where(is_slack, 30.0, rng.integers(-3, 9, width))
    middle = dense @ np.minimum(rng.integers(0, 3, width) * ~is_slack, upper)
    sense = rng.integers(0, 4, rows)
    row_lower = np.r_[-np.inf, np.where(sense == 0, -np.inf, middle - (sense != 3) * 2)]
    row_upper = np.r_[2.0 * first, np.where(sense == 1, np.inf, middle + (sense != 3) * 2)]
    dense = np.vstack([is_first, dense])
    matrix = Rows.from_entries(*dense.nonzero(), dense[dense != 0], row_lower, row_upper)
    sign = rng.choice([1, -1])
    core = MatrixModel(lower, upper, integer, sign * cost, matrix, float(rng.integers(0, 9)), bool(sign < 0))

    def some(allowed):
        return (allowed & (rng.random(len(allowed)) < rng.choice([0, 0.5]))).nonzero()[0]

    def around(numbers, low, high):
        return numbers + rng.integers(low, high + 1, (count, len(numbers)))

    moved = 1 + (rng.random(rows) < 0.7).nonzero()[0]
    shift = around(np.zeros(len(moved)), -2, 2)
    priced, floored, capped = some(~is_first), some(~is_first), some(~is_first)
    is_second = matrix.row > 0
    entries = np.r_[some(is_second & is_first[matrix.index]), some(is_second & ~is_first[matrix.index])]
    random = [
        (Place.COST, priced, around(core.cost[priced], -2, 2)),
        (Place.LOWER, floored, around(lower[floored], -1, 1)),
        (Place.UPPER, capped, np.where(rng.random((count, 1)) < 0.1, 9, around(upper[capped], -1, 1))),
        (Place.ROW_LOWER, moved, row_lower[moved] + shift),
        (Place.ROW_UPPER, moved, row_upper[moved] + shift),
        (Place.COEFFICIENT, entries, around(matrix.value[entries], -1, 1)),
    ]
    probability = rng.choice([0, 1, 1, 1, 2, 2, 5, 9], count) / (2.5 * count)
    return TwoStageModel(
        core,
        first,
        1,
        probability,
        np.concatenate([np.full(len(position), place) for place, position, _ in random]),
        np.concatenate([position for _, position, _ in random]),
        np.hstack([values for _, _, values in random]),
    )


def whole_optimum(stages):
    """The status and the objective of the extensive form, by scipy."""
    model = stages.extensive_form()
    rows = model.rows
    matrix = sparse.csr_array((rows.value, rows.index, rows.start), (len(rows), model.width))

    def solve(cost, integer):
        return optimize.milp(
            cost,
            constraints=optimize.LinearConstraint(matrix, rows.lower, rows.upper),
            integrality=integer,
            bounds=optimize.Bounds(model.lower, model.upper),
            options={"mip_rel_gap": 1e-9, "presolve": False},
        )

    if solve(0 * model.cost, model.integer).status == 2:
        return "infeasible", None
    if solve(model.sign * model.cost, 0).status != 0:
        return "unbounded", None
    return "optimal", model.sign * solve(model.sign * model.cost, model.integer).fun + model.offset


def assert_solves(result, stages, expected=None, tolerance=1e-5):
    status, optimum = expected or whole_optimum(stages)
    assert result.status == status, (result.status, status, result.message)
    if optimum is not None:
        model, point = stages.extensive_form(), result.value(np.arange(stages.width))
        allowed = tolerance * max(abs(optimum), 1)
        assert abs(result.objective - optimum) <= allowed, (result.objective, optimum)
        assert abs(model.objective(point) - optimum) <= allowed
        assert np.array_equal(model.snap(point), point)
        assert model.satisfies_rows(point, 1e-5)


def in_other_units(stages, rng, digits=5):
    """The second stage's rows and continuous variables, each in a power of ten of its own."""
    core, rows = stages.core, stages.core.rows
    is_scaled = ~core.integer & (np.arange(core.width) >= stages.first_width)
    units = np.where(
        is_scaled, 10.0 ** (rng.integers(-digits, digits + 1) + rng.integers(-1, 2, core.width)), 1
    )
    factors = 10.0 ** rng.integers(-digits, digits + 1, len(rows))
    of_entries = factors[rows.row] * units[rows.index]
    multiplier = np.r_[units, 1 / units, 1 / units, factors, factors, of_entries][stages.flat_position]
    core = replace(core, rows=rows.scaled(factors)).in_units(units)
    return replace(stages, core=core, values=stages.values * multiplier)


def plants(seed, scenarios, *, big_m=None, penalty=50.0, forbidden=None):
    """Open some of three plants, and then serve four random demands or pay a ``penalty`` for each unit.

    With ``big_m``, a closed plant is shut by that number in place of the most that it could be asked for.
    In each scenario, one route costs ``forbidden`` if that is given.
    """
    rng = np.random.default_rng(seed)
    plant, client = np.indices((3, 4)).reshape(2, -1)
    sent, short, each = 3 + np.arange(12), 15 + np.arange(4), np.arange(3)
    rows = [
        Rows.from_terms(0, 0, 4, (client, sent, 1), (np.arange(4), short, 1)),
        Rows.from_terms(-np.inf, 0, 3, (plant, sent, 1), (each, each, -(big_m or 36))),
        Rows.from_terms(-np.inf, float(rng.integers(8, 20)), 3, (plant, sent, 1)),
    ]
    cost = np.r_[rng.integers(10, 60, 3), rng.integers(1, 9, 12), np.full(4, penalty)].astype(float)
    integer = np.arange(19) < 3
    core = MatrixModel(np.zeros(19), np.where(integer, 1, np.inf), integer, cost, Rows.stack(rows))
    none = np.zeros(0, np.int64)
    stages = TwoStageModel(
        core, 3, 0, rng.dirichlet(np.ones(scenarios)), none, none, np.zeros((scenarios, 0))
    )
    demand = rng.integers(0, 10, (scenarios, 4)).astype(float)
    for place in (Place.ROW_LOWER, Place.ROW_UPPER):
        stages = stages.with_numbers(place, np.arange(4), demand)
    if forbidden is not None:
        is_forbidden = rng.integers(0, 12, (scenarios, 1)) == np.arange(12)
        stages = stages.with_numbers(Place.COST, sent, np.where(is_forbidden, forbidden, cost[sent]))
    return stages


def by_enumeration(stages):
    """The optimum of ``plants``: least shortfall first if that is prohibitive, which no tolerance blurs."""
    model, best = stages.extensive_form(), np.inf
    rows, is_dear = (
        model.rows,
        np.r_[[False] * 3, stages.numbers(Place.COST, slice(None))[:, 3:].ravel() > 1e5],
    )
    matrix = sparse.csr_array((rows.value, rows.index, rows.start), (len(rows), model.width))
    for opened in itertools.product([0, 1], repeat=3):
        shift = matrix[:, :3] @ opened
        constraints = optimize.LinearConstraint(matrix[:, 3:], rows.lower - shift, rows.upper - shift)
        cost = np.where(is_dear, 1e4, model.cost)[3:]
        point = np.r_[opened, optimize.milp(cost, constraints=constraints).x.round()]
        best = min(best, model.objective(point))
    return "optimal", best


def assignments(size, scenarios):
    """Each scenario matches ``size`` pairs at small whole costs. The first stage buys the room for it."""
    left, right = np.indices((size, size)).reshape(2, -1)
    pair, each = 1 + np.arange(size * size), np.arange(size)
    rows = [
        Rows.from_terms(1, 1, size, (left, pair, 1)),
        Rows.from_terms(-np.inf, 0, size, (right, pair, 1), (each, 0, -1)),
    ]
    zeros, none = np.zeros(1 + len(pair)), np.zeros(0, np.int64)
    core = MatrixModel(zeros, zeros + 3, zeros > 0, zeros + 9, Rows.stack(rows))
    stages = TwoStageModel(core, 1, 0, np.ones(scenarios) / scenarios, none, none, np.zeros((scenarios, 0)))
    noise = np.random.default_rng(0).integers(0, 3, (scenarios, len(pair)))
    return stages.with_numbers(Place.COST, pair, (left * right // size + noise).astype(float))
