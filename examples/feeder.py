"""Which switches of a feeder to open, from a MATPOWER case."""

import formulations
import instances

solution = formulations.TreeDesign(instances.read(instances.sample("feeder"))).solve()
report = solution.feeder

print(f"{solution.status}: open {report.to_open}, close {report.to_close}")
print("before:", report.before)
print("after: ", report.after)
