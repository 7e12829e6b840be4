import logging
import math
import time

import networkx as nx
import numpy as np
import pytest

import instances
import mipcallbacks as mc
from formulations import DelayRouting
from formulations.delay_routing.lagrangian import ranges
from formulations.delay_routing.lagrangian.nested import two_piece_cut
from formulations.delay_routing.layout import DelayLayout, FlowSpec
from formulations.delay_routing.master import DelayMaster
from formulations.delay_routing.statement import read_statement
from mipcallbacks.data.network import Network
from tests.native import limit, native

from .oracle import least_delay, optimum, path_costs, paths, tiny

LINK = {"tail": "a", "head": "b", "capacity": 10, "speed": 10, "unit_cost": 1}
FLOW = {"source": "a", "target": "b", "amount": 1, "burst": 3, "deadline": 1.1}


def one_link(link=(), flow=(), count=1, **fields):
    return DelayRouting(
        {"mtu": 1, "arcs": [LINK | dict(link)], "demands": [FLOW | dict(flow)] * count}, **fields
    )


def assert_optimum(solution, expected):
    if expected == math.inf:
        assert (solution.status, solution.objective) == ("infeasible", None)
    else:
        assert (solution.status, solution.verified) == ("optimal", True)
        assert solution.objective == pytest.approx(expected, rel=2e-5, abs=1e-9)
        assert solution.bound <= expected * (1 + 1e-6) + 1e-9


def test_the_default_equals_enumeration():
    for seed in range(150):
        solution = DelayRouting(tiny(seed)).solve(gap=0)
        assert_optimum(solution, optimum(seed))
        assert solution.solver == "none"
        if optimum(seed) == math.inf:
            assert (solution.demands[0].least_delay or math.inf) == pytest.approx(least_delay(tiny(seed)))


@pytest.mark.parametrize("name", ["callback", "loop", "compact"])
def test_the_solvers_equal_enumeration(solver, name):
    for seed in range(12 if name == "compact" else 36):
        assert_optimum(DelayRouting(tiny(seed)).solve(solver=solver, method=name, gap=1e-5), optimum(seed))


def test_the_bounds_of_nested_enclose_the_optimum():
    solutions = {
        seed: DelayRouting(tiny(seed)).solve(method="nested")
        for seed in range(60)
        if optimum(seed) < math.inf
    }
    for seed, solution in solutions.items():
        assert solution.bound * (1 - 1e-6) <= optimum(seed) <= solution.objective * (1 + 1e-6) + 1e-9
        assert solution.status == ("optimal" if solution.gap <= 1e-4 else "feasible")
    assert np.mean([each.status == "optimal" for each in solutions.values()]) > 0.7


def test_a_solver_takes_over_where_the_paths_are_too_many(monkeypatch):
    monkeypatch.setattr(ranges, "FIRST_LABELS", 1)
    monkeypatch.setattr(ranges, "MAX_LABELS", 1)
    solutions = [DelayRouting(tiny(seed)).solve(solver="scip", gap=1e-5) for seed in range(15)]
    for seed, solution in enumerate(solutions):
        assert_optimum(solution, optimum(seed))
    assert any(solution.solver == "scip" for solution in solutions)


def test_a_grid_of_ties_needs_no_solver():
    grid = nx.grid_2d_graph(25, 25)
    for (a, b), data in grid.edges.items():
        data.update(
            {"capacity": 50, "speed": 50, "unit_cost": 1 + (a[0] + b[1]) % 2, "delay": 2 - (a[0] + b[1]) % 2}
        )
    for deadline in (70, 85, 120):
        flow = {"source": (0, 0), "target": (24, 24), "amount": 1, "burst": 5, "deadline": deadline}
        solution = DelayRouting(grid, mtu=1, demands=[flow]).solve(gap=0, time_limit=20)
        assert (solution.status, solution.solver) == ("optimal", "none")


def prepared(problem):
    statement = read_statement(Network.of(problem))
    return DelayLayout.of(statement), FlowSpec.of(statement.demands[0], statement.mtu)


def lagrangian(problem, flow, price, least):
    values = []
    for _, cost, capacity, fixed in paths(problem):
        if capacity.min() >= least:
            rates = np.geomspace(least, capacity, 2000)
            values.append((cost * rates + price * flow.mtu / rates).min(axis=0).sum() + price * fixed)
    return min(values) + price * (flow.burst / least - flow.deadline)


def test_a_two_piece_cut_touches_its_function_and_stays_below():
    for seed in range(0, 60, 2):
        problem = tiny(seed)
        (layout, flow), widest = prepared(problem), max((each[2].min() for each in paths(problem)), default=0)
        for price, share in [(0.0, 1.0), (2.0, 0.5), (30.0, 0.9)] * int(widest > flow.rate):
            cut = two_piece_cut(
                layout, flow, price, flow.rate + share * (widest - flow.rate) * (1 - 1e-12), flow.rate
            )
            assert cut.value == pytest.approx(lagrangian(problem, flow, price, cut.at), rel=1e-4, abs=1e-3)
            for least in np.linspace(flow.rate, widest, 9):
                claimed = cut.value + (cut.left_slope if least < cut.at else cut.right_slope) * (
                    least - cut.at
                )
                assert claimed <= lagrangian(problem, flow, price, least) + 1e-7


def test_an_unreachable_node_does_not_break_the_cut():
    arcs = [("s", "t", 10, 9), ("s", "i", 1, 1.5), ("i", "t", 1, 9)]
    arcs = [
        {"tail": a, "head": b, "unit_cost": cost, "capacity": size, "speed": 9} for a, b, cost, size in arcs
    ]
    layout, flow = prepared({"mtu": 1, "arcs": arcs, "demands": [FLOW | {"source": "s", "target": "t"}]})
    cut = two_piece_cut(layout, flow, 0.0, 2.0, 1.0)
    assert cut.value == pytest.approx(20)
    assert cut.value - 0.5 * cut.left_slope <= 3 + 1e-9


def test_perspective_cuts_remove_their_point_and_no_route():
    for seed in (seed for seed in range(30) if optimum(seed) < math.inf):
        layout, flow = prepared(tiny(seed))
        master = DelayMaster(layout, flow, flow.rate)
        points = [master.point(np.array(path)) for path, cost in path_costs(seed) if cost < math.inf]
        for wrong in (points[0].copy(), np.mean(points, axis=0)):
            wrong[2 * len(layout.arcs) :] = 0
            cuts = master.cuts(wrong)
            assert cuts.violation(wrong).max() > 0.1
            assert max(cuts.violation(point).max() for point in points) < 1e-9


def test_a_block_under_the_users_row(api, method):
    for seed in (seed for seed in range(12) if optimum(seed) < math.inf):
        user, banned = native(api), min(path_costs(seed), key=lambda each: each[1])[0][0]
        block = DelayRouting(tiny(seed)).add_to(user.model)
        limit(user, api, block.uses(0, banned), 0)
        expected = min((cost for path, cost in path_costs(seed) if banned not in path), default=math.inf)
        assert_optimum(block.solution(mc.solve(user.model, block.plugins, method=method, gap=1e-6)), expected)


def test_flows_in_a_block_can_share_capacity():
    problem = DelayRouting({"mtu": 1, "arcs": [LINK, LINK | {"unit_cost": 2}], "demands": [FLOW] * 3})
    model = native("scip").model
    block = problem.add_to(model)
    model.addCons(sum(block.rate(k, 0) for k in range(3)) <= 10)
    assert_optimum(block.solution(mc.solve(model, block.plugins)), 16)


def test_the_delay_in_its_parts():
    (flow,) = one_link({"delay": 0.5}).solve().demands
    parts = flow.rates[0], flow.burst_delay, flow.scheduling_delay, flow.propagation_delay, flow.delay
    assert parts == pytest.approx((8, 3 / 8, 1 / 8 + 1 / 10, 0.5, 1.1))


def test_a_dear_wide_arc_reaches_its_capacity_when_the_deadline_needs_it():
    arcs = [LINK | {"capacity": 2}, LINK | {"tail": "b", "head": "c", "capacity": 1000, "unit_cost": 9}]
    flow = DelayRouting({"mtu": 1, "arcs": arcs}).route("a", "c", amount=1, burst=50, deadline=25.702)
    assert flow.rates == pytest.approx((2, 500))


def test_one_impossible_flow_leaves_the_others_their_routes():
    solution = one_link(demands=[FLOW, FLOW | {"deadline": 0.4}, FLOW | {"amount": 11}]).solve()
    assert (solution.status, solution.objective) == ("infeasible", None)
    assert "the least delay is 0.5" in solution.message
    assert [(flow.status, flow.least_delay) for flow in solution.demands] == [
        ("optimal", None),
        ("infeasible", 0.5),
        ("infeasible", None),
    ]


@pytest.mark.parametrize("cost", [0, 1])
def test_admission_in_order(cost):
    solution = one_link({"unit_cost": cost}, count=3, admission="in-order").solve()
    assert [flow.status for flow in solution.demands] == ["optimal", "optimal", "infeasible"]
    assert (solution.status, solution.objective, solution.verified) == (
        "feasible",
        pytest.approx(8 * cost),
        True,
    )
    assert not one_link(count=3, admission="in-order").verify(one_link(count=3).solve())


def test_a_deadline_that_is_just_met_and_no_time():
    assert_optimum(one_link(flow={"deadline": 0.5}).solve(), 10)
    solution = DelayRouting(instances.generate("waxman")).solve(time_limit=0)
    assert (solution.status, solution.verified) == ("time_limit", True)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"rates": [3.9]}, "but the deadline"),
        ({"rates": [11]}, "above its capacity"),
        ({"rates": [0.5]}, "less than"),
        ({"arcs": [1]}, "exist"),
    ],
)
def test_verify_recomputes(change, words):
    saved = one_link().solve().to_dict()
    saved["answer"]["demands"][0] |= change
    assert words in one_link().verify(saved).faults[0]


@pytest.mark.parametrize("value", [0, -1])
@pytest.mark.parametrize("name", ["speed", "capacity", "deadline", "amount"])
def test_what_must_be_positive(name, value):
    with pytest.raises(mc.InputError, match=f"'{name}' must be positive"):
        one_link(**{"link" if name in LINK else "flow": {name: value}})


def test_generated_flows_are_seeded_tight_and_all_proven():
    network = instances.generate("waxman", seed=3, nodes=60, arcs=300, flows=40)
    solution = DelayRouting(network).solve()
    assert (len(network.arcs), solution.status, solution.verified) == (300, "optimal", True)
    assert (
        sum(
            min(flow.rates) > 1.01 * demand.values["amount"]
            for flow, demand in zip(solution.demands, network.demands, strict=True)
        )
        > 30
    )
    assert (
        DelayRouting(instances.generate("waxman", seed=3, nodes=60, arcs=300, flows=40)).solve().cost
        == solution.cost
    )


@pytest.mark.parametrize(
    ("name", "nodes", "arcs"), [("Cogentco", 197, 490), ("DialtelecomCz", 193, 302), ("Colt", 153, 382)]
)
def test_the_zoo_as_published(public_data, name, nodes, arcs):
    problems = [
        DelayRouting(instances.read(public_data("zoo") / f"{name}.{kind}")) for kind in ("gml", "graphml")
    ]
    for problem in problems:
        assert f"{nodes} nodes, {arcs} arcs" in problem.describe()
        assert problem.solve().status == "optimal"
    assert problems[0].solve(method="callback", solver="scip").objective == pytest.approx(
        problems[0].solve().objective, rel=2e-4
    )


def test_an_sndlib_topology():
    problem = DelayRouting(instances.read(instances.sample("ring"), problem="delay-routing", flows=4, seed=2))
    assert "drawn at random" in problem.describe()
    assert [flow.status for flow in problem.solve().demands] == ["optimal"] * 4


@pytest.mark.parametrize("amounts", [(0.9999, 0.0001), (0.1,) * 10, (0.7, 0.299999, 1e-6)])
def test_the_last_flow_that_just_fits_is_admitted(amounts):
    arcs = [{"tail": "a", "head": "b", "capacity": 1, "speed": 1, "unit_cost": 1}]
    demands = [{"source": "a", "target": "b", "amount": amount, "deadline": 1e6} for amount in amounts]
    solution = DelayRouting({"mtu": 1e-3, "arcs": arcs}, demands=demands, admission="in-order").solve()
    assert ({flow.status for flow in solution.demands}, solution.verified) == ({"optimal"}, True)


@pytest.mark.parametrize("name", ["ranges", "callback"])
def test_the_log_does_not_grow_with_the_flows(name, caplog):
    def lines(count):
        caplog.clear()
        with caplog.at_level(logging.INFO, "mipcallbacks"):
            one_link(demands=[FLOW] * count + [FLOW | {"amount": 11}]).solve(method=name, solver="scip")
        return caplog.messages

    assert len(lines(1)) == len(many := lines(20))
    assert "21 flows: 20 optimal, 0 routed without a proof, 1 without a route, 0 not reached" in many
    assert any("20 flows went to a MIP solver" in line for line in many) == (name == "callback")
    assert not logging.getLogger("mipcallbacks").filters


def test_without_a_limit_the_clock_has_no_effect(monkeypatch):
    problem = DelayRouting(instances.generate("waxman", nodes=60, arcs=300, flows=400))

    def routes():
        return [flow._replace(seconds=0) for flow in problem.solve().demands]

    first, clock = routes(), time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: 1000 * clock())
    assert routes() == first


def test_a_misspelt_field_gets_a_hint():
    with pytest.raises(mc.InputError, match="'admission'"):
        one_link(admision="in-order")
