import json

import pytest

import instances
from formulations.general_model import solution, verify_scenarios
from formulations.general_model.problem import GeneralModel
from mipcallbacks.core.two_stage import TwoStageModel
from tests.instances.smps_samples import COR, INDEP, OPTIMUM, written

from .samples import changed

RANDOM = """\
SCENARIOS
 SC a ROOT 0.25 later
 SC b ROOT 0.75 later
 rhs demand 9 mix 3
 x demand 2
 y cost 0.1
 LO bnd y 1
"""


@pytest.mark.parametrize("method", GeneralModel.methods)
def test_solve_save_and_verify(cli, tmp_path, method):
    core, saved = written(tmp_path), tmp_path / "solution.json"
    answer = cli("solve", core, "--method", method, "--json", "--output", saved).json
    assert answer.items() >= {"status": "optimal", "verified": True, "scenarios": 2, "sampled": False}.items()
    assert answer["objective"] == pytest.approx(OPTIMUM)
    assert answer["answer"]["values"] == pytest.approx({"x": 6})
    assert (answer["reading"]["format"], *answer["reading"]["digests"]) == ("smps", "cor", "tim", "sto")
    assert cli("verify", core, saved).status == 0


@pytest.mark.parametrize("method", GeneralModel.methods)
def test_a_maximisation_with_every_kind_of_random_number(tmp_path, method):
    """A unit of x costs 1 and saves only 0.75 + 0.15, so x is the least that y <= 8 allows: 0.5."""
    cor = changed(changed(COR, "x cost 1", "x cost -1"), "y cost 3", "y cost -3")
    core = written(tmp_path, changed(RANDOM, "0.1", "-0.1"), changed(cor, "ROWS", "OBJSENSE MAX\nROWS"))
    found = GeneralModel(instances.read(core)).solve(method=method, solver="scip")
    assert found.verified
    assert found.objective == pytest.approx(-0.5 - 0.75 * 3.5 - 0.075 * 8 - 1)


def test_a_sample_is_named_and_verified_without_options(cli, tmp_path):
    core, saved = written(tmp_path, "INDEP UNIFORM\n rhs demand 2 8\n"), tmp_path / "solution.json"
    out = cli("solve", core, "--set", "scenarios=9", "--seed", 5, "--output", saved).out
    for words in (
        "(SMPS)",
        "buy.sto",
        "a sample of 9 scenarios",
        "seed 5",
        "for this sample only",
        "first stage",
    ):
        assert words in out
    assert json.loads(saved.read_text())["reading"]["settings"] == {"scenarios": 9, "seed": 5}
    assert cli("verify", core, saved).status == 0


def test_changed_files_are_named(cli, tmp_path):
    core, saved = written(tmp_path), tmp_path / "solution.json"
    cli("solve", core, "--output", saved)
    run = cli("verify", written(tmp_path, changed(INDEP, "6", "7")), saved)
    assert run.status == 1
    assert "the stochastic file has changed" in run.out
    assert "in scenario 2, the row 'demand' is 6, below 7" in run.out
    run = cli("verify", written(tmp_path, changed(INDEP, "6", "5")), saved)
    assert (run.status, "may no longer be optimal" in run.err) == (0, True)


def test_a_solution_that_was_saved_from_a_core_alone_still_verifies(cli, write):
    saved = {"kind": "mipcallbacks solution", "version": 1, "problem": "model", "objective": 3.0}
    saved |= {"reading": {"format": "mps", "settings": {}}, "answer": {"values": {"x": 4, "y": 0, "z": 1}}}
    run = cli("verify", write(COR, "buy.cor"), write(saved))
    assert (run.status, "only the core" in run.out) == (0, True)
    assert cli("solve", write(COR, "buy.cor")).status == 2


@pytest.mark.parametrize("batch", [1, 1000])
@pytest.mark.parametrize(
    ("x", "second", "faults"),
    [
        (4, [[0, 1], [1, 2]], []),
        (11, [[0, 1], [1, 2]], ["the row 'budget' is 11, above 10", "but it is 10.075"]),
        (4, [[0, 1], [1, 1]], ["in scenario 2, the row 'mix' is 1, below 2"]),
        (4, [[0, 0.5], [1, 2]], ["in scenario 1, the variable 'z' must be whole"]),
        (4, [[0.1, 1], [0, 2]], ["2, the variable 'y' is 0, below 1", "2, the row 'demand' is 8, below 9"]),
        (4, [[0, 1]], ["2 numbers for each of 2 scenarios"]),
        (4, [[0, 1], [1, "2"]], ["2 numbers for each of 2 scenarios"]),
        (None, [[0, 1], [1, 2]], ["'x' must have a number"]),
    ],
)
def test_verify_finds(tmp_path, monkeypatch, batch, x, second, faults):
    problem = GeneralModel(instances.read(written(tmp_path, RANDOM, changed(COR, " UP", " UI bnd z 5\n UP"))))
    for shared in ("numbers", "scenario", "extensive_form"):
        monkeypatch.delattr(TwoStageModel, shared)
    monkeypatch.setattr(verify_scenarios, "_BATCH_NUMBERS", batch)
    answer = {"values": {"x": x}, "second_stage": {"variables": ["y", "z"], "values": second}}
    found = problem.verify({"objective": 3.075, "answer": answer}).faults
    assert len(found) == len(faults)
    assert all(words in fault for words, fault in zip(faults, found, strict=True))


def test_a_large_second_stage_is_saved_packed(tmp_path, monkeypatch):
    monkeypatch.setattr(solution, "_MOST_LISTED", 3)
    problem = GeneralModel(instances.read(written(tmp_path, RANDOM)))
    saved = problem.solve(solver="scip").to_dict()
    assert problem.verify(saved)
    stage = saved["answer"]["second_stage"]
    for damaged in (stage["packed"][:-4], "é", ""):
        stage["packed"] = damaged
        assert "for each of 2 scenarios" in problem.verify(saved).faults[0]


@pytest.mark.parametrize(("master", "size"), [("x", 3), ("x,z", 5)])
def test_a_master_variable_of_the_second_stage_stands_for_all_its_copies(cli, tmp_path, master, size):
    answer = cli(
        "solve", written(tmp_path), "--method", "callback", "--set", f"master={master}", "--json"
    ).json
    assert (answer["objective"], answer["master_size"]) == (pytest.approx(OPTIMUM), size)


def test_a_misspelt_setting_is_named(cli, tmp_path):
    assert "did you mean 'scenarios'" in cli("solve", written(tmp_path), "--set", "scenario=5").err


@pytest.mark.parametrize(
    ("name", "optimum"), [("airl", 249101.672), ("chem", -13009.167), ("fxm2_16", 18416.7)]
)
def test_published_optima(public_data, name, optimum):
    problem = GeneralModel(instances.read(public_data("smps") / f"{name}.cor.gz"))
    found = problem.solve(method="compact", solver="scip")
    assert (found.objective, found.verified) == (pytest.approx(optimum, rel=1e-5), True)
