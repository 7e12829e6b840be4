"""Blocks whose amounts and loads are the user's variables."""

import json
import math
import random

import numpy as np
import pytest

import instances
import mipcallbacks as mc
from formulations import NetworkDesign
from tests.native import APIS, limit, linear, native

from .coupled_cases import Built, Case, optimum, random_case

MODULE = [{"capacity": 10, "cost": 4}]


def triangle(**fields):
    arcs = [
        {"id": "north", "tail": "a", "head": "b", "modules": MODULE, "unit_cost": 0.1},
        {"id": "east", "tail": "b", "head": "c", "modules": MODULE, "unit_cost": 0.1},
        {"id": "direct", "tail": "a", "head": "c", "modules": MODULE, "capacity": 2, "fixed_cost": 1},
    ]
    demands = [
        {"id": "video", "source": "a", "target": "c", "amount": 1e9},
        {"source": "a", "target": "b", "amount": 3},
    ]
    return NetworkDesign({"arcs": arcs, "demands": demands} | fields)


def solved(user, block, **options):
    return block.solution(mc.solve(user.model, block.plugins, **options))


def seeds_of(api, count):
    first = 100 * ["gurobi", "cplex", "docplex", "scip"].index(api)
    return range(first, first + count)


@pytest.mark.parametrize("api", APIS)
def test_random_rows_amounts_and_loads_agree_with_a_model_on_all_paths(api):
    for seed in seeds_of(api, 16):
        case = random_case(seed)
        options = [{}, {}, {"keep_cuts": True}, {"method": "loop"}][seed % 4]
        Built(case, api).check(optimum(case), **options)


@pytest.mark.parametrize("api", APIS)
def test_odd_units(api):
    for seed, units in zip(seeds_of(api, 4), [(1e6, 1), (1e-4, 1e3), (1 / 3, 1e-3), (1e8, 1e4)], strict=True):
        case = random_case(1000 + seed)
        Built(case, api, *units).check(optimum(case))


@pytest.mark.parametrize("api", APIS)
def test_prohibitive_costs_and_big_ms(api):
    for seed, cost in zip(seeds_of(api, 4), [1e9, 1e12] * 2, strict=True):
        case = random_case(2000 + seed)._replace(has_cost_in_row=False)
        dear, ample = random.Random(seed).sample(case.problem["arcs"], 2)
        dear["unit_cost"], ample["capacity"] = cost, 1000
        expected = optimum(case)
        keys = [*case.objective, *(key for terms, _ in case.rows for key in terms)]
        if not any(key[0] == "capacity" for key in keys):
            ample["capacity"] = 1e9  # the oracle's solver would lean on its tolerances
        Built(case, api).check(expected)


def test_a_load_that_is_forced_onto_a_prohibitive_cost_stays_there_with_linear_capacities():
    arcs = [
        {"tail": 0, "head": 1, "fixed_cost": 0, "capacity": 0, "modules": MODULE, "unit_cost": c}
        for c in (1, 1e9)
    ]
    demands = [{"source": 0, "target": 1, "amount": 4}]
    problem = {"arcs": arcs, "demands": demands, "links": "directed", "capacities": "linear"}
    case = Case(problem, [(0, 1, True)], {}, [({("load", 1): -1}, -1)], {}, loads=True)
    assert Built(case, "scip").check(optimum(case)).arcs[1].load == pytest.approx(1)


@pytest.mark.parametrize("api", APIS)
def test_solving_again_after_an_edit(api):
    for seed in seeds_of(api, 3):
        case = random_case(3000 + seed)
        built = Built(case, api)
        first = built.check(optimum(case))
        if first.arcs:
            row = {("open", max(range(len(first.arcs)), key=lambda arc: first.arcs[arc].load)): 1}, 0
            if api == "scip":
                built.user.model.freeTransform()
            built.add_row(*row)
            built.check(optimum(case._replace(rows=[*case.rows, row])))


@pytest.mark.parametrize("api", APIS)
def test_two_blocks_share_a_variable(api):
    user = native(api)
    first, second = user.variable(0, 22, integer=False), user.variable(0, 22, integer=False)
    user.row([(first, 1), (second, 1)], 24, 24)
    blocks = [
        triangle().add_to(user.model, amounts={"video": linear(user, api, [(each, 1)])}, loads=each is first)
        for each in (first, second)
    ]
    result = mc.solve(user.model, [*blocks[0].plugins, *blocks[1].plugins])
    solutions = [block.solution(result) for block in blocks]
    assert all(each.verified for each in solutions)
    assert sum(each.amounts[0] for each in solutions) == pytest.approx(24)
    assert result.objective == pytest.approx(2 * (4.3 + 1) + 8)


@pytest.mark.parametrize("links", ["bidirected", "undirected"])
@pytest.mark.parametrize("routing", ["split", "single-path"])
def test_a_reward_on_a_load_sends_no_flow_round_in_circles(links, routing):
    arcs = [{"tail": tail, "head": head, "capacity": 50} for tail, head in ("ab", "bc", "cd", "db")]
    user = native("scip")
    problem = NetworkDesign({"arcs": arcs}, demands=[("a", "b", 3)], links=links, routing=routing)
    block = problem.add_to(user.model, loads=True)
    user.model.setObjective(sum(block.load), "maximize")
    assert [arc.load for arc in solved(user, block).arcs] == [3, 0, 0, 0]


def test_a_rewarded_load_where_the_paths_are_too_many_to_list(monkeypatch):
    monkeypatch.setattr("formulations.network_design.coupled.circulations._FEW_PATHS", 0)
    cases = (random_case(seed) for seed in range(4000, 4030))
    for case in [each for each in cases if each.loads and "routing" not in each.problem][:6]:
        rewarded = case._replace(objective=case.objective | {("load", 0): -4, ("load", 2): -3})
        Built(rewarded, "scip").check(optimum(rewarded))


@pytest.mark.parametrize("api", APIS)
def test_a_demand_without_a_route_is_an_obstacle_only_if_it_cannot_be_zero(api):
    for least, status in ((0, "optimal"), (1, "infeasible")):
        user = native(api)
        sold = user.variable(least, 5, integer=False)
        user.objective([(sold, -100)])
        problem = triangle(demands=[("c", "a", 2), ("a", "b", 3)])
        solution = solved(
            user, problem.add_to(user.model, amounts={("c", "a"): linear(user, api, [(sold, 1)])})
        )
        assert solution.status == status
        assert "from c to a" in solution.message if least else solution.demands[0].amount == 0


def test_a_demand_that_is_tiny_beside_a_module_still_needs_one():
    for loads in (False, True):
        user = native("scip")
        site = user.variable(0, 1)
        user.objective([(site, -100)])
        arcs = [{"tail": 0, "head": head, "modules": [{"capacity": 1e4, "cost": 7}]} for head in (1, 2)]
        problem = NetworkDesign({"arcs": arcs}, demands=[(0, 1, 9000), (0, 2, 0)])
        solution = solved(user, problem.add_to(user.model, amounts={1: 1e-4 * site}, loads=loads))
        assert solution.verified
        assert solution.objective == pytest.approx(-86)


def test_a_short_time_limit_gives_a_design_that_keeps_the_rows_on_the_sites():
    network = instances.generate("network-design", seed=3, nodes=25, links=50, demands=80)
    problem, user = NetworkDesign(network), native("scip")
    sites = [user.variable(0, 1) for _ in range(8)]
    user.row([(each, 1) for each in sites], 5, 5)
    amounts = {k: demand.values["amount"] * sites[k % 8] for k, demand in enumerate(network.demands)}
    solution = solved(user, problem.add_to(user.model, amounts=amounts), time_limit=1.5)
    assert solution.verified
    assert sum(amount > 0 for amount in solution.amounts.values()) == 50


@pytest.mark.parametrize("api", APIS)
def test_all_that_is_listed_by_arc_takes_ends_and_ids(api):
    user = native(api)
    block = triangle(links="undirected").add_to(user.model, amounts={"video": 25.0}, loads=True)
    for listed in (block.open, block.modules, block.capacity, block.load):
        assert isinstance(listed, list)
        assert len(listed) == 3
        assert listed["direct"] is listed["c", "a"] is listed[2]
    limit(user, api, block.load["a", "c"], 11)
    limit(user, api, block.capacity["east"], 20)
    solution = solved(user, block)
    assert [arc.load for arc in solution.arcs] == pytest.approx([17, 14, 11])


def test_the_stated_amount_has_no_effect_and_a_saved_solution_verifies():
    user, problem = native("scip"), triangle()
    sold = user.variable(0, 15, integer=False)
    user.objective([(sold, -1)])
    solution = solved(user, problem.add_to(user.model, amounts={"video": sold}))
    assert solution.amounts == {0: pytest.approx(12)}
    assert solution.demands[0].amount == solution.amounts[0]
    saved = json.loads(json.dumps(solution.to_dict()))
    assert problem.verify(saved).cost == pytest.approx(solution.cost)
    assert problem.verify(saved)

    def faults(**changes):
        return " ".join(problem.verify(saved | {"answer": saved["answer"] | changes}).faults)

    assert "only a block's answer" in faults(embedded=False)
    assert "asks for 13" in faults(amounts=[{"demand": 0, "amount": 13}])
    assert "does not exist" in faults(amounts=[{"demand": 2, "amount": 12}])
    assert "must be a number" in faults(amounts=[{"demand": 0, "amount": -1}])
    assert "asks for 1000000000" in faults(amounts=[])


def test_amounts_that_are_numbers_need_no_variables_of_their_own():
    user, plain = native("scip"), native("scip")
    block = triangle().add_to(user.model, amounts={0: 0, 1: 11})
    triangle().add_to(plain.model)
    assert user.size()[0] == plain.size()[0]
    solution = solved(user, block)
    assert solution.verified
    assert solution.amounts == {0: 0, 1: 11}
    assert solution.cost == pytest.approx(9.1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (lambda free: {"amounts": {"voice": 1}}, "the demand must be a position"),
        (lambda free: {"amounts": {0: free}}, "no upper bound"),
        (lambda free: {"amounts": {0: -1}}, "may be negative"),
        (lambda free: {"amounts": {0: math.nan}}, "NaN"),
        (lambda free: {"amounts": np.ones(2)}, "must be a mapping"),
        (lambda free: {"loads": "yes"}, "True or False"),
    ],
)
def test_a_refusal_leaves_the_model_as_it_was(arguments, words):
    user = native("scip")
    with pytest.raises(mc.InputError, match=words):
        triangle().add_to(user.model, **arguments(user.variable(integer=False)))
    assert user.size() == (1, 0)


def test_loads_have_to_be_asked_for():
    with pytest.raises(mc.InputError, match="pass loads=True"):
        _ = triangle().add_to(native("scip").model).load
