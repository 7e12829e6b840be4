"""No-good cuts and the shrinking of conflicts."""

import itertools
import time

import numpy as np
import pytest

import mipcallbacks as mc
from mipcallbacks import cuts
from tests.native import native

from .common import assert_valid, numbered, on_every_api, removes

WEIGHT = dict(zip("abcdefg", [5, 4, 6, 3, 2, 7, 1], strict=True))
PROFIT = dict(zip("abcdefg", [6, 5, 8, 3, 4, 9, 1], strict=True))
POINTS = np.array(list(itertools.product((0.0, 1.0), repeat=len(WEIGHT))))


def too_heavy(chosen):
    return chosen if sum(map(WEIGHT.get, chosen)) > 12 else None


def odd_weight(chosen):
    """Adding or dropping anything may mend it, so the conflict names every key."""
    return list(WEIGHT) if sum(map(WEIGHT.get, chosen)) % 2 or too_heavy(chosen) else []


def several(chosen):
    if too_heavy(chosen):
        yield set(chosen)
    if "f" in chosen and "g" not in chosen:
        yield ("f", "g")


def chosen_at(point):
    return [key for key, value in zip(WEIGHT, point, strict=True) if value]


def feasible(check):
    return [point for point in POINTS if not list(check(chosen_at(point)) or [])]


@pytest.mark.parametrize("shrink", [True, False])
@pytest.mark.parametrize("check", [too_heavy, odd_weight, several])
def test_exactly_the_infeasible_points_are_removed(check, shrink):
    plugin = cuts.no_goods(numbered(WEIGHT), check, shrink=shrink)
    assert_valid(plugin, POINTS, feasible(check))
    assert sum(not removes(plugin, point) for point in POINTS) == len(feasible(check))


def test_shrunk_conflicts_are_minimal():
    plugin, weight = cuts.no_goods(numbered(WEIGHT), too_heavy), np.array(list(WEIGHT.values()))
    for point in POINTS:
        for index, *_ in plugin.separate(point):
            assert weight[index].sum() - weight[index].min() <= 12


def test_few_culprits_take_few_checks():
    calls = []

    def check(chosen):
        calls.append(chosen)
        return chosen if {17, 400} <= set(chosen) else None

    assert [row[0] for row in cuts.no_goods(range(500), check).separate(np.ones(500))] == [[17, 400]]
    assert len(calls) < 40


@on_every_api
def test_optimum(user, method):
    x = {key: user.variable(0, 1) for key in WEIGHT}
    user.objective([(x[key], PROFIT[key]) for key in x], maximise=True)
    result = mc.solve(user.model, [cuts.no_goods(x, several)], method=method)
    best = max(sum(map(PROFIT.get, chosen_at(point))) for point in feasible(several))
    assert (result.status, result.objective) == ("optimal", best)


@on_every_api
def test_an_empty_conflict_is_infeasible(user, method):
    plugin = cuts.no_goods([user.variable(0, 1)], lambda chosen: [chosen])
    assert mc.solve(user.model, plugin, method=method).status == "infeasible"


def test_shrinking_ends_with_the_time():
    def check(chosen):
        time.sleep(0.02)
        return chosen if len(chosen) == 200 else None

    user = native("scip")
    x = [user.variable(1, 1) for _ in range(200)]
    assert mc.solve(user.model, cuts.no_goods(x, check), time_limit=0.1).seconds < 2


@pytest.mark.parametrize(
    ("answer", "words"), [(False, "must return None"), ("a", "must return None"), (["a", "z"], "where keys")]
)
def test_a_bad_answer(answer, words):
    with pytest.raises(mc.InputError, match=words):
        cuts.no_goods(numbered("ab"), lambda chosen: answer).separate(np.ones(2))


def test_a_general_integer_is_refused():
    with pytest.raises(mc.InputError, match=r"x\['b'\] is 2"):
        cuts.no_goods(numbered("ab"), too_heavy).separate(np.array([1.0, 2.0]))


def test_a_broken_promise_is_noticed():
    plugin = cuts.no_goods(numbered("ab"), lambda chosen: chosen if len(chosen) == 1 else None)
    plugin.separate(np.ones(2))
    with pytest.raises(mc.InputError, match="but accepted"):
        plugin.separate(np.array([1.0, 0.0]))
