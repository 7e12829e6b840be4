"""Random models around a routing block, and their optima by enumeration with Clarabel."""

import itertools
import math
import random
from dataclasses import dataclass, field

import clarabel
import numpy as np
import pytest
from scipy import sparse

import mipcallbacks as mc
from formulations import ConvexFlow, QueueingRouting
from tests.native import linear, native, pairs

from .oracle import simple_paths

KINDS = ("queue", "quadratic", "bpr", "linear", "kleinrock", "piecewise-linear", "python", "mixed")
POINTS = [(0, 0.5), (2, 1), (5, 4), (60, 169)]


@dataclass
class Case:
    """An expression is a dict from the variables' positions, ``("load", arc)``, ``"cost"`` or None for 1."""

    kind: str
    arcs: list
    demands: list
    rejection: float | None
    variables: list = field(default_factory=list)
    amounts: dict = field(default_factory=dict)
    capacities: dict = field(default_factory=dict)
    rows: list = field(default_factory=list)
    objective: dict = field(default_factory=dict)
    loads: bool = False
    maximise: bool = False
    pays: bool = True

    def variable(self, upper, integer):
        self.variables.append((upper, integer))
        return len(self.variables) - 1


def random_case(seed):
    draw, kind = random.Random(seed), KINDS[seed % len(KINDS)]
    count = draw.randint(3, 5)
    ends = [(node, (node + 1) % count) for node in range(count)]
    ends += [tuple(draw.sample(range(count), 2)) for _ in range(draw.randint(1, 5))]
    kinds = {"queue": ["mm1"], "mixed": [*KINDS[1:-1], "mm1"]}.get(kind, [kind])
    arcs = [
        {"tail": tail, "head": head, "capacity": draw.choice([4.5, 7, 12]), "kind": draw.choice(kinds)}
        | {"cost": 1 if kind == "queue" else draw.choice([0, 1, 2.5, 9])}
        for tail, head in ends
    ]
    demands = [
        {"source": source, "target": target, "amount": draw.choice([0.7, 1.3, 2.2])}
        for source, target in (draw.sample(range(count), 2) for _ in range(draw.randint(1, 4)))
    ]
    for demand in demands:
        if kind == "queue" and draw.random() < 0.3:
            demand["paths"] = [{"arcs": path} for path in simple_paths(arcs, demand)[:2]]
    rejection = draw.choice([None, None, 0.8, 30]) if kind != "queue" else None
    case = Case(kind, arcs, demands, rejection, loads=draw.random() < 0.35, maximise=draw.random() < 0.3)
    _add_decisions(case, draw)
    _add_rows(case, draw)
    return case


def _add_decisions(case, draw):
    is_lp = draw.random() < 0.2
    integers = [] if is_lp else [case.variable(upper, True) for upper in (1, 1, draw.choice([1, 3]))]
    case.objective = {y: draw.uniform(-0.5, 2) for y in integers}
    for k in draw.sample(range(len(case.demands)), draw.randint(0, len(case.demands))):
        if is_lp or draw.random() < 0.6:
            sold = case.variable(draw.choice([3, 9]), False)
            case.amounts[k], case.objective[sold] = (
                {sold: 1, None: draw.choice([0, 0, 0.3])},
                -draw.uniform(0, 4),
            )
        else:
            case.amounts[k] = draw.choice([{draw.choice(integers): 1.1}, {0: -1.7, None: 1.7}, {None: 0.9}])
    for position in draw.sample(range(len(case.arcs)), draw.randint(0, 4)):
        arc = case.arcs[position]
        is_limit = arc["kind"] in ("piecewise-linear", "python") or (arc["kind"] != "bpr" and not arc["cost"])
        if (is_limit or (arc["kind"] == "bpr" and arc["cost"])) and (is_lp or draw.random() < 0.5):
            size = case.variable(10, False)
            case.capacities[position] = {size: 1, None: draw.choice([0, 0, 1])}
            case.objective[size] = draw.uniform(0.05, 1)
        elif integers:
            first, second = draw.sample(integers, 2)
            forms = [
                {first: 6.1},
                {first: 4, None: 2.45},
                {first: 3.05, second: math.pi},
                {0: -5.2, None: 5.2},
            ]
            case.capacities[position] = draw.choice([*forms, {None: 5.05}])


def _add_rows(case, draw):
    keys = list(range(len(case.variables)))
    if case.loads:
        keys += [("load", arc) for arc in draw.sample(range(len(case.arcs)), 3)]
        case.objective |= {key: draw.uniform(-1.5, 1) for key in keys[-2:]}
    for _ in range(draw.randint(0, 3) if keys else 0):
        row = {
            key: draw.choice([-2, -1, 1, 1.5])
            for key in draw.sample(keys, min(len(keys), draw.randint(1, 3)))
        }
        case.rows.append(row | {None: -draw.uniform(-1, 4)})
    if draw.random() < 0.25:
        case.pays = False
        case.rows.append({"cost": 1, None: -draw.uniform(3, 25)})


def optimum(case):
    """Of the minimisation. Infinite if nothing is feasible."""
    ranges = [range(upper + 1) if integer else [None] for upper, integer in case.variables]
    return min(_Cones(case, values).solve() for values in itertools.product(*ranges))


def _sum(*terms):
    total = {}
    for factor, expression in terms:
        for key, value in expression.items():
            total[key] = total.get(key, 0) + factor * value
    return total


class _Cones:
    """The convex problem that is left once the integers have values. Each demand has flows of its own."""

    def __init__(self, case, values):
        self.case, self.blocks, self.columns = case, [], {}
        self.fixed = {None: 1} | {k: value for k, value in enumerate(values) if value is not None}
        for k, (upper, _) in enumerate(case.variables):
            self.at_most_zero({k: 1, None: -upper})
        for row in case.rows:
            self.at_most_zero(row)
        loads, cost, total = [{("load", a): -1} for a in range(len(case.arcs))], {"cost": -1}, 0
        for k, demand in enumerate(case.demands):
            amount = case.amounts.get(k, {None: demand["amount"]})
            total += sum(c * (1 if j is None else (c > 0) * case.variables[j][0]) for j, c in amount.items())
            if case.rejection is not None:
                amount, cost["rejected", k] = amount | {("rejected", k): -1}, case.rejection
                self.at_most_zero(_sum((-1, amount)))
            self.route(k, demand, amount, loads)
        for a, arc in enumerate(case.arcs):
            self.blocks.append((clarabel.ZeroConeT(1), [loads[a]]))
            self.at_most_zero({("load", a): 1, None: -total})
            self.price(
                arc, {("load", a): 1}, case.capacities.get(a, {None: arc["capacity"]}), {("cost", a): 1}
            )
            cost["cost", a] = 1
        self.at_most_zero(cost)

    def at_most_zero(self, expression):
        self.blocks.append((clarabel.NonnegativeConeT(1), [_sum((-1, expression))]))

    def product_covers_square(self, first, second, root):
        rows = [_sum((1, first), (1, second)), _sum((1, first), (-1, second)), _sum((2, root))]
        self.blocks.append((clarabel.SecondOrderConeT(3), rows))

    def route(self, k, demand, amount, loads):
        if "paths" in demand:
            for p, path in enumerate(demand["paths"]):
                amount = amount | {("path", k, p): -1}
                for a in path["arcs"]:
                    loads[a]["path", k, p] = 1
            self.blocks.append((clarabel.ZeroConeT(1), [amount]))
            return
        balance = {demand["source"]: dict(amount), demand["target"]: _sum((-1, amount))}
        for a, arc in enumerate(self.case.arcs):
            loads[a]["flow", k, a] = 1
            balance.setdefault(arc["tail"], {})["flow", k, a] = -1
            balance.setdefault(arc["head"], {})["flow", k, a] = 1
        self.blocks.append((clarabel.ZeroConeT(len(balance)), list(balance.values())))

    def price(self, arc, load, capacity, paid):
        kind, cost, one = arc["kind"], arc["cost"], {None: 1}
        size = sum(c * self.fixed.get(j, math.nan) for j, c in capacity.items())
        if kind != "bpr" or size == 0:
            self.at_most_zero(_sum((1, load), (-1, capacity)))
        if kind == "piecewise-linear":
            for (left, low), (right, high) in itertools.pairwise(POINTS):
                slope = cost * (high - low) / (right - left)
                self.at_most_zero(_sum((slope, load), (cost * low - slope * left, one), (-1, paid)))
        elif not cost or size == 0:
            return
        elif kind in ("python", "quadratic"):
            self.product_covers_square(paid, one, _sum((cost**0.5 / (4 if kind == "python" else size), load)))
        elif kind == "linear":
            self.at_most_zero(_sum((cost / size, load), (-1, paid)))
        elif kind == "kleinrock":
            self.product_covers_square(
                paid, _sum((1.01, one), (-1 / size, load)), {None: (cost / 100) ** 0.5}
            )
        elif kind == "mm1":
            room = _sum((1, one), (-1 / (size + 1e-6), load))
            self.product_covers_square(_sum((1 / cost, paid), (1, one)), room, one)
        else:
            congestion = _sum((1 / (0.03 * cost), paid), (-1 / 0.03, load))
            self.blocks.append((clarabel.PowerConeT(0.2), [congestion, capacity, load]))

    def solve(self):
        objective = self.case.objective | {"cost": float(self.case.pays)}
        rows = [row for _, block in self.blocks for row in block]
        keys = [key for key in dict.fromkeys(itertools.chain(*rows)) if key not in self.fixed]
        cones, rows = [cone for cone, _ in self.blocks], [*rows, *({key: 1} for key in keys)]
        column = {key: j for j, key in enumerate(keys)}
        matrix, constant = np.zeros((len(rows) + 1, len(keys))), np.zeros(len(rows) + 1)
        for i, row in enumerate([*rows, objective]):
            for key, value in row.items():
                if key in column:
                    matrix[i, column[key]] = value
                else:
                    constant[i] += value * self.fixed[key]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        found = clarabel.DefaultSolver(
            sparse.csc_matrix((len(keys), len(keys))),
            matrix[-1],
            sparse.csc_matrix(-matrix[:-1]),
            constant[:-1],
            [*cones, clarabel.NonnegativeConeT(len(keys))],
            settings,
        ).solve()
        return found.obj_val + constant[-1] if "Solved" in str(found.status) else math.inf


def problem_of(case, flow=1.0, money=1.0, prohibitive=None):
    """In these units. With ``prohibitive``, each demand also has a direct arc that costs so much."""
    demands = [demand | {"amount": demand["amount"] * flow} for demand in case.demands]
    arcs = [
        {"tail": arc["tail"], "head": arc["head"], "capacity": arc["capacity"] * flow} for arc in case.arcs
    ]
    if case.kind == "queue":
        return QueueingRouting({"arcs": arcs, "demands": demands, "epsilon": 1e-6 * flow})
    for record, arc in zip(arcs, case.arcs, strict=True):
        record["cost_function"], cost = arc["kind"], arc["cost"] * money
        if arc["kind"] == "python":
            record["cost_function"] = lambda load, cost=cost: cost * (load / flow / 4) ** 2
        elif arc["kind"] == "piecewise-linear":
            record["points"] = [[load * flow, cost * value] for load, value in POINTS]
        else:
            record["cost"] = cost / flow if arc["kind"] == "bpr" else cost
    for demand in demands if prohibitive else ():
        ends = {"tail": demand["source"], "head": demand["target"]}
        arcs.append(ends | {"capacity": 9 * flow, "cost_function": "linear", "cost": prohibitive * money})
    rejection = None if case.rejection is None else case.rejection * money / flow
    return ConvexFlow({"arcs": arcs, "demands": demands}, epsilon=1e-6 * flow, rejection_cost=rejection)


class Built:
    """The case in a solver's API."""

    def __init__(self, case, api, flow=1.0, money=1.0, prohibitive=None):
        self.case, self.api, self.flow, self.user = case, api, flow, native(api)
        self.money = money = 1.0 if case.kind == "queue" else money
        self.problem = problem_of(case, flow, money, prohibitive)
        self.x = [self.user.variable(0, upper, integer) for upper, integer in case.variables]
        self.sign = -1 if case.maximise else 1
        self.user.objective([], maximise=case.maximise)
        amounts, capacities = (
            {k: linear(self.user, api, *self.terms(each, flow)) for k, each in given.items()}
            for given in (case.amounts, case.capacities)
        )
        self.block = self.problem.add_to(
            self.user.model, amounts=amounts, capacities=capacities, loads=case.loads, objective=False
        )
        for row in case.rows:
            terms, constant = self.terms(row, 1.0)
            self.user.row(terms, upper=-constant)
        terms, constant = self.terms(case.objective | {"cost": float(case.pays)}, self.sign * money)
        self.user.objective(terms, constant, case.maximise)

    def terms(self, expression, factor):
        terms, constant = [], factor * expression.get(None, 0)
        for key, value in expression.items():
            if isinstance(key, int):
                terms.append((self.x[key], factor * value))
            elif key is not None:
                own, unit = (
                    (self.block.cost, self.money) if key == "cost" else (self.block.load[key[1]], self.flow)
                )
                terms += [(variable, factor * value * c / unit) for variable, c in pairs(self.api, own)[0]]
        return terms, constant

    def check(self, expected, solve=mc.solve, **options):
        """Solve, and compare all that the solution shows with the model's values."""
        case, plugins = self.case, options.pop("plugins", self.block.plugins)
        result = solve(self.user.model, plugins, gap=1e-6, threads=1, time_limit=20, **options)
        solution = self.block.solution(result)
        if expected == math.inf:
            assert solution.status == "infeasible", (solution.status, solution.objective, solution.message)
            return solution
        assert (solution.status, solution.verified) == ("optimal", True), solution.message
        found, size = self.sign * result.objective / self.money, 1 + solution.cost / self.money
        assert found == pytest.approx(expected, rel=2e-5, abs=2e-5 * size), (found, expected)
        assert self.problem.verify(solution)
        values = {None: 1, "cost": solution.cost / self.money}
        values |= {k: result.value(variable) for k, variable in enumerate(self.x)}
        values |= {("load", a): arc.load / self.flow for a, arc in enumerate(solution.arcs)}

        def value(expression):
            return sum(c * values[key] for key, c in expression.items())

        for k, amount in case.amounts.items():
            assert solution.demands[k].amount / self.flow == pytest.approx(value(amount), rel=1e-5, abs=1e-5)
        for a, capacity in case.capacities.items():
            assert solution.arcs[a].capacity / self.flow == pytest.approx(value(capacity), rel=1e-5, abs=1e-5)
        assert all(value(row) <= 2e-5 * size for row in case.rows), list(map(value, case.rows))
        paid = value(case.objective | {"cost": float(case.pays)})
        assert paid == pytest.approx(expected, rel=2e-5, abs=2e-5 * size), (paid, expected)
        return solution
