"""Tiny problems, solved by trying every combination of paths."""

import itertools
import math
import random
from functools import cache

import numpy as np
from scipy.optimize import linprog

from formulations.routing.layout import lay_out
from formulations.routing.read import read_statement
from formulations.unsplittable.domain import ArcDomain
from formulations.unsplittable.layout import UnsplittableData
from mipcallbacks.data.network import Network

from ..routing.oracle import COSTS, incidence, simple_paths


def tiny(seed):
    """With fractional demands, parallel arcs, and now and then a demand above every capacity."""
    draw = random.Random(seed)
    count = draw.randint(3, 4)
    ends = [(node, (node + 1) % count) for node in range(count)]
    ends += [tuple(draw.sample(range(count), 2)) for _ in range(draw.randint(3, 5))]
    arcs = [
        {
            "tail": a,
            "head": b,
            "capacity": draw.choice([3.5, 4.5, 6, 7]),
            "cost": draw.choice([0, 1, 2.5, 3, 9]),
        }
        for a, b in ends
    ]
    sizes = [0.7, 1, 1.3, 2, 2.2, 2.5, 3.1] * 4 + [13]
    pairs = [draw.sample(range(count), 2) for _ in range(draw.randint(3, 6))]
    demands = [{"source": a, "target": b, "amount": draw.choice(sizes)} for a, b in pairs]
    problem = {"cost_function": list(COSTS)[seed % len(COSTS)], "arcs": arcs, "demands": demands}
    return problem | ({"rejection_cost": draw.choice([0.8, 30])} if draw.random() < 0.5 else {})


def limits(problem):
    return np.array(
        [math.inf if problem["cost_function"] == "bpr" else a["capacity"] for a in problem["arcs"]]
    )


def arc_costs(problem, load):
    capacity, weight = (
        np.array([arc[name] for arc in problem["arcs"]], float) for name in ("capacity", "cost")
    )
    return weight * COSTS[problem["cost_function"]](np.minimum(load, limits(problem)), capacity)


def routings(problem):
    """Of all that fit: the uses by demand and arc, with rejection last, and the costs."""
    count, penalty = len(problem["arcs"]), problem.get("rejection_cost")
    ways = [
        [
            np.isin(np.arange(count + 1), path)
            for path in simple_paths(problem["arcs"], demand) + [[count]] * (penalty is not None)
        ]
        for demand in problem["demands"]
    ]
    uses = np.array(list(itertools.product(*ways)), float).reshape(-1, len(ways), count + 1)
    load = np.array([demand["amount"] for demand in problem["demands"]]) @ uses
    fits = (load[:, :-1] <= limits(problem) + 1e-9).all(axis=1)
    return uses[fits], arc_costs(problem, load[fits, :-1]).sum(axis=1) + (penalty or 0) * load[fits, -1]


@cache
def optimum(seed):
    return routings(tiny(seed))[1].min(initial=math.inf)


def pattern_bound(problem):
    """The relaxation PATTERN with all its columns written out."""
    (by_arc, by_demand), penalty = (
        incidence(problem["arcs"], problem["demands"]),
        problem.get("rejection_cost"),
    )
    amount, arcs = np.array([demand["amount"] for demand in problem["demands"]]), len(problem["arcs"])
    patterns = np.array(list(itertools.product([0, 1], repeat=len(amount))))
    load = np.tile((patterns @ amount)[:, None], arcs)
    covering = (by_arc[:, None] * by_demand).reshape(arcs * len(amount), -1)
    cost = np.r_[0 * by_arc[0], amount * (penalty or 0), arc_costs(problem, load).T.ravel()]
    upper = np.r_[
        1 + 0 * by_arc[0], 0 * amount + (penalty is not None), (load <= limits(problem) + 1e-9).T.ravel()
    ]
    covered = np.c_[covering, np.zeros((len(covering), len(amount))), -np.kron(np.eye(arcs), patterns.T)]
    equal = np.zeros((len(amount) + arcs, len(cost)))
    equal[: len(amount), : by_arc.shape[1] + len(amount)] = np.c_[by_demand, np.eye(len(amount))]
    equal[len(amount) :, -arcs * len(patterns) :] = np.kron(np.eye(arcs), np.ones(len(patterns)))
    found = linprog(
        cost, covered, np.zeros(len(covered)), equal, np.ones(len(equal)), np.c_[0 * upper, upper]
    )
    return found.fun if found.success else math.inf


def domain_of(problem):
    return ArcDomain.full(UnsplittableData(lay_out(read_statement(Network.of(problem))).traffic))


def complete(nodes):
    arcs = [
        {"tail": a, "head": b, "capacity": 1} for a, b in [*itertools.permutations(range(nodes), 2), (1, 2)]
    ]
    return {"arcs": arcs, "demands": [{"source": 0, "target": nodes - 1, "amount": 1}], "rejection_cost": 1}
