"""``solver="scip"``: the copy has the same optimum as the model, or is refused by name."""

import math

import pytest

import mipcallbacks as mc
from tests.native import native

from ..engine.models import two_variables, y_at_least_2

pytestmark = pytest.mark.parametrize("api", ["gurobi", "docplex"])


def add(user, constraint):
    (user.model.addConstr if hasattr(user, "gp") else user.model.add)(constraint)


def set_objective(user, expression, maximise=False):
    if hasattr(user, "gp"):
        user.model.setObjective(expression, -1 if maximise else 1)
    else:
        user.model.set_objective("max" if maximise else "min", expression)


def quadratic_objective(user, x, y):
    set_objective(user, x * x + x * y + y * y - 8 * x + 20)
    return 15


def concave_objective(user, x, y):
    set_objective(user, 8 * x - x * x - x * y - y * y, maximise=True)
    return 5


def quadratic_row(user, x, y):
    add(user, x * x + y * y - 10 * x <= -12)
    return 6


def special_ordered_sets(user, x, y):
    z, w = user.variable(0, 10), user.variable(0, 10)
    for order, members in [(1, [x, y]), (2, [y, z, w])]:
        (user.model.addSOS(order, members) if hasattr(user, "gp") else user.model.add_sos(members, order))
    set_objective(user, y - x - z - w)
    return -8


def indicators(user, x, y):
    model = user.model
    switch = model.addVar(vtype="B") if hasattr(user, "gp") else model.binary_var()
    for active, row in [(0, x == 5), (1, y >= 4)]:
        if hasattr(user, "gp"):
            model.addGenConstrIndicator(switch, active, row)
        else:
            model.add_indicator(switch, row, active)
    return 8


@pytest.mark.parametrize("solver", [None, "scip"])
@pytest.mark.parametrize(
    "extend", [quadratic_objective, concave_objective, quadratic_row, special_ordered_sets, indicators]
)
def test_same_optimum(user, method, solver, extend):
    variables = two_variables(user)
    optimum = extend(user, *variables)
    plugins = [mc.Lazy(variables, y_at_least_2), mc.Heuristic(variables, lambda value: [0, 2], at_start=True)]
    result = mc.solve(user.model, plugins, method=method, solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, abs=1e-4))
    assert (result.solver == "scip") == (solver == "scip")


@pytest.mark.parametrize(("solver", "reach"), [(None, math.inf), ("scip", 100)])
def test_continuous_quadratic_objective(user, method, solver, reach):
    """SCIP, with or without plugins, needs bounds on the variables of a product."""
    x, y = (user.variable(-reach, reach, integer=False) for _ in range(2))
    optimum = quadratic_objective(user, x, y)
    result = mc.solve(user.model, [mc.Lazy([x, y], y_at_least_2)], method=method, solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, abs=1e-3))


def test_what_cannot_be_copied_is_named(api):
    user = native(api)
    x, y = two_variables(user)
    if api == "gurobi":
        user.model.addGenConstrAbs(x, y)
        user.model.addVar(2, 3, vtype="S")
    else:
        user.model.add(x == user.model.piecewise(0, [(0, 0), (1, 1)], 2)(y))
        user.model.semicontinuous_var(2, 3)
    with pytest.raises(mc.SolverError, match=r"(general|piecewise-linear) constraints, semi-continuous"):
        mc.solve(user.model, solver="scip")
