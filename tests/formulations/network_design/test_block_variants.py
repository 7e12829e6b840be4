"""A block of each variant under random binding rows, also where they force flow onto a prohibitive cost."""

import copy
import itertools
import math
import random

import numpy as np
import pytest

import mipcallbacks as mc
from formulations import NetworkDesign
from formulations.network_design.block.surcharges import block_plugins
from formulations.network_design.layout import lay_out
from formulations.network_design.master.tiers import CostTiers, detours
from formulations.network_design.plugins import DesignWorkspace
from tests.native import limit, native

from .path_model import PathModel
from .test_block_presolve import random_problem
from .test_models import VARIANTS, tiny

KINDS = [*VARIANTS, "directed fixed charges", "directed modules", "huge linear modules"]


def random_network(draw, kind, prohibitive):
    if kind.startswith("directed"):
        problem = random_problem(draw, "modular" if "modules" in kind else "fixed-charge")
        ends = ("source", "target", "amount")
        problem |= {
            "links": "directed",
            "demands": [dict(zip(ends, d, strict=True)) for d in problem["demands"]],
        }
    else:
        problem = tiny("linear" if "huge" in kind else kind, draw.randrange(10**6))
    if "huge" in kind:
        problem["arcs"][0]["modules"][0] = {"capacity": 4000, "cost": 3000}
    for cost in prohibitive:
        draw.choice(problem["arcs"])["unit_cost"] = cost
        if costs := problem["demands"][2].get("unit_costs"):
            costs[draw.randrange(len(costs))] = cost
    return problem


def in_units(problem, flow, cost):
    """The same problem with its amounts and its costs multiplied by these."""
    problem = copy.deepcopy(problem)
    for arc in problem["arcs"]:
        arc["fixed_cost"] *= cost
        arc["capacity"] *= flow
        arc["unit_cost"] *= cost / flow
        arc["modules"] = [
            {"capacity": m["capacity"] * flow, "cost": m["cost"] * cost} for m in arc["modules"]
        ]
    for demand in problem["demands"]:
        demand["amount"] *= flow
        if "unit_costs" in demand:
            demand["unit_costs"] = [each * cost / flow for each in demand["unit_costs"]]
    return problem


def check_one(api, kind, seed, *, is_prohibitive, is_presolved=True, units=(1, 1)):
    draw, user = random.Random(seed), native(api)
    prohibitive = [draw.choice([1e9, 3e9, 1e12]), 1e12][: draw.choice([1, 2, 2]) * is_prohibitive]
    problem = random_network(draw, kind, prohibitive)
    with_cost, max_modules = draw.random() < 0.8, draw.choice([None] * 6 + [1, 2])
    oracle, sign = PathModel(problem, max_modules), draw.choice([1, 1, -1]) * units[1]
    variable = {"spare": user.variable(0, 8, integer=False), "site": user.variable(0, 1)}
    oracle.upper |= {"spare": 8, "site": 1}
    oracle.whole.add("site")
    terms = {"spare": draw.choice([0.25, 2]), "site": draw.choice([-4, 3])}
    user.objective([(variable[key], sign * value) for key, value in terms.items()], maximise=sign < 0)
    block = NetworkDesign(in_units(problem, *units)).add_to(
        user.model, objective=with_cost, max_modules=max_modules
    )
    variable |= {("open", a): each for a, each in enumerate(block.open)}
    variable |= {("modules", a, t): each for a, own in enumerate(block.modules) for t, each in enumerate(own)}
    price, inf = oracle.investment, math.inf
    keys, openings = list(price), [key for key in price if key[0] == "open"]
    if not with_cost:
        terms |= {key: draw.choice([-1, 1, 2]) for key in draw.sample(keys, 3)}
        user.objective([(variable[key], sign * value) for key, value in terms.items()], maximise=sign < 0)
    choices = [
        *((price | more, -inf, draw.choice([10, 15, 22, 30])) for more in ({}, {"spare": -1}, {"site": 5})),
        (dict.fromkeys(openings, 1), -inf, draw.choice([3, 4, 5])),
        ({draw.choice(openings): 1, "site": -1}, -inf, 0),
        ({draw.choice(openings): 1}, -inf, 0),
        ({draw.choice(keys): 1}, -inf, draw.choice([0, 1])),
        ({draw.choice(keys): 1}, 1, inf),
        ({key: draw.choice([-1, 1, 2]) for key in draw.sample(keys, 3)}, -inf, 1),
    ]
    for row, lower, upper in draw.sample(choices, draw.choice([1, 2, 2])):
        user.row([(variable[key], value) for key, value in row.items() if value], lower, upper)
        oracle.rows.append((row, lower, upper))
    if api != "cplex" and draw.random() < 0.2:  # its expressions have no constant
        limit(user, api, block.cost, units[1] * (most := draw.choice([40, 1000, 2.77e12])))
        oracle.limit_cost(most)

    plugins = [each for each in block.plugins if is_presolved or each.name != "presolve"]
    result = mc.solve(user.model, plugins, gap=0, method=draw.choice(["callback", "callback", "loop"]))
    expected = oracle.optimum(terms, with_cost=with_cost)
    solution = block.solution(result)
    assert solution.status == ("infeasible" if expected is None else "optimal"), (
        solution.status,
        expected,
        solution.message,
    )
    if expected is not None:
        assert solution.objective / sign == pytest.approx(expected, rel=1e-5, abs=1e-4), (
            solution.objective,
            expected,
        )
        assert solution.verified
    return expected


@pytest.mark.parametrize("place", range(len(KINDS)), ids=KINDS)
def test_random_binding_rows(place):
    for turn, api in enumerate(("scip", "gurobi", "cplex", "docplex")):
        seed = 10 * place + turn
        check_one(api, KINDS[place], seed, is_prohibitive=seed % 4 > 0, is_presolved=(place + turn) % 3 > 0)


@pytest.mark.parametrize("units", [(1e-5, 1e8), (1e7, 1e-6)])
def test_random_binding_rows_in_odd_units(units):
    for seed, kind in enumerate(("modular", "directed fixed charges", "single-path", "linear")):
        check_one("scip", kind, seed, is_prohibitive=False, units=units)


THREE_TIERS = {
    "arcs": [
        {"tail": "a", "head": "b", "unit_cost": 1, "modules": [{"capacity": 4, "cost": 5}]},
        {"tail": "a", "head": "b", "unit_cost": 1e9, "fixed_cost": 1, "capacity": 3},
        {"tail": "a", "head": "b", "unit_cost": 1e12, "fixed_cost": 1, "capacity": 20},
    ],
    "demands": [("a", "b", 10)],
}


@pytest.mark.parametrize("options", [{}, {"method": "loop", "keep_cuts": True}])
def test_a_falling_budget_forces_flow_through_each_tier(user, api, options):
    block = NetworkDesign(THREE_TIERS).add_to(user.model)
    for budget, expected in [(15, 25), (12, 2e9 + 19), (7, 3e12 + 3e9 + 11), (0, None)]:
        limit(user, api, block.investment, budget)
        solution = block.solution(mc.solve(user.model, block.plugins, gap=0, **options))
        assert solution.status == ("optimal" if expected else "infeasible")
        assert solution.objective == (expected and pytest.approx(expected, rel=1e-6))
        if api == "scip":
            user.model.freeTransform()


def test_a_prohibitive_cost_that_nothing_sees(user):
    block = NetworkDesign(THREE_TIERS).add_to(user.model, objective=False)
    user.objective([(block.modules[0][0], 1), (block.open[1], 1)])
    solution = block.solution(mc.solve(user.model, block.plugins, gap=0))
    assert (solution.status, solution.objective, solution.verified) == ("optimal", 0, True)
    assert solution.routing_cost == pytest.approx(1e13)


def test_a_prohibitive_cost_that_no_design_avoids_hides_no_other(user):
    bridge = {"tail": "b", "head": "c", "unit_cost": 1e9, "capacity": 10}
    block = NetworkDesign({"arcs": [*THREE_TIERS["arcs"], bridge], "demands": [("a", "c", 10)]}).add_to(
        user.model
    )
    assert block.solution(mc.solve(user.model, block.plugins, gap=0)).cost == pytest.approx(
        1e10 + 25, abs=0.1
    )


def test_a_surcharge_cut_removes_its_point_and_no_solution():
    layout = lay_out(NetworkDesign(THREE_TIERS)._statement, reduce=False)
    tiers, workspace = CostTiers(layout), DesignWorkspace(layout)
    cuts = block_plugins(workspace, np.arange(len(layout.item_cost) + len(tiers)))[-1].separate
    solutions = []
    for modules, second, third in itertools.product(range(4), (0, 1), (0, 1)):
        routing = workspace.routing(items := np.array([1.0, modules, second, third]))
        if routing.fits:
            solutions.append(np.r_[items, detours(tiers.parts(layout), routing)])
    for solution, part in itertools.product(solutions, (-2, -1)):
        assert not len(cuts(solution))
        point = solution.copy()
        point[part] = 0.0
        rows = cuts(point)
        assert (rows.violation(point) > 1e-4).sum() == (solution[part] > 0)
        assert all((rows.violation(each) < 1e-8).all() for each in solutions)
