"""The least queueing delay through five bottlenecks, by the default method and by the paper's."""

import formulations
import instances

problem = formulations.QueueingRouting(instances.generate("bottleneck", perturbation=0.3))
for method in ("projection", "split-cuts", "compact"):
    solution = problem.solve(method=method)
    print(f"{method}: {solution.status}, delay {solution.objective:.3f} in {solution.seconds:.3f} s")
