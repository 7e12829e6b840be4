"""What it costs to keep each demand on one path."""

import formulations
import instances

network = instances.read(instances.sample("ring"), headroom=2)
print(f"split freely: {formulations.ConvexFlow(network).solve().cost:.1f}")
problem = formulations.UnsplittableFlow(network)
for method in ("greedy", "branch-and-price", "callback"):
    solution = problem.solve(method=method)
    print(f"{method}: {solution.status}, routing {solution.routing_cost:.1f}, rejected {solution.rejected:g}")
