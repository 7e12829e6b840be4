import json
import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import instances
import mipcallbacks as mc
from formulations import CapacityAssignment
from formulations.capacity_assignment.block import flow_columns
from formulations.capacity_assignment.block.flow_cuts import DelayCuts, LinkingCuts
from formulations.capacity_assignment.block.flow_master import FlowMaster
from formulations.common.amounts import read_amounts
from tests.native import linear, native

from .oracle import optimum_of_case, random_case
from .user_side import Built, UserSide

ONE_ARC = {
    "max_delay": 0.2,
    "arcs": [{"tail": "a", "head": "b", "id": "main", "modules": [(10, 3), (40, 80)]}],
    "demands": [{"source": "a", "target": "b", "amount": 1e9, "id": "first"}],
}


def check(problem, side, optimum, api, unit=1.0, **options):
    problem = CapacityAssignment(problem)
    built = Built(problem, side, api)
    result = mc.solve(built.user.model, built.block.plugins, **{"gap": 1e-5, "threads": 1} | options)
    solution = built.block.solution(result)
    built.assert_is_optimum(solution, optimum)
    if solution.cost is None:
        return solution
    assert problem.verify(json.loads(json.dumps(solution.to_dict())))
    for k, (terms, constant) in side.amounts.items():
        amount = pytest.approx(built.value(result, terms) + constant, rel=1e-6, abs=1e-5 * unit)
        assert solution.demands[k].amount == solution.amounts[k] == amount
    for k, arc in enumerate(solution.arcs):
        assert built.value(result, {("capacity", k): 1}) == pytest.approx(arc.capacity)
        if side.loads:
            assert built.value(result, {("load", k): 1}) == pytest.approx(arc.load, rel=1e-6, abs=1e-5 * unit)
    return solution


def test_random_rows_and_objectives(api):
    for seed in range(8):
        check(*random_case(seed), optimum_of_case(seed), api)


@pytest.mark.parametrize(
    "options", [{"method": "loop"}, {"keep_cuts": True}], ids=["loop", "without the step"]
)
def test_other_ways_through_the_engine(options):
    for seed in range(4):
        check(*random_case(seed), optimum_of_case(seed), "scip", **options)


def test_flows_by_arc_where_paths_are_many(monkeypatch, solver):
    monkeypatch.setattr(flow_columns, "MOST_PATHS", 0)
    for seed in (1, 5):
        assert not check(*random_case(seed), optimum_of_case(seed), solver).circulation


@pytest.mark.parametrize("unit", [1e-4, 1e6])
def test_odd_units_a_big_m_and_a_prohibitive_module(solver, unit):
    modules = [(10 * unit, 3), (1e9 * unit, 1e12)]
    problem = ONE_ARC | {"max_delay": 0.2 / unit, "arcs": [{"tail": "a", "head": "b", "modules": modules}]}
    side = UserSide(loads=True)
    sold = side.variable(0, 1e9)
    side.amounts[0], side.objective[sold] = ({sold: unit}, 0), -2
    assert check(problem, side, 3 - 2 * 5, solver, unit).mean_delay == pytest.approx(0.2 / unit, rel=1e-4)


def test_a_greater_amount_may_be_needed_to_keep_the_mean_delay(solver):
    """The slow arc's 1 / (3 − 1) is over the limit until enough fast traffic joins the average."""
    arcs = [{"tail": 0, "head": 1, "modules": [(3, 1)]}, {"tail": 0, "head": 2, "modules": [(100, 1)]}]
    problem, side = {"max_delay": 0.2, "arcs": arcs, "demands": [(0, 1, 1), (0, 2, 0)]}, UserSide()
    fast = side.variable(0, 50)
    side.amounts[1], side.objective[fast] = ({fast: 1}, 0), 1
    least = min(np.roots([0.2, -19.3, 30]))  # of 0.5 + x / (100 − x) = 0.2 (1 + x)
    check(problem, side, 2 + least, solver)


@pytest.mark.parametrize(("larger_cost", "optimum"), [(99, 0), (3, 3 - 2 * 9)])
def test_a_module_whose_idle_delay_is_the_limit_carries_nothing(solver, larger_cost, optimum):
    arcs = [{"tail": "a", "head": "b", "modules": [(10, 0), (40, larger_cost)]}]
    side = UserSide()
    sold = side.variable(0, 9)
    side.amounts[0], side.objective[sold] = ({sold: 1}, 0), -2
    check(ONE_ARC | {"arcs": arcs, "max_delay": 0.1}, side, optimum, solver)


def test_a_design_with_just_one_routing_within_the_limit(solver):
    arcs = [{"tail": 0, "head": 1, "modules": [(10, 3)], "unit_cost": cost} for cost in (0, 1)]
    problem, user = (
        CapacityAssignment({"arcs": arcs, "demands": [(0, 1, 10)], "max_delay": 0.2}),
        native(solver),
    )
    block = problem.add_to(user.model)
    solution = block.solution(mc.solve(user.model, block.plugins))
    assert solution.verified
    assert solution.cost == pytest.approx(11, rel=1e-3)


@pytest.mark.parametrize(("most_paths", "load"), [(500, 0), (0, 1)])
def test_a_reward_on_a_load_makes_a_cycle_only_where_paths_are_many(monkeypatch, most_paths, load):
    monkeypatch.setattr(flow_columns, "MOST_PATHS", most_paths)
    arcs = [{"tail": a, "head": b, "modules": [(10, 1)]} for a, b in [(0, 1), (1, 2), (2, 1)]]
    problem, side = {"max_delay": 5, "arcs": arcs, "demands": [(0, 1, 1)]}, UserSide(loads=True)
    side.objective["load", 2] = -5
    solution = check(problem, side, 1 + load * (2 - 5), "scip")
    assert solution.circulation == ({1: pytest.approx(1), 2: pytest.approx(1)} if load else {})
    if load:
        saved = solution.to_dict()
        saved["answer"]["circulation"].pop()
        assert "not made of cycles" in CapacityAssignment(problem).verify(saved).faults[0]


def test_two_blocks_share_a_demand_and_the_model_is_solved_again():
    user = native("scip")
    share = user.variable(0, 8, integer=False)
    problem = CapacityAssignment(ONE_ARC)
    blocks = [problem.add_to(user.model, amounts={"first": each}) for each in (share, 8 - share)]
    plugins = blocks[0].plugins + blocks[1].plugins
    assert mc.solve(user.model, plugins).objective == pytest.approx(6)
    user.model.freeTransform()
    user.row([(share, 1)], lower=6)
    result = mc.solve(user.model, plugins)
    assert result.objective == pytest.approx(80)
    assert [block.solution(result).demands[0].amount for block in blocks] == pytest.approx([8, 0])


@pytest.mark.parametrize("seed", [0, 3, 4])
def test_under_benders(seed):
    problem, side = random_case(seed)
    built = Built(CapacityAssignment(problem), side, "scip")
    result = mc.benders(built.user.model, plugins=built.block.plugins, threads=1, method="callback")
    built.assert_is_optimum(built.block.solution(result), optimum_of_case(seed))


def test_arcs_by_ends_or_id_and_what_is_refused(user, api):
    problem = CapacityAssignment(ONE_ARC)
    free = linear(user, api, [(user.variable(integer=False), 1)])
    size = user.size()
    for options, words in [
        ({"amounts": {("b", "a"): 1.0}}, "the demand must be"),
        ({"amounts": {0: free}}, "no upper bound"),
        ({"loads": "yes"}, "True or False"),
    ]:
        with pytest.raises(mc.InputError, match=words):
            problem.add_to(user.model, **options)
    assert user.size() == size
    block = problem.add_to(user.model, amounts={("a", "b"): 4.0})
    assert block.modules["a", "b"] is block.modules["main"] is block.modules[0]
    assert block.capacity["main"] is block.capacity[0]
    with pytest.raises(mc.InputError, match="loads=True"):
        block.load[0]
    assert block.solution(mc.solve(user.model, block.plugins)).arcs[0].load == 4


def test_verify_takes_amounts_only_from_a_block():
    side = UserSide(amounts={0: ({}, 4)})
    problem, saved = CapacityAssignment(ONE_ARC), check(ONE_ARC, side, 3, "scip").to_dict()

    def fault(**changes):
        return problem.verify(saved | {"answer": saved["answer"] | changes}).faults[0]

    assert "only a block's answer" in fault(embedded=False)
    assert "not carried in full" in fault(amounts=[{"demand": 0, "amount": 5}])
    assert "does not exist" in fault(amounts=[{"demand": 1, "amount": 4}])
    assert "the position of a different demand" in fault(amounts=[{"demand": 0, "amount": 4}] * 2)


@pytest.mark.parametrize("loads", [False, True])
def test_the_search_keeps_the_users_rows_before_the_tree(loads):
    problem = CapacityAssignment(instances.generate("capacity-assignment", nodes=6, links=9, demands=12))
    side, options = UserSide(loads=loads), [("modules", arc, k) for arc in range(18) for k in range(3)]
    side.rows = [
        (dict.fromkeys(options[:3], 1), 0, 0),
        ({options[5]: 1}, 1, 1),
        (dict.fromkeys(options, 1), -math.inf, 10),
    ]
    built = Built(problem, side, "scip")
    built.user.model.setParam("limits/nodes", 1)
    solution = built.block.solution(mc.solve(built.user.model, built.block.plugins))
    assert solution.verified
    assert solution.statistics.plugins["rounding"].solutions
    assert solution.statistics.warm_up_rounds


def test_no_time_gives_a_status():
    problem, side = random_case(3)
    built = Built(CapacityAssignment(problem), replace(side, rows=[]), "scip")
    assert (
        built.block.solution(mc.solve(built.user.model, built.block.plugins, time_limit=0)).status
        == "time_limit"
    )


@pytest.mark.parametrize("seed", range(3))
def test_cuts_remove_each_slow_point_and_no_feasible_one(seed):
    user, draw = native("scip"), np.random.default_rng(seed)
    statement = CapacityAssignment(random_case(4 * seed)[0])._statement
    master = FlowMaster(statement, read_amounts(user.model, {0: user.variable(0, 4, integer=False)}, int))
    options, (column, arc, demand) = master.most, master.flows.crossings
    demand_of_path = demand[np.unique(column, return_index=True)[1]]

    def random_point():
        """With each demand on one path, and with exact delays. None if an arc is full."""
        point, amount = np.zeros(master.width), statement.network.amount.copy()
        amount[0] = draw.uniform(0, 4)
        point[master.amount] = amount[0] / master.unit
        for k, each in enumerate(amount):
            point[draw.choice(master.flow[demand_of_path == k])] = each / master.unit
        point[master.load] = np.bincount(arc, point[master.flow[column]], len(master.load))
        built = draw.integers(options.first_option[:-1], options.first_option[1:])
        point[built], load = 1, point[master.load] * master.unit
        point[master.delay] = load / (options.capacity[built] - load) / master.delay_unit
        return point if (load < master.reach[built]).all() else None

    points = [point for _ in range(150) if (point := random_point()) is not None]
    feasible = [point for point in points if master.budget_row.violation(point)[0] <= 0]
    delay, linking, rows = DelayCuts(master), LinkingCuts(master), []
    for point, other in pairwise(points):
        hopeful, thin = point.copy(), (point + other) / 2
        hopeful[master.delay] = 0
        thin[master.option] *= 0.2
        thin[master.delay] = 0
        rows += [found := delay(hopeful), delay(thin), linking(thin)]
        assert (found.violation(hopeful).max(initial=0) > 0) == (master.budget_row.violation(point)[0] > 0)
        assert (rows[-1].violation(thin) > 0).all()
    assert feasible
    assert any(map(len, rows[2::3]))
    assert all(each.violation(point).max(initial=0) <= 1e-7 for each in rows for point in feasible)
