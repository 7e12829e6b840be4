"""Tiny random problems, and their optimum by enumeration with a flow LP for each demand."""

import itertools
import math
import random

import numpy as np
from scipy.optimize import linprog


def tiny_problem(seed):
    draw = random.Random(seed)
    nodes = draw.choice([3, 3, 4])
    links = draw.choice(["directed", "directed", "bidirected", "undirected"])
    ends = [(node, (node + 1) % nodes) for node in range(nodes)]
    ends += [tuple(draw.sample(range(nodes), 2)) for _ in range(5 - nodes)]
    sizes = draw.choice([[6], [7.5], [5, 11], [], [9]])
    arcs = [
        {
            "tail": tail,
            "head": head,
            "fixed_cost": draw.choice([0, 0, 3, 8]),
            "capacity": draw.choice([0, 0, 2, 5] if sizes else [4, 7, 12]),
            "unit_cost": draw.choice([0, 0.5, 2]) * (seed % 3 > 0),
            "modules": [
                {"capacity": size, "cost": draw.randint(2, 9)} for size in sizes if draw.random() < 0.9
            ],
        }
        for tail, head in ends
    ]
    demands = [
        dict(
            zip(("source", "target"), draw.sample(range(nodes), 2), strict=True),
            amount=draw.choice([1, 2.5, 4]),
        )
        for _ in range(3)
    ]
    return {"problem": "network-design", "links": links, "arcs": arcs, "demands": demands}


def routing_cost(problem, capacities):
    arcs, demands, links = problem["arcs"], problem["demands"], problem.get("links", "directed")
    ways = [(k, arc["tail"], arc["head"]) for k, arc in enumerate(arcs)]
    ways += [(k, head, tail) for k, tail, head in ways if links != "directed"]
    nodes = sorted({node for way in ways for node in way[1:]})
    balance = np.array([[(tail == node) - (head == node) for _, tail, head in ways] for node in nodes])
    supply = [
        d["amount"] * ((d["source"] == node) - (d["target"] == node)) for d in demands for node in nodes
    ]
    load = np.eye(len(ways)) if links != "undirected" else np.tile(np.eye(len(arcs)), 2)
    found = linprog(
        [arcs[k]["unit_cost"] for _ in demands for k, _, _ in ways],
        np.tile(load, len(demands)),
        [capacities[row % len(arcs)] for row in range(len(load))],
        np.kron(np.eye(len(demands)), balance),
        supply,
    )
    return found.fun if found.success else math.inf


def _options(arc, total):
    """(investment, capacity) of each way to equip an arc, without the dominated ones."""
    options = [(0, 0)]
    for counts in itertools.product(*(range(math.ceil(total / m["capacity"]) + 1) for m in arc["modules"])):
        bought = list(zip(counts, arc["modules"], strict=True))
        capacity = arc["capacity"] + sum(count * module["capacity"] for count, module in bought)
        options.append(
            (arc["fixed_cost"] + sum(n * module["cost"] for n, module in bought), min(capacity, total))
        )
    return sorted({a for a in options if not any(b != a and b[0] <= a[0] and b[1] >= a[1] for b in options)})


def optimum(problem, budget=math.inf):
    total = sum(demand["amount"] for demand in problem["demands"])
    least_routing = routing_cost(problem, [total] * len(problem["arcs"]))
    designs = itertools.product(*(_options(arc, total) for arc in problem["arcs"]))
    best = math.inf
    for design in sorted(designs, key=lambda design: sum(cost for cost, _ in design)):
        investment = sum(cost for cost, _ in design)
        if investment > budget or investment + least_routing >= best:
            break
        if _passes_node_cuts(problem, design):
            best = min(best, investment + routing_cost(problem, [capacity for _, capacity in design]))
    return best


def _passes_node_cuts(problem, design):
    """A quick necessary test, which spares most LPs."""
    both_ways = problem["links"] != "directed"
    for demand in problem["demands"]:
        for node, end in ((demand["source"], "tail"), (demand["target"], "head")):
            room = sum(
                capacity
                for arc, (_, capacity) in zip(problem["arcs"], design, strict=True)
                if arc[end] == node or (both_ways and node in (arc["tail"], arc["head"]))
            )
            if room < demand["amount"]:
                return False
    return True
