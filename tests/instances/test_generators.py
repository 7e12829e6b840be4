import inspect

import networkx as nx
import numpy as np
import pytest

import instances
from formulations.network_design.read import read_statement
from instances.generators import GENERATORS, network_design
from mipcallbacks.core.errors import InputError
from mipcallbacks.data import documents

from .reading import stated


def generated(**settings):
    return read_statement(instances.generate("network-design", **settings))


def test_the_seed_decides():
    assert generated(seed=3) == generated(seed=np.int64(3)) != generated(seed=4)


@pytest.mark.parametrize(("nodes", "links", "demands"), [(2, 1, 2), (3, 3, 0), (6, 15, 30), (12, 12, 5)])
def test_the_sizes_are_as_asked_and_every_demand_has_a_route(nodes, links, demands):
    statement = generated(nodes=nodes, links=links, demands=demands, modules=2, fixed_cost=1, unit_cost=0.1)
    graph = nx.DiGraph((arc.tail, arc.head) for arc in statement.arcs)
    assert (len(graph), len(graph.edges), len(statement.demands)) == (nodes, 2 * links, demands)
    assert nx.is_strongly_connected(graph)
    assert all(len(arc.modules) == 2 and arc.fixed_cost and arc.unit_cost for arc in statement.arcs)


def test_a_written_instance_reads_back_the_same(tmp_path):
    assert stated(tmp_path, documents.dump(network_design(1, modules=3))) == generated(seed=1, modules=3)


@pytest.mark.parametrize(
    "settings",
    [
        {"nodes": 1},
        {"nodes": 4.5},
        {"nodes": "ten"},
        {"nodes": 10**9},
        {"links": 3},
        {"demands": 91},
        {"modules": 0},
        {"module_capacity": 0},
        {"fixed_cost": -1},
        {"node": 5},
        {"seed": None},
        {"seed": -1},
        {"seed": [1]},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        generated(**settings)


@pytest.mark.parametrize("kind", GENERATORS)
def test_the_defaults_in_a_signature_are_those_in_effect(kind):
    generator = GENERATORS[kind]
    parameters = inspect.signature(generator).parameters.values()
    defaults = {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}
    needed = {"topology": instances.sample("ring")} if "topology" in defaults else {}
    assert generator(**defaults | needed) == generator(**needed)
    for name in defaults:
        assert f"{name}: " in generator.__doc__
        with pytest.raises(InputError, match=f"'{name}'"):
            generator(**needed | {name: None})
        with pytest.raises(InputError, match=f"did you mean '{name}'"):
            generator(**needed | {name + "x": 1})


def test_an_unknown_kind():
    with pytest.raises(InputError, match="unknown generator"):
        instances.generate("weather")
