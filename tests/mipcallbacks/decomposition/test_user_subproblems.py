"""Blocks by hand: scenarios, oracles and lists of variables."""

import math

import numpy as np
import pytest

import mipcallbacks as mc
from tests.native import native

from .models import assert_optimal, compact_optimum, random_location
from .shapes import build

DEMANDS = {3: 0.5, 7: 0.3, 12: 0.2}


def second_stage(api, demand, integer):
    """Sells what is in stock, at 4 a piece."""
    stage = native(api)
    sold, stand_in = stage.variable(0, demand, integer), stage.variable(0, 1, False)
    stage.row([(sold, 1), (stand_in, -7.5)], upper=0)
    stage.objective([(sold, 4)], 1, maximise=True)
    return stage.model, stand_in, sold


@pytest.mark.parametrize("integer", [False, True])
def test_scenarios(api, method, integer):
    first = native(api)
    stock = first.variable(0, 1)
    first.objective([(stock, -10)], maximise=True)
    stages = {demand: second_stage(api, demand, integer) for demand in DEMANDS}
    scenarios = {d: mc.Scenario(stages[d][0], [(stock, stages[d][1])], DEMANDS[d]) for d in DEMANDS}
    result = mc.benders(first.model, blocks=scenarios.values(), method=method)
    sales = {demand: min(demand, 7 if integer else 7.5) for demand in DEMANDS}
    assert result.status == "optimal"
    assert result.objective == pytest.approx(-9 + 4 * sum(DEMANDS[d] * sales[d] for d in DEMANDS))
    for demand, (_, stand_in, sold) in stages.items():
        assert result.value([stand_in, sold], scenarios[demand]) == pytest.approx([1, sales[demand]])
        assert api == "cplex" or result.value(sold) == pytest.approx(sales[demand])


def test_bad_scenarios():
    first = native("scip")
    stock = first.variable(0, 1)
    model, stand_in, _ = second_stage("scip", 3, False)
    with pytest.raises(mc.InputError, match=r"scenario 1.*opposite sense"):
        mc.benders(first.model, blocks=[mc.Scenario(model, [(stock, stand_in)])], method="callback")
    first.objective([], maximise=True)
    for link in ([(stand_in, stock)], [(stock, stand_in)] * 2, [([stock, stock], [stand_in])]):
        with pytest.raises(mc.InputError, match="scenario 1"):
            mc.benders(first.model, blocks=[mc.Scenario(model, link)], method="callback")
    for probability in (-1, math.nan, "1"):
        with pytest.raises(mc.InputError, match="probability"):
            mc.Scenario(model, [], probability)


def two_integers(api, maximise=False):
    user = native(api)
    x = [user.variable(-10, 10), user.variable(-10, 10)]
    user.objective([], 5, maximise)
    return user.model, x


def bowl(value):
    away = value - [2.2, -3.7]
    return away @ away, 2 * away


@pytest.mark.parametrize("sign", [1, -1])
def test_an_oracles_values(api, method, sign):
    model, x = two_integers(api, sign < 0)
    oracle = mc.Oracle(x, lambda value: [sign * part for part in bowl(value)], 0.5)
    result = mc.benders(model, blocks=[oracle], method=method, gap=0)
    assert (result.status, result.value(x).tolist()) == ("optimal", [2, -4])
    assert result.objective == pytest.approx(5 + sign * 0.065)


def test_an_oracles_feasibility_cuts(solver, method):
    def evaluate(value):
        if value["a"] + value["b"] < 1 - 1e-9:
            return mc.Cut(["a", "b"], lower=1) if value["a"] < 0 else [mc.Cut(["a", "b"], lower=1)]
        cost, slopes = bowl(np.array([value["a"], value["b"]]))
        return cost, dict(zip("ab", slopes, strict=True))

    model, x = two_integers(solver)
    oracle = mc.Oracle(dict(zip("ab", x, strict=True)), evaluate, bound=0)
    result = mc.benders(model, blocks=oracle, method=method, gap=0)
    assert (result.status, result.objective) == ("optimal", pytest.approx(5 + 0.8**2 + 1.7**2))


@pytest.mark.parametrize(
    "found",
    [None, 3.0, [], (math.nan, [0, 0]), (1, [0]), (1, [0, math.inf]), (1, "ab"), mc.Cut([0], upper=99)],
    ids=repr,
)
def test_an_oracles_bad_returns(found):
    model, x = two_integers("scip")
    with pytest.raises(mc.InputError, match="oracle 1"):
        mc.benders(model, blocks=[mc.Oracle(x, lambda value: found)], method="callback")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("bound", [10, math.inf])
def test_a_bound_that_the_oracle_beats(sign, bound):
    model, x = two_integers("scip", sign < 0)
    oracle = mc.Oracle(x, lambda value: [sign * part for part in bowl(value)], bound=sign * bound)
    with pytest.raises(mc.InputError, match=r"oracle 1.*bound"):
        mc.benders(model, blocks=[oracle], method="callback")


@pytest.mark.parametrize(
    "evaluate",
    [lambda value: (bowl(value)[0], -bowl(value)[1]), lambda value: [-part for part in bowl(value)]],
    ids=["wrong subgradient", "concave"],
)
def test_an_oracle_that_contradicts_itself(method, evaluate):
    model, x = two_integers("scip")
    with pytest.raises(mc.InputError, match=r"oracle 1.*convex"):
        mc.benders(model, blocks=[mc.Oracle(x, evaluate)], method=method)


@pytest.mark.parametrize(("calls", "error"), [(1, mc.InputError("mine")), (4, ZeroDivisionError("mine"))])
def test_an_oracles_exception_arrives_as_itself(solver, method, calls, error):
    seen = []

    def evaluate(value):
        seen.append(value)
        if len(seen) == calls:
            raise error
        yield from bowl(value)

    model, x = two_integers(solver)
    with pytest.raises(type(error)) as caught:
        mc.benders(model, blocks=[mc.Oracle(x, evaluate)], method=method)
    assert caught.value is error


def test_blocks_as_lists_of_variables(user):
    shape = random_location(4, 6)
    x = build(shape, user)
    result = mc.benders(user.model, blocks=[x[4:12], x[12:]], gap=0, method="callback")
    assert_optimal(result, shape, x, compact_optimum(shape))
    assert result.blocks == 2
    for master, blocks, words in [
        (None, [x[4:6], x[6:]], "not independent"),
        (None, [x[4:12], x[8:]], "two blocks"),
        (x[:5], [x[4:]], "in the master and in a block"),
    ]:
        with pytest.raises(mc.InputError, match=words):
            mc.benders(user.model, master, blocks=blocks, method="callback")


@pytest.mark.parametrize("lists_carrier", [False, True])
def test_the_variable_that_carries_a_quadratic_objective_does_not_change_the_count(lists_carrier):
    user = native("scip")
    y, x, carrier = user.variable(0, 3), user.variable(0, 9, False), user.variable(0, math.inf, False)
    user.row([(x, 1), (y, 1)], lower=3)
    user.objective([(y, 1), (carrier, 1)])
    user.model.addCons(x * x <= carrier)
    result = mc.benders(user.model, [y], blocks=[[x, carrier] if lists_carrier else [x]], method="callback")
    assert (result.objective, result.blocks) == (pytest.approx(3), 1)
