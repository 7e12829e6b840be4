"""Logic-based Benders: a MIP gives jobs to machines, and plain Python checks that each can be scheduled."""

import random

import pyscipopt

import mipcallbacks as mc

random.seed(3)
jobs, machines = range(14), range(3)
release = [random.randrange(30) for _ in jobs]
duration = [random.randint(3, 9) for _ in jobs]
deadline = [release[job] + duration[job] + random.randrange(5, 15) for job in jobs]
cost = {(job, machine): random.randint(1, 9) + 5 * machine for job in jobs for machine in machines}

model = pyscipopt.Model()
model.hideOutput()
x = {key: model.addVar(vtype="B", obj=cost[key]) for key in cost}
for job in jobs:
    model.addCons(pyscipopt.quicksum(x[job, machine] for machine in machines) == 1)


def fits(waiting, now=0):
    """Whether one machine can do these jobs in some order, each within its time window."""
    end = {job: max(now, release[job]) + duration[job] for job in waiting}
    if any(end[job] > deadline[job] for job in waiting):
        return False
    return not waiting or any(fits(waiting - {job}, end[job]) for job in waiting)


def overloaded_machines(chosen):
    """More jobs never help a machine, so its jobs are a conflict whatever else is chosen."""
    for machine in machines:
        keys = [key for key in chosen if key[1] == machine]
        if not fits({job for job, _ in keys}):
            yield keys


result = mc.solve(model, [mc.cuts.no_goods(x, overloaded_machines)])
print(f"{result.status}: cost {result.objective:.0f} after {result.statistics.cuts} no-good cuts")
for machine in machines:
    print(f"machine {machine}: jobs", [job for job in jobs if result.value(x[job, machine])])
