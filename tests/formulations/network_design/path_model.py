"""Every variant of a tiny problem as a MIP on all paths, with a user's rows."""

import math
from collections import defaultdict

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from .test_models import ways

PROHIBITIVE = 1e8
"""Costs from here on count in this unit, and are minimised before all others."""


class PathModel:
    """Variables are keys: ("open", arc), ("modules", arc, type), or any that ``upper`` is given."""

    def __init__(self, problem, max_modules=None):
        self.problem, self.upper, self.whole, self.rows = problem, {}, set(), []
        self.investment, self.routing, self.prohibitive = {}, {}, {}
        kind = problem.get("capacities", "modular")
        total = sum(demand["amount"] for demand in problem["demands"])
        self.capacity = []
        for a, arc in enumerate(problem["arcs"]):
            opening, sizes = ("open", a), {}
            self.upper[opening], self.investment[opening] = 1, arc["fixed_cost"]
            for t, module in enumerate(arc["modules"][: 1 if kind == "single-module" else None]):
                key, most = ("modules", a, t), max_modules or math.ceil(total / module["capacity"])
                self.upper[key] = 1 if kind == "explicit" else most
                self.investment[key], sizes[key] = module["cost"], module["capacity"]
                self.rows.append(({key: 1, opening: -self.upper[key]}, -math.inf, 0))
            if kind == "explicit":
                self.rows.append((dict.fromkeys(sizes, 1), 0, 1))
            self.whole |= {opening, *(() if kind == "linear" else sizes)}
            self.capacity.append(sizes | {opening: arc["capacity"]})
        for failed in [None, *(range(len(problem["arcs"])) if problem.get("survivability") else ())]:
            self._route(failed)

    def _route(self, failed):
        problem, loads = self.problem, defaultdict(dict)
        for k, demand in enumerate(problem["demands"]):
            costs = demand.get("unit_costs", [arc["unit_cost"] for arc in problem["arcs"]])
            usable = [way for way in ways(problem, demand) if failed not in dict(way)]
            keys = [("share", failed, k, w) for w in range(len(usable))]
            self.rows.append((dict.fromkeys(keys, 1), 1, 1))
            for key, way in zip(keys, usable, strict=True):
                self.upper[key] = 1
                self.whole |= {key} if problem.get("routing") else set()
                for a, back in way:
                    loads[a, back and problem["links"] == "bidirected"][key] = demand["amount"]
                if failed is None:
                    paid = [costs[a] for a, _ in way]
                    self.routing[key] = demand["amount"] * sum(c for c in paid if c < PROHIBITIVE)
                    self.prohibitive[key] = demand["amount"] * sum(c for c in paid if c >= PROHIBITIVE)
        for (a, _), load in loads.items():
            self.rows.append((self.capacity[a] | {key: -each for key, each in load.items()}, 0, math.inf))

    def limit_cost(self, most):
        """A limit must be ordinary, or else far from any sum of prohibitive costs."""
        if most < PROHIBITIVE:
            self.rows.append((self.investment | self.routing, -math.inf, most))
            self.upper |= {key: 0 for key, cost in self.prohibitive.items() if cost}
        else:
            self.rows.append(({key: cost / most for key, cost in self.prohibitive.items()}, -math.inf, 1))

    def optimum(self, terms=(), *, with_cost=True):
        """None if there is no solution. Beside a prohibitive cost, the others only nearly count."""
        cost = defaultdict(float, self.investment | self.routing if with_cost else {})
        for key, value in dict(terms).items():
            cost[key] += value
        if not with_cost:
            return self._least(cost, self.upper)
        avoiding = self._least(cost, self.upper | {key: 0 for key, each in self.prohibitive.items() if each})
        if avoiding is not None or not any(self.prohibitive.values()):
            return avoiding
        least = self._least({key: each / PROHIBITIVE for key, each in self.prohibitive.items()}, self.upper)
        return least and least * PROHIBITIVE

    def _least(self, cost, upper):
        keys = list(upper)
        found = milp(
            [cost.get(key, 0) for key in keys],
            integrality=[key in self.whole for key in keys],
            bounds=Bounds(0, list(upper.values())),
            constraints=LinearConstraint(
                np.array([[row.get(key, 0) for key in keys] for row, _, _ in self.rows], float),
                [row[1] for row in self.rows],
                [row[2] for row in self.rows],
            ),
            options={"mip_rel_gap": 0, "presolve": False},
        )
        return found.fun if found.status == 0 else None
