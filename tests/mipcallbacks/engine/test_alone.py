"""Blocks that are solved by their problems' own methods, beside the rest of a user's model."""

import itertools
import logging

import pytest

import mipcallbacks as mc
from formulations import DelayRouting, UnsplittableFlow
from tests.formulations.sums import add_row, set_objective
from tests.native import native

ARCS = [{"tail": "a", "head": "b", "capacity": 6, "cost": cost} for cost in (36, 72)]
ROUTING, ROUTING_COST = {"arcs": ARCS, "demands": [("a", "b", 3), ("a", "b", 2), ("a", "b", 1)]}, 24
LINK = {"tail": "a", "head": "b", "capacity": 10, "speed": 10, "unit_cost": 1}
FLOW = {"source": "a", "target": "b", "amount": 1, "burst": 3, "deadline": 1.1}
DELAY, DELAY_COST = {"mtu": 1, "arcs": [LINK, LINK | {"unit_cost": 2}], "demands": [FLOW]}, 4
WORTH, WEIGHT = [9, 7, 6, 5, 3], [5, 4, 4, 3, 2]


def best_worth(allows=lambda _: True):
    return max(
        sum(itertools.compress(WORTH, chosen))
        for chosen in itertools.product([0, 1], repeat=5)
        if sum(itertools.compress(WEIGHT, chosen)) <= 10 and allows(chosen)
    )


def with_knapsack(user):
    items = [user.variable(0, 1) for _ in WORTH]
    user.row(list(zip(items, WEIGHT, strict=True)), upper=10)
    user.objective([(item, -worth) for item, worth in zip(items, WORTH, strict=True)])
    return items


def assert_optimal(result, objective):
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective, rel=1e-4))


def test_two_blocks_under_a_priced_budget_need_no_solver(api):
    user = native(api)
    blocks = [
        kind.add_to(user.model, objective=False) for kind in (UnsplittableFlow(ROUTING), DelayRouting(DELAY))
    ]
    costs, over = [(block.cost, 1) for block in blocks], user.variable(integer=False)
    add_row(user, api, costs, [(over, -1)], 8)
    set_objective(user, api, costs, [(over, 0.5)], maximise=True)
    result = mc.solve(user.model, [plugin for block in blocks for plugin in block.plugins])
    assert_optimal(result, -(ROUTING_COST + DELAY_COST + 10))
    assert result.statistics.iterations == 0
    assert user.native_value(over) == pytest.approx(20)
    assert all(block.solution(result).verified for block in blocks)


def test_an_integer_rest_is_searched_once(api, method):
    user = native(api)
    items = with_knapsack(user)
    block = UnsplittableFlow(ROUTING).add_to(user.model)
    add_row(user, api, [(block.cost, 1)], [(items[0], 1)], 1000)
    result = mc.solve(user.model, block.plugins, method=method)
    assert_optimal(result, ROUTING_COST - best_worth())
    assert result.statistics.iterations == 1
    # A loop stays pure: it works on the block's master, and so calls its separators.
    assert (result.statistics.plugins["patterns"].calls > 0) == (method == "loop")


def test_the_rest_keeps_its_lazy_rows(api, method):
    user = native(api)
    items, estimate = with_knapsack(user), user.variable(0, 99, integer=False)
    user.objective([*((item, -worth) for item, worth in zip(items, WORTH, strict=True)), (estimate, 1)])
    block = DelayRouting(DELAY).add_to(user.model)
    rows = [mc.Cut([0], upper=0), mc.Cut([1, 5], [2, -1], upper=-1)]
    lazy = mc.Lazy([*items, estimate], lambda _: rows, name="own")
    result = mc.solve(user.model, [*block.plugins, lazy], method=method)
    assert_optimal(result, DELAY_COST - 14 + 1)
    assert result.statistics.plugins["own"].cuts


def test_a_quadratic_rest(solver):
    user = native(solver)
    x = user.variable(0, 9)
    user.objective([(x, -4.8)])
    user.add_products([(x, x, 1)])
    block = UnsplittableFlow(ROUTING).add_to(user.model)
    assert_optimal(block.solution(mc.solve(user.model, block.plugins)), ROUTING_COST - 5.6)


def test_a_rest_that_binds_the_block_goes_to_the_master(api, caplog):
    caplog.set_level(logging.INFO, logger="mipcallbacks")
    user = native(api)
    opened = user.variable(0, 1)
    user.objective([(opened, 20)])
    block = UnsplittableFlow(ROUTING).add_to(user.model)
    add_row(user, api, [(block.load[1], 1)], [(opened, -6)], 0)
    result = mc.solve(user.model, block.plugins)
    assert_optimal(result, 36)
    assert result.statistics.iterations == 1
    assert "the master is needed" in caplog.text


def test_a_budget_below_the_bound_is_infeasible_without_a_solver(api):
    user = native(api)
    block = UnsplittableFlow(ROUTING).add_to(user.model)
    add_row(user, api, [(block.cost, 1)], [], ROUTING_COST - 0.1)
    result = mc.solve(user.model, block.plugins)
    assert (result.status, result.statistics.iterations) == ("infeasible", 0)


def test_the_model_can_be_edited_and_solved_again(api):
    user = native(api)
    routing, delay = UnsplittableFlow(ROUTING).add_to(user.model), DelayRouting(DELAY).add_to(user.model)
    plugins, rows = routing.plugins + delay.plugins, [(routing.load(1), 1), (delay.uses(0, 0), 1)]
    before = user.size(), user.parameters()
    assert_optimal(mc.solve(user.model, plugins), ROUTING_COST + DELAY_COST)
    assert (user.size(), user.parameters()) == before
    if api == "scip":
        user.model.freeTransform()
    add_row(user, api, rows, [], 0)
    assert_optimal(mc.solve(user.model, plugins), 36 + 2 * DELAY_COST)


def test_progress_never_passes_the_optimum():
    user, seen = native("scip"), []
    with_knapsack(user)
    block, optimum = UnsplittableFlow(ROUTING).add_to(user.model), ROUTING_COST - best_worth()
    assert_optimal(mc.solve(user.model, block.plugins, progress=seen.append), optimum)
    assert max(now.bound for now in seen) <= optimum + 1e-9 <= seen[-1].objective + 1e-6
