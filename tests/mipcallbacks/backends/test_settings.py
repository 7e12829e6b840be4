"""A model's own settings and kinds of constraint, beside our callbacks."""

import itertools

import highspy
import numpy as np
import pytest

import mipcallbacks as mc
from formulations import NetworkDesign
from tests.native import native

from ..numerics.test_evidence import path_of_three


def solves_quietly(user, lazy, method, capfd):
    before = user.parameters()
    capfd.readouterr()
    result = mc.solve(user.model, lazy, method=method, threads=2)
    assert (result.status, result.objective) == ("optimal", 8)
    assert (capfd.readouterr(), user.parameters()) == (("", ""), before)


@pytest.mark.parametrize(
    ("api", "setting"),
    [
        ("gurobi", lambda model: model.setParam("ConcurrentMIP", 2)),
        ("gurobi", lambda model: [model.getConcurrentEnv(k).setParam("Seed", k) for k in range(2)]),
        ("scip", lambda model: model.setParam("misc/resetstat", False)),
        ("scip", lambda model: model.enableReoptimization()),
    ],
)
def test_a_setting_that_cannot_work_with_lazy_rows(api, setting, method, capfd):
    lazy = path_of_three(user := native(api))
    setting(user.model)
    solves_quietly(user, lazy, method, capfd)


@pytest.mark.parametrize("api", ["cplex", "docplex"])
def test_cplex_own_benders_is_switched_off(api, capfd):
    lazy = path_of_three(user := native(api))
    user.model.parameters.benders.strategy.set(3)
    solves_quietly(user, lazy, "callback", capfd)


@pytest.mark.parametrize("api", ["cplex", "docplex"])
def test_a_start_that_cplex_would_not_check(api, method, capfd):
    lazy, model = path_of_three(user := native(api)), user.model
    if api == "cplex":
        model.MIP_starts.add([[0, 1, 2], [1, 1, 1]], 5, "mine")
    else:
        model.add_mip_start(model.new_solution(dict.fromkeys(model.iter_variables(), 1)), effort_level=5)
    solves_quietly(user, lazy, method, capfd)
    if api == "docplex":
        assert [effort.value for _, effort in model.iter_mip_starts()] == [5]


@pytest.mark.parametrize("api", ["gurobi", "docplex"])
def test_rows_left_are_found_again_where_names_are_ignored(api):
    user = native(api)
    if api == "gurobi":
        user.model.Params.IgnoreNames = 1
    else:
        user.model = type(user.model)(ignore_names=True)
    x = user.variable(0, 50)
    user.objective([(x, 1)])
    for least in (30, 4):
        lazy = mc.Lazy([x], lambda _, least=least: mc.Cut([0], lower=least), fractional=True)
        assert mc.solve(user.model, lazy, warm_up=True).objective == least


def test_a_cut_that_cplex_cannot_translate_is_dropped(capfd):
    native("cplex")
    tails, heads = "0130171616552204", "1245067305315162"
    costs = [80, 0, 0, 90, 9, 0, 90, 70, 30, 0, 100, 40, 60, 44, 0, 0]
    capacities = [22, 60, 63, 10, 8, 19, 13, 50, 63, 63, 63, 1, 62, 63, 40, 21]
    arcs = [
        {"tail": int(tail), "head": int(head), "fixed_cost": cost, "capacity": capacity}
        for tail, head, cost, capacity in zip(tails, heads, costs, capacities, strict=True)
    ]
    demands = [(0, 1, 6), (1, 0, 5), (6, 3, 3), (1, 4, 17), (1, 6, 18), (1, 0, 8), (2, 0, 1), (4, 5, 5)]
    problem = NetworkDesign({"nodes": [{"id": k} for k in range(8)], "arcs": arcs}, demands=demands)
    solution = problem.solve(solver="cplex", threads=1)
    assert (solution.status, solution.objective, capfd.readouterr()) == ("optimal", 224, ("", ""))


@pytest.mark.parametrize("given", ["blocks", "master"])
def test_a_gurobi_range_keeps_its_slack_in_its_block(given):
    user = native("gurobi")
    y, z = [user.variable(0, 1) for _ in range(2)], [user.variable(0, 3) for _ in range(2)]
    costs, sizes = [7, 9, 5, 8], [2, 4, 2, 3]
    user.objective(list(zip(y + z, costs, strict=True)))
    user.model.addRange(sum(size * v for size, v in zip(sizes, y + z, strict=True)), 7.5, 9)
    user.model.addRange(y[0] + y[1], 1, 2)
    points = np.array(list(itertools.product(range(2), range(2), range(4), range(4))))
    fits = (points @ sizes >= 7.5) & (points @ sizes <= 9) & (points[:, :2].sum(axis=1) >= 1)
    result = mc.benders(user.model, **({"blocks": [z]} if given == "blocks" else {"master": y}))
    assert (result.status, round(result.objective), result.blocks) == (
        "optimal",
        min(points[fits] @ costs),
        1,
    )


SCIP_CONSTRAINTS = {
    "indicator": lambda model, y: model.addConsIndicator(y[2] <= 0, y[0]),
    "indicator at 0": lambda model, y: model.addConsIndicator(y[0] + y[2] <= 1, y[1], activeone=False),
    "SOS1": lambda model, y: model.addConsSOS1([y[0], y[2]]),
    "SOS2": lambda model, y: model.addConsSOS2([y[0], y[2], y[1]], [1, 3, 2]),
    "knapsack": lambda model, y: model.addConsKnapsack(y, [2, 1, 2], 3),
}


@pytest.mark.parametrize("kind", SCIP_CONSTRAINTS)
def test_scips_own_constraints_on_master_variables(kind, method):
    """The first and the last plant would be the cheapest pair, and each kind rules that out."""
    user = native("scip")
    y, x = [user.variable(0, 1) for _ in range(3)], [user.variable(integer=False) for _ in range(3)]
    for variable in y:
        user.model.chgVarType(variable, "B")
    for made, built in zip(x, y, strict=True):
        user.row([(made, 1), (built, -7)], upper=0)
    user.row([(made, 1) for made in x], lower=10)
    user.objective([*zip(y, [4, 20, 5], strict=True), *zip(x, [1, 1, 2], strict=True)])
    SCIP_CONSTRAINTS[kind](user.model, y)
    result = mc.benders(user.model, y, method=method)
    assert (result.status, round(result.objective), round(user.solve())) == ("optimal", 34, 34)


def market_split(user, rows, columns):
    """Easy to satisfy and hard to prove. Returns a variable that is in each row."""
    y, x = user.variable(0, 1), [user.variable(0, 1) for _ in range(columns)]
    costs = [(y, 1)]
    for weights in np.random.default_rng(0).integers(0, 100, (rows, columns)).tolist():
        over, under = user.variable(integer=False), user.variable(integer=False)
        side = sum(weights) // 2
        user.row([*zip(x, weights, strict=True), (over, -1), (under, 1), (y, 1)], side, side)
        costs += [(over, 1), (under, 1)]
    user.objective(costs)
    return y


def test_a_completion_that_reaches_its_node_limit_keeps_its_solution():
    y = market_split(user := native("scip"), 4, 30)
    user.model.setParam("limits/nodes", 0)
    result = mc.solve(user.model, mc.Heuristic([y], lambda _: [0], at_start=True, name="zero"))
    assert result.statistics.plugins["zero"].solutions == 1


@pytest.mark.parametrize("threads", [1, 3])
def test_the_users_own_highs_runs_before_during_and_after_ours(threads):
    def theirs():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", threads)
        highs.addVariable(lb=3, obj=1)
        highs.run()
        return highs.getInfo().objective_function_value

    user = native("scip")
    x = user.variable(0, 9)
    user.objective([(x, 1)])
    highspy.Highs.resetGlobalScheduler(True)
    assert theirs() == 3
    lazy = mc.Lazy([x], lambda _: mc.Cut([0], lower=theirs()), fractional=True)
    result = mc.solve(user.model, lazy, warm_up=True, threads=1)
    assert (result.objective, result.statistics.warm_up_rounds > 0, theirs()) == (3, True, 3)
