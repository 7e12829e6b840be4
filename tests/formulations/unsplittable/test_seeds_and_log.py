"""What a user can repeat, and can see of a solve's decisions."""

import logging
import random
import time

import pytest

import mipcallbacks as mc
from formulations import UnsplittableFlow
from formulations.unsplittable.heuristics import incumbent

from .oracle import tiny


def crowded(nodes=7, demands=26):
    """Hard enough that the root leaves a gap."""
    draw = random.Random(4)
    ends = [(node, (node + 1) % nodes) for node in range(nodes)]
    ends += [draw.sample(range(nodes), 2) for _ in range(nodes - 1)]
    return UnsplittableFlow(
        {"arcs": [{"tail": a, "head": b, "cost": draw.uniform(1, 9)} for a, b in ends]},
        demands=[(*draw.sample(range(nodes), 2), round(draw.uniform(2, 9), 1)) for _ in range(demands)],
        links="bidirected",
        capacity=20,
        rejection_cost=3,
    )


def trace_of(solution):
    statistics = solution.statistics
    bounds = [(each.objective, each.bound) for each in solution.history]
    return solution.demands, bounds, statistics.nodes, statistics.iterations, statistics.cuts


@pytest.mark.parametrize("name", ["branch-and-price", "callback", "greedy"])
def test_the_same_seed_gives_the_same_answer_on_a_slower_machine(name, monkeypatch):
    def solve():
        return trace_of(crowded().solve(method=name, solver="scip", gap=1e-6, threads=1, seed=7))

    first, clock = solve(), time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: 1000 * clock())
    assert solve() == first


def test_seeds_differ_and_none_is_0():
    problem = crowded(nodes=14, demands=70)
    routings = {
        seed: problem.solve(method="greedy", seed=seed).demands for seed in (None, 0, 1, 2_000_000_000)
    }
    assert routings[None] == routings[0]
    assert len(set(routings.values())) == 3


@pytest.mark.parametrize("name", UnsplittableFlow.methods)
def test_the_seed_reaches_every_annealer(name, monkeypatch):
    """The demands do not fit, so the exact methods also start a search without costs."""
    arcs = [{"tail": "a", "head": "b", "capacity": 3, "cost": 1}] * 2
    problem, seeds, generator = (
        UnsplittableFlow({"arcs": arcs}, demands=[("a", "b", 2)] * 3),
        [],
        incumbent.generator,
    )
    problem.solve()  # loads the kernels, which anneals too
    monkeypatch.setattr(incumbent, "generator", lambda seed: seeds.append(seed) or generator(seed))
    problem.solve(method=name, solver="scip", seed=5)
    assert set(seeds) == {5}


@pytest.mark.parametrize(
    ("name", "words"), [("branch-and-price", "branching over path LPs"), ("callback", "path columns")]
)
def test_decisions_are_logged(name, words, caplog):
    with caplog.at_level(logging.INFO, "mipcallbacks"):
        crowded().solve(method=name, solver="scip", gap=1e-6)
    for expected in ("first routing", "root of the pattern relaxation", "reduced costs removed", words):
        assert sum(expected in line for line in caplog.messages) == 1
    assert len(caplog.messages) < 15


def test_a_restart_is_logged(caplog, monkeypatch):
    outdated = iter([False, True])
    problem = crowded()
    problem.relaxation("inner")  # loads the kernels
    monkeypatch.setattr(
        incumbent.UnsplittableIncumbent, "is_scale_outdated", property(lambda _: next(outdated, False))
    )
    with caplog.at_level(logging.INFO, "mipcallbacks"):
        assert problem.solve(gap=1e-3).status == "optimal"
    assert sum(line.startswith("restart") for line in caplog.messages) == 1


def test_a_field_that_is_left_out_differs_from_none():
    problem = tiny(0) | {"rejection_cost": 1, "demands": [(0, 1, 99)]}
    assert UnsplittableFlow(problem).solve().rejected == 99
    assert UnsplittableFlow(problem, rejection_cost=None).solve().status == "infeasible"
    with pytest.raises(mc.InputError, match="rejection_cost"):
        UnsplittableFlow(problem, rejection_costs=1)
