"""Rows that a separator writes in the model's own API."""

import numpy as np
import pytest

import mipcallbacks as mc
from tests.mipcallbacks.engine.models import two_variables
from tests.native import APIS, LAYERS, linear, native

from .test_groups import benders_cut, least_cost, location_master, optimality_cut


@pytest.fixture(params=[*APIS, *(layer for layer in LAYERS if layer != "arrays")])
def api(request):
    return request.param


def at_least(user, api, terms, side):
    expression = linear(user, api, terms)
    return (expression, "G", side) if api == "cplex" else expression >= side


def written_cut(user, api, y, theta, lift=0):
    def separate(value):
        constant, slopes = optimality_cut(value["y"])
        return at_least(user, api, [(theta, 1), *((y[site], slopes[site]) for site in y)], constant + lift)

    return separate


@pytest.mark.parametrize("form", ["one", "list", "generator"])
def test_benders_master(user, api, method, form):
    y, theta = location_master(user)
    size, one = user.size(), written_cut(user, api, y, theta)
    separate = {
        "one": one,
        "list": lambda value: [one(value), mc.Cut(["theta"], lower=0)],
        "generator": lambda value: (one(value) for _ in range(2)),
    }[form]
    result = mc.solve(user.model, mc.Lazy({"y": y, "theta": theta}, separate), method=method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least_cost()))
    assert user.size() == size
    assert result.value(linear(user, api, [(y["south"], 2), (theta, 1)])) == pytest.approx(
        2 * result.value(y["south"]) + result.value(theta)
    )


def test_plugin_under_benders(user, api):
    flow, (x, y) = user.variable(0, 9, False), two_variables(user)
    user.row([(flow, 1), (y, -1)], lower=0)
    user.objective([(x, 1), (y, 2), (flow, 1)])
    plugin = mc.Lazy([y], lambda value: at_least(user, api, [(y, 1)], 2))
    assert mc.benders(user.model, plugins=[plugin]).objective == pytest.approx(6)


def test_checker_reports_a_written_row_by_its_keys(user, api):
    y, theta = location_master(user)
    groups = {"y": y, "theta": theta}
    known = mc.solve(user.model, mc.Lazy(groups, benders_cut))
    checked = mc.check_cuts(mc.Lazy(groups, written_cut(user, api, y, theta)), known)
    assert mc.solve(user.model, checked).objective == pytest.approx(least_cost())
    with pytest.raises(mc.InvalidCutError) as caught:
        mc.check_cuts(mc.Lazy(groups, written_cut(user, api, y, theta, lift=1)), known)
    assert caught.value.violation == pytest.approx(1)
    assert "theta" in caught.value.cut.keys


def test_variable_outside_the_plugin_is_refused(user, api):
    x, y = two_variables(user)
    with pytest.raises(mc.InputError, match="not among the plugin's variables"):
        mc.solve(user.model, mc.Lazy([x], lambda value: at_least(user, api, [(x, 1), (y, 1)], 3)))


def test_comparison_of_values_is_refused(user):
    with pytest.raises(mc.InputError, match="not over their values"):
        mc.solve(user.model, mc.Lazy(two_variables(user), lambda value: [value[1] >= 2]))


@pytest.mark.parametrize("api", ["gurobi", "docplex", "scip"])
@pytest.mark.parametrize(
    ("row", "objective"),
    [
        (lambda x, y: y >= 2, 4),
        (lambda x, y: 7 <= x + y + 4, 3),  # noqa: SIM300
        (lambda x, y: x + 3 <= 2 * y - y + 1, 4),
        (lambda x, y: 2 * x - 1 == y + 2, 4),
        (lambda x, y: x <= y, 2),
        (lambda x, y: x + y - x <= 1e20, 1),
    ],
)
def test_constants_and_variables_on_either_side(user, api, row, objective):
    x, y = two_variables(user)
    assert mc.solve(user.model, mc.Lazy([x, y], lambda value: row(x, y))).objective == pytest.approx(
        objective
    )


@pytest.mark.parametrize("api", ["gurobi", "docplex", "scip"])
def test_range(user, api):
    x, y = two_variables(user)
    row = {
        "gurobi": lambda: y - x + 1 == [3, 5],
        "docplex": lambda: user.model.range_constraint(3, y - x + 1, 5),
        "scip": lambda: (y - x <= 4) >= 2,
    }[api]
    assert mc.solve(user.model, mc.Lazy([x, y], lambda value: row())).objective == pytest.approx(4)


@pytest.mark.parametrize("api", ["gurobi", "docplex", "scip"])
@pytest.mark.parametrize("row", [lambda x, y: x * y >= 1, lambda x, y: x + y])
def test_what_is_no_linear_row_is_refused(user, api, row):
    x, y = two_variables(user)
    with pytest.raises(mc.InputError, match="no linear row"):
        mc.solve(user.model, mc.Lazy([x, y], lambda value: row(x, y)))


@pytest.mark.parametrize("api", ["gurobi", "scip"])
def test_matrix_of_rows(user, api):
    model = user.model
    x = (model.addMVar if api == "gurobi" else model.addMatrixVar)(3, ub=9, obj=1, vtype="I")
    matrix = np.array([[1.0, 0, 0], [0, 2, 0]])

    def rows(value):
        yield matrix @ x + 1 >= np.array([2.0, 4.0])
        yield x[2] >= x[:2].sum()

    assert mc.solve(model, mc.Lazy(x, rows)).value(x).tolist() == [1, 2, 3]


def test_sum_without_terms(user):
    plugin = mc.Lazy(two_variables(user), lambda value: [sum([]) <= 1, mc.Cut([1], lower=2)])
    result = mc.solve(user.model, plugin)
    assert (result.objective, result.value(sum([]))) == (4, 0)
    with pytest.raises(mc.InputError, match="not bool"):
        mc.solve(user.model, mc.Lazy(plugin.variables, lambda value: True))


def test_values_of_a_gurobi_matrix_expression_and_a_docplex_kpi():
    model = native("gurobi").model
    x = model.addMVar((2, 2), lb=[[1, 2], [3, 4]], obj=1)
    assert mc.solve(model).value(2 * x + 1).tolist() == [[3, 5], [7, 9]]
    x, y = two_variables(user := native("docplex"))
    assert mc.solve(user.model).value(user.model.add_kpi(3 * x + y + 1)) == 4


def test_pulp_row_with_a_name():
    x, y = two_variables(user := native("pulp"))
    assert mc.solve(user.model, mc.Lazy([x, y], lambda value: [(y >= 2, "mine")])).objective == 4


@pytest.mark.parametrize("as_lists", [True, False])
def test_cplex_row_by_name_for_variables_by_index(as_lists):
    user = native("cplex")
    x, y = two_variables(user)
    user.model.variables.set_names([(x, "x"), (y, "y")])
    row = [["y"], [1]] if as_lists else linear(user, "cplex", [("y", 1)]), "G", 2
    assert mc.solve(user.model, mc.Lazy([x, y], lambda value: row)).objective == pytest.approx(4)
