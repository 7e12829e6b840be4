import itertools
import math
import random
from functools import cache

import numpy as np
import pytest

import instances
import mipcallbacks as mc
from formulations import CapacityAssignment
from formulations.capacity_assignment.cuts import AssignmentCuts
from formulations.capacity_assignment.master import AssignmentMaster
from formulations.capacity_assignment.statement import read_statement
from formulations.capacity_assignment.subproblem import AssignmentSubproblem
from mipcallbacks.data.network import Network
from tests.native import native

from ..routing.oracle import cheapest_within_delay

SEEDS = range(6)


def tiny_problem(seed):
    """Node 3 has no demand, so a design may leave it out."""
    draw = random.Random(seed)
    arcs = [
        {
            "tail": tail,
            "head": head,
            "unit_cost": draw.choice([0, 0.5, 2]) * (seed % 2),
            "modules": [
                {"capacity": size + draw.random(), "cost": draw.randint(1, 4) + size}
                for size in draw.sample([2, 4, 9], 1 + (tail == 0))
            ],
        }
        for tail, head in [(0, 1), (1, 2), (0, 2), (0, 3), (3, 2), draw.choice([(1, 2), (2, 1)])]
    ]
    demands = [
        {"source": a, "target": b, "amount": draw.choice([0.6, 1.5, 2.7])}
        for a, b in [(0, 2), (0, 1), (1, 2)]
    ]
    return {"arcs": arcs, "demands": demands, "max_delay": draw.choice([0.4, 0.9, 2.5])}


@cache
def all_designs(seed):
    """The feasible ones: each arc's module or -1, the investment, and the routing cost."""
    problem, found = tiny_problem(seed), []
    budget = problem["max_delay"] * sum(demand["amount"] for demand in problem["demands"])
    for choice in itertools.product(*(range(-1, len(arc["modules"])) for arc in problem["arcs"])):
        built = [arc | arc["modules"][k] for arc, k in zip(problem["arcs"], choice, strict=True) if k >= 0]
        if (routing := cheapest_within_delay(built, problem["demands"], budget)) < math.inf:
            found.append((choice, sum(arc["cost"] for arc in built), routing))
    return found


def assert_is_best(solution, designs):
    assert solution.status == ("optimal" if designs else "infeasible")
    if designs:
        assert solution.verified
        assert solution.cost == pytest.approx(min(a + b for _, a, b in designs), rel=1e-4)


@pytest.mark.parametrize("name", CapacityAssignment.methods)
def test_equals_enumeration(solver, name):
    for seed in SEEDS:
        solution = CapacityAssignment(tiny_problem(seed)).solve(solver=solver, method=name, threads=1)
        assert_is_best(solution, all_designs(seed))


def test_a_block_under_the_users_row(api, method):
    user = native(api)
    block = CapacityAssignment(tiny_problem(1)).add_to(user.model)
    best = min(all_designs(1), key=lambda design: design[1] + design[2])[0]
    user.row(
        [(block.modules[arc][k], 1) for arc, k in enumerate(best) if k >= 0],
        upper=sum(k >= 0 for k in best) - 1,
    )
    allowed = [
        each for each in all_designs(1) if any(0 <= b != k for b, k in zip(best, each[0], strict=True))
    ]
    assert_is_best(block.solution(mc.solve(user.model, block.plugins, method=method)), allowed)


@pytest.mark.parametrize("seed", SEEDS)
def test_cuts_remove_each_wrong_point_and_no_feasible_design(seed):
    master, draw = (
        AssignmentMaster(read_statement(Network.of(tiny_problem(seed)))),
        np.random.default_rng(seed),
    )
    cuts = AssignmentCuts(master, AssignmentSubproblem(master, 1e-6))

    def point(choice, routing):
        return np.r_[
            np.array(choice)[master.arc] == np.arange(len(master.arc)) - master.first_option[master.arc],
            routing,
        ]

    feasible = {
        choice: point(choice, cost / master.cost_unit + 1e-4) for choice, _, cost in all_designs(seed)
    }
    rows = [master.model.rows]
    for _ in range(40):
        choice = tuple(draw.integers(-1, np.diff(master.first_option)).tolist())
        whole = point(choice, master.model.lower[-1])
        rows += [
            found := cuts(whole),
            cuts.connectivity(whole[:-1]),
            cuts(whole * 0.4 + 0.6 * np.r_[master.largest, 0]),
        ]
        if choice not in feasible or feasible[choice][-1] > whole[-1] * 1.001 + 1e-3:
            assert found.violation(whole).max() > 1e-5
    assert all(each.violation(design).max(initial=0) <= 1e-6 for each in rows for design in feasible.values())


@pytest.mark.parametrize(
    ("amount", "words"), [(6, "1.5 times the capacity of arc 1"), (3.5, "the mean delay is 2, above")]
)
def test_infeasible_says_why(amount, words):
    arcs = [{"tail": "s", "head": "t", "modules": [(2, 1), (4, 3)]}]
    solution = CapacityAssignment({"arcs": arcs, "demands": [("s", "t", amount)], "max_delay": 1}).solve()
    assert solution.status == "infeasible"
    assert words in solution.message


@pytest.mark.parametrize("name", CapacityAssignment.methods)
@pytest.mark.parametrize(("amount", "cost"), [(0, 0), (1, 1), (1.001, 3)])
def test_a_delay_at_the_limit_is_allowed(name, amount, cost):
    arcs = [{"tail": "s", "head": "t", "modules": [(2, 1), (4, 3)]}]
    problem = CapacityAssignment({"arcs": arcs, "demands": [("s", "t", amount)], "max_delay": 1})
    assert problem.solve(method=name, solver="scip").objective == cost


def test_verify_recomputes_the_delay():
    solution = CapacityAssignment(tiny_problem(0)).solve()
    faults = (
        CapacityAssignment(tiny_problem(0), max_delay=solution.mean_delay * 0.999).verify(solution).faults
    )
    assert "the mean delay is" in faults[0]


def test_polska(sndlib):
    network = instances.read(sndlib / "polska.txt", max_delay=0.02)
    assert CapacityAssignment(network).solve().bottleneck  # one module an arc is too little for its demands
    solution = CapacityAssignment(network, demand_scale=0.55).solve(time_limit=1.5)
    assert solution.verified
    assert solution.bound <= solution.objective


@pytest.mark.parametrize("name", CapacityAssignment.methods)
def test_a_tiny_delay_limit_that_can_be_kept_is_never_infeasible(solver, name):
    arcs = [{"tail": "a", "head": "b", "modules": [{"capacity": 1e10, "cost": 3}]}]
    problem = CapacityAssignment({"arcs": arcs}, demands=[("a", "b", 1)], max_delay=2e-10)
    solution = problem.solve(solver=solver, method=name)
    assert (solution.status, solution.objective) in (("optimal", 3), ("feasible", 3), ("stalled", None))
