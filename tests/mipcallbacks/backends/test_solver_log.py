"""The option ``solver_log`` shows the log of the models that we build, and leaves the user's alone."""

import pytest

import instances
import mipcallbacks as mc
from formulations import NetworkDesign
from mipcallbacks.backends.catalogue import wrap
from tests.native import native

IN_THE_LOG = {"gurobi": "Optimize a model with", "cplex": "Version identifier", "scip": "SCIP Status"}

both_ways = pytest.mark.parametrize("solver_log", [False, True])


def check_output(capfd, solver, solver_log):
    out, err = capfd.readouterr()
    assert IN_THE_LOG[solver] in out if solver_log else out == ""
    assert err == ""


def plants(user, big_m):
    """Five units from the second plant cost 3 + 10. With a huge ``big_m``, a copy is solved."""
    is_open = [user.variable(0, 1) for _ in range(2)]
    made = [user.variable(0, 8, integer=False) for _ in range(2)]
    for amount, switch in zip(made, is_open, strict=True):
        user.row([(amount, 1), (switch, -big_m)], upper=0)
    user.row([(amount, 1) for amount in made], lower=5)
    user.objective(list(zip(is_open + made, [9, 3, 1, 2], strict=True)))


def check_still_silent(user, parameters, capfd):
    assert user.parameters() == parameters
    user.solve()
    assert capfd.readouterr() == ("", "")


@both_ways
def test_a_problems_master(solver, solver_log, capfd):
    problem = NetworkDesign(instances.generate("network-design", seed=1, nodes=7, links=11, demands=10))
    solution = problem.solve(solver=solver, solver_log=solver_log, threads=1)
    assert (solution.status, solution.solver) == ("optimal", solver)
    check_output(capfd, solver, solver_log)


@both_ways
def test_the_master_of_benders(user, solver_log, capfd):
    plants(user, 8)
    before = user.parameters()
    capfd.readouterr()
    result = mc.benders(user.model, warm_up=False, solver_log=solver_log, method="callback")
    assert result.objective == pytest.approx(13)
    check_output(capfd, result.solver, solver_log)
    check_still_silent(user, before, capfd)


@both_ways
@pytest.mark.parametrize("on", [None, "scip"])
def test_a_copy_of_the_users_model(user, on, solver_log, capfd):
    plants(user, 1e9)
    before = user.parameters()
    capfd.readouterr()
    result = mc.solve(user.model, solver=on, solver_log=solver_log)
    assert result.objective == pytest.approx(13)
    assert "a copy" in result.solver_reason
    check_output(capfd, result.solver, solver_log)
    check_still_silent(user, before, capfd)


def test_a_model_that_is_solved_in_place_keeps_its_own_setting(user, capfd):
    plants(user, 8)
    capfd.readouterr()
    assert mc.solve(user.model, solver_log=True).solver_reason == "the model's own solver"
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("api", "silence", "shown"),
    [
        ("gurobi", lambda model: model.setParam("LogToConsole", 0), "Optimize a model with"),
        ("cplex", lambda model: model.parameters.mip.display.set(0), "Root node processing"),
        ("scip", lambda model: model.setParam("display/verblevel", 0), "SCIP Status"),
    ],
)
def test_a_copy_does_not_inherit_a_parameter_that_silences_it(api, silence, shown, capfd):
    plants(user := native(api), 1e9)
    silence(user.model)
    before = user.parameters()
    mc.solve(user.model, solver_log=True)
    assert shown in capfd.readouterr().out
    assert user.parameters() == before


def test_the_users_gurobi_environment_stays_silent(capfd):
    user = native("gurobi")
    with user.gp.Env(params={"OutputFlag": 0}) as environment:
        user.model = user.gp.Model(env=environment)
        plants(user, 1e9)
        mc.solve(user.model, solver_log=True)
        mc.benders(user.model, solver_log=True, method="callback")
        check_output(capfd, "gurobi", True)
        assert user.gp.Model(env=environment).Params.OutputFlag == 0


def test_every_backend_can_show_its_log(user, capfd):
    """The engine builds no docplex model, so only this reaches that backend's method."""
    plants(user, 8)
    backend = wrap(user.model)
    backend.show_log()
    user.solve()
    check_output(capfd, backend.name, True)
