import math

import numpy as np
import pandas as pd
import pytest

import mipcallbacks as mc
from formulations.common.amounts import read_amounts
from formulations.common.embedding import Embedding, Ties
from formulations.common.lookup import Lookup
from mipcallbacks.core.model import MatrixModel
from tests.native import APIS, linear, native

DEMANDS = Lookup("demand", [("a", "b"), ("b", "c"), ("a", "c")], [None, "second", None])


def tied(user, given, unit=1.0):
    """A block of one column for each amount, which earns 1 for each unit of it."""
    amounts = read_amounts(user.model, given, DEMANDS)
    units = np.full(len(amounts), unit)
    part = MatrixModel(amounts.lower / unit, amounts.upper / unit, np.zeros(len(amounts), bool), -units)
    names = [f"amount_{k}" for k in amounts.positions]
    ties = Ties(amounts, np.arange(len(amounts)), units)
    return amounts, Embedding(user.model, part, names, objective=True, ties=ties)


@pytest.mark.parametrize("api", APIS)
def test_each_column_follows_its_expression(api):
    user = native(api)
    x, y, sold = user.variable(0, 1), user.variable(0, 2.5), user.variable(1, 8, integer=False)
    given = {("a", "c"): 2.5, "second": linear(user, api, [(x, 6), (y, -4), (x, 4)], 9), 0: sold}
    amounts, block = tied(user, given, unit=4.0)
    assert amounts.positions.tolist() == [0, 1, 2]
    assert (amounts.lower.tolist(), amounts.upper.tolist()) == ([1, 1, 2.5], [8, 19, 2.5])
    assert amounts.step.tolist() == [0, 2, 0]
    user.row([(sold, 1), (x, 5)], upper=7)
    result = mc.solve(user.model)
    assert 4 * result.value(block.variables) == pytest.approx([2, 19, 2.5])


@pytest.mark.parametrize("api", APIS)
def test_rows_give_the_range_where_bounds_do_not(api):
    user = native(api)
    made, used = user.variable(integer=False), user.variable(integer=False)
    user.row([(made, 1)], upper=7)
    user.row([(made, 1), (used, -1)], lower=0)
    amounts = read_amounts(user.model, {0: linear(user, api, [(made, 1), (used, -1)])}, DEMANDS)
    assert (amounts.lower[0], amounts.upper[0]) == pytest.approx((0, 7))


@pytest.mark.parametrize("api", APIS)
def test_what_is_no_amount_is_refused_and_leaves_the_model_alone(api):
    user = native(api)
    x, free, signed = user.variable(0, 3), user.variable(), user.variable(-2, 3)
    stranger = native(api)
    foreign = [stranger.variable() for _ in range(9)][-1]
    size = user.size()
    for given, words in [
        ({0: free}, r"amounts\[0\] has no upper bound"),
        ({1: signed}, "may be negative, down to -2"),
        ({3: x}, "position from 0 to 2"),
        ({1: x, "second": x}, "twice"),
        ({0: foreign}, r"amounts\[0\]: .* not"),
        ({0: None}, "no variable or linear expression"),
        ({0: math.nan}, "NaN"),
        ([x], "must be a mapping"),
        *([({0: x * x}, "no variable or linear expression")] if api != "cplex" else []),
    ]:
        with pytest.raises(mc.InputError, match=words):
            read_amounts(user.model, given, DEMANDS)
    assert user.size() == size


def test_a_series_is_read_by_label():
    user = native("scip")
    series = pd.Series([user.variable(0, 5), user.variable(0, 3)], index=[2, 0], dtype=object)
    assert read_amounts(user.model, series, DEMANDS).upper.tolist() == [3, 5]


def test_bounds_may_be_tightened_afterwards_but_not_widened():
    user = native("scip")
    sold = user.variable(0, 5)
    tied(user, {0: sold})
    user.model.chgVarUb(sold, 4)
    assert mc.solve(user.model).objective == -4
    user.model.freeTransform()
    user.model.chgVarUb(sold, 6)
    with pytest.raises(mc.InputError, match="wider bounds than at add_to"):
        mc.solve(user.model)


@pytest.mark.parametrize("api", APIS)
@pytest.mark.parametrize("solve", [mc.solve, mc.benders])
def test_a_result_gives_the_value_of_an_expression(api, solve):
    user = native(api)
    x, y = user.variable(2, 5), user.variable(3, 5, integer=False)
    user.objective([(x, 1), (y, 1)])
    both = linear(user, api, [(x, 2), (y, -1)], 10)
    result = solve(user.model)
    assert result.value(both) == pytest.approx(11)
    assert result.value({"both": both, "y": linear(user, api, [(y, 2)])}) == pytest.approx(
        {"both": 11, "y": 6}
    )
    assert result.value([both, both]).tolist() == pytest.approx([11, 11])
    with pytest.raises(mc.InputError):
        result.value(None if api == "cplex" else x * x)
