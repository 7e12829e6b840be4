"""Large problems: the quick design and its bound, stopping, and the stated limits."""

import itertools
import math
import random
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import mipcallbacks as mc
from formulations import NetworkDesign
from formulations.network_design import layout as layouts
from formulations.network_design import limits, methods
from formulations.network_design.clock import within
from formulations.network_design.heuristics.quick import cheapest_paths
from formulations.network_design.layout import lay_out
from formulations.network_design.solution import answer_of
from formulations.network_design.verify import verify
from mipcallbacks.core.stopping import checkpoints
from mipcallbacks.core.stopping.control import Stopped
from mipcallbacks.separators.network_design import cutset
from tests.native import native

from .test_models import VARIANTS, assert_optimum, optimum, tiny


def grid(side, demands, **fields):
    draw, cells = random.Random(0), list(itertools.product(range(side), repeat=2))
    arcs = [
        {"tail": i * side + j, "head": k * side + m, "modules": [(400, draw.randint(10, 99))]}
        for i, j in cells
        for k, m in ((i + 1, j), (i, j + 1), (i - 1, j), (i, j - 1))
        if 0 <= k < side and 0 <= m < side
    ]
    wanted = [(*draw.sample(range(side * side), 2), draw.randint(1, 30)) for _ in range(demands)]
    return NetworkDesign({"arcs": arcs, "demands": wanted, **fields})


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr(limits, "_LARGE_NODES", 0)


@pytest.mark.usefixtures("all_are_large")
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_steps_for_large_problems_equal_enumeration(variant, monkeypatch):
    """With paths in place of flow tables, no pool of cutsets, and the shortest slices."""
    monkeypatch.setattr(layouts, "MAX_FLOWS", 0)
    monkeypatch.setattr(cutset, "_MAX_TABLE_NODES", 0)
    monkeypatch.setattr(checkpoints, "PLUGIN_SLICE_STEPS", 0)
    method = "callback" if "single-path" in variant else "callback-projected"
    for seed in range(2):
        solution = NetworkDesign(tiny(variant, seed)).solve(solver="scip", method=method, gap=0)
        assert_optimum(solution, optimum(variant, seed))


@pytest.mark.usefixtures("all_are_large")
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_quick_design_and_bound_enclose_the_optimum(variant, monkeypatch):
    monkeypatch.setattr(methods, "_SET_UP_SECONDS", 1e6)
    for seed in range(2):
        problem, best = NetworkDesign(tiny(variant, seed)), optimum(variant, seed)
        solution = problem.solve(method="compact", time_limit=60)
        assert solution.solver == "none"
        if best == math.inf:
            assert solution.objective is None
        else:
            assert problem.verify(solution)
            assert solution.bound - 1e-6 <= best <= solution.objective + 1e-6


def test_trees_find_what_the_search_by_hops_finds(monkeypatch):
    statement = grid(5, 80)._statement
    small = lay_out(statement, reduce=True).admissible
    monkeypatch.setattr(limits, "_LARGE_NODES", 0)
    length = np.random.default_rng(0).choice([0.0, 0.0, 1.0, 2.0, np.inf], len(small.graph.tail))
    distance, paths = lay_out(statement, reduce=True).admissible.cheapest(length)
    expected, fewest_hops = small.cheapest(length)
    assert np.array_equal(distance, expected)
    assert np.array_equal(paths.start, fewest_hops.start)


def test_a_long_search_stops_between_stretches():
    layout = lay_out(grid(40, 2000)._statement, reduce=True)
    with pytest.raises(Stopped):
        within(1e-3, lambda: cheapest_paths(layout))


@pytest.mark.parametrize("method", ["callback", "three-stage", "compact"])
def test_many_demands_get_a_design_and_a_bound_in_time(method):
    solution = grid(12, 8000).solve(solver="scip", method=method, time_limit=1)
    assert (solution.status, solution.verified) == ("time_limit", True)
    assert 0 < solution.bound < solution.objective
    assert solution.seconds < 10


def test_an_interrupt_returns_the_first_design_and_memory_follows_the_input():
    def interrupt(now):
        if now.objective is not None:
            raise KeyboardInterrupt

    problem = grid(50, 300)
    problem._load_kernels()
    tracemalloc.start()
    try:
        solution, peak = problem.solve(progress=interrupt), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (solution.status, solution.verified) == ("interrupted", True)
    assert peak < 8 * 2500**2  # one table of nodes by nodes


def test_too_many_flows_are_refused_or_left_to_the_heuristic():
    with pytest.raises(mc.InputError, match=r"1,080,000, and the limit is 1,000,000; .*default method"):
        grid(10, 3000).solve(method="compact-per-demand")
    problem = grid(10, 3000, routing="single-path")
    with pytest.raises(mc.InputError, match="flow variables"):
        problem.add_to(native("scip").model)
    solution = problem.solve()
    assert (solution.status, solution.verified) == ("feasible", True)
    assert "only the heuristic" in solution.message


def test_too_large_tables_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE", 100)
    with pytest.raises(mc.InputError, match=r"sources of demand times 25 nodes .* the limit is 100"):
        grid(5, 30).solve()


def test_too_many_failures_are_refused_unless_a_node_hangs_on_one_link(monkeypatch):
    monkeypatch.setattr(limits, "MAX_FAILURE_ROUTES", 0)
    with pytest.raises(mc.InputError, match="arcs that may fail times 5 demands"):
        grid(3, 5, survivability="link-failure").solve()
    arcs = [{"tail": 0, "head": 1, "modules": [(1, 1)]}]
    problem = NetworkDesign({"arcs": arcs, "demands": [(0, 1, 1)], "survivability": "link-failure"})
    assert problem.solve().status == "infeasible"


def test_a_shared_route_over_the_failed_arc_is_a_fault():
    problem = grid(2, 3, survivability="link-failure")
    answer = answer_of(problem.solve(solver="scip"), shares_routes=True)
    answer["failures"][0]["demands"] = list(answer["demands"])
    assert "but its capacity is 0" in verify(problem._statement, {"answer": answer}).faults[0]


def test_a_solve_loads_all_that_it_needs_and_no_more():
    script = """
from numba.core import event
from formulations import NetworkDesign
from formulations.network_design import lagrangian_root, limits
from formulations.network_design.heuristics import local_search
from tests.formulations.network_design.test_models import VARIANTS, tiny

def solve(variant, method):
    problem = NetworkDesign(tiny(variant, 1))
    problem._load_kernels_for(method)
    with event.install_recorder("numba:compiler_lock") as seen:
        problem.solve(solver="scip", method=method)
    assert not seen.buffer, (variant, method)

solve("modular", "compact")
solve("modular", "three-stage")
solve("survivable", "callback")
solve("single-path", "callback")
assert not local_search.reequip.signatures
solve("modular", "callback")
assert not lagrangian_root._climb.signatures
limits._LARGE_NODES = 0
for variant in VARIANTS:
    solve(variant, "callback")
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr == ""
