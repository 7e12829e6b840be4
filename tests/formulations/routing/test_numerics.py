"""The answers of the splittable problems depend neither on units and names nor on an unaffordable arc."""

import math
from functools import cache

import numpy as np
import pytest

import mipcallbacks as mc
from formulations import CapacityAssignment, ConvexFlow, QueueingRouting
from formulations.common.far_apart_numbers import far_apart_numbers
from formulations.routing.layout import lay_out
from formulations.routing.methods.congestion import proven_congestion
from formulations.routing.read import read_statement
from mipcallbacks.data.network import Network
from tests.native import native

from ..capacity_assignment import test_solving as assignment
from .oracle import splittable_optimum, tiny_problem
from .variations import assert_proves, in_units, relabelled, units_for, with_shortcut

EXACT = [name for name in ConvexFlow.methods if name != "flow-deviation"]


@cache
def convex_optimum(seed):
    best = splittable_optimum(tiny_problem(seed))
    return best * (best > 1e-8)


@cache
def queues(seed):
    problem = tiny_problem(seed, ["mm1"])
    problem = {"arcs": problem["arcs"], "demands": problem["demands"], "epsilon": 1e-6}
    best = splittable_optimum(
        problem | {"cost_function": "mm1", "arcs": [arc | {"cost": 1} for arc in problem["arcs"]]}
    )
    arcs = [{field: arc[field] for field in ("tail", "head", "capacity")} for arc in problem["arcs"]]
    return problem | {"arcs": arcs}, best


@cache
def assignment_optimum(seed):
    return min((a + b for _, a, b in assignment.all_designs(seed)), default=math.inf)


def parallel(*arcs, amounts, **fields):
    arcs = [{"tail": "a", "head": "b", **arc} for arc in arcs]
    return {"arcs": arcs, "demands": [("a", "b", amount) for amount in amounts], **fields}


@pytest.mark.parametrize("name", EXACT)
def test_convex_flow_in_other_units(name):
    for seed in range(10):
        for flow, cost in units_for(seed):
            problem = relabelled(in_units(tiny_problem(seed) | {"epsilon": 1e-6}, flow, cost), seed)
            assert_proves(ConvexFlow(problem).solve(method=name), convex_optimum(seed) * cost)


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize("size", [1e9, 1e13])
def test_convex_flow_with_a_prohibitive_arc(name, size):
    shapes = [{"cost_function": kind, "cost": size} for kind in ("linear", "quadratic", "bpr")]
    if name in ("projection", "inner"):
        shapes.append({"cost_function": "piecewise-linear", "points": [[0, 0], [2, size], [5, 4 * size]]})
        shapes.append({"cost_function": lambda load: size * (load + load**3)})
    for seed in (seed for seed in range(10) if 0 < convex_optimum(seed) < math.inf):
        problem = with_shortcut(tiny_problem(seed), capacity=5, **shapes[seed % len(shapes)])
        assert_proves(ConvexFlow(relabelled(problem, seed)).solve(method=name), convex_optimum(seed))


@pytest.mark.parametrize("name", ["projection", "inner"])
def test_a_free_routing_is_proven_beside_large_costs(name):
    free, dear = {"cost_function": lambda load: 0.0}, {"cost_function": lambda load: 1e9 * load**3}
    assert_proves(ConvexFlow(parallel(free, dear, amounts=[3], capacity=7)).solve(method=name), 0)


@pytest.mark.parametrize("odd", [1e-9, 1e15])
def test_an_extreme_capacity_beside_arcs_that_just_fit(odd):
    arcs = [{"capacity": 3e-2, "cost": 1}, {"capacity": 2e-2, "cost": 1}, {"capacity": odd, "cost": 0}]
    problem = parallel(*arcs, amounts=[5e-2], cost_function="linear")
    problem["arcs"].append({"tail": "c", "head": "b", "capacity": 1e-2, "cost": 1})
    assert_proves(ConvexFlow(problem).solve(method="inner"), 2 if odd < 1 else 0)


def test_no_prices_prove_more_congestion_than_there_is():
    problem = parallel({"capacity": 3}, {"capacity": 1}, amounts=[6])
    traffic = lay_out(read_statement(Network.of(problem))).traffic
    proven = [proven_congestion(traffic, prices) for prices in np.random.default_rng(0).random((50, 2))]
    assert max(proven) <= proven_congestion(traffic, np.ones(2)) == 1.5


def test_numbers_far_apart_are_named():
    problem = parallel({"capacity": 1, "cost": 2}, {"capacity": 1, "cost": 3e12}, amounts=[0.5, 1])
    assert (
        far_apart_numbers(Network.of(problem))
        == "the costs run from 2 ('cost' of arc 1) to 3e+12 ('cost' of arc 2)"
    )
    problem = parallel({"modules": [{"capacity": 10, "cost": 2}]}, amounts=[1e-7, 1])
    assert "from 1e-07 ('amount' of demand 1) to 10 ('capacity' of arc 1)" in far_apart_numbers(
        Network.of(problem)
    )


@pytest.mark.parametrize("name", QueueingRouting.methods)
def test_queueing_in_other_units_and_with_a_choked_arc(name):
    for seed in range(6):
        problem, best = queues(seed)
        for (flow, _), shown in zip(
            units_for(seed), [problem, problem, with_shortcut(problem, capacity=1e-9)], strict=True
        ):
            assert_proves(
                QueueingRouting(relabelled(in_units(shown, flow, 1), seed)).solve(method=name), best
            )


def test_assignment_in_other_units(solver, method):
    for seed in range(4):
        for flow, cost in units_for(seed):
            problem = CapacityAssignment(
                relabelled(in_units(assignment.tiny_problem(seed), flow, cost), seed)
            )
            assert_proves(
                problem.solve(solver=solver, method=method, threads=1), assignment_optimum(seed) * cost
            )


@pytest.mark.parametrize(("cost", "unit_cost"), [(1e12, 0), (0.5, 1e12)])
def test_assignment_with_a_prohibitive_arc(solver, method, cost, unit_cost):
    for seed in (seed for seed in range(4) if assignment_optimum(seed) < math.inf):
        modules = [{"capacity": 50, "cost": cost}]
        problem = CapacityAssignment(
            with_shortcut(assignment.tiny_problem(seed), modules=modules, unit_cost=unit_cost)
        )
        assert_proves(problem.solve(solver=solver, method=method, threads=1), assignment_optimum(seed))
        model = native(solver).model
        block = problem.add_to(model)
        solution = block.solution(mc.solve(model, block.plugins, method=method, gap=1e-4, threads=1))
        assert_proves(solution, assignment_optimum(seed))


@pytest.mark.parametrize("flow", [1e-6, 1, 1e6, 1e9])
def test_a_module_that_the_demand_just_fills_is_the_bottleneck(flow):
    size = 7.31 * flow
    problem = parallel({"modules": [{"capacity": size, "cost": 1}]}, {}, amounts=[size], max_delay=2 / flow)
    solution = CapacityAssignment(problem).solve()
    assert (solution.status, solution.bottleneck) == ("infeasible", (0,))
    assert "a full arc's delay has no end" in solution.message


def test_the_cheapest_routing_all_but_fills_an_arc(solver):
    """The free arc takes all that the delay allows: 990 of 1000 spend 99, and the other 10 spend 1 / 99."""
    free, paid = ({"modules": [{"capacity": 1000, "cost": 1}], "unit_cost": each} for each in (0, 0.5))
    problem = CapacityAssignment(parallel(free, paid, amounts=[1000], max_delay=(99 + 1 / 99) / 1000))
    assert_proves(problem.solve(solver=solver, threads=1), 7)
    model = native(solver).model
    block = problem.add_to(model)
    assert_proves(block.solution(mc.solve(model, block.plugins, gap=1e-4)), 7)


def test_the_cut_of_an_arc_that_carries_all_demand_is_tight(solver, method):
    paid = {"modules": [{"capacity": 21, "cost": 0}], "unit_cost": 0.9}
    for max_delay in (0.201, 0.25):
        problem = parallel(
            paid, {"modules": [{"capacity": 30, "cost": 30}]}, amounts=[16], max_delay=max_delay
        )
        assert_proves(CapacityAssignment(problem).solve(solver=solver, method=method, threads=1), 14.4)


@pytest.mark.parametrize("amounts", [[], [0, 0]])
def test_nothing_to_route(amounts, api):
    for kind, fields in ((ConvexFlow, {"cost": 1}), (QueueingRouting, {})):
        for name in kind.methods:
            assert_proves(kind(parallel({"capacity": 2, **fields}, amounts=amounts)).solve(method=name), 0)
    arc = {"modules": [{"capacity": 2, "cost": 1}], "unit_cost": 1}
    problem, model = CapacityAssignment(parallel(arc, amounts=amounts, max_delay=1)), native(api).model
    for name in problem.methods:
        assert_proves(problem.solve(method=name), 0)
    block = problem.add_to(model)
    assert_proves(block.solution(mc.solve(model, block.plugins)), 0)
