"""Loads that the user's model sets, and rows on the arcs' loads."""

import copy
import itertools
import json
import math
import random

import pytest

import instances
import mipcallbacks as mc
from formulations import TreeDesign
from tests.native import limit, linear, native, pairs

from .oracle import _cost, _flows, all_trees, tiny_problem
from .test_block import random_problem, terms_of

SHARES = [0, 0.5, 1]


class Case:
    """Two binaries and perhaps a share from 0 to 1 set some loads. A sum is a dict by what it counts."""

    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        self.problem = problem = random_problem(seed, draw)
        self.roots = problem["root"] if isinstance(problem["root"], list) else [problem["root"]]
        self.has_share, self.has_loads = draw.random() < 0.5, draw.random() < 0.7
        sizes = [0, 0, 1, 2, 0.75] + [-1.5] * (draw.random() < 0.3)
        nodes = [node["id"] for node in problem["nodes"]]
        self.amounts = [
            {
                node: [draw.choice(sizes) for _ in range(3)] + [draw.choice(sizes) * self.has_share]
                for node in draw.sample(nodes, draw.choice(counts))
            }
            for counts in ([0, 1, 2, len(nodes)], [0, 0, 0, 2])
        ]
        shapes = {**problem, "arcs": [{**arc, "capacity": math.inf} for arc in problem["arcs"]]}
        self.choices = [
            (tree, bits) for _, tree in all_trees(shapes) for bits in itertools.product([0, 1], repeat=2)
        ]

    def state(self, tree, bits, share):
        """The value of all that a sum may count."""
        loads = {}
        for node in (each for each in self.problem["nodes"] if each["id"] not in self.roots):
            parts = [node["load"], node.get("reactive_load", 0)]
            for kind, amounts in enumerate(self.amounts):
                if node["id"] in amounts:
                    parts[kind] = sum(
                        c * x for c, x in zip(amounts[node["id"]], [1, *bits, share], strict=True)
                    )
            loads[node["id"]] = complex(*parts)
        state = {("own", k): value for k, value in enumerate([*bits, share])} | {"cost": 0}
        for node, flow in _flows(tree, loads).items():
            arc = tree[node][1]
            state |= {("used", arc): 1, ("load", arc): flow.real}
            state["cost"] += _cost({**self.problem["arcs"][arc], "capacity": math.inf}, flow)
        return state

    def random_sum(self):
        draw, arcs = self.draw, range(len(self.problem["arcs"]))
        kinds = [[("used", arc) for arc in arcs], [("own", k) for k in range(3)]]
        kinds += [[("load", arc) for arc in arcs]] * (2 * self.has_loads)
        keys = [key for kind in draw.sample(kinds, draw.randint(1, 2)) for key in kind]
        return {
            key: draw.choice([1, 1, 2, -1, -3])
            for key in draw.sample(keys, min(draw.choice([1, 2, 9]), len(keys)))
        }

    def best(self, objective, rows, priced):
        """Rows and capacities leave each choice an interval of shares, on which the objective is convex."""
        best, limits = math.inf, list(rows)
        for arc, fields in enumerate(self.problem["arcs"]):
            limits += [
                ({("load", arc): sign}, fields["capacity"]) for sign in (1, -1) if "capacity" in fields
            ]
        for choice in self.choices:
            ends, low, high = [self.state(*choice, share) for share in (0, 1)], 0.0, float(self.has_share)
            for terms, side in limits:
                at_0, at_1 = (value(terms, state) - side for state in ends)
                if abs(at_1 - at_0) < 1e-12:
                    high = -1 if at_0 > 1e-12 else high
                elif at_1 > at_0:
                    high = min(high, at_0 / (at_0 - at_1))
                else:
                    low = max(low, at_0 / (at_0 - at_1))

            def total(share, choice=choice):
                state = self.state(*choice, share)
                return value(objective, state) + sum(2 * max(value(t, state) - side, 0) for t, side in priced)

            if low <= high + 1e-12:
                best = min(best, least(total, low, high, best))
        return best


def value(terms, state):
    return sum(c * state.get(key, 0) for key, c in terms.items())


def least(convex, low, high, to_beat):
    while True:
        middle = (low + high) / 2
        left, centre, right = convex(low), convex(middle), convex(high)
        if high - low < 1e-7 or 2 * centre - max(left, right) > to_beat:
            return min(left, centre, right)
        third = (high - low) / 3
        low, high = (low, high - third) if convex(low + third) < convex(high - third) else (low + third, high)


def in_units(problem, unit):
    """The same costs, with all loads so many times as large."""
    problem = copy.deepcopy(problem)
    powers = {"load": 1, "reactive_load": 1, "capacity": 1, "unit_cost": -1, "loss": -2}
    for record in problem["nodes"] + problem["arcs"]:
        record |= {name: record[name] * unit**power for name, power in powers.items() if name in record}
        if "cost_function" in record:
            record["cost_function"] = lambda x, own=record["cost_function"]: own(x / unit)
    return problem


def check_against_enumeration(api, seed, method="callback", unit=1, big_m=1, prohibitive=0, **options):
    """With ``big_m``, that is the share's bound, and a row that is added later holds it to 1."""
    case, user = Case(seed), native(api)
    draw, fields = case.draw, in_units(case.problem, unit)
    if prohibitive:  # beside an arc that serves in its place
        name = ["fixed_cost", "unit_cost", "loss"][seed % 3]
        fields["arcs"].append({**fields["arcs"][0], name: prohibitive})
    problem = TreeDesign(fields)
    own = [user.variable(0, 1), user.variable(0, 1), user.variable(0, big_m * case.has_share, integer=False)]
    active, reactive = (
        {
            node: linear(user, api, [(v, unit * x) for v, x in zip(own, c[1:], strict=True)], unit * c[0])
            for node, c in amounts.items()
        }
        for amounts in case.amounts
    )
    block = problem.add_to(
        user.model, objective=False, amounts=active, reactive_amounts=reactive, loads=case.has_loads
    )
    user.row([(own[2], 1)], upper=1)
    meaning = {("own", k): [(v, 1)] for k, v in enumerate(own)} | {"cost": terms_of(api, block.cost)}
    meaning |= {("used", k): [(v, 1)] for k, v in enumerate(block.used)}
    for arc, load in enumerate(block.load if case.has_loads else []):
        meaning["load", arc] = [(v, c / unit) for v, c in pairs(api, load)[0]]

    def native_terms(terms):
        return [(v, c * weight) for key, weight in terms.items() for v, c in meaning[key]]

    objective = {("own", k): draw.choice([0, 2, -4, -15]) for k in range(3)}
    objective |= (case.random_sum() if draw.random() < 0.5 else {}) | {"cost": draw.choice([1, 1, 2.5, 0])}
    rows, priced, prices = [], [], []
    for _ in range(draw.randint(0, 3)):
        terms, is_priced = case.random_sum(), draw.random() < 0.3
        if (is_priced or not case.has_share) and draw.random() < 0.3:
            terms = draw.choice([terms, {}]) | {"cost": 0.5}
        side = value(terms, case.state(*draw.choice(case.choices), draw.choice(SHARES) * case.has_share))
        side += draw.choice([0.013, 0.013, -0.487])
        (priced if is_priced else rows).append((terms, side))
        excess = user.variable(0, math.inf if is_priced else 0, integer=False)
        user.row(native_terms(terms) + [(excess, -1)] * (is_priced or not native_terms(terms)), upper=side)
        prices.append((excess, 2))
    sign = draw.choice([1, 1, -1])
    user.objective([(v, sign * c) for v, c in native_terms(objective) + prices], maximise=sign < 0)

    result = mc.solve(user.model, block.plugins, method=method, gap=1e-6, **options)
    if prohibitive and result.objective is not None and result.value(block.used[-1]):
        return  # the rows have left no other way, or it carries nothing
    solution, best = block.solution(result), case.best(objective, rows, priced)
    assert solution.status == ("optimal" if best < math.inf else "infeasible"), (seed, solution.message)
    if best < math.inf:
        assert result.objective == pytest.approx(sign * best, rel=1e-4, abs=1e-3), seed
        assert solution.verified, seed
        assert problem.verify(json.loads(json.dumps(solution.to_dict()))), seed
        carried = {arc.arc: arc.load / unit for arc in solution.arcs}
        for arc in range(len(block.used) * case.has_loads):
            load = sum(c * result.value(v) for v, c in meaning["load", arc])
            assert load == pytest.approx(carried.get(arc, 0), abs=1e-4), seed


def test_random_amounts_rows_and_objectives_equal_enumeration(api, method):
    first = 4 * ["gurobi", "cplex", "docplex", "scip"].index(api) + 40 * (method == "loop")
    for seed in range(first, first + 4):
        check_against_enumeration(api, seed, method)


def test_the_block_is_right_without_its_presolve(api):
    for seed in range(100, 103):
        check_against_enumeration(api, seed, keep_cuts=True)


@pytest.mark.parametrize("numbers", [{"unit": 1e-4}, {"unit": 3e5}, {"big_m": 1e6}, {"prohibitive": 1e12}])
def test_odd_numbers(api, numbers):
    for seed in range(200, 202):
        check_against_enumeration(api, seed, **numbers)


def with_a_price_on_excess(api, bound):
    """No row holds the amounts, but it pays to keep them small."""
    user, problem, amounts, objective = native(api), tiny_problem(38), {}, []
    for node in problem["nodes"]:
        amounts[node["id"]], excess = user.variable(0, bound, integer=False), user.variable(integer=False)
        user.row([(amounts[node["id"]], 1), (excess, -1)], upper=2)
        objective += [(amounts[node["id"]], -9), (excess, 20)]
    user.objective(objective)
    block = TreeDesign(problem).add_to(user.model, amounts=amounts)
    return block.solution(mc.solve(user.model, block.plugins, gap=1e-6))


def test_a_bound_that_is_a_big_m_hides_no_load(api):
    tight, loose = (with_a_price_on_excess(api, bound) for bound in (3, 1e8))
    assert loose.status == "optimal"
    assert loose.objective == pytest.approx(tight.objective, abs=1e-3)


FARM = {
    "root": "plant",
    "nodes": [{"id": "mill", "load": 4, "reactive_load": 1}, {"id": "farm", "load": 1e9}],
    "arcs": [
        {"tail": "plant", "head": "mill", "fixed_cost": 10, "capacity": 7, "loss": 0.1, "id": "main"},
        {"tail": "plant", "head": "farm", "fixed_cost": 30, "capacity": 2},
        {"tail": "farm", "head": "mill", "fixed_cost": 3, "reversible": True},
    ],
}


def sold_to_the_farm(api, upper=10):
    user = native(api)
    sold = user.variable(0, upper, integer=False)
    user.objective([(sold, -5)])
    block = TreeDesign(FARM).add_to(user.model, amounts={"farm": sold}, loads=True)
    return user, sold, block


@pytest.mark.parametrize("upper", [10, 1e9])
def test_an_amount_replaces_the_stated_load_and_may_fill_an_arc(api, upper):
    user, sold, block = sold_to_the_farm(api, upper)
    result = mc.solve(user.model, block.plugins)
    solution = block.solution(result)
    assert solution.verified
    assert solution.amounts == {"farm": result.value(sold)}
    assert solution.cost == pytest.approx(18)
    assert result.objective == pytest.approx(3, rel=1e-3)
    for expression, expected in [(block.load["mill", "farm"], 3), (block.capacity["main"], 7)]:
        assert sum(c * result.value(v) for v, c in pairs(api, expression)[0]) == pytest.approx(expected)
    assert result.value(block.used["plant", "farm"]) == 0
    assert isinstance(block.used, list)


def test_the_model_can_be_edited_and_solved_again(api):
    user, _, block = sold_to_the_farm(api)
    mc.solve(user.model, block.plugins)
    if api == "scip":
        user.model.freeTransform()
    limit(user, api, block.load["main"], 5)
    assert block.solution(mc.solve(user.model, block.plugins)).amounts["farm"] == pytest.approx(1)


def test_verify_takes_the_amounts_of_a_block_only():
    user, _, block = sold_to_the_farm("scip")
    saved, problem = block.solution(mc.solve(user.model, block.plugins)).to_dict(), TreeDesign(FARM)
    assert problem.verify(saved)
    for change, fault in [
        ({"embedded": False}, "only a block's answer"),
        ({"amounts": [{"node": "farm", "amount": 3.01}]}, "capacity is 7"),
        ({"amounts": [{"node": "farm", "amount": "3"}]}, "must be a number"),
        ({"amounts": [{"node": ["barn"], "amount": 3}]}, "does not exist"),
        ({"amounts": [{"node": "farm", "amount": 3}] * 2}, "twice"),
        ({"amounts": 3}, "no list of amounts"),
    ]:
        damaged = copy.deepcopy(saved)
        damaged["answer"] |= change
        assert fault in problem.verify(damaged).faults[0]


def test_a_feeders_report_is_for_the_chosen_loads():
    network, user = instances.read(instances.sample("feeder")), native("scip")
    nodes = [dict(node.values) for node in network.nodes]
    nodes[-1] |= {"load": 900.0, "reactive_load": 300.0}
    last = nodes[-1]["id"]
    block = TreeDesign(network).add_to(user.model, amounts={last: 900.0}, reactive_amounts={last: 300.0})
    report = block.solution(mc.solve(user.model, block.plugins)).feeder
    assert report == TreeDesign(network, nodes=nodes).solve().feeder


def test_mistakes_are_named_and_leave_the_model_as_it_was(api):
    user, problem = native(api), TreeDesign(FARM)
    free = user.variable(integer=False)
    size = user.size()
    for options, message in [
        ({"amounts": {"barn": 1.0}}, "no node has the id 'barn'"),
        ({"amounts": {"farm": free}}, "no upper bound"),
        ({"reactive_amounts": {"farm": free}}, r"^reactive_amounts\['farm'\]"),
        ({"amounts": [1.0]}, "must be a mapping"),
        ({"loads": "yes"}, "True or False"),
    ]:
        with pytest.raises(mc.InputError, match=message):
            problem.add_to(user.model, **options)
    assert user.size() == size
    with pytest.raises(mc.InputError, match="loads=True"):
        problem.add_to(user.model).load  # noqa: B018
