"""Random blocks with a user's side, and their optima by outer approximation over all simple paths."""

import math
import random
from functools import cache

from ..routing.oracle import simple_paths
from .user_side import Compact, UserSide


def random_problem(draw):
    ends = [(0, 1), (1, 2), (2, 3), (0, 2), *(tuple(draw.sample(range(4), 2)) for _ in range(3))]
    has_unit_costs = draw.random() < 0.6
    arcs = [
        {
            "tail": tail,
            "head": head,
            "unit_cost": draw.choice([0, 0.5, 2]) * has_unit_costs,
            "modules": [
                {"capacity": size + draw.random(), "cost": draw.randint(1, 8) + size}
                for size in draw.sample([3, 6, 12], draw.choice([1, 2, 2, 2, 3]))
            ],
        }
        for tail, head in ends
    ]
    pairs = draw.sample([(0, 1), (0, 2), (0, 3), (1, 2), (1, 3)], 3)
    demands = [{"source": a, "target": b, "amount": draw.choice([0.6, 1.5, 2.7])} for a, b in pairs]
    return {"arcs": arcs, "demands": demands, "max_delay": draw.choice([0.4, 0.9, 2.5])}


def _add_amounts(draw, problem, side):
    if draw.random() < 0.4:  # it may have no route, or need none
        problem["demands"].append({"source": 3, "target": draw.choice([0, 3]), "amount": 1e6})
    count = len(problem["demands"])
    for demand in {*draw.sample(range(count), draw.randint(1, count)), *range(3, count)}:
        kind = draw.choice(["number", "continuous", "continuous", "binary", "rest", "site"])
        if kind == "number":
            side.amounts[demand] = {}, draw.choice([0, 0.8, 2])
            continue
        is_whole = kind == "binary"
        variable = side.variable(0, 1 if is_whole else draw.choice([2.5, 2.5, 1e3]), is_whole)
        side.amounts[demand] = {variable: 2.2 if is_whole else 1}, draw.choice([0, 0, 0.5])
        side.objective[variable] = -draw.uniform(0, 12)
        if kind == "rest":
            side.variables[-1] = 0, 2.5, False
            side.amounts[demand], side.objective[variable] = ({variable: -1}, 2.5), draw.uniform(0, 12)
        if kind == "site":
            site = side.variable(0, 1, True)
            side.rows.append(({variable: 1, site: -3}, -math.inf, 0))
            side.objective[site] = draw.uniform(0, 6)


def _add_row(draw, problem, side):
    arcs, arc = problem["arcs"], draw.randrange(len(problem["arcs"]))
    every = [("modules", a, k) for a, each in enumerate(arcs) for k in range(len(each["modules"]))]
    own = [key for key in every if key[1] == arc]
    choices = [
        ({draw.choice(own): 1}, 1, math.inf),
        (dict.fromkeys(own, 1), 1, math.inf),
        (dict.fromkeys(own, 1), -math.inf, 0),
        (dict.fromkeys(every, 1), -math.inf, draw.randint(3, 4)),
        (dict.fromkeys(every, 1), draw.randint(4, 6), math.inf),
        ({("capacity", arc): 1, ("capacity", (arc + 1) % len(arcs)): -1}, draw.uniform(-3, 3), math.inf),
        ({("investment",): 1}, -math.inf, draw.uniform(20, 55)),
        ({("cost",): 1}, -math.inf, draw.uniform(25, 65)),
        ({key: draw.randint(-3, 3) or 1 for key in draw.sample(every, 4)}, -math.inf, draw.randint(-1, 2)),
    ]
    if side.loads:
        choices += 2 * [
            ({("load", arc): 1}, draw.uniform(0, 1.5), math.inf),
            ({("load", arc): 1}, -math.inf, draw.uniform(0, 3)),
            ({("load", arc): 1, ("capacity", arc): -0.3}, -math.inf, 0),
        ]
    side.rows.append(draw.choice(choices))


@cache
def random_case(seed):
    """Seeds take turns: rows alone, amounts, loads, and both."""
    draw = random.Random(seed)
    problem, side = random_problem(draw), UserSide(maximise=draw.random() < 0.4, loads=seed % 4 >= 2)
    side.objective["cost",] = draw.choice([1, 1, 1, 0.3, 0])
    if seed % 2:
        _add_amounts(draw, problem, side)
    for _ in range(draw.randint(1, 3)):
        _add_row(draw, problem, side)
    for arc in draw.sample(range(len(problem["arcs"])), 3):
        key = draw.choice([("modules", arc, 0), ("capacity", arc), *[("load", arc)] * 3 * side.loads])
        side.objective[key] = draw.uniform(-3, 3)
    return problem, side


def optimum(problem, side):
    arcs, model = problem["arcs"], Compact(side)
    sums, rows, options = model.sums, model.rows, []
    sums["investment",], sums["cost",], delays, budget = {}, {}, {}, 0.0
    carried = [{} for _ in arcs]
    for k, demand in enumerate(problem["demands"]):
        terms, constant = side.amounts.get(k, ({}, demand["amount"]))
        budget += problem["max_delay"] * constant
        for key, value in terms.items():
            delays[key] = delays.get(key, 0) - problem["max_delay"] * value
        if demand["source"] != demand["target"]:
            paths = {model.column(("path", k, *path)): path for path in simple_paths(arcs, demand)}
            rows.append((dict.fromkeys(paths, 1) | {key: -v for key, v in terms.items()}, constant, constant))
            for key, path in paths.items():
                for arc in path:
                    carried[arc][key] = -1
    for a, arc in enumerate(arcs):
        sums["load", a], sums["capacity", a] = {}, {}
        for k, module in enumerate(arc["modules"]):
            built, load = model.column(("modules", a, k), 0, 1, True), model.column(("carries", a, k))
            options.append((built, load, model.column(("delay", a, k)), module["capacity"]))
            rows.append(({load: 1, built: -0.999 * module["capacity"]}, -math.inf, 0))
            sums["load", a][load], sums["capacity", a][built], delays[options[-1][2]] = (
                1,
                module["capacity"],
                1,
            )
            sums["investment",][built] = module["cost"]
            sums["cost",] |= {built: module["cost"], load: arc["unit_cost"]}
        rows += [(carried[a] | sums["load", a], 0, 0), (dict.fromkeys(sums["capacity", a], 1), 0, 1)]
    rows.append((delays, -math.inf, budget))

    def tangent(built, load, delay, capacity, share):
        terms = {delay: 1, load: -1 / capacity / (1 - share) ** 2, built: (share / (1 - share)) ** 2}
        return {key: 100 * value for key, value in terms.items()}, 0, math.inf

    def tangents(point):
        shares = {option: point[option[1]] / option[3] for option in options}
        return [
            tangent(*option, share)
            for option, share in shares.items()
            if share / (1 - share) > point[option[2]] * (1 + 1e-6) + 1e-6
        ]

    rows += [tangent(*option, share) for option in options for share in (0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.9)]
    return model.optimum(tangents)


@cache
def optimum_of_case(seed):
    return optimum(*random_case(seed))
