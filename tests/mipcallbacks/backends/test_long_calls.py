"""Ctrl-C and progress while a solver stays in compiled code, on models that would take it long."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

import mipcallbacks as mc
from mipcallbacks.backends.catalogue import SOLVERS
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.stopping.control import plugin_seconds_left
from mipcallbacks.core.stopping.interrupts import Polling, on_ctrl_c
from mipcallbacks.engine.options import Context, Options
from mipcallbacks.engine.solve import run
from tests.native import native

from .test_settings import market_split

pytestmark = pytest.mark.skipif(os.name != "posix", reason="a test cannot send Ctrl-C to itself alone")
LIMIT = 60


@contextmanager
def ctrl_c_when_asked():
    """From another process, as a terminal does it. Yields the function that asks for it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    code = f"import os, sys, time; sys.stdin.read(1) and (time.sleep(0.7), os.kill({os.getpid()}, 2))"
    try:
        with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, bufsize=0) as sender:
            asked = []

            def ask():
                if not asked:
                    asked.append(time.perf_counter())
                    sender.stdin.write(b"!")
                return asked[0]

            yield ask
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_in_a_highs_subproblem(workers):
    y, told = market_split(user := native("scip"), 5, 45), []
    with ctrl_c_when_asked() as ask:
        result = mc.benders(
            user.model,
            [y],
            time_limit=LIMIT,
            workers=workers,
            progress=lambda now: told.append(ask()),
            method="callback",
        )
    assert (result.status, result.seconds < LIMIT / 4) == ("interrupted", True)


def test_progress_goes_on_in_a_highs_subproblem():
    y, told = market_split(user := native("scip"), 5, 45), []
    mc.benders(user.model, [y], time_limit=2, progress=told.append, method="callback")
    assert any(0.8 < now.seconds < 1.9 for now in told)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("gurobi", {"Presolve": 0, "Method": 0}), ("scip", {"presolve": "off", "heuristics": "off"})],
)
def test_ctrl_c_in_the_root_lp(name, parameters):
    native(name)
    size, random = 1000 if name == "gurobi" else 900, np.random.default_rng(0)
    rows = Rows.from_dense(random.normal(size=(size, size)), -random.random(size))
    bounds = np.full(size, 10.0)
    backend = (
        SOLVERS[name].backend().load(MatrixModel(-bounds, bounds, bounds > 0, random.normal(size=size), rows))
    )
    backend.tune(parameters)
    x, points = backend.native.getVars(), []
    with ctrl_c_when_asked() as ask:
        plugins = [
            mc.Heuristic(x, lambda _: ask() and None, at_start=True, schedule=mc.Schedule(root_rounds=0)),
            mc.UserCuts(x, points.append),
        ]
        result = mc.solve(backend.native, plugins, time_limit=LIMIT, threads=1)
    backend.release()
    assert (result.status, points) == ("interrupted", [])


def test_what_ctrl_c_raises_waits_for_the_compiled_code():
    seen = []
    with ctrl_c_when_asked(), pytest.raises(KeyboardInterrupt), Polling() as polling:  # noqa: PT012
        seen.append(polling.should_stop())
        signal.raise_signal(signal.SIGINT)
        seen.append(polling.should_stop())
    assert seen == [False, True]


def test_an_event_loop_still_gets_its_signals():
    out, into = os.pipe()
    os.set_blocking(into, False)
    before, handler, acted = signal.set_wakeup_fd(into), signal.signal(signal.SIGINT, lambda *_: None), []
    try:
        with on_ctrl_c(lambda: acted.append(True)):
            signal.raise_signal(signal.SIGINT)
        assert (signal.set_wakeup_fd(before), acted, os.read(out, 1)) == (into, [True], b"\2")
    finally:
        signal.signal(signal.SIGINT, handler)
        os.close(out), os.close(into)


def test_the_time_limit_stops_the_building_of_a_model():
    ones = np.ones(1_500_000)
    model = MatrixModel(0 * ones, ones, ones > 0, ones)
    start = mc.Heuristic(np.arange(1), lambda _: None, at_start=True)
    result = run(model, [start], Context(Options(solver="scip", time_limit=1)))
    assert (result.status, result.statistics.iterations) == ("time_limit", 0)


def test_ctrl_c_while_a_kernel_returns_raises_nothing_there():
    seen = []

    def _numba_unpickle():
        signal.raise_signal(signal.SIGINT)
        seen.append(plugin_seconds_left())

    x = (user := native("scip")).variable(0, 1)
    with ctrl_c_when_asked():
        result = mc.solve(user.model, mc.Heuristic([x], lambda _: _numba_unpickle(), at_start=True))
    assert (result.status, seen) == ("interrupted", [0])
