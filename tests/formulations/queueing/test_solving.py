import math

import pytest

import instances
import mipcallbacks as mc
from formulations import QueueingRouting

from ..routing.oracle import splittable_optimum, tiny_problem

ARCS = [{"tail": tail, "head": head, "capacity": 4} for tail, head in ["st", "sa", "at", "sb", "bt", "bt"]]


def one_demand(paths, amount=2):
    return QueueingRouting(
        {"arcs": ARCS, "demands": [{"source": "s", "target": "t", "amount": amount, "paths": paths}]}
    )


@pytest.mark.parametrize("name", QueueingRouting.methods)
def test_equals_the_oracle(name):
    for seed in range(10):
        problem = tiny_problem(seed, ["mm1"])
        problem.pop("rejection_cost", None)
        best = splittable_optimum(problem | {"arcs": [arc | {"cost": 1} for arc in problem["arcs"]]})
        arcs = [{field: arc[field] for field in ("tail", "head", "capacity")} for arc in problem["arcs"]]
        solution = QueueingRouting({"arcs": arcs, "demands": problem["demands"]}).solve(method=name, gap=1e-5)
        assert solution.status == ("optimal" if best < math.inf else "infeasible"), seed
        assert solution.bound == pytest.approx(best, rel=3e-5), seed


@pytest.mark.parametrize("name", QueueingRouting.methods)
def test_given_paths_are_the_only_ones(name):
    solution = one_demand([["s", "a", "t"], {"arcs": [3, 5]}]).solve(method=name, gap=1e-6)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(4 / 3, rel=1e-5))
    assert {path.arcs for path in solution.demands[0].paths} == {(1, 2), (3, 5)}
    assert one_demand([["s", "t"]], amount=5).solve(method=name).bottleneck == (0,)


@pytest.mark.parametrize("name", ["projection", "split-cuts"])
def test_a_full_arc_costs_its_capacity_over_epsilon(name):
    solution = one_demand([["s", "t"]], amount=4).solve(method=name)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(4e6, rel=1e-6))


def test_verify_refuses_a_path_that_is_not_listed():
    assert "does not list" in one_demand([["s", "a", "t"]]).verify(one_demand([]).solve()).faults[0]


@pytest.mark.parametrize(
    ("path", "words"),
    [
        (["s", "b", "t"], "several parallel arcs"),
        (["s", "a"], "must lead from 's' to 't'"),
        (["s", "x", "t"], "from 's' to 'x', which does not exist"),
        ({"arcs": [1, 4]}, "breaks at 'a'"),
        ("s-t", "must be a list of nodes"),
    ],
)
def test_a_bad_path(path, words):
    with pytest.raises(mc.InputError, match=f"demand 1: path 2 .*{words}"):
        one_demand([["s", "t"], path])


@pytest.mark.parametrize(
    ("sizes", "printed", "fitted"),
    [
        ((100, 100), 57.324674, 48.181817),
        ((200, 200), 114.467531, 94.935064),
        ((200, 400), 171.610387, 131.298700),
    ],
)
def test_the_papers_networks(sizes, printed, fitted):
    settings = {"producers": sizes[0], "customers": sizes[1], "paths": sizes == (100, 100)}
    for value, factors in ((printed, {}), (fitted, {"bottleneck_factor": 6, "customer_factor": 30})):
        solution = QueueingRouting(instances.generate("bottleneck", **settings, **factors)).solve()
        assert solution.status == "optimal"
        assert solution.bound - 1e-6 <= value <= solution.objective + 1e-6
