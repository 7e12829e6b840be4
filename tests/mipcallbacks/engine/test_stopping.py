"""Time limits and Ctrl-C: the best checked solution, a valid bound, and nothing unchecked anywhere."""

import itertools
import os
import signal
import time

import numpy as np
import pytest

import mipcallbacks as mc

from .models import (
    assert_native_solution_is_a_tour,
    distances,
    is_tour,
    no_subtours,
    shortest_tour,
    tour_model,
    two_variables,
    y_at_least_2,
)

LENGTH = distances(11, seed=3)
OPTIMUM = shortest_tour(LENGTH)
ROUND_TRIP = {(0, 10): 1, **dict.fromkeys(itertools.pairwise(range(11)), 1)}
LONG = 6


@pytest.fixture(autouse=True)
def default_handler():
    """A test run in the background starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def raise_interrupt():
    raise KeyboardInterrupt


def send_interrupt():
    os.kill(os.getpid(), signal.SIGINT)
    for _ in range(100 * LONG):
        time.sleep(0.01)
        yield mc.Cut([])


def never_finish():
    for _ in range(100 * LONG):
        time.sleep(0.01)
        yield mc.Cut([])


def at_subtours(action):
    return lambda value: () if is_tour(value) else action()


def assert_sound(result, user, x, status):
    assert result.status == status
    assert result.seconds < LONG / 2
    assert all(entry.bound <= OPTIMUM + 1e-6 for entry in result.history)
    assert all(entry.objective is None or entry.objective >= OPTIMUM for entry in result.history)
    assert result.objective is None or is_tour(result.value(x))
    assert_native_solution_is_a_tour(user, x)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(
    ("action", "threads"), [(raise_interrupt, 4), (send_interrupt, 1), (send_interrupt, 4)]
)
def test_interrupt_in_a_separator(user, method, action, threads, capfd):
    x = tour_model(user, LENGTH)
    plugins = [mc.Lazy(x, at_subtours(action)), mc.Heuristic(x, lambda value: ROUND_TRIP, at_start=True)]
    result = mc.solve(user.model, plugins, method=method, threads=threads)
    assert_sound(result, user, x, "interrupted")
    assert result.objective is not None
    assert capfd.readouterr() == ("", "")
    assert mc.solve(user.model, [mc.Lazy(x, no_subtours)], method=method).objective == OPTIMUM


def test_ctrl_c_breaks_into_a_separator_that_never_yields(user, method):
    def busy():
        os.kill(os.getpid(), signal.SIGINT)
        for _ in range(100 * LONG):
            time.sleep(0.01)

    x = tour_model(user, LENGTH)
    result = mc.solve(user.model, [mc.Lazy(x, at_subtours(busy))], method=method, threads=1)
    assert_sound(result, user, x, "interrupted")


def test_ctrl_c_while_the_solver_searches(user, method):
    """A market split problem, which keeps any solver busy."""
    rows = np.random.default_rng(0).integers(0, 100, (5, 40))
    x = [user.variable(0, 1) for _ in range(40)]
    for row in rows.tolist():
        user.row(list(zip(x, row, strict=True)), sum(row) // 2, sum(row) // 2)
    user.objective([(x[0], 1)])
    sent = []

    def interrupt_once(now):
        if not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))

    result = mc.solve(user.model, method=method, time_limit=LONG, progress=interrupt_once)
    assert (result.status, result.objective) == ("interrupted", None)
    assert result.seconds < LONG / 2


def test_time_runs_out_inside_a_separator(user, method):
    x = tour_model(user, LENGTH)
    plugins = [mc.Lazy(x, at_subtours(never_finish)), mc.Heuristic(x, lambda v: ROUND_TRIP, at_start=True)]
    result = mc.solve(user.model, plugins, method=method, time_limit=0.2)
    assert_sound(result, user, x, "time_limit")


def test_time_runs_out_between_slow_calls(user, method):
    def slow(value):
        time.sleep(0.2)
        return list(no_subtours(value))[:1]

    x = tour_model(user, LENGTH)
    result = mc.solve(user.model, [mc.Lazy(x, slow)], method=method, time_limit=0.1, keep_cuts=True)
    assert_sound(result, user, x, "time_limit")
    assert result.statistics.plugins["slow"].calls <= 1


def test_no_time_at_all_leaves_no_earlier_answer_behind(user, method):
    variables = two_variables(user)
    user.solve()
    result = mc.solve(user.model, [mc.Lazy(variables, y_at_least_2)], method=method, time_limit=0)
    assert (result.status, result.objective) == ("time_limit", None)
    assert not user.has_solution()
    with pytest.raises(ValueError, match="no solution to read"):
        result.value(variables)


def test_a_programs_own_signal_handler_stays(user, method):
    signal.signal(signal.SIGINT, handler := lambda *_: None)
    assert mc.solve(user.model, [mc.Lazy(two_variables(user), y_at_least_2)], method=method).objective == 4
    assert signal.getsignal(signal.SIGINT) is handler
