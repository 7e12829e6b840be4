"""What a user sees of a solve: its log, that it repeats, and the constructor's signature."""

import inspect
import logging
import time
from typing import get_type_hints

import pytest

import instances
import mipcallbacks as mc
from formulations import NetworkDesign
from formulations.network_design import limits, methods
from formulations.network_design.heuristics import annealing, repair
from formulations.network_design.solution import ArcDesign, DesignSolution

from .test_flow_cuts import layout_of


def generated(**settings):
    return instances.generate(
        "network-design", **{"seed": 1, "nodes": 6, "links": 9, "demands": 9, **settings}
    )


def fixed_charges():
    network = generated(nodes=8, links=20, demands=14, fixed_cost=20, unit_cost=1)
    arcs = [{**arc.values, "modules": [], "capacity": 70} for arc in network.arcs]
    return NetworkDesign({"arcs": arcs, "demands": [dict(demand.values) for demand in network.demands]})


PROBLEMS = {
    "projected": lambda: NetworkDesign(generated()),
    "with flows": lambda: NetworkDesign(generated(fixed_cost=2)),
    "single paths": lambda: NetworkDesign(generated(), routing="single-path"),
    "fixed charges": fixed_charges,
}


def trace(problem, **options):
    solution = problem.solve(solver="scip", threads=1, gap=0.02, **options)
    return solution.answer(), solution.bound, solution.statistics.nodes, solution.statistics.cuts


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_same_seed_gives_the_same_answer_however_fast_the_clock_runs(name, is_large, monkeypatch):
    monkeypatch.setattr(repair, "FIRST_ANNEALING", 10)
    if is_large:
        monkeypatch.setattr(limits, "_LARGE_NODES", 0)
    first, clock = trace(PROBLEMS[name](), seed=7), time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: 1e4 * clock())
    assert trace(PROBLEMS[name](), seed=7) == first


@pytest.mark.parametrize("name", ["projected", "with flows", "single paths"])
def test_the_seed_reaches_the_annealer(name, monkeypatch):
    monkeypatch.setattr(repair, "FIRST_ANNEALING", 1)
    problem, anneal, seeds = PROBLEMS[name](), annealing._anneal, []
    problem._load_kernels()

    def spy(*arguments):
        seeds.append(inspect.signature(anneal.py_func).bind(*arguments).arguments["seed"])
        return anneal(*arguments)

    def seeds_for(seed):
        seeds.clear()
        trace(problem, seed=seed)
        return list(seeds)

    monkeypatch.setattr(annealing, "_anneal", spy)
    assert seeds_for(None)[:3] == seeds_for(0)[:3] == [1, 2, 3]
    assert len(set(seeds_for(1)[:3] + seeds_for(2)[:3]) - {1, 2, 3}) == 6


def test_the_seed_changes_the_annealers_paths():
    layout = layout_of(generated(nodes=12, links=30, demands=40))
    paths = [annealing.SinglePathAnnealer(layout, seed).run(5).paths.arcs.tolist() for seed in (1, 1, 2**31)]
    assert paths[0] == paths[1] != paths[2]


@pytest.mark.parametrize("name", ["projected", "with flows", "fixed charges"])
def test_the_seed_reaches_the_local_search(name, monkeypatch):
    seeds, create = [], repair.RepairHeuristic.__init__

    def spy(heuristic, *arguments):
        create(heuristic, *arguments)
        seeds.append(heuristic._random.bit_generator.seed_seq.entropy)

    monkeypatch.setattr(repair.RepairHeuristic, "__init__", spy)
    PROBLEMS[name]().solve(solver="scip", seed=7)
    assert set(seeds) == {7}


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("projected", ["the master projects the flows out, because most of the cost"]),
        ("with flows", ["the master keeps the flows, because opening is over 10% of the investment"]),
        ("single paths", ["the master keeps the flows, because single paths"]),
        ("fixed charges", ["only fixed charges", "Lagrangian root: incumbent", "arcs, the root closes"]),
    ],
)
def test_the_log_says_which_master_and_why(name, lines, caplog):
    with caplog.at_level(logging.INFO, "mipcallbacks"):
        PROBLEMS[name]().solve(solver="scip", threads=1)
    for line in lines:
        assert line in caplog.text


def test_the_log_tells_of_reductions_the_quick_design_and_a_skipped_solver(caplog, monkeypatch):
    monkeypatch.setattr(limits, "_LARGE_NODES", 0)
    monkeypatch.setattr(methods, "_SET_UP_SECONDS", 1e6)
    arcs = [{"tail": "a", "head": "b", "modules": [(5, 4), (5, 9)]}]
    with caplog.at_level(logging.INFO, "mipcallbacks"):
        NetworkDesign({"arcs": arcs}, demands=[("a", "b", 8)]).solve(method="compact", time_limit=60)
    assert "1 of the arcs' 2 module types are dominated" in caplog.text
    assert "a quick design comes first: cost 8, bound 6.39" in caplog.text
    assert "too little time is left to set the model up" in caplog.text


def test_the_constructor_names_its_fields_and_hints_at_a_misspelt_one():
    assert {"demands", "links", "routing", "model"} <= inspect.signature(NetworkDesign).parameters.keys()
    network = {"links": "undirected", "arcs": [{"tail": "a", "head": "b", "capacity": 1}], "demands": []}
    assert "undirected" in NetworkDesign(network).describe()
    assert "bidirected" in NetworkDesign(network, links="bidirected").describe()
    with pytest.raises(mc.InputError, match="'routing'"):
        NetworkDesign(network, ruoting="split")


def test_an_editor_knows_the_type_of_a_load():
    assert get_type_hints(DesignSolution)["arcs"] == tuple[ArcDesign, ...]
    assert get_type_hints(ArcDesign)["load"] is float
