"""Tiny random problems, solved over all their simple paths by general-purpose code."""

import math
import random

import networkx as nx
import numpy as np
from scipy.optimize import linprog, minimize

COSTS = {
    "linear": lambda x, c: x / c,
    "quadratic": lambda x, c: (x / c) ** 2,
    "kleinrock": lambda x, c: 0.01 * c / (1.01 * c - x),
    "mm1": lambda x, c: x / (c - x + 1e-6),
    "bpr": lambda x, c: x * (1 + 0.15 * (x / c) ** 4 / 5),
}


def tiny_problem(seed, kinds=tuple(COSTS), nodes=5, demands=4):
    draw = random.Random(seed)
    count = draw.randint(3, nodes)
    ends = [(node, (node + 1) % count) for node in range(count)]
    ends += [tuple(draw.sample(range(count), 2)) for _ in range(draw.randint(2, 5))]
    arcs = [
        {
            "tail": tail,
            "head": head,
            "capacity": draw.choice([3, 4.5, 7, 12]),
            "cost": draw.choice([0, 1, 2.5, 9]),
        }
        for tail, head in ends
    ]
    pairs = [draw.sample(range(count), 2) for _ in range(draw.randint(2, demands))]
    problem = {
        "cost_function": kinds[seed % len(kinds)],
        "arcs": arcs,
        "demands": [
            {"source": a, "target": b, "amount": draw.choice([0.7, 1.3, 2.2, 4.1])} for a, b in pairs
        ],
    }
    return problem | ({"rejection_cost": draw.choice([0.8, 30])} if draw.random() < 0.5 else {})


def simple_paths(arcs, demand):
    """As lists of arc positions."""
    graph = nx.MultiDiGraph((arc["tail"], arc["head"], position, {}) for position, arc in enumerate(arcs))
    if demand["source"] not in graph or demand["target"] not in graph:
        return []
    return [
        [key for *_, key in path]
        for path in nx.all_simple_edge_paths(graph, demand["source"], demand["target"])
    ]


def incidence(arcs, demands):
    """Of arcs and of demands with all paths."""
    paths = [(k, path) for k, demand in enumerate(demands) for path in simple_paths(arcs, demand)]
    by_arc = np.array([[arc in path for _, path in paths] for arc in range(len(arcs))], float)
    return by_arc, np.array([[k == owner for owner, _ in paths] for k in range(len(demands))], float)


def splittable_optimum(problem):
    """Kelley's method on the arc costs, with difference quotients as slopes."""
    arcs, demands, penalty = problem["arcs"], problem["demands"], problem.get("rejection_cost")
    capacity, weight = (np.array([arc[name] for arc in arcs], float) for name in ("capacity", "cost"))
    (by_arc, by_demand), curve = incidence(arcs, demands), COSTS[problem["cost_function"]]
    limit = np.full(len(arcs), 100.0) if problem["cost_function"] == "bpr" else capacity
    paths, count = by_arc.shape[1], len(demands)
    cost = np.r_[np.zeros(paths), np.full(count, penalty or 0), weight]
    bounds = [(0, None)] * paths + [(0, 0 if penalty is None else None)] * count + [(0, None)] * len(arcs)
    equations = (
        np.c_[by_demand, np.eye(count), np.zeros((count, len(arcs)))],
        [each["amount"] for each in demands],
    )
    rows, sides, load = [np.c_[by_arc, np.zeros((len(arcs), count + len(arcs)))]], [limit], capacity / 2
    for step in range(200):
        at = np.minimum(load, limit * (1 - max(0.1 / 1.5**step, 1e-4)))
        slope = curve(at + 1e-30j, capacity).imag * 1e30
        rows.append(np.c_[slope[:, None] * by_arc, np.zeros((len(arcs), count)), -np.eye(len(arcs))])
        sides.append(slope * at - curve(at, capacity))
        found = linprog(cost, np.vstack(rows), np.concatenate(sides), *equations, bounds)
        if found.status == 2:
            return math.inf
        load = by_arc @ found.x[:paths]
        if weight @ (curve(load, capacity) - found.x[-len(arcs) :]) <= 2e-6 * found.fun + 1e-9:
            return found.fun
    raise AssertionError("the oracle did not converge")


def cheapest_within_delay(arcs, demands, budget):
    """The least routing cost on arcs with a capacity, or inf."""
    if not arcs or not all(simple_paths(arcs, demand) for demand in demands):
        return math.inf
    by_arc, by_demand = incidence(arcs, demands)
    capacity, amount = np.array([arc["capacity"] for arc in arcs]), np.array([d["amount"] for d in demands])
    cost, knee = np.array([arc["unit_cost"] for arc in arcs]) @ by_arc, capacity * (1 + budget) / (2 + budget)

    def delay(flow):
        at = np.minimum(load := by_arc @ flow, knee)
        return (at / (capacity - at) + (load - at) * capacity / (capacity - at) ** 2).sum()

    routed = {"type": "eq", "fun": lambda flow: by_demand @ flow - amount, "jac": lambda _: by_demand}
    options = {"bounds": [(0, None)] * len(cost), "method": "SLSQP", "tol": 1e-11}
    least = minimize(delay, amount / by_demand.sum(axis=1) @ by_demand, constraints=[routed], **options)
    if least.fun > budget or not cost.any():
        return math.inf if least.fun > budget else 0.0
    prompt = {"type": "ineq", "fun": lambda flow: budget - delay(flow)}
    return minimize(cost.__matmul__, least.x, jac=lambda _: cost, constraints=[routed, prompt], **options).fun
