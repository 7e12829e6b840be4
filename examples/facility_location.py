"""Capacitated facility location in docplex. It is too large for the free CPLEX, but its master fits."""

import math
import random

from docplex.mp.model import Model

import mipcallbacks as mc

random.seed(1)
sites, clients = range(15), range(80)
site_place = [(random.random(), random.random()) for _ in sites]
client_place = [(random.random(), random.random()) for _ in clients]
demand = [random.randint(5, 35) for _ in clients]
rent = [random.randint(400, 900) for _ in sites]
capacity = 400

model = Model()
is_open = model.binary_var_list(sites)
share = model.continuous_var_matrix(sites, clients, ub=1)
model.add(model.sum(share[i, j] for i in sites) == 1 for j in clients)
model.add(model.sum(demand[j] * share[i, j] for j in clients) <= capacity * is_open[i] for i in sites)
model.add(share[i, j] <= is_open[i] for i, j in share)
transport = model.sum(
    10 * demand[j] * math.dist(site_place[i], client_place[j]) * share[i, j] for i, j in share
)
model.minimize(model.dot(is_open, rent) + transport)

result = mc.benders(model)
print(f"{result.status}: cost {result.objective:.0f}")
print(f"{result.master_size} of {model.number_of_variables} variables went to {result.solver}")
served = result.value(share)
for i in result.value(is_open).nonzero()[0]:
    print(f"site {i} serves {sum(demand[j] * served[i, j] for j in clients):.0f} of {capacity}")
