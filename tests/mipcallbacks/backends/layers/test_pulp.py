"""What is special to PuLP. The independent answer is PuLP's own solve, by HiGHS."""

import copy
import itertools
import math
import pickle
import warnings
from contextlib import contextmanager

import highspy
import numpy as np
import pytest

import formulations
import mipcallbacks as mc
from mipcallbacks.backends.catalogue import wrap
from mipcallbacks.core.model import MatrixModel
from tests.formulations.common.test_under_benders import PROBLEMS, RING
from tests.mipcallbacks.engine.models import distances, shortest_tour

from .test_every_layer import ROUTING

pulp = pytest.importorskip("pulp")
pytestmark = pytest.mark.filterwarnings("error::DeprecationWarning")


@contextmanager
def old_api():
    """The user may write what PuLP deprecates, but we must not."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        yield


def variable(*arguments, **more):
    with old_api():
        return pulp.LpVariable(*arguments, **more)


def own_optimum(problem):
    assert problem.solve(pulp.HiGHS(msg=False, gapRel=0)) == pulp.LpStatusOptimal
    return pytest.approx(pulp.value(problem.objective), rel=2e-4)


def small():
    problem = pulp.LpProblem("small", pulp.LpMaximize)
    x, y = variable("x", 0, 4, "Integer"), variable("y", 0, 10)
    room, least = x + y <= 6.5, x - y >= -20
    problem += 3 * x + y + 10
    problem += room, "room"
    problem += least
    return problem, x, y, room, least


@pytest.mark.parametrize("form", ["flat", "matrix"])
def test_ready_made_subtours(form):
    length, problem = distances(7, seed=2), pulp.LpProblem("tour")
    arcs = list(itertools.permutations(range(7), 2))
    with old_api():
        if form == "flat":
            at = x = pulp.LpVariable.dicts("x", arcs, cat="Binary")
        else:  # the diagonal is in no row
            x = pulp.LpVariable.matrix("x", (range(7), range(7)), cat="Binary")
            at = {(i, j): x[i][j] for i, j in arcs}
    problem += pulp.lpSum(float(length[min(arc), max(arc)]) * at[arc] for arc in arcs)
    for city, end in itertools.product(range(7), range(2)):
        problem += pulp.lpSum(at[arc] for arc in arcs if arc[end] == city) == 1
    result = mc.solve(problem, mc.cuts.subtours(x), gap=0)
    assert result.objective == pytest.approx(shortest_tour(length)) == pulp.value(problem.objective)
    assert mc.solve(problem, mc.check_cuts([mc.cuts.subtours(x)], result)).status == "optimal"


def test_nested_dicts_and_written_rows():
    problem = pulp.LpProblem("nested", pulp.LpMaximize)
    with old_api():
        x = pulp.LpVariable.dicts("x", (["a", "b"], [1, 2]), 0, 3, "Integer")
    problem += pulp.lpSum(j * x[i][j] for i in x for j in x[i])

    def separate(value):
        assert set(value["a"]) == {1, 2}
        yield x["a"][1] + x["a"][2] + 1 <= 3
        yield 2 * x["b"][2] == x["b"][1]
        yield mc.Cut({("a", 1): 1}, lower=1)

    result = mc.solve(problem, mc.Lazy(x, separate))
    assert result.value(x) == {"a": {1: 1, 2: 1}, "b": {1: 2, 2: 1}}
    assert result.value({"sum": x["a"][1] + 2 * x["b"][1] + 1, "one": x["b"][2]}) == {"sum": 6, "one": 1}
    with pytest.raises(mc.InputError):
        result.value(x["a"][1] <= 1)
    with pytest.raises(mc.InputError, match="no linear row"):
        mc.solve(problem, mc.Lazy(x, lambda _: x["a"][1] + 1))
    with pytest.raises(mc.InvalidCutError):
        mc.solve(problem, mc.check_cuts([mc.Lazy(x, lambda _: x["b"][1] <= 1)], result))


def test_reporting_code_sees_this_solve_only():
    problem, x, y, room, least = small()
    x.cat = "Continuous"
    own_optimum(problem)
    room.pi = x.dj = 1.0  # older versions get none from HiGHS
    result = mc.solve(problem, mc.Lazy([x], lambda _: x <= 3))
    assert (problem.status, problem.sol_status) == (pulp.LpStatusOptimal, pulp.LpSolutionOptimal)
    assert [x.varValue, y.varValue, pulp.value(problem.objective)] == pytest.approx([3, 3.5, 22.5])
    assert [room.slack, least.slack] == pytest.approx([0, -19.5])
    assert (room.pi, x.dj) == (None, None)
    assert 0 < problem.solutionTime <= result.seconds

    mc.solve(problem, mc.Lazy([x], lambda _: x >= 5))
    assert (pulp.LpStatus[problem.status], x.varValue, room.slack) == ("Infeasible", None, None)


def test_solution_without_a_proof_is_not_called_optimal():
    problem, x, y, _, _ = small()
    x.setInitialValue(1)

    def stop(value):
        if value[0] != 1:
            raise KeyboardInterrupt

    assert mc.solve(problem, mc.Lazy([x, y], stop)).status == "interrupted"
    assert (problem.status, problem.sol_status) == (pulp.LpStatusNotSolved, pulp.LpSolutionIntegerFeasible)
    assert x.varValue == 1


def test_edits_between_solves_count():
    problem, x, y, room, _ = small()

    def delete_room():
        with old_api():
            del problem.constraints["room"]

    for edit in (
        lambda: (x.setInitialValue(1), x.fixValue()),
        x.unfixValue,
        lambda: y.bounds(-5, 1),
        lambda: room.changeRHS(2.5),
        lambda: room.addInPlace(x + 1),
        delete_room,
        lambda: setattr(problem, "sense", pulp.LpMinimize),
    ):
        edit()
        assert mc.solve(problem).objective == own_optimum(problem)


@pytest.mark.parametrize("constant", [None, 4])
def test_no_objective(constant):
    problem, x = pulp.LpProblem("none"), variable("x", 0, 5, "Integer")
    problem += 2 * x == 6
    if constant:
        problem += constant
    for _ in range(2):  # PuLP's own solve leaves its __dummy behind
        assert (mc.solve(problem).objective, x.varValue) == (constant or 0, 3)
        assert (problem.objective is None) == (constant is None)
        problem.solve(pulp.HiGHS(msg=False))


@pytest.mark.parametrize(("side", "status"), [(1, "infeasible"), (-1, "optimal")])
def test_row_without_variables(side, status):
    problem = small()[0]
    problem += pulp.lpSum([]) >= side
    assert mc.solve(problem).status == status


@pytest.mark.parametrize(("order", "best"), [(1, 5), (2, 8)])
def test_special_ordered_sets(solver, order, best):
    problem, x = pulp.LpProblem("sets", pulp.LpMaximize), [variable(name, 0, 1) for name in "abcd"]
    problem += 5 * x[0] + 4 * x[1] + 3 * x[2]
    getattr(problem, f"sos{order}")["set"] = dict(zip(x, [1, 30, 2, 4], strict=True))
    assert mc.solve(problem, solver=solver).objective == pytest.approx(best)
    assert x[3].varValue == 0


def test_elastic_constraint():
    problem, x, y, _, _ = small()
    problem.sense = pulp.LpMinimize
    target = pulp.LpConstraint(x + y, pulp.LpConstraintEQ, "target", 10)
    with old_api():
        problem.extend(target.makeElasticSubProblem(penalty=2, proportionFreeBound=0.1))
    assert mc.solve(problem).objective == own_optimum(problem)


def test_column_wise_model_takes_a_block_and_more_columns():
    problem = pulp.LpProblem("columns")
    with old_api():
        cost, need = pulp.LpConstraintVar("cost"), pulp.LpConstraintVar("need", pulp.LpConstraintGE, 7)
    problem.setObjective(cost)
    problem += need
    variable("dear", 0, None, "Integer", 5 * cost + 2 * need)
    assert mc.solve(problem).objective == 20
    tree = PROBLEMS["tree-design"]()
    block = tree.add_to(problem)
    variable("cheap", 0, None, "Integer", 3 * cost + 7 * need)
    assert mc.solve(problem, block.plugins).objective == pytest.approx(3 + tree.solve().objective, rel=2e-4)


def test_two_variables_of_one_name_stay_two():
    problem, x = pulp.LpProblem("twins"), [variable("x", lower, 9) for lower in (1, 2)]
    problem += x[0] + x[1]
    assert mc.solve(problem).value(x).tolist() == [1, 2] == [each.varValue for each in x]


def test_binary_that_was_assigned():
    problem, x, y, _, _ = small()
    y.cat = "Binary"
    assert mc.solve(problem).value([x, y]).tolist() == [4, 1]


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda p, x, y, room: setattr(y, "cat", "binary"), "'y' has cat='binary'"),
        (lambda p, x, y, room: y.bounds(math.nan, 1), "'y' has a bound"),
        (lambda p, x, y, room: y.bounds(1e30, None), "'y' has a bound"),
        (lambda p, x, y, room: room.changeRHS(math.nan), "'room' has a right-hand side"),
        (lambda p, x, y, room: setattr(room, "sense", None), "'room' is none of"),
        (lambda p, x, y, room: p.add(pulp.LpAffineExpression({x: math.nan}) <= 1), "position 2 has a coeff"),
        (lambda p, x, y, room: p.objective.addterm(x, math.inf), "the objective has"),
        (lambda p, x, y, room: setattr(p, "objective", x), "is no expression"),
        (lambda p, x, y, room: setattr(p, "sense", "max"), "the sense must be"),
        (lambda p, x, y, room: p.sos2.update(s={x: 1, y: 1}), r"sos2\['s'\] has no order"),
        (lambda p, x, y, room: p.sos1.update(s=[x, y]), r"sos1\['s'\] must be a dict"),
    ],
)
def test_damage_is_named(damage, words):
    parts = small()[:4]
    damage(*parts)
    with pytest.raises(mc.InputError, match=words):
        mc.solve(parts[0])


@pytest.mark.parametrize("call", [mc.solve, lambda problem, plugins: mc.benders(problem, plugins=plugins)])
def test_variables_that_only_plugins_have(call):
    problem, x, _, _, _ = small()
    z, w = variable("z", 0, 9, "Integer"), variable("w", 0, 2, "Integer")
    plugins = [mc.Lazy([w, z], lambda _: z <= w), mc.Lazy({"x": x, "z": z}, lambda _: x <= z)]
    assert call(problem, plugins).objective == pytest.approx(20.5)
    assert (z.varValue, w.varValue, len(problem.variables())) == (2, 2, 2)


def test_variables_of_another_problem_are_refused():
    problem, x, _, _, _ = small()
    for foreign in ([x, small()[2]], [x, copy.deepcopy(x)], [variable("z")], [x, x + 1], [x, "y"]):
        with pytest.raises(mc.InputError, match="not one of the model's variables"):
            mc.solve(problem, mc.Lazy(foreign, lambda _: None))


def test_variable_that_only_an_oracle_has():
    problem, z = small()[0], variable("z", 0, 3)
    result = mc.benders(problem, blocks=[mc.Oracle(z, lambda value: (2 * value, 2))])
    assert (result.objective, z.varValue) == pytest.approx((30.5, 3))


@pytest.mark.parametrize("argument", ["amounts", "capacities"])
def test_variable_that_only_a_block_names(argument):
    objectives = []
    for is_known in (True, False):
        problem, z = pulp.LpProblem("amounts"), variable("z", 4, 9, "Integer")
        if is_known:
            problem += z >= 0
        block = formulations.ConvexFlow(ROUTING).add_to(problem, **{argument: {0: z}})
        objectives.append(mc.solve(problem, block.plugins).objective)
    assert objectives[0] == pytest.approx(objectives[1], rel=1e-3)


def newsvendor(stock_of, *, is_first_empty=False):
    """It pays 3 and sells at 5, so the best order is 20."""
    first, order = pulp.LpProblem("first", pulp.LpMaximize), variable("order", 0, 100, "Integer")
    if not is_first_empty:
        first += -3 * order
    stages = []
    for demand in (10, 20, 30):
        stage, sold = pulp.LpProblem("stage", pulp.LpMaximize), variable(f"sold{demand}", 0, demand)
        stock = stock_of(order, demand)
        stage += 5 * sold - (3 * stock if is_first_empty else 0)
        stage += sold <= stock
        stages.append((stage, stock, sold))
    return first, order, stages


def own_stock(order, demand):
    return variable(f"stock{demand}", 0)


@pytest.mark.parametrize(
    ("is_shared", "is_linked", "is_first_empty"),
    [(True, True, False), (True, False, False), (True, True, True), (False, True, True)],
)
def test_first_stage_variable_in_scenarios(is_shared, is_linked, is_first_empty):
    stock_of = (lambda order, _: order) if is_shared else own_stock
    first, order, stages = newsvendor(stock_of, is_first_empty=is_first_empty)
    scenarios = [mc.Scenario(stage, [(order, stock)] * is_linked, 1 / 3) for stage, stock, _ in stages]
    assert mc.benders(first, blocks=scenarios).objective == pytest.approx(5 * 50 / 3 - 60)
    assert [order.varValue, *(sold.varValue for _, _, sold in stages)] == pytest.approx([20, 10, 20, 20])
    assert {stage.status for stage, _, _ in stages} == {pulp.LpStatusOptimal}


def test_stand_in_that_its_scenario_does_not_use():
    first, order, stages = newsvendor(lambda order, _: order)
    spare = variable("spare")
    mc.benders(first, blocks=[mc.Scenario(stage, {order: spare}, 1 / 3) for stage, _, _ in stages])
    assert spare.varValue == 20


def test_mistaken_links_are_refused():
    first, order, stages = newsvendor(own_stock)
    for link in (lambda stock: (stock, order), lambda _: (order, stages[0][1])):
        with pytest.raises(mc.InputError, match="not one of the model's variables"):
            mc.benders(first, blocks=[mc.Scenario(stage, [link(stock)]) for stage, stock, _ in stages])

    first, order, stages = newsvendor(lambda order, _: order, is_first_empty=True)
    with pytest.raises(mc.InputError, match="'order' is in two scenarios"):
        mc.benders(first, blocks=[mc.Scenario(stage, []) for stage, _, _ in stages])
    first += order + (other := variable("other", 0, 1))
    with pytest.raises(mc.InputError, match="cannot stand in for another"):
        mc.benders(first, blocks=[mc.Scenario(stages[0][0], [(other, order)])])


def test_master_may_be_a_generator():
    problem, x, _, _, _ = small()
    assert mc.benders(problem, (each for each in [x])).blocks == 1


def test_two_blocks_with_odd_names_can_be_written(tmp_path):
    names = ["a-b", "a b", "a_b", "ü: <=", "n" * 200, "n" * 201]
    ring = RING | {
        "root": names[0],
        "nodes": [node | {"id": names[node["id"]]} for node in RING["nodes"]],
        "arcs": [arc | {"tail": names[arc["tail"]], "head": names[arc["head"]]} for arc in RING["arcs"]],
    }
    problem, tree = small()[0], formulations.TreeDesign(ring)
    before = problem.objective
    plugins = [plugin for _ in range(2) for plugin in tree.add_to(problem).plugins]
    assert len(before) == 2
    optimum = 24.5 - 2 * tree.solve().objective
    assert mc.solve(problem, plugins).objective == pytest.approx(optimum, rel=2e-4)
    for write, path in ((problem.writeLP, tmp_path / "a.lp"), (problem.writeMPS, tmp_path / "a.mps")):
        write(str(path))
        (highs := highspy.Highs()).silent()
        highs.readModel(str(path))
        assert highs.getNumCol() == len(problem.variables())


@pytest.mark.parametrize(
    "duplicate",
    [pulp.LpProblem.copy, pulp.LpProblem.deepcopy, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))],
)
def test_copy_needs_the_blocks_plugins(duplicate):
    problem = small()[0]
    block = PROBLEMS["tree-design"]().add_to(problem)
    other = duplicate(problem)
    with pytest.raises(mc.InputError, match="without its plugins"):
        mc.solve(other)
    if duplicate in (pulp.LpProblem.copy, pulp.LpProblem.deepcopy):  # these share the variables
        assert mc.solve(other, block.plugins).objective == mc.solve(problem, block.plugins).objective


def test_block_variable_without_a_row_stays():
    problem = small()[0]
    new = wrap(problem).append(MatrixModel(np.ones(2), np.ones(2), np.ones(2, bool), np.zeros(2)))
    assert mc.solve(problem.deepcopy()).value(new).tolist() == [1, 1]
    assert own_optimum(problem) == 24.5


def test_rounded_cuts_refuse_a_continuous_variable():
    problem, x, y, _, _ = small()
    with pytest.raises(mc.InputError, match="is continuous"):
        mc.cuts.cutsets({(0, 1): y}, {(0, 1): 3}, 2, links="directed")
    problem.sense = pulp.LpMinimize
    plugin = mc.cuts.metric({(0, 1): x}, {(0, 1): 3}, 2, links="directed", integer=True)
    assert mc.solve(problem, plugin).value(x) == 2
