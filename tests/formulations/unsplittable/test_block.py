"""The block under a user's rows, prices and amounts."""

import json
import time

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import instances
import mipcallbacks as mc
from formulations import UnsplittableFlow
from formulations.common.chosen_amounts import AmountRange
from formulations.routing.layout import lay_out
from formulations.unsplittable.block.embedded import block_master
from formulations.unsplittable.block.presolve import block_plugins
from formulations.unsplittable.block.rounding import BlockRounding
from tests.native import linear, native

from ..sums import add_row
from .oracle import arc_costs, limits, routings, tiny
from .random_models import RandomModel

ARCS = [
    {"tail": "a", "head": "b", "capacity": 4, "cost": 16, "id": "near"},
    {"tail": "b", "head": "c", "capacity": 4, "cost": 16},
    {"tail": "a", "head": "c", "capacity": 2, "cost": 16},
]
PROBLEM = {"arcs": ARCS, "demands": [{"source": "a", "target": "c", "amount": 1, "id": "x"}, ("a", "b", 2)]}


@pytest.mark.parametrize("kind", [{}, {"amounts": True}, {"steep": 1e12}, {"dense": True}], ids=str)
def test_random_rows_and_prices(api, kind):
    first = 10 * len(api) + ord(api[0])
    for seed, options in enumerate(
        [{}, {"units": (1e4, 1e-3)}, {"method": "loop"}, {"keep_cuts": True}], first
    ):
        RandomModel(seed, **kind).check(api, **options)


@pytest.mark.parametrize("seed", [2083, 8513])
def test_a_budget_on_a_prohibitive_queue_loses_no_solution(api, seed):
    """The budget's coefficients alone would put the cost columns in units that their tangents lose."""
    RandomModel(seed, steep=1e12, amounts=True).check(api, keep_cuts=True)


def check_served_amount(api, seed, upper=6.0, width=1.0):
    """Demand 0 earns a reward for each unit. On each routing, the best amount is a convex search."""
    problem, reward = tiny(seed), [0.5, 2, 6][seed % 3]
    del problem["demands"][3:]
    for arc in problem["arcs"] * (problem["cost_function"] == "quadratic"):  # the same costs, with more room
        arc.update(capacity=width * arc["capacity"], cost=width**2 * arc["cost"])
    amount = np.array([0, *(demand["amount"] for demand in problem["demands"][1:])])
    problem["demands"][0]["amount"], best = 0, np.inf
    for uses in routings(problem)[0]:

        def total(served, uses=uses):
            load = amount @ uses + served * uses[0]
            return (
                arc_costs(problem, load[:-1]).sum()
                + problem.get("rejection_cost", 0) * load[-1]
                - reward * served
            )

        most = (limits(problem) - amount @ uses[:, :-1])[uses[0, :-1] > 0].min(initial=upper).clip(0)
        inner = minimize_scalar(
            total, bounds=(0, min(most, 1e3)), method="bounded", options={"xatol": 1e-9}
        ).fun
        best = min(best, total(0), total(most), inner)
    user = native(api)
    served = user.variable(0, upper, integer=False)
    user.objective([(served, -reward)])
    block = UnsplittableFlow(problem).add_to(user.model, amounts={0: served})
    solution = block.solution(result := mc.solve(user.model, block.plugins, gap=1e-6, threads=1))
    if best == np.inf:
        assert solution.status == "infeasible"
        return
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(best, rel=1e-5, abs=1e-4))
    assert solution.verified, solution.message
    assert (
        solution.demands[0].amount
        == solution.amounts[0]
        == pytest.approx(result.value(served), abs=1e-4, rel=1e-6)
    )


def test_a_continuous_amount(api):
    for seed in range(len(api), len(api) + 3):
        check_served_amount(api, seed)


def test_cuts_keep_every_routing_at_every_amount():
    for seed in range(5):
        problem, draw = tiny(seed) | {"rejection_cost": 30}, np.random.default_rng(seed)
        del problem["demands"][3:]
        layout = lay_out(UnsplittableFlow(problem)._statement.with_amounts({0: 3.0, 1: 2.5}))
        master, _ = block_master(layout, {0: AmountRange(0.0, 3.0, 0.0), 1: AmountRange(1.0, 2.5, 0.0)})
        points = []
        for first, second in [(0.3, 1), (3, 2.5), (1.7, 2)]:
            problem["demands"][0]["amount"], problem["demands"][1]["amount"] = first, second
            amount = np.array([demand["amount"] for demand in problem["demands"]], float)
            points += [master.point_with(uses, amount) for uses in routings(problem)[0]]
        assert all(master.model.satisfies_rows(point, 1e-7) for point in points)
        tangents, patterns, *_ = block_plugins(
            master, BlockRounding(master, 0), np.arange(master.model.width)
        )
        dearest = max(points, key=lambda point: point[: master.data.arcs].sum())
        for wrong in (dearest.copy(), draw.dirichlet(np.full(len(points), 0.1)) @ points):
            wrong[: master.data.arcs] = 0
            assert tangents.separate(wrong).violation(wrong).max() > 0
            for cuts in (tangents.separate(wrong), patterns.separate(wrong)):
                assert max(cuts.violation(point).max(initial=0) for point in points) < 1e-6


def test_demands_and_arcs_by_ends_or_id():
    model = native("scip").model
    block = UnsplittableFlow(PROBLEM).add_to(model, loads=True)
    model.addCons(block.uses("x", ("a", "c")) + block.rejected(("a", "b")) == 0)
    total = block.load("near")
    total += block.load(1)
    assert block.solution(mc.solve(model, block.plugins)).arcs[0].load == 3
    assert [model.getVal(each) for each in (block.load["a", "b"], block.load[0], total)] == pytest.approx(
        [3, 3, 4]
    )
    with pytest.raises(
        mc.InputError, match="the arc must be a position from 0 to 2, a pair of ends or an id"
    ):
        block.load(("c", "a"))


def test_an_amount_of_0_needs_no_path_and_a_stated_one_has_no_effect(api):
    user, problem = (
        native(api),
        UnsplittableFlow(PROBLEM, demands=[("c", "a", 1), ("a", "b", 99), ("a", "c", 0)]),
    )
    lost, sold = user.variable(0, 1), user.variable(0, 9)
    user.objective([(lost, -50), (sold, -6)])
    amounts = {0: lost, ("a", "b"): linear(user, api, [(sold, 0.5)]), 2: 1.0}
    block = problem.add_to(user.model, amounts=amounts)
    solution = block.solution(mc.solve(user.model, block.plugins))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(16 - 48 + 4))
    assert solution.amounts == {0: 0, 1: 4, 2: 1}
    saved = json.loads(json.dumps(solution.to_dict()))
    assert problem.verify(saved)
    saved["answer"]["embedded"] = False
    assert "only a block's answer" in problem.verify(saved).faults[0]


def test_a_refused_amount_leaves_the_model_as_it_was(api):
    user = native(api)
    free = user.variable(integer=False)
    with pytest.raises(mc.InputError, match="has no upper bound"):
        UnsplittableFlow(PROBLEM).add_to(user.model, amounts={"x": free})
    assert user.size() == (1, 0)


def test_forbidden_arcs_limits_and_prices_need_no_solver(api):
    user = native(api)
    block = UnsplittableFlow(PROBLEM).add_to(user.model)
    add_row(user, api, [(block.load["near"], 1)], [], 2.5)
    result = mc.solve(user.model, block.plugins)
    assert (result.status, result.objective, result.statistics.iterations) == ("optimal", pytest.approx(8), 0)


def test_a_limit_on_open_arcs_gets_a_routing_in_a_short_time(sndlib):
    problem, model = (
        UnsplittableFlow(instances.read(sndlib / "polska.txt"), headroom=1.5),
        native("scip").model,
    )
    block = problem.add_to(model)
    opened = [model.addVar(vtype="B") for _ in block.load]
    for load, is_open in zip(block.load, opened, strict=True):
        model.addCons(load <= 1e4 * is_open)
    model.addCons(sum(opened) <= len(opened) - 2)
    started = time.perf_counter()
    solution = block.solution(mc.solve(model, block.plugins, time_limit=3, gap=0.2))
    assert time.perf_counter() - started < 4.5
    assert solution.verified
    assert solution.penalty == 0


@pytest.mark.parametrize("seed", [2015, 2044])
def test_a_prohibitive_arc_in_a_budget_and_under_an_amount_of_0(seed):
    RandomModel(seed, steep=1e12, amounts=True).check("scip")


def test_a_solution_has_empty_amounts_if_the_block_was_given_none():
    arcs = [{"tail": "a", "head": "b", "capacity": 4, "cost": 16}]
    model = native("scip").model
    block = UnsplittableFlow({"arcs": arcs, "demands": [("a", "b", 3)]}).add_to(model)
    solution = block.solution(mc.solve(model, block.plugins))
    assert solution.verified
    assert solution.amounts == {}
    assert "amounts" not in solution.answer()


@pytest.mark.parametrize("seeds", [(0, 1), (2, 2), (3, 4)])
def test_two_blocks_that_are_each_solved_alone(seeds):
    def ring(seed):
        rng = np.random.default_rng(seed)
        ends = [(node, (node + step) % 5) for node in range(5) for step in range(1, 5)]
        arcs = [{"tail": a, "head": b, "capacity": 7, "cost": int(rng.integers(5, 20))} for a, b in ends]
        demands = [(a, b, int(rng.integers(1, 5))) for a, b in ends[::3]]
        return UnsplittableFlow({"arcs": arcs, "demands": demands})

    problems, model = [ring(seed) for seed in seeds], native("scip").model
    blocks = [problem.add_to(model) for problem in problems]
    result = mc.solve(model, [plugin for block in blocks for plugin in block.plugins], gap=1e-4)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(sum(each.solve().objective for each in problems), rel=2e-4)
    assert all(block.solution(result).verified for block in blocks)
