"""The steeper the cost, the more evenly the load is spread."""

import formulations
import instances

network = instances.read(instances.sample("ring"), headroom=1.5)
for kind in ("linear", "quadratic", "kleinrock"):
    solution = formulations.ConvexFlow(network, cost_function=kind).solve()
    fullest = max(arc.load / arc.capacity for arc in solution.arcs)
    print(f"{kind}: {solution.status}, cost {solution.cost:.1f}, fullest arc at {fullest:.0%}")
