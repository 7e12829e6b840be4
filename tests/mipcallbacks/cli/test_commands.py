import json
import os
import re
import subprocess
import sys
import time

import pytest

import instances
from formulations import NetworkDesign
from mipcallbacks import Progress, __version__
from mipcallbacks.cli import terminal
from tests import SAVED


def problem(tail="a", amount=8, source=None):
    return {
        "problem": "network-design",
        "arcs": [{"tail": tail, "head": "b", "modules": [{"capacity": 5, "cost": 4}]}],
        "demands": [{"source": source or tail, "target": "b", "amount": amount}],
    }


def test_json_is_one_object_and_nothing_else(cli, write, solver):
    run = cli("solve", write(problem()), "--json", "--solver", solver)
    expected = {"status": "optimal", "objective": 8, "bound": 8, "gap": 0, "verified": True}
    assert run.status == 0
    assert run.json.items() >= {**expected, "solver": solver, "method": "callback"}.items()
    assert run.json["seconds"] > 0


def test_infeasible_is_a_status_with_nulls(cli, write):
    content = problem() | {"demands": [{"source": "b", "target": "a", "amount": 1}]}
    run = cli("solve", write(content), "--json")
    assert run.status == 0
    assert [run.json[key] for key in ("status", "objective", "bound", "gap")] == [
        "infeasible",
        None,
        None,
        None,
    ]
    assert "demand from b to a" in cli("solve", write(content)).out


def test_the_summary_says_how_the_file_was_read(cli):
    run = cli("solve", instances.sample("ring"), "--problem", "smnd")
    for words in ("SNDlib native", "each link as two arcs", "optimal", "Verified   yes"):
        assert words in run.out


@pytest.mark.parametrize("options", [["--problem", "smnd"], ["--set", "model=U-U-M-N-C-A-N-N"], []])
def test_verify_reads_the_file_as_the_solve_did(cli, tmp_path, options):
    file, saved = instances.sample("ring"), tmp_path / "solution.json"
    objective = cli("solve", file, *options, "--output", saved, "--json").json["objective"]
    run = cli("verify", file, saved)
    assert run.status == 0
    assert f"{objective:.12g}" in run.out


def test_fields_set_from_python_are_saved_too(cli, write, tmp_path):
    file = write(problem())
    NetworkDesign(instances.read(file), demands={("a", "b"): 11}).solve().save(tmp_path / "solution.json")
    assert cli("verify", file, tmp_path / "solution.json").out.endswith("12\n")


def test_verify_rejects_with_status_1(cli, write, tmp_path):
    cli("solve", write(problem()), "--output", tmp_path / "solution.json")
    run = cli("verify", write(problem(amount=9)), tmp_path / "solution.json")
    assert run.status == 1
    assert "asks for 9" in run.out


@pytest.mark.parametrize("solution", sorted(SAVED.glob("*.solution.json")), ids=lambda path: path.name)
def test_solutions_saved_earlier_still_verify(cli, solution):
    (file,) = set(SAVED.glob(solution.name.replace("solution.json", "*"))) - {solution}
    assert cli("verify", file, solution).status == 0


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (problem(source="z"), "line 17: demand 1: unknown node 'z'"),
        (problem(amount=-1), "line 19: demand 1: 'amount' must not be negative"),
        (json.dumps(problem(), indent=1)[:-40], "cut short"),
        (problem() | {"problem": "network-desing"}, "line 2: unknown problem 'network-desing'; did you mean"),
        ({"arcs": []}, "--problem"),
        ("hello", "no known format"),
    ],
)
def test_bad_input_gets_file_line_and_cause(cli, write, content, words):
    run = cli("solve", write(content), "--json")
    assert (run.status, run.out) == (2, "")
    assert "problem.json" in run.err
    assert words in run.err


@pytest.mark.parametrize(
    "options",
    [
        ["--method", "x"],
        ["--solver", "x"],
        ["--gap", "-1"],
        ["--gap", "nan"],
        ["--set", "x"],
        ["--set", "x=1"],
        ["--x"],
    ],
)
def test_bad_usage(cli, write, options):
    run = cli("solve", write(problem()), *options)
    assert (run.status, run.out) == (2, "")
    assert "rror" in run.err


def test_a_bad_output_path_is_refused_before_solving(cli, write, tmp_path):
    file = write(problem())
    for output in (tmp_path / "missing" / "solution.json", tmp_path, file):
        assert cli("solve", file, "--output", output)[:2] == (2, "")
    assert json.loads(file.read_text()) == problem()


def test_names_stay_text(cli, write):
    run = cli("solve", write(problem(tail="[red]:smile:\x1b[2J\ud800")))
    assert r"[red]:smile:\x1b[2J\ud800 - b" in run.out


def test_generate_is_seeded_and_solvable(cli, tmp_path):
    for name, seed in ("one", 1), ("same", 1), ("other", 2):
        cli("generate", "network-design", "--set", "nodes=5", "--seed", seed, "--output", tmp_path / name)
    assert (
        (tmp_path / "one").read_text() == (tmp_path / "same").read_text() != (tmp_path / "other").read_text()
    )
    assert cli("solve", tmp_path / "one", "--json").json["verified"]


def test_solvers_lists_limits_and_terms(cli):
    run = cli("solvers")
    assert run.status == 0
    for words in ("gurobi", "cplex", "no size limit", "not for production"):
        assert words in run.out


def test_the_demo_needs_no_commercial_solver():
    hidden = "import sys; sys.modules.update(gurobipy=None, cplex=None, docplex=None)"
    script = f"{hidden}; from mipcallbacks.cli.app import run; run(['solvers']); run(['demo'])"
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    rows = [line.split() for line in out.splitlines()[-3:]]
    assert out.count("not installed") == 2
    assert [row[0] for row in rows] == ["callback", "loop", "compact"]
    assert {tuple(row[1:5]) for row in rows} == {("scip", "optimal", rows[0][3], "yes")}


def test_the_version(cli):
    assert cli("--version") == (0, f"mipcallbacks {__version__}\n", "")


def test_help_loads_no_solver_and_no_compiler():
    script = "import sys; from mipcallbacks.cli.app import run; run(['--help']); print(*sys.modules)"
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"numba", "highspy", "pyscipopt", "gurobipy", "cplex", "scipy"} & set(out.split())


def test_a_terminal_gets_a_progress_line(write):
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "mipcallbacks", "solve", write(problem()), "--json"]
    out = subprocess.run(command, stdout=subprocess.PIPE, stderr=theirs, check=True).stdout
    os.close(theirs)
    assert json.loads(out)["status"] == "optimal"
    assert b"best 8  bound" in os.read(ours, 10_000)
    os.close(ours)


def test_the_progress_line_moves_while_the_solver_is_silent(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with terminal.progress_line() as show:
        show(Progress(0.0, 8.0, 4.0))
        time.sleep(1.2)
    clocks = [float(each) for each in re.findall(r"([\d.]+) s  best 8  bound 4", capsys.readouterr().err)]
    assert clocks[0] == 0
    assert clocks[-1] >= 0.5
