"""Heuristics, and the statistics and history that show their work."""

import numpy as np
import pytest

import mipcallbacks as mc

from .models import distances, no_subtours, tour_model, two_variables, y_at_least_2


@pytest.mark.parametrize("integer", [True, False])
def test_proposal_for_some_variables_is_completed(user, method, integer):
    x, y = two_variables(user, integer)
    user.row([(x, 1), (y, -1)], lower=1)
    plugins = [mc.Lazy([x, y], y_at_least_2), mc.Heuristic({"y": y}, lambda value: {"y": 3}, at_start=True)]
    result = mc.solve(user.model, plugins, method=method)
    assert result.history[0].objective == pytest.approx(10)
    assert result.statistics.plugins["<lambda>"].solutions == 1
    assert (result.status, result.objective) == ("optimal", pytest.approx(7))


def test_proposal_that_breaks_a_model_row_is_dropped(user, method):
    plugin = mc.Heuristic(two_variables(user), lambda value: [0, 0], at_start=True)
    assert mc.solve(user.model, [plugin], method=method).objective == 1


@pytest.mark.parametrize("repair", [True, False])
def test_repair_sees_rejected_candidates(user, method, repair):
    variables, seen = two_variables(user), []
    never = mc.Schedule(root_rounds=0, node_rounds=0)
    plugins = [
        mc.Lazy(variables, y_at_least_2),
        mc.Heuristic(variables, seen.append, schedule=never, repair=repair),
    ]
    mc.solve(user.model, plugins, method=method, warm_up=False)
    assert bool(seen) == repair
    assert all(value[1] < 2 for value in seen)


def test_proposal_made_in_the_tree_comes_back_as_a_candidate(user):
    """SCIP checks a posted solution at once, from inside the callback that posts it."""
    length = distances(11, seed=3)
    x = tour_model(user, length)
    best = mc.solve(user.model, [mc.Lazy(x, no_subtours)], solver="scip")
    tour = best.value(x)
    plugins = [mc.Lazy(x, no_subtours), mc.Heuristic(x, lambda value: tour, name="oracle")]
    result = mc.solve(user.model, plugins, threads=1)
    assert (result.status, result.objective) == ("optimal", best.objective)
    assert user.native_objective() == pytest.approx(best.objective)
    assert result.statistics.plugins["oracle"].calls > 0


def test_statistics_and_history(user, method):
    x, told = tour_model(user, distances(11, seed=3)), []
    result = mc.solve(user.model, [mc.Lazy(x, no_subtours)], method=method, progress=told.append)
    counted = result.statistics.plugins["no_subtours"]
    assert counted.calls > 1
    assert counted.cuts == result.statistics.cuts > 0
    assert 0 < counted.seconds == result.statistics.plugin_seconds < result.seconds
    assert (result.statistics.iterations > 1) == (method == "loop")
    seconds, objectives, bounds = zip(*result.history, strict=True)
    objectives = [np.inf if objective is None else objective for objective in objectives]
    assert (list(seconds), list(bounds)) == (sorted(seconds), sorted(bounds))
    assert objectives == sorted(objectives, reverse=True)
    assert result.history[-1] == (result.seconds, result.objective, result.bound)
    assert set(result.history[:-1]) <= set(told)


def test_exception_in_the_progress_function(user, method):
    variables = two_variables(user)
    with pytest.raises(ZeroDivisionError):
        mc.solve(user.model, [mc.Lazy(variables, y_at_least_2)], method=method, progress=lambda now: 1 / 0)


def test_heuristics_for_separate_lazy_plugins_make_a_solution_together(user):
    x, y = user.variable(0, 9), user.variable(0, 9)
    user.objective([(x, 1), (y, 1)])
    plugins = []
    for variable, proposal in [(x, 5), (y, 7)]:
        plugins.append(mc.Lazy([variable], lambda _: mc.Cut([0], lower=3)))
        plugins.append(mc.Heuristic([variable], lambda _, value=proposal: [value], at_start=True))
    result = mc.solve(user.model, plugins)
    assert (result.history[0].objective, result.objective) == (12, 6)
