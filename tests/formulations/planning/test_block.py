import json

import pytest

import mipcallbacks as mc
from formulations import DistributionPlanning

from ..capacity_assignment.user_side import Built
from .oracle import PERIODS, optimum_of_case, random_case


def check(problem, side, optimum, api, unit=1.0, **options):
    problem = DistributionPlanning(problem)
    built = Built(problem, side, api)
    result = mc.solve(built.user.model, built.block.plugins, **{"gap": 1e-5, "threads": 1} | options)
    solution = built.block.solution(result)
    built.assert_is_optimum(solution, optimum)
    if solution.cost is None:
        return solution
    assert problem.verify(json.loads(json.dumps(solution.to_dict())))
    assert built.value(result, {("investment",): 1}) == pytest.approx(solution.investment, abs=1e-4)
    for (period, node), amount in solution.amounts.items():
        terms, constant = side.amounts.get((period, node)) or side.amounts[node]
        assert amount == pytest.approx(built.value(result, terms) + constant, abs=1e-6 * unit)
    for period in range(PERIODS if side.loads else 0):
        flows = {arc.arc: arc.flow for arc in solution.periods[period].arcs}
        for arc in range(len(built.block.used[period])):
            load = built.value(result, {("load", period, arc): 1})
            assert load == pytest.approx(flows.get(arc, 0), abs=1e-5 * unit)
    return solution
