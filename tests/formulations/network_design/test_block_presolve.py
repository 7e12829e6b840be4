"""A block under random rows and objective terms of the user's, against a compact model with the same."""

import logging
import math
import random
from collections import defaultdict

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import instances
import mipcallbacks as mc
from formulations import NetworkDesign
from mipcallbacks.backends.catalogue import wrap
from tests.native import limit, native

from .test_block import TWO_WAYS

KINDS = ("modular", "explicit", "linear", "fixed-charge")
SPENDING = "spending"
"""The user's own variable. The block's are ("open", arc) and ("modules", arc, type)."""


def random_problem(draw, kind):
    nodes = draw.choice([4, 5])
    ends = [(node, (node + 1) % nodes) for node in range(nodes)]
    ends += [tuple(draw.sample(range(nodes), 2)) for _ in range(5)]
    is_fixed_charge, has_routing_cost = kind == "fixed-charge", draw.random() < 0.6
    arcs = [
        {
            "tail": tail,
            "head": head,
            "fixed_cost": draw.choice([0, 4, 9, 15] if is_fixed_charge else [0, 0, 0, 2]),
            "capacity": draw.choice([6, 9, 14] if is_fixed_charge else [0, 0, 2]),
            "unit_cost": draw.choice([0, 0.125, 1]) if has_routing_cost else 0,
            "modules": [
                {"capacity": size, "cost": draw.randint(3, 12)} for size in (3, 4, 8) if not is_fixed_charge
            ],
        }
        for tail, head in ends
    ]
    demands = [(*draw.sample(range(nodes), 2), draw.choice([1, 2.5, 4, math.pi])) for _ in range(3)]
    return {"arcs": arcs, "demands": demands, "capacities": "modular" if is_fixed_charge else kind}


def prices(problem):
    found = {}
    for a, arc in enumerate(problem["arcs"]):
        found["open", a] = arc["fixed_cost"]
        found |= {("modules", a, t): module["cost"] for t, module in enumerate(arc["modules"])}
    return found


def random_rows(draw, problem):
    """Each as its terms, lower side and upper side."""
    price, inf = prices(problem), math.inf
    keys, openings = list(price), [key for key in price if key[0] == "open"]
    choices = [
        (price, -inf, draw.choice([20, 35, 500])),
        (price | {SPENDING: -1}, -inf, draw.choice([5, 25])),
        (price, draw.choice([30, 60]), inf),
        ({draw.choice(keys): 1}, 1, inf),
        ({draw.choice(keys): 1}, -inf, 0),
        ({draw.choice(openings): 1}, 1, inf),
        ({draw.choice(openings): 1}, -inf, 0),
        (dict.fromkeys(openings, 1), -inf, draw.choice([4, 5, 6])),
        ({key: draw.choice([-2, -1, 1, 3]) for key in draw.sample([*keys, SPENDING], 4)}, -inf, 1),
    ]
    return draw.sample(choices, draw.choice([1, 1, 2, 3]))


def compact_optimum(problem, rows, terms):
    arcs, demands, price = problem["arcs"], problem["demands"], prices(problem)
    total, kind = sum(amount for *_, amount in demands), problem["capacities"]
    cost = defaultdict(float, price)
    upper, rows = {SPENDING: 100}, list(rows)
    for a, arc in enumerate(arcs):
        modules = {("modules", a, t): each["capacity"] for t, each in enumerate(arc["modules"])}
        upper["open", a] = 1
        for key, size in modules.items():
            upper[key] = 1 if kind == "explicit" else math.ceil(total / size)
            rows.append(({key: -1, ("open", a): upper[key]}, 0, math.inf))
        if kind == "explicit":
            rows.append((dict.fromkeys(modules, -1) | {("open", a): 1}, 0, math.inf))
        flows = [("flow", a, k) for k in range(len(demands))]
        rows.append((modules | {("open", a): arc["capacity"]} | dict.fromkeys(flows, -1), 0, math.inf))
        upper |= dict.fromkeys(flows, math.inf)
        cost |= dict.fromkeys(flows, arc["unit_cost"])
    for k, (source, target, amount) in enumerate(demands):
        for node in {arc["tail"] for arc in arcs}:
            out = {
                ("flow", a, k): (arc["tail"] == node) - (arc["head"] == node) for a, arc in enumerate(arcs)
            }
            supply = amount * ((node == source) - (node == target))
            rows.append((out, supply, supply))
    keys = list(upper)
    found = milp(
        [cost[key] + terms.get(key, 0) for key in keys],
        integrality=[key[0] == "open" or (key[0] == "modules" and kind != "linear") for key in keys],
        bounds=Bounds(0, list(upper.values())),
        constraints=LinearConstraint(
            np.array([[row.get(key, 0) for key in keys] for row, _, _ in rows], float),
            [row[1] for row in rows],
            [row[2] for row in rows],
        ),
        options={"mip_rel_gap": 0},
    )
    return found.fun if found.status == 0 else None


def check_one(api, kind, seed):
    draw, user = random.Random(seed), native(api)
    problem = random_problem(draw, kind)
    rows, sign = random_rows(draw, problem), draw.choice([1, 1, -1])
    terms = {
        key: draw.choice([-6, -1, 5]) for key in draw.sample(list(prices(problem)), draw.choice([0, 0, 2]))
    }
    terms[SPENDING] = 0.5
    # The terms go through a variable of the user's, since the block's cost is in the objective by then.
    spending, extra = user.variable(0, 100, integer=False), user.variable(-500, 500, integer=False)
    user.objective([(extra, sign)], maximise=sign < 0)
    block = NetworkDesign(problem).add_to(user.model)
    variable = {SPENDING: spending} | {("open", a): each for a, each in enumerate(block.open)}
    variable |= {("modules", a, t): each for a, own in enumerate(block.modules) for t, each in enumerate(own)}
    user.row([(extra, -1), *((variable[key], value) for key, value in terms.items())], upper=0)
    for row, lower, upper in rows:
        user.row([(variable[key], value) for key, value in row.items() if value], lower, upper)

    result = mc.solve(user.model, block.plugins, gap=0, method=draw.choice(["callback", "callback", "loop"]))
    expected = compact_optimum(problem, rows, terms)
    assert "presolve" in result.statistics.plugins
    assert result.status == ("infeasible" if expected is None else "optimal")
    if expected is not None:
        assert sign * result.objective == pytest.approx(expected, rel=1e-5, abs=1e-5)
        assert block.solution(result).verified
        if result.method == "callback":
            assert user.native_objective() == pytest.approx(result.objective, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_random_rows_and_objective_terms(api, kind):
    for seed in range(12):
        check_one(api, kind, seed)


def items_left(caplog, user, block, plugins=(), **options):
    caplog.clear()
    with caplog.at_level(logging.INFO, logger="mipcallbacks"):
        result = mc.solve(user.model, [*block.plugins, *plugins], gap=0, **options)
    told = [each.args[0] for each in caplog.records if "items" in each.msg]
    if hasattr(user.model, "freeTransform"):  # SCIP takes no edit until then
        user.model.freeTransform()
    return round(result.objective, 6), told[0] if told else None


def test_a_budget_keeps_the_reductions_and_a_later_row_ends_them(user, api, caplog):
    block = NetworkDesign(TWO_WAYS).add_to(user.model)
    limit(user, api, block.investment, 100)
    assert items_left(caplog, user, block) == (16, 2)
    user.row([(block.modules[0][1], 1)], lower=1)
    assert items_left(caplog, user, block) == (21, 3)


def test_a_forbidden_link_leaves_the_network(user, caplog):
    block = NetworkDesign(TWO_WAYS).add_to(user.model)
    user.row([(block.open[0], 1)], upper=0)
    assert items_left(caplog, user, block) == (25, 1)


def test_a_users_lazy_plugin_ends_the_reductions_on_its_variables(user, caplog):
    block = NetworkDesign(TWO_WAYS).add_to(user.model)
    dear_module = mc.Lazy([block.modules[0][1]], lambda _: mc.Cut([0], lower=1))
    assert items_left(caplog, user, block, [dear_module]) == (21, 3)


def test_cuts_that_stay_in_the_model_come_from_no_reduced_one(user, caplog):
    block = NetworkDesign(TWO_WAYS).add_to(user.model)
    assert items_left(caplog, user, block, method="loop", keep_cuts=True) == (16, None)
    user.row([(block.modules[0][0], 1)], upper=0)
    assert items_left(caplog, user, block)[0] == 24


def test_a_bound_that_the_user_has_changed_counts_as_a_row(caplog):
    user = native("scip")
    block = NetworkDesign(TWO_WAYS).add_to(user.model)
    user.model.chgVarUb(block.modules[0][0], 0)
    assert items_left(caplog, user, block) == (24, 3)


def test_a_row_that_wants_a_high_cost_may_raise_the_detour(caplog):
    user = native("scip")
    block = NetworkDesign(TWO_WAYS).add_to(user.model)
    user.model.addCons(block.cost >= 1000)
    assert items_left(caplog, user, block)[0] == pytest.approx(1000)


def test_a_parameter_of_the_users_wins_and_the_model_keeps_all_of_its_own():
    user = native("scip")
    block = NetworkDesign(instances.generate("network-design", seed=1, nodes=6)).add_to(user.model)
    user.model.setParam("branching/relpscost/inititer", 77)
    before = user.model.getParams()
    mc.solve(user.model, block.plugins)
    tuned = [
        name for name in before if name.startswith(("branching", "heuristics", "separating", "presolving"))
    ]
    assert [name for name in tuned if user.model.getParam(name) != before[name]] == []

    theirs = wrap(user.model)
    model = theirs.read()
    copy = type(theirs).load(model, theirs)
    theirs.pass_hints(copy, np.ones(model.width), 1.0)
    copy.prefer({"branching/relpscost/inititer": 60, "branching/relpscost/initcand": 12})
    assert [copy.native.getParam(f"branching/relpscost/init{name}") for name in ("iter", "cand")] == [77, 12]


def test_the_checker_and_benders_take_a_blocks_plugins():
    user = native("scip")
    block = NetworkDesign(TWO_WAYS).add_to(user.model)
    result = mc.solve(user.model, block.plugins, gap=0)
    assert mc.solve(user.model, mc.check_cuts(block.plugins, result), gap=0).objective == 16
    assert (
        mc.benders(
            user.model, user.model.getVars(), plugins=block.plugins, gap=0, method="callback"
        ).objective
        == 16
    )


def test_a_solve_that_stops_before_the_solver_starts_leaves_its_solution_in_the_model(user):
    def stop_at_the_first_design(now):
        if now.objective is not None:
            raise KeyboardInterrupt

    block = NetworkDesign(instances.generate("network-design", seed=1, nodes=6)).add_to(user.model)
    result = mc.solve(user.model, block.plugins, progress=stop_at_the_first_design)
    assert (result.status, result.statistics.iterations) == ("interrupted", 0)
    assert user.native_objective() == pytest.approx(result.objective)
