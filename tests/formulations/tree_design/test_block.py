"""A block's presolve, under the user's rows and objective."""

import logging
import math
import random

import pytest

import instances
import mipcallbacks as mc
from formulations import TreeDesign
from tests.native import limit, native

from .oracle import all_trees, tiny_problem


def with_spur(problem, draw):
    """A leaf with two types of line, of which the cheaper need not take less investment."""
    leaf = len(problem["nodes"])
    ends = {"tail": draw.randrange(leaf), "head": leaf}
    problem["nodes"].append({"id": leaf, "load": 1})
    problem["arcs"] += [
        {**ends, "fixed_cost": draw.randint(0, 4), "loss": draw.randint(0, 6)} for _ in range(2)
    ]
    return problem


def terminals(draw):
    """Suits the load-indexed master."""
    arcs = [
        {"tail": tail, "head": head, "fixed_cost": draw.randint(1, 9) + 3 * (tail == 0), "reversible": True}
        for head in range(6)
        for tail in range(head)
        if tail == 0 or draw.random() < 0.7
    ]
    nodes = [{"id": node, "load": 1} for node in range(6)]
    capacity = draw.randint(2, 3)
    return {"root": 0, "nodes": nodes, "arcs": [{**arc, "capacity": capacity} for arc in arcs]}


def random_problem(seed, draw):
    if seed % 3 == 0:
        return terminals(draw)
    problem = tiny_problem(seed, negative=seed % 5 == 0, functions=seed % 7 == 0)
    return with_spur(problem, draw) if draw.random() < 0.5 else problem


def terms_of(api, expression):
    if api == "scip":
        return [(term.vartuple[0], value) for term, value in expression.terms.items() if len(term)]
    if api == "gurobi":
        return [(expression.getVar(k), expression.getCoeff(k)) for k in range(expression.size())]
    if api == "cplex":
        return list(zip(*(expression.unpack() if hasattr(expression, "unpack") else expression), strict=True))
    return [] if isinstance(expression, float) else list(expression.iter_terms())


def random_sum(draw, fixed_costs):
    """Coefficients of the used arcs, and a weight of the cost."""
    count, kind = len(fixed_costs), draw.randrange(6)
    if kind == 0:
        return fixed_costs, 0
    if kind == 1:
        return [0] * count, 1
    if kind == 2:
        arc, sign = draw.randrange(count), draw.choice([-1, 1])
        return [sign * (k == arc) for k in range(count)], 0
    return [draw.choice([0, 0, 0, 1, 2, -1, -3]) for _ in range(count)], draw.choice([0, 0, 0.5])


def check_against_enumeration(api, seed, method="callback"):
    draw, user = random.Random(seed), native(api)
    problem = random_problem(seed, draw)
    trees = [(cost, {arc for _, arc in tree.values()}) for cost, tree in all_trees(problem)]
    fixed_costs = [arc["fixed_cost"] for arc in problem["arcs"]]
    block = TreeDesign(problem).add_to(user.model, objective=False)
    cost_terms = terms_of(api, block.cost)

    def terms(values, weight):
        return [*zip(block.used, values, strict=True), *((v, weight * c) for v, c in cost_terms if weight)]

    def value(values, weight, tree):
        return weight * tree[0] + sum(values[arc] for arc in tree[1])

    prices = (
        [draw.choice([0, 0, 4, -6]) for _ in fixed_costs] if draw.random() < 0.4 else [0] * len(fixed_costs)
    )
    is_fixed = not any(
        arc.get(key) for arc in problem["arcs"] for key in ("loss", "unit_cost", "cost_function")
    )
    weight = draw.choice([1, 1, 1, 2.5, 0, -1 if is_fixed else 1])
    objective, totals = terms(prices, weight), [value(prices, weight, tree) for tree in trees]
    for _ in range(draw.randint(0, 3) if trees else 0):
        row = random_sum(draw, fixed_costs)
        side = value(*row, draw.choice(trees)) + draw.choice([0.013, 0.013, -0.487])
        excesses = [max(value(*row, tree) - side, 0) for tree in trees]
        if draw.random() < 0.3:  # the excess has a price
            excess = user.variable(integer=False)
            user.row([*terms(*row), (excess, -1)], upper=side)
            objective.append((excess, 2))
            totals = [total + 2 * over for total, over in zip(totals, excesses, strict=True)]
        else:
            user.row([(v, -c) for v, c in terms(*row)], lower=-side)
            totals = [math.inf if over else total for total, over in zip(totals, excesses, strict=True)]
    sign = draw.choice([1, 1, -1])
    user.objective([(v, sign * c) for v, c in objective], maximise=sign < 0)

    result = mc.solve(user.model, block.plugins, method=method, gap=1e-6)
    solution, best = block.solution(result), min(totals, default=math.inf)
    assert solution.status == ("optimal" if best < math.inf else "infeasible"), seed
    if best < math.inf:
        near = pytest.approx(sign * best, rel=1e-4, abs=1e-3)
        assert solution.verified, seed
        assert result.objective == near, seed
        assert sum(sign * c * result.value(v) for v, c in objective) == near, seed
        assert {arc.arc for arc in solution.arcs} == {k for k, v in enumerate(block.used) if result.value(v)}
        assert method == "loop" or user.native_objective() == near, seed


def test_random_rows_and_objectives_equal_enumeration(api, method):
    for seed in range(24):
        check_against_enumeration(api, seed, method)


def test_a_budget_keeps_the_load_indexed_master(api, caplog):
    problem, user = TreeDesign(instances.read(instances.sample("terminals"), capacity=4)), native(api)
    best, block = problem.solve().objective, problem.add_to(user.model)
    limit(user, api, block.investment, best)
    with caplog.at_level(logging.INFO, "mipcallbacks"):
        assert mc.solve(user.model, block.plugins).objective == pytest.approx(best)
    assert "load-indexed root" in caplog.text


def test_two_blocks_share_a_budget_and_the_model_can_be_solved_again(api):
    problems, user = [with_spur(tiny_problem(seed), random.Random(seed)) for seed in (1, 2)], native(api)
    blocks = [TreeDesign(each).add_to(user.model, name=f"tree{k}") for k, each in enumerate(problems)]
    best, size = sum(min(cost for cost, _ in all_trees(each)) for each in problems), user.size()
    plugins = [*blocks[0].plugins, *blocks[1].plugins]
    assert mc.solve(user.model, plugins).objective == pytest.approx(best, rel=1e-4)
    assert user.size() == size
    if api == "scip":
        user.model.freeTransform()
    user.row([term for block in blocks for term in terms_of(api, block.cost)], upper=best + 0.1)
    result = mc.solve(user.model, plugins)
    assert result.objective == pytest.approx(best, rel=1e-4)
    assert all(block.solution(result).verified for block in blocks)


def test_a_row_on_one_of_the_blocks_inner_variables_is_kept(api):
    arcs = [{"tail": 0, "head": 1, "fixed_cost": cost, "loss": 1} for cost in (1, 5)]
    user = native(api)
    block = TreeDesign({"root": 0, "nodes": [{"id": 1, "load": 2}], "arcs": arcs}).add_to(user.model)
    user.row(terms_of(api, block.cost)[:1], upper=0)
    assert mc.solve(user.model, block.plugins).objective == pytest.approx(9)


def test_the_objective_of_a_presolved_block_is_a_plain_float():
    arcs = [{"tail": a, "head": b, "loss": 1, "reversible": True} for a, b in ("ab", "bc", "ac")]
    nodes = [{"id": "b", "load": 1}, {"id": "c", "load": 2}]
    model = native("scip").model
    block = TreeDesign({"root": "a", "nodes": nodes, "arcs": arcs}).add_to(model)
    assert type(mc.solve(model, block.plugins).objective) is float
