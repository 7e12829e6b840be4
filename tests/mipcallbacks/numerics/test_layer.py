"""Tightening, caps and certificates, against enumeration and SciPy's LP."""

import itertools
import random

import numpy as np
import pytest
from scipy.optimize import linprog

from mipcallbacks.backends.highs import LinearProgram, LpStatus
from mipcallbacks.core.certificates import Box, dual_bound, is_farkas_ray
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.numerics.conditioning import Conditioning
from mipcallbacks.numerics.objective import Objective
from mipcallbacks.numerics.tightening import implied_box, tightened, with_indicators

INF = np.inf
LOWER, UPPER = np.array([0.0, 0, -1, 0]), np.array([1.0, 1, 2, 6])
INTEGER = np.array([True, True, True, False])
POINTS = np.array(list(itertools.product((0, 1), (0, 1), (-1, 0, 1, 2), np.arange(0, 6.1, 0.75))))


def dense(matrix, lower, upper):
    row, column = np.nonzero(matrix)
    return Rows.from_entries(row, column, np.asarray(matrix)[row, column], lower, upper)


def big_m_rows(seed, count):
    """Each passes near one of the points, so that it keeps some and removes others."""
    r = random.Random(seed)
    sizes = [[r.choice([0, 1, 3, 1e7, 1e9]) for _ in range(3)] + [r.choice([1, 2])] for _ in range(count)]
    matrix = np.array([[r.choice([-1, 1]) * size for size in row] for row in sizes])
    side = np.array([row @ r.choice(POINTS) + r.choice([-0.25, 0.25]) for row in matrix])
    is_lower = np.array([r.random() < 0.5 for _ in side])
    return dense(matrix, np.where(is_lower, side, -INF), np.where(is_lower, INF, side))


def holding(rows):
    return np.array([rows.violation(point) <= 1e-6 for point in POINTS])


def test_a_tightened_row_holds_the_same_points():
    rows = big_m_rows(0, 400)
    tight = tightened(rows, Box(LOWER, UPPER), INTEGER, np.ones(4), 1e3)
    assert (holding(tight) == holding(rows)).all()
    assert (np.abs(tight.value) > 1e3).sum() < 0.8 * (np.abs(rows.value) > 1e3).sum()


def test_a_tightened_row_removes_the_point_that_leaks():
    rows = dense([[-1e8, 0, 0, 1]], [-INF], [0])
    tight, leak = tightened(rows, Box(LOWER, UPPER), INTEGER, np.ones(4), 1e3), np.array([1e-7, 0, 0, 6])
    assert rows.violation(leak) < 0
    assert tight.violation(leak) > 5


def test_indicators_hold_the_same_points():
    found = 0
    for seed in range(150):
        rows = big_m_rows(seed, 1)
        rest, indicators = with_indicators(rows, np.array([1, 1, 0, 0]) > 0, 1e6, keeps_huge_sides=True)
        holds = holding(rest)[:, 0]
        for each in indicators:
            excess = (POINTS[:, each.index] @ each.value - each.rhs) * (1 if each.sense == "L" else -1)
            holds &= (POINTS[:, each.switch] != each.active) | (excess <= 1e-6)
        found += len(indicators)
        assert (holds == holding(rows)[:, 0]).all()
    assert found > 20


def test_the_implied_box_holds_every_point_that_is_no_worse():
    shrunk = 0
    for seed in range(100):
        rows, cost = big_m_rows(seed, 2), np.random.default_rng(seed).integers(-5, 6, 4) * 1.0
        model = MatrixModel(LOWER, UPPER, INTEGER, cost, rows, 7.0, maximise=seed % 2 == 1)
        if len(feasible := POINTS[holding(rows).all(axis=1)]):
            incumbent = model.objective(feasible[len(feasible) // 2])
            box = implied_box(model, incumbent)
            good = feasible[model.sign * (feasible @ cost + 7 - incumbent) <= 0]
            assert (good >= box.lower - 1e-9).all()
            assert (good <= box.upper + 1e-9).all()
            shrunk += (box.upper - box.lower < UPPER - LOWER).any()
    assert shrunk > 30


@pytest.mark.parametrize("maximise", [False, True])
def test_caps_never_make_a_point_worse(maximise):
    model = MatrixModel(LOWER, UPPER, INTEGER, np.array([1e12, 2, -1e11, 3]), maximise=maximise)
    objective = Objective(model, None)
    capped = objective.capped()
    assert objective.is_capped.tolist() == [True, False, True, False]
    for point in POINTS:
        assert model.sign * objective.uncounted_cost(point) >= 0
        assert capped.objective(point) + objective.uncounted_cost(point) == pytest.approx(
            model.objective(point), abs=1e-2
        )


@pytest.mark.parametrize("unit", [1e-9, 1e-5, 1e7, 1e12])
def test_a_solver_sees_the_same_sizes_in_any_unit(unit):
    rows = dense([[-1e6 * unit, 1, 0], [0, 1, 1]], [-INF, 5 * unit], [0, 5 * unit])
    cost = np.array([30, 2 / unit, 9 / unit])
    seen = Conditioning(MatrixModel(np.zeros(3), np.array([1, INF, INF]), np.arange(3) < 1, cost, rows)).model
    numbers = np.abs(np.r_[seen.rows.value, seen.cost, seen.rows.upper[1]])
    assert 0.1 < numbers.min() < numbers.max() < 100


def test_a_dual_bound_holds_for_any_duals_and_is_tight_for_the_best():
    g = np.random.default_rng(0)
    for _ in range(30):
        matrix, cost = g.uniform(-1, 3, (3, 4)), g.uniform(-2, 2, 4)
        side = matrix @ g.uniform(LOWER, UPPER)
        rows, box = dense(matrix, np.full(3, -INF), side), Box(LOWER, UPPER)
        best = linprog(cost, matrix, side, bounds=list(zip(LOWER, UPPER, strict=True)))
        assert dual_bound(cost, rows, box, g.normal(size=3)).value <= best.fun + 1e-9
        assert dual_bound(cost, rows, box, best.ineqlin.marginals).value == pytest.approx(best.fun)
        assert not is_farkas_ray(rows, box, -g.random(3))


def test_a_ray_that_needs_a_missing_bound_proves_nothing():
    rows = dense([[1, 1e-7], [1, 0]], [2, -INF], [INF, 1])
    ray = np.array([1.0, -1.0])
    assert is_farkas_ray(rows, Box(np.zeros(2), np.ones(2)), ray)
    assert not is_farkas_ray(rows, Box(np.zeros(2), np.full(2, INF)), ray)


@pytest.mark.parametrize(
    ("matrix", "lower", "upper"),
    [([[1, 1], [1, -1]], [3, -INF], [INF, -1.5]), ([[0, 0]], [1], [INF]), ([[1, 0]], [5], [INF])],
)
def test_an_lp_is_infeasible_only_with_a_proof(matrix, lower, upper):
    model = MatrixModel(
        np.zeros(2), np.full(2, 2.0), np.zeros(2, bool), np.ones(2), dense(matrix, lower, upper)
    )
    assert LinearProgram(model).solve() is LpStatus.INFEASIBLE
    assert LinearProgram(model).solve(prove_infeasible=False) is LpStatus.FAILED
