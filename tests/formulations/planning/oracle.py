"""Random plans with a user's side, and their optima from a MIP that chooses among each period's trees."""

import itertools
import math
import random
from functools import cache

from ..capacity_assignment.user_side import Compact, UserSide

PERIODS, NODES = 2, range(1, 4)


def random_problem(draw):
    ends = [(0, 1), (1, 2), (draw.choice([0, 2]), 3), *(draw.sample(range(4), 2) for _ in range(3))]
    has_loss, sizes = draw.random() < 0.7, [0, 1, 2, 3.5] + [-1] * (draw.random() < 0.2)
    arcs = [
        {
            "tail": tail,
            "head": head,
            "reversible": draw.random() < 0.8,
            "fixed_cost": draw.randint(0, 4),
            "loss": draw.choice([0, 0.1, 0.5]) * has_loss,
            "unit_cost": draw.choice([0, 0, 1.5]) * has_loss,
            "capacity": draw.choice([3.5, 6, 20]),
            "build_cost": draw.choice([0, 4, 15]),
            "closed": draw.random() < 0.5,
        }
        for tail, head in ends
    ]
    nodes = [{"id": node, "load": [draw.choice(sizes) for _ in range(PERIODS)]} for node in NODES]
    fields = {
        "periods": PERIODS,
        "discount_rate": draw.choice([0, 0.2]),
        "switching_cost": draw.randint(0, 2),
    }
    return fields | {"root": 0, "nodes": nodes, "arcs": arcs}


def _add_amounts(draw, side):
    keys = [*NODES, *itertools.product(range(PERIODS), NODES)]
    for key in draw.sample(keys, draw.randint(1, 3)):
        kind = draw.choice(["number", "continuous", "continuous", "binary", "signed"])
        if kind == "number":
            side.amounts[key] = {}, draw.choice([0, 1.2])
            continue
        bounds = {"binary": (0, 1, True), "signed": (-2, 2), "continuous": (0, draw.choice([3, 1e3]))}[kind]
        variable = side.variable(*bounds)
        side.amounts[key] = {variable: 2.5 if kind == "binary" else 1}, draw.choice([0, 0.5])
        side.objective[variable] = -draw.uniform(-1, 6)


def _add_row(draw, side, places):
    place = draw.choice(places)
    choices = [
        ({("used", *place): 1}, 1, math.inf),
        ({("used", *place): 1}, -math.inf, 0),
        ({("investment",): 1}, -math.inf, draw.uniform(5, 35)),
        ({("investment",): 1}, draw.uniform(5, 30), math.inf),
        ({("cost",): 1}, -math.inf, draw.uniform(30, 90)),
        ({("capacity", *each): 1 for each in draw.sample(places, 4)}, draw.uniform(3, 20), math.inf),
        ({("used", *each): draw.choice([-2, -1, 1, 3]) for each in draw.sample(places, 4)}, -math.inf, 1),
    ]
    if side.loads:
        choices += 2 * [
            ({("load", *place): 1}, draw.uniform(0, 2), math.inf),
            ({("load", *place): 1}, -math.inf, draw.uniform(0, 3)),
        ]
    side.rows.append(draw.choice(choices))


@cache
def random_case(seed):
    """Seeds take turns: rows alone, amounts, loads, and both."""
    draw = random.Random(seed)
    problem, side = random_problem(draw), UserSide(maximise=draw.random() < 0.4, loads=seed % 4 >= 2)
    side.objective["cost",] = draw.choice([1, 1, 1, 0.3, 0])
    side.objective["investment",] = draw.choice([0, 0, 0.5, -1.5])
    places = list(itertools.product(range(PERIODS), range(len(problem["arcs"]))))
    if seed % 2:
        _add_amounts(draw, side)
    for _ in range(draw.randint(1, 2)):
        _add_row(draw, side, places)
    for place in draw.sample(places, 3):
        side.objective[draw.choice(["used", *["load"] * 2 * side.loads]), *place] = draw.uniform(-4, 4)
    return problem, side


def _trees(arcs):
    """Each as the nodes below each of its arcs."""
    options = {node: [] for node in NODES}
    for position, arc in enumerate(arcs):
        for tail, head in [(arc["tail"], arc["head"]), (arc["head"], arc["tail"])][: 1 + arc["reversible"]]:
            options.get(head, []).append((tail, position))
    for choice in itertools.product(*options.values()):
        feeds, below = dict(zip(NODES, choice, strict=True)), {arc: [] for _, arc in choice}
        for node in NODES:
            above = node
            for _ in NODES:
                if above:
                    above, arc = feeds[above]
                    below[arc].append(node)
            if above:
                break
        else:
            yield below


def _add_period(model, problem, period):
    arcs, rows, trees = problem["arcs"], model.rows, list(_trees(problem["arcs"]))
    amounts, big = model.side.amounts, 100 * max(arc["capacity"] for arc in arcs)
    loads = {
        node["id"]: amounts.get((period, node["id"]), amounts.get(node["id"], ({}, node["load"][period])))
        for node in problem["nodes"]
    }
    chosen = [model.column(("tree", period, k), 0, 1, True) for k in range(len(trees))]
    rows.append((dict.fromkeys(chosen, 1), 1, 1))
    for node, (
        terms,
        constant,
    ) in loads.items():  # each tree has a copy of each load, which is 0 unless chosen
        copies = [model.column(("copy", node, *tree), -big, big) for tree in chosen]
        rows.append((dict.fromkeys(copies, 1) | {key: -v for key, v in terms.items()}, constant, constant))
        for copy, tree in zip(copies, chosen, strict=True):
            rows += [({copy: sign, tree: -big / 50}, -math.inf, 0) for sign in (1, -1)]
    for a, arc in enumerate(arcs):
        holders = [(key, tree[a]) for key, tree in zip(chosen, trees, strict=True) if a in tree]
        used = model.column(("used", period, a), 0, 1)
        load = model.column(("load", period, a), -arc["capacity"], arc["capacity"])
        rows.append(({key: 1 for key, _ in holders} | {used: -1}, 0, 0))
        rows.append(
            ({("copy", node, *key): 1 for key, below in holders for node in below} | {load: -1}, 0, 0)
        )
        size, square = model.column(("size", period, a)), model.column(("square", period, a))
        rows += [({size: 1, load: sign}, 0, math.inf) for sign in (1, -1)]
        built, switched = model.column(("built", period, a), 0, 1), model.column(("switched", period, a))
        earlier = [("used", each, a) for each in range(period)]
        rows.append(({built: 1, used: -1} | dict.fromkeys(earlier, 1), 0, math.inf))
        rows += [({built: 1, used: -1}, -math.inf, 0), *(({built: 1, key: 1}, 0, 1) for key in earlier)]
        for sign in (1, -1):
            side = 0 if period else sign * arc["closed"]
            rows.append(({switched: 1, used: sign} | dict.fromkeys(earlier[-1:], -sign), side, math.inf))
        discount = (1 + problem["discount_rate"]) ** -period
        costs = {used: "fixed_cost", size: "unit_cost", square: "loss", built: "build_cost"}
        model.sums["cost",] |= {key: discount * arc[name] for key, name in costs.items()}
        model.sums["cost",][switched] = discount * problem["switching_cost"]
        model.sums["investment",][built] = discount * arc["build_cost"]
        model.sums["capacity", period, a] = {used: arc["capacity"]}


def optimum(problem, side):
    model = Compact(side)
    model.sums = {("cost",): {}, ("investment",): {}}
    for period in range(PERIODS):
        _add_period(model, problem, period)
    lossy = [(period, a) for period in range(PERIODS) for a, arc in enumerate(problem["arcs"]) if arc["loss"]]

    def tangent(place, at):
        return {("square", *place): 1, ("load", *place): -2 * at, ("used", *place): at**2}, 0, math.inf

    def tangents(point):
        loads = {place: point["load", *place] for place in lossy}
        return [tangent(place, at) for place, at in loads.items() if at**2 > point["square", *place] + 1e-5]

    model.rows += [tangent(place, at) for place in lossy for at in (-1, 1, 2, 3, 4.5, 6, 10)]
    return model.optimum(tangents)


@cache
def optimum_of_case(seed):
    return optimum(*random_case(seed))
