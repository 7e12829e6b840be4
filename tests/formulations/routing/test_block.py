"""Convex flow and queueing routing inside a user's model."""

import copy
import json
import logging
import math
import time

import numpy as np
import pytest

import instances
import mipcallbacks as mc
from formulations import ConvexFlow, QueueingRouting
from formulations.routing.block.cuts import RoutingCuts
from formulations.routing.block.flows import FlowMaster
from formulations.routing.block.master import ESTIMATE
from formulations.routing.block.rounding import with_choices_made
from formulations.routing.block.subproblem import RoutingSubproblem
from formulations.routing.block.tangents import ArcTangents
from tests.native import APIS, linear, native, pairs

from .coupled import Built, optimum, random_case

TWO_WAYS = {
    "arcs": [
        {"tail": "a", "head": "b", "capacity": 10, "id": "direct"},
        {"tail": "a", "head": "c", "capacity": 8},
        {"tail": "c", "head": "b", "capacity": 8},
    ],
    "demands": [{"source": "a", "target": "b", "amount": 9, "id": "main"}],
}


def one_arc(amount=5, **arc):
    return {"arcs": [{"tail": "a", "head": "b", "capacity": 10, **arc}], "demands": [("a", "b", amount)]}


def changed(network, amount, capacity):
    network = copy.deepcopy(network)
    network["demands"][0]["amount"], network["arcs"][0]["capacity"] = amount, capacity
    return network


def solved(user, block, *, projected=False, **options):
    """Without its presolve step, a block never takes the flows into the master."""
    plugins = block.plugins[:-1] if projected else block.plugins
    return block.solution(mc.solve(user.model, plugins, **{"gap": 1e-7, "threads": 1, **options}))


both_masters = pytest.mark.parametrize("projected", [False, True])


@pytest.mark.parametrize("api", APIS)
def test_random_models_agree_with_enumeration(api):
    first = 8 * ["gurobi", "cplex", "docplex", "scip"].index(api)
    for seed in range(first, first + 8):
        case = random_case(seed)
        expected, built = optimum(case), Built(case, api)
        built.check(expected)
        built.check(expected, plugins=built.block.plugins[:-1], method=["callback", "loop"][seed % 2])


@pytest.mark.parametrize(
    ("seed", "api", "numbers"),
    [
        (6, "gurobi", {"prohibitive": 1e12}),
        (13, "scip", {"prohibitive": 1e12}),
        (42, "docplex", {"prohibitive": 1e12}),
        (73, "gurobi", {"prohibitive": 1e12}),
        (150, "cplex", {"prohibitive": 1e9}),
        (88, "scip", {"flow": 1e9}),
        (137, "scip", {"flow": 1e-3, "money": 1e-6}),
        (132, "gurobi", {"flow": 1e-6, "money": 1e5}),
    ],
)
def test_numbers_far_apart(seed, api, numbers):
    case = random_case(seed)
    expected, built = optimum(case), Built(case, api, **numbers)
    built.check(expected)
    built.check(expected, plugins=built.block.plugins[:-1])


@pytest.mark.parametrize("seed", range(8))
def test_cuts_remove_their_point_and_no_solution(seed):
    master, draw = Built(random_case(seed), "scip").block._master, np.random.default_rng(seed)
    model, subproblem = master.model, RoutingSubproblem(master)
    separate, upper = RoutingCuts(master, subproblem), np.r_[0.0, model.upper[1:]]
    cuts, solutions = [], []
    for _ in range(8):
        point = draw.uniform(model.lower, upper)
        for columns in master.choice_columns:
            point[columns] = draw.dirichlet(np.ones(len(columns)))
        whole = with_choices_made(master, point, upwards=False)
        cuts += [separate(point), separate(whole)]
        cost = subproblem.route(whole, lambda *_: False).cost
        assert cost == 0 or cuts[-1].violation(whole).max() > 0
        whole[ESTIMATE] = cost / master.cost_unit
        solutions += [whole] if cost < math.inf else []
    for rows in cuts:
        assert all((rows.violation(each) <= 1e-6 * (1 + each[ESTIMATE])).all() for each in solutions)

    flows = FlowMaster(master)
    tangents, cuts, solutions = ArcTangents(flows), [], []
    for _ in range(12):
        point = np.zeros(flows.model.width)
        point[: master.width] = draw.uniform(model.lower, upper)
        whole = point.copy()
        whole[: master.width] = with_choices_made(master, point, upwards=False)
        for each in (point, whole):
            limit = np.minimum(master.options.limits(each[master.options.column]), master.traffic.limit)
            each[flows.load] = draw.uniform(0, limit) / master.flow_unit
            spare = master.options.limits(each[master.options.column]) / master.flow_unit - each[flows.load]
            each[flows.spare[flows.spare >= 0]] = spare[flows.spare >= 0]
            cuts.append(tangents(each))
            assert (cuts[-1].violation(each) > 0).all()
        solutions.append(tangents.repair(whole))
        assert len(cuts[-1]) or not solutions[-1][ESTIMATE]
    for rows in cuts:
        assert all((rows.violation(each) <= 1e-6 * (1 + each[ESTIMATE])).all() for each in solutions)


@both_masters
@pytest.mark.parametrize("api", APIS)
def test_a_queue_in_steps_is_exact_although_its_delay_is_not_convex(api, projected):
    user = native(api)
    steps = user.variable(0, 40)
    user.objective([(steps, 0.05)])
    capacities = {"direct": linear(user, api, [(steps, 2)], 1)}
    block = QueueingRouting(TWO_WAYS).add_to(user.model, capacities=capacities)
    costs = [
        QueueingRouting(changed(TWO_WAYS, 9, 1 + 2 * k)).solve(gap=1e-8).cost + 0.05 * k for k in range(1, 16)
    ]
    solution = solved(user, block, projected=projected)
    assert solution.objective == pytest.approx(min(costs), rel=1e-5)
    assert solution.capacities == {0: 3 + 2 * np.argmin(costs)}
    terms, constant = pairs(api, block.capacity["a", "b"])
    assert constant + sum(c * solution.value(v) for v, c in terms) == pytest.approx(solution.arcs[0].capacity)


def test_many_modules_and_many_steps():
    user = native("scip")
    sizes = [6 + k * math.pi for k in range(12)]
    chosen = [user.variable(0, 1) for _ in sizes]
    user.row([(y, 1) for y in chosen], upper=1)
    user.objective([(y, 0.02 * size) for y, size in zip(chosen, sizes, strict=True)])
    capacity = linear(user, "scip", zip(chosen, sizes, strict=True))
    solution = solved(user, QueueingRouting(one_arc()).add_to(user.model, capacities={0: capacity}))
    assert solution.objective == pytest.approx(min(5 / (c - 5) + 0.02 * c for c in sizes), rel=1e-5)

    user = native("scip")
    small, large = user.variable(0, 20), user.variable(0, 20)
    user.objective([(small, 0.1), (large, 0.3)])
    solution = solved(user, QueueingRouting(one_arc()).add_to(user.model, capacities={0: small + 4 * large}))
    totals = [5 / (c - 5) + 0.3 * (c // 4) + 0.1 * (c % 4) for c in range(6, 60)]
    assert solution.objective == pytest.approx(min(totals), rel=1e-5)


@both_masters
@pytest.mark.parametrize("api", APIS)
def test_a_model_without_integers(api, projected):
    user = native(api)
    sold = user.variable(0, 50, integer=False)
    user.objective([(sold, 40)], maximise=True)
    block = QueueingRouting(one_arc(1e9)).add_to(user.model, amounts={("a", "b"): sold})
    solution = solved(user, block, projected=projected)
    assert (solution.status, solution.verified) == ("optimal", True)
    assert solution.objective == pytest.approx(40 * 9.5 - 19, rel=1e-5)
    assert solution.demands[0].amount == pytest.approx(9.5, rel=1e-3)


@pytest.mark.parametrize("api", APIS)
def test_with_nothing_that_varies_the_cost_is_that_of_solve(api):
    user, problem = native(api), QueueingRouting(TWO_WAYS)
    solution = solved(user, problem.add_to(user.model))
    assert solution.objective == pytest.approx(problem.solve(gap=1e-8).objective, rel=1e-5)
    assert not {"amounts", "capacities", "circulations"} & solution.to_dict()["answer"].keys()


@both_masters
@pytest.mark.parametrize("room", [1e-2, 1e-4, 0.0, -1e-4])
def test_a_queue_that_is_all_but_full(room, projected):
    user = native("scip")
    sold = user.variable(0, 20, integer=False)
    block = QueueingRouting(one_arc()).add_to(user.model, amounts={0: sold})
    user.row([(sold, 1)], lower=10 * (1 - room))
    solution = solved(user, block, projected=projected)
    if room < 0:
        assert solution.status == "infeasible"
    elif solution.status == "optimal" or room > 1e-3:
        assert solution.objective == pytest.approx(10 * (1 - room) / (10 * room + 1e-6), rel=1e-3)
    else:
        assert solution.status in ("feasible", "stalled")


@both_masters
@pytest.mark.parametrize("kind", ["linear", "quadratic", "kleinrock", "mm1", "bpr"])
def test_a_big_m_opens_an_arc(kind, projected):
    user = native("scip")
    built, sold = user.variable(0, 1), user.variable(0, 1e9, integer=False)
    user.objective([(built, 3), (sold, -2)])
    problem = ConvexFlow(one_arc(cost=1, cost_function=kind))
    block = problem.add_to(user.model, amounts={0: sold}, capacities={0: 1e9 * built})
    user.row([(sold, 1)], upper=7)
    solution = solved(user, block, projected=projected)
    assert (solution.status, solution.verified) == ("optimal", True)
    assert solution.objective == pytest.approx(-11 + {"bpr": 7, "kleinrock": 1 / 101}.get(kind, 0), rel=1e-5)


@both_masters
@pytest.mark.parametrize("stated", [0, 4e9])
def test_amounts_in_bits_a_second(stated, projected):
    user = native("scip")
    sold = user.variable(0, 2e10, integer=False)
    user.objective([(sold, 4e-8)], maximise=True)
    block = QueueingRouting(one_arc(stated, capacity=1e10)).add_to(user.model, amounts={0: sold})
    solution = solved(user, block, projected=projected)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(361, rel=1e-5))


@both_masters
def test_a_demand_without_a_route_is_no_obstacle_at_0(projected):
    problem = ConvexFlow(one_arc(cost=1), demands=[("a", "b", 5), ("b", "a", 4)])
    user = native("scip")
    sold = user.variable(0, 3, integer=False)
    user.objective([(sold, -1)])
    block = problem.add_to(user.model, amounts={1: sold})
    solution = solved(user, block, projected=projected)
    assert (solution.objective, solution.amounts) == (pytest.approx(0.25, rel=1e-5), {1: 0})
    user.model.freeTransform()
    user.row([(sold, 1)], lower=1)
    assert solved(user, block, projected=projected).status == "infeasible"
    user = native("scip")
    assert "demand 2 from b to a" in solved(user, problem.add_to(user.model)).message


@pytest.mark.parametrize("loads", [False, True])
def test_no_demands_and_nodes_without_through_traffic(loads):
    user = native("scip")
    assert solved(user, ConvexFlow({"arcs": [], "demands": []}).add_to(user.model, loads=loads)).verified
    user = native("scip")
    idle = ConvexFlow(one_arc(0, cost=101, cost_function="kleinrock"))
    assert solved(user, idle.add_to(user.model, loads=loads)).objective == pytest.approx(1)
    user = native("scip")
    problem = QueueingRouting(TWO_WAYS, nodes=[{"id": "c", "through": False}])
    block = problem.add_to(user.model, amounts={"main": 5.0}, loads=loads)
    assert [arc.load for arc in solved(user, block).arcs] == pytest.approx([5, 0, 0])


@pytest.mark.parametrize("api", APIS)
def test_two_blocks_and_an_edit_between_two_solves(api):
    user = native(api)
    east, west = (user.variable(0, 12, integer=False) for _ in range(2))
    user.row([(east, 1), (west, 1)], lower=12)
    problem = ConvexFlow(one_arc(cost=1))
    blocks = [problem.add_to(user.model, amounts={0: east}), problem.add_to(user.model, amounts={0: west})]
    plugins = blocks[0].plugins + blocks[1].plugins
    assert mc.solve(user.model, plugins, gap=1e-7).objective == pytest.approx(0.72, rel=1e-5)
    if api == "scip":
        user.model.freeTransform()
    user.row([(east, 1)], upper=3)
    result = mc.solve(user.model, plugins, gap=1e-7)
    assert [block.solution(result).cost for block in blocks] == pytest.approx([0.09, 0.81], rel=1e-5)
    with pytest.raises(mc.InputError, match="without its plugins"):
        mc.solve(user.model, blocks[0].plugins)


def test_under_benders():
    built = Built(case := random_case(0), "scip")
    master = [*built.x, *built.block.plugins[-1].variables]
    built.check(
        optimum(case), lambda model, plugins, **more: mc.benders(model, master, plugins=plugins, **more)
    )


def ring_with_a_rewarded_load():
    user = native("scip")
    arcs = [{"tail": u, "head": v, "capacity": 10, "cost": 1} for u, v in ("ab", "bc", "cb")]
    problem = ConvexFlow({"arcs": arcs, "demands": [("a", "b", 1)]})
    sold = user.variable(4, 5, integer=False)
    block = problem.add_to(user.model, amounts={0: sold}, capacities={0: 20.0}, loads=True)
    user.model.addCons(block.load["b", "c"] >= 3)
    return problem, solved(user, block)


def test_a_load_that_no_path_gives_goes_around_a_cycle():
    _, solution = ring_with_a_rewarded_load()
    assert [arc.load for arc in solution.arcs] == pytest.approx([4, 3, 3])
    assert [(each.nodes, round(each.amount)) for each in solution.circulations] == [(("b", "c", "b"), 3)]
    assert solution.cost == pytest.approx(0.04 + 0.18)


@pytest.mark.parametrize(
    "damage",
    [
        lambda answer: answer.update(embedded=False),
        lambda answer: answer.pop("amounts"),
        lambda answer: answer.pop("capacities"),
        lambda answer: answer.pop("circulations"),
        lambda answer: answer.update(amounts=3),
        lambda answer: answer["amounts"][0].update(demand=7),
        lambda answer: answer["amounts"][0].update(amount=5),
        lambda answer: answer["capacities"][0].update(capacity="wide"),
        lambda answer: answer["circulations"][0].update(arcs=[0, 1]),
        lambda answer: answer["circulations"][0].update(amount=-1),
    ],
)
def test_a_saved_solution_verifies_until_it_is_damaged(damage):
    problem, solution = ring_with_a_rewarded_load()
    saved = json.loads(json.dumps(solution.to_dict()))
    assert problem.verify(saved).cost == pytest.approx(0.22)
    assert problem.verify(saved)
    damage(saved["answer"])
    assert not problem.verify(saved)


@pytest.mark.parametrize("api", APIS)
def test_what_is_refused_leaves_the_model_alone(api):
    user = native(api)
    size, count, free = user.variable(0, 20, False), user.variable(0, 10**5), user.variable(integer=False)
    queue, before = QueueingRouting(one_arc()), user.size()
    for problem, arguments, words in [
        (queue, {"capacities": {0: size}}, "arc 1 from a to b is not convex.*integer variables"),
        (queue, {"capacities": {0: count}}, "takes too many"),
        (queue, {"capacities": {0: free}}, r"capacities\[0\] has no upper bound"),
        (queue, {"capacities": {"x": count}}, "capacities: the arc must be"),
        (queue, {"capacities": [count]}, "capacities must be a mapping"),
        (queue, {"amounts": {1: size}}, "amounts: the demand must be"),
        (queue, {"loads": "yes"}, "loads must be True or False"),
        (queue, {"objective": "no"}, "objective must be True or False"),
        (ConvexFlow(one_arc(), cost_function=math.sqrt), {}, "is not convex"),
        (ConvexFlow(one_arc(), cost_function=lambda load: -load), {}, "is not rising"),
        (
            ConvexFlow(one_arc(points=[[0, 0], [10, 1]]), cost_function="piecewise-linear"),
            {"capacities": {0: size}},
            "'points' end at the load 10",
        ),
    ]:
        with pytest.raises(mc.InputError, match=words):
            problem.add_to(user.model, **arguments)
        assert user.size() == before
    with pytest.raises(mc.InputError, match="pass loads=True"):
        queue.add_to(user.model).load[0]


def test_a_large_network_is_projected_out_and_stops_in_time(caplog):
    network = instances.generate("bottleneck", producers=60, customers=60, perturbation=0.3, paths=False)
    problem, user = QueueingRouting(network), native("scip")
    stated = [arc.values["capacity"] for arc in network.arcs]
    larger = {arc: user.variable(0, 1) for arc in range(0, len(stated), len(stated) // 30)}
    user.objective([(y, 0.01) for y in larger.values()])
    block = problem.add_to(user.model, capacities={a: stated[a] * (1 + y) for a, y in larger.items()})
    started = time.perf_counter()
    with caplog.at_level(logging.INFO, "mipcallbacks"):
        solution = solved(user, block, time_limit=0.5, gap=0)
    assert time.perf_counter() - started < 3
    assert "master: without its" in caplog.text
    assert solution.verified
    assert solution.bound <= solution.objective <= problem.solve().objective * (1 + 1e-2)
