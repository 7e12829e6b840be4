"""Never a wrong "optimal": every case runs on each modelling API, by callback and by loop."""

import itertools
import math
from functools import partial

import numpy as np
import pytest

import mipcallbacks as mc
from tests.native import APIS, LAYERS, PACKAGES, native

from .models import (
    distances,
    is_tour,
    knapsacks,
    no_subtours,
    shortest_tour,
    tour_model,
    two_variables,
    y_at_least_2,
)

# All layers share one route to the solvers, so each gets one solver, and the plain arrays get all three.
_SOLVERS = ("scip", "gurobi", "cplex")
_LAYERS_ON_SOLVERS = [f"arrays on {solver}" for solver in _SOLVERS] + [
    f"{layer} on {solver}" for layer, solver in zip(LAYERS[1:], itertools.cycle(_SOLVERS))
]


@pytest.fixture(params=[*APIS, *_LAYERS_ON_SOLVERS])
def user(request, monkeypatch):
    api, _, solver = request.param.partition(" on ")
    if solver:
        pytest.importorskip(PACKAGES[solver])
        monkeypatch.setattr(mc, "solve", partial(mc.solve, solver=solver))
    return native(api)


def assert_optimal(result, objective):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(objective, rel=1e-5, abs=1e-5)
    assert result.bound == pytest.approx(objective, rel=2e-4, abs=1e-5)


def always(*cuts):
    return lambda value: cuts


@pytest.mark.parametrize("integer", [True, False])
def test_lazy_row_holds(user, method, integer):
    variables = two_variables(user, integer)
    result = mc.solve(user.model, [mc.Lazy(variables, y_at_least_2)], method=method)
    assert_optimal(result, 4)
    assert result.value(variables) == pytest.approx([0, 2])
    assert result.method == method


def test_mip_start_that_breaks_a_lazy_row_is_not_returned(user, method):
    x, y = two_variables(user)
    user.start([(x, 1), (y, 0)])
    assert_optimal(mc.solve(user.model, [mc.Lazy([x, y], y_at_least_2)], method=method), 4)


@pytest.mark.parametrize("integer", [True, False])
def test_model_solved_before_and_after(user, method, integer):
    variables = two_variables(user, integer)
    assert user.solve() == pytest.approx(1)
    assert_optimal(mc.solve(user.model, [mc.Lazy(variables, y_at_least_2)], method=method), 4)
    assert_optimal(mc.solve(user.model, [mc.Lazy(variables, always(mc.Cut([1], lower=3)))], method=method), 6)
    assert_optimal(mc.solve(user.model, [], method=method), 1)


def test_satisfied_row_changes_nothing(user, method):
    variables = two_variables(user)
    result = mc.solve(
        user.model, [mc.Lazy(variables, always(mc.Cut([0, 1], upper=50), mc.Cut([])))], method=method
    )
    assert_optimal(result, 1)
    assert result.statistics.cuts == 0


@pytest.mark.parametrize(("integer", "violation"), [(False, 1e-9), (True, 1e-7)])
def test_tiny_violation_neither_loops_nor_rejects(user, method, integer, violation):
    variables = two_variables(user, integer)
    moving = mc.Lazy(variables, lambda value: [mc.Cut([0], lower=value[0] + violation)])
    assert_optimal(mc.solve(user.model, [moving], method=method, time_limit=20), 1)


@pytest.mark.parametrize(
    ("kind", "plugin"),
    [
        (mc.InputError, mc.Lazy),
        (SystemExit, mc.Lazy),
        (ZeroDivisionError, lambda x, f: mc.Heuristic(x, f, at_start=True)),
    ],
)
def test_exception_reaches_the_caller_as_itself(user, method, kind, plugin, capfd):
    variables, error = two_variables(user), kind("mine")

    def broken(value):
        raise error

    with pytest.raises(kind) as caught:
        mc.solve(user.model, [plugin(variables, broken)], method=method)
    assert caught.value is error
    assert capfd.readouterr() == ("", "")
    assert_optimal(mc.solve(user.model, [mc.Lazy(variables, y_at_least_2)], method=method), 4)


def test_maximisation_with_a_constant(user, method):
    x, y = two_variables(user)
    user.objective([(x, -1), (y, -2)], constant=100, maximise=True)
    result = mc.solve(
        user.model, [mc.Lazy([x, y], y_at_least_2, fractional=True)], method=method, warm_up=True
    )
    assert_optimal(result, 96)
    assert all(entry.bound >= 96 - 1e-6 and (entry.objective or 0) <= 96 + 1e-6 for entry in result.history)


@pytest.mark.parametrize(("integer", "depth"), [(True, 5), (False, 3e7), (True, 2e11)])
def test_master_unbounded_until_cut(user, method, integer, depth):
    y, theta = user.variable(0, 3, integer), user.variable(-math.inf, math.inf, False)
    user.objective([(y, 1), (theta, 1)])
    cuts = always(mc.Cut([0, 1], [2, 1], lower=-depth), mc.Cut([0, 1], [-1, 1], lower=-depth - 6))
    result = mc.solve(user.model, [mc.Lazy([y, theta], cuts)], method=method, gap=0)
    assert_optimal(result, -depth - 2)


def test_optimum_far_outside_the_first_box_is_found(user, method):
    """Opening y costs 5e6 and lets theta fall to -1e7, which no small box would show."""
    y, theta = user.variable(0, 1), user.variable(-math.inf, math.inf, False)
    user.objective([(y, 5e6), (theta, 1)])
    assert_optimal(
        mc.solve(user.model, [mc.Lazy([y, theta], always(mc.Cut([0, 1], [1e7, 1], 0)))], method=method), -5e6
    )


@pytest.mark.parametrize("with_plugin", [True, False])
def test_unbounded(user, method, with_plugin):
    x, y = user.variable(), user.variable(0, 5)
    user.row([(x, 1), (y, 1)], lower=1)
    user.objective([(x, -1), (y, 1)])
    result = mc.solve(user.model, [mc.Lazy([x, y], y_at_least_2)] * with_plugin, method=method)
    assert (result.status, result.objective, result.bound) == ("unbounded", None, -math.inf)


@pytest.mark.parametrize(
    ("cut", "upper"),
    [
        (mc.Cut([1], lower=6), 5),
        (mc.Cut([1], lower=6), math.inf),
        (mc.Cut([], lower=1), math.inf),
        (mc.Cut([1, 1], [1, -1], upper=-1), 5),
    ],
)
def test_infeasible_even_with_an_unbounded_relaxation(user, method, cut, upper):
    x, y = user.variable(0, upper), user.variable(0, 5)
    user.objective([(x, -1), (y, 1)])
    result = mc.solve(user.model, [mc.Lazy([x, y], always(cut))], method=method)
    assert (result.status, result.objective, result.bound) == ("infeasible", None, math.inf)


@pytest.mark.parametrize(("threads", "fractional"), [(1, False), (4, True)])
def test_tour_equals_dynamic_programming(user, method, threads, fractional):
    length = distances(11, seed=3)
    x = tour_model(user, length)
    plugin = mc.Lazy(x, no_subtours, fractional=fractional)
    result = mc.solve(user.model, [plugin], method=method, threads=threads, gap=0)
    assert_optimal(result, shortest_tour(length))
    assert is_tour(result.value(x))
    assert result.statistics.cuts > 0


def test_heuristic_solution_is_checked_by_the_lazy_rows(user, method):
    length = distances(9, seed=1)
    x = tour_model(user, length)
    triangles = {edge: 1 for k in (0, 3, 6) for edge in itertools.combinations(range(k, k + 3), 2)}
    plugins = [mc.Lazy(x, no_subtours), mc.Heuristic(x, lambda value: triangles, at_start=True, name="wrong")]
    result = mc.solve(user.model, plugins, method=method, gap=0)
    assert_optimal(result, shortest_tour(length))
    assert result.statistics.plugins["wrong"].solutions == 0


def test_rows_broken_again_are_rejected_again(user, method):
    """Benders on facility location, where Gurobi shows many candidates that break rows it already has."""
    rng = np.random.default_rng(0)
    fixed, cost = rng.integers(20, 60, 8), rng.integers(1, 40, (15, 8))
    y = [user.variable(0, 1) for _ in fixed]
    theta = [user.variable(0, math.inf, False) for _ in cost]
    user.row([(site, 1) for site in y], lower=1)
    user.objective([*zip(y, fixed.tolist(), strict=True), *((t, 1) for t in theta)])

    def benders(value):
        for client, row in enumerate(cost):
            nearest = row[value[:8] > 0.5].min()
            yield mc.Cut([*range(8), 8 + client], [*(nearest - row).clip(min=0), 1], lower=nearest)

    subsets = (list(s) for k in range(1, 9) for s in itertools.combinations(range(8), k))
    best = min(fixed[s].sum() + cost[:, s].min(axis=1).sum() for s in subsets)
    assert_optimal(mc.solve(user.model, [mc.Lazy(y + theta, benders)], method=method, gap=0), best)


def test_symmetry_that_only_the_lazy_rows_break(user, method):
    """Bin packing with lazy capacities: to the solver all items look alike."""
    weights = [7, 6, 5, 4, 3, 3, 2]
    x = [[user.variable(0, 1) for _ in range(3)] for _ in weights]
    for bins in x:
        user.row([(variable, 1) for variable in bins], 1, 1)

    def capacities(value):
        return [mc.Cut([(i, b) for i in range(len(weights))], weights, upper=10) for b in range(3)]

    result = mc.solve(user.model, [mc.Lazy(x, capacities)], method=method)
    assert result.status == "optimal"
    assert (weights @ result.value(x)).tolist() == [10, 10, 10]


@pytest.mark.parametrize(("demand", "modules"), [(0.05, 1), (1e6 + 0.05, 2), (1e6 - 0.1, 1)])
@pytest.mark.parametrize("lazy", [True, False])
def test_nearly_integer_values_beside_a_large_capacity(user, method, demand, modules, lazy):
    """5e-8 modules carry 0.05 units, and every solver takes 5e-8 for a whole number."""
    y = [user.variable(0, 5) for _ in range(2)]
    user.objective([(y[0], 3), (y[1], 4)])
    seen = []

    def capacity(value):
        seen.extend(value)
        return [mc.Cut([0, 1], 1e6, lower=demand)]

    if not lazy:
        user.row([(y[0], 1e6), (y[1], 1e6)], lower=demand)
    result = mc.solve(user.model, [mc.Lazy(y, capacity)] * lazy, method=method)
    assert_optimal(result, 3 * modules)
    assert all(value == round(value) >= 0 for value in seen)


def test_row_with_tiny_coefficients_still_counts(user, method):
    variables = two_variables(user)
    assert_optimal(
        mc.solve(user.model, [mc.Lazy(variables, always(mc.Cut([1], 1e-8, 2e-8)))], method=method), 4
    )


def test_tangents_to_a_convex_function(user, method):
    x, z = user.variable(-10, 10, False), user.variable(0, math.inf, False)
    user.objective([(x, -3), (z, 1)])
    tangent = mc.Lazy([x, z], lambda v: mc.Cut([0, 1], [-2 * v[0], 1], lower=-(v[0] ** 2)))
    assert_optimal(mc.solve(user.model, [tangent], method=method), -2.25)


def test_exception_at_a_fractional_point(user, method):
    x, _ = knapsacks(user, items=16)
    with pytest.raises(ZeroDivisionError):
        mc.solve(user.model, [mc.UserCuts(x, lambda value: 1 / 0)], method=method)
    assert not user.has_solution()


def test_wrong_proposal_during_the_search_is_not_returned(user, method):
    x, _ = knapsacks(user, items=8)
    nothing_taken = mc.Lazy(x, always(mc.Cut(range(8), upper=0)))
    one_item = mc.Heuristic(x, lambda value: np.eye(8)[0])
    assert_optimal(mc.solve(user.model, [nothing_taken, one_item], method=method), 0)


def test_cut_that_removes_a_checked_solution_is_not_called_optimal(user):
    variables = two_variables(user)
    plugins = [
        mc.Heuristic(variables, lambda value: [0, 1], at_start=True),
        mc.UserCuts(variables, always(mc.Cut([1], lower=2))),
    ]
    result = mc.solve(user.model, plugins, warm_up=True)
    assert (result.status, result.objective, result.bound) == ("stalled", 2, -math.inf)
    assert "invalid" in result.message
