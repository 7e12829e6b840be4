"""``ArrayModel``, against ``scipy.optimize.milp`` on the same arguments."""

import copy
import math
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, milp

import mipcallbacks as mc

A = np.array([[-1.0, 1, 0], [3, 2, 1], [2, 3, 0]])
UPPER = np.array([1.0, 12, 12])
COST = [-1, -3, -0.25]


@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint(A, ub=UPPER),
        LinearConstraint(sparse.coo_array(A), -np.inf, UPPER),
        (sparse.csc_matrix(A), -np.inf, UPPER),
        (A.tolist(), [-np.inf] * 3, UPPER.tolist()),
        [LinearConstraint(row, ub=side) for row, side in zip(A, UPPER, strict=True)],
        tuple(LinearConstraint(row, ub=side) for row, side in zip(A, UPPER, strict=True)),
        [(A[:2], -np.inf, UPPER[:2]), LinearConstraint(A[2], 7, 7)],
        (A[1], 0, 5),
    ],
)
@pytest.mark.parametrize(
    ("integrality", "bounds"), [(1, Bounds(0, 4)), ([1, 1, 0], ([0, -2, 1], 9)), (None, None)]
)
def test_takes_what_milp_takes(constraints, integrality, bounds):
    arguments = {"integrality": integrality, "bounds": bounds, "constraints": constraints}
    model = mc.ArrayModel(COST, **arguments)
    for result in (mc.solve(model), mc.benders(model)):
        assert result.objective == pytest.approx(milp(COST, **arguments).fun)
        assert model.x @ COST == pytest.approx(result.objective)


def test_three_triples_are_three_constraints():
    triples = [(row, -np.inf, side) for row, side in zip(A, UPPER, strict=True)]
    expected = milp(COST, constraints=(A, -np.inf, UPPER)).fun
    assert mc.solve(mc.ArrayModel(COST, constraints=triples)).objective == pytest.approx(expected)


def test_names_stand_for_columns():
    model = mc.ArrayModel([2, 1], integrality=1, bounds=(0, 9), constant=5, maximise=True, names=["a", "b"])
    model.add_row({"a": 1, 1: 1}, upper=10)
    result = mc.solve(model, mc.Lazy({"first": "a"}, lambda value: mc.Cut(["first"], upper=3)))
    assert (result.objective, result.value(["b", 0]).tolist()) == (18, [7, 3])


def test_arrays_are_copied_and_the_model_can_be():
    cost, matrix = np.array(COST), sparse.csr_array(A)
    model = mc.ArrayModel(cost, constraints=(matrix, -np.inf, UPPER))
    expected = mc.solve(model).objective
    cost[:], matrix.data[:] = 0, 0
    for each in (model, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert mc.solve(each).objective == expected


@pytest.mark.parametrize(
    "arguments",
    [
        {"bounds": (2, 1)},
        {"bounds": (1, 0)},
        {"bounds": (0.2, 0.8)},
        {"constraints": ([1], 2, 1)},
        {"constraints": ([0], 1, 2)},
    ],
)
def test_sides_that_cross_are_infeasible(solver, arguments):
    for call in (mc.solve, mc.benders):
        assert call(mc.ArrayModel([1], integrality=1, **arguments), solver=solver).status == "infeasible"


def test_too_large_for_the_free_licences():
    model = mc.ArrayModel(np.ones(2500), integrality=1, bounds=(0, 1))
    result = mc.solve(model, mc.Lazy(np.arange(3), lambda value: mc.Cut([0, 1, 2], lower=2)))
    assert (result.status, result.objective) == ("optimal", 2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"c": [[1, 2]]}, "c must be one finite"),
        ({"c": [1, math.nan]}, "c must be one finite"),
        ({"c": ["a", "b"]}, "only numbers"),
        ({"integrality": [1, 2]}, "semi-continuous"),
        ({"integrality": [1, 1, 1]}, "one number or 2"),
        ({"bounds": (0, None)}, "None or NaN"),
        ({"bounds": 3}, "a pair"),
        ({"bounds": (np.inf, np.inf)}, "lower bound of infinity"),
        ({"constraints": (A, 0, 1)}, "3 columns"),
        ({"constraints": ([1, np.inf], 0, 1)}, "NaN or infinite"),
        ({"constraints": ([1, 1], [0, 0], 1)}, "one number or 1"),
        ({"constraints": A}, "a triple"),
        ({"constraints": NonlinearConstraint(sum, 0, 1)}, "must be linear"),
        ({"maximise": "no"}, "True or False"),
        ({"constant": [1]}, "one finite number"),
        ({"names": ["a", "a"]}, "same name"),
        ({"names": "ab"}, "2 texts"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(mc.InputError, match=words):
        mc.ArrayModel(**{"c": [1, 2]} | arguments)
