"""Whose licence is asked, and what happens when it fails. Only the failures are simulated."""

import subprocess
import sys

import numpy as np
import pytest

import instances
import mipcallbacks as mc
from formulations import NetworkDesign
from mipcallbacks.backends.catalogue import SOLVERS
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows

gp = pytest.importorskip("gurobipy")


def plants(count, **parameters):
    """Five units from the first plant cost 1 + 5."""
    model = gp.Model(env=gp.Env(params={"OutputFlag": 0, **parameters}))
    y, x = model.addMVar(count, vtype="B", obj=np.arange(count) + 1.0), model.addVar(lb=5, obj=1)
    model.addConstr(x <= 8 * y[:2].sum())
    return model, y


def refuse_environments(monkeypatch):
    asked = []

    def refuse(*_, **options):
        asked.append(options)
        raise gp.GurobiError(10009, "no token is free")

    monkeypatch.setattr(gp, "Env", refuse)
    return asked


@pytest.mark.parametrize("count", [3, 1990])
def test_only_the_users_environment_is_asked(monkeypatch, count, method):
    model, _ = plants(count)
    asked = refuse_environments(monkeypatch)
    result = mc.benders(model, method=method)
    assert (result.status, round(result.objective), result.solver, asked) == ("optimal", 6, "gurobi", [])


def test_the_size_limit_is_that_of_the_users_environment(monkeypatch):
    model, _ = plants(2100)
    asked = refuse_environments(monkeypatch)
    result = mc.benders(model, solver="auto", method="callback")
    assert (result.status, round(result.objective), asked) == ("optimal", 6, [])
    assert result.solver == "gurobi" or "licence allows 2,000" in result.solver_reason


def test_a_block_asks_for_no_environment(monkeypatch):
    model = gp.Model(env=gp.Env(params={"OutputFlag": 0}))
    asked = refuse_environments(monkeypatch)
    block = NetworkDesign(instances.generate("network-design", nodes=4, links=5)).add_to(model)
    assert (block.solution(mc.solve(model, block.plugins, warm_up=True)).status, asked) == ("optimal", [])


def test_an_environment_that_no_attribute_names(monkeypatch):
    from mipcallbacks.backends.gurobi.environment import model_beside

    class WithoutNames:
        def __init__(self, model):
            self.copy = model.copy

    model, _ = plants(3)
    model.update()
    asked = refuse_environments(monkeypatch)
    empty = model_beside(WithoutNames(model))
    assert (empty.NumVars, empty.NumConstrs, model.NumVars, asked) == (0, 0, 4, [])


def test_our_own_models_share_one_token_and_give_it_back(monkeypatch):
    held, most = set(), []

    class Counted(gp.Env):
        def __init__(self, **options):
            super().__init__(**options)
            held.add(id(self))
            most.append(len(held))

        def dispose(self):
            held.discard(id(self))
            super().dispose()

    monkeypatch.setattr(gp, "Env", Counted)
    first = SOLVERS["gurobi"].backend().empty()
    NetworkDesign(instances.generate("network-design", nodes=4, links=5)).solve(solver="gurobi")
    assert len(held) == 1
    first.release()
    assert (max(most), held) == (1, set())


@pytest.mark.parametrize("count", [3, 2100])
def test_auto_passes_over_a_solver_that_does_not_start(monkeypatch, count):
    cost, lower = np.r_[np.arange(count) + 1.0, 1], np.r_[np.zeros(count), 5]
    rows = Rows.from_entries([0, 0], [0, count], [8, -1], [0], [np.inf])
    model = MatrixModel(lower, np.r_[np.ones(count), np.inf], lower == 0, cost, rows)
    asked = refuse_environments(monkeypatch)
    result = mc.benders(model, solver="auto", method="callback")
    assert (result.status, round(result.objective), len(asked)) == ("optimal", 6, 1)
    assert "Gurobi did not start: no token is free" in result.solver_reason


@pytest.mark.parametrize("nodes", [4, 30])
def test_a_problem_class_passes_over_it_too(monkeypatch, nodes):
    problem = NetworkDesign(instances.generate("network-design", nodes=nodes, links=nodes + 2))
    refuse_environments(monkeypatch)
    solution = problem.solve(time_limit=0.5)
    assert solution.solver != "gurobi"
    assert "no token is free" in solution.solver_reason
    with pytest.raises(mc.SolverError, match="no token is free"):
        problem.solve(solver="gurobi")


def test_a_licence_that_fails_only_at_the_solve():
    class Expired(gp.Model):
        def optimize(self, *_, **__):
            raise gp.GurobiError(10009, "the licence has expired")

    model = Expired(env=gp.Env(params={"OutputFlag": 0}))
    lazy = mc.Lazy([model.addVar(vtype="B", obj=3)], lambda _: mc.Cut([0], lower=1))
    with pytest.raises(mc.SolverError, match="has expired"):
        mc.solve(model, lazy)
    result = mc.solve(model, lazy, solver="auto")
    assert (result.objective, result.solver) == (3, "scip")
    assert "has expired" in result.solver_reason


@pytest.mark.parametrize(
    ("name", "package", "source"),
    [
        ("gurobi", "gurobipy", "class gurobi:\n    version = staticmethod(lambda: (10, 0, 3))"),
        ("cplex", "cplex", "__version__ = '20.1.0.4'"),
    ],
)
def test_a_version_that_is_too_old(tmp_path, name, package, source):
    (tmp_path / f"{package}.py").write_text(source)
    code = f"from mipcallbacks.backends.catalogue import SOLVERS; SOLVERS[{name!r}].backend()"
    errors = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True).stderr
    assert f"is too old: mipcallbacks needs {SOLVERS[name].oldest} or newer" in errors.splitlines()[-1]


def test_compute_server_is_said_to_leave_fractional_cuts_out(monkeypatch, caplog):
    model, y = plants(3)
    cuts = mc.UserCuts(y, lambda _: None)
    assert "Compute Server" not in mc.solve(model, cuts).solver_reason
    monkeypatch.setattr("mipcallbacks.backends.gurobi.backend.is_on_a_server", lambda _: True)
    assert "Compute Server shows no fractional points" in mc.solve(model, cuts).solver_reason
    assert "Compute Server" in caplog.text
    assert "Compute Server" not in mc.solve(model, mc.Lazy(y, lambda _: None)).solver_reason


def test_an_environments_parameters_do_not_reach_the_master(tmp_path):
    file = tmp_path / "mine.sol"
    file.write_text("mine")
    model, _ = plants(3, ResultFile=str(file), Cutoff=6.5, SolutionLimit=1, BestObjStop=1e9, NodeLimit=0)
    result = mc.benders(model, warm_up=False, method="callback")
    assert (result.status, round(result.objective), file.read_text()) == ("optimal", 6, "mine")


def test_nor_do_those_of_a_file_in_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "gurobi.env").write_text("Cutoff -1\nResultFile mine.sol\n")
    monkeypatch.chdir(tmp_path)
    solution = NetworkDesign(instances.generate("network-design", nodes=4, links=5)).solve(solver="gurobi")
    assert (solution.status, (tmp_path / "mine.sol").exists()) == ("optimal", False)
