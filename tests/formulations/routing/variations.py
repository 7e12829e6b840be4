"""The same problem in other units, with an arc that nobody can afford, and under other names."""

import itertools
import math
import random

import pytest

UNITS = list(itertools.product([1e-6, 1, 1e3, 1e9], [1e-6, 1, 1e9]))
"""Of flow and of cost."""
_POWERS = {
    **dict.fromkeys(["amount", "capacity", "epsilon", "mtu", "speed", "burst"], (1, 0)),
    **dict.fromkeys(["unit_cost", "rejection_cost"], (-1, 1)),
    "max_delay": (-1, 0),
    "cost": (0, 1),
}
_LARGEST_INPUT = 1e15


def in_units(problem, flow, cost):
    powers = _POWERS | ({"cost": (-1, 1)} if problem.get("cost_function") == "bpr" else {})

    def scaled(name, value):
        if isinstance(value, dict):
            return {key: scaled(key, each) for key, each in value.items()}
        if isinstance(value, list):
            return [scaled(name, each) for each in value]
        if name not in powers:
            return value
        return min(value * flow ** powers[name][0] * cost ** powers[name][1], _LARGEST_INPUT)

    return scaled("", problem)


def relabelled(problem, seed):
    """With other names for the nodes, and each list in another order."""
    draw = random.Random(seed)
    names = [f"node {k}" for k in draw.sample(range(20), 20)]

    def renamed(record):
        ends = record.keys() & {"id", "tail", "head", "source", "target"}
        return record | {end: names[record[end]] for end in ends}

    lists = [name for name in ("nodes", "arcs", "demands") if name in problem]
    return problem | {name: draw.sample([*map(renamed, problem[name])], len(problem[name])) for name in lists}


def with_shortcut(problem, **fields):
    """With a last arc straight from the first demand's source to its target."""
    first = problem["demands"][0]
    return problem | {
        "arcs": [*problem["arcs"], {"tail": first["source"], "head": first["target"], **fields}]
    }


def units_for(seed):
    """A few pairs that keep the cost of a unit of flow within what the input takes."""
    return random.Random(seed).sample([(flow, cost) for flow, cost in UNITS if cost / flow < 1e13], 3)


def assert_proves(solution, best, gap=1e-4):
    assert solution.status == ("optimal" if best < math.inf else "infeasible"), solution.message
    if best < math.inf:
        assert solution.verified
        assert solution.objective == pytest.approx(best, rel=gap + 2e-5, abs=0 if best else 1e-12)
        assert solution.bound <= best * (1 + 2e-5)
