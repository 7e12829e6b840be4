"""What a solve takes from the user's model, and what it leaves there."""

import pytest

import mipcallbacks as mc
from tests.native import native

from ..engine.models import distances, knapsacks, no_subtours, tour_model, two_variables, y_at_least_2


@pytest.mark.parametrize("fails", [False, True])
def test_parameters_are_restored(user, method, fails):
    variables = two_variables(user)
    user.set_limits(500, 0.02)
    before = user.parameters()
    plugins = [mc.Lazy(variables, lambda value: 1 / 0 if fails else y_at_least_2(value), fractional=True)]
    try:
        mc.solve(user.model, plugins, method=method, time_limit=30, gap=0, threads=2, warm_up=False)
    except ZeroDivisionError:
        assert fails
    assert user.parameters() == before


def test_options_left_out_keep_the_models_own(user, method):
    knapsacks(user)
    user.set_limits(0, 0.5)
    assert mc.solve(user.model, method=method).status == "time_limit"
    loose = mc.solve(user.model, method=method, time_limit=30)
    assert loose.status == "optimal"
    assert 1e-4 < loose.gap <= 0.5


@pytest.mark.parametrize(("integer", "warm_up"), [(True, False), (False, False), (True, True)])
def test_native_attributes_after_a_callback_solve(user, api, integer, warm_up):
    variables = two_variables(user, integer)
    result = mc.solve(user.model, [mc.Lazy(variables, y_at_least_2, fractional=True)], warm_up=warm_up)
    if api in ("gurobi", "scip"):
        variables = user.model.getVars()
    assert sorted(user.native_value(variable) for variable in variables) == pytest.approx([0, 2])
    assert user.native_objective() == pytest.approx(4)
    assert result.statistics.rows_left == warm_up
    assert user.size() == (2, 1 + warm_up)


def test_continuous_gurobi_model_is_an_lp_again():
    user = native("gurobi")
    mc.solve(user.model, [mc.Lazy(two_variables(user, integer=False), y_at_least_2)])
    assert user.solve() == pytest.approx(1)
    assert user.model.getAttr("Pi") == pytest.approx([1])


@pytest.mark.parametrize("keep_cuts", [False, True])
def test_rows_after_a_loop(user, keep_cuts):
    variables = two_variables(user)
    result = mc.solve(user.model, [mc.Lazy(variables, y_at_least_2)], method="loop", keep_cuts=keep_cuts)
    assert user.has_solution() == keep_cuts
    assert (user.size(), result.statistics.rows_left) == ((2, 1 + keep_cuts), keep_cuts)
    assert user.solve() == pytest.approx(4 if keep_cuts else 1)
    assert result.value(variables) == pytest.approx([0, 2])


def test_model_edited_between_solves(user, api, method):
    x, y = two_variables(user)
    plugins = [mc.Lazy([x, y], y_at_least_2)]
    mc.solve(user.model, plugins, method=method)
    if api == "scip":
        user.model.freeTransform()
    z = user.variable(0, 1)
    user.row([(x, 1), (z, 1)], lower=3)
    assert mc.solve(user.model, plugins, method=method).value([x, y, z]).tolist() == [2, 2, 1]


@pytest.mark.parametrize("solver", [None, "scip"])
def test_silent_model_stays_silent(user, method, solver, capfd):
    x = tour_model(user, distances(11, seed=3))
    plugins = [mc.Lazy(x, no_subtours, fractional=True), mc.Heuristic(x, lambda value: value)]
    mc.solve(user.model, plugins, method=method, solver=solver, time_limit=30, gap=0, threads=1)
    assert capfd.readouterr() == ("", "")


def test_loud_model_gets_its_log_and_no_parameter_chatter(user, method, capfd):
    x = tour_model(user, distances(11, seed=3))
    user.be_loud()
    capfd.readouterr()
    mc.solve(user.model, [mc.Lazy(x, no_subtours, fractional=True)], method=method, time_limit=30, gap=0)
    log = capfd.readouterr().out
    assert "resolve" in log or "resolving" in log
    assert "Set parameter" not in log.replace("Set parameter OutputFlag", "")
