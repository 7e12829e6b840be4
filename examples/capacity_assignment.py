"""What a shorter delay costs."""

import formulations
import instances

network = instances.generate("capacity-assignment", nodes=4, links=4, demands=6)
for limit in (0.2, 0.05, 0.02):
    solution = formulations.CapacityAssignment(network, max_delay=limit).solve()
    print(f"limit {limit}: {solution.status}, cost {solution.cost:.0f}, mean delay {solution.mean_delay:.4f}")
