import pytest

import mipcallbacks as mc


@pytest.mark.parametrize("violation", [5e-6, 1e-4])
@pytest.mark.parametrize("coefficient", [900, 1e4])
def test_a_violation_that_is_tiny_beside_a_coefficient_loses_no_solution(user, coefficient, violation):
    flow, spare = (user.variable(0, 100, integer=False) for _ in range(2))
    large, small, neither = (user.variable(0, 1) for _ in range(3))
    user.row([(flow, 1), (spare, 1), (small, -0.5 - violation), (large, -50)], upper=0)
    user.row([(small, 1), (large, 1), (neither, 1)], upper=1)
    user.objective([(flow, -10), (large, 1e6), (small, 1), (neither, -1)])
    capacity = mc.Lazy([flow, large, small], lambda _: mc.Cut([0, 1, 2], [1, -coefficient, -0.5], upper=0))
    result = mc.solve(user.model, [capacity], threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-4, rel=1e-4))
