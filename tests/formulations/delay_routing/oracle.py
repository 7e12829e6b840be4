"""Small random flows, solved by pricing every simple path with general-purpose code."""

import math
import random
from functools import cache

import numpy as np
from scipy.optimize import minimize

from ..routing.oracle import simple_paths


def tiny(seed):
    """In turn: unequal costs, zero costs, and many ties. Odd seeds are in bits and seconds."""
    draw = random.Random(seed)
    count, (bits, seconds) = draw.randint(4, 6), (1e4, 1e-6) if seed % 2 else (1, 1)
    costs, sizes, delays = [
        ([0.3, 1, 2.5, 4, 9], [1.5, 2, 3.3, 5, 9, 20], [0, 0.1, 0.7, 2]),
        ([0, 0, 1, 5], [1.5, 4, 9], [0, 1]),
        ([1], [3, 9], [0.5, 1]),
    ][seed % 3]
    rate = bits / seconds
    ends = [(node, node + 1) for node in range(count - 1)] + [
        draw.sample(range(count), 2) for _ in range(2 * count)
    ]
    arcs = [
        {"tail": a, "head": b, "capacity": (size := draw.choice(sizes)) * rate, "speed": 2 * size * rate}
        | {"delay": draw.choice(delays) * seconds, "unit_cost": draw.choice(costs)}
        for a, b in ends
    ]
    flow = {
        "source": 0,
        "target": count - 1,
        "amount": draw.choice([0.2, 1, 1.8]) * rate,
        "burst": draw.choice([0, 2, 9]) * bits,
    }
    nodes = [{"id": node, "delay": draw.choice([0, 0.2]) * seconds} for node in range(count)]
    problem = {"mtu": draw.choice([1, 1, 3, 0]) * bits, "nodes": nodes, "arcs": arcs, "demands": [flow]}
    least = least_delay(problem)
    flow["deadline"] = (least if 0 < least < math.inf else seconds) * draw.choice(
        [0.9, 1.001, 1.05, 1.3, 1.7, 2.5, 4, 30]
    )
    return problem


def paths(problem):
    """Those with room for the rate: positions, costs, capacities and the fixed delay."""
    flow = problem["demands"][0]
    for path in simple_paths(problem["arcs"], flow):
        arcs = [problem["arcs"][arc] for arc in path]
        cost, capacity = (np.array([arc[name] for arc in arcs], float) for name in ("unit_cost", "capacity"))
        fixed = sum(
            problem["mtu"] / a["speed"] + a["delay"] + problem["nodes"][a["tail"]]["delay"] for a in arcs
        )
        if capacity.min() >= flow["amount"]:
            yield path, cost, capacity, fixed


def least_delay(problem):
    burst = problem["demands"][0]["burst"]
    return min(
        (burst / c.min() + (problem["mtu"] / c).sum() + fixed for _, _, c, fixed in paths(problem)),
        default=math.inf,
    )


def path_cost(problem, cost, capacity, fixed):
    """In the paces p = amount / rate the rows are linear."""
    flow, n = problem["demands"][0], len(cost)
    weights = np.r_[np.full(n, problem["mtu"]), flow["burst"]] / flow["amount"] / flow["deadline"]
    fastest, slack = flow["amount"] / np.r_[capacity, capacity.min()], 1 - fixed / flow["deadline"]
    if weights @ fastest > slack + 1e-12:
        return math.inf
    rows, size = np.vstack([np.c_[-np.eye(n), np.ones(n)], -weights]), cost @ (1 / fastest[:-1]) or 1
    rule = {"type": "ineq", "fun": lambda p: rows @ p + np.r_[np.zeros(n), slack], "jac": lambda _: rows}
    options = {
        "bounds": [(each, 1) for each in fastest],
        "constraints": rule,
        "method": "SLSQP",
        "tol": 1e-13,
    }

    def value(paces):
        return cost @ (1 / paces[:-1]) / size, np.r_[-cost / paces[:-1] ** 2 / size, 0]

    # From a single start, SLSQP now and then stays in a corner.
    found = [minimize(value, fastest + share * (1 - fastest), jac=True, **options) for share in (0, 0.1, 1)]
    return min(each.fun for each in found if rule["fun"](each.x).min() > -1e-9) * size * flow["amount"]


@cache
def path_costs(seed):
    problem = tiny(seed)
    return [(path, path_cost(problem, *data)) for path, *data in paths(problem)]


def optimum(seed):
    return min((cost for _, cost in path_costs(seed)), default=math.inf)
