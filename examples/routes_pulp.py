"""Capacitated vehicle routing in PuLP 3.3.1 or newer. The capacity rows come from a ready-made plugin."""

import itertools
import math
import random

import pulp

import mipcallbacks as mc

random.seed(2)
DEPOT, CAPACITY = 0, 30
places = [(50, 50), *((random.randrange(100), random.randrange(100)) for _ in range(14))]
loads = {customer: random.randrange(3, 12) for customer in range(1, len(places))}
edges = list(itertools.combinations(range(len(places)), 2))

problem = pulp.LpProblem("routes")
# A route with one customer uses its edge twice.
x = {(i, j): problem.add_variable(f"x_{i}_{j}", 0, 2 if i == DEPOT else 1, "Integer") for i, j in edges}
problem += pulp.lpSum(round(math.dist(places[i], places[j])) * x[i, j] for i, j in edges)
for customer in loads:
    problem += pulp.lpSum(x[edge] for edge in edges if customer in edge) == 2

mc.solve(problem, [mc.cuts.rounded_capacity(x, loads, CAPACITY, root=DEPOT)])

vehicles = sum(x[DEPOT, customer].varValue for customer in loads) / 2
print(f"{pulp.LpStatus[problem.status]}: {vehicles:.0f} routes of length {pulp.value(problem.objective):.0f}")
