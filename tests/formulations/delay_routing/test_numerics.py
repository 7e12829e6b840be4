"""The answer depends neither on units and names nor on an arc that nobody can afford."""

import math

import pytest

import mipcallbacks as mc
from formulations import DelayRouting
from tests.native import native

from ..routing.variations import assert_proves, in_units, relabelled, units_for, with_shortcut
from .oracle import optimum, tiny

SEEDS = range(0, 16, 2)


def variations(seed):
    """Pairs of a problem and its optimum."""
    for flow, cost in units_for(seed):
        yield relabelled(in_units(tiny(seed), flow, cost), seed), optimum(seed) * cost
    if optimum(seed) < math.inf:
        yield with_shortcut(tiny(seed), capacity=1e3, speed=1e3, unit_cost=1e12), optimum(seed)


def as_a_block(problem, api, method="callback"):
    model = native(api).model
    block = DelayRouting(problem).add_to(model)
    return block.solution(mc.solve(model, block.plugins, method=method, gap=1e-4, threads=1))


@pytest.mark.parametrize("name", ["ranges", "callback", "loop"])
def test_other_units_and_a_prohibitive_arc(name):
    for seed in SEEDS:
        for problem, best in variations(seed):
            assert_proves(DelayRouting(problem).solve(method=name, threads=1), best)


def test_the_same_in_a_block(solver, method):
    for seed in SEEDS[:4]:
        for problem, best in variations(seed):
            assert_proves(as_a_block(problem, solver, method), best)


def test_nothing_to_route(api):
    problem = tiny(0) | {"demands": []}
    for name in DelayRouting.methods:
        assert_proves(DelayRouting(problem).solve(method=name), 0)
    assert_proves(as_a_block(problem, api), 0)


def test_a_flow_without_a_rate_is_refused_by_name():
    problem = tiny(0)
    problem["demands"][0]["amount"] = 0
    with pytest.raises(mc.InputError, match="amount"):
        DelayRouting(problem)
