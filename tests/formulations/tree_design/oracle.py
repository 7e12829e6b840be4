"""Tiny random problems, and all of their trees."""

import itertools
import math
import random


def tiny_problem(seed, *, negative=False, functions=False):
    draw = random.Random(seed)
    count, style = draw.randint(3, 7), seed % 4
    ends = [(draw.randrange(max(node - 2, 0), node), node) for node in range(1, count)]
    ends += [tuple(draw.sample(range(count), 2)) for _ in range(draw.randint(1, 4))]
    loads = [0, 1, 2, 3.5] + [-1, -3] * negative
    nodes = [{"id": node, "load": draw.choice(loads)} for node in range(count)]
    for node in nodes if style == 1 else []:
        node["reactive_load"] = draw.choice(loads)
    arcs, uniform = [], draw.choice([4, 6, None])
    for tail, head in ends:
        arc = {
            "tail": tail,
            "head": head,
            "fixed_cost": draw.randint(0, 9),
            "reversible": draw.random() < 0.8,
        }
        if style:
            arc["loss"] = draw.choice([0, 0.1, 0.5, 2]) * (style != 3)
            arc["unit_cost"] = draw.choice([0, 1, 2.5]) * (style != 1)
        if capacity := uniform if style == 0 and seed % 8 else draw.choice([None, None, 3.5, 6]):
            arc["capacity"] = capacity
        if functions and draw.random() < 0.5:
            arc["cost_function"] = draw.choice(
                [lambda x: abs(x) ** 1.5, lambda x: (x - 2) ** 2 - 5, math.exp]
            )
        arcs.append(arc)
    return {
        "problem": "tree-design",
        "root": draw.choice([0, 0, [0, count - 1]]),
        "nodes": nodes,
        "arcs": arcs,
    }


def all_trees(problem):
    """Each feasible tree as its cost and {node: (parent, arc position)}."""
    roots = problem["root"] if isinstance(problem["root"], list) else [problem["root"]]
    loads = {
        n["id"]: complex(n["load"], n.get("reactive_load", 0))
        for n in problem["nodes"]
        if n["id"] not in roots
    }
    options = {node: [] for node in loads}
    for position, arc in enumerate(problem["arcs"]):
        for tail, head in [(arc["tail"], arc["head"]), (arc["head"], arc["tail"])][
            : 1 + arc.get("reversible", 0)
        ]:
            options.get(head, []).append((tail, position))
    for choice in itertools.product(*options.values()):
        tree = dict(zip(options, choice, strict=True))
        if (flows := _flows(tree, loads)) is not None:
            cost = sum(_cost(problem["arcs"][tree[node][1]], flow) for node, flow in flows.items())
            if cost < math.inf:
                yield cost, tree


def _flows(tree, loads):
    flows = dict.fromkeys(loads, 0j)
    for node, load in loads.items():
        for _ in loads:
            if node in tree:
                flows[node] += load
                node = tree[node][0]
        if node in tree:
            return None
    return flows


def _cost(arc, flow):
    if abs(flow.real) > arc.get("capacity", math.inf):
        return math.inf
    own = arc.get("cost_function", lambda _: 0)(flow.real)
    return (
        own
        + arc.get("fixed_cost", 0)
        + arc.get("unit_cost", 0) * abs(flow.real)
        + arc.get("loss", 0) * abs(flow) ** 2
    )


def optimum(problem):
    return min((cost for cost, _ in all_trees(problem)), default=math.inf)
