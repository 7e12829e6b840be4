"""Models that are, or grow, too large for a free licence."""

import subprocess
import sys

import numpy as np
import pytest

import mipcallbacks as mc
from mipcallbacks.backends.catalogue import SOLVERS
from mipcallbacks.core.model import Extras, MatrixModel
from mipcallbacks.core.rows import Rows
from tests.native import native

from ..engine.models import two_variables, y_at_least_2

COMMERCIAL = ["gurobi", "cplex", "docplex"]


def limit_of(api):
    solver = SOLVERS[api.removeprefix("do")]
    if not solver.is_installed or solver.limit() is None:
        pytest.skip(f"needs {solver.title}'s free licence")
    return solver.limit()


def matrix_model(width, rows=1, **more):
    """The two-variable model, padded with idle variables and repeated rows."""
    cost = np.array([1.0, 2.0] + [0.0] * (width - 2))
    cover = Rows.from_dense(np.ones((rows, 2)), np.ones(rows))
    return MatrixModel(np.zeros(width), np.full(width, 10.0), np.ones(width, dtype=bool), cost, cover, **more)


@pytest.mark.parametrize("api", COMMERCIAL)
def test_own_model_over_the_limit(user, api, method, capfd):
    limit, variables = limit_of(api), two_variables(user)
    for _ in range(limit.variables):
        user.variable(0, 1)
    plugins, before = [mc.Lazy(variables, y_at_least_2)], user.parameters()
    with pytest.raises(mc.LicenceLimitError) as caught:
        mc.solve(user.model, plugins, method=method, gap=0)
    for words in (f"{limit.variables + 2:,} variables", str(limit), "solver='scip'", "solver='auto'", "full"):
        assert words in str(caught.value)
    assert user.parameters() == before
    result = mc.solve(user.model, plugins, method=method, solver="auto")
    assert (result.status, result.solver, result.value(variables).tolist()) == ("optimal", "scip", [0, 2])
    assert str(limit) in result.solver_reason
    assert capfd.readouterr() == ("", "")


def test_auto_keeps_a_small_model_on_its_own_solver(user, api):
    two_variables(user)
    assert mc.solve(user.model, solver="auto").solver == api.removeprefix("do")


@pytest.mark.parametrize(("width", "expected"), [(2, "gurobi"), (2000, "gurobi"), (2001, "scip")])
def test_auto_takes_the_first_solver_that_fits(width, expected):
    limit_of("gurobi"), limit_of("cplex")
    result = mc.solve(matrix_model(width), [mc.Lazy([0, 1], y_at_least_2)], solver="auto")
    assert (result.objective, result.solver) == (4, expected)
    assert f"{width:,} variables" in result.solver_reason


@pytest.mark.parametrize("name", ["gurobi", "cplex"])
def test_named_solver_over_the_limit(name):
    with pytest.raises(mc.LicenceLimitError, match="Ways out"):
        mc.solve(matrix_model(limit_of(name).variables + 1), solver=name)


@pytest.mark.parametrize("name", ["gurobi", "cplex"])
def test_row_with_two_sides_counts_twice(name):
    rows = limit_of(name).rows
    model = matrix_model(2, rows)
    model.rows.upper[:] = 30
    with pytest.raises(mc.LicenceLimitError, match=f"{2 * rows:,} constraints"):
        mc.solve(model, solver=name)


@pytest.mark.parametrize("api", COMMERCIAL)
def test_loop_outgrows_the_limit(user, api):
    rows, (x, y) = limit_of(api).rows - 1, two_variables(user)
    for _ in range(rows - 1):
        user.row([(x, 1)], upper=10)
    plugins = [mc.Lazy([x, y], lambda value: mc.Cut([1], lower=min(value[1] + 1, 4)))]
    with pytest.raises(mc.LicenceLimitError, match=r"grew to .*method='callback'"):
        mc.solve(user.model, plugins, method="loop")
    result = mc.solve(user.model, plugins, method="loop", solver="auto")
    assert (result.status, result.objective, result.solver) == ("optimal", 8, "scip")
    assert "grew to" in result.solver_reason
    assert user.size() == (2, rows)
    assert not user.has_solution()
    assert mc.solve(user.model, plugins).objective == 8


def test_loop_on_arrays_outgrows_the_limit():
    model = matrix_model(2, limit_of("gurobi").rows)
    result = mc.solve(model, [mc.Lazy([0, 1], y_at_least_2)], method="loop")
    assert (result.status, result.objective, result.solver) == ("optimal", 4, "scip")


def test_quadratic_terms_in_arrays_are_never_dropped():
    result = mc.solve(matrix_model(2, extras=Extras(objective=[(0, 0, 5.0)])))
    assert result.objective == pytest.approx(2)


def test_gurobis_free_terms_are_stated():
    assert "not for production, and not for publishing benchmarks" in SOLVERS["gurobi"].free_terms


def test_other_commercial_solver_is_refused():
    with pytest.raises(mc.InputError, match="own solver"):
        mc.solve(native("gurobi").model, solver="cplex")


WITHOUT_COMMERCIAL_SOLVERS = """
import sys
sys.modules.update(gurobipy=None, cplex=None, docplex=None)
import numpy as np
import mipcallbacks as mc
from mipcallbacks.core.model import MatrixModel

model = MatrixModel(np.zeros(1), np.full(1, 9.0), np.ones(1, dtype=bool), np.ones(1))
result = mc.solve(model, [mc.Lazy([0], lambda value: mc.Cut([0], lower=2))], solver="auto")
print(result.objective, result.solver, result.solver_reason)
try:
    mc.solve(model, solver="gurobi")
except mc.SolverError as error:
    print(error)
"""


def test_neither_commercial_package_installed(pytestconfig):
    command = [sys.executable, "-c", WITHOUT_COMMERCIAL_SOLVERS]
    assert subprocess.check_output(command, text=True, cwd=pytestconfig.rootpath).splitlines() == [
        "2.0 scip Gurobi is not installed; CPLEX is not installed",
        "Gurobi is not installed; install it with: pip install gurobipy",
    ]
