"""A capacitated minimum spanning tree: what a smaller capacity costs."""

import formulations
import instances

for capacity in (12, 4, 2):
    network = instances.read(instances.sample("terminals"), capacity=capacity)
    solution = formulations.TreeDesign(network).solve()
    branches = sum(arc.tail == 13 for arc in solution.arcs)
    print(f"capacity {capacity}: {solution.status}, cost {solution.objective:g}, {branches} arcs at the root")
