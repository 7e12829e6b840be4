"""Bad cuts and options get an error that says what to change."""

import math

import numpy as np
import pytest

import mipcallbacks as mc
from mipcallbacks.core.rows import Rows
from tests.native import native

from .models import two_variables


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: mc.Cut(3), r"write \[3\]"),
        (lambda: mc.Cut([0, 1], [1]), "2 keys but 1 coefficients"),
        (lambda: mc.Cut([0], math.nan), "NaN"),
        (lambda: mc.Cut([0], ["a"]), "must be numbers"),
        (lambda: mc.Cut([0], lower=None), "must be numbers"),
        (lambda: mc.Cut({0: 2.0, 1: 3.0}, {0: 2.0, 1: 3.0}), "mapping"),
        (lambda: mc.Cut([0], lower=2, upper=1), "no number lies between"),
        (lambda: mc.Lazy(print, [0]), "then a function"),
        (lambda: mc.UserCuts([0], print, schedule=5), "Schedule"),
        (lambda: mc.Schedule(every=-1), "Schedule.every"),
        (lambda: mc.Schedule(max_cuts=2.5), "Schedule.max_cuts must be a whole number"),
        (lambda: mc.WarmUp(weight=0), "WarmUp.weight"),
        (lambda: mc.solve("model.lp"), "not str"),
    ],
)
def test_bad_argument(make, words):
    with pytest.raises(mc.InputError, match=words):
        make()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "lop"}, "did you mean 'loop'"),
        ({"solver": "highs"}, "unknown solver"),
        ({"time_limit": -1}, "time_limit"),
        ({"gap": math.nan}, "gap"),
        ({"threads": 1.5}, "threads"),
        ({"warm_up": 3}, "warm_up"),
        ({"progress": True}, "progress"),
        ({"plugins": [print]}, "a plugin is"),
        ({"plugins": print}, "a plugin is"),
    ],
)
def test_bad_option(options, words):
    with pytest.raises(mc.InputError, match=words):
        mc.solve(native("scip").model, **options)


@pytest.mark.parametrize(
    ("kind", "returned", "words"),
    [
        (mc.Lazy, mc.Cut([2], lower=1), "unknown key 2"),
        (mc.Lazy, mc.Cut(np.array([True, False]), lower=1), "not a mask"),
        (mc.Lazy, [([0], [1], 1)], "Cut objects, not tuple"),
        (mc.Lazy, False, "Cut objects, not bool"),
        (mc.Lazy, Rows.from_dense(np.array([[math.nan, 1.0]]), np.ones(1)), "NaN"),
        (mc.Lazy, Rows.from_dense(np.ones((1, 2)), np.array([math.nan])), "NaN"),
        (mc.Heuristic, [1], "expected 2 finite values"),
        (mc.Heuristic, "ab", "expected 2 finite values"),
    ],
)
def test_bad_return_value_names_the_plugin(kind, returned, words):
    user = native("scip")
    plugin = kind(two_variables(user), lambda value: returned, name="mine")
    with pytest.raises(mc.InputError, match=f"plugin 'mine': .*{words}"):
        mc.solve(user.model, [plugin], method="loop")


def test_model_without_variables(user, method):
    user.objective([], constant=3)
    result = mc.solve(user.model, [mc.Lazy([], lambda value: None)], method=method)
    assert (result.status, result.objective) == ("optimal", 3)
