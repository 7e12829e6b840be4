"""Subtour, connectivity and rounded capacity cuts against enumeration and networkx."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

import mipcallbacks as mc
from mipcallbacks import cuts

from .common import assert_valid, numbered, on_every_api, removes, vector


def pairs(nodes, directed):
    return list((itertools.permutations if directed else itertools.combinations)(range(nodes), 2))


def cycle(order, directed):
    arcs = zip(order, [*order[1:], order[0]], strict=True)
    return [arc if directed else tuple(sorted(arc)) for arc in arcs]


def lengths(keys, seed):
    """Three clusters, so that the degree rows alone give subtours."""
    random = np.random.default_rng(seed)
    return {key: int(random.integers(1, 20)) + 30 * (key[0] // 3 != key[1] // 3) for key in keys}


def all_points(count):
    return np.array(list(itertools.product((0.0, 1.0), repeat=count)))


def graph_at(keys, point, nodes, kind=nx.MultiGraph):
    graph = nx.empty_graph(nodes, kind)
    graph.add_edges_from(key for key, value in zip(keys, point, strict=True) if value)
    return graph


def subsets(nodes):
    return [set(s) for size in range(1, len(nodes) + 1) for s in itertools.combinations(nodes, size)]


def add_degrees(user, x, nodes, directed, degree=1):
    for node in nodes:
        for ends in [(0,), (1,)] if directed else [(0, 1)]:
            terms = [(v, 1) for key, v in x.items() if any(key[end] == node for end in ends)]
            user.row(terms, degree * len(ends), degree * len(ends))


def test_subtours_is_exact_at_whole_points_without_degree_rows():
    keys = pairs(5, False)
    plugin = cuts.subtours(numbered(keys))
    for point in all_points(len(keys))[::3]:
        has_short_cycle = any(len(c) < 5 for c in nx.simple_cycles(graph_at(keys, point, 5, nx.Graph)))
        assert removes(plugin, point) == has_short_cycle


@pytest.mark.parametrize("directed", [False, True])
def test_subtours_is_valid_and_exact_at_fractional_points(directed):
    keys, random = pairs(7, directed), np.random.default_rng(0)
    plugin = cuts.subtours(numbered(keys))

    def cover(*orders):
        return vector(plugin, {arc: 1 for order in orders for arc in cycle(order, directed)})

    tours = [cover([0, *rest]) for rest in itertools.permutations(range(1, 7))]
    points = []
    for _ in range(30):
        one, other, share = random.permutation(7), random.permutation(7), random.random()
        points.append(share * cover(one[:3], one[3:]) + (1 - share) * cover(other))
    assert_valid(plugin, points, tours)
    for point in points:
        inside = [(sum(point[[set(k) <= s for k in keys]]), len(s)) for s in subsets(range(7))[:-1]]
        assert removes(plugin, point) == any(total > size - 1 + 1e-6 for total, size in inside)


@pytest.mark.parametrize("directed", [False, True])
@on_every_api
def test_shortest_tour(user, method, directed):
    length = lengths(pairs(8, directed), 1)
    x = {key: user.variable(0, 1) for key in length}
    add_degrees(user, x, range(8), directed)
    user.objective([(x[key], length[key]) for key in x])
    mirrored = x if directed else x | {(j, i): v for (i, j), v in x.items()}
    result = mc.solve(user.model, [cuts.subtours(mirrored)], method=method, gap=0)
    best = min(sum(map(length.get, cycle([0, *p], directed))) for p in itertools.permutations(range(1, 8)))
    assert (result.status, result.objective) == ("optimal", best)
    assert result.statistics.plugins["subtours"].cuts


def test_a_matrix_with_its_diagonal(user):
    x = [[user.variable(0, 1) for _ in range(4)] for _ in range(4)]
    add_degrees(user, {(i, j): x[i][j] for i in range(4) for j in range(4)}, range(4), True)
    user.objective([(x[i][j], abs(i - j)) for i in range(4) for j in range(4)])
    assert mc.solve(user.model, cuts.subtours(x)).objective == 6


@pytest.mark.parametrize(("directed", "paths"), [(False, 1), (False, 2), (True, 1), (True, 2)])
def test_connectivity_is_valid_and_exact(directed, paths):
    keys = pairs(5, False) if not directed else [k for k in pairs(4, True) if k[1]]
    plugin = cuts.connectivity(numbered(keys), directed=directed, root=0, terminals=[2, 3], paths=paths)
    nodes = range(1, 5)
    entering = np.array(
        [
            [j in s and i not in s if directed else (i in s) != (j in s) for i, j in keys]
            for s in subsets(nodes)
            if s & {2, 3}
        ]
    )
    whole = all_points(len(keys))
    points = [*whole[::7], *np.random.default_rng(0).random((100, len(keys))) * 0.7 * paths]
    assert_valid(plugin, points, whole[(whole @ entering.T).min(axis=1) >= paths])
    for point in points:
        assert removes(plugin, point) == ((entering @ point).min() < paths - 1e-6)


@pytest.mark.parametrize("directed", [False, True])
@on_every_api
def test_cheapest_spanning_tree(user, method, directed):
    length = lengths([key for key in pairs(7, directed) if key[1]], 2)
    x = {key: user.variable(0, 1) for key in length}
    user.objective([(x[key], length[key]) for key in x])
    plugin = cuts.connectivity(x, directed=directed, root=0 if directed else None)
    result = mc.solve(user.model, [plugin], method=method, gap=0)
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_weighted_edges_from((*key, value) for key, value in length.items())
    tree = nx.minimum_spanning_arborescence(graph) if directed else nx.minimum_spanning_tree(graph)
    assert (result.status, result.objective) == ("optimal", tree.size("weight"))


@on_every_api
def test_prize_collecting_tree(user, method):
    length, prize = lengths(pairs(7, False), 3), {1: 4, 2: 25, 3: 30, 4: 30, 5: 2, 6: 20}
    x, y = {key: user.variable(0, 1) for key in length}, {node: user.variable(0, 1) for node in prize}
    user.objective([(x[key], length[key]) for key in x] + [(y[node], -prize[node]) for node in y])
    result = mc.solve(user.model, cuts.connectivity(x, directed=False, root=0, terminals=y), method=method)
    graph = nx.Graph((*key, {"weight": value}) for key, value in length.items())
    best = min(
        nx.minimum_spanning_tree(graph.subgraph({0, *s})).size("weight") - sum(map(prize.get, s))
        for s in subsets(prize)
    )
    assert (result.status, result.objective) == ("optimal", min(best, 0))


@on_every_api
def test_a_terminal_out_of_reach_is_infeasible(user, method):
    x = {key: user.variable(0, 1) for key in [("a", "b"), ("c", "b")]}
    plugin = cuts.connectivity(x, directed=True, root="a")
    assert mc.solve(user.model, plugin, method=method).status == "infeasible"


def test_rounded_capacity_is_valid_and_exact_at_whole_points():
    keys, load = pairs(5, False), [0, 0.1, 0.2, 0, 0.25]
    plugin = cuts.rounded_capacity(numbered(keys), load, 0.3, root=0)
    whole, feasible = all_points(len(keys)), []
    for point in whole:
        rest = graph_at(keys, point, 5).subgraph(range(1, 5))
        heaviest = max(sum(load[node] for node in piece) for piece in nx.connected_components(rest))
        fits = nx.is_forest(rest) and heaviest < 0.31
        assert removes(plugin, point) != fits
        feasible += [point] * fits
    assert_valid(plugin, [*whole, *np.random.default_rng(0).random((200, len(keys))) ** 3], feasible)


def test_rounded_capacity_finds_a_set_inside_a_component():
    values = {(0, 1): 0.0, (1, 2): 0.9, (2, 3): 0.05, (3, 4): 0.05}
    plugin = cuts.rounded_capacity(numbered(values), {1: 6, 2: 6, 3: 1, 4: 1}, 10, root=0)
    assert ([1], [1.0], -math.inf, 0.0) in list(plugin.separate(vector(plugin, values)))


@pytest.mark.parametrize("directed", [False, True])
@on_every_api
def test_vehicle_routes(user, method, directed):
    length, load = lengths(pairs(7, directed), 4), dict(enumerate([4, 3, 5, 2, 6, 3], 1))
    x = {key: user.variable(0, 2 if 0 in key and not directed else 1) for key in length}
    add_degrees(user, x, load, directed)
    user.objective([(x[key], length[key]) for key in x])
    result = mc.solve(user.model, cuts.rounded_capacity(x, load, 10, root=0), method=method, gap=0)

    def route(stops):
        return min(sum(map(length.get, cycle([0, *p], directed))) for p in itertools.permutations(stops))

    def best(left):
        fitting = [s for s in subsets(left) if min(left) in s and sum(map(load.get, s)) <= 10]
        return min((route(s) + best(left - s) for s in fitting), default=0)

    assert (result.status, result.objective) == ("optimal", best(set(load)))


@on_every_api
def test_capacitated_tree(user, method):
    length = lengths([key for key in pairs(6, True) if key[1]], 5)
    x = {key: user.variable(0, 1) for key in length}
    for node in range(1, 6):
        user.row([(v, 1) for key, v in x.items() if key[1] == node], 1, 1)
    user.objective([(x[key], length[key]) for key in x])
    result = mc.solve(user.model, cuts.rounded_capacity(x, 1, 2, root=0), method=method, gap=0)
    best = min(
        sum(length[parent, node] for node, parent in enumerate(parents, 1))
        for parents in itertools.product(range(6), repeat=5)
        if all(parent == 0 or (parents[parent - 1] == 0 and parents.count(parent) == 1) for parent in parents)
    )
    assert (result.status, result.objective) == ("optimal", best)


@on_every_api
def test_a_load_above_the_capacity_is_infeasible(user, method):
    x = {key: user.variable(0, 1) for key in pairs(3, False)}
    plugin = cuts.rounded_capacity(x, [0, 1, 3], 2, root=0)
    assert mc.solve(user.model, plugin, method=method).status == "infeasible"
