"""A block's heuristics, root and cuts under rows of the user's that bind."""

import itertools
import logging
import math
import random
from functools import cache

import numpy as np
import pyscipopt
import pytest

import instances
import mipcallbacks as mc
from formulations import NetworkDesign
from formulations.network_design.cuts.residual import ResidualCapacitySeparator
from formulations.network_design.layout import lay_out
from formulations.network_design.master.flows import FlowColumns
from tests.native import native

from .test_block_presolve import SPENDING, compact_optimum, prices

VARIANTS = {
    "modular": {},
    "single-path": {"routing": "single-path"},
    "survivable": {"survivability": "link-failure"},
}


@cache
def unconstrained(variant):
    network = instances.generate(
        "network-design", seed=1, nodes=6, links=11, demands=9, unit_cost=0.05, modules=2
    )
    problem = NetworkDesign(network, **VARIANTS[variant])
    return problem, problem.solve(solver="scip", threads=1, gap=0.1)


def add_rows(rows, model, block, free):
    used = [a for a, arc in enumerate(free.arcs) if arc.capacity > 0]
    idle, fullest = sorted(set(range(len(free.arcs))) - set(used)), max(used, key=lambda a: free.arcs[a].load)
    if rows == "budget":
        spent, reserve = model.addVar(), model.addVar(lb=1)
        model.addCons(spent == block.investment)
        model.addCons(spent + reserve <= 1.02 * free.investment + 1)
    if rows == "limit":
        sites = [model.addVar(vtype="B", obj=cost) for cost in range(3)]
        model.addCons(pyscipopt.quicksum(sites) >= 2)
        model.addCons(pyscipopt.quicksum([*block.open, *sites]) <= len(used) + 1)
    if rows == "forced":
        model.addCons(block.modules[idle[0]][0] >= 2)
        model.addCons(block.open[idle[1]] + block.open[idle[2]] >= 1)
        model.chgVarLb(block.open[idle[-1]], 1)
    if rows == "bounds":
        for variable, count in zip(block.modules[fullest], free.arcs[fullest].modules, strict=True):
            model.chgVarUb(variable, count // 2)


@pytest.mark.parametrize("rows", ["budget", "limit", "forced", "bounds"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_heuristic_finds_a_solution_at_the_root(variant, rows):
    (problem, free), model = unconstrained(variant), native("scip").model
    block = problem.add_to(model)
    add_rows(rows, model, block, free)
    result = mc.solve(model, block.plugins, threads=1, gap=0.9)
    assert sum(each.solutions for each in result.statistics.plugins.values()) > 0
    assert result.statistics.nodes <= 1
    assert block.solution(result).verified


def fixed_charges(draw):
    arcs = [
        {"tail": a, "head": b, "fixed_cost": draw.randint(10, 60), "unit_cost": draw.randint(1, 9)}
        | {"capacity": draw.randint(8, 20), "modules": []}
        for a, b in itertools.permutations(range(5), 2)
    ]
    demands = [(*draw.sample(range(5), 2), draw.randint(3, 9)) for _ in range(5)]
    return {"arcs": arcs, "demands": demands, "capacities": "modular"}


@pytest.mark.parametrize("has_lazy_plugin", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_root_fixes_arcs_under_a_priced_budget_only_if_it_sees_all(caplog, seed, has_lazy_plugin):
    problem, user = fixed_charges(random.Random(seed)), native("scip")
    spending, budget = user.variable(0, 100, integer=False), 0.7 * NetworkDesign(problem).solve().investment
    user.objective([(spending, 0.5)])
    block = NetworkDesign(problem).add_to(user.model)
    user.model.addCons(block.investment - spending <= budget)
    rows, plugins = [(prices(problem) | {SPENDING: -1}, -math.inf, budget)], block.plugins
    if has_lazy_plugin:
        rows.append(({SPENDING: 1}, -math.inf, budget / 3))
        plugins = [*plugins, mc.Lazy([spending], lambda _: mc.Cut([0], upper=budget / 3))]
    with caplog.at_level(logging.INFO, logger="mipcallbacks"):
        result = mc.solve(user.model, plugins, gap=0)
    assert result.objective == pytest.approx(compact_optimum(problem, rows, {SPENDING: 0.5}))
    assert any(each.args[1] for each in caplog.records if "root closes" in each.msg) != has_lazy_plugin


@pytest.mark.parametrize(("spare", "keeps_flows"), [(-1, True), (8, False)])
def test_only_a_limit_that_binds_changes_the_master(caplog, spare, keeps_flows):
    problem = NetworkDesign(instances.generate("network-design", seed=2, nodes=6, links=11, demands=9))
    used, model = sum(arc.load > 0 for arc in problem.solve().arcs), native("scip").model
    block = problem.add_to(model)
    model.addCons(pyscipopt.quicksum(block.open) <= used + spare)
    with caplog.at_level(logging.INFO, logger="mipcallbacks"):
        result = mc.solve(model, block.plugins, gap=0)
    assert ("a row limits the open links" in caplog.text) == keeps_flows
    assert result.objective == pytest.approx(mc.solve(model, block.plugins[:-1], gap=0).objective)


@pytest.mark.parametrize("fields", [{}, {"capacity": 2}, {"capacity": 2, "fixed_cost": 1}, {"fixed_cost": 1}])
def test_residual_capacity_rows_remove_their_point_and_no_solution(fields):
    amounts, sizes, draw, found = np.array([3.0, 4.5, 7.0]), (4, 9), np.random.default_rng(0), 0
    arc = {
        "tail": 0,
        "head": 1,
        "modules": [{"capacity": size, "cost": size**0.5} for size in sizes],
    } | fields
    statement = NetworkDesign({"arcs": [arc], "demands": [(0, 1, each) for each in amounts]})._statement
    flows, opening = FlowColumns(lay_out(statement, reduce=True), per_demand=True), "fixed_cost" in fields

    def point(is_open, counts, flow):
        return np.r_[[is_open] * opening, counts, 0.0, flow / flows.layout.flow_unit]

    solutions = [point(0, [0, 0], 0 * amounts)] * opening
    for counts, order in itertools.product(np.ndindex(5, 3), itertools.permutations(range(3))):
        room, flow = fields.get("capacity", 0) + np.dot(counts, sizes), np.zeros(3)
        for k in order:
            flow[k] = min(amounts[k], room - flow.sum())
            solutions.append(point(1, counts, flow))
    for _ in range(40):
        is_open, share = draw.choice([1, draw.random()]) if opening else 1, draw.choice([0, 1, draw.random()])
        flow = is_open * amounts * draw.choice([0, 1, draw.random()], 3)
        needed = max(flow.sum() - is_open * fields.get("capacity", 0), 0)
        fractional = point(is_open, needed * np.array([share, 1 - share]) / sizes, flow)
        rows = ResidualCapacitySeparator(flows)(fractional)
        found += len(rows)
        assert (rows.violation(fractional) > 0).all()
        assert all((rows.violation(each) < 1e-9).all() for each in solutions)
    assert found > 10
