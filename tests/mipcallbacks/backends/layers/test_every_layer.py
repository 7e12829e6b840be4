"""What all modelling layers have in common, beyond the engine's conformance suite."""

import math
import random
import subprocess
import sys

import pytest

import formulations
import mipcallbacks as mc
from instances import generate
from tests.formulations.common.test_under_benders import PROBLEMS
from tests.mipcallbacks.decomposition.models import assert_optimal, compact_optimum, random_location
from tests.mipcallbacks.decomposition.shapes import build, draw_shape
from tests.mipcallbacks.engine.models import knapsacks, two_variables, y_at_least_2
from tests.native import LAYERS, limit, native

ROUTING = {
    "arcs": [
        {"tail": a, "head": b, "capacity": 10, "cost": cost}
        for a, b, cost in [("s", "a", 2), ("a", "t", 3), ("s", "t", 9), ("s", "t", 7)]
    ],
    "demands": [{"source": "s", "target": "t", "amount": 8}],
}
ALL_PROBLEMS = PROBLEMS | {
    "convex-flow": lambda: formulations.ConvexFlow(ROUTING),
    "queueing": lambda: formulations.QueueingRouting(
        ROUTING
        | {"arcs": [{key: arc[key] for key in ("tail", "head", "capacity")} for arc in ROUTING["arcs"]]}
    ),
}


@pytest.fixture(params=LAYERS)
def api(request):
    return request.param


def test_solution_is_written_back_on_each_solver(user, solver, method):
    x, y = two_variables(user)
    user.objective([(x, -1), (y, -2)], constant=100, maximise=True)
    result = mc.solve(user.model, mc.Lazy([x, y], y_at_least_2), solver=solver, method=method)
    assert (result.status, result.objective, result.solver) == ("optimal", 96, solver)
    assert [user.native_value(x), user.native_value(y)] == [0, 2]
    assert (user.size(), result.statistics.rows_left) == ((2, 1), 0)


def test_no_solution_shows_after_an_infeasible_solve(user):
    variables = two_variables(user)
    mc.solve(user.model)
    assert user.has_solution()
    assert mc.solve(user.model, mc.Lazy(variables, lambda _: mc.Cut([1], lower=11))).status == "infeasible"
    assert not user.has_solution()


def test_kept_cuts_become_rows_of_the_model(user):
    plugin = mc.Lazy(two_variables(user), y_at_least_2)
    assert mc.solve(user.model, plugin, method="loop", keep_cuts=True).statistics.rows_left == 1
    assert user.size() == (2, 2)
    assert mc.solve(user.model).objective == 4


def test_start_is_the_first_incumbent(user, solver):
    x, weights = knapsacks(user)
    user.start([(each, float(item == 3)) for item, each in enumerate(x)])
    first = mc.solve(user.model, solver=solver, gap=0.05).history[0].objective
    assert 0 <= first - weights[:, 3].sum() < 300


def test_start_whose_continuous_part_is_a_placeholder(user):
    y, flow = user.variable(0, 5), user.variable(0, math.inf, False)
    user.row([(flow, 1), (y, -2)], lower=0)
    user.row([(y, 1)], lower=1)
    user.objective([(y, 1), (flow, 1)])
    user.start([(y, 4), (flow, 0)])
    assert mc.solve(user.model).history[0].objective == pytest.approx(12)


def test_solvers_callback_is_refused(user):
    two_variables(user)
    with pytest.raises(mc.InputError, match="write it as a plugin"):
        mc.solve(user.model, callback=print)


def test_variable_of_another_model_is_refused(user, api):
    x, _ = two_variables(user)
    other = native(api)
    foreign = [*two_variables(other), other.variable(0, 1)]
    with pytest.raises(mc.InputError):
        mc.solve(user.model).value([x, foreign[-1]])


@pytest.mark.parametrize("room", [None, 2])
def test_benders_on_each_solver(user, solver, room):
    shape = random_location(4, 6, room=room)
    x = build(shape, user)
    result = mc.benders(user.model, solver=solver)
    assert_optimal(result, shape, x, compact_optimum(shape))
    assert result.solver == solver
    assert [user.native_value(each) for each in x] == result.value(x).tolist()
    again = mc.benders(user.model, x[:4], method="loop")  # from the values that were written back
    assert_optimal(again, shape, x, compact_optimum(shape))


@pytest.mark.parametrize("seed", range(12))
def test_random_models_end_as_in_a_solvers_own_api(user, seed):
    shape, reference = draw_shape(random.Random(seed), "linear"), native("scip")
    build(shape, reference)
    x, expected = build(shape, user), mc.solve(reference.model)
    for result in (mc.solve(user.model, gap=0), mc.benders(user.model, [x[j] for j in shape.master], gap=0)):
        assert result.status == expected.status
        assert (result.objective or 0) == pytest.approx(expected.objective or 0, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("first_stage", [None, "scip"])
def test_scenarios_get_their_values(api, first_stage):
    """A newsvendor pays 3 and sells at 5, so the best order is the demand's 2/5 quantile."""
    first, stages = native(first_stage or api), []
    order = first.variable(0, 100)
    first.objective([(order, -3)], constant=7, maximise=True)
    for demand in (10, 20, 30):
        stage = native(api)
        stock, sold = stage.variable(0, 100, False), stage.variable(0, demand, False)
        stage.row([(sold, 1), (stock, -1)], upper=0)
        stage.objective([(sold, 5)], maximise=True)
        stages.append((stage, stock, sold))
    scenarios = [mc.Scenario(stage.model, [(order, stock)], 1 / 3) for stage, stock, _ in stages]
    result = mc.benders(first.model, blocks=scenarios)
    assert result.objective == pytest.approx(7 - 60 + 5 * 50 / 3)
    assert [stage.native_value(sold) for stage, _, sold in stages] == pytest.approx([10, 20, 20])
    assert [stage.native_value(stock) for stage, stock, _ in stages] == pytest.approx([20] * 3)
    assert result.value(stages[0][2], scenarios[0]) == pytest.approx(10)


@pytest.mark.parametrize("kind", ALL_PROBLEMS)
def test_every_block_costs_what_the_problem_does_alone(user, api, kind):
    problem, spare = ALL_PROBLEMS[kind](), user.variable(0, 3)
    user.objective([(spare, 2)], constant=1, maximise=True)
    block, alone = problem.add_to(user.model), problem.solve().objective
    limit(user, api, block.cost, 2 * alone)
    result = mc.solve(user.model, block.plugins)
    assert result.status == "optimal"
    assert 7 - result.objective == pytest.approx(alone, rel=1e-3, abs=1e-3)
    assert result.value(block.cost) == pytest.approx(7 - result.objective)
    assert block.solution(result).verified
    assert user.native_value(spare) == 3


def test_block_with_the_users_amount_and_a_budget(user, api):
    problem = formulations.NetworkDesign(generate("network-design", nodes=5))
    results = []
    for each, name in ((user, api), (native("scip"), "scip")):
        sold = each.variable(0, 400, integer=False)
        each.objective([(sold, -50)])
        block = problem.add_to(each.model, amounts={0: sold}, loads=True)
        limit(each, name, block.load[0], 5)
        results.append(mc.solve(each.model, block.plugins))
        assert block.solution(results[-1]).verified
    assert results[0].objective == pytest.approx(results[1].objective, rel=2e-4)


def test_block_needs_its_plugins(user):
    PROBLEMS["tree-design"]().add_to(user.model)
    with pytest.raises(mc.InputError, match="without its plugins"):
        mc.solve(user.model)


def test_no_layer_is_imported_until_it_is_used():
    code = (
        "import sys, formulations, mipcallbacks as mc; mc.benders(mc.ArrayModel([1], integrality=1));"
        "print(sorted({'pyomo', 'linopy', 'pulp', 'xarray', 'pandas'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()[-1] == "[]"


@pytest.mark.parametrize("call", [mc.solve, mc.benders, formulations.ConvexFlow(ROUTING).add_to])
def test_another_packages_model_is_pointed_to_the_arrays(call):
    model = type("Problem", (), {"__module__": "cvxpy.problems.problem"})()
    with pytest.raises(mc.InputError, match=r"not Problem of the package cvxpy.*ArrayModel"):
        call(model)
