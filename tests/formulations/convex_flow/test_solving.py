import math
from functools import cache

import networkx as nx
import pytest

import instances
import mipcallbacks as mc
from formulations import ConvexFlow

from ..routing.oracle import COSTS, splittable_optimum, tiny_problem

EXACT = [name for name in ConvexFlow.methods if name != "flow-deviation"]


@cache
def optimum(seed):
    return splittable_optimum(tiny_problem(seed))


def parallel(*arcs, amount=4, **fields):
    arcs = [{"tail": "s", "head": "t", **arc} for arc in arcs]
    return ConvexFlow({"arcs": arcs, "demands": [("s", "t", amount)], **fields})


@pytest.mark.parametrize("name", ConvexFlow.methods)
def test_equals_the_oracle(name):
    solved, gap = 0, 1e-3 if name == "flow-deviation" else 1e-6
    for seed in range(30):
        try:
            solution = ConvexFlow(tiny_problem(seed)).solve(method=name, gap=gap)
        except mc.InputError:
            assert name == "flow-deviation"
            continue
        assert solution.status == ("optimal" if optimum(seed) < math.inf else "infeasible"), seed
        assert solution.bound == pytest.approx(optimum(seed), rel=gap + 1e-5, abs=1e-6), seed
        solved += solution.verified
    assert solved >= 12


def test_values_alone_give_the_same_optimum():
    for seed in (seed for seed in range(20) if seed % 5 < 3):
        problem = tiny_problem(seed)
        curve = COSTS[problem.pop("cost_function")]
        for arc in problem["arcs"]:
            arc["cost_function"] = lambda x, arc=arc, curve=curve: arc["cost"] * curve(x, arc["capacity"])
        solution = ConvexFlow(problem).solve(gap=1e-6)
        assert solution.status == ("optimal" if optimum(seed) < math.inf else "infeasible"), seed
        assert solution.bound == pytest.approx(optimum(seed), rel=1e-5, abs=1e-6), seed


@pytest.mark.parametrize("scale", [1e-7, 1e10])
@pytest.mark.parametrize("name", EXACT[:4])
def test_units_do_not_matter(name, scale):
    for seed in (0, 1, 2, 6, 7):
        problem = tiny_problem(seed)
        for record, field in [
            *((a, "capacity") for a in problem["arcs"]),
            *((d, "amount") for d in problem["demands"]),
        ]:
            record[field] *= scale
        if "rejection_cost" in problem:
            problem["rejection_cost"] /= scale
        assert ConvexFlow(problem).solve(method=name, gap=1e-6).bound == pytest.approx(
            optimum(seed), rel=1e-5, abs=1e-6
        )


@pytest.mark.parametrize("name", EXACT)
def test_piecewise_linear(name):
    arcs = {"points": [[0, 0], [1, 1], [5, 13]]}, {"points": [[0, 1], [2, 5], [2.5, 9]]}
    solution = parallel(*arcs, cost_function="piecewise-linear").solve(method=name, gap=1e-7)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(9))
    assert [arc.load for arc in solution.arcs] == pytest.approx([2, 2], abs=1e-5)


def test_a_kink_that_lies_between_samples_is_not_cut_off():
    solution = parallel(
        {"cost_function": lambda x: max(x, 100 * x - 99 * math.pi / 3)}, {"cost_function": lambda x: 2 * x}
    ).solve(gap=1e-7)
    assert solution.status == "optimal"
    assert solution.bound <= 8 - math.pi / 3 <= solution.objective


@pytest.mark.parametrize(
    "arc",
    [{"cost_function": math.sqrt}, {"cost_function": "piecewise-linear", "points": [[0, 0], [1, 1], [4, 2]]}],
)
def test_a_cost_that_is_not_convex_is_never_optimal(arc):
    solution = parallel(arc, {"capacity": 4, "cost": 4}).solve()
    assert (solution.status, solution.verified) == ("feasible", True)
    assert "arc 1 from s to t is not convex" in solution.message
    assert solution.bound == pytest.approx(1.75, rel=1e-4)  # 3 at a slope of ½, and 1 at x² / 4
    assert solution.objective > 1.9


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: math.nan if x > 1.99 else x, "gives nan at the load 2$"),
        (lambda x: 1 / (4 - x), "raises Zero.* at the load 4$"),
    ],
)
def test_a_failing_function_is_named(function, words):
    with pytest.raises(mc.InputError, match=f"arc 2 from s to t: its cost function {words}"):
        parallel({"capacity": 4}, {"cost_function": function}).solve()


@pytest.mark.parametrize("name", ConvexFlow.methods)
def test_infeasible_names_the_bottleneck(name):
    ends = [("s", "a", 9), ("a", "t", 2), ("s", "t", 1)]
    arcs = [{"tail": tail, "head": head, "capacity": size, "cost": 1} for tail, head, size in ends]
    solution = ConvexFlow({"arcs": arcs, "demands": [("s", "t", 4.5)]}).solve(method=name)
    assert (solution.status, solution.bottleneck) == ("infeasible", (1, 2))
    assert "1.5 times the capacity of arc 2 from a to t, arc 3 from s to t" in solution.message
    assert "demand 1 from t to s" in ConvexFlow({"arcs": arcs, "demands": [("t", "s", 1)]}).solve().message


@pytest.mark.parametrize("name", EXACT)
def test_demand_that_fills_every_capacity(name):
    solution = parallel(
        {"capacity": 1, "cost": 1}, {"capacity": 3, "cost": 7}, cost_function="kleinrock"
    ).solve(method=name)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(8, rel=1e-4))


def test_flow_deviation_refuses_a_capacity_that_binds():
    with pytest.raises(mc.InputError, match="cannot enforce capacities, and that of arc 1 binds"):
        parallel({"capacity": 2, "cost": 1}, {"capacity": 9, "cost": 900}).solve(method="flow-deviation")


@pytest.mark.parametrize("name", ConvexFlow.methods)
def test_nothing_to_route_and_nowhere_to_go(name):
    assert parallel({"capacity": 1, "cost": 101}, amount=0, cost_function="kleinrock").solve(
        method=name
    ).objective == pytest.approx(1)
    solution = parallel({"capacity": 0}, rejection_cost=2).solve(method=name)
    assert (solution.status, solution.rejected, solution.penalty, solution.routing_cost) == (
        "optimal",
        4,
        8,
        0,
    )


def test_an_undirected_graph_has_an_arc_each_way():
    graph = nx.grid_2d_graph(2, 2)
    problem = ConvexFlow(
        graph, capacity=2, cost_function=lambda x: x * x, demands=[((0, 0), (1, 1), 2), ((1, 1), (0, 0), 2)]
    )
    solution = problem.solve()
    assert (len(solution.arcs), solution.objective) == (8, pytest.approx(8, rel=1e-4))
    assert problem.verify(solution)


@pytest.mark.parametrize(
    ("arc", "words"),
    [
        ({}, "'capacity' is missing"),
        ({"capacity": 1, "cost_function": "kleinrok"}, "did you mean 'kleinrock'"),
        ({"capacity": 1, "power": 3}, "belongs to the cost function 'bpr'"),
        ({"cost_function": "piecewise-linear", "points": [[1, 0], [2, 1]]}, "loads that rise from 0"),
        (
            {"cost_function": "piecewise-linear", "points": [[0, 0], [2, 1]], "capacity": 3},
            "below the capacity",
        ),
    ],
)
def test_bad_input(arc, words):
    with pytest.raises(mc.InputError, match=words):
        parallel(arc)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda answer: answer["demands"][0]["paths"].pop(), "not carried in full"),
        (
            lambda answer: answer["demands"][0]["paths"][0].update(arcs=[1, 1], nodes=["s", "t", "t"]),
            "breaks",
        ),
        (lambda answer: answer["demands"][0]["paths"][0].update(arcs=[7]), "does not exist"),
        (
            lambda answer: [path.update(arcs=[0]) for path in answer["demands"][0]["paths"]],
            "its capacity is 3",
        ),
        (lambda answer: answer["demands"][0].update(paths=[], rejected=4), "may not be rejected"),
        (lambda answer: answer["arcs"][0].update(load=1), "states its load"),
        (lambda answer: answer.update(cost=0.5), "states its cost"),
    ],
)
def test_verify_names_each_fault(change, words):
    problem = parallel({"capacity": 3, "cost": 1}, {"capacity": 3, "cost": 1})
    saved = problem.solve().to_dict()
    assert problem.verify(saved)
    change(saved["answer"])
    assert words in " ".join(problem.verify(saved).faults)


@pytest.mark.parametrize(
    ("name", "congestion", "values"),
    [
        ("polska", "6.416129", (3321.58, 431.034)),
        ("germany50", "3.2375", (88331.3, 11321.2)),
        ("pdh", "5.55", (3136431, 480819)),
    ],
)
def test_published_sndlib_values(sndlib, name, congestion, values):
    for kind, value in zip(("quadratic", "kleinrock"), values, strict=True):
        problem = ConvexFlow(instances.read(sndlib / f"{name}.txt"), cost_function=kind)
        assert f"× {congestion})" in problem.describe()
        assert problem.solve(gap=1e-6).objective == pytest.approx(value, rel=5e-6)
