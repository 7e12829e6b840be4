"""Tangent and perspective cuts against closed forms and enumeration."""

import itertools
import math

import numpy as np
import pytest

import mipcallbacks as mc
from mipcallbacks import cuts
from mipcallbacks.separators.perspective import PerspectiveSeparator
from tests.native import native

from .common import assert_valid, on_every_api, removes

CURVES = {
    "square": (lambda x: 3 * x * x + 1, lambda x: 6 * x),
    "exponential": (math.exp, math.exp),
    "kink": (lambda x: 100 * abs(x - 2), lambda x: math.copysign(100, x - 2)),
    "complex below 0": (lambda x: x**1.5, lambda x: 1.5 * x**0.5),
    "no slope at 0": (lambda x: x * math.log(x) if x else 0.0, lambda x: math.log(x) + 1),
    "pole at 4.01": (lambda x: x / (4.01 - x), lambda x: 4.01 / (4.01 - x) ** 2),
}


@pytest.mark.parametrize("domain", [(0, 4), (-math.inf, math.inf)])
@pytest.mark.parametrize("has_derivative", [True, False])
@pytest.mark.parametrize("name", CURVES)
def test_rows_touch_the_curve_from_below(name, has_derivative, domain):
    function, derivative = CURVES[name][0], CURVES[name][1] if has_derivative else None
    grid = [*np.linspace(0, 4, 9), 2 + 1e-6, 2 - 1e-8, 1e-6]
    on_curve = np.array([(function(x), x, 1.0) for x in grid])
    below = on_curve - np.outer(1e-5 * (1 + np.abs(on_curve[:, 0])), [1, 0, 0])
    tangents = cuts.tangents(0, 1, function, derivative, domain=domain)
    assert_valid(tangents, below, on_curve)
    assert all(removes(tangents, point) for point in below)
    perspective = cuts.perspective(0, 1, 2, function, derivative, domain=domain)
    points = [*below, *(0.3 * below), np.array([-1.0, 0, 0])]
    assert_valid(perspective, points, [*on_curve, (0, 0, 0)])
    assert all(removes(perspective, point) for point in points)


def test_a_quadratic_cost_gives_the_known_cut():
    def tangents_of_3_x_squared(_, at):
        return 6 * at, -3 * at**2

    separator = PerspectiveSeparator(tangents_of_3_x_squared, *np.arange(3)[:, None])
    assert list(separator(np.array([0, 1, 0.5]))) == [([0, 1, 2], [1, -12, 12], 0, math.inf)]


@pytest.mark.parametrize("has_derivative", [True, False])
@on_every_api
def test_integer_allocation(user, method, has_derivative):
    weight = {"a": 1.0, "b": 2.5, "c": 0.7}
    x = {key: user.variable(0, 9) for key in weight}
    cost = {key: user.variable(-math.inf, integer=False) for key in reversed(weight)}
    user.row([(v, 1) for v in x.values()], 9, 9)
    user.objective([(v, 1) for v in cost.values()])
    function = {key: lambda t, w=w: w * math.exp(t / 2) for key, w in weight.items()}
    derivative = {key: lambda t, f=f: f(t) / 2 for key, f in function.items()} if has_derivative else None
    result = mc.solve(user.model, cuts.tangents(cost, x, function, derivative), method=method, gap=0)
    splits = [split for split in itertools.product(range(10), repeat=3) if sum(split) == 9]
    best = min(sum(f(t) for f, t in zip(function.values(), split, strict=True)) for split in splits)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-5))


@on_every_api
def test_units_that_switch_on(user, method):
    fixed, weight = [9, 14, 5, 30], [1.0, 0.5, 3.0, 0.2]
    x, cost = ([user.variable(0, upper, False) for _ in fixed] for upper in (10, math.inf))
    on = [user.variable(0, 1) for _ in fixed]
    for amount, switch in zip(x, on, strict=True):
        user.row([(amount, 1), (switch, -10)], upper=0)
    user.row([(v, 1) for v in x], 10, 10)
    user.objective([(v, 1) for v in cost])
    functions = [lambda t, f=f, w=w: f + w * t * t for f, w in zip(fixed, weight, strict=True)]
    result = mc.solve(user.model, cuts.perspective(cost, x, on, functions), method=method)
    best = min(
        sum(fixed[k] for k in used) + 100 / sum(1 / weight[k] for k in used)
        for size in range(1, 5)
        for used in itertools.combinations(range(4), size)
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-4))


@pytest.mark.parametrize(
    ("function", "derivative", "words"),
    [
        (lambda x: 50 - x * x, None, "is not convex"),
        (lambda x: x * x, lambda x: 3 * x + 9, "derivative is wrong"),
        (lambda x: 1 / x, None, "no finite value at 0"),
        (lambda x: None, None, "returned None"),
    ],
)
def test_a_bad_function_is_named(function, derivative, words):
    plugin = cuts.tangents(0, 1, function, derivative)
    with pytest.raises(mc.InputError, match=words):
        [plugin.separate(np.array([0.0, x])) for x in (0, 3)]


def test_the_function_is_called_only_in_its_domain():
    def function(x):
        assert 1 <= x <= 3
        return 1 / x

    user = native("scip")
    cost, x, on = user.variable(integer=False), user.variable(0, 3, False), user.variable(0, 1)
    user.row([(x, 1), (on, -3)], upper=0)
    user.row([(x, 1), (on, -1)], lower=0)
    user.objective([(cost, 1), (on, -1)])
    result = mc.solve(user.model, cuts.perspective(cost, x, on, function, domain=(1, 3)))
    assert result.objective == pytest.approx(-2 / 3, rel=1e-4)
