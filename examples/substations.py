"""Where to build substations, with which transformers, and the feeder that serves a town from them.

A bus depot needs a charging point at one of three places, so the plan also decides where that load is.
Power is in MW, and costs are in thousands a year.
"""

import math

import pyscipopt

import formulations
import mipcallbacks as mc

TOWN = {  # km east, km north, and the peak load
    "harbour": (0, 0, 2.4),
    "market": (2, 0, 1.8),
    "station": (4, 1, 1.5),
    "mill": (6, 0, 3.1),
    "school": (1, 2, 0.9),
    "centre": (3, 3, 2.7),
    "works": (6, 3, 3.4),
    "park": (0, 4, 0.6),
    "hospital": (2, 5, 2.0),
    "estate": (5, 5, 1.6),
}
LAND = {"harbour": 60, "station": 95, "works": 70, "hospital": 80}  # the sites for a substation
TRANSFORMERS = {6: 45, 10: 65, 16: 100}  # the cost of each rating
DEPOT_LOAD, DEPOT_RENT = 3.0, {"market": 20, "park": 8, "estate": 12}

# The high-voltage grid is the one source, and a substation is an arc from it.
arcs = [{"tail": "grid", "head": site, "fixed_cost": cost} for site, cost in LAND.items()]
for one in TOWN:
    for other in TOWN:
        if one < other and (km := math.dist(TOWN[one][:2], TOWN[other][:2])) < 3.5:
            cable = {"fixed_cost": 9 * km, "loss": 0.4 * km, "capacity": 7, "reversible": True}
            arcs.append({"tail": one, "head": other, **cable})
nodes = [{"id": place, "load": load} for place, (_, _, load) in TOWN.items()]
feeder = formulations.TreeDesign({"root": "grid", "nodes": nodes, "arcs": arcs})

model = pyscipopt.Model()  # or a gurobipy, cplex or docplex model
model.hideOutput()
depot = {place: model.addVar(vtype="B", obj=rent) for place, rent in DEPOT_RENT.items()}
model.addCons(sum(depot.values()) == 1)
loads = {place: TOWN[place][2] + DEPOT_LOAD * depot[place] for place in depot}
block = feeder.add_to(model, amounts=loads, loads=True)

bought = {(site, mw): model.addVar(vtype="B", obj=cost) for site in LAND for mw, cost in TRANSFORMERS.items()}
for site in LAND:
    model.addCons(sum(bought[site, mw] for mw in TRANSFORMERS) == block.used["grid", site])
    model.addCons(block.load["grid", site] <= sum(mw * bought[site, mw] for mw in TRANSFORMERS))
model.addCons(sum(block.used["grid", site] for site in LAND) <= 2)  # planning permission

result = mc.solve(model, block.plugins)
plan = block.solution(result)

print(f"{plan.status}: {result.objective:.0f} a year, with {plan.cost:.0f} for land, cables and losses")
print("depot at the", *(place for place in depot if result.value(depot[place]) > 0.5))
rating = {site: mw for (site, mw), variable in bought.items() if result.value(variable) > 0.5}
for arc in plan.arcs:
    if arc.tail == "grid":
        print(f"substation at the {arc.head}: {arc.flow:.1f} of {rating[arc.head]} MW")
    else:
        print(f"cable from {arc.tail} to {arc.head}: {arc.flow:.1f} MW")
