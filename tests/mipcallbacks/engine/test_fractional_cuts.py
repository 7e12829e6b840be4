"""User cuts, their schedule and selection, and the warm-up."""

import numpy as np
import pytest

import mipcallbacks as mc
from mipcallbacks.core.rows import Rows
from mipcallbacks.engine.selection import Timetable, select
from tests.native import native

from .models import distances, knapsacks, no_subtours, shortest_tour, tour_model


def covers(weights):
    def separate(value):
        for row in weights:
            order = np.argsort(-value)
            cover = order[: np.searchsorted(row[order].cumsum(), row.sum() // 2, side="right") + 1]
            yield mc.Cut(cover, upper=len(cover) - 1)

    return separate


def test_user_cuts_keep_the_optimum(user, api, method):
    plain = native(api)
    knapsacks(plain, items=16)
    x, weights = knapsacks(user, items=16)
    result = mc.solve(user.model, [mc.UserCuts(x, covers(weights), name="covers")], method=method, gap=0)
    assert (result.status, result.objective) == ("optimal", pytest.approx(plain.solve()))
    assert result.statistics.plugins["covers"].calls > 0
    assert result.statistics.cuts > 0


@pytest.mark.parametrize("rounds", [0, 1])
def test_schedule_limits_the_calls(user, rounds):
    x, _ = knapsacks(user, items=16)
    schedule = mc.Schedule(root_rounds=rounds, node_rounds=0)
    result = mc.solve(
        user.model, [mc.UserCuts(x, lambda value: None, schedule=schedule, name="a")], threads=1
    )
    assert result.statistics.plugins["a"].calls == rounds


def test_lazy_plugin_sees_only_candidates_unless_it_asks(user, method):
    x, _ = knapsacks(user, items=16)
    plain, asking = [], []
    plugins = [mc.Lazy(x, plain.append), mc.Lazy(x, asking.append, fractional=True)]
    result = mc.solve(user.model, plugins, method=method)
    assert not (np.array(plain) % 1).any()
    assert (np.array(asking) % 1).any()
    assert list(result.statistics.plugins) == ["append", "append (2)"]


def test_timetable():
    timetable, visited = Timetable(mc.Schedule(root_rounds=2, first_nodes=3, every=5)), []
    for node in np.arange(14).repeat(3).tolist():
        if timetable.is_due(node):
            timetable.visit(node)
            visited.append(node)
    assert visited == [0, 0, 1, 2, 7, 12]


@pytest.mark.parametrize(
    ("schedule", "sides"),
    [
        (mc.Schedule(), [3, 100, 0.5]),
        (mc.Schedule(max_cuts=1), [3]),
        (mc.Schedule(max_cuts=0), []),
        (mc.Schedule(min_efficacy=0.7), [3, 100]),
        (mc.Schedule(max_parallelism=1), [3, 4, 100, 0.5]),
    ],
)
def test_selection_by_efficacy(schedule, sides):
    matrix = np.array([[0, 100], [2, 0], [1, 0], [-1, 0], [1, 1]], dtype=float)
    rows = Rows.from_dense(matrix, np.array([100, 4, 3, 0.5, -1]))
    assert select(rows, np.zeros(2), schedule, np.ones(2)).lower.tolist() == sides


@pytest.mark.parametrize(
    ("method", "warm_up"), [("callback", mc.WarmUp()), ("loop", mc.WarmUp(weight=1, rounds=1))]
)
def test_warm_up(user, method, warm_up):
    length = distances(11, seed=3)
    plugin = mc.Lazy(tour_model(user, length), no_subtours, fractional=True)
    result = mc.solve(user.model, [plugin], method=method, warm_up=warm_up, gap=0)
    assert (result.status, result.objective) == ("optimal", shortest_tour(length))
    assert 1 <= result.statistics.warm_up_rounds <= warm_up.rounds
    assert result.history[0].objective is None
    assert result.history[0].bound < result.history[1].bound
