"""Choosing sites in highspy, where the rows that keep them apart are added only when they are broken."""

import itertools
import math
import random

import highspy

import mipcallbacks as mc

random.seed(3)
LEAST_DISTANCE = 25
sites = [(random.randrange(100), random.randrange(100)) for _ in range(40)]

h = highspy.Highs()
h.silent()
built = h.addBinaries(len(sites))
h.addConstr(h.qsum(random.randrange(5, 15) * each for each in built) <= 80)
h.setObjective(h.qsum(random.randrange(10, 30) * each for each in built), highspy.ObjSense.kMaximize)
h.setOptionValue("time_limit", 60.0)


def far_apart(value):
    for i, j in itertools.combinations(value.nonzero()[0], 2):
        if math.dist(sites[i], sites[j]) < LEAST_DISTANCE:
            yield built[i] + built[j] <= 1


result = mc.solve(h, [mc.Lazy(built, far_apart)])
print(f"{result.status}: sites {h.vals(built).nonzero()[0].tolist()} yield {h.getObjectiveValue():.0f}")
