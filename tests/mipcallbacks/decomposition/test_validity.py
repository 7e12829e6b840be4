"""Every family of cuts removes its point, and no feasible solution."""

import itertools
import math
import random
from dataclasses import replace

import numpy as np
import pytest

from mipcallbacks.decomposition.master.recourse import Recourse
from mipcallbacks.decomposition.partition.assembly import assemble
from mipcallbacks.decomposition.partition.decomposed import batch_for
from mipcallbacks.decomposition.partition.split import split
from mipcallbacks.decomposition.subproblems.batch import UnboundedSubproblem
from mipcallbacks.decomposition.workers.pool import start_workers
from tests.native import native

from .shapes import build, direct, draw_shape


def cost_at(shape, point):
    """Of the subproblems, minimised, with the master fixed; infinite if they are infeasible."""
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
        assembled = assemble(user.model, x[:count], [])
        master, parts = split(assembled.model, assembled.is_master)
        batches = [batch_for(part, master) for part in parts]
        subproblems = Recourse([batch.layout for batch in batches], start_workers(1, batches), master)
        points = list(np.array(list(itertools.product([0.0, 1.0], repeat=count))))
        try:
            subproblems.raise_lower_bounds(subproblems.solve(points[0], math.inf))
        except UnboundedSubproblem:
            continue
        if master.extras:
            continue
        truth = [cost_at(shape, point) for point in points]
        assert subproblems.lower_bounds.sum() <= min(truth) + 1e-5
        for (point, cost), is_exact in itertools.product(zip(points, truth, strict=True), [False, True]):
            answer = subproblems.solve(point, math.inf, integer=is_exact)
            if is_exact and cost == math.inf:
                assert answer.feasibility_cuts.violation(point).max() > 1e-6
            elif is_exact:
                assert subproblems.costs(answer, point).sum() == pytest.approx(cost, rel=1e-5, abs=1e-5)
            seen["feasibility" if cost == math.inf else "optimality"] += 1
            for other, limit in zip(points, truth, strict=True):
                if limit < math.inf:
                    assert answer.feasibility_cuts.violation(other).max(initial=0) < 1e-7
                    assert subproblems.costs(answer, other).sum() <= limit + 1e-5 * max(1, abs(limit))
    assert min(seen.values()) > 10
