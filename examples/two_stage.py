"""A two-stage stochastic model: buy generators now, and run them once the demand is known."""

import pyscipopt

import mipcallbacks as mc

PLANTS = {"base": (900, 2), "peak": (300, 9)}  # the price of a 100 MW unit, and the cost of a MW
DEMANDS = {250: 0.5, 420: 0.3, 640: 0.2}  # MW, and its probability
SHORTAGE_COST = 40

first = pyscipopt.Model()
first.hideOutput()
units = {plant: first.addVar(vtype="I", ub=10, obj=price) for plant, (price, _) in PLANTS.items()}

scenarios, shortage = [], {}
for demand, probability in DEMANDS.items():
    second = pyscipopt.Model()
    bought = {plant: second.addVar() for plant in PLANTS}  # these stand in for the first stage's units
    output = {plant: second.addVar(obj=cost) for plant, (_, cost) in PLANTS.items()}
    shortage[demand] = second.addVar(obj=SHORTAGE_COST)
    for plant in PLANTS:
        second.addCons(output[plant] <= 100 * bought[plant])
    second.addCons(pyscipopt.quicksum(output.values()) + shortage[demand] >= demand)
    scenarios.append(mc.Scenario(second, [(units[plant], bought[plant]) for plant in PLANTS], probability))

result = mc.benders(first, blocks=scenarios)
print(f"{result.status}: expected cost {result.objective:.0f} with {result.value(units)}")
for demand in DEMANDS:
    print(f"at {demand} MW, {result.value(shortage[demand]):.0f} MW are short")
