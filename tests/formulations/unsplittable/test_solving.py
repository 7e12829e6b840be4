import math

import numpy as np
import pytest

import instances
import mipcallbacks as mc
from formulations import ConvexFlow, UnsplittableFlow
from formulations.unsplittable import methods
from formulations.unsplittable.branch_and_price.root import unsolved_root
from formulations.unsplittable.heuristics.incumbent import UnsplittableIncumbent
from tests.native import limit, native

from ..routing.oracle import COSTS
from .oracle import complete, optimum, pattern_bound, routings, tiny

TREES = ["branch-and-price", "branch-and-price-tight-inner"]


def assert_optimum(solution, expected):
    if expected == math.inf:
        assert (solution.status, solution.objective) == ("infeasible", None)
        assert solution.message
    else:
        assert (solution.status, solution.verified) == ("optimal", True)
        assert solution.objective == pytest.approx(expected, rel=2e-6, abs=1e-9)
        assert solution.bound <= expected * (1 + 1e-7) + 1e-9


@pytest.fixture
def unaided(monkeypatch):
    """Tiny problems close at the root, so take its heuristics and cuts away to reach the trees."""
    improve = UnsplittableIncumbent.improve

    def bare_root(incumbent, domain, _):
        root = unsolved_root(incumbent, domain)
        root.run("inner", 1)
        return root

    monkeypatch.setattr(
        UnsplittableIncumbent,
        "improve",
        lambda self, domain, start, *_, **__: improve(self, domain, start, 0),
    )
    monkeypatch.setattr(UnsplittableIncumbent, "construct", lambda *_: None)
    monkeypatch.setattr(methods, "solve_root", bare_root)


def test_the_default_equals_enumeration():
    for seed in range(100):
        assert_optimum(UnsplittableFlow(tiny(seed)).solve(gap=1e-6), optimum(seed))
    assert 5 < sum(optimum(seed) == math.inf for seed in range(100)) < 50


@pytest.mark.parametrize("name", TREES)
def test_the_trees_equal_enumeration(name, unaided):
    solutions = [UnsplittableFlow(tiny(seed)).solve(method=name, gap=1e-6) for seed in range(60)]
    for seed, solution in enumerate(solutions):
        assert_optimum(solution, optimum(seed))
    assert max(solution.statistics.nodes for solution in solutions) > 2


def test_the_masters_equal_enumeration(solver, method, unaided):
    solutions = [
        UnsplittableFlow(tiny(seed)).solve(solver=solver, method=method, gap=1e-6) for seed in range(25)
    ]
    for seed, solution in enumerate(solutions):
        assert_optimum(solution, optimum(seed))
    assert sum(solution.solver == solver for solution in solutions) > 10


def test_compact_equals_enumeration(solver):
    for seed in (seed for seed in range(20) if seed % 5 < 3):
        assert_optimum(
            UnsplittableFlow(tiny(seed)).solve(solver=solver, method="compact", gap=1e-6), optimum(seed)
        )


@pytest.mark.parametrize("name", [*TREES, "callback", "loop"])
def test_costs_known_only_by_their_values(name, unaided):
    for seed in (1, 2, 6, 7, 11, 12, 16):
        problem = tiny(seed)
        for arc in problem["arcs"]:
            curve, size, cost = COSTS[problem["cost_function"]], arc["capacity"], arc.pop("cost")
            arc["cost_function"] = lambda x, curve=curve, size=size, cost=cost: cost * curve(x, size)
        assert_optimum(UnsplittableFlow(problem).solve(method=name, gap=1e-6), optimum(seed))


@pytest.mark.parametrize("name", ["branch-and-price", "callback", "compact"])
def test_piecewise_linear(name):
    arcs = [{"tail": 0, "head": 1, "points": [[0, 1], [2, 1 + slope], [9, 71]]} for slope in (1, 2)]
    problem = {
        "cost_function": "piecewise-linear",
        "arcs": arcs,
        "demands": [(0, 1, 2), (0, 1, 1), (0, 1, 0.5)],
    }
    assert_optimum(UnsplittableFlow(problem).solve(method=name), 4.5)


def test_a_cost_that_is_not_convex_is_never_called_optimal():
    arcs = [{"tail": 0, "head": 1, "capacity": 9}] * 2
    solution = UnsplittableFlow(
        {"arcs": arcs, "demands": [(0, 1, 2), (0, 1, 2)], "cost_function": math.sqrt}
    ).solve()
    assert (solution.status, solution.verified) == ("feasible", True)
    assert "not convex" in solution.message
    assert solution.bound <= 2 <= solution.objective


@pytest.mark.parametrize("scale", [1e-6, 1e9])
@pytest.mark.parametrize("name", ["branch-and-price", "callback"])
def test_units_do_not_matter(name, scale, unaided):
    for seed in (0, 1, 2, 5, 6, 7):
        problem = tiny(seed)
        for arc in problem["arcs"]:
            arc["capacity"] *= scale
        for demand in problem["demands"]:
            demand["amount"] *= scale
        if "rejection_cost" in problem:
            problem["rejection_cost"] /= scale
        assert_optimum(UnsplittableFlow(problem).solve(method=name, gap=1e-6), optimum(seed))


def test_the_bounds_come_in_order():
    gains = np.zeros(2)
    for seed in (seed for seed in range(70) if seed % 5 != 3 and optimum(seed) < math.inf):
        problem = UnsplittableFlow(tiny(seed))
        bounds = [problem.relaxation(kind) for kind in ("inner", "tight-inner", "pattern")]
        assert np.diff([*bounds, optimum(seed)]).min() >= -3e-6 * optimum(seed) - 1e-9
        assert bounds[0] == pytest.approx(
            ConvexFlow(tiny(seed)).solve(gap=1e-6).objective, rel=1e-5, abs=1e-8
        )
        assert bounds[2] == pytest.approx(pattern_bound(tiny(seed)), rel=1e-4, abs=1e-8)
        gains += np.diff(bounds) > 1e-3 * optimum(seed)
    assert gains.min() >= 3


def test_greedy_is_verified_and_good_but_proves_nothing():
    for seed in (seed for seed in range(20) if optimum(seed) < math.inf):
        solution = UnsplittableFlow(tiny(seed)).solve(method="greedy")
        assert (solution.status, solution.verified) == ("feasible", True)
        assert solution.objective <= 1.05 * optimum(seed) + 1e-9


@pytest.mark.parametrize("name", UnsplittableFlow.methods)
def test_no_time_still_gives_a_routing(name):
    solution = UnsplittableFlow(instances.read(instances.sample("ring"))).solve(method=name, time_limit=0)
    assert (solution.status, solution.verified) == ("time_limit", True)


@pytest.mark.parametrize(
    ("amounts", "words"),
    [([4], "no path has the capacity for demand 1"), ([2, 2, 2], "could be split"), ([3, 3, 3], "1.5 times")],
)
def test_infeasible_says_why(amounts, words):
    arcs = [{"tail": "a", "head": "b", "capacity": 3, "cost": 1}] * 2
    solution = UnsplittableFlow({"arcs": arcs, "demands": [("a", "b", each) for each in amounts]}).solve()
    assert solution.status == "infeasible"
    assert words in solution.message


def test_demands_that_fill_an_arc_to_the_last_digit_fit():
    arcs = [{"tail": 0, "head": 1, "capacity": 0.3, "cost": 1}]
    assert_optimum(
        UnsplittableFlow({"arcs": arcs, "demands": [(0, 1, 0.1), (0, 1, 0.2), (0, 0, 5)]}).solve(), 1
    )


def test_verify_refuses_a_split_demand():
    problem = {"arcs": [{"tail": 0, "head": 1, "capacity": 3, "cost": 1}] * 2, "demands": [(0, 1, 2)]}
    assert "is split" in UnsplittableFlow(problem).verify(ConvexFlow(problem).solve()).faults[0]
    saved = UnsplittableFlow(problem).solve().to_dict()
    assert UnsplittableFlow(problem).verify(saved)


def test_compact_refuses_what_it_cannot_state():
    with pytest.raises(mc.InputError, match="neither Python functions nor 'bpr'"):
        UnsplittableFlow(tiny(4)).solve(method="compact")


def test_a_block_under_the_users_rows(api, method):
    feasible = 0
    for seed in range(14):
        user, problem, (uses, costs) = native(api), tiny(seed), routings(tiny(seed))
        block, arc = UnsplittableFlow(problem).add_to(user.model), problem["demands"][0]["source"]
        amount = np.array([demand["amount"] for demand in problem["demands"]])
        limit(user, api, block.uses(0, arc), 0)
        limit(user, api, block.load(0), 3)
        limit(user, api, block.rejected(1), 0)
        meets = (uses[:, 0, arc] == 0) & (uses[:, :, 0] @ amount <= 3) & (uses[:, 1, -1] == 0)
        solution = block.solution(mc.solve(user.model, block.plugins, method=method, gap=1e-6))
        assert_optimum(solution, costs[meets].min(initial=math.inf))
        feasible += meets.any()
    assert feasible > 2


def test_no_cycle_beside_a_path_meets_a_users_row():
    problem, model = complete(7), native("scip").model
    block, ends = UnsplittableFlow(problem).add_to(model), [(a["tail"], a["head"]) for a in problem["arcs"]]
    model.addCons(block.uses(0, ends.index((2, 3))) + block.uses(0, ends.index((3, 2))) == 2)
    assert mc.solve(model, block.plugins).status == "infeasible"


@pytest.mark.parametrize(("cost", "expected"), [("quadratic", 3393.802), ("kleinrock", 435.4049)])
def test_polska(sndlib, cost, expected):
    solution = UnsplittableFlow(instances.read(sndlib / "polska.txt"), cost_function=cost).solve(gap=1e-3)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(expected, rel=1e-3))
