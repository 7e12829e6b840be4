"""Where to build data centres, together with the fibre network that brings their traffic to the cities."""

import networkx as nx
import pyscipopt

import formulations
import mipcallbacks as mc

# Traffic in Gbit/s, costs in thousands a year, and ducts in km.
TRAFFIC = {"Hamburg": 130, "Berlin": 210, "Hanover": 60, "Cologne": 150, "Leipzig": 50, "Frankfurt": 170,
           "Stuttgart": 80, "Munich": 160}  # fmt: skip
SITE_COSTS = {"Hanover": 900, "Leipzig": 800, "Frankfurt": 1300, "Munich": 1100}
SITE_LIMIT = 600
DUCTS = [("Hamburg", "Berlin", 290), ("Hamburg", "Hanover", 150), ("Berlin", "Hanover", 290),
         ("Berlin", "Leipzig", 190), ("Hanover", "Cologne", 290), ("Hanover", "Leipzig", 260),
         ("Hanover", "Frankfurt", 350), ("Cologne", "Frankfurt", 190), ("Leipzig", "Frankfurt", 390),
         ("Leipzig", "Munich", 430), ("Frankfurt", "Stuttgart", 200),
         ("Stuttgart", "Munich", 230)]  # fmt: skip

ducts = nx.Graph()
for one, other, km in DUCTS:  # leasing the fibre, and lighting each wavelength of 100 Gbit/s
    ducts.add_edge(one, other, fixed_cost=0.5 * km, modules=[{"capacity": 100, "cost": 40 + 0.3 * km}])
pairs = [(site, city) for site in SITE_COSTS for city in TRAFFIC]
problem = formulations.NetworkDesign(ducts, demands={(site, city): 0 for site, city in pairs if site != city})

model = pyscipopt.Model()  # or a gurobipy, cplex or docplex model
model.hideOutput()
build = {site: model.addVar(vtype="B", obj=cost) for site, cost in SITE_COSTS.items()}
serves = {pair: model.addVar(vtype="B") for pair in pairs}
for city in TRAFFIC:
    model.addCons(sum(serves[site, city] for site in build) == 1)
for site in build:
    model.addCons(sum(TRAFFIC[city] * serves[site, city] for city in TRAFFIC) <= SITE_LIMIT * build[site])

# The network carries whatever the assignment asks for, and its cost joins the objective.
amounts = {(site, city): TRAFFIC[city] * serves[site, city] for site, city in pairs if site != city}
block = problem.add_to(model, amounts=amounts)
model.addCons(block.capacity["Berlin", "Leipzig"] <= 200)  # that duct is nearly full

result = mc.solve(model, block.plugins)
network = block.solution(result)
print(f"{network.status}: {result.objective:.0f} a year, of which {network.cost:.0f} for the network")
for site in build:
    if cities := [city for city in TRAFFIC if result.value(serves[site, city])]:
        print(f"a data centre in {site} serves {', '.join(cities)}")
for link in network.arcs:
    if link.capacity:
        print(f"{link.tail} - {link.head}: {link.load:.0f} of {link.capacity:.0f} Gbit/s")
