"""Models whose numbers once led a solve astray."""

import gzip
import random

import numpy as np
import pytest

import mipcallbacks as mc
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.decomposition.partition.split import split
from mipcallbacks.decomposition.subproblems.parametric import ParametricLp
from tests.native import native

from .models import assert_optimal, compact_optimum, random_location
from .shapes import INF, Shape, build, draw_shape


def test_a_quadratic_block_that_costs_nothing_at_the_start(solver, method):
    shape = Shape([(-5, 5, True), (-INF, INF, False)], [({0: 1, 1: -1}, 0, INF)], [7, 0], [{1: 1}])
    x = build(shape, user := native(solver))
    assert_optimal(mc.benders(user.model, method=method, gap=1e-6), shape, x, -12, 1e-5)


def test_a_quadratic_block_that_costs_nothing_under_a_master_without_costs(solver, method):
    rows = [({0: 1, 2: -1}, 0, INF), ({0: 1, 1: 1}, -INF, 3)]
    shape = Shape([(-5, 5, True), (5, 6, True), (-INF, INF, False)], rows, [0, 0, 0], [{2: 1}])
    x = build(shape, user := native(solver))
    assert_optimal(mc.benders(user.model, method=method, gap=1e-6), shape, x, 4, 1e-5)


def test_oracles_that_cost_next_to_nothing_at_the_start(solver, method):
    user = native(solver)
    x = user.variable(-6, 6)
    user.objective([(x, -40)])
    oracles = [mc.Oracle(x, lambda v, m=m: ((v - m) ** 4, 4 * (v - m) ** 3)) for m in (1e-6, 1e-6, 2)]
    result = mc.benders(user.model, blocks=oracles, method=method, gap=0)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-48, rel=1e-5))


def test_a_quadratic_block_asked_far_out():
    """Gurobi tries a free master variable at 1e8."""
    shape = draw_shape(random.Random("gurobi callback 12962"), "quadratic")
    x = build(shape, user := native("gurobi"))
    for warm_up in (True, False):
        result = mc.benders(
            user.model, [x[j] for j in shape.master], gap=1e-6, threads=1, warm_up=warm_up, method="callback"
        )
        assert_optimal(result, shape, x, -14.5625, 2e-5)


@pytest.mark.parametrize(
    ("name", "seed", "factor"), [("gurobi", 21, 1e-6), ("cplex", 76, 1e-9), ("scip", 38, 1e-10)]
)
def test_most_blocks_cost_next_to_nothing(name, seed, factor):
    shape = random_location(5, 9, seed=seed)
    shape.cost[5:30] = (factor * np.array(shape.cost[5:30])).tolist()
    x = build(shape, user := native(name))
    assert_optimal(
        mc.benders(user.model, gap=0, threads=1, warm_up=False, method="callback"),
        shape,
        x,
        compact_optimum(shape),
    )


@pytest.mark.parametrize("tiny", [1e-7, 1e-12])
def test_blocks_that_are_cheap_only_at_the_start(solver, method, tiny):
    draw, sites = random.Random(23), range(5)
    shape = Shape([(0, 1, True)] * 5, [({j: draw.randint(2, 5) for j in sites}, -INF, 8)], [0] * 5)
    for short in (5, 7, 9):
        supply = {j: draw.randint(1, 9) for j in sites}
        shape.variables += [(0, INF, False), (1, 1, False)]
        shape.cost += [draw.randint(5, 50), tiny]
        shape.rows.append(({**supply, short: 1, short + 1: 1e-3}, sum(supply.values()) - 2, INF))
    x = build(shape, user := native(solver))
    result = mc.benders(user.model, method=method, gap=0, threads=1, warm_up=False)
    assert_optimal(result, shape, x, compact_optimum(shape))


def test_a_small_reduced_cost_counts_beside_another_blocks_large_duals():
    """Dropped as noise, it would lose 2e-15 times a bound of 1e9, and the cut would claim too much."""
    rows = Rows.from_entries([0, 0, 0, 1, 1], [0, 1, 2, 3, 4], [1, 1, 2, 1, 1], [5e9, 1], np.inf)
    upper, integer = np.array([1, 1e9, 1e9, 1, 1]), np.arange(5) < 1
    master, (data,) = split(MatrixModel(np.zeros(5), upper, integer, np.zeros(5), rows), integer)
    lp = ParametricLp(data, master.lower, master.upper)
    constants, slopes = lp.lagrangian_bound(lp.bounds_at(np.zeros(1)), np.array([1e-15, 1.0]), 0.0)
    assert constants[0] == pytest.approx(1e-15 * (5e9 - 3e9))
    assert slopes.tolist() == [-1e-15]


def test_rentacar_is_not_called_infeasible(public_data, tmp_path):
    user, path = native("scip"), tmp_path / "rentacar.mps"
    path.write_bytes(gzip.decompress((public_data("miplib3") / "rentacar.mps.gz").read_bytes()))
    user.model.readProblem(str(path))
    result = mc.benders(user.model, time_limit=10, method="callback")
    assert result.status in ("optimal", "time_limit")
    assert result.bound <= 30356761.1  # MIPLIB 3's optimum
