"""Units, names and prohibitive costs change no tree and no plan."""

import math
from functools import cache

import pytest

from formulations import DistributionPlanning, TreeDesign
from tests.renumbering import PROHIBITIVE, UNITS, assert_proves, in_units, relabelled, solve, with_dear_twin

from .oracle import optimum, tiny_problem
from .test_load_indexed import terminals
from .test_planning import plans, tiny_plan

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


@pytest.mark.parametrize("way", [*WAYS, "compact"])
@pytest.mark.parametrize("costs", [{"loss": 1}, {"unit_cost": 1, "capacity": 2}, {"capacity": 0}])
def test_no_load_at_all(solver, way, costs):
    for count in (1, 3):
        arcs = [{"tail": i, "head": j, "reversible": True, **costs} for i in range(count) for j in range(i)]
        network = {"root": 0, "nodes": [{"id": node} for node in range(count)], "arcs": arcs}
        assert_proves(solve(TreeDesign(network), solver, way), 0)
        assert_proves(solve(DistributionPlanning(network, periods=2), solver, way), 0)
