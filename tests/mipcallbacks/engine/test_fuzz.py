"""Small mixed models with badly scaled lazy rows, against a direct solve of the same rows well scaled."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import mipcallbacks as mc
from tests.native import native

SEEDS = [*range(20), 27, 137, 257]
"""On CPLEX, 27 gives a bound beyond the incumbent, and the last two a wrong optimum from a warm basis."""
WIDTH, HEIGHT, SHOWN = 7, 9, 2
"""The first rows are in the model, and the rest are lazy."""


@dataclass
class Instance:
    integer: np.ndarray
    reach: np.ndarray
    cost: np.ndarray
    matrix: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @staticmethod
    def draw(rng):
        integer = rng.random(WIDTH) < rng.choice([0, 0.5, 0.5, 0.8])
        reach = rng.integers(1, 6, WIDTH)
        matrix = rng.integers(-9, 10, (HEIGHT, WIDTH)) * (rng.random((HEIGHT, WIDTH)) < 0.6)
        matrix[np.arange(HEIGHT), rng.integers(0, WIDTH, HEIGHT)] = 5
        activity = matrix @ rng.integers(-reach, reach + 1)
        lower = activity - rng.integers(-1, 8, HEIGHT)
        upper = lower + rng.choice([0, 9, math.inf], HEIGHT, p=[0.05, 0.25, 0.7])
        return Instance(integer, reach, rng.integers(-9, 10, WIDTH), matrix, lower, upper)

    def minimum(self):
        rows, bounds = LinearConstraint(self.matrix, self.lower, self.upper), Bounds(-self.reach, self.reach)
        options = {"mip_rel_gap": 0, "presolve": False}
        return milp(self.cost, integrality=self.integer, bounds=bounds, constraints=rows, options=options).fun


def check(api, method, seed):
    rng, user = np.random.default_rng(seed), native(api)
    plain = Instance.draw(rng)
    unit = np.where(plain.integer, 1, 10.0 ** rng.integers(-1, 4, WIDTH))
    row_scale = 10.0 ** rng.integers(-6, 7, HEIGHT)
    cost_scale = rng.choice([-1, 1]) * 10.0 ** rng.integers(0, 5)
    # Some bounds are lazy too, which can leave the master unbounded.
    is_open, reach = rng.random(WIDTH) < rng.choice([0, 0.3]), plain.reach * unit
    x = [
        user.variable(-bound, bound, integer)
        for bound, integer in zip(np.where(is_open, math.inf, reach).tolist(), plain.integer, strict=True)
    ]
    user.objective(list(zip(x, (plain.cost * cost_scale / unit).tolist(), strict=True)), 7, cost_scale < 0)
    cuts = [mc.Cut([j], 1, -reach[j], reach[j]) for j in is_open.nonzero()[0]]
    for i, (row, low, high) in enumerate(zip(plain.matrix / unit, plain.lower, plain.upper, strict=True)):
        if i < SHOWN:
            user.row(list(zip(x, row.tolist(), strict=True)), float(low), float(high))
        else:
            cuts.append(mc.Cut(range(WIDTH), row * row_scale[i], low * row_scale[i], high * row_scale[i]))
    plugins = [mc.Lazy(x, lambda value: cuts, fractional=seed % 2 == 0)]
    plugins += [mc.Heuristic(x, np.round, at_start=True)] * (seed % 3 == 0)

    result = mc.solve(user.model, plugins, method=method, gap=1e-6, threads=1, time_limit=10)

    minimum = plain.minimum()
    assert result.status == ("infeasible" if minimum is None else "optimal"), f"seed {seed}"
    if minimum is not None:
        assert (result.objective - 7) / cost_scale == pytest.approx(minimum, abs=2e-3), f"seed {seed}"
        activity = plain.matrix @ (result.value(x) / unit)
        assert np.maximum(plain.lower - activity, activity - plain.upper).max() < 1e-3, f"seed {seed}"


def test_hidden_rows_equal_a_direct_solve(solver, method):
    for seed in SEEDS:
        check(solver, method, seed)
