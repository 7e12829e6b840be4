"""Mappings, pandas objects, sets and generators are read as they are meant, or refused by name."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import mipcallbacks as mc
from mipcallbacks.core.rows import Rows
from tests.native import native

pd = pytest.importorskip("pandas")


def three(user, profits=(5, 4, 2)):
    variables = [user.variable(0, 1) for _ in profits]
    user.objective(list(zip(variables, profits, strict=True)), maximise=True)
    return variables


def best(user, variables, separate, **options):
    result = mc.solve(user.model, mc.Lazy(variables, separate), **options)
    assert result.status == "optimal"
    return round(result.objective)


def named(user):
    return dict(zip("abc", three(user), strict=True))


def series(variables, index=None):
    return pd.Series(variables, index=index, dtype=object)


WEIGHTS = {"a": 3, "b": 2, "c": 2}
KNAPSACKS = {
    "mapping": lambda: mc.Cut(WEIGHTS, upper=4),
    "mapping and its values": lambda: mc.Cut(WEIGHTS, WEIGHTS.values(), upper=4),
    "mapping and other coefficients": lambda: mc.Cut(dict.fromkeys("abc", 9), [3, 2, 2], upper=4),
    "text": lambda: mc.Cut({"a": "3", "b": "2", "c": "2"}, upper=4),
    "series": lambda: mc.Cut(pd.Series(WEIGHTS), upper=4),
    "series in another order": lambda: mc.Cut(["c", "b", "a"], pd.Series(WEIGHTS), upper=4),
    "longer series": lambda: mc.Cut(list("abc"), pd.Series({"d": 9, **WEIGHTS}), upper=4),
    "series without labels": lambda: mc.Cut(list("abc"), pd.Series([3, 2, 2]), upper=4),
    "two columns": lambda: mc.Cut(pd.Series(list("abc")), pd.Series([3, 2, 2]).sort_values(), upper=4),
    "set": lambda: mc.Cut(keys := set(WEIGHTS), [WEIGHTS[key] for key in keys], upper=4),
}


@pytest.mark.parametrize("form", KNAPSACKS)
def test_coefficients(user, form):
    assert best(user, named(user), lambda value: KNAPSACKS[form]()) == 6


ONLY_KEYS = {
    "variables": lambda x, value: mc.Cut(x, upper=1),
    "none": lambda x, value: mc.Cut(dict.fromkeys(x), upper=1),
    "explicit": lambda x, value: mc.Cut(WEIGHTS, 1.0, upper=1),
    "the point": lambda x, value: mc.Cut(value, upper=1),
    "its ones": lambda x, value: mc.Cut({k: v for k, v in value.items() if v > 0.5}, upper=1),
    "a column": lambda x, value: mc.Cut(pd.Series(list("abc")), upper=1),
}


@pytest.mark.parametrize("form", ONLY_KEYS)
@pytest.mark.parametrize("run", ["solve", "checked", "benders"])
def test_a_collection_that_gives_only_keys(user, form, run):
    x = named(user)
    plugins = [mc.Lazy(x, lambda value: ONLY_KEYS[form](x, value))]
    if run == "checked":
        plugins = mc.check_cuts(plugins, [(x, {"b": 1})])
    result = (mc.benders if run == "benders" else mc.solve)(user.model, plugins=plugins)
    assert (result.status, result.objective) == ("optimal", 5)


@pytest.mark.parametrize("form", [dict, series])
def test_the_zeros_of_the_point_are_no_coefficients(user, method, form):
    x = form(dict(zip("abc", three(user, (-5, -4, -2)), strict=True)))
    pool = []

    def cover(value):
        if not any(value[key] for key in "abc"):
            zeros = {k: v for k, v in value.items() if v < 0.5} if form is dict else value[value < 0.5]
            pool.append(mc.Cut(zeros, lower=1))
        return pool

    assert best(user, x, cover, method=method) == -2


def test_other_values_of_the_point_are_in_doubt():
    user = native("scip")
    x = {"a": user.variable(2, 3), "b": user.variable(2, 3)}
    with pytest.raises(mc.InputError, match="point's own values"):
        best(user, x, lambda value: mc.Cut(value, upper=5))


def test_some_of_the_variables(user, api):
    x = named(user)
    cut = mc.Cut({key: x[key] for key in "ab"}, upper=1)
    if api == "cplex":
        with pytest.raises(mc.InputError, match="own indices"):
            best(user, x, lambda value: cut)
    else:
        assert best(user, x, lambda value: cut) == 7


@pytest.mark.parametrize(
    ("keys", "objective"),
    [
        (pd.Series([0, 1]), 7),
        (pd.Series([1, 2]), 9),
        (pd.Series([0, 1], index=[7, 9]), 7),
        (pd.Series(1, index=[0, 1]), 7),
        (pd.Series([2.0, 1.0, 0.0]), 6),
    ],
)
def test_a_series_of_numbers_as_keys_or_coefficients(keys, objective):
    user = native("scip")
    assert best(user, three(user), lambda value: mc.Cut(keys, upper=1)) == objective


@pytest.mark.parametrize("index", [[1, 2, 3], [2, 0, 1], list("abc"), [(0, 1), (1, 0), (0, 0)]], ids=str)
@pytest.mark.parametrize("run", [mc.solve, mc.benders])
def test_a_series_of_variables(user, index, run):
    x = series(three(user), pd.Index(index))

    def clash(value):
        assert isinstance(value, pd.Series)
        if value[index[0]] + value.loc[index[1]] > 1:
            yield mc.Cut(index[:2], upper=1)

    known = [(x, pd.Series([1, 1, 0], x.index[::-1]))]
    result = run(user.model, plugins=mc.check_cuts(mc.Lazy(x, clash), known))
    assert result.value(x).to_dict() == dict(zip(index, [1, 0, 1], strict=True))
    assert pickle.loads(pickle.dumps(result.value(x))).equals(result.value(x))


@pytest.mark.parametrize("index", [None, list("abc")], ids=str)
def test_code_for_an_array_runs_on_a_series(user, index):
    def clash(value):
        assert value[-1] == value.ravel()[2] == value.reshape(3, 1)[2, 0]
        assert (value > 0.5).nonzero()[0].tolist() == np.flatnonzero(value).tolist()
        assert value.sort_values().index.isin(value[value >= 0].index).all()
        if (value[[0]] + value[np.array([1])])[0] > 1:
            yield mc.Cut(np.argsort(-value, kind="stable")[:2], upper=1)
        value[0] = 0
        assert len(value) == 3

    assert best(user, series(three(user), index), clash) == 7


def test_slices_of_a_series_without_labels_are_not_aligned():
    user = native("scip")
    x = series(three(user, (-1, 4, 2)))

    def falling(value):
        return [mc.Cut([k + 1, k], [1, -1], upper=0) for k in np.flatnonzero(value[1:] - value[:-1] > 0)]

    assert best(user, x, falling) == 5


def test_a_frame_of_variables(user):
    a, b, c, d = three(user, (5, 4, 2, 1))
    x = pd.DataFrame(np.array([[a, b], [c, d]], dtype=object), index=[1, 0], columns=[1, 0])
    plugin = mc.Lazy(x, lambda value: [mc.Cut([(1, 1), (1, 0)], upper=1)] * int(value.loc[1].sum() > 1))
    assert mc.solve(user.model, plugin).value(x).loc[1].to_dict() == {1: 1, 0: 0}


@pytest.mark.parametrize("form", [dict, series])
def test_a_proposal_in_another_order(user, form):
    x = form(named(user))
    proposal = mc.Heuristic(x, lambda value: pd.Series({"c": 1, "b": 0, "a": 0}), at_start=True)
    assert mc.solve(user.model, proposal).history[0].objective == 2


@pytest.mark.parametrize(("form", "key"), [(iter, 0), (lambda x: [iter(x)], (0, 0))])
def test_an_iterator_serves_twice(user, form, key):
    plugin = mc.Lazy(form(three(user)), lambda value: [mc.Cut([key], upper=0)] * int(value.sum() == 3))
    assert [mc.solve(user.model, plugin, method="loop").objective for _ in range(2)] == [6, 6]


def test_a_set_whose_order_does_not_matter():
    user = native("docplex")
    x = set(three(user))
    assert best(user, x, lambda value: mc.Cut(range(3), upper=1), method="loop") == 5
    with pytest.raises(mc.InputError, match="no order"):
        best(user, x, lambda value: mc.Cut([0, 1], upper=1))


@pytest.mark.parametrize(
    ("form", "words"),
    [
        (lambda x: [dict(enumerate(x[1:])), dict(enumerate(x[:2]))], "list of mappings"),
        (lambda x: [series(x, [1, 2, 3])], "list of labelled"),
        (lambda x: dict(enumerate(x)).items(), "items"),
        (lambda x: series(x, [0, 0, 1]), "label 0 occurs twice"),
        (lambda x: [True, False, True], "mask|not a variable"),
    ],
)
def test_refused_variables(user, form, words):
    with pytest.raises(mc.InputError, match=words):
        best(user, form(three(user)), lambda value: mc.Cut([0], upper=0))


def row(index, lower=0.0):
    return Rows(np.array([0, 1]), np.array([index]), np.ones(1), np.array([lower]), np.zeros(1))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: mc.Cut({0: 1, 1: None}), "coefficient for 1"),
        (lambda: mc.Cut([0, 1], {3, 2}), "a set"),
        (lambda: mc.Cut([0, 1], "32"), "must be numbers"),
        (lambda: mc.Cut(pd.DataFrame([[1, 2]])), "DataFrame"),
        (lambda: mc.Cut([0, 1], pd.DataFrame([[3, 2]])), "DataFrame"),
        (lambda: mc.Cut([1, 0], pd.Series([3, 2])), "another order"),
        (lambda: mc.Cut(["a", "b"], pd.Series({"b": 1, "c": 2})), "no label 'a'"),
        (lambda: mc.Cut(pd.Series([2, 1, 1]), upper=1), "could both be its keys"),
        (lambda: mc.Cut(pd.Series([True, False, True]), upper=1), "not a mask"),
        (lambda: [mc.Cut([2], upper=1), mc.Cut([True, False], upper=1)], "not a mask"),
        (lambda: row(-1), "not a position"),
        (lambda: row(3), "not a position"),
        (lambda: row(0, lower=1.0), "lower bound above"),
    ],
)
def test_refused_cuts(make, words):
    user = native("scip")
    with pytest.raises(mc.InputError, match=words):
        best(user, dict(enumerate(three(user))), lambda value: make(), method="loop")


def test_refused_plugins():
    user = native("scip")
    lazy = mc.Lazy(three(user), lambda value: mc.Cut([0], upper=0))
    with pytest.raises(mc.InputError, match="plugins are a mapping"):
        mc.solve(user.model, {"mine": lazy})
    once = (plugin for plugin in [lazy])
    assert mc.solve(user.model, once, method="loop").objective == 6
    with pytest.raises(mc.InputError, match="used up"):
        mc.solve(user.model, once)


def test_pandas_is_not_imported():
    code = """
import sys, mipcallbacks as mc, pyscipopt
model = pyscipopt.Model()
mc.solve(model, mc.Lazy({"a": model.addVar(vtype="B")}, lambda value: mc.Cut({"a": 2}, lower=1)))
assert "pandas" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
