import networkx as nx
import pytest

import instances
from mipcallbacks import InputError

GML = 'graph [\n node [ id 0 label "A &amp; B" ]\n'
GML += ' node [ id 1 label "A &amp; B" Longitude 2.5 Latitude -1 ]\n%s\n]'
GRAPHML = '<graphml>\n<key id="c" attr.name="capacity" attr.type="int"/>\n'
GRAPHML += '<graph><node id="0"/>\n%s</graph></graphml>'


def read(tmp_path, text):
    (tmp_path / "net").write_text(text, encoding="utf-8")
    return instances.read(tmp_path / "net")


def test_parallel_edges_and_repeated_labels(tmp_path):
    network = read(tmp_path, GML % ("edge [ source 0 target 1 ]" * 2))
    assert (len(network.arcs), list(network.node_numbers)) == (2, [0, 1])
    assert network.nodes[1].values == {"id": 1, "label": "A & B", "x": 2.5, "y": -1}


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml])
@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph])
def test_what_networkx_writes(tmp_path, write, kind):
    graph = kind([(0, 1, {"capacity": 1e10}), (0, 1, {"capacity": 2.5e-6}), (1, 2, {"capacity": 3.0})], mtu=5)
    write(graph, tmp_path / "net")
    network = instances.read(tmp_path / "net")
    assert [(arc.node("tail"), arc.node("head"), arc.number("capacity")) for arc in network.arcs] == list(
        graph.edges(data="capacity")
    )
    assert (network.fields.number("mtu"), "links" in network.fields.values) == (5, not graph.is_directed())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (GML % "edge [ source 0 target 7 ]", "line 4: edge 1: its target is no node's id: 7"),
        (GML % "edge [ source 0 target 1 cost 1,5 ]", "line 4: .*decimals with a point"),
        (GML % "edge [ source 0", "cut short"),
        (GML % ("a [ " * 1000), "nested deeper"),
        (
            GRAPHML % '<edge source="0" target="0"><data key="c">x</data></edge>',
            "line 4: 'capacity' is declared as int",
        ),
        (GRAPHML % "<hyperedge/>", "line 4: .*not supported"),
        (GRAPHML % ("<a>" * 1000), "nested deeper"),
        ((GRAPHML % "")[:-12], "cut short"),
        (
            '<!DOCTYPE graphml [<!ENTITY a "text">]>' + GRAPHML % '<node id="&a;"/>',
            "entities are not expanded",
        ),
    ],
)
def test_a_damaged_file_gets_its_line_and_cause(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)
