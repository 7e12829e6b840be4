"""The same network in other units, under other names, or with one more arc at a prohibitive cost."""

import copy
import math
import random

import pytest

import mipcallbacks as mc

from .native import native

UNITS = [(1e-6, 1), (1e9, 1), (1, 1e-6), (1e6, 1e9), (1e-3, 1e-6), (1e3, 1e6)]
"""Factors on the flows and on the costs."""
PROHIBITIVE = [1e6, 1e9, 1e12]

_POWERS = {
    **dict.fromkeys(["capacity", "amount", "load", "reactive_load"], (1, 0)),
    **dict.fromkeys(["cost", "fixed_cost", "build_cost", "switching_cost"], (0, 1)),
    **dict.fromkeys(["unit_cost", "unit_costs"], (-1, 1)),
    "loss": (-2, 1),
}
_NODE_FIELDS = {"id", "tail", "head", "source", "target", "root"}


def _mapped(value, change, field=None):
    if isinstance(value, dict):
        return {name: _mapped(each, change, name) for name, each in value.items()}
    if isinstance(value, list):
        return [_mapped(each, change, field) for each in value]
    return change(field, value)


def in_units(problem, flow, cost):
    factors = {field: flow**a * cost**b for field, (a, b) in _POWERS.items()}
    return _mapped(problem, lambda field, value: value * factors[field] if field in factors else value)


def relabelled(problem, seed):
    """Arcs keep their order where a demand refers to them by position."""
    draw = random.Random(seed)
    names = draw.sample(range(1000), 100)
    problem = _mapped(problem, lambda field, value: f"n{names[value]}" if field in _NODE_FIELDS else value)
    has_positions = any({"paths", "unit_costs"} & each.keys() for each in problem.get("demands", []))
    for part in ["nodes", "demands"] + ["arcs"] * (not has_positions):
        draw.shuffle(problem.get(part, []))
    return problem


def with_dear_twin(problem, seed, **costs):
    """One more arc, like one that is there but for these costs."""
    problem = copy.deepcopy(problem)
    problem["arcs"].append(random.Random(seed).choice(problem["arcs"]) | costs)
    return problem


def solve(problem, solver, way):
    """``way`` is a method, or "block" for a solve inside a model of the user's."""
    if way != "block":
        return problem.solve(solver=solver, method=way, threads=1, time_limit=60)
    user = native(solver)
    block = problem.add_to(user.model)
    return block.solution(mc.solve(user.model, block.plugins, warm_up=True, gap=1e-4, threads=1))


def assert_proves(solution, best, label=None):
    if best == math.inf:
        assert solution.status == "infeasible", label
        return
    assert (solution.status, solution.verified) == ("optimal", True), (label, solution.message)
    assert solution.objective == pytest.approx(best, rel=1e-4, abs=0 if best else 1e-12), label
    assert solution.bound <= best * (1 + 1e-5) + 1e-15, label
