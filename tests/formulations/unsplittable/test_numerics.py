"""The answer depends neither on units and names nor on a way that nobody can afford."""

import math

import numpy as np
import pytest

import mipcallbacks as mc
from formulations import UnsplittableFlow
from formulations.unsplittable.layout import UnsplittableData
from tests.native import limit, native

from ..routing.variations import assert_proves, in_units, relabelled, units_for, with_shortcut
from .oracle import domain_of, optimum, routings, tiny

EXACT = ["branch-and-price", "branch-and-price-tight-inner", "callback", "loop"]
FEASIBLE = [seed for seed in range(10) if optimum(seed) < math.inf]
STEEP = [
    {"cost_function": "linear", "capacity": 20, "cost": 1e12},
    {"cost_function": "quadratic", "capacity": 20, "cost": 1e15},
    {"cost_function": "bpr", "capacity": 1e-6, "cost": 1},
    {"cost_function": "piecewise-linear", "points": [[0, 0], [0.1, 0], [20, 1e12]]},
    {"cost_function": lambda load: 1e10 * load**3, "capacity": 20},
]


def as_a_block(problem, solver, method="callback"):
    model = native(solver).model
    block = UnsplittableFlow(problem).add_to(model)
    return block.solution(mc.solve(model, block.plugins, method=method, gap=1e-4, threads=1))


@pytest.mark.parametrize("name", EXACT)
def test_other_units(name):
    for seed in range(10):
        for flow, cost in units_for(seed):
            problem = relabelled(in_units(tiny(seed) | {"epsilon": 1e-6}, flow, cost), seed)
            assert_proves(UnsplittableFlow(problem).solve(method=name, threads=1), optimum(seed) * cost)


@pytest.mark.parametrize("name", EXACT)
def test_a_prohibitive_arc(name):
    for seed in FEASIBLE:
        for steep in STEEP:
            problem = UnsplittableFlow(relabelled(with_shortcut(tiny(seed), **steep), seed))
            assert_proves(problem.solve(method=name, threads=1), optimum(seed))


@pytest.mark.parametrize("name", EXACT)
def test_a_prohibitive_rejection_cost(name):
    for seed in range(10):
        problem = tiny(seed) | {"rejection_cost": 1e12}
        assert_proves(UnsplittableFlow(problem).solve(method=name, threads=1), routings(problem)[1].min())


def test_a_relaxation_beside_a_prohibitive_arc():
    for seed in FEASIBLE:
        plain = UnsplittableFlow(tiny(seed)).relaxation("pattern")
        beside = UnsplittableFlow(with_shortcut(tiny(seed), **STEEP[0])).relaxation("pattern")
        assert beside == pytest.approx(plain, rel=1e-3, abs=1e-9)


def test_a_block_in_other_units_and_with_a_prohibitive_arc(solver, method):
    for seed, steep in zip(FEASIBLE, STEEP, strict=False):
        flow, cost = units_for(seed)[0]
        problem = relabelled(in_units(tiny(seed) | {"epsilon": 1e-6}, flow, cost), seed)
        assert_proves(as_a_block(problem, solver, method), optimum(seed) * cost)
        assert_proves(as_a_block(with_shortcut(tiny(seed), **steep), solver, method), optimum(seed))


def test_a_users_row_may_need_the_prohibitive_arc(api, method):
    arcs = [{"tail": "a", "head": "b", "capacity": 10, "cost": cost} for cost in (1, 1e12)]
    user, problem = native(api), UnsplittableFlow({"arcs": arcs, "demands": [("a", "b", 2), ("a", "b", 5)]})
    block = problem.add_to(user.model)
    limit(user, api, block.load(0), 6)
    assert_proves(block.solution(mc.solve(user.model, block.plugins, method=method, gap=1e-4)), 4e10 + 0.25)


@pytest.mark.parametrize("forced", [[0], [0, 1], [1, 2], [0, 1, 2]])
def test_a_block_whose_demands_costs_lie_far_apart(solver, method, forced):
    amounts, costs = [0.02, 9, 3000], (20, 30)
    arcs = [{"tail": "a", "head": "b", "capacity": 4e5, "cost": cost} for cost in costs]
    problem = {"arcs": arcs, "demands": [("a", "b", each) for each in amounts], "rejection_cost": 0}
    user = native(solver)
    block = UnsplittableFlow(problem).add_to(user.model)
    for demand in forced:
        limit(user, solver, block.rejected(demand), 0)
    *others, largest = (amounts[demand] / 4e5 for demand in forced)
    best = costs[0] * largest**2 + costs[1] * sum(others) ** 2
    assert_proves(block.solution(mc.solve(user.model, block.plugins, method=method, gap=1e-4)), best)


@pytest.mark.parametrize("name", EXACT)
def test_a_narrow_dead_end(name):
    arcs = [(0, 1, 2e6, 3), (1, 2, 4e6, 10), (1, 3, 0.05, 1)]
    arcs = [dict(zip(("tail", "head", "capacity", "cost"), arc, strict=True)) for arc in arcs]
    problem = UnsplittableFlow({"cost_function": "bpr", "arcs": arcs, "demands": [(0, 2, 2e6)]})
    assert_proves(problem.solve(method=name), 2e6 * (3 * 1.03 + 10 * (1 + 0.03 / 16)))


@pytest.mark.parametrize("name", EXACT)
def test_a_prohibitive_queue_counts_only_its_idle_cost(name):
    arcs = [{"tail": 0, "head": 1, "capacity": 10, "cost": cost} for cost in (2, 1e12)]
    problem = UnsplittableFlow({"cost_function": "kleinrock", "arcs": arcs, "demands": [(0, 1, 9)]})
    assert_proves(problem.solve(method=name, gap=1e-9), 1e12 / 101 + 0.02 / 0.11, gap=1e-9)


def test_a_table_is_tight_where_another_has_sampled():
    arcs = [{"tail": 0, "head": 1, "capacity": 10, "cost_function": lambda load: load**3}]
    one = domain_of({"arcs": arcs, "demands": [(0, 1, 10)]}).data
    other, load = UnsplittableData(one.traffic), np.array([0.123])
    for data in (other, one):
        data.costs.refine(load)
        assert data.costs(load) == pytest.approx(load**3, rel=1e-8)


def test_costs_beyond_a_solvers_infinity():
    arcs = [{"tail": "a", "head": "b", "capacity": 1e-6, "cost": 1}]
    problem = UnsplittableFlow({"cost_function": "bpr", "arcs": arcs * 2, "demands": [("a", "b", 100)] * 2})
    assert_proves(problem.solve(), 200 * 0.03 * 1e32)
    with pytest.raises(mc.InputError, match=r"arc 1 from a to b costs 3e\+32"):
        problem.add_to(native("scip").model)


@pytest.mark.parametrize("demands", [[], [("a", "b", 0)]])
def test_nothing_to_route(demands, api):
    problem = {"arcs": [{"tail": "a", "head": "b", "capacity": 2, "cost": 1}], "demands": demands}
    for name in UnsplittableFlow.methods:
        assert_proves(UnsplittableFlow(problem).solve(method=name), 0)
    assert_proves(as_a_block(problem, api), 0)
