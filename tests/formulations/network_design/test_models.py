"""SNDlib's models and the other variants, against enumeration with an LP over all paths."""

import itertools
import math
import random
from functools import cache

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

import mipcallbacks as mc
from formulations import NetworkDesign
from tests.native import limit, native

VARIANTS = {
    "modular": {},
    "explicit": {"capacities": "explicit"},
    "linear": {"capacities": "linear"},
    "single-module": {"capacities": "single-module"},
    "fixed-charge": {},
    "survivable": {"survivability": "link-failure"},
    "single-path": {"routing": "single-path"},
    "hops": {},
    "paths": {},
    "costs": {},
    "single-path, hops, paths, costs": {"routing": "single-path", "capacities": "explicit"},
    "survivable, hops, costs": {"survivability": "link-failure", "capacities": "explicit"},
}


def ways(problem, demand):
    """Each as pairs of an arc and whether it is taken backwards."""
    graph = nx.MultiDiGraph()
    for k, arc in enumerate(problem["arcs"]):
        graph.add_edge(arc["tail"], arc["head"], (k, False))
        if problem["links"] != "directed":
            graph.add_edge(arc["head"], arc["tail"], (k, True))
    found = [
        [key for *_, key in path]
        for path in nx.all_simple_edge_paths(graph, demand["source"], demand["target"])
    ]
    listed = [path["arcs"] for path in demand.get("paths", [])]
    return [
        way
        for way in found
        if len(way) <= demand.get("max_hops", 9) and (not listed or [k for k, _ in way] in listed)
    ]


def tiny(variant, seed):
    draw, is_survivable = random.Random(seed), "survivable" in variant
    links = draw.choice(["bidirected", "undirected"] + ["directed"] * (not is_survivable))
    ends = [(0, 1), (1, 2), (2, 3), (3, 0), draw.choice([(0, 2), (3, 1), (1, 0)])]
    arcs = [
        {
            "tail": a,
            "head": b,
            "fixed_cost": draw.choice([0, 0, 3, 8]),
            "unit_cost": draw.choice([0, 0.5, 2]) * (seed % 2),
        }
        | {"capacity": draw.choice([3, 5, 9] if variant == "fixed-charge" else [0, 0, 2])}
        | {
            "modules": [
                {"capacity": size, "cost": draw.randint(2, 9)} for size in (4, 7) if variant != "fixed-charge"
            ]
        }
        for a, b in ends
    ]
    demands = [
        dict(
            zip(("source", "target"), draw.sample(range(4), 2), strict=True), amount=draw.choice([1, 2.5, 3])
        )
        for _ in range(3)
    ]
    problem = {"links": links, "arcs": arcs, "demands": demands, **VARIANTS[variant]}
    if "paths" in variant:
        demands[0]["paths"] = [{"arcs": [k for k, _ in way]} for way in ways(problem, demands[0])[-2:]]
    if "hops" in variant:
        demands[1]["max_hops"] = demands[2]["max_hops"] = 2 + (is_survivable and seed % 2)
    if "costs" in variant:
        demands[2]["unit_costs"] = [draw.choice([0, 1, 4]) for _ in arcs]
    return problem


def options(problem, arc):
    """The cost and capacity of each way to equip an arc, and the price of more."""
    kind, modules = problem.get("capacities"), [(each["cost"], each["capacity"]) for each in arc["modules"]]
    if kind == "linear":
        return [
            (0, 0, None),
            (arc["fixed_cost"], arc["capacity"], min(cost / size for cost, size in modules)),
        ]
    counts = range(2 if kind == "explicit" else 4)
    bought = [
        each
        for n in counts
        for each in itertools.combinations_with_replacement(modules[: 1 if kind == "single-module" else 2], n)
    ]
    found = {
        (0, 0),
        *(
            (arc["fixed_cost"] + sum(c for c, _ in each), min(arc["capacity"] + sum(s for _, s in each), 9))
            for each in bought
        ),
    }
    return [(*a, None) for a in found if not any(b != a and b[0] <= a[0] and b[1] >= a[1] for b in found)]


@cache
def optimum(variant, seed):
    problem = tiny(variant, seed)
    arcs, demands = problem["arcs"], problem["demands"]
    paths = [(k, way) for k, demand in enumerate(demands) for way in ways(problem, demand)]
    if len({k for k, _ in paths}) < len(demands):
        return math.inf
    owner = np.array([[k == own for own, _ in paths] for k in range(len(demands))], float)
    amount, own_costs = np.array([d["amount"] for d in demands]) @ owner, [arc["unit_cost"] for arc in arcs]
    cost = amount * [sum(demands[k].get("unit_costs", own_costs)[arc] for arc, _ in way) for k, way in paths]
    load = amount * np.array(
        [[(arc, back) in way for _, way in paths] for back in (False, True) for arc in range(len(arcs))]
    )
    load = (
        np.tile(load[: len(arcs)] + load[len(arcs) :], (2, 1)) if problem["links"] == "undirected" else load
    )
    choices = np.array(
        [
            np.isin(np.arange(len(paths)), each)
            for each in itertools.product(*(row.nonzero()[0] for row in owner))
        ]
    )

    def routing(design, failed=-1):
        capacity = np.tile([size * (arc != failed) for arc, (_, size, _) in enumerate(design)], 2)
        if problem.get("routing"):
            return (choices @ cost)[(choices @ load.T <= capacity).all(axis=1)].min(initial=math.inf)
        bounds = [(0, None)] * len(paths) + [(0, 0 if price is None else None) for *_, price in design]
        is_open = ~((load > 0) & (capacity == 0)[:, None]).any(axis=0) | (
            problem.get("capacities") == "linear"
        )
        if not (owner @ is_open).all():
            return math.inf
        rows, each = (
            np.c_[load, -np.tile(np.eye(len(arcs)), (2, 1))],
            np.c_[owner, np.zeros((len(demands), len(arcs)))],
        )
        found = linprog(
            [*cost, *(price or 0 for *_, price in design)],
            rows,
            capacity,
            each,
            np.ones(len(demands)),
            bounds,
        )
        return found.fun if found.success else math.inf

    best, least, hopeless = math.inf, sum(cost[row > 0].min() for row in owner), []
    for design in sorted(
        itertools.product(*(options(problem, arc) for arc in arcs)), key=lambda each: sum(o[0] for o in each)
    ):
        if (investment := sum(each[0] for each in design)) + least >= best:
            break
        failures = [*hopeless, *range(len(arcs))] if problem.get("survivability") else []
        if (failed := next((arc for arc in failures if routing(design, arc) == math.inf), None)) is None:
            best = min(best, investment + routing(design))
        else:
            hopeless = [failed]
    return best


def assert_optimum(solution, expected):
    if expected == math.inf:
        assert (solution.status, bool(solution.message)) == ("infeasible", True)
    else:
        assert (solution.status, solution.verified, solution.objective) == (
            "optimal",
            True,
            pytest.approx(expected, rel=1e-5),
        )


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_method_equals_enumeration(variant):
    names = ["callback", "loop", "callback-with-flows", "compact"] + ["callback-projected"] * (
        "single-path" not in variant
    )
    for seed in range(6):
        for name in names:
            solution = NetworkDesign(tiny(variant, seed)).solve(
                solver=["scip", "auto", "cplex"][seed % 3], method=name, gap=1e-6
            )
            assert_optimum(solution, optimum(variant, seed))
        for api in ["scip"] * (seed < 3):
            user = native(api)
            block = NetworkDesign(tiny(variant, seed)).add_to(user.model)
            limit(user, api, block.investment, 1000)
            assert_optimum(
                block.solution(mc.solve(user.model, block.plugins, gap=1e-6)), optimum(variant, seed)
            )
    assert any(optimum(variant, seed) < math.inf for seed in range(6))


def two_arcs(demand=(), **fields):
    arcs = [{"tail": "a", "head": "b", "capacity": 2, "modules": [(1, 1)]}] * 2
    return NetworkDesign(
        {"arcs": arcs, "demands": [{"source": "a", "target": "b", "amount": 4, **dict(demand)}]}, **fields
    )


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (two_arcs(routing="single-path"), "is split"),
        (two_arcs(survivability="link-failure"), "no routing for when arc 1"),
        (two_arcs({"paths": [{"arcs": [0]}]}), "does not list"),
        (two_arcs({"unit_costs": [1, 1]}), "states its cost as 0"),
    ],
)
def test_verify_knows_the_model(problem, words):
    assert words in problem.verify(two_arcs().solve()).faults[0]


def test_verify_follows_each_failure():
    problem = two_arcs(survivability="link-failure")
    saved = problem.solve().to_dict()
    assert saved["objective"] == 4
    saved["answer"]["failures"][0]["demands"][0]["paths"][0]["arcs"] = [saved["answer"]["failures"][0]["arc"]]
    assert "fails, arc" in problem.verify(saved).faults[0]
    assert "more than one module" in two_arcs(capacities="explicit").verify(saved).faults[0]


def test_a_bridge_is_named():
    bridge = {"arcs": [{"tail": "a", "head": "b", "capacity": 9}], "demands": [("a", "b", 1)]}
    assert (
        "when the arc from a to b fails"
        in NetworkDesign(bridge, survivability="link-failure").solve().message
    )
