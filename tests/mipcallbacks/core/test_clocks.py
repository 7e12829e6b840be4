"""The two clocks that ``core.checkpoints`` describes."""

import math
import time

import pytest

from mipcallbacks.core.result import PluginStatistics, Status
from mipcallbacks.core.stopping.checkpoints import checkpoint, plugin_is_late, solve_seconds_left
from mipcallbacks.core.stopping.control import StopControl, Stopped, plugin_seconds_left


def test_neither_runs_outside_a_solve():
    assert solve_seconds_left() == plugin_seconds_left() == math.inf


def test_only_the_solves_clock_runs_outside_a_plugin():
    with StopControl(time.perf_counter(), 0).running():
        assert not plugin_is_late()
        with pytest.raises(Stopped):
            checkpoint()


@pytest.mark.parametrize(("reason", "stops_plugin"), [(Status.INFEASIBLE, False), (Status.INTERRUPTED, True)])
def test_any_reason_stops_the_solve_but_only_an_interruption_a_running_plugin(reason, stops_plugin):
    control = StopControl(time.perf_counter(), 1000)

    def plugin():
        control.stop(reason)
        return solve_seconds_left(), plugin_is_late()

    assert control.call(PluginStatistics(), plugin) == (0, stops_plugin)
