"""Optima that were computed with an independent model."""

import pytest

import instances
from formulations import NetworkDesign

SMND = {
    "pdh": 17390992,
    "di-yuan": 3531200,
    "abilene": 193843,
    "atlanta": 157350936.8,
    "nobel-germany": 248980,
    "newyork": 1285298,
}


@pytest.mark.parametrize("name", SMND)
def test_single_module_reading(sndlib, solver, name):
    problem = NetworkDesign(instances.read(sndlib / f"{name}.txt", problem="smnd"))
    solution = problem.solve(solver=solver, threads=1)
    assert (solution.status, solution.verified) == ("optimal", True)
    assert solution.objective == pytest.approx(SMND[name], rel=1e-4)
    assert solution.bound <= SMND[name] * (1 + 1e-9)


@pytest.mark.parametrize(("settings", "optimum"), [({}, 15717), ({"model": "U-U-M-N-C-A-N-N"}, 23619)])
def test_sndlib_models_enclose_the_optimum(sndlib, settings, optimum):
    solution = NetworkDesign(instances.read(sndlib / "polska.txt", **settings)).solve(gap=0.01, threads=1)
    assert solution.verified
    assert solution.bound - 1e-6 <= optimum <= solution.objective
