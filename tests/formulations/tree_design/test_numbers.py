"""Units, names and prohibitive costs change no tree and no plan."""

import math
import random
from functools import cache

import pytest

from formulations import DistributionPlanning, TreeDesign
from tests.renumbering import PROHIBITIVE, UNITS, assert_proves, in_units, relabelled, solve, with_dear_twin

from ..planning.test_solving import plans, tiny_plan
from .oracle import optimum, tiny_problem
from .test_load_indexed import terminals

WAYS = ["callback", "loop", "block"]
enumerated = cache(lambda seed: optimum(tiny_problem(seed)))


def best_plan(seed):
    return min((cost for cost, _, _ in plans(seed)), default=math.inf)


@pytest.mark.parametrize("way", [*WAYS, "closed-form", "compact"])
def test_a_tree_in_other_units_and_names(solver, way):
    for seed, (flow, cost) in enumerate(2 * UNITS):
        problem = TreeDesign(relabelled(in_units(tiny_problem(seed), flow, cost), seed))
        assert_proves(solve(problem, solver, way), enumerated(seed) * cost, seed)


@pytest.mark.parametrize("way", [*WAYS, "compact"])
def test_a_plan_in_other_units_and_names(solver, way):
    for seed, (flow, cost) in enumerate(UNITS):
        problem = DistributionPlanning(relabelled(in_units(tiny_plan(seed), flow, cost), seed))
        assert_proves(solve(problem, solver, way), best_plan(seed) * cost, seed)


@pytest.mark.parametrize("way", [*WAYS, "closed-form"])
@pytest.mark.parametrize("field", ["fixed_cost", "unit_cost", "loss"])
def test_a_tree_beside_a_prohibitive_arc(solver, way, field):
    for seed in range(9):
        problem = with_dear_twin(tiny_problem(seed), seed, **{field: PROHIBITIVE[seed % 3]})
        assert_proves(solve(TreeDesign(problem), solver, way), optimum(problem), seed)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("field", ["fixed_cost", "build_cost"])
def test_a_plan_beside_a_prohibitive_arc(solver, way, field):
    for seed in range(6):
        problem = with_dear_twin(tiny_plan(seed), seed, closed=False, **{field: PROHIBITIVE[seed % 3]})
        assert_proves(solve(DistributionPlanning(problem), solver, way), best_plan(seed), seed)


def test_a_capacitated_tree_with_prohibitive_arcs(solver):
    for seed in range(6):
        problem = terminals(seed, count=5)
        for arc in problem["arcs"][seed % 4 :: 4]:
            arc["fixed_cost"] = PROHIBITIVE[seed % 3]
        assert_proves(solve(TreeDesign(problem), solver, "callback"), optimum(problem), seed)


@pytest.mark.parametrize("way", WAYS)
def test_generation_beside_a_forbidden_line(solver, way):
    lines = [(2, 3, 0, 0), (1, 4, 30, 0.03), (2, 5, 0, 0), (3, 6, 0, 0.02), (6, 5, 1e12, 0), (6, 4, 0, 0.03)]
    fields = ("tail", "head", "fixed_cost", "loss")
    arcs = [dict(zip(fields, line, strict=True)) for line in [*lines, (1, 2, 0, 0.04)]]
    nodes = [{"id": node, "load": load} for node, load in enumerate([0, 0, 0, 6, -15, 0, -16])]
    assert_proves(solve(TreeDesign({"root": [0, 1], "nodes": nodes, "arcs": arcs}), solver, way), 45.87)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("generation", [0, -1])
def test_a_small_load_does_not_slip_past_a_full_line(solver, way, generation):
    nodes = [{"id": node, "load": load} for node, load in enumerate([0, 4e5, 0.01, generation])]
    arcs = [
        {"tail": 0, "head": 1, "capacity": 4e5, "loss": 1e-11},
        {"tail": 1, "head": 2},
        {"tail": 0, "head": 2, "fixed_cost": 5},
        {"tail": 0, "head": 3},
        {"tail": 2, "head": 3, "fixed_cost": 9},
    ]
    assert_proves(solve(TreeDesign({"root": 0, "nodes": nodes, "arcs": arcs}), solver, way), 6.6)


@pytest.mark.parametrize("way", WAYS)
def test_losses_far_below_the_fixed_costs(solver, way):
    arcs = [
        *({"tail": 0, "head": 1, "loss": loss} for loss in (3e-10, 2e-10)),
        {"tail": 1, "head": 2, "fixed_cost": 1e6},
    ]
    network = {"root": 0, "nodes": [{"id": 1}, {"id": 2, "load": 0.04}], "arcs": arcs}
    assert_proves(solve(TreeDesign(network), solver, way), 1e6)


def test_the_first_tree_keeps_to_the_time_limit():
    draw, count = random.Random(0), 1500
    arcs = [{"tail": 0, "head": node, "fixed_cost": 2} for node in range(1, count)]
    arcs += [
        {"tail": node, "head": node + step, "fixed_cost": draw.random(), "reversible": True}
        for step in range(1, 5)
        for node in range(1, count - step)
    ]
    nodes = [{"id": node, "load": draw.uniform(1, 2)} for node in range(count)]
    problem = TreeDesign({"root": 0, "nodes": nodes, "arcs": arcs, "capacity": 300})
    assert problem.solve(solver="scip", time_limit=0.5, threads=1).seconds < 5


@pytest.mark.parametrize("way", [*WAYS, "compact"])
@pytest.mark.parametrize("costs", [{"loss": 1}, {"unit_cost": 1, "capacity": 2}, {"capacity": 0}])
def test_no_load_at_all(solver, way, costs):
    for count in (1, 3):
        arcs = [{"tail": i, "head": j, "reversible": True, **costs} for i in range(count) for j in range(i)]
        network = {"root": 0, "nodes": [{"id": node} for node in range(count)], "arcs": arcs}
        assert_proves(solve(TreeDesign(network), solver, way), 0)
        assert_proves(solve(DistributionPlanning(network, periods=2), solver, way), 0)
