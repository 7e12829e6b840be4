"""What a tighter deadline costs, on a network that is prepared once."""

import formulations
import instances

problem = formulations.DelayRouting(instances.generate("waxman", nodes=100, arcs=800, flows=0))
for deadline in (20e-3, 2e-3, 1e-3, 0.2e-3):
    flow = problem.route(0, 1, amount=1e7, burst=60_000, deadline=deadline)
    if flow.status == "optimal":
        least = min(flow.rates) / 1e6
        print(f"{deadline * 1e3:g} ms: cost {flow.cost:.3f} over {flow.nodes}, from {least:.0f} Mbit/s")
    else:
        print(f"{deadline * 1e3:g} ms: {flow.status}; the least delay is {flow.least_delay * 1e3:.3f} ms")
