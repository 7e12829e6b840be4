"""Every form in which variables can be given and read back."""

import numpy as np
import pytest

import mipcallbacks as mc
from tests.native import native


def four(user):
    variables = [user.variable(0, 9) for _ in range(4)]
    user.objective([(variable, 1) for variable in variables])
    return variables


def solved_with(user, variables, key):
    """The values when a lazy row lifts the variable under ``key`` to 3."""
    result = mc.solve(
        user.model, [mc.Lazy(variables, lambda value: [mc.Cut([key], lower=3)] * bool(value[key] < 3))]
    )
    assert result.objective == 3
    return result.value(variables)


@pytest.mark.parametrize("form", [list, tuple, iter])
def test_sequence(user, form):
    variables = four(user)
    result = mc.solve(user.model, [mc.Lazy(form(variables), lambda value: mc.Cut([2], lower=3))])
    assert result.value(form(variables)).tolist() == [0, 0, 3, 0]
    assert result.value(variables[2]) == 3
    assert result.value([]).tolist() == []


@pytest.mark.parametrize("form", [list, np.array])
def test_nested_lists(user, form):
    a, b, c, d = four(user)
    assert solved_with(user, form([[a, b], [c, d]]), (1, 0)).tolist() == [[0, 0], [3, 0]]


def test_one_variable_under_two_keys(user, method):
    a, b, *_ = four(user)
    both_ways = {(0, 1): a, (1, 0): a, "other": b}
    plugin = mc.Lazy(both_ways, lambda value: mc.Cut([(0, 1), (1, 0), (0, 1)], lower=6))
    assert mc.solve(user.model, [plugin], method=method).value(both_ways) == {
        (0, 1): 2,
        (1, 0): 2,
        "other": 0,
    }


def test_gurobi_matrix_variable():
    user = native("gurobi")
    x = user.model.addMVar((2, 2), obj=1, vtype="I")
    assert solved_with(user, x, (0, 1)).tolist() == [[0, 3], [0, 0]]
    assert solved_with(user, [x[1], x[0]], (0, 1)).tolist() == [[0, 3], [0, 0]]
    assert solved_with(user, {"a": x[1, 1]}, "a") == {"a": 3}


def test_gurobi_tupledict():
    user = native("gurobi")
    x = user.model.addVars("ab", [7], obj=1, vtype="I")
    assert solved_with(user, x, ("b", 7)) == {("a", 7): 0, ("b", 7): 3}


def test_scip_matrix_variable():
    user = native("scip")
    x = user.model.addMatrixVar((2, 2), obj=1, vtype="I")
    assert solved_with(user, x, (0, 1)).tolist() == [[0, 3], [0, 0]]


def test_cplex_names():
    user = native("cplex")
    user.model.variables.add([1, 1], types="II", names=["a", "b"])
    assert solved_with(user, ["b", 0], 0).tolist() == [3, 0]
    with pytest.raises(mc.InputError, match="no variable named 'c'"):
        solved_with(user, ["c"], 0)


def test_docplex_hidden_columns():
    user = native("docplex")
    user.model.add(user.model.max(user.variable(0, 9), user.variable(0, 9)) <= 5)
    assert solved_with(user, four(user), 3).tolist() == [0, 0, 0, 3]


def test_variable_of_another_model(user, api):
    four(user)
    other = native(api)
    stranger = [other.variable() for _ in range(5)][-1]
    with pytest.raises(mc.InputError, match=r"plugin 'mine'.* is not"):
        mc.solve(user.model, [mc.Lazy([stranger], lambda value: None, name="mine")])
