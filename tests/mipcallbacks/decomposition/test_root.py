"""The root: continuous masters, the bound of the relaxation, and rounded cuts."""

import itertools
import logging
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse

import mipcallbacks as mc
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.decomposition.master.rounded_cuts import rounded_cuts

from .two_stage import assert_solves, draw_two_stage

INF = np.inf


def by_scipy(model, *, relaxed=False):
    rows = model.rows
    matrix = sparse.csr_array((rows.value, rows.index, rows.start), (len(rows), model.width))
    return optimize.milp(
        model.cost,
        constraints=optimize.LinearConstraint(matrix, rows.lower, rows.upper),
        integrality=model.integer & (not relaxed),
        bounds=optimize.Bounds(model.lower, model.upper),
        options={"mip_rel_gap": 1e-9},
    ).fun


def network_design(seed, nodes=7, arcs=24, commodities=6, modules=1):
    """Capacity for the arcs comes first. Most choices of it leave the flows infeasible."""
    rng = np.random.default_rng(seed)
    pairs = np.argwhere(~np.eye(nodes, dtype=bool))
    on_ring = (pairs[:, 0] + 1) % nodes == pairs[:, 1]
    tail, head = np.vstack([pairs[on_ring], rng.permutation(pairs[~on_ring])[: arcs - nodes]]).T
    source, target = rng.permutation(pairs)[:commodities].T
    demand, supply = rng.uniform(5, 25, commodities), np.zeros((commodities, nodes))
    supply[np.arange(commodities), source], supply[np.arange(commodities), target] = demand, -demand
    own = np.arange(arcs)
    capacity = demand.sum() * np.where(own < nodes, 1.0, rng.uniform(0.1, 0.4, arcs))
    commodity, arc = np.indices((commodities, arcs)).reshape(2, -1)
    flow, first = arcs + np.arange(len(arc)), nodes * commodity
    balance = (first + tail[arc], flow, 1), (first + head[arc], flow, -1)
    rows = [
        Rows.from_terms(supply.ravel(), supply.ravel(), supply.size, *balance),
        Rows.from_terms(-INF, 0, arcs, (arc, flow, 1), (own, own, -capacity)),
    ]
    cost = np.r_[rng.uniform(100, 400, arcs), rng.uniform(0, 1, arcs)[arc]]
    integer = np.arange(len(cost)) < arcs
    return MatrixModel(0 * cost, np.where(integer, modules, INF), integer, cost, Rows.stack(rows))


def continuous(model):
    return replace(model, integer=np.zeros(model.width, dtype=bool))


@pytest.mark.parametrize("method", ["callback", "loop"])
def test_continuous_first_stages_match_the_extensive_form(method):
    for seed in range(12):
        stages = draw_two_stage(seed, 40)
        stages = replace(stages, core=continuous(stages.core))
        assert_solves(mc.benders(stages, method=method, solver="scip", gap=1e-7), stages)


@pytest.mark.parametrize("seed", range(3))
def test_a_continuous_master_without_bounds_needs_no_mip_solver(seed):
    model = continuous(network_design(seed, modules=INF))
    result = mc.benders(model, np.arange(24), method="callback", solver="scip")
    assert (result.status, result.statistics.iterations) == ("optimal", 0)
    assert result.bound - 1e-6 <= by_scipy(model) == pytest.approx(result.objective, rel=1e-4)


def test_the_loop_still_solves_its_master():
    result = mc.benders(continuous(network_design(0)), np.arange(24), method="loop", solver="scip")
    assert result.status == "optimal"
    assert result.statistics.iterations >= 1


def test_a_lazy_row_holds_in_a_continuous_master():
    model, ring = continuous(network_design(1)), np.arange(7)
    at_least_three = mc.Lazy(ring, lambda _: [mc.Cut(range(7), lower=3)])
    result = mc.benders(model, np.arange(24), plugins=[at_least_three], method="callback", solver="scip")
    expected = by_scipy(model.with_rows(Rows.from_dense(np.ones((1, 7)), np.array([3.0]))))
    assert result.status == "optimal"
    assert by_scipy(model) + 1 < expected == pytest.approx(result.objective, rel=1e-4)


def test_early_rounds_solve_only_a_sample():
    demands, calls = np.random.default_rng(0).uniform(0, 100, 64), np.zeros(64, dtype=int)

    def shortage(number):
        def evaluate(stock):
            calls[number] += 1
            return 3 * max(demands[number] - stock, 0), -3.0 * (stock < demands[number])

        return mc.Oracle(0, evaluate, 1 / 64, bound=0)

    first = MatrixModel(np.zeros(1), np.array([1000.0]), np.zeros(1, dtype=bool), np.ones(1))
    result = mc.benders(first, blocks=[shortage(each) for each in range(64)], solver="scip")
    optimum = min(stock + 3 * (demands - stock).clip(min=0).mean() for stock in demands)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
    assert np.median(calls) < calls.max()


@pytest.mark.parametrize(("seed", "modules"), [(0, 1), (1, 1), (2, 1), (3, 10_000)])
def test_the_warm_up_reaches_the_relaxation_under_feasibility_cuts(caplog, seed, modules):
    model = network_design(seed, modules=modules)
    with caplog.at_level(logging.INFO, "mipcallbacks"):
        result = mc.benders(model, method="callback", solver="scip")
    root_bound, optimum = float(re.findall(r"root after .*: bound (\S+),", caplog.text)[0]), by_scipy(model)
    assert by_scipy(model, relaxed=True) * (1 - 2e-4) <= root_bound <= optimum + 1e-6
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))


@pytest.mark.parametrize("seed", [685, 690, 708])
def test_huge_bounds_on_integers_cost_no_optimum(seed):
    result = mc.benders(network_design(seed, 6, 15, 4, modules=1e9), method="callback", solver="scip", gap=0)
    assert result.objective == pytest.approx(by_scipy(network_design(seed, 6, 15, 4, modules=50)))


@pytest.mark.parametrize("estimates", [0, 1, 2])
def test_rounded_cuts_remove_their_point_and_no_solution(estimates):
    """Three integers, a continuous variable and the estimates. Without those, all are feasibility cuts."""
    found = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        low = rng.integers(-2, 2, 4).astype(float)
        high = low + rng.integers(1, 4, 4)
        lower, upper = np.r_[low, rng.choice([-INF, -3, 0], estimates)], np.r_[high, np.full(estimates, INF)]
        master = MatrixModel(lower, upper, np.arange(len(lower)) < 3, np.zeros(len(lower)))
        y = np.where(rng.random(4) < 0.4, rng.choice([low, high]), rng.uniform(low, high))
        slopes = rng.normal(size=(6, 4)) * 10 ** rng.uniform(-1, 1, (6, 1)) * (rng.random((6, 4)) < 0.8)
        of_estimate = np.eye(estimates + 1)[rng.integers(0, estimates + 1, 6), :estimates]
        matrix = np.c_[slopes, of_estimate * rng.choice([0.25, 1], (6, 1))]
        point = np.r_[y, rng.choice([0, 0.3], estimates)]
        sides = matrix @ point - rng.choice([0, 0, 0.2], 6)
        is_row = matrix.any(axis=1)
        cuts = rounded_cuts(Rows.from_dense(matrix[is_row], sides[is_row]), master, 4, point)
        found += len(cuts)
        assert (cuts.violation(point) > 0).all()

        # The least that each estimate may be is the hardest test of a cut.
        whole = [np.arange(a, b + 1) for a, b in zip(low[:3], high[:3], strict=True)]
        for y in itertools.product(*whole, np.linspace(low[3], high[3], 5)):
            need = sides - slopes @ y
            if (need[~of_estimate.any(axis=1)] <= 0).all():
                least = [(need[own > 0] / own[own > 0]).max(initial=-1e3) for own in matrix[:, 4:].T]
                assert (cuts.violation(master.clip(np.r_[y, least])) <= 1e-9).all()
    assert found > 60
