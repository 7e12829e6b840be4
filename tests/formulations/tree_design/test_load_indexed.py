import itertools
import math
import random

import numpy as np
import pytest

import instances
from formulations import TreeDesign
from formulations.tree_design.layout import lay_out
from formulations.tree_design.load_indexed import method as load_indexed
from formulations.tree_design.load_indexed.cuts import ExtendedCapacityCuts
from formulations.tree_design.load_indexed.model import LoadIndexedMaster
from formulations.tree_design.statement import read_statement
from mipcallbacks.backends.highs import LinearProgram, LpStatus
from mipcallbacks.data.network import Network

from .oracle import all_trees
from .test_methods import assert_equals_enumeration


def terminals(seed, count=6, density=0.6):
    """The root is far off, so that the capacities bind."""
    draw = random.Random(seed)
    unit, price, capacity = draw.choice([1, 0.1, 250]), draw.choice([1, 1, 0.37, 1e-5]), draw.randint(2, 4)
    arcs = [
        {
            "tail": tail,
            "head": head,
            "fixed_cost": price * (draw.randint(0, 20) + 25 * (tail == 0)),
            "capacity": unit * (capacity + 0.5 - (seed % 3 == 0 and draw.random() < 0.3)),
        }
        for tail, head in itertools.permutations(range(count + 1), 2)
        if head and draw.random() < density + 0.3 * (tail == 0)
    ]
    nodes = [{"id": k, "load": unit * (1 + (k > 1 and draw.random() < 0.25))} for k in range(count + 1)]
    return {"root": 0, "nodes": nodes, "arcs": arcs}


@pytest.mark.parametrize("rounds", [0, 5])
def test_equals_enumeration(solver, method, rounds, monkeypatch):
    """With no patience, the root leaves work to the solver."""
    monkeypatch.setattr(load_indexed, "PATIENCE", rounds)
    monkeypatch.setattr(load_indexed, "ROOT_STEPS", rounds)
    for seed in range(12):
        assert_equals_enumeration(terminals(seed, density=0.45), seed, solver=solver, method=method)


def test_each_cut_removes_its_point_and_no_tree():
    cuts = 0
    for seed in range(25):
        problem = terminals(seed, density=0.45)
        layout = lay_out(read_statement(Network.of(problem)))
        master = LoadIndexedMaster.of(layout)
        relaxation = LinearProgram(master.model)
        if relaxation.solve() is not LpStatus.OPTIMAL:
            continue
        rows = ExtendedCapacityCuts(master)(relaxation.values())
        assert (rows.violation(relaxation.values()) > 1e-3).all()
        cuts += len(rows)
        for _, tree in all_trees(problem):
            point = master.point(layout.tree(np.isin(layout.origin, [arc for _, arc in tree.values()])))
            assert master.model.satisfies_rows(point, 1e-9)
            assert (rows.violation(point) <= 1e-9).all()
    assert cuts > 100


def test_agrees_with_the_compact_model():
    for seed in range(6):
        problem = TreeDesign(terminals(seed, count=13))
        ours, compact = (problem.solve(method=name, gap=1e-6) for name in ("callback", "compact"))
        assert ours.status == compact.status
        assert ours.bound == pytest.approx(compact.bound, rel=1e-5)


def test_a_time_limit_leaves_a_tree_and_a_history_that_never_steps_back():
    solution = TreeDesign(terminals(1, count=40)).solve(time_limit=0, solver="scip")
    assert (solution.status, solution.verified) == ("time_limit", True)
    bounds = [entry.bound for entry in TreeDesign(terminals(1, count=25)).solve().history]
    assert bounds == sorted(bounds)
    assert math.isfinite(bounds[-1])


def test_a_root_in_the_corner(public_data):
    network = instances.read(public_data("cmst") / "capmst1.txt", instance="te40-1", capacity=5)
    solution = TreeDesign(network).solve(solver="cplex")
    assert (solution.status, solution.objective) == ("optimal", 830)
