"""What all problems do alike."""

import inspect
import subprocess
import sys
import typing
from pathlib import Path

import networkx as nx
import pytest

import formulations
import instances
import mipcallbacks as mc
from mipcallbacks.cli.app import run
from tests import SAVED

WITH_DEMANDS = {
    "network-design": "NetworkDesign",
    "convex-flow": "ConvexFlow",
    "unsplittable-flow": "UnsplittableFlow",
    "queueing-routing": "QueueingRouting",
    "capacity-assignment": "CapacityAssignment",
    "delay-routing": "DelayRouting",
}
ARCS = "tail,head,module_capacity,module_cost\na,b,10,3\n"


@pytest.mark.parametrize("name", WITH_DEMANDS)
def test_demands_are_scaled_and_answered_in_order(name):
    network, kind = instances.read(SAVED / f"{name}-v1.json"), getattr(formulations, WITH_DEMANDS[name])
    halved = [{**each.values, "amount": each.values["amount"] / 2} for each in network.demands]
    solution = kind(network, demand_scale=0.5).solve(method="default", solver="scip")
    assert solution.cost == pytest.approx(kind(network, demands=halved).solve(solver="scip").cost)
    assert [each[:2] for each in solution.demands] == [(each["source"], each["target"]) for each in halved]
    assert set(solution.records()) == {"arcs", "demands"}


@pytest.mark.parametrize("name", formulations.__all__)
def test_a_keyword_is_never_passed_over_as_a_graph_s_own_field(name):
    with pytest.raises(mc.InputError, match="unknown field 'budget'"):
        getattr(formulations, name)(nx.DiGraph([(0, 1)], author="anyone"), budget=3)


def test_shared_capacity_is_refused_where_each_way_has_its_own():
    graph = nx.Graph([(0, 1, {"capacity": 5})])
    assert "no arc has a 'cost'" in formulations.ConvexFlow(graph, demands=[(1, 0, 1)]).describe()
    with pytest.raises(mc.InputError, match="cannot share a link's capacity"):
        formulations.ConvexFlow(graph, links="undirected")


@pytest.fixture
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("arcs.csv").write_text(ARCS)
    Path("demands.csv").write_text("source,target,amount\na,b,7\n")


@pytest.mark.parametrize(("command", "option"), [("solve", "--output"), ("compare", "--csv")])
def test_no_output_replaces_a_file_that_was_read(tables, capfd, command, option):
    assert run([command, "arcs.csv", "--problem=network-design", option, "demands.csv"]) == 2
    assert "would be lost" in capfd.readouterr().err
    assert Path("demands.csv").read_text().endswith("7\n")


def test_a_campaign_runs_again_when_a_companion_file_has_changed(tables):
    def objectives():
        options = {"methods": "callback", "settings": {"problem": "network-design"}, "results": "runs.jsonl"}
        return [row["objective"] for row in mc.compare(["arcs.csv"], **options).rows]

    assert objectives() == [3]
    Path("demands.csv").write_text("source,target,amount\na,b,17\n")
    assert objectives() == [6]


def test_a_campaign_leaves_out_a_method_that_a_problem_lacks():
    rows = mc.compare([SAVED / "model-v1.lp", SAVED / "convex-flow-v1.json"], methods="loop").rows
    assert [(row["instance"], row["status"]) for row in rows] == [("model-v1.lp", "optimal")]


NOTHING_COMPILES_IN_A_SOLVE = """
import gc, sys
from numba.core.dispatcher import Dispatcher
from mipcallbacks.problems.files import load_problem

def signatures():
    kernels = (each for each in gc.get_objects() if issubclass(type(each), Dispatcher))
    return {(each.__name__, types) for each in kernels for types in each.signatures}

problem = load_problem(sys.argv[1], {}).problem
problem._load_kernels()
before = signatures()
for method in problem.methods:
    try:
        problem.solve(method=method, solver="scip", time_limit=0.5)
    except ValueError:
        pass
print(sorted({name for name, _ in signatures() - before}))
"""


@pytest.mark.parametrize("file", [*(f"{name}-v1.json" for name in WITH_DEMANDS), "feeder-v1.m"])
def test_kernels_are_loaded_before_the_clock_starts(file):
    command = [sys.executable, "-c", NOTHING_COMPILES_IN_A_SOLVE, SAVED / file]
    assert subprocess.check_output(command, text=True).strip() == "[]"


@pytest.mark.parametrize("name", formulations.__all__)
def test_an_editor_sees_a_problems_fields_and_its_solutions_records(name):
    kind = getattr(formulations, name)
    parameters = inspect.signature(kind).parameters.values()
    named = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
    assert named
    assert [each for each in named if f"{each}:" not in kind.__doc__ + (kind.__init__.__doc__ or "")] == []
    (solution,) = typing.get_args(kind.__orig_bases__[0])
    assert issubclass(solution, mc.Result)
    vague = (typing.Any, tuple, tuple[typing.Any, ...])
    hints = typing.get_type_hints(solution)
    assert [field for field, hint in hints.items() if hint in vague and not field.startswith("_")] == []
