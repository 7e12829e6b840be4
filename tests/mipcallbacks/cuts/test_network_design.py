"""Cutset and metric cuts against a flow model."""

import itertools
import logging
from functools import cache

import numpy as np
import pytest

import mipcallbacks as mc
from mipcallbacks import cuts
from mipcallbacks.separators.network_design import cutset
from tests.native import native

from .common import assert_valid, numbered, on_every_api, removes

LINKS = ["directed", "undirected", "bidirected"]
SIZE = {("a", "b", 0): 4, ("b", "c", 0): 4, ("c", "d", 0): 3, ("d", "a", 0): 5, ("a", "c", 0): 3}
SIZE |= {("a", "b", 1): 7}
COST = dict(zip(SIZE, [4, 5, 3, 6, 5, 6], strict=True))
EXISTING = {("b", "d"): 1.5, ("a", "b"): 1}
DEMANDS = {("a", "c"): 5, ("c", "b"): 2.5, ("b", "d"): 3, ("d", "d"): 9}


def model_of(user, integer=True):
    y = {key: user.variable(0, 3, integer) for key in SIZE}
    user.objective([(y[key], COST[key]) for key in y])
    return y


def add_flows(user, y, links):
    """Parallel keys stay links of their own here."""
    supplies = [(key[:2], [(y[key], -SIZE[key])], 0) for key in y]
    supplies += [(key, [], value) for key, value in EXISTING.items()]
    balance = {(demand, node): [] for demand in DEMANDS for node in "abcd" if demand[0] != demand[1]}
    for ends, bought, base in supplies:
        loads = []
        for tail, head in [ends] if links == "directed" else [ends, ends[::-1]]:
            loads.append([])
            for demand in {demand for demand, _ in balance}:
                flow = user.variable(integer=False)
                balance[demand, tail].append((flow, -1))
                balance[demand, head].append((flow, 1))
                loads[-1].append((flow, 1))
        for load in [loads[0] + loads[1]] if links == "undirected" else loads:
            user.row(load + bought, upper=base)
    for (demand, node), terms in balance.items():
        net = DEMANDS[demand] * ((node == demand[1]) - (node == demand[0]))
        user.row(terms, net, net)


@cache
def optimum(links, integer):
    user = native("scip")
    add_flows(user, model_of(user, integer), links)
    return user.solve()


@pytest.mark.parametrize("links", LINKS)
def test_no_row_removes_a_design_that_fits(links):
    given = (numbered(SIZE), DEMANDS, SIZE)
    plain = cuts.metric(*given, links=links, existing=EXISTING, integer=False)
    rounded = cuts.metric(*given, links=links, existing=EXISTING, integer=True)
    designs = np.array(list(itertools.product((0.0, 1.0, 2.0), repeat=len(SIZE))))[::5]
    fits = np.array([not removes(plain, design) for design in designs])
    assert [not removes(rounded, design) for design in designs] == fits.tolist()
    points = np.random.default_rng(0).random((40, len(SIZE))) * 1.5
    for plugin in (plain, rounded, cuts.cutsets(*given, links=links, existing=EXISTING)):
        assert_valid(plugin, points, designs[fits])


@pytest.mark.parametrize(("links", "integer"), [*itertools.product(LINKS, [True]), ("undirected", False)])
@on_every_api
def test_metric_cuts_replace_the_flows(user, method, links, integer):
    plugin = cuts.metric(
        model_of(user, integer), DEMANDS, SIZE, links=links, existing=EXISTING, integer=integer
    )
    result = mc.solve(user.model, [plugin], method=method, gap=0)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum(links, integer)))


@on_every_api
def test_cutsets_keep_the_optimum(user, method):
    y = model_of(user)
    add_flows(user, y, "undirected")
    plugin = cuts.cutsets(y, DEMANDS, SIZE, links="undirected", existing=EXISTING)
    result = mc.solve(user.model, [plugin], method=method, warm_up=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum("undirected", True)))
    assert result.statistics.plugins["cutsets"].cuts


@pytest.mark.parametrize(
    ("demands", "status"), [({(1, 0): 1}, "infeasible"), ({(0, 1): 9}, "infeasible"), ({}, "optimal")]
)
@pytest.mark.parametrize("integer", [True, False])
def test_demands_that_cannot_fit_and_none(demands, status, integer):
    user = native("scip")
    plugin = cuts.metric({(0, 1): user.variable(0, 2)}, demands, 4, links="directed", integer=integer)
    assert mc.solve(user.model, plugin).status == status


def test_demands_as_nested_mappings():
    user = native("scip")
    y = {0: {1: user.variable(0, 5)}, 1: {2: user.variable(0, 5)}}
    user.objective([(y[0][1], 1), (y[1][2], 2)])
    assert (
        mc.solve(user.model, mc.cuts.metric(y, {0: {2: 12}}, 10, links="directed", integer=True)).objective
        == 6
    )


@pytest.mark.parametrize("api", ["gurobi", "docplex", "scip"])
def test_continuous_variables_are_not_rounded(api):
    user = native(api)
    y = model_of(user, integer=False)
    user.size()  # updates a Gurobi model
    with pytest.raises(mc.InputError, match="is continuous"):
        cuts.cutsets(y, DEMANDS, SIZE, links="directed")


@pytest.mark.parametrize(
    ("limit", "words"),
    [(None, None), ("POOL_SIZE", "and local search"), ("_MAX_TABLE_NODES", "only from minimum cuts")],
)
def test_the_log_says_once_if_not_every_cutset_is_tried(limit, words, monkeypatch, caplog):
    plugin = cuts.cutsets(numbered(SIZE), DEMANDS, SIZE, links="undirected")  # loads the kernels
    if limit:
        monkeypatch.setattr(cutset, limit, 0)
        plugin = cuts.cutsets(numbered(SIZE), DEMANDS, SIZE, links="undirected")
    with caplog.at_level(logging.INFO, "mipcallbacks"):
        for level in (0.0, 0.1):
            assert removes(plugin, np.full(len(SIZE), level))
    assert [words in message for message in caplog.messages] == ([True] if limit else [])


def test_the_log_says_that_a_demand_has_no_path(caplog):
    with caplog.at_level(logging.INFO, "mipcallbacks"):
        cuts.metric({(0, 1): 0}, {(1, 0): 1}, 4, links="directed", integer=False)
    assert "a demand has no path" in caplog.text
