import itertools

import networkx as nx
import numpy as np
import pytest

from mipcallbacks.graph.digraph import Commodities, Digraph
from mipcallbacks.graph.flows import decompose_flow, min_cut
from mipcallbacks.graph.shortest_paths import demand_distance, path_to, shortest_paths

NODES = 7


def random_graphs(count=40):
    """With loops, parallel arcs, zero weights and nodes out of reach."""
    random = np.random.default_rng(0)
    for _ in range(count):
        arcs = random.integers(25)
        yield Digraph.of(NODES, *random.integers(NODES, size=(2, arcs))), random.integers(9, size=arcs) / 4


def walk(graph, source, path):
    nodes = [source, *graph.head[list(path)]]
    assert graph.tail[list(path)].tolist() == nodes[:-1]
    assert len(set(nodes)) == len(nodes)
    return nodes[-1]


def test_shortest_paths_agree_with_networkx():
    for graph, length in random_graphs():
        length[length == 2] = np.inf
        other = nx.MultiDiGraph()
        other.add_nodes_from(range(NODES))
        other.add_weighted_edges_from(
            arc for arc in zip(graph.tail, graph.head, length, strict=True) if arc[2] < np.inf
        )
        distance, entering = shortest_paths(graph, length, np.arange(NODES))
        for source in range(NODES):
            expected = nx.single_source_dijkstra_path_length(other, source)
            assert distance[source].tolist() == [expected.get(node, np.inf) for node in range(NODES)]
            for node, far in expected.items():
                path = path_to(node, entering[source].tolist(), graph.tail.tolist())
                assert (walk(graph, source, path), length[path].sum()) == (node, far)


def test_demand_distance_adds_repeated_demands_and_ignores_nodes_without_any():
    graph, length = Digraph.of(4, [0, 1], [1, 2]), np.array([2.0, 3.0])
    assert demand_distance(graph, Commodities.of(4, [0, 0, 1], [2, 2, 2], [1, 2, 10]), length) == 45
    assert demand_distance(graph, Commodities.of(4, [0], [3], [1]), length) == np.inf


@pytest.mark.parametrize("scale", [1e-7, 0.1, 1e6])
def test_min_cut_agrees_with_networkx(scale):
    for graph, weight in random_graphs():
        summed = np.zeros((NODES, NODES))
        np.add.at(summed, (graph.tail, graph.head), weight)
        other = nx.from_numpy_array(summed, create_using=nx.DiGraph)
        for source, target in itertools.permutations(range(3), 2):
            expected = nx.maximum_flow_value(other, source, target, capacity="weight")
            flow, inside = min_cut(graph, weight * scale, source, target, np.inf)
            assert flow / scale == pytest.approx(expected)
            assert (inside[source], inside[target]) == (True, False)
            assert summed[inside][:, ~inside].sum() == expected
            assert min_cut(graph, weight * scale, source, target, flow / 2)[0] >= flow / 2


def test_min_cut_takes_flow_back():
    graph = Digraph.of(8, [0, 1, 2, 1, 4, 5, 0, 6, 7], [1, 2, 3, 4, 5, 3, 6, 7, 2])
    assert min_cut(graph, np.ones(9), 0, 3, np.inf)[0] == 2


def test_min_cut_treats_a_slightly_negative_capacity_as_none():
    assert min_cut(Digraph.of(2, [0, 0], [1, 1]), np.array([-1e-2, 1e6]), 0, 1, np.inf)[0] == 1e6


@pytest.mark.parametrize("noise", [0, 1e-10])
def test_decomposed_paths_are_simple_meet_the_demands_and_stay_within_the_flow(noise):
    random = np.random.default_rng(0)
    arcs = list(itertools.permutations(range(NODES), 2))
    graph = Digraph.of(NODES, *zip(*arcs, strict=True))
    for _ in range(50):
        flow, demands = np.zeros(len(arcs)), []
        for target in random.integers(1, NODES, 5).tolist():
            shares = random.random(3)
            demands.append((target, shares.sum()))
            for share in shares:  # a random walk, cycles and all
                for step in itertools.pairwise([0, *random.integers(NODES, size=3), target]):
                    if step[0] != step[1]:
                        flow[arcs.index(step)] += share
        noisy = (flow + noise * random.normal(size=len(flow))).clip(min=0)
        for (target, amount), paths in zip(
            demands, decompose_flow(graph, 0, noisy, demands, np.ones(len(arcs))), strict=True
        ):
            assert sum(paths.values()) == pytest.approx(amount, rel=1e-14)
            for path, share in paths.items():
                assert walk(graph, 0, path) == target
                assert share > 0
                flow[list(path)] -= share
        assert flow.min() > -1e-8


def test_a_demand_below_the_precision_of_the_flow_takes_the_given_detour():
    graph = Digraph.of(3, [0, 0, 1], [1, 2, 2])
    paths = decompose_flow(graph, 0, np.array([1.0, 0, 0]), [(1, 1.0), (2, 1e-14)], np.array([1, np.inf, 1]))
    assert paths == [{(0,): 1.0}, {(0, 2): 1e-14}]
