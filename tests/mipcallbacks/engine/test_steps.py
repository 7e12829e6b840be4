"""``Cuts``, ``Presolve`` and ``Prefer``, as the author of a plugin uses them."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import mipcallbacks as mc
from tests.native import APIS, SOLVERS, native

ROWS = np.array([[1.0, 2, 0], [0, 1, 3], [2, 0, 1]])


def covering(api):
    user = native(api)
    x = [user.variable(0, 4) for _ in range(3)]
    user.objective(list(zip(x, [3, 4, 5], strict=True)))
    return user, x


def least(cost, is_feasible, upper=4):
    points = map(np.array, itertools.product(range(upper + 1), repeat=len(cost)))
    return min((np.dot(cost, point) for point in points if is_feasible(point)), default=None)


@pytest.mark.parametrize("api", APIS)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.coo_array, sparse.csc_array])
def test_a_matrix_of_cuts_gives_the_optimum_of_its_rows(api, form):
    user, x = covering(api)

    def separate(_):
        yield mc.Cuts(form(ROWS), lower=[5, 4, 3], upper=9)
        yield mc.Cut(["a"], upper=1)

    result = mc.solve(user.model, mc.Lazy(dict(zip("abc", x, strict=True)), separate))
    within = lambda p: (ROWS @ p >= [5, 4, 3]).all() and (ROWS @ p <= 9).all() and p[0] <= 1  # noqa: E731
    assert (result.status, result.objective) == ("optimal", least([3, 4, 5], within))


def test_repeated_entries_of_a_matrix_add_up_and_it_is_left_as_it_was():
    user, x = covering("scip")
    matrix = sparse.csr_array(([1.0, 1.0, 0.0], [0, 0, 1], [0, 3]), shape=(1, 3))
    assert mc.solve(user.model, mc.Lazy(x, lambda _: mc.Cuts(matrix, 4))).objective == 6
    assert matrix.data.tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1, 2, 3], 1), "a row for each cut"),
        ((ROWS, [1, 2]), "3 rows, but bounds"),
        ((ROWS, 2, 1), "no number lies between"),
        ((ROWS, math.nan), "no number lies between"),
        ((ROWS * math.nan, 1), "NaN or infinite"),
        (([["a"]], 1), "matrix of numbers"),
        ((pd.DataFrame(ROWS), 1), "by position"),
        ((ROWS[:, :2], 1), "2 columns, but there are 3 variables"),
    ],
)
def test_a_bad_matrix_is_refused(arguments, words):
    user, x = covering("scip")
    with pytest.raises(mc.InputError, match=words):
        mc.solve(user.model, mc.Lazy(x, lambda _: mc.Cuts(*arguments)))


def test_check_cuts_names_the_row_of_a_matrix():
    _, x = covering("scip")
    lazy = mc.Lazy(dict(zip("abc", x, strict=True)), lambda _: mc.Cuts(ROWS, lower=[1, 9, 1]))
    with pytest.raises(mc.InvalidCutError, match=r"\['b'\] \+ 3 \['c'\] >= 9"):
        mc.check_cuts([lazy, mc.Presolve(x, print)], [(x, [1, 1, 1])])


def by_dominance(view):
    """Of two variables, the one that the other can replace is 0 unless the other is at its bound."""
    for gone, kept in itertools.permutations(range(len(view.cost)), 2):
        if view.allows({gone: -1, kept: 1}) and view.upper[kept] == math.inf and view.lower[gone] == 0:
            return mc.Cut([gone], upper=0)
    return None


@pytest.mark.parametrize("api", SOLVERS)
@pytest.mark.parametrize(
    "solve", [mc.solve, lambda model, plugins: mc.benders(model, plugins=plugins, method="callback")]
)
def test_a_reduction_that_the_view_allows_keeps_an_optimum(api, solve):
    reduced = 0
    for seed in range(25):
        rng, user = np.random.default_rng(seed), native(api)
        x, spare = [user.variable() for _ in range(3)], user.variable(0, 2, integer=False)
        cost, rows, sides = rng.integers(1, 5, 3), rng.integers(-1, 4, (2, 3)), rng.integers(0, 5, 2)
        sign = -1 if seed % 2 else 1
        user.objective(list(zip(x, (sign * cost).tolist(), strict=True)), maximise=sign < 0)
        user.row([(each, 1) for each in x], upper=4)
        user.row([*zip(x, rows[0].tolist(), strict=True), (spare, 1)], lower=int(sides[0]) + 2)
        user.row(list(zip(x, (-rows[1]).tolist(), strict=True)), upper=-int(sides[1]))
        size = user.size()
        result = solve(user.model, [mc.Presolve(x, by_dominance)])
        best = least(cost, lambda p: p.sum() <= 4 and (rows @ p >= sides).all())  # noqa: B023
        assert result.objective == (None if best is None else pytest.approx(sign * best)), seed
        assert user.size() == size
        reduced += result.statistics.plugins["by_dominance"].cuts
    assert reduced >= 5


def test_a_lazy_plugin_locks_its_variables_unless_the_step_knows_it():
    user, x = covering("scip")
    lazy, seen = mc.Lazy(x[:1], lambda _: None), []

    def look(view):
        seen.append([view.allows([-1, 0, 0]), view.allows([0, -1, 0]), view.allows([0, 1, 0])])

    mc.solve(user.model, [lazy, mc.Presolve(x, look), mc.Presolve(x, look, knows=lazy)])
    assert seen == [[False, True, False], [True, True, False]]


@pytest.mark.parametrize("api", APIS)
def test_a_step_sees_those_before_it_and_leaves_the_model_alone(api):
    user, x = covering(api)
    seen, before = [], user.parameters()
    steps = [
        mc.Presolve(x, lambda _: [mc.Cut([0], -2, upper=-3), mc.Cut([1, 2], lower=1)]),
        mc.Presolve(x, lambda view: seen.append((view.lower.tolist(), view.allows({1: -1})))),
        mc.Prefer(gurobi={"MIPFocus": 1}, cplex={"emphasis.mip": 1}, scip={"heuristics": "off"}),
    ]
    assert mc.solve(user.model, steps).objective == 10
    assert seen == [([2, 0, 0], False)]
    assert [user.native_value(each) for each in x] == pytest.approx([2, 1, 0])
    assert user.parameters() == before
    assert mc.solve(user.model).objective == 0


@pytest.mark.parametrize("api", SOLVERS)
@pytest.mark.parametrize(
    "cut", [mc.Cut([], lower=1), mc.Cut([0], lower=5), mc.Cut([0], lower=0.2, upper=0.8)]
)
def test_a_step_may_find_the_model_infeasible(api, cut):
    user, x = covering(api)
    assert mc.solve(user.model, mc.Presolve(x, lambda _: cut)).status == "infeasible"


NODE_LIMITS = {"gurobi": "NodeLimit", "cplex": "mip.limits.nodes", "scip": "limits/nodes"}


@pytest.mark.parametrize("api", SOLVERS)
def test_a_preferred_parameter_counts_unless_the_user_has_set_it(api):
    rng, user = np.random.default_rng(0), native(api)
    x = [user.variable(0, 1) for _ in range(14)]
    weights = rng.integers(10, 99, (2, len(x))).tolist()
    gaps = [(user.variable(integer=False), user.variable(integer=False)) for _ in weights]
    for row, (over, under) in zip(weights, gaps, strict=True):
        user.row([*zip(x, row, strict=True), (over, -1), (under, 1)], sum(row) // 2, sum(row) // 2)
    user.objective([(each, 1) for pair in gaps for each in pair], 1)
    no_tree = mc.Prefer(**{api: {NODE_LIMITS[api]: 0}})
    assert "a limit of the model's own" in mc.solve(user.model, no_tree).message
    if api == "cplex":
        user.model.parameters.mip.limits.nodes.set(10**6)
    else:
        user.model.setParam(NODE_LIMITS[api], 10**6)
    assert mc.solve(user.model, no_tree).status == "optimal"


def test_a_preferred_warm_up_runs_unless_the_user_says_otherwise():
    user, x = covering("scip")
    plugins = [mc.Lazy(x, lambda _: mc.Cuts(ROWS, 4), fractional=True), mc.Prefer(warm_up=True)]
    assert mc.solve(user.model, plugins).statistics.warm_up_rounds > 0
    assert mc.solve(user.model, plugins, warm_up=False).statistics.warm_up_rounds == 0


@pytest.mark.parametrize("api", SOLVERS)
def test_bad_steps_are_refused(api):
    user, x = covering(api)
    for make, words in [
        (lambda: mc.Prefer(**{api: {"no/such.parameter": 1}}), "does not take the parameters"),
        (lambda: mc.Prefer(gurobi={"Cutoff": 1}), "cannot prefer 'Cutoff'"),
        (lambda: mc.Prefer(cplex={"mip.tolerances.mipgap": 1}), "cannot prefer"),
        (lambda: mc.Prefer(scip=["presolve"]), "must map"),
        (lambda: mc.Presolve(x, None), "then a function"),
        (lambda: mc.Presolve(x, print, knows=[print]), "takes Lazy plugins"),
        (lambda: mc.Presolve(x, lambda _: mc.Cut([7]), name="mine"), "plugin 'mine': unknown key 7"),
    ]:
        with pytest.raises(mc.InputError, match=words):
            mc.solve(user.model, make())
