"""Nothing in a model, and nothing left from an earlier solve, leads to a false claim."""

import itertools
from functools import partial

import numpy as np
import pytest

import mipcallbacks as mc
from tests.native import native


def path_of_three(user):
    """The ends are worth 8 together."""
    x = [user.variable(0, 1) for _ in range(3)]
    user.objective(list(zip(x, [5, 4, 3], strict=True)), maximise=True)
    return mc.Lazy(x, lambda _: [mc.Cut([0, 1], upper=1), mc.Cut([1, 2], upper=1)])


def set_cutoff(user, api, value):
    if api == "gurobi":
        user.model.Params.Cutoff = value
    elif api == "scip":
        user.model.setObjlimit(value)
    else:
        user.model.parameters.mip.tolerances.lowercutoff.set(value)


def test_a_cutoff_beyond_the_optimum_is_named(api, user, method):
    lazy = path_of_three(user)
    set_cutoff(user, api, 10)
    result = mc.solve(user.model, lazy, method=method)
    assert 8 <= result.bound <= 10
    if result.status == "optimal":  # SCIP forgets its limit when a loop adds rows
        assert result.objective == 8
    else:
        assert "cutoff of 10" in result.message


def test_a_cutoff_short_of_the_optimum_changes_nothing(api, user, method):
    lazy = path_of_three(user)
    set_cutoff(user, api, 6)
    result = mc.solve(user.model, lazy, method=method)
    assert (result.status, result.objective) == ("optimal", 8)


@pytest.mark.parametrize(("name", "value"), [("objdifference", 60), ("relobjdifference", 0.4)])
def test_cplex_does_not_prune_by_an_objective_difference(name, value):
    g = np.random.default_rng(5)
    points = np.array(list(itertools.product((0, 1), repeat=14)))
    for _ in range(5):
        user, cost = native("cplex"), g.integers(1, 60, 14)
        edges = [(i, j) for i in range(14) for j in range(i) if g.random() < 0.3]
        x = [user.variable(0, 1) for _ in cost]
        user.objective(list(zip(x, cost, strict=True)))
        parameter = getattr(user.model.parameters.mip.tolerances, name)
        parameter.set(value)
        cover = mc.Lazy(
            x, lambda v, edges=edges: [mc.Cut(e, lower=1) for e in edges if v[[*e]].sum() < 1][:3]
        )
        result = mc.solve(user.model, cover, gap=0)
        best = (points @ cost)[points[:, edges].any(axis=2).all(axis=1)].min()
        assert (result.status, result.objective, parameter.get()) == ("optimal", best, value)


@pytest.mark.parametrize("api", ["gurobi", "cplex"])
@pytest.mark.parametrize("weight", [-1, 1, 2, -0.5])
@pytest.mark.parametrize("solve", [partial(mc.benders, method="callback"), mc.benders, mc.solve])
def test_the_weight_of_a_single_objective(api, weight, solve):
    user, sign = native(api), np.sign(weight)
    y, x = user.variable(0, 1), user.variable(integer=False)
    user.row([(x, 1), (y, -6)], upper=0)
    if api == "gurobi":
        user.model.setObjectiveN(sign * (7 * y - 2 * x), 0, weight=weight)
    else:
        user.objective([(y, 7 * sign), (x, -2 * sign)])
        user.model.multiobj.set_weight(0, weight)
    result = solve(user.model)
    assert (result.status, result.objective, result.value(x)) == ("optimal", -5 * sign, 6)


def test_an_objective_without_weight_is_refused():
    user = native("gurobi")
    user.model.setObjectiveN(1 * user.variable(), 0, weight=0)
    with pytest.raises(mc.InputError, match="weight 0"):
        mc.solve(user.model)


def staffing(user, floor):
    variables = [user.variable(0, 9), user.variable(floor, integer=False)]
    user.objective(list(zip(variables, [3, 1], strict=True)))

    def solve(work):
        cuts = [mc.Cut([0, 1], [4, 1], lower=work), mc.Cut([1], lower=0)]
        return mc.solve(user.model, mc.Lazy(variables, lambda _: cuts, fractional=True), warm_up=floor == 0)

    return variables, solve


@pytest.mark.parametrize("floor", [0, -np.inf])
def test_rows_of_an_earlier_solve_are_gone_in_the_next(user, floor):
    variables, solve = staffing(user, floor)
    for work, cost in [(32, 24), (5, 4), (16, 12)]:
        result = solve(work)
        assert (result.status, result.objective) == ("optimal", pytest.approx(cost))
        assert user.native_value(variables[0]) == pytest.approx(work // 4)
        assert user.size()[1] == result.statistics.rows_left


def test_benders_ignores_them_too_and_the_users_later_rows_stay(user):
    (staff, overtime), solve = staffing(user, 0)
    solve(32)
    if hasattr(user.model, "freeTransform"):
        user.model.freeTransform()
    user.row([(staff, 1), (overtime, 1)], lower=2)
    assert mc.benders(user.model, method="callback").objective == pytest.approx(2)
    assert solve(4).objective == pytest.approx(4)


def test_a_cplex_row_keeps_its_position():
    user = native("cplex")
    (staff, _), solve = staffing(user, 0)
    solve(32)
    user.row([(staff, 1)], upper=7)
    position = user.size()[1] - 1
    solve(4)
    assert user.model.linear_constraints.get_rhs(position) == 7


def test_a_warm_up_that_is_stopped_has_a_solution(solver):
    g, user = np.random.default_rng(1), native(solver)
    stock, need = [user.variable(0, 90, integer=False) for _ in range(8)], g.uniform(0, 70, (25, 8))
    user.row([(x, 1) for x in stock], 200, 200)
    short = [user.variable(integer=False) for _ in need]
    for (k, j), amount in np.ndenumerate(need):
        user.row([(stock[j], 1), (short[k], 1)], lower=amount)
    user.objective([(x, 1) for x in short])
    bounds = set()

    def stop(now):
        bounds.add(now.bound)
        if len(bounds) == 4:
            bounds.add(None)
            raise KeyboardInterrupt

    result = mc.benders(user.model, stock, progress=stop, method="callback")
    assert (result.status, result.statistics.iterations) == ("interrupted", 0)
    assert result.value(stock).sum() == pytest.approx(200)
    assert result.objective == pytest.approx((need - result.value(stock)).max(axis=1).clip(min=0).sum())


def test_without_a_proof_the_bound_holds_and_the_numbers_are_named():
    """With a callback of the user's, the model cannot be given other numbers."""
    user = native("gurobi")
    x = [user.model.addVar(vtype="B", name=f"pick{k}", obj=-1e-9 * k) for k in range(1, 6)]
    user.row([(each, 1) for each in x], upper=2)
    result = mc.solve(user.model, callback=lambda model, where: None)
    assert result.bound <= -9e-9
    assert result.status == "feasible"
    assert "from 1e-09 on the variable 'pick1' to 5e-09 on the variable 'pick5'" in result.message


def test_a_bound_is_confirmed_where_a_row_spans_too_much(user):
    x = [user.variable(0, 3) for _ in range(3)]
    user.row(list(zip(x, [4e9, -4e9, 1], strict=True)), lower=2)
    user.objective(list(zip(x, [5, -1, 1], strict=True)))
    result = mc.solve(user.model)
    assert result.bound <= 2 + 1e-6
    if result.status == "optimal":
        assert result.objective == 2
    else:
        assert result.status == "feasible"
        assert "has coefficients from 1 on the variable" in result.message
    assert result.statistics.iterations >= 2


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6, 1e9])
def test_a_block_whose_only_point_is_on_an_edge(user, unit):
    y, (a, b, c) = user.variable(0, 4), (user.variable(0, 8 * unit, integer=False) for _ in range(3))
    user.row([(a, 3), (b, -3)], 9 * unit, 9 * unit)
    user.row([(a, 7)], upper=21 * unit)
    user.row([(a, -2), (c, 1), (y, 3 * unit)], 5 * unit, 5 * unit)
    user.objective([(y, -4e3), (c, -2e3 / unit)])
    result = mc.benders(user.model, method="callback")
    assert (result.status, result.objective) == ("optimal", pytest.approx(-2e4))


def test_an_optimum_that_has_to_pay_a_prohibitive_cost(api, user):

    y = user.variable(-3, 3)
    x, z = user.variable(integer=False), user.variable(integer=False)
    w = user.variable(-4e6, 7e6, integer=False)
    user.row([(x, 0.66)], lower=3e7)
    user.row([(w, 3.38), (y, 1.38e6)], lower=2e7)
    user.row([(z, 5.9), (w, 0.48), (y, -5.14e6)], lower=1e6)
    user.row([(w, 1.26), (y, -2.19e6)], upper=3e6)
    user.objective([(y, -20), (x, 6e-6), (z, 1e6), (w, 4e-7)])
    # Only y = 2 and y = 3 are feasible. The less y, the less z, and w is as large as its row allows.
    most = (3e6 + 2 * 2.19e6) / 1.26
    expected = 1e6 * (1e6 + 2 * 5.14e6 - 0.48 * most) / 5.9
    result = mc.benders(user.model, [y], gap=1e-4, method="callback")
    assert result.bound <= expected * (1 + 1e-6)
    assert result.objective == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("cost", [0, 3])
def test_what_subtraction_leaves_of_a_zero_is_no_unit(user, cost):
    dust = 0.1 + 0.2 - 0.3
    y, flow, other = user.variable(1, 1), user.variable(-dust, dust, False), user.variable(0, 50, False)
    user.row([(flow, 1), (y, -dust)], lower=0)
    user.row([(flow, 1)], upper=0)
    user.row([(other, 1), (y, -20)], lower=0)
    user.objective([(y, 2), (flow, cost), (other, 1)])
    result = mc.solve(user.model, [])
    assert (result.status, result.objective) == ("optimal", pytest.approx(22))


def test_equations_that_force_large_values_in_an_integer_block(user):
    """They leave one point: y = 4, x = 1.7e9 and w = 6.4e9."""
    x, y, w = user.variable(integer=False), user.variable(0, 4), user.variable(-4e9, 7e9, integer=False)
    user.row([(x, -0.5), (w, -0.47), (y, 2.34e9)], 5.502e9, 5.502e9)
    user.row([(w, -4.82), (x, 5.77)], -21.039e9, -21.039e9)
    user.row([(x, 1.48), (y, 1.86e9)], 9.956e9, 9.956e9)
    user.objective([(x, 10), (y, -4)])
    result = mc.benders(user.model, [], gap=1e-4, method="callback")
    assert (result.status, result.objective) == ("optimal", pytest.approx(1.7e10, rel=1e-4))
