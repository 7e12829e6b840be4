"""The travelling salesman problem on a gurobipy model, with subtour rows as a plugin."""

import itertools
import math
import random

import gurobipy as gp
import networkx as nx

import mipcallbacks as mc

random.seed(1)
cities = [(random.randrange(1000), random.randrange(1000)) for _ in range(30)]
length = {
    (i, j): round(math.dist(cities[i], cities[j])) for i, j in itertools.combinations(range(len(cities)), 2)
}

model = gp.Model(env=gp.Env(params={"OutputFlag": 0}))
x = model.addVars(length, obj=length, vtype="B")
model.addConstrs(x.sum(city, "*") + x.sum("*", city) == 2 for city in range(len(cities)))


def no_subtours(value):
    tours = list(nx.connected_components(nx.Graph(edge for edge in x if value[edge] > 0.5)))
    if len(tours) > 1:
        for tour in tours:
            yield mc.Cut([edge for edge in x if set(edge) <= tour], upper=len(tour) - 1)


# The ready-made plugin does the same, and also finds subtours at fractional points.
for name, plugin in {"hand-written": mc.Lazy(x, no_subtours), "ready-made": mc.cuts.subtours(x)}.items():
    for method in ("callback", "loop"):
        result = mc.solve(model, [plugin], method=method)
        print(f"{name}, {method}: {result.status}, tour length {result.objective:.0f}")
