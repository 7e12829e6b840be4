"""Network design inside a model of your own: the cheapest network whose investment fits a budget."""

import pyscipopt

import formulations
import instances
import mipcallbacks as mc

network = instances.generate("network-design", seed=4, nodes=6, demands=12, unit_cost=0.1)
problem = formulations.NetworkDesign(network)
free = problem.solve()
print(f"without a budget: {free.status}, cost {free.cost}, investment {free.investment}")

model = pyscipopt.Model()  # or a gurobipy, cplex or docplex model
model.hideOutput()
block = problem.add_to(model)
model.addCons(block.investment <= 0.95 * free.investment)

solution = block.solution(mc.solve(model, block.plugins, warm_up=True))
print(f"with 5% less to invest: {solution.status}, cost {solution.cost}, investment {solution.investment}")
