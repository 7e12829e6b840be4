"""Every family of cuts removes its point, and no feasible solution."""

import itertools
import math
import random
from dataclasses import replace

import numpy as np
import pytest

from mipcallbacks.decomposition.partition.assembly import assemble
from mipcallbacks.decomposition.partition.split import split
from mipcallbacks.decomposition.subproblems.batch import UnboundedBlock
from mipcallbacks.decomposition.subproblems.collection import Subproblems
from mipcallbacks.decomposition.subproblems.kinds import bundle_for
from mipcallbacks.decomposition.workers.pool import start_workers
from tests.native import native

from .shapes import build, direct, draw_shape


def cost_at(shape, point):
    """Of the blocks, minimised, with the master fixed; infinite if they are infeasible."""
    fixed = [(value, value, False) for value in point]
    status, optimum = direct(replace(shape, variables=fixed + shape.variables[len(point) :]))
    return {"infeasible": math.inf, "unbounded": -math.inf}.get(status) or optimum * (1 - 2 * shape.maximise)


@pytest.mark.parametrize("kind", ["linear", "integer", "quadratic"])
def test_cuts_are_tight_at_their_point_and_valid_at_all_others(kind):
    seen = {"optimality": 0, "feasibility": 0}
    for seed in range(40):
        shape = draw_shape(random.Random(seed), kind)
        count = len(shape.master)
        if not 1 <= count <= 3:
            continue
        shape.constant, shape.cost[:count], shape.variables[:count] = 0, [0] * count, [(0, 1, True)] * count
        shape.rows = [row for row in shape.rows if max(row[0]) >= count]
        x = build(shape, user := native("gurobi"))
        assembly = assemble(user.model, x[:count], [])
        master, parts = split(assembly.model, assembly.is_master)
        bundles = [bundle_for(part, master) for part in parts]
        blocks = Subproblems([bundle.layout for bundle in bundles], start_workers(1, bundles), master)
        points = list(np.array(list(itertools.product([0.0, 1.0], repeat=count))))
        try:
            blocks.raise_floors(blocks.ask(points[0], math.inf))
        except UnboundedBlock:
            continue
        if master.extras:
            continue
        truth = [cost_at(shape, point) for point in points]
        assert blocks.floors.sum() <= min(truth) + 1e-5
        for (point, cost), is_exact in itertools.product(zip(points, truth, strict=True), [False, True]):
            answer = blocks.ask(point, math.inf, integer=is_exact)
            if is_exact and cost == math.inf:
                assert answer.feasibility.violation(point).max() > 1e-6
            elif is_exact:
                assert blocks.costs(answer, point).sum() == pytest.approx(cost, rel=1e-5, abs=1e-5)
            seen["feasibility" if cost == math.inf else "optimality"] += 1
            for other, limit in zip(points, truth, strict=True):
                if limit < math.inf:
                    assert answer.feasibility.violation(other).max(initial=0) < 1e-7
                    assert blocks.costs(answer, other).sum() <= limit + 1e-5 * max(1, abs(limit))
    assert min(seen.values()) > 10
