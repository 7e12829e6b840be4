"""Models and separators that several engine tests share."""

import itertools
import math

import networkx as nx
import numpy as np

import mipcallbacks as mc


def two_variables(user, integer=True):
    """min x + 2y on [0, 10] with x + y >= 1: 1 as it stands, and 4 with y >= 2."""
    x, y = (user.variable(0, 10, integer) for _ in range(2))
    user.row([(x, 1), (y, 1)], lower=1)
    user.objective([(x, 1), (y, 2)])
    return [x, y]


def y_at_least_2(value):
    if value[1] < 2:
        yield mc.Cut([1], lower=2)


def distances(cities, seed):
    points = np.random.default_rng(seed).integers(0, 100, (cities, 2))
    return {
        (i, j): round(math.dist(points[i], points[j])) for i, j in itertools.combinations(range(cities), 2)
    }


def tour_model(user, length):
    x = {edge: user.variable(0, 1) for edge in length}
    for city in {city for edge in length for city in edge}:
        user.row([(x[edge], 1) for edge in x if city in edge], 2, 2)
    user.objective([(x[edge], length[edge]) for edge in x])
    return x


def no_subtours(value):
    graph = nx.Graph(edge for edge in value if value[edge] > 1e-6)
    parts = list(nx.connected_components(graph))
    for cities in parts if len(parts) > 1 else []:
        yield mc.Cut([edge for edge in value if set(edge) <= cities], upper=len(cities) - 1)


def is_tour(value):
    graph = nx.Graph(edge for edge in value if value[edge] > 0.5)
    return nx.is_connected(graph) and {degree for _, degree in graph.degree} == {2}


def shortest_tour(length):
    """Held and Karp's dynamic programme."""
    cities = max(j for _, j in length) + 1
    best = {(1 << j, j): length[0, j] for j in range(1, cities)}
    for visited in range(2, 1 << cities, 2):
        for last, following in itertools.permutations(range(1, cities), 2):
            if (visited, last) in best and not visited >> following & 1:
                key = (visited | 1 << following, following)
                step = best[visited, last] + length[min(last, following), max(last, following)]
                best[key] = min(best.get(key, math.inf), step)
    return min(best[(1 << cities) - 2, j] + length[0, j] for j in range(1, cities))


def assert_native_solution_is_a_tour(user, x):
    if user.has_solution():
        assert is_tour({edge: user.native_value(variable) for edge, variable in x.items()})


def knapsacks(user, items=24, seed=0):
    """Three tight knapsack rows, which no solver settles without fractional points."""
    rng = np.random.default_rng(seed)
    weights = rng.integers(100, 1000, (3, items))
    x = [user.variable(0, 1) for _ in range(items)]
    for row in weights:
        user.row(list(zip(x, row.tolist(), strict=True)), upper=int(row.sum()) // 2)
    profits = weights.sum(axis=0) + rng.integers(0, 300, items)
    user.objective(list(zip(x, profits.tolist(), strict=True)), maximise=True)
    return x, weights
