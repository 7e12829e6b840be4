import json

import pytest

import mipcallbacks as mc
from formulations import CapacityAssignment

from .oracle import optimum_of_case, random_case
from .user_side import Built


def check(problem, side, optimum, api, unit=1.0, **options):
    problem = CapacityAssignment(problem)
    built = Built(problem, side, api)
    result = mc.solve(built.user.model, built.block.plugins, **{"gap": 1e-5, "threads": 1} | options)
    solution = built.block.solution(result)
    built.assert_is_optimum(solution, optimum)
    if solution.cost is None:
        return solution
    assert problem.verify(json.loads(json.dumps(solution.to_dict())))
    for k, (terms, constant) in side.amounts.items():
        amount = pytest.approx(built.value(result, terms) + constant, rel=1e-6, abs=1e-5 * unit)
        assert solution.demands[k].amount == solution.amounts[k] == amount
    for k, arc in enumerate(solution.arcs):
        assert built.value(result, {("capacity", k): 1}) == pytest.approx(arc.capacity)
        if side.loads:
            assert built.value(result, {("load", k): 1}) == pytest.approx(arc.load, rel=1e-6, abs=1e-5 * unit)
    return solution
