import gc
import math
import weakref
from functools import cache

import pytest

import mipcallbacks as mc
from formulations import NetworkDesign
from mipcallbacks.backends.catalogue import wrap
from tests.native import limit, native

from .oracle import optimum, tiny_problem

TWO_WAYS = {
    "arcs": [
        {
            "tail": "a",
            "head": "b",
            "unit_cost": 1,
            "modules": [{"capacity": 5, "cost": 4}, {"capacity": 5, "cost": 9}],
        },
        {"tail": "a", "head": "b", "unit_cost": 3, "fixed_cost": 1, "capacity": 10},
    ],
    "demands": [("a", "b", 8)],
}
enumerated = cache(lambda seed, budget: optimum(tiny_problem(seed), budget))


def solve(user, block, **options):
    return block.solution(mc.solve(user.model, block.plugins, gap=0, **options))


@pytest.mark.parametrize(("seed", "budget"), [(1, 14), (2, 12), (4, 20), (7, 18), (8, 16), (10, 3)])
def test_a_budget_row_equals_enumeration(user, api, method, seed, budget):
    block = NetworkDesign(tiny_problem(seed)).add_to(user.model)
    limit(user, api, block.investment, budget)
    solution = solve(user, block, method=method)
    assert solution.status == ("optimal" if enumerated(seed, budget) < math.inf else "infeasible")
    if solution.status == "optimal":
        assert solution.verified
        assert solution.objective == pytest.approx(enumerated(seed, budget)) == solution.cost


def test_a_module_that_is_dominated_stays_available(user):
    block = NetworkDesign(TWO_WAYS).add_to(user.model)
    user.row([(block.modules[0][0], 1)], upper=0)
    user.row([(block.open[1], 1)], upper=0)
    solution = solve(user, block)
    assert (solution.objective, solution.arcs[0].modules) == (26, (0, 2))


def test_an_arc_may_be_forced_open_and_left_idle(user):
    block = NetworkDesign(TWO_WAYS).add_to(user.model, max_modules=5)
    user.row([(block.modules[0][0], 1)], lower=4)
    user.row([(block.open[1], 1)], lower=1)
    solution = solve(user, block)
    assert (solution.objective, solution.arcs[1].open, solution.arcs[1].load) == (25, True, 0)


@pytest.mark.parametrize(("maximise", "expected"), [(False, 100 + 16), (True, 100 + 6 - 16)])
def test_the_cost_joins_the_users_objective(user, maximise, expected):
    theirs = user.variable(0, 3)
    user.objective([(theirs, 2)], constant=100, maximise=maximise)
    problem = NetworkDesign(TWO_WAYS)
    solution = solve(user, problem.add_to(user.model))
    assert (solution.objective, solution.cost) == (pytest.approx(expected), 16)
    assert problem.verify(solution)


def test_the_cost_as_a_row_only(user, api):
    block = NetworkDesign(TWO_WAYS).add_to(user.model, objective=False)
    limit(user, api, block.cost, 20)
    user.objective([(block.modules[0][0], 1)])
    solution = solve(user, block)
    assert (solution.objective, solution.cost, solution.verified) == (1, 19, True)


def test_two_blocks_in_one_model(user):
    one, other = (NetworkDesign(TWO_WAYS).add_to(user.model, name=name) for name in ("east", "west"))
    user.row([(one.modules[0][0], 1), (other.modules[0][0], 1)], upper=3)
    result = mc.solve(user.model, one.plugins + other.plugins, gap=0)
    assert sorted(block.solution(result).cost for block in (one, other)) == [16, 19]


def test_two_blocks_need_no_names(user):
    one, other = (NetworkDesign(TWO_WAYS).add_to(user.model) for _ in range(2))
    assert mc.solve(user.model, one.plugins + other.plugins, gap=0).objective == pytest.approx(32)
    backend = wrap(user.model)
    backend.read()
    assert len(set(backend.variable_names())) == 10
    with pytest.raises(mc.InputError, match=r"'block2_network_open_0' is not solved without its plugins"):
        mc.solve(user.model, one.plugins)


def test_forgetting_the_plugins_is_an_error(user):
    block = NetworkDesign(TWO_WAYS).add_to(user.model)
    for plugins in ([], [mc.Lazy(block.open, lambda _: None)]):
        with pytest.raises(mc.InputError, match=r"mc.solve\(model, block.plugins\)"):
            mc.solve(user.model, plugins)
    wrapped = [
        mc.Lazy(list(each.variables), each.separate) for each in block.plugins if isinstance(each, mc.Lazy)
    ]
    assert mc.solve(user.model, wrapped, gap=0).objective == pytest.approx(16)


def test_a_sense_that_now_rewards_the_cost_is_an_error(user, api):
    block = NetworkDesign(TWO_WAYS).add_to(user.model)
    if api == "docplex":
        user.model.objective_sense = "max"
    else:
        wrap(user.model).set_sense(maximise=True)
    with pytest.raises(mc.InputError, match="rewards the cost"):
        mc.solve(user.model, block.plugins)


def test_an_objective_of_the_users_own_may_have_the_other_sense():
    user = native("scip")
    block = NetworkDesign(TWO_WAYS).add_to(user.model)
    user.model.setObjective(100 - block.cost, "maximize")
    assert solve(user, block).objective == pytest.approx(84)


def test_a_model_with_a_block_is_freed(api):
    user = native(api)
    NetworkDesign(TWO_WAYS).add_to(user.model)
    model = weakref.ref(user.model)
    del user
    gc.collect()
    assert model() is None


def test_an_unreachable_demand_makes_the_model_infeasible(user):
    solution = solve(user, NetworkDesign(TWO_WAYS, demands=[("b", "a", 1)]).add_to(user.model))
    assert solution.status == "infeasible"
    assert "demand from b to a" in solution.message


def test_single_paths_are_not_blamed_alone_for_the_users_row():
    arcs, user = [{"tail": "a", "head": "b", "capacity": 10, "fixed_cost": 1}], native("scip")
    block = NetworkDesign({"arcs": arcs}, demands=[("a", "b", 5)], routing="single-path").add_to(user.model)
    user.model.addCons(block.open[0] == 0)
    assert "other rows allow no design" in block.solution(mc.solve(user.model, block.plugins)).message
