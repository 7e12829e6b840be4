"""Partition and linking cuts, the Lagrangian bound, and the rule that keeps the flows."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

import instances
from formulations.network_design.cuts.on_flows import LinkingSeparator
from formulations.network_design.lagrangian_root import VolumeAlgorithm
from formulations.network_design.layout import lay_out
from formulations.network_design.master.flows import FlowColumns
from formulations.network_design.master.selection import keeps_flows
from formulations.network_design.read import read_statement
from mipcallbacks.backends.highs import LinearProgram, LpStatus
from mipcallbacks.data.network import Network
from mipcallbacks.engine.options import Context, Options
from mipcallbacks.separators.network_design.partition import PartitionSeparator

from .test_models import optimum, tiny


def layout_of(problem):
    return lay_out(read_statement(Network.of(problem)), reduce=True)


def test_partition_cuts_remove_their_point_and_no_connecting_design():
    random, ends, found = np.random.default_rng(0), list(itertools.combinations(range(5), 2)), 0
    designs = np.array(list(itertools.product([0, 1], repeat=len(ends))))
    parts = [list(nx.connected_components(nx.Graph(itertools.compress(ends, design)))) for design in designs]
    for _ in range(30):
        pairs = [ends[k] for k in random.choice(len(ends), random.integers(2, 6))]
        arcs = [{"tail": a, "head": b, "modules": [(99, 1)]} for a, b in ends]
        layout = layout_of({"links": "undirected", "arcs": arcs, "demands": [(a, b, 1) for a, b in pairs]})
        rows = PartitionSeparator(layout)(point := 0.4 * random.random(len(ends) + 1))
        assert (rows.violation(point) > 0).all()
        for design, own in zip(designs, parts, strict=True):
            if all(any(set(pair) <= part for part in own) for pair in pairs):
                assert (rows.violation(design) <= 0).all()
        found += len(rows)
    assert found > 30


@pytest.mark.parametrize("variant", ["fixed-charge", "explicit", "linear", "single-module", "single-path"])
def test_linking_cuts_remove_their_point_and_not_the_optimum(variant):
    found = 0
    for seed in (seed for seed in range(6) if optimum(variant, seed) < math.inf):
        flows = FlowColumns(layout_of(tiny(variant, seed)), per_demand=True)
        program = LinearProgram(model := flows.model())
        while program.solve() is LpStatus.OPTIMAL and len(rows := LinkingSeparator(flows)(program.values())):
            assert (rows.violation(program.values()) > 0).all()
            program.add_rows(rows)
            found += len(rows)
        program.require_integer(model.integer.nonzero()[0])
        program.solve()
        assert program.objective == pytest.approx(optimum(variant, seed), rel=1e-4)
    assert found


def test_the_volume_bound_nears_the_strong_lp_from_below():
    for seed in range(4):
        network = instances.generate(
            "network-design", seed=seed, nodes=7, links=14, demands=12, fixed_cost=20, unit_cost=1
        )
        arcs = [{**arc.values, "modules": [], "capacity": 70} for arc in network.arcs]
        layout = layout_of({"arcs": arcs, "demands": [dict(demand.values) for demand in network.demands]})
        flows, volume = FlowColumns(layout, per_demand=True), VolumeAlgorithm(layout)
        demand, arc = np.ones((12, len(arcs))).nonzero()
        program = LinearProgram(flows.model(LinkingSeparator(flows).rows(demand, arc, arc >= 0)))
        assert program.solve() is LpStatus.OPTIMAL
        for _ in range(10):
            volume.climb(1.1 * program.objective / layout.cost_unit)
        assert 0.99 * program.objective <= volume.bound * layout.cost_unit <= program.objective * (1 + 1e-9)


@pytest.mark.parametrize(
    ("settings", "solver", "expected"),
    [
        ({}, "scip", False),
        ({"fixed_cost": 2}, "scip", True),
        ({"unit_cost": 0.1}, "scip", True),
        ({"module_capacity": 2}, "scip", True),
        ({"fixed_cost": 2, "nodes": 30}, "cplex", False),
    ],
)
def test_the_rule(settings, solver, expected):
    assert (
        keeps_flows(
            layout_of(instances.generate("network-design", **settings)), Context(Options(solver=solver))
        )
        == expected
    )
