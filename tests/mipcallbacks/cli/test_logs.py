"""``--verbose``, ``--solver-log``, and what is shown without them."""

import json
import logging
import os
import re
import subprocess
import sys

import pytest

import instances
import mipcallbacks as mc
from formulations import NetworkDesign
from mipcallbacks.cli import terminal
from mipcallbacks.core.log import log
from mipcallbacks.data import registry
from tests import SAVED

SMALL = SAVED / "network-design-v1.json"
TIMED = re.compile(r" *(\d+\.\d\d) s  (.+)")


@pytest.fixture
def as_problem(monkeypatch):
    """Makes every file's problem this class, as if another package had added it."""

    def register(problem_class):
        monkeypatch.setattr(registry, "load", lambda group, name: problem_class)

    return register


def on_the_screen(output):
    """The lines that a terminal shows, where a carriage return lets text be written over."""
    lines = []
    for written in output.split("\n"):
        line = ""
        for piece in written.split("\r"):
            line = piece + line[len(piece) :]
        lines.append(line.rstrip())
    return lines


@pytest.mark.parametrize("flag", ["--verbose", "-v"])
def test_verbose_shows_the_decisions_with_their_times(cli, flag):
    run = cli("solve", SMALL, "--solver", "scip", "--json", flag)
    lines = [TIMED.fullmatch(line) for line in run.err.splitlines()]
    assert run.json["status"] == "optimal"
    assert all(lines)
    seconds = [float(line[1]) for line in lines]
    assert seconds == sorted(seconds)
    assert f"read {SMALL} as JSON problem file" in run.err
    assert "callback" in run.err


def test_without_it_a_solve_says_nothing_on_standard_error(cli):
    assert cli("solve", SMALL, "--solver", "scip").err == ""


def test_the_demo_takes_it_too(cli):
    run = cli("demo", "-v")
    assert run.status == 0
    assert all(f"by the method {method}" in run.err for method in ("callback", "loop", "compact"))
    assert "by the method" not in run.out


@pytest.mark.parametrize("file", [SMALL, "absent.json"])
def test_the_logger_is_left_as_it_was(cli, file):
    def settings():
        return list(log.handlers), log.level, log.getChild("campaigns").level

    before = settings()
    cli("solve", file, "--solver", "scip", "-v")
    assert settings() == before


def test_names_in_the_log_stay_text(cli, write):
    content = json.loads(SMALL.read_text())
    file = write(content, "[red]%s.json" if os.name == "nt" else "[red]%s\x1b[2J\n.json")
    run = cli("solve", file, "--solver", "scip", "-v")
    assert all(TIMED.fullmatch(line) for line in run.err.splitlines())
    assert "[red]%s" in run.err
    assert "\x1b" not in run.err


@pytest.mark.parametrize("flags", [[], ["-v"]])
def test_a_warning_is_shown_once(cli, as_problem, flags):
    class Warns(NetworkDesign):
        def solve(self, **options):
            log.warning("mind %s", "this")
            return super().solve(**options)

    as_problem(Warns)
    assert cli("solve", SMALL, "--solver", "scip", *flags).err.count("mind this") == 1


def test_the_log_goes_above_the_progress_line(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with terminal.showing_decisions(True), terminal.progress_line() as show:
        show(mc.Progress(0.0, 8.0, 4.0))
        log.info("short")
        meanwhile = capsys.readouterr().err
    decision, progress = on_the_screen(meanwhile)
    assert TIMED.fullmatch(decision)[2] == "short"
    assert "best 8  bound 4" in progress
    assert on_the_screen(meanwhile + capsys.readouterr().err) == [decision, ""]


def test_a_campaign_shows_its_notices_and_no_decisions(cli, tmp_path):
    results = tmp_path / "runs.jsonl"
    files = [SAVED / "model-v1.lp", SAVED / "convex-flow-v1.json"]
    for count in (1, 2):
        lines = cli("compare", *files, "--methods", "loop", "--results", results).err.splitlines()
        assert len(lines) == count
        assert lines[0].startswith("loop is not run on")
    assert lines[1].startswith(f"1 of 1 runs are taken from {results}")


def test_solver_log_is_passed_only_when_it_is_given(cli, as_problem):
    given = []

    class Records(NetworkDesign):
        def solve(self, **options):
            given.append(options.pop("solver_log", "left out"))
            return super().solve(**options)

    as_problem(Records)
    for flags in ([], ["--solver-log"]):
        assert cli("solve", SMALL, "--solver", "scip", *flags).status == 0
    assert given == ["left out", True]


def test_a_problem_that_takes_no_solver_log(cli, as_problem):
    class Theirs(NetworkDesign):
        def solve(self, *, solver, method, time_limit, gap, threads, progress):
            return super().solve(solver=solver)

    as_problem(Theirs)
    assert cli("solve", SMALL, "--solver", "scip").status == 0
    run = cli("solve", SMALL, "--solver", "scip", "--solver-log")
    assert (run.status, run.out) == (2, "")
    assert "--solver-log does not work with this problem: Theirs.solve" in run.err


PRINTS_WITHOUT_FLUSHING = """
import ctypes, os, sys
from formulations import NetworkDesign
from mipcallbacks.cli.app import run

def solve(self, solve=NetworkDesign.solve, **options):
    solution = solve(self, **options)
    ctypes.CDLL("ucrtbase" if os.name == "nt" else None).puts(b"from C")
    print("from Python", file=sys.__stdout__)
    return solution

NetworkDesign.solve = solve
run(["solve", sys.argv[1], "--solver", "scip", "--solver-log", "--json"])
"""


def test_json_stands_alone_beside_a_buffered_solver_log():
    command = [sys.executable, "-c", PRINTS_WITHOUT_FLUSHING, SMALL]
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    run = subprocess.run(command, capture_output=True, text=True, check=True, env=buffered)
    assert json.loads(run.stdout)["status"] == "optimal"
    assert "from C" in run.stderr
    assert "from Python" in run.stderr


def test_the_log_says_how_a_file_was_read(caplog, tmp_path):
    file = tmp_path / "arcs.csv"
    file.write_text("Größen\nfrom;to;capacity\na;b;1,5\n", encoding="cp1252")
    with caplog.at_level(logging.INFO, "mipcallbacks"):
        instances.read(file)
    assert caplog.messages == [
        f"decoded {file} as cp1252: {file.stat().st_size} bytes",
        f"table of arcs in {file}: header on line 2, delimiter ';', decimal mark ','",
        f"read {file} as CSV tables: 1 arcs, 0 demands",
    ]
