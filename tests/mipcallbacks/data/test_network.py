from collections import namedtuple

import networkx as nx
import numpy as np
import pytest

from formulations.network_design.read import read_statement
from formulations.network_design.statement import Arc, Demand, Module
from mipcallbacks.core.errors import InputError
from mipcallbacks.data.network import Network


def test_a_mapping_with_numpy_numbers():
    one, two = np.arange(1, 3)
    arc = {"tail": one, "head": two, "capacity": np.float32(2.5), "modules": [(10, np.int64(3))]}
    statement = read_statement(Network.of({"arcs": [arc], "demands": [(1, two, 4)]}))
    assert statement.arcs == (Arc(1, 2, 0, 2.5, 0, (Module(10, 3),)),)
    assert statement.demands == (Demand(1, 2, 4),)
    assert {type(node) for node in statement.nodes} == {int}


@pytest.mark.parametrize(
    ("kind", "links", "arcs"),
    [
        (nx.DiGraph, "directed", 1),
        (nx.MultiDiGraph, "directed", 2),
        (nx.Graph, "undirected", 1),
        (nx.MultiGraph, "undirected", 2),
    ],
)
def test_a_networkx_graph_keeps_its_own_nodes_and_may_carry_other_fields(kind, links, arcs):
    graph = kind(demands={((0, 0), "b"): 3}, drawn_by="me")
    graph.add_node("alone", colour="red")
    graph.add_edges_from([((0, 0), "b")] * 2, capacity=5, weight=1)
    statement = read_statement(Network.of(graph))
    assert (statement.nodes, statement.link_kind) == (("alone", (0, 0), "b"), links)
    assert statement.arcs == (Arc((0, 0), "b", 0, 5, 0, ()),) * arcs
    assert statement.demands == (Demand((0, 0), "b", 3),)


def test_setting_fields_leaves_the_original_alone():
    network = Network.of({"arcs": [{"tail": 1, "head": 2}], "demands": [(1, 2, 3)]})
    changed = read_statement(network.with_fields({"links": "bidirected", "demands": {(2, 1): 7}}))
    assert (changed.link_kind, changed.demands) == ("bidirected", (Demand(2, 1, 7),))
    assert (read_statement(network).link_kind, read_statement(network).demands) == (
        "directed",
        (Demand(1, 2, 3),),
    )
    assert Network.of(network) is network


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("polska.txt", "instances.read"),
        (None, "not NoneType"),
        ({}, "'arcs' is missing"),
        ({"arc": []}, "did you mean 'arcs'"),
        ({"arcs": [{"tail": 1, "head": 2}, {"tail": "2", "head": 3}]}, "arc 2: the node '2' is written 2"),
        ({"nodes": [{"id": "a"}], "arcs": [{"tail": "a ", "head": "b"}]}, "'a ' is written 'a'"),
        ({"nodes": [{"id": 1}, {"id": 1}], "arcs": []}, "listed twice"),
        ({"arcs": [{"tail": 1, "head": 2, "capacity": np.float32("nan")}]}, "must be a number"),
        (nx.DiGraph([(1, 2, {"capacty": 3})]), r"edge \(1, 2\): .*did you mean 'capacity'"),
        (nx.DiGraph([(1, 2, {"capacity": -3})]), "must not be negative"),
        (nx.DiGraph([(1, 2)], demands=[(1, 3, 1)]), "unknown node 3"),
        (nx.DiGraph([(1, 2)], demands=[([1], 2, 1)]), "'source' must be"),
        (nx.DiGraph([(1, 2)], demands=[(([1],), 2, 1)]), "'source' must be"),
        (nx.DiGraph([(1, 2)], demands={1: 5}), "demand 1: expected named fields"),
    ],
)
def test_bad_sources(source, cause):
    with pytest.raises(InputError, match=cause):
        read_statement(Network.of(source))


@pytest.mark.parametrize("names", ["target source amount", "target origin volume"])
def test_a_named_tuple_is_read_by_its_names(names):
    demand = namedtuple("Demand", names)("b", "a", 3)
    network = Network.of({"arcs": [{"tail": "a", "head": "b"}], "demands": [demand]})
    assert network.demands[0].values == {"source": "a", "target": "b", "amount": 3}
