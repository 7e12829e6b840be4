import math

import networkx as nx
import pytest

import mipcallbacks as mc
from formulations import TreeDesign

from .oracle import all_trees, optimum, tiny_problem

OURS, THE_PAPERS = ["callback", "loop"], ["closed-form", "closed-form-loop"]


def assert_equals_enumeration(problem, seed, **options):
    solution, best = TreeDesign(problem).solve(gap=1e-6, threads=1, **options), optimum(problem)
    if best == math.inf:
        assert solution.status == "infeasible", seed
    else:
        assert (solution.status, solution.verified) == ("optimal", True), seed
        assert solution.objective == pytest.approx(best, rel=1e-5, abs=1e-9), seed


@pytest.mark.parametrize("name", [*OURS, *THE_PAPERS, "compact"])
def test_equals_enumeration(solver, name):
    for seed in range(24):
        assert_equals_enumeration(tiny_problem(seed), seed, solver=solver, method=name)


@pytest.mark.parametrize("name", [*OURS, "compact"])
def test_negative_loads(solver, name):
    for seed in range(100, 124):
        assert_equals_enumeration(tiny_problem(seed, negative=True), seed, solver=solver, method=name)


@pytest.mark.parametrize("name", [*OURS, "closed-form"])
def test_a_users_own_function(solver, name):
    for seed in range(200, 212):
        problem = tiny_problem(seed, functions=True, negative=name in OURS and seed % 2)
        assert_equals_enumeration(problem, seed, solver=solver, method=name)


def test_the_lagrangian_bounds_enclose_the_optimum():
    found = 0
    for seed in range(40):
        solution, best = (
            TreeDesign(tiny_problem(seed)).solve(method="lagrangian"),
            optimum(tiny_problem(seed)),
        )
        assert solution.bound <= best + 1e-9, seed
        if solution.objective is not None:
            assert solution.verified
            assert solution.status == "feasible" or solution.objective <= best * (1 + 1e-4)
        found += (solution.objective or math.inf) <= best + 1e-9
    assert found >= 30


def test_the_approximate_cut_is_never_called_optimal():
    for seed in range(12):
        solution = TreeDesign(tiny_problem(seed)).solve(method="closed-form-approximate")
        if optimum(tiny_problem(seed)) < math.inf:
            assert (solution.status, solution.bound, solution.verified) == ("feasible", -math.inf, True)


@pytest.mark.parametrize("name", [*THE_PAPERS, "lagrangian"])
def test_the_papers_methods_refuse_negative_loads(name):
    problem = {"root": 0, "nodes": [{"id": 1, "load": -1}], "arcs": [{"tail": 0, "head": 1}]}
    with pytest.raises(mc.InputError, match="no load is negative"):
        TreeDesign(problem).solve(method=name)


@pytest.mark.parametrize(
    ("arcs", "words"),
    [
        ([{"tail": "b", "head": "a"}], "reaches the node b"),
        ([{"tail": "a", "head": "b", "capacity": 2}], "the node b has a load of 3"),
        ([{"tail": "a", "head": "c", "capacity": 2}, {"tail": "c", "head": "b"}], "reaches the node b"),
    ],
)
def test_infeasible_names_the_node(arcs, words):
    solution = TreeDesign({"root": "a", "nodes": [{"id": "b", "load": 3}], "arcs": arcs}).solve()
    assert solution.status == "infeasible"
    assert words in solution.message


@pytest.mark.parametrize("name", TreeDesign.methods)
def test_a_source_alone_costs_nothing(name):
    solution = TreeDesign({"root": "a", "nodes": [{"id": "a"}], "arcs": []}).solve(method=name)
    assert (solution.objective, solution.verified) == (0, True)


def test_without_loads_it_is_the_minimum_spanning_tree():
    graph = nx.gnm_random_graph(30, 90, seed=1)
    for k, edge in enumerate(graph.edges.values()):
        edge["fixed_cost"] = k * 37 % 101
    expected = nx.minimum_spanning_tree(graph, "fixed_cost").size("fixed_cost")
    for name in ("callback", "lagrangian"):
        solution = TreeDesign(graph, root=0).solve(method=name)
        assert (solution.status, solution.objective) == ("optimal", expected)


def test_a_function_that_gives_nan_is_named():
    arc = {"tail": 0, "head": 1, "cost_function": lambda flow: math.nan}
    with pytest.raises(mc.InputError, match="arc 1 from 0 to 1: its cost function gives nan at the flow 2"):
        TreeDesign({"root": 0, "nodes": [{"id": 1, "load": 2}], "arcs": [arc]}).solve()


def test_a_block_under_the_users_row_equals_enumeration(api, method):
    from tests.native import native

    for seed in range(8):
        problem, user = tiny_problem(seed, negative=seed > 3), native(api)
        block = TreeDesign(problem).add_to(user.model)
        user.row([(block.used[0], 1), (block.used[1], 1)], upper=1)
        solution = block.solution(mc.solve(user.model, block.plugins, method=method, gap=1e-6))
        allowed = [
            cost for cost, tree in all_trees(problem) if not {0, 1} <= {arc for _, arc in tree.values()}
        ]
        assert solution.status == ("optimal" if allowed else "infeasible"), seed
        assert not allowed or solution.cost == pytest.approx(min(allowed), rel=1e-5), seed


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda saved: saved["answer"]["arcs"].pop(), "is not fed"),
        (lambda saved: saved["answer"]["arcs"].append(saved["answer"]["arcs"][0]), "fed twice"),
        (lambda saved: saved["answer"]["arcs"][0].update(flow=99), "states its flow"),
        (lambda saved: saved["answer"]["arcs"][0].update(arc=2), "does not lead from"),
        (lambda saved: saved["answer"]["arcs"][1].update(arc=2), "its capacity is 1"),
        (lambda saved: saved.update(objective=1), "states its objective"),
    ],
)
def test_verify_names_each_fault(change, words):
    arcs = [{"tail": 0, "head": 1, "loss": 1}, {"tail": 1, "head": 2}, {"tail": 1, "head": 2, "capacity": 1}]
    problem = TreeDesign({"root": 0, "nodes": [{"id": 2, "load": 2}], "arcs": arcs})
    saved = problem.solve().to_dict()
    assert problem.verify(saved).cost == 4
    change(saved)
    assert words in problem.verify(saved).faults[0]
