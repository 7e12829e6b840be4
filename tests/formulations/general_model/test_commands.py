import subprocess
import sys

import pytest

import instances
from formulations.general_model.problem import GeneralModel

from .samples import LP, MPS, OPTIMUM, changed

BEST = {"open[a,1]": 1, "open[b,1]": 1, "ax": 6, "ay": 0, "bx": 0, "by": 4, "stock": -4}


@pytest.mark.parametrize("method", GeneralModel.methods)
def test_solve_save_and_verify(cli, write, tmp_path, solver, method):
    file, saved = write(MPS, "model"), tmp_path / "solution.json"
    answer = cli("solve", file, "--solver", solver, "--method", method, "--json", "--output", saved).json
    assert (
        answer.items() >= {"status": "optimal", "verified": True, "solver": solver, "method": method}.items()
    )
    assert answer["objective"] == pytest.approx(OPTIMUM)
    assert answer["answer"]["values"] == pytest.approx(BEST)
    assert cli("verify", file, saved).status == 0


def test_the_summary(cli, write):
    out = cli("solve", write(LP, "model")).out
    for words in ("(LP)", "maximise: 7 variables (2 integer), 5 rows", "auto on", "blocks: 1", "stock"):
        assert words in out


@pytest.mark.parametrize(
    ("setting", "size"),
    [
        ("master=open[*]", 3),
        ("master=open[a,1],open[b,1], ?x", 6),
        ('master=["open*", "stock"]', 4),
        ("cuts=single", 3),
        ("cuts=2", 3),
        ("strong=false", 3),
        ("workers=2", 3),
    ],
)
def test_settings(cli, write, setting, size):
    answer = cli("solve", write(LP, "model"), "--set", setting, "--json").json
    assert (answer["objective"], answer["master_size"]) == (
        pytest.approx(OPTIMUM),
        size,
    )  # with the estimates


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--set", "master=shut*"], "no variable matches 'shut*'"),
        (["--set", "master="], "must list names"),
        (["--set", "cuts=0"], "'cuts' must be"),
        (["--set", "strong=maybe"], "true or false"),
        (["--set", "workers=1.5"], "whole number"),
        (["--set", "mastre=ax"], "did you mean 'master'"),
        (["--problem", "network-design"], "needs a network"),
    ],
)
def test_bad_settings(cli, write, options, words):
    run = cli("solve", write(LP, "model"), *options)
    assert (run.status, run.out) == (2, "")
    assert words in run.err


def test_a_network_is_no_model(cli):
    assert "needs an MPS or LP file" in cli("solve", instances.sample("ring"), "--problem", "model").err


def test_a_damaged_file_has_status_2(cli, write):
    run = cli("solve", write(LP[:-30], "model.lp"), "--json")
    assert (run.status, run.out) == (2, "")
    assert "model.lp, line 12: the file is cut short" in run.err


def test_what_cannot_be_decomposed_points_to_compact(cli, write):
    file = write(changed(LP, "End", "SOS\n s: S1 :: ax:1 by:2\nEnd"), "model")
    assert "solved whole, since a block would have" in cli("solve", file).out
    run = cli("solve", file, "--method", "callback")
    assert run.status == 2
    assert "--method compact" in run.err
    assert cli("solve", file, "--method", "compact", "--json").json["verified"]


@pytest.mark.parametrize("method", GeneralModel.methods)
@pytest.mark.parametrize(
    ("old", "new", "status"),
    [
        ("by = 4", "by = 40", "infeasible"),
        ("stock free", "ax <= -1", "infeasible"),
        ("- 0.5 stock", "+ 0.5 stock", "unbounded"),
    ],
)
def test_no_answer_is_a_status(cli, write, method, old, new, status):
    run = cli("solve", write(changed(LP, old, new), "model"), "--method", method, "--json")
    assert (run.status, run.json["status"], run.json["answer"]) == (0, status, None)


@pytest.mark.parametrize(
    ("old", "new", "values", "words"),
    [
        ("", "", {"ay": -1, "by": 5}, "'ay' is -1, below 0"),
        ("", "", {"open[a,1]": 0.9}, "must be whole"),
        ("", "", {"ax": 7}, "'town_x' is 7, above 6"),
        ("8 open", "1e7 open", {"open[a,1]": 9e-7}, "'room_a' is 6, above 0"),
        ("", "", {"stock": 0}, "but it is 135"),
        ("", "", {"ax": None}, "must have a number"),
        ("", "", {"cx": 1}, "no variable 'cx'"),
        ("+ 100", "+ 100 + [ - 2 ax ^ 2 ] / 2", {}, "but it is 101"),
        ("Bounds", " q: [ ax * by ] <= 20\nBounds", {}, "quadratic row 'q' is 24"),
        ("Bounds", " i: open[a,1] = 1 -> by <= 3\nBounds", {}, "indicator row 'i' is 4"),
        ("End", "SOS\n s: S1 :: ax:1 by:2\nEnd", {}, "SOS1 set 's'"),
        ("End", "SOS\n s: S2 :: ax:1 by:3 ay:2\nEnd", {}, "SOS2 set 's'"),
    ],
)
def test_verify_finds(write, old, new, values, words):
    problem = GeneralModel(instances.read(write(changed(LP, old, new), "model")))
    assert words in problem.verify({"objective": OPTIMUM, "answer": {"values": BEST | values}}).faults[0]


def test_other_files_do_not_load_the_model_readers():
    script = "import sys, instances; instances.read(instances.sample('ring')); print(*sys.modules)"
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"highspy", "instances.readers.models.lp", "instances.readers.models.mps"} & set(out.split())
