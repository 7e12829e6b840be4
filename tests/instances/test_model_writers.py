"""Random models, written by each solver, must keep the optimum that the writer itself finds."""

import numpy as np
import pytest

import instances
from formulations.general_model.problem import GeneralModel
from mipcallbacks.backends.catalogue import SOLVERS
from mipcallbacks.core.model import Extras, Indicator, MatrixModel, QuadraticRow, SpecialOrderedSet
from mipcallbacks.core.rows import Rows


def drawn(seed, with_extras):
    """Feasible at ``point``, and bounded by its first rows."""
    rng, width = np.random.default_rng(seed), 8
    point = np.array([1, -2, 3, 0, 0, -1.5, 2.5, -3])
    lower = np.array([0, -4, 0, 0, 0, -np.inf, 1, -np.inf])
    upper = np.array([1, 5, np.inf, 4, np.inf, np.inf, 6, -1])
    matrix = np.vstack([np.eye(width), rng.integers(-3, 4, (4, width))])
    activity = matrix @ point
    below, above = np.array([[5] * width + [0, np.inf, 2, 1], [5] * width + [0, 3, np.inf, 2]])
    rows = Rows.from_entries(*matrix.nonzero(), matrix[matrix != 0], activity - below, activity + above)
    maximise, extras = bool(seed % 2), Extras()
    if with_extras:
        sign = -1.0 if maximise else 1.0
        extras.objective = [(5, 5, sign), (5, 6, sign), (6, 6, 2 * sign)]
        extras.constraints = [
            QuadraticRow([(5, 5, 1.0), (5, 7, 0.5), (7, 7, 1.0)], [3], [1.0], "L", 20.0),
            Indicator(0, True, [2, 3], [1.0, 1.0], "E", 3.0),
            Indicator(0, False, [1], [1.0], "G", 0.0),
            SpecialOrderedSet(1, [3, 4], [1.0, 2.0]),
            SpecialOrderedSet(2, [6, 4, 3], [1.0, 2.0, 3.0]),
        ]
    cost = rng.integers(-9, 10, width) / 2
    return MatrixModel(lower, upper, np.arange(width) < 3, cost, rows, 7.25, maximise, extras)


def write_and_solve(solver, native, path):
    if solver == "gurobi":
        native.write(path)
        native.optimize()
        return native.ObjVal
    if solver == "cplex":
        native.write(path)
        native.read(path)  # its MPS files turn a maximisation into a minimisation
        native.solve()
        return native.solution.get_objective_value()
    native.writeProblem(path, verbose=False)
    native.optimize()
    return native.getObjVal()


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("seed", range(4))
def test_a_solvers_own_file(solver, suffix, seed, tmp_path):
    with_extras, path = seed >= 2, str(tmp_path / f"model.{suffix}")
    backend = SOLVERS[solver].backend().load(drawn(seed, with_extras))
    optimum = write_and_solve(solver, backend.native, path)
    backend.release()
    problem = GeneralModel(instances.read(path))
    for method in ["compact"] if with_extras else problem.methods:
        solution = problem.solve(solver="scip", method=method)
        assert (solution.status, solution.verified) == ("optimal", True)
        assert solution.objective == pytest.approx(optimum, rel=2e-4)
