"""Named groups of variables in one plugin."""

import itertools
import math
import pickle

import numpy as np
import pandas as pd
import pytest

import mipcallbacks as mc
from mipcallbacks.core.variables import VariableGroup, column_numbers
from mipcallbacks.cuts.inputs import entries_for_keys
from tests.native import APIS, LAYERS, native

FIXED = {"north": 31, "south": 24, "east": 40, "west": 27}
COST = np.random.default_rng(4).integers(1, 40, (9, len(FIXED)))


def least_cost():
    subsets = (list(s) for k in range(1, 5) for s in itertools.combinations(range(4), k))
    return min(np.array([*FIXED.values()])[s].sum() + COST[:, s].min(axis=1).sum() for s in subsets)


def location_master(user):
    y = {site: user.variable(0, 1) for site in FIXED}
    theta = user.variable(0, math.inf, False)
    user.row([(each, 1) for each in y.values()], lower=1)
    user.objective([*((y[site], FIXED[site]) for site in y), (theta, 1)])
    return y, theta


def optimality_cut(opened):
    """The constant and each site's slope."""
    nearest = COST[:, np.array([opened[site] > 0.5 for site in FIXED])].min(axis=1, keepdims=True)
    return float(nearest.sum()), dict(
        zip(FIXED, (nearest - COST).clip(min=0).sum(axis=0).tolist(), strict=True)
    )


def benders_cut(value):
    assert type(value["theta"]) is float
    constant, slopes = optimality_cut(value["y"])
    yield mc.Cut({"theta": 1} | {("y", site): slope for site, slope in slopes.items()}, lower=constant)


@pytest.mark.parametrize("api", [*APIS, *LAYERS])
def test_benders_master_with_a_mapping_and_a_single_variable(api, method):
    y, theta = location_master(user := native(api))
    groups = {"y": y, "theta": theta}
    result = mc.solve(user.model, [mc.Lazy(groups, benders_cut)], method=method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least_cost()))
    assert result.value(groups) == {"y": result.value(y), "theta": result.value(theta)}
    checked = mc.check_cuts(mc.Lazy(groups, benders_cut), result)
    assert mc.solve(user.model, checked, method=method).objective == pytest.approx(least_cost())


def test_heuristic_proposes_by_group(user):
    y, theta = location_master(user)
    groups = {"y": y, "theta": theta}
    proposal = mc.Heuristic(
        groups, lambda _: {"y": {"south": 1}, "theta": COST[:, 1].sum()}, at_start=True, name="south"
    )
    result = mc.solve(user.model, [mc.Lazy(groups, benders_cut), proposal])
    assert result.statistics.plugins["south"].solutions >= 1
    assert result.history[0].objective == 24 + COST[:, 1].sum()


def test_oracle_takes_groups(user):
    y, z = [user.variable(0, 3) for _ in range(2)], user.variable(0, 3)
    user.objective([(z, 1)])

    def distance(value):
        away = np.r_[value["y"], value["z"]] - [1, 2, 3]
        return 4 * away @ away, {"y": 8 * away[:2], "z": 8 * away[2]}

    result = mc.benders(user.model, blocks=[mc.Oracle({"y": y, "z": z}, distance, bound=0)])
    assert result.objective == pytest.approx(3)
    assert result.value(y).tolist() == [1, 2]


def group_of(variables):
    return VariableGroup(variables, column_numbers(20))


MIXED = {
    "x": {(0, 1): 3, (1, 0): 4},
    "m": np.array([[5, 6], [7, 8]]),
    "s": pd.Series({"a": 9, "b": 10}),
    "none": [],
    "deep": {"p": {"q": 11}, "r": 12},
    "t": 13,
}


def test_each_group_keeps_its_form():
    value = group_of(MIXED).values(np.arange(20.0))
    assert value["x"] == {(0, 1): 3, (1, 0): 4}
    assert value["m"].tolist() == [[5, 6], [7, 8]]
    assert value["s"].to_dict() == {"a": 9, "b": 10}
    assert (value["none"].size, value["deep"], value["t"]) == (0, {"p": {"q": 11}, "r": 12}, 13)
    assert group_of(MIXED).flatten(value).tolist() == list(range(3, 14))


@pytest.mark.parametrize(
    ("key", "column"),
    [
        (("x", (1, 0)), 4),
        (("x", 1, 0), 4),
        (("m", (1, 0)), 7),
        (("m", 0, 1), 6),
        (("s", "b"), 10),
        (("deep", "p", "q"), 11),
        (("deep", ("p", "q")), 11),
        (("deep", "r"), 12),
        ("t", 13),
    ],
)
def test_keys(key, column):
    group = pickle.loads(pickle.dumps(group_of(MIXED)))
    assert list(group.rows([mc.Cut({key: 2}, upper=1)])) == [([column], [2], -math.inf, 1)]
    assert group.columns[group.flatten({key: 1}) == 1].tolist() == [column]


@pytest.mark.parametrize("key", ["x", ("t", 0), ("x", 0), ("z", 0), 0])
def test_unknown_key_shows_what_keys_look_like(key):
    with pytest.raises(mc.InputError, match=r"unknown key.*\('x', \(0, 1\)\)"):
        group_of(MIXED).rows([mc.Cut([key], upper=1)])


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"m": [1, 2]}, "the group 'm': expected 4"),
        ({"s": [1, 2], ("s", "a"): 1}, "both as a whole and by key"),
    ],
)
def test_values_that_do_not_fit(values, words):
    with pytest.raises(mc.InputError, match=words):
        group_of(MIXED).flatten(values)


def test_two_variables_under_one_key_are_refused():
    with pytest.raises(mc.InputError, match="occurs twice"):
        group_of({"y": [1, 2], ("y", 0): 3}).rows([mc.Cut([("y", 0)], upper=1)])


def test_generator_as_a_group_lasts_for_two_solves(user):
    x = [user.variable(0, 5) for _ in range(2)]
    user.objective([(x[0], 1), (x[1], 2)])
    plugin = mc.Lazy({"x": (each for each in x)}, lambda value: mc.Cut([("x", 1)], lower=2))
    assert [mc.solve(user.model, plugin).objective for _ in range(2)] == [4, 4]


def test_nested_mappings_are_arcs_to_a_ready_made_plugin(user):
    x = {i: {j: user.variable(0, 1) for j in range(i + 1, 6)} for i in range(6)}
    edges = list(itertools.combinations(range(6), 2))
    for city in range(6):
        user.row([(x[i][j], 1) for i, j in edges if city in (i, j)], 2, 2)
    user.objective([(x[i][j], 1 if i // 3 == j // 3 else 10) for i, j in edges])
    assert mc.solve(user.model, mc.cuts.subtours(x)).objective == pytest.approx(24)


def test_nested_mappings_as_data():
    data = {"a": {"b": 1, "c": {"d": 2}}, "e": [3, 4], ("a", "b"): 5}
    assert entries_for_keys(data, [("a", "b"), ("a", "c", "d"), ("e", 1)], "costs") == [5, 2, 4]
    with pytest.raises(mc.InputError, match=r"costs has no entry for \('a', 'z'\)"):
        entries_for_keys(data, [("a", "z")], "costs")


def test_gurobi_matrices_of_one_entry_stay_single_variables():
    user = native("gurobi")
    x, many = {name: user.model.addMVar(1, ub=5, obj=1) for name in "ab"}, user.model.addMVar(2, ub=1)
    result = mc.solve(user.model, mc.Lazy(x, lambda value: mc.Cut(["b"], lower=2)))
    assert result.value(x) == {"a": 0, "b": 2}
    assert result.value({"many": many, **x})["many"].shape == (2,)
