"""Limits on loads, under which the block is solved alone first, against the same model without its step."""

import numpy as np
import pytest

import mipcallbacks as mc
from formulations import NetworkDesign
from instances import generate
from tests.native import SOLVERS, limit, native


def check(api, seed):
    """Returns whether the solver was needed for the master with flows."""
    rng = np.random.default_rng(seed)
    costs = {"unit_cost": [0, 0.02][seed % 2], "fixed_cost": [0, 20][seed // 2 % 2]}
    network = generate("network-design", seed=seed, nodes=5, modules=1 + seed % 3 // 2, **costs)
    problem = NetworkDesign(network, links=["undirected", "bidirected"][seed // 4 % 2])
    loads = [arc.load for arc in problem.solve(solver="scip").arcs]
    limits = {int(arc): rng.uniform(0.7, 1.6) * max(loads) for arc in rng.choice(len(loads), 2)}
    amounts = {0: 7.5} if seed % 5 == 0 else None
    results = []
    for keep_cuts in (False, True):
        user = native(api)
        user.objective([], 100, maximise=seed % 3 == 0)
        block = problem.add_to(user.model, loads=True, amounts=amounts)
        for arc, most in limits.items():
            limit(user, api, block.load[arc], most)
        results.append(result := mc.solve(user.model, block.plugins, gap=1e-6, keep_cuts=keep_cuts))
        if result.objective is not None:
            solution = block.solution(result)
            assert solution.verified
            assert all(solution.arcs[arc].load <= most + 1e-5 for arc, most in limits.items())
    assert results[0].status == results[1].status, seed
    assert results[0].objective == pytest.approx(results[1].objective, rel=1e-5, abs=1e-4), seed
    return results[0].statistics.iterations > 0


@pytest.mark.parametrize("api", SOLVERS)
def test_slack_limits_need_no_master_and_binding_ones_are_kept(api):
    assert {check(api, seed) for seed in range(8)} == {False, True}
