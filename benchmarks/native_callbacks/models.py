"""Textbook models with their separators, in no solver's terms.

A search takes a dict of values and yields the rows that they break. Both sides call the same one.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

INF = math.inf
Row = tuple[list[Hashable], list[float], float, float]
"""Keys, coefficients, lower and upper side. One side is infinite unless they are equal."""
Search = Callable[[dict], Iterable[Row]]
_VIOLATED = 1e-4


@dataclass
class Case:
    """A model to minimise. Each variable has the lower bound 0."""

    variables: dict[Hashable, tuple[str, float, float]]
    """By key: the type B, I or C, the upper bound and the cost."""
    rows: list[Row]
    search: Search
    is_lazy: bool = True
    is_fractional: bool = False
    watched: list[Hashable] = field(default_factory=list)
    """The keys that the search reads, if not all."""
    as_constraints: bool = True
    """Whether SCIP is faster with the enforced rows as constraints than as cuts."""


def _unit_row(keys: Iterable[Hashable], lower: float, upper: float) -> Row:
    keys = list(keys)
    return keys, [1.0] * len(keys), lower, upper


def _components(nodes: Iterable[int], edges: Iterable[tuple[int, int]]) -> Iterator[set[int]]:
    neighbours: dict[int, list[int]] = {node: [] for node in nodes}
    for i, j in edges:
        neighbours[i].append(j)
        neighbours[j].append(i)
    while neighbours:
        node, stack = neighbours.popitem()
        found = {node}
        while stack:
            if (node := stack.pop()) not in found:
                found.add(node)
                stack += neighbours.pop(node)
        yield found


def tsp(seed: int, cities: int) -> Case:
    """Subtour rows at candidates. The graph has each city's nearest neighbours, in 1000 edges at most."""
    points = np.random.default_rng(seed).uniform(0, 1000, (cities, 2))
    distance = np.linalg.norm(points[:, None] - points, axis=2).round()
    rank = distance.argsort(axis=1).argsort(axis=1)
    edges = sorted(sorted(combinations(range(cities), 2), key=lambda e: min(rank[e], rank[e[::-1]]))[:1000])

    def subtours(value: dict) -> Iterator[Row]:
        for tour in _components(range(cities), (edge for edge in edges if value[edge] > 0.5)):
            if len(tour) <= cities // 2:
                yield _unit_row((e for e in edges if e[0] in tour and e[1] in tour), -INF, len(tour) - 1)

    degrees = [_unit_row((e for e in edges if city in e), 2, 2) for city in range(cities)]
    return Case({edge: ("B", 1, distance[edge]) for edge in edges}, degrees, subtours)


def routing(seed: int, customers: int) -> Case:
    """Capacitated vehicle routing. Rounded capacity rows on the components of the support, at all points."""
    random = np.random.default_rng(seed)
    points, demand = (
        random.uniform(0, 100, (customers + 1, 2)),
        random.integers(5, 25, customers + 1).tolist(),
    )
    points[0], demand[0], vehicles = 50, 0, 4
    capacity = math.ceil(sum(demand) / vehicles / 0.85)
    edges = list(combinations(range(customers + 1), 2))
    between = [edge for edge in edges if edge[0]]

    def capacities(value: dict) -> Iterator[Row]:
        for route in _components(range(1, customers + 1), (e for e in between if value[e] > 0.3)):
            inside = list(combinations(sorted(route), 2))
            most = len(route) - math.ceil(sum(demand[i] for i in route) / capacity)
            if sum(value[edge] for edge in inside) > most + _VIOLATED:
                yield _unit_row(inside, -INF, most)

    variables = {
        (i, j): ("B" if i else "I", 1 if i else 2, round(math.dist(points[i], points[j]))) for i, j in edges
    }
    degrees = [_unit_row((e for e in edges if i in e), 2, 2) for i in range(1, customers + 1)]
    depot = _unit_row((e for e in edges if not e[0]), 2 * vehicles, 2 * vehicles)
    return Case(variables, [*degrees, depot], capacities, is_fractional=True)


def lot_sizing(seed: int, items: int, periods: int = 15) -> Case:
    """Several items on one machine, with set-up times. The (l, S) rows are user cuts."""
    random = np.random.default_rng(seed)
    demand = random.integers(20, 180, (items, periods))
    demand[:, :3] *= random.random((items, 3)) < 0.6
    set_up_time, until = random.integers(10, 50, items).tolist(), demand.cumsum(axis=1).tolist()
    capacity, variables, rows = round(items * 125), {}, []
    for i in range(items):
        set_up_cost, holding = float(random.integers(200, 1000)), float(random.integers(1, 5))
        for t in range(periods):
            variables["make", i, t] = ("C", INF, 0.0)
            variables["set up", i, t] = ("B", 1, set_up_cost)
            variables["stock", i, t] = ("C", INF, holding)
            keys, need = (
                [("stock", i, t), ("make", i, t), ("stock", i, t - 1)][: 3 if t else 2],
                int(demand[i, t]),
            )
            rows.append((keys, [-1.0, 1.0, 1.0][: len(keys)], need, need))
            most = min(capacity, until[i][-1] - until[i][t] + need)
            rows.append(([("make", i, t), ("set up", i, t)], [1.0, -most], -INF, 0))
    for t in range(periods):
        keys = [(kind, i, t) for kind in ("make", "set up") for i in range(items)]
        rows.append((keys, [1.0] * items + set_up_time, -INF, capacity))

    def l_s_rows(value: dict) -> Iterator[Row]:
        for i in range(items):
            make, set_up = ([value[kind, i, t] for t in range(periods)] for kind in ("make", "set up"))
            for last in range(periods):
                keys, coefficients, excess = [("stock", i, last)], [-1.0], -value["stock", i, last]
                for t in range(last + 1):
                    need = until[i][last] - (until[i][t - 1] if t else 0)
                    if make[t] > need * set_up[t] + _VIOLATED:
                        keys += [("make", i, t), ("set up", i, t)]
                        coefficients += [1.0, -need]
                        excess += make[t] - need * set_up[t]
                if excess > 0.01:
                    yield keys, coefficients, -INF, 0.0

    return Case(variables, rows, l_s_rows, is_lazy=False, is_fractional=True)


def benders_master(seed: int, sites: int) -> Case:
    """Uncapacitated facility location, with an estimate and a closed-form cut for each customer."""
    random = np.random.default_rng(seed)
    cost = random.integers(1000, 2000, (sites, sites)).astype(float)
    order = cost.argsort(axis=1)
    nearest = [[("open", i) for i in row] for row in order.tolist()]
    ranked = np.take_along_axis(cost, order, axis=1).tolist()

    def optimality_cuts(value: dict) -> Iterator[Row]:
        for j, (keys, costs) in enumerate(zip(nearest, ranked, strict=True)):
            critical, supply, saved = 0, value[keys[0]], 0.0
            while supply < 1 - 1e-6 and critical < sites - 1:
                saved += supply * (costs[critical + 1] - costs[critical])
                critical += 1
                supply += value[keys[critical]]
            price = costs[critical]
            if value["cost", j] < (price - saved) * (1 - 1e-5):
                yield (
                    [("cost", j), *keys[:critical]],
                    [1.0, *(price - c for c in costs[:critical])],
                    price,
                    INF,
                )

    variables = {("open", i): ("B", 1, float(random.integers(1000, 2000))) for i in range(sites)}
    one_is_open = _unit_row(variables, 1, INF)
    variables |= {("cost", j): ("C", INF, 1.0) for j in range(sites)}
    return Case(variables, [one_is_open], optimality_cuts, is_fractional=True, as_constraints=False)


def _knapsack_rows(keys: list[Hashable], weights: np.ndarray, room: np.ndarray) -> Search:
    def knapsacks(value: dict) -> Iterator[Row]:
        excess = weights @ [value[key] for key in keys] - room
        for row in np.flatnonzero(excess > _VIOLATED):
            yield keys, weights[row].tolist(), -INF, float(room[row])

    return knapsacks


def knapsack(seed: int, items: int, count: int = 30) -> Case:
    """A multidimensional knapsack, of whose rows the model holds only one."""
    random = np.random.default_rng(seed)
    weights = random.integers(1, 100, (count, items)).astype(float)
    room, keys = weights.sum(axis=1) // 2, list[Hashable](range(items))
    profit = (weights.mean(axis=0) + random.uniform(0, 50, items)).round().tolist()
    first = (keys, weights[0].tolist(), -INF, room[0])
    return Case({i: ("B", 1, -profit[i]) for i in keys}, [first], _knapsack_rows(keys, weights[1:], room[1:]))


def small_plugin(seed: int, width: int) -> Case:
    """Lazy knapsack rows on 30 variables. The model's others pick one of each ten options."""
    case, random = knapsack(seed, 30, count=5), np.random.default_rng(seed)
    case.watched = list(case.variables)
    for group in range((width - 30) // 10):
        options = {("option", group, k): ("C", 1, cost) for k, cost in enumerate(random.random(10).tolist())}
        case.variables |= options
        case.rows.append(_unit_row(options, 1, 1))
    return case
