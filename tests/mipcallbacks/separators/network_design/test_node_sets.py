import itertools

import networkx as nx
import numpy as np
import pytest

from formulations.network_design.layout import lay_out
from mipcallbacks.graph.digraph import Digraph
from mipcallbacks.separators.network_design import cutset
from mipcallbacks.separators.network_design.node_sets import connected_sets, tight_sets

from .networks import arc, statement_of


def labels(nodes):
    return np.random.default_rng(0).integers(1, 2**50, nodes)


def rows_at(statement, items):
    layout = lay_out(statement, reduce=True)
    separate = cutset.CutsetSeparator(layout.graph, layout.commodities, layout.supply)
    return {(tuple(index), lower / value[0]) for index, value, lower, _ in separate(np.r_[items, 0.0])}


@pytest.mark.parametrize("seed", range(8))
def test_the_pool_holds_each_set_that_splits_its_component_in_two(seed):
    graph = nx.gnm_random_graph(8, 7 + seed, seed)
    both_ways = Digraph.of(8, *zip(*graph.to_directed().edges, strict=True))
    sets, is_complete = connected_sets(both_ways, labels(8), 400)
    expected = [{node} for node in graph]
    for inside in (set(each) for size in (2, 3, 4) for each in itertools.combinations(graph, size)):
        rest = nx.node_connected_component(graph, min(inside)) - inside
        if nx.is_connected(graph.subgraph(inside)) and (not rest or nx.is_connected(graph.subgraph(rest))):
            expected.append(inside)
    assert is_complete
    assert sorted(row.nonzero()[0].tolist() for row in sets) == sorted(map(sorted, expected))
    assert not connected_sets(both_ways, labels(8), 0)[1]


def test_the_local_search_lists_only_tight_sets_and_each_once():
    surplus = np.random.default_rng(0).normal(size=(7, 7))
    np.fill_diagonal(surplus, 0)
    sets = tight_sets(surplus, np.eye(7, dtype=bool), labels(7), -1.0)
    assert len(sets) == len(np.unique(sets, axis=0)) > 0
    assert all(surplus[inside][:, ~inside].sum() < -1 for inside in sets)


@pytest.mark.parametrize("pool", [400, 0])
@pytest.mark.parametrize("spare_nodes", [(), ("island",)])
def test_a_bottleneck_in_the_middle_is_found(pool, spare_nodes, monkeypatch):
    monkeypatch.setattr(cutset, "POOL_SIZE", pool)
    path = [arc(node, node + 1, (10, 1)) for node in range(5)]
    statement = statement_of(path, [(0, 5, 15)], nodes=spare_nodes)
    assert rows_at(statement, [2, 2, 1.5, 2, 2]) == {((2,), 2)}


def test_an_undirected_link_carries_both_ways_beside_useless_links():
    statement = statement_of([arc(0, 1, (10, 1)), arc(0, 1), arc(1, 1)], [(0, 1, 6), (1, 0, 6)], "undirected")
    assert rows_at(statement, [1.2]) == {((0,), 2)}
