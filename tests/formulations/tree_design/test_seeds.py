"""The user's seed reaches the heuristics, and without a time limit the clock has no say."""

import itertools
import random
import time

import numpy as np
import pytest

from formulations import DistributionPlanning, TreeDesign
from formulations.tree_design.heuristics import search
from formulations.tree_design.load_indexed import annealing

from .test_load_indexed import terminals


def meshed(count):
    draw = random.Random(count)
    ends = [(draw.randrange(max(node - 3, 0), node), node) for node in range(1, count)]
    ends += [draw.sample(range(count), 2) for _ in range(4)]
    arcs = [{"tail": tail, "head": head, "loss": draw.random()} for tail, head in ends]
    nodes = [{"id": node, "load": draw.random()} for node in range(count)]
    return {"root": 0, "links": "undirected", "nodes": nodes, "arcs": arcs}


PROBLEMS = {
    "load-indexed": lambda: TreeDesign(terminals(1, count=25)),
    "on arcs": lambda: TreeDesign(meshed(20)),
    "plan": lambda: DistributionPlanning(meshed(12), periods=2, growth=0.1, switching_cost=0.1),
    "large": lambda: TreeDesign(meshed(220)),
}


def solved(name, seed):
    solution = PROBLEMS[name]().solve(solver="scip", threads=1, seed=seed)
    assert solution.status == "optimal"
    return solution.answer(), solution.bound, solution.statistics.nodes, solution.statistics.cuts


def arguments_to(module, function, place, name, seed):
    """One argument of each call that a solve makes to this function."""
    PROBLEMS[name]()._load_kernels()
    original, seen = getattr(module, function), []

    def spy(*arguments):
        seen.append(arguments[place].tolist())
        return original(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, function, spy)
        solved(name, seed)
    return seen


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_same_seed_gives_the_same_answer_whatever_the_clock_shows(name, monkeypatch):
    first, hours = solved(name, 7), itertools.count(step=3600.0)
    assert solved(name, 7) == first
    monkeypatch.setattr(time, "perf_counter", lambda: next(hours))
    assert solved(name, 7) == first


@pytest.mark.parametrize("seed", [None, 0, 7])
def test_the_seed_reaches_the_annealer(seed):
    draws = next(each for each in arguments_to(annealing, "_anneal", 5, "load-indexed", seed) if each)
    assert draws == np.random.default_rng(seed or 0).random((len(draws), 4)).tolist()


@pytest.mark.parametrize("name", ["load-indexed", "on arcs", "plan"])
def test_the_seed_reaches_branch_exchange(name):
    unseeded, zero, seven = (
        arguments_to(search, "improve_with_kicks", 4, name, seed) for seed in (None, 0, 7)
    )
    assert unseeded[0] == zero[0] != seven[0]
