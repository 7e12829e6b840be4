"""Units, names, prohibitive costs and numbers far apart change no answer."""

import math
from functools import cache

import pytest

import mipcallbacks as mc
from formulations import NetworkDesign
from tests.native import limit
from tests.renumbering import PROHIBITIVE, UNITS, assert_proves, in_units, relabelled, solve, with_dear_twin

from . import test_models
from .oracle import optimum, tiny_problem

WAYS = ["callback", "loop", "callback-projected", "callback-with-flows", "block"]
enumerated = cache(lambda seed: optimum(tiny_problem(seed)))


def arc(tail, head, *modules, **fields):
    return {"tail": tail, "head": head, "modules": [{"capacity": c, "cost": k} for c, k in modules], **fields}


@pytest.mark.parametrize("way", WAYS)
def test_units_and_names(solver, way):
    for seed, (flow, cost) in enumerate(UNITS, 1):
        problem = NetworkDesign(relabelled(in_units(tiny_problem(seed), flow, cost), seed))
        assert_proves(solve(problem, solver, way), enumerated(seed) * cost, seed)


@pytest.mark.parametrize("way", ["callback", "block"])
def test_units_and_names_in_each_variant(solver, way):
    for k, variant in enumerate(test_models.VARIANTS):
        flow, cost = UNITS[k % len(UNITS)]
        problem = NetworkDesign(relabelled(in_units(test_models.tiny(variant, 1), flow, cost), k))
        assert_proves(solve(problem, solver, way), test_models.optimum(variant, 1) * cost, variant)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("field", ["fixed_cost", "unit_cost"])
def test_an_arc_at_a_prohibitive_cost(solver, way, field):
    for seed in (seed for seed in range(1, 9) if enumerated(seed) < math.inf):
        problem = with_dear_twin(tiny_problem(seed), seed, **{field: PROHIBITIVE[seed % 3]})
        assert_proves(solve(NetworkDesign(problem), solver, way), enumerated(seed), seed)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("hops", [None, 1])
def test_a_prohibitive_cost_that_has_to_be_paid(solver, way, hops):
    arcs = [arc(0, 1, capacity=3, fixed_cost=2), arc(0, 1, (5, 4), unit_cost=1e9), arc(1, 2)]
    demand = {"source": 0, "target": 1, "amount": 4} | ({"max_hops": hops} if hops else {})
    assert_proves(solve(NetworkDesign({"arcs": arcs, "demands": [demand]}), solver, way), 1e9 + 6)


@pytest.mark.parametrize("way", ["callback", "block"])
def test_listed_paths_beside_a_forbidden_link(solver, way):
    arcs = [
        *(arc(0, 1, (1e5, 20), fixed_cost=20), arc(1, 2, (2000, 4), fixed_cost=24), arc(2, 3, (202002, 10))),
        *(arc(2, 1, fixed_cost=7, capacity=1e4), arc(2, 0, (2000, 0.4), fixed_cost=26)),
        *(arc(2, 0, capacity=202002, unit_cost=1e6), arc(2, 1, (2000, 30), fixed_cost=3)),
    ]
    demands = [
        {"source": 2, "target": 1, "amount": 2, "paths": [{"arcs": [6]}, {"arcs": [5, 0]}]},
        {"source": 0, "target": 1, "amount": 2000, "paths": [{"arcs": [0]}, {"arcs": [4, 6]}]},
        (3, 0, 2e5),
    ]
    problem = NetworkDesign({"links": "undirected", "arcs": arcs, "demands": demands})
    assert_proves(solve(problem, solver, way), 10 + (26 + 101 * 0.4) + (3 + 2 * 30))


def test_a_ring_of_single_paths_with_one_forbidden_link(solver):
    arcs = [
        *(arc(1, 2, (4, 20)), arc(3, 4, (4, 20), unit_cost=1e9), arc(4, 5, (2, 10))),
        *(arc(5, 0, (7, 30)), arc(5, 0, (7, 20)), arc(1, 0, (4, 20))),
    ]
    network = {"arcs": arcs, "demands": [(0, 4, 2.0), (4, 5, 2.8), (2, 0, 2.3)]}
    problem = NetworkDesign(network, links="undirected", routing="single-path")
    assert_proves(solve(problem, solver, "callback"), 90)


@pytest.mark.parametrize("way", ["callback", "callback-with-flows"])
@pytest.mark.parametrize("amount", [1e5, 1e7])
def test_very_many_small_modules_take_no_longer(solver, way, amount):
    large = 1.2 * amount
    arcs = [
        *(arc(0, 1, (4, 16.37), fixed_cost=22.49), arc(1, 2, (0.1, 20.09)), arc(2, 3, (large, 13.42))),
        *(arc(3, 0, (0.2, 18.52)), arc(1, 3, (0.1, 25.65)), arc(3, 0, (large, 9.49))),
    ]
    problem = NetworkDesign({"links": "bidirected", "arcs": arcs, "demands": [(3, 1, amount)]})
    solution = problem.solve(solver=solver, method=way, time_limit=5, threads=1)
    assert_proves(solution, 9.49 + 22.49 + 16.37 * amount / 4)


@pytest.mark.parametrize("way", ["callback", "compact", "block"])
@pytest.mark.parametrize("variant", [{}, {"routing": "single-path"}, {"survivability": "link-failure"}])
def test_nothing_to_route(solver, way, variant):
    for arcs in ([], [arc(0, 1, (10, 3))]):
        for demands in ([], [(0, 1, 0)]):
            network = {"nodes": [{"id": 0}, {"id": 1}], "arcs": arcs, "demands": demands}
            assert_proves(solve(NetworkDesign(network, **variant), solver, way), 0)


def test_a_users_row_can_ask_for_a_module_that_no_demand_needs(user):
    block = NetworkDesign({"arcs": [arc(0, 1, (10, 3))], "demands": [(0, 1, 0)]}).add_to(user.model)
    user.row([(block.modules[0][0], 1)], lower=1)
    assert_proves(block.solution(mc.solve(user.model, block.plugins)), 3)


@pytest.mark.parametrize("way", WAYS)
def test_a_ten_millionth_of_a_linear_module(solver, way):
    arcs = [arc(0, 1, (120, 3)), arc(2, 0, (120, 20)), arc(2, 1, (5e5, 10)), arc(2, 1, (5e5, 11))]
    solution = solve(
        NetworkDesign({"arcs": arcs, "demands": [(2, 1, 0.05)]}, capacities="linear"), solver, way
    )
    assert_proves(solution, 1e-6)
    assert solution.arcs[2].modules == pytest.approx((1e-7,), rel=1e-4)


def test_a_block_counts_linear_capacity_in_modules(user):
    network = {"arcs": [arc(0, 1, (5e5, 10))], "demands": [(0, 1, 0.05)]}
    block = NetworkDesign(network, capacities="linear").add_to(user.model)
    user.row([(block.modules[0][0], 1)], lower=0.5)
    solution = block.solution(mc.solve(user.model, block.plugins))
    assert_proves(solution, 5)
    assert solution.arcs[0].modules == pytest.approx((0.5,))


@pytest.mark.parametrize("way", WAYS)
def test_routing_costs_far_below_the_investments(solver, way):
    arcs = [
        *(arc(0, 1, capacity=1, fixed_cost=80), arc(0, 1, capacity=0.01, unit_cost=3e-4)),
        *(arc(0, 2, capacity=0.006), arc(2, 1, capacity=0.1)),
    ]
    assert_proves(solve(NetworkDesign({"arcs": arcs, "demands": [(0, 1, 0.01)]}), solver, way), 1.2e-6)


@pytest.mark.parametrize("way", ["callback", "block"])
@pytest.mark.parametrize(
    ("arcs", "demands", "best"),
    [
        ([arc(0, 1, (4e5, 5)), arc(0, 2, (4e5, 7))], [(0, 1, 3e5), (0, 2, 0.01)], 12),
        ([arc(0, 1, (4.999995, 2)), arc(0, 1, (9, 5))], [(0, 1, 2), (0, 1, 3)], 4),
    ],
)
def test_no_single_path_slips_through_a_tolerance(solver, way, arcs, demands, best):
    problem = NetworkDesign({"arcs": arcs, "demands": demands}, routing="single-path")
    assert_proves(solve(problem, solver, way), best)


def test_single_paths_far_apart_under_the_users_rows(user):
    arcs = [
        *(arc(0, 1, (0.2, 20), unit_cost=0.0005), arc(1, 2, (0.2, 10))),
        *(arc(2, 0, (0.2, 30), (8000, 20), capacity=0.2), arc(2, 1, (8000, 8))),
        *(arc(0, 1, (8000, 10), (8000, 0.7)), arc(0, 1, capacity=8000)),
    ]
    network = {"arcs": arcs, "demands": [(1, 0, 8000), (2, 1, 0.1), (1, 2, 0.03)]}
    block = NetworkDesign(network, links="undirected", routing="single-path").add_to(user.model)
    user.row([(block.modules[4][0], 1)], lower=1)
    user.row([(each, 1) for each in block.open], upper=4)
    assert_proves(block.solution(mc.solve(user.model, block.plugins, warm_up=True, threads=1)), 10)


def linear_block(user, arcs, demands):
    problem = NetworkDesign({"arcs": arcs}, demands=demands, links="bidirected", capacities="linear")
    return problem.add_to(user.model)


def link(tail, head, *modules, **fields):
    return {"tail": tail, "head": head, "modules": [{"capacity": c, "cost": p} for c, p in modules], **fields}


def test_an_optimum_that_buys_a_sliver_of_a_module(api, user):
    arcs = [link(0, 1, (1, 10), (3e5, 10)), link(1, 0, (3e5, 20)), link(0, 1, (3e5, 14)), link(1, 2, (5, 0))]
    block = linear_block(user, arcs, [(2, 0, 5), (2, 1, 3e5)])
    user.row([(block.open[2], 1)], lower=1)
    solution = block.solution(mc.solve(user.model, block.plugins, warm_up=True, gap=1e-4))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(5 / 3e5 * 10, rel=1e-4))


def test_a_budget_that_forces_flow_onto_a_forbidden_arc(api, user):
    """1/9 of a module on the first arc leaves 50/3, which buys the detour 2.5 of the 3 units."""
    arcs = [link(0, 1, (9, 30), capacity=2), link(1, 2, capacity=3, unit_cost=1e12), link(2, 3, (4, 10))]
    block = linear_block(user, [*arcs, link(4, 1, (6, 5), (6, 7)), link(4, 3, (3, 10))], [(2, 0, 3)])
    limit(user, api, block.investment, 20)
    solution = block.solution(mc.solve(user.model, block.plugins, warm_up=True, gap=1e-4))
    assert solution.bound <= 0.5e12 * (1 + 1e-6)
    assert solution.objective == pytest.approx(0.5e12, rel=1e-4)


def test_a_single_path_that_cannot_fit_beside_a_prohibitive_cost(solver):
    """Within two hops, the second demand has only the first link, which is far too small."""
    arcs = [
        link(0, 1, capacity=0.05, unit_cost=0.0018),
        link(1, 2, (8000, 20), unit_cost=1e12),
        link(2, 3, (120_000, 30), unit_cost=0.0007),
        link(3, 4),
        link(4, 0, (10_000, 7), (100_000, 20)),
        link(3, 4, (100_000, 20), fixed_cost=30, unit_cost=0.002),
        link(0, 3, capacity=100_000),
        link(1, 3),
    ]
    paths = [{"arcs": each} for each in ([4, 5, 2, 1], [4, 3, 2, 1], [0], [4, 3, 7])]
    short = {"source": 0, "target": 1, "amount": 8000, "max_hops": 2, "paths": paths}
    network = {"nodes": [{"id": k} for k in range(5)], "arcs": arcs}
    demands = [(3, 0, 100_000), short, (4, 0, 10_000)]
    problem = NetworkDesign(network, demands=demands, links="undirected", routing="single-path")
    assert problem.solve(solver=solver).status == "infeasible"
