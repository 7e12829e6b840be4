"""The HiGHS wrapper that the warm-up and the subproblems share."""

import time

import numpy as np
import pytest

import mipcallbacks as mc
from mipcallbacks.backends.highs import LinearProgram, LpStatus
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows


def covering(matrix, cost, maximise=False):
    width = len(cost)
    rows = Rows.from_dense(matrix, np.ones(len(matrix)))
    bounds = np.zeros(width), np.full(width, 100.0)
    return LinearProgram(MatrixModel(*bounds, np.zeros(width, dtype=bool), cost, rows, 5.0, maximise))


def test_each_solve_gets_its_own_seconds():
    """HiGHS's time limit counts all the runs of one object."""
    rng = np.random.default_rng(0)
    program = covering(rng.random((30, 200)), rng.random(200))
    started = time.process_time()
    while time.process_time() < started + 0.6:
        program.set_row_bounds(np.arange(30), rng.random(30), np.full(30, np.inf))
        assert program.solve(0.25) is LpStatus.OPTIMAL


@pytest.mark.parametrize("sign", [1, -1])
def test_objective_and_duals_are_those_of_a_minimisation(sign):
    program = covering(np.array([[2.0, 1.0]]), sign * np.array([3.0, 4.0]), maximise=sign < 0)
    assert program.solve() is LpStatus.OPTIMAL
    assert program.objective == pytest.approx(1.5 + sign * 5)
    assert program.duals() == pytest.approx([1.5])


def test_refused_change_is_an_error():
    program = covering(np.ones((1, 2)), np.ones(2))
    with pytest.raises(mc.SolverError, match="HiGHS could not"):
        program.set_bounds(np.array([0, 0]), np.zeros(2), np.ones(2))
