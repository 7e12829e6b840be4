"""What to build, and when, as the loads of a distribution network grow."""

import formulations
import instances

solution = formulations.DistributionPlanning(instances.read(instances.sample("town"))).solve()

print(f"{solution.status}: discounted cost {solution.cost:.1f}")
for number, period in enumerate(solution.periods, 1):
    new = [f"{arc.tail}-{arc.head}" for arc in period.arcs if arc.arc in period.built]
    print(f"period {number}: cost {period.cost:.1f}, build {', '.join(new) or 'nothing'}")
