"""The ready-made plugins read pandas objects by label."""

import pytest

import mipcallbacks as mc
from mipcallbacks import cuts
from tests.native import native

pd = pytest.importorskip("pandas")

LENGTH = {(1, 2): 1, (2, 3): 2, (1, 3): 7}


def edges(user, more=()):
    x = {edge: user.variable(0, 3) for edge in LENGTH}
    user.objective([*((x[edge], LENGTH[edge]) for edge in x), *more])
    return pd.Series(x, dtype=object)


def test_capacities_and_demands(user):
    capacity = pd.Series({(1, 3): 10, (2, 3): 4, (1, 2): 10})
    plugin = cuts.metric(edges(user), pd.Series({(1, 3): 8}), capacity, links="undirected", integer=True)
    assert mc.solve(user.model, plugin).objective == 5


def test_a_frame_of_arcs_and_a_series_of_loads(user):
    nodes = [3, 1, 2]
    x = pd.DataFrame({j: {i: user.variable(0, int(i != j != 3)) for i in nodes} for j in nodes}, dtype=object)
    for j in (1, 2):
        user.row([(x.loc[i, j], 1) for i in nodes], 1, 1)
    user.objective([(x.loc[i, j], 5 if i == 3 else 1) for i in nodes for j in nodes])
    for load, cost in ((1, 6), (4, 10)):
        plugin = cuts.rounded_capacity(x, pd.Series({2: load, 1: 3}), 5, root=3)
        assert mc.solve(user.model, plugin, method="loop").objective == cost


def test_optional_terminals(user):
    for _ in range(4):  # so that CPLEX's indices are no nodes
        user.variable(0, 0)
    visit = pd.Series({2: user.variable(0, 1), 3: user.variable(0, 1)}, dtype=object)
    x = edges(user, [(visit[2], -4), (visit[3], -1)])
    assert mc.solve(user.model, cuts.connectivity(x, directed=False, root=1, terminals=visit)).objective == -3


def test_a_column_of_terminals(user):
    plugin = cuts.connectivity(edges(user), directed=False, terminals=pd.Series([2, 3], index=[1, 2]))
    assert mc.solve(user.model, plugin).objective == 2


@pytest.mark.parametrize("form", ["series", "lists"])
def test_tangents(user, form):
    cost = pd.Series({key: user.variable(0, 99, False) for key in "ab"}, dtype=object)
    argument = pd.Series({"a": user.variable(1, 1), "b": user.variable(3, 3)}, dtype=object)
    user.objective([(cost["a"], 1), (cost["b"], 10)])
    functions = pd.Series({"a": lambda t: t * t, "b": lambda t: 2 * t})
    given = (argument[::-1], functions[::-1]) if form == "series" else (list(argument), list(functions))
    assert mc.solve(user.model, cuts.tangents(cost, *given)).objective == pytest.approx(61, rel=1e-4)


def test_no_goods(user):
    x = pd.Series({key: user.variable(0, 1) for key in (1, 2, 3)}, dtype=object)
    user.objective(list(zip(x, (5, 4, 1), strict=True)), maximise=True)
    plugin = cuts.no_goods(x, lambda chosen: [1, 2] if {1, 2} <= set(chosen) else None)
    assert mc.solve(user.model, plugin).objective == 6


X = {(1, 2): 7, (2, 3): 8}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: cuts.connectivity(X, directed=False, terminals=pd.Series([True, True])), "not a mask"),
        (
            lambda: cuts.connectivity(X, directed=False, terminals=pd.Series({2: 1, 3: 2})),
            "nodes or variables",
        ),
        (lambda: cuts.connectivity(X, directed=False, terminals=pd.DataFrame({1: [2]})), "DataFrame"),
        (lambda: cuts.rounded_capacity(X, pd.Series([1, 2, 3], [2, 2, 3]), 5, root=1), "occurs twice"),
        (lambda: cuts.tangents(pd.Series({1: 0, 0: 1}), [2, 3], abs), "order open"),
        (lambda: cuts.tangents({"a", "b"}, {"c", "d"}, abs), "no order"),
        (lambda: mc.check_cuts([], pd.Series([1.0])), "by label"),
    ],
)
def test_refused(make, words):
    with pytest.raises(mc.InputError, match=words):
        make()


def test_the_checker_reports_labels():
    user = native("scip")
    x = edges(user)
    with pytest.raises(mc.InvalidCutError) as caught:
        mc.check_cuts(mc.Lazy(x, lambda value: mc.Cut({(1, 3): 2}, upper=1)), [(x, {(1, 3): 1})])
    assert (caught.value.cut, caught.value.violation) == (mc.Cut([(1, 3)], 2, upper=1), 1)
