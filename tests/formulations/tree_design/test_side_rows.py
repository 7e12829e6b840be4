"""The heuristics and cuts of a block, under rows that bind."""

import itertools
import logging
import math
import random
from dataclasses import replace

import numpy as np
import pytest

import instances
import mipcallbacks as mc
from formulations import TreeDesign
from formulations.tree_design.cuts import ResidualCapacityCuts
from formulations.tree_design.layout import lay_out
from formulations.tree_design.plugins import TreeFormulation
from tests.native import limit, native

from .oracle import all_trees
from .test_block import terminals


def first_and_last(user, block, heuristic):
    """The heuristic has to have a tree before the solver starts."""
    result = mc.solve(user.model, block.plugins)
    assert block.solution(result).verified
    assert result.statistics.plugins[heuristic].solutions > 0
    first = next(each for each in result.history if each.objective is not None)
    assert first.bound == -math.inf
    return first.objective, result.objective


@pytest.fixture(scope="module")
def grid():
    """A feeder of 4 by 5 nodes that runs as one long line, its ties, and the arcs of its optimum."""
    draw, place = random.Random(1), [(k // 5, k % 5 if k // 5 % 2 else 4 - k % 5) for k in range(20)]
    arcs = [
        {
            "tail": a,
            "head": b,
            "loss": draw.uniform(1, 3),
            "fixed_cost": 30 * (b > a + 1),
            "closed": b == a + 1,
        }
        for a, b in itertools.combinations(range(20), 2)
        if math.dist(place[a], place[b]) == 1
    ]
    nodes = [{"id": node, "load": draw.uniform(0.5, 2)} for node in range(20)]
    problem = TreeDesign({"root": 0, "links": "undirected", "nodes": nodes, "arcs": arcs})
    return problem, [k for k, arc in enumerate(arcs) if not arc["closed"]], problem.solve()


@pytest.mark.parametrize("kind", ["switching", "investment", "forced", "loads", "cost"])
def test_branch_exchange_keeps_a_binding_row(grid, kind):
    (problem, ties, best), user = grid, native("scip")
    block = problem.add_to(user.model, objective=kind != "cost", loads=kind == "loads")
    in_best = [arc.arc for arc in best.arcs]
    if kind == "switching":
        user.row([(block.used[arc], 1) for arc in ties], upper=2)
    elif kind == "investment":
        limit(user, "scip", block.investment, best.investment / 2)
    elif kind == "forced":
        for arc in ties[:4]:
            user.row([(block.used[arc], 1)], *[int(arc not in in_best)] * 2)
    elif kind == "loads":
        heavy = sorted((arc for arc in best.arcs if arc.tail != 0), key=lambda arc: arc.flow)[-2:]
        limit(user, "scip", sum(block.load[arc.arc] for arc in heavy), 0.7 * sum(arc.flow for arc in heavy))
    else:
        user.objective([(block.used[arc], 1) for arc in ties])
        limit(user, "scip", block.cost, 1.15 * best.cost)
    first, last = first_and_last(user, block, "exchange")
    assert kind == "cost" or last > best.cost * 1.0001
    assert first <= (last + 1 if kind == "cost" else 1.1 * last)


def test_the_feeder_as_given_is_proposed_under_rows_with_other_variables(grid):
    (problem, ties, _), user = grid, native("scip")
    block, switched = problem.add_to(user.model), [user.variable(0, 1) for _ in ties]
    for arc, variable in zip(ties, switched, strict=True):
        user.row([(block.used[arc], 1), (variable, -1)], upper=0)
    user.row([(variable, 1) for variable in switched], upper=1)
    first_and_last(user, block, "rounding")


def test_the_first_tree_has_amounts_that_the_rows_allow(grid):
    user = native("scip")
    sites = {node: user.variable(0, 1) for node in (3, 9, 17)}
    user.row([(variable, 1) for variable in sites.values()], 1, 1)
    block = grid[0].add_to(user.model, amounts={node: 1 + 4 * each for node, each in sites.items()})
    first_and_last(user, block, "exchange")


def test_a_short_time_limit_leaves_a_tree(api, grid):
    user = native(api)
    block = grid[0].add_to(user.model)
    assert block.solution(mc.solve(user.model, block.plugins, time_limit=1e-3)).verified


def test_a_limit_at_the_root_and_a_forced_arc_keep_the_load_indexed_master(caplog):
    network, user = instances.read(instances.sample("terminals"), capacity=4), native("scip")
    problem, root = TreeDesign(network), network.fields.values["root"]
    best, block = problem.solve(), problem.add_to(user.model)
    leaving = [k for k, arc in enumerate(network.arcs) if arc.node("tail") == root]
    user.row([(block.used[arc], 1) for arc in leaving], upper=math.ceil(len(best.arcs) / 4))
    user.row([(block.used[min(set(leaving) - {arc.arc for arc in best.arcs})], 1)], lower=1)
    with caplog.at_level(logging.INFO, "mipcallbacks"):
        first, last = first_and_last(user, block, "annealing")
    assert "master: on arcs" not in caplog.text
    assert best.cost < last <= first


@pytest.mark.parametrize("step", [0.0, 0.75, 1.5])
def test_residual_capacity_cuts_remove_their_point_and_keep_every_tree(step):
    fields, random_numbers, removed = terminals(random.Random(3)), np.random.default_rng(0), 0
    statement = replace(TreeDesign(fields)._statement, ranges={(2, 0): (0.0, 1.5), (4, 0): (0.25, 1.75)})
    layout = lay_out(statement)
    master, head = TreeFormulation(layout, contract=False, seed=0).master, layout.arcs.head
    number = {(int(head[k]), int(layout.origin[k])): k for k in range(len(head))}
    unlimited = {**fields, "arcs": [{**arc, "capacity": math.inf} for arc in fields["arcs"]]}
    points = []
    for _, found in all_trees(unlimited):
        tree = np.array([-1, *(number[node, found[node][1]] for node in range(1, 6))])
        for rise in itertools.product(np.arange(0, 1.6, step or 0.5), repeat=2):
            if (at := layout.at(amounts := np.add(rise, [0, 0.25]))).cost(tree) < math.inf:
                points.append(master.point(tree, at.flows(tree), amounts))
    separate = ResidualCapacityCuts(master, fields["arcs"][0]["capacity"], np.full(2, step))
    for _ in range(5):
        trial = master.model.lower + random_numbers.random(master.width) * (
            master.model.upper - master.model.lower
        )
        share = random_numbers.random(len(head)) * np.where(layout.arcs.tail == 0, 0.1, 1)
        trial[: len(head)] = share / np.bincount(head, share)[head]
        if len(rows := separate(trial)):
            removed += np.isin(rows.index, master.amount_columns).any()
            assert rows.violation(trial).min() > 0
            assert max(rows.violation(point).max() for point in points) < 1e-9
    assert removed
