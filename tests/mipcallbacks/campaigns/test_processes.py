"""A run's process is measured and ended, whatever starts it and whatever becomes of its campaign."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import psutil
import pytest

import mipcallbacks as mc
from mipcallbacks.backends import dask_client
from mipcallbacks.campaigns.processes import is_alive
from tests.clusters import local_client, scheduler_process

LAUNCHER = f"""#!{sys.executable}
import subprocess, sys
sys.exit(subprocess.call([{sys.executable!r}, *sys.argv[1:]]))
"""
CAMPAIGN = """
import os, pathlib, sys, time
import mipcallbacks as mc
sys.executable, mark = sys.argv[1:]
mc.compare({"idle": lambda _: (pathlib.Path(mark, str(os.getpid())).touch(), time.sleep(99))}, methods="loop")
"""


@pytest.fixture
def launcher(tmp_path):
    """Starts the interpreter as its child, as a virtual environment's python.exe does on Windows."""
    if os.name == "nt":
        return sys.executable
    (path := tmp_path / "python").write_text(LAUNCHER)
    path.chmod(0o755)
    return str(path)


@pytest.fixture
def marks(tmp_path):
    (tmp_path / "marks").mkdir()
    return tmp_path / "marks"


def idle(marks, megabytes=0):
    def build(solver):
        (marks / str(os.getpid())).touch()
        kept = b"x" * (megabytes * 10**6)
        time.sleep(99)
        return kept

    return {"idle": build}


def eventually(condition):
    deadline = time.monotonic() + 60
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def run_in(marks):
    return int(eventually(lambda: list(marks.iterdir()))[0].name)


def has_ended(pid):
    try:
        return not is_alive(psutil.Process(pid))
    except psutil.NoSuchProcess:
        return True


@contextmanager
def once_it_runs(marks, action):
    thread = threading.Thread(target=lambda: (run_in(marks), action()))
    thread.start()
    try:
        yield
    finally:
        thread.join()


def test_the_interpreter_behind_a_launcher_is_measured_and_killed(launcher, marks, monkeypatch):
    monkeypatch.setattr(sys, "executable", launcher)
    [row] = mc.compare(idle(marks, 400), methods="loop", memory_limit=300).rows
    assert (row["status"], row["peak_mb"] >= 300) == ("memory_limit", True)
    assert has_ended(run_in(marks))


def test_nothing_waits_on_standard_input():
    """On Windows that would deadlock the import of SciPy. Here it shows as input that never ends."""

    def read(solver):
        raise mc.InputError(f"read {sys.stdin.read()!r}")

    assert mc.compare({"reader": read}, methods="loop").rows[0]["message"] == "read ''"


def test_a_run_behind_a_launcher_ends_with_its_campaign(launcher, marks):
    with subprocess.Popen([sys.executable, "-c", CAMPAIGN, launcher, marks]) as campaign:
        try:
            pid = run_in(marks)
        finally:
            campaign.kill()
        eventually(lambda: has_ended(pid))


@pytest.mark.parametrize("on_cluster", [False, True])
def test_ctrl_c_ends_the_run(marks, on_cluster):
    def press():
        signal.raise_signal(signal.SIGINT)

    def interrupted(**options):
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            with (
                pytest.raises(KeyboardInterrupt),
                once_it_runs(marks, press),
            ):
                mc.compare(idle(marks), methods="loop", **options)
        finally:
            signal.signal(signal.SIGINT, before)
        eventually(lambda: has_ended(run_in(marks)))

    if on_cluster:
        with local_client(1, 1, processes=False) as client:
            interrupted(scheduler=client.scheduler.address)
    else:
        interrupted()


@pytest.mark.parametrize(("fate", "words"), [("kill", "lost|failed"), ("suspend", "not answered")])
def test_the_scheduler_is_lost(marks, monkeypatch, fate, words):
    with scheduler_process() as (address, process):

        def lose():
            monkeypatch.setattr(dask_client, "PATIENCE_SECONDS", 0.3)
            getattr(process, fate)()

        with pytest.raises(mc.SolverError, match=words), once_it_runs(marks, lose):
            mc.compare(idle(marks), methods="loop", scheduler=address)
    eventually(lambda: has_ended(run_in(marks)))
