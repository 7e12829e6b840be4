"""The checker names the plugin and the row, wherever the row was made."""

import pickle

import pytest

import mipcallbacks as mc
from mipcallbacks import cuts
from mipcallbacks.cuts.checker import InvalidCutError, check_cuts

from .common import on_every_api

TRIANGLE = [("a", "b"), ("b", "c"), ("a", "c")]


def packing(user):
    """The LP optimum is a half everywhere; the optimum is a alone."""
    x = {key: user.variable(0, 1) for key in "abc"}
    for pair in TRIANGLE:
        user.row([(x[key], 1) for key in pair], upper=1)
    user.objective(list(zip(x.values(), (4, 3, 3), strict=True)), maximise=True)
    return x


@pytest.mark.parametrize("form", ["result", "pairs", "by key"])
@on_every_api
def test_a_cut_at_another_candidate(user, method, form):
    x = packing(user)
    right = mc.Lazy(x, lambda value: mc.Cut(["a"], upper=0), name="right")

    def too_strong(value):
        if value["a"]:
            yield mc.Cut(["a", "b", "c"], [2, 1, 1], upper=0)

    solution = {"pairs": zip(x.values(), (0, 1, 0), strict=True), "by key": [(x, {"b": 1})]}.get(form)
    plugins = check_cuts([mc.Lazy(x, too_strong)], solution or mc.solve(user.model, right, method="loop"))
    with pytest.raises(
        InvalidCutError, match=r"'too_strong'.* by 1: 2 \['a'\] \+ \['b'\] \+ \['c'\] <= 0"
    ) as caught:
        mc.solve(user.model, plugins, method=method)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.plugin, error.violation, error.point["a"]) == ("too_strong", 1, 1)
    assert error.cut == mc.Cut(["a", "b", "c"], [2, 1, 1], upper=0)


@on_every_api
def test_a_cut_in_the_warm_up(user, method):
    x = list(packing(user).values())
    plugins = check_cuts(mc.UserCuts(x, lambda value: [mc.Cut([0], upper=0)]), [(x, [1, 0, 0])])
    with pytest.raises(InvalidCutError) as caught:
        mc.solve(user.model, plugins, method=method, warm_up=True)
    assert caught.value.point.tolist() == [0.5] * 3


def test_a_cut_at_a_fractional_node(user):
    x = [user.variable(0, 1) for _ in range(25)]
    for shift in range(1, 6):
        user.row([(v, 20 + (k * k * shift + 7 * k) % 53) for k, v in enumerate(x)], upper=500)
    user.objective([(v, 40 + k * 13 % 17) for k, v in enumerate(x)], maximise=True)
    plugins = check_cuts(mc.UserCuts(x, lambda value: mc.Cut([0], lower=1)), [(x, [0] * 25)])
    with pytest.raises(InvalidCutError):
        mc.solve(user.model, plugins)


def test_a_ready_made_plugin_reports_the_users_keys(user):
    x = {key: user.variable(0, 1) for key in [*TRIANGLE, ("c", "d")]}
    with pytest.raises(InvalidCutError) as caught:
        check_cuts(cuts.subtours(x), [(x, dict.fromkeys(TRIANGLE, 1))])
    assert (caught.value.plugin, set(caught.value.cut.keys)) == ("subtours", set(TRIANGLE))
    assert caught.value.point["c", "d"] == 0


@on_every_api
def test_valid_plugins_solve_as_before(user, method):
    x = packing(user)
    plugins = [
        cuts.no_goods(x, lambda chosen: chosen if "a" in chosen else None),
        mc.UserCuts(x, lambda value: mc.Cut(list(x), upper=1)),
        mc.Heuristic(x, lambda value: {"b": 1}),
    ]
    before = mc.solve(user.model, plugins, method="loop")
    after = mc.solve(user.model, check_cuts(plugins, before), method=method)
    assert (after.status, after.objective) == ("optimal", 3)
    assert list(after.statistics.plugins) == list(before.statistics.plugins)


@pytest.mark.parametrize(
    ("solution", "words"),
    [
        ({0: 1}, "no value for the variable with the key 'b'"),
        (3, "must be a Result"),
        ([1, 0], "holds 1"),
        ({("a", "b"): 1}, "is a key"),
    ],
)
def test_a_bad_solution(solution, words):
    with pytest.raises(mc.InputError, match=words):
        check_cuts(mc.Lazy({"a": 0, "b": 1}, lambda value: None), solution)
