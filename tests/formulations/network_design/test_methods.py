import copy
import json
import math
import subprocess
import sys
from functools import cache

import networkx as nx
import numpy as np
import pytest

import instances
import mipcallbacks as mc
from formulations import NetworkDesign
from formulations.network_design.layout import lay_out
from formulations.network_design.master.flows import compact_model
from formulations.network_design.read import read_statement

from .oracle import optimum, tiny_problem

enumerated = cache(lambda seed: optimum(tiny_problem(seed)))


def one_arc(amount, **arc):
    return {"arcs": [{"tail": "a", "head": "b", **arc}], "demands": [("a", "b", amount)]}


def modules(*pairs):
    return [{"capacity": capacity, "cost": cost} for capacity, cost in pairs]


@pytest.fixture(params=NetworkDesign.methods)
def any_method(request):
    return request.param


def test_equals_enumeration(solver, any_method):
    for seed in range(24):
        solution = NetworkDesign(tiny_problem(seed)).solve(solver=solver, method=any_method, gap=0, threads=1)
        if enumerated(seed) == math.inf:
            assert (solution.status, solution.verified) == ("infeasible", False), seed
            assert "demand from" in solution.message
        else:
            assert (solution.status, solution.verified) == ("optimal", True), seed
            assert solution.objective == pytest.approx(enumerated(seed)), seed


@pytest.mark.parametrize("seed", range(3))
def test_callback_equals_compact_on_larger_networks(solver, seed):
    sizes = {"nodes": 6, "links": 8, "demands": 10, "modules": 1 + seed % 2}
    network = instances.generate("network-design", seed=seed, fixed_cost=seed / 2, unit_cost=0.01, **sizes)
    ours, whole = (
        NetworkDesign(network).solve(solver=solver, method=m, gap=0) for m in ("callback", "compact")
    )
    assert ours.status == whole.status == "optimal"
    assert ours.objective == pytest.approx(whole.objective)


@pytest.mark.parametrize(("flow_scale", "cost_scale"), [(1e6, 1), (1e-6, 1e-6), (1e9, 1e9), (1, 1e-8)])
def test_units_do_not_matter(solver, flow_scale, cost_scale):
    for seed in (1, 2, 4, 7):
        problem = copy.deepcopy(tiny_problem(seed))
        for arc in problem["arcs"]:
            arc.update(
                capacity=arc["capacity"] * flow_scale,
                fixed_cost=arc["fixed_cost"] * cost_scale,
                unit_cost=arc["unit_cost"] * cost_scale / flow_scale,
                modules=modules(
                    *((m["capacity"] * flow_scale, m["cost"] * cost_scale) for m in arc["modules"])
                ),
            )
        for demand in problem["demands"]:
            demand["amount"] *= flow_scale
        objective = NetworkDesign(problem).solve(solver=solver).objective
        assert (math.inf if objective is None else objective / cost_scale) == pytest.approx(enumerated(seed))


@pytest.mark.parametrize(("amount", "count"), [(1e6, 1), (1e6 + 0.1, 2), (0.01, 1), (2e6 - 1e-8, 2)])
def test_a_sliver_of_a_large_module_is_paid_in_full(solver, any_method, amount, count):
    solution = NetworkDesign(one_arc(amount, modules=modules((1e6, 7)))).solve(
        solver=solver, method=any_method
    )
    assert (solution.verified, solution.objective, solution.arcs[0].modules) == (True, 7 * count, (count,))
    assert solution.status == "optimal"


def test_a_tiny_demand_beside_a_large_one_gets_its_arc(solver, method):
    arcs = [{"tail": "a", "head": head, "modules": modules((1e6, 5))} for head in "bcd"]
    problem = NetworkDesign({"arcs": arcs, "demands": [("a", "b", 1e6), ("a", "c", 1e-6), ("a", "d", 9e5)]})
    solution = problem.solve(solver=solver, method=method)
    assert (solution.status, solution.objective) == ("optimal", 15)


def test_the_thesis_cut_that_counts_hops_would_remove_this_optimum():
    ends = [
        ("s", "a", 9),
        ("a", "b", 9),
        ("b", "t", 9),
        ("s", "c", 1),
        ("c", "d", 1),
        ("d", "e", 1),
        ("e", "t", 1),
    ]
    arcs = [{"tail": tail, "head": head, "modules": modules((1, cost))} for tail, head, cost in ends]
    solution = NetworkDesign({"arcs": arcs, "demands": [("s", "t", 1)]}).solve(method="three-stage")
    assert solution.objective == 4
    assert [path.nodes for path in solution.demands[0].paths] == [tuple("scdet")]


@pytest.mark.parametrize("demands", [[], [("a", "b", 0)], [("a", "a", 5)]])
@pytest.mark.parametrize("arc", [{}, {"modules": modules((1, 1)), "unit_cost": 1}])
def test_nothing_to_route_costs_nothing(solver, any_method, demands, arc):
    solution = NetworkDesign(one_arc(1, **arc), demands=demands).solve(solver=solver, method=any_method)
    assert (solution.status, solution.objective, solution.verified) == ("optimal", 0, True)


def test_an_unreachable_demand_is_named():
    solution = NetworkDesign(one_arc(1, capacity=5), demands=[("a", "b", 1), ("b", "a", 1)]).solve()
    assert (solution.status, solution.objective, solution.bound) == ("infeasible", None, math.inf)
    assert "demand from b to a" in solution.message
    assert "from a to b" not in solution.message


def test_a_demand_that_does_not_fit_is_named(any_method):
    solution = NetworkDesign(one_arc(6, capacity=5, fixed_cost=1)).solve(method=any_method)
    assert solution.status == "infeasible"
    assert solution.message == "demand from a to b asks for 6, and at most 5 fits"


def test_demands_that_fit_only_one_by_one_name_the_arc():
    solution = NetworkDesign(one_arc(0, capacity=5), demands=[("a", "b", 3), ("a", "b", 3)]).solve()
    assert "do not fit together on the arc from a to b" in solution.message


def test_a_networkx_graph_with_any_nodes(tmp_path):
    graph = nx.grid_2d_graph(2, 3)
    nx.set_edge_attributes(graph, dict.fromkeys(graph.edges, modules((10, 1))), "modules")
    problem = NetworkDesign(graph, demands={((0, 0), (1, 2)): 6, ((1, 2), (0, 0)): 6})
    solution = problem.solve()
    assert (solution.objective, solution.verified) == (6, True)
    solution.save(tmp_path / "grid.json")
    assert problem.verify(json.loads((tmp_path / "grid.json").read_text())).cost == 6


def test_a_time_limit_returns_a_verified_design_and_a_bound(solver):
    problem = NetworkDesign(instances.generate("network-design", nodes=30, links=60, demands=300))
    seen = []
    solution = problem.solve(solver=solver, time_limit=1, progress=seen.append)
    assert (solution.status, solution.verified) == ("time_limit", True)
    assert 0 <= solution.bound < solution.objective
    assert seen
    assert solution.history[-1][1:] == (solution.objective, solution.bound)


def test_no_time_at_all_gives_no_design():
    solution = NetworkDesign(tiny_problem(1)).solve(time_limit=0)
    assert (solution.status, solution.objective, solution.arcs) == ("time_limit", None, ())


def test_the_library_prints_nothing(solver, any_method, capfd):
    NetworkDesign(tiny_problem(1)).solve(solver=solver, method=any_method)
    assert capfd.readouterr() == ("", "")


def test_no_kernel_is_compiled_or_loaded_on_the_clock():
    script = """
from numba.core import event
import instances
from formulations import NetworkDesign
from formulations.network_design.precompile import load_kernels
load_kernels()
with event.install_recorder("numba:compiler_lock") as seen:
    for nodes, method in (30, "callback"), (5, "three-stage"), (5, "callback-with-flows"):
        network = instances.generate("network-design", nodes=nodes, unit_cost=0.01)
        NetworkDesign(network).solve(solver="scip", method=method, time_limit=0.5)
print(len(seen.buffer))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "0\n"


@pytest.mark.parametrize(
    ("options", "words"),
    [({"method": "calback"}, "'callback'"), ({"solver": "cplx"}, "'cplex'"), ({"gap": -1}, "gap must be")],
)
def test_bad_options(options, words):
    with pytest.raises(mc.InputError, match=words):
        NetworkDesign(tiny_problem(1)).solve(**options)


def test_the_compact_model_is_a_whole_network():
    """Without the sources' rows, SCIP finds no network cuts, and the baseline is several times slower."""
    layout = lay_out(read_statement(instances.generate("network-design", nodes=5)), reduce=True)
    rows = compact_model(layout, per_demand=False).rows
    balance = rows.take(rows.lower == rows.upper)
    assert not np.bincount(balance.index, balance.value).any()
