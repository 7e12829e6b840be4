"""A solve logs its decisions."""

import logging

import pytest

from formulations import TreeDesign

from .test_load_indexed import terminals


@pytest.fixture
def log_of(caplog):
    def solve(network, **fields):
        with caplog.at_level(logging.INFO, "mipcallbacks"):
            TreeDesign(network, **fields).solve(solver="scip")
        return caplog.text

    return solve


def test_a_ring_with_a_spur_is_contracted(log_of):
    ends = [(0, 1), (1, 2), (2, 3), (3, 0), (2, 4)]
    arcs = [{"tail": tail, "head": head, "loss": 1, "closed": head != 0} for tail, head in ends]
    nodes = [{"id": node, "load": 1} for node in range(5)]
    text = log_of({"root": 0, "links": "undirected", "nodes": nodes, "arcs": arcs})
    assert "first tree: the arcs that are closed as given, at a cost of 27" in text
    assert "reductions: of 8 directed arcs, 1 are in no tree, and 0 are beaten" in text
    assert "master: on arcs, since costs depend on the flows" in text
    assert "contraction: 1 nodes in spurs and 3 in 1 chains leave 1 junctions, 0 links and 4 splits" in text


def test_small_whole_loads_get_the_load_indexed_master(log_of):
    text = log_of(terminals(1, count=12))
    assert "first tree: a greedy one" in text
    assert "master: load-indexed" in text
    assert "load-indexed root: bound" in text
    assert "master: on arcs" not in text


@pytest.mark.parametrize(
    ("loads", "capacity", "reason"),
    [
        ([1, 1, 0], 1, "not every load is positive"),
        ([1, 1, 1.5], 2, "the loads are not whole multiples of the least"),
        ([1, 1, 1], 3, "one arc can carry the whole load"),
        ([1, 10, 10], 13, "an arc can carry more than 12 times the least load"),
    ],
)
def test_why_the_master_is_not_load_indexed(log_of, loads, capacity, reason):
    arcs = [{"tail": i, "head": j, "fixed_cost": 1 if i else 5} for j in range(4) for i in range(j)]
    nodes = [{"id": node, "load": load} for node, load in enumerate(loads, 1)]
    text = log_of({"arcs": arcs}, root=0, links="undirected", nodes=nodes, capacity=capacity)
    assert f"master: on arcs, since {reason}" in text
