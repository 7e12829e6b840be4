"""Random models around a block with amounts and loads, and their optimum on all simple paths, by HiGHS."""

import math
import random
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import mipcallbacks as mc
from formulations import NetworkDesign
from tests.native import linear, native, pairs

MAX_MODULES = 4
"""More than any of these problems needs, unless a row forces it."""


class Case(NamedTuple):
    """Terms have the keys ("own", k), (name, arc), ("modules", arc, type), "cost" and "investment"."""

    problem: dict
    own: list  # the user's variables: lower, upper, is_integer
    amounts: dict  # by demand: terms and a constant
    rows: list  # terms and an upper bound
    objective: dict  # minimised, on top of the block's cost
    loads: bool
    max_modules: int | None = None
    maximise: bool = False
    has_cost_in_row: bool = False


def random_problem(draw):
    nodes = draw.choice([3, 4, 4, 5])
    ends = [(node, (node + 1) % nodes) for node in range(nodes) if draw.random() < 0.95]
    ends += [tuple(draw.sample(range(nodes), 2)) for _ in range(draw.randint(2, 4))]
    sizes, has_costs = draw.choice([[6], [7.5], [5, 11], [], [9], [40]]), draw.random() < 0.7
    arcs = [
        {
            "tail": tail,
            "head": head,
            "fixed_cost": draw.choice([0, 0, 3, 8]),
            "capacity": draw.choice([0, 0, 2, 5] if sizes else [4, 7, 12]),
            "unit_cost": draw.choice([0, 0.5, 2]) * has_costs,
            "modules": [
                {"capacity": each, "cost": draw.randint(2, 9)} for each in sizes if draw.random() < 0.9
            ],
        }
        for tail, head in ends
    ]
    problem = {
        "nodes": [{"id": node} for node in range(nodes)],
        "arcs": arcs,
        "demands": [],
        "links": draw.choice(["directed", "bidirected", "undirected"]),
        "capacities": draw.choice(["modular", "modular", "modular", "explicit", "linear"]),
    }
    problem |= draw.choice([{}, {}, {}, {"routing": "single-path"}, {"survivability": "link-failure"}])
    is_limited = draw.random() < 0.3
    for _ in range(draw.randint(2, 4)):
        source, target = draw.sample(range(nodes), 2)
        demand = {"source": source, "target": target, "amount": draw.choice([1, 2.5, 4])}
        limit = draw.choice(["max_hops", "paths", "unit_costs", None]) if is_limited else None
        if limit == "max_hops":
            demand[limit] = draw.randint(1, 3)
        elif limit == "unit_costs":
            demand[limit] = [draw.choice([0, 1, 3]) for _ in arcs]
        elif limit == "paths" and (found := simple_paths(problem, demand)):
            demand[limit] = [
                {"arcs": [arc for arc, _ in path]} for path in draw.sample(found, min(len(found), 3))
            ]
        problem["demands"].append(demand)
    return problem


def random_case(seed):
    draw = random.Random(seed)
    problem, loads = random_problem(draw), draw.random() < 0.5
    own = [
        draw.choice([(0, 1, True), (0, 1, True), (0, 3, True), (0, 4.5, False), (0.5, 2, False)])
        for _ in range(3)
    ]
    amounts, objective = {}, {("own", k): -draw.choice([-1, 2, 5, 9, 20]) for k in range(3)}
    for position in range(len(problem["demands"])):
        k, size = draw.randrange(3), draw.choice([1, 1.5, 3] if draw.random() < 0.8 else [0.7])
        shapes = [
            ({("own", k): size}, 0),
            ({("own", k): size}, 0),
            ({("own", k): size}, 1),
            ({("own", k): -size}, size * own[k][1]),
            ({("own", k): 1, ("own", (k + 1) % 3): size}, 0),
            ({}, draw.choice([0, 3])),
        ]
        if draw.random() < (0.5 if loads else 0.85):
            amounts[position] = draw.choice(shapes)
    arcs = range(len(problem["arcs"]))
    keys = [("own", k) for k in range(3)] + [(name, arc) for name in ("open", "capacity") for arc in arcs]
    keys += [("modules", arc, kind) for arc in arcs for kind in range(len(problem["arcs"][arc]["modules"]))]
    keys += [("load", arc) for arc in arcs] * 4 * loads
    rows, max_modules = [], None
    for _ in range(draw.randint(0, 3)):
        terms = {key: draw.choice([1, 1, 2, -1]) for key in draw.sample(keys, draw.randint(1, 3))}
        rows.append((terms, draw.choice([0, 1, 3, 6] if max(terms.values()) > 0 else [-1, -1, -2])))
    if draw.random() < 0.25:
        rows.append(({draw.choice(["investment", "cost"]): 1}, draw.choice([10, 20, 40])))
    objective |= {key: draw.choice([1, 3, -0.5, -2]) for key in draw.sample(keys[3:], draw.randint(0, 2))}
    wanted = [key for terms in (objective, *(terms for terms, _ in rows)) for key in terms if terms[key] < 0]
    if any(key[0] in ("modules", "capacity") for key in wanted) or draw.random() < 0.1:
        max_modules = MAX_MODULES
    return Case(
        problem, own, amounts, rows, objective, loads, max_modules, draw.random() < 0.4, draw.random() < 0.2
    )


def simple_paths(problem, demand):
    """Each as its arcs, with 1 for one that is taken backwards."""
    ways = [(arc["tail"], arc["head"], (k, 0)) for k, arc in enumerate(problem["arcs"])]
    ways += [(head, tail, (k, 1)) for tail, head, (k, _) in ways if problem["links"] != "directed"]

    def onward(visited):
        if visited[-1] == demand["target"]:
            return [[]]
        steps = [(head, way) for tail, head, way in ways if tail == visited[-1] and head not in visited]
        return [[way, *rest] for head, way in steps for rest in onward([*visited, head])]

    found = [path for path in onward([demand["source"]]) if len(path) <= demand.get("max_hops", math.inf)]
    listed = [path["arcs"] for path in demand.get("paths", ())]
    return [path for path in found if not listed or [arc for arc, _ in path] in listed]


class _PathModel:
    """Variables are keys, made when they are first used."""

    BIG = 100

    def __init__(self, case):
        self.case, self.bounds, self.rows = case, {("own", k): each for k, each in enumerate(case.own)}, []
        self.sums = defaultdict(dict)
        problem = case.problem
        for position, arc in enumerate(problem["arcs"]):
            self._equip(position, arc)
        self.sums["cost"] = dict(self.sums["investment"])
        for failed in [None, *(range(len(problem["arcs"])) if "survivability" in problem else ())]:
            self._route(failed)

    def _equip(self, position, arc):
        kind, opening = self.case.problem["capacities"], ("open", position)
        self.bounds[opening] = 0, 1, True
        self.sums["capacity", position][opening], self.sums["investment"][opening] = (
            arc["capacity"],
            arc["fixed_cost"],
        )
        counts, most = (
            [("modules", position, k) for k in range(len(arc["modules"]))],
            self.case.max_modules or 20,
        )
        for count, module in zip(counts, arc["modules"], strict=True):
            self.bounds[count] = 0, most, kind != "linear"
            self.sums["capacity", position][count], self.sums["investment"][count] = (
                module["capacity"],
                module["cost"],
            )
            self.rows.append(({count: 1, opening: -most}, -math.inf, 0))
        if kind == "explicit":
            self.rows.append((dict.fromkeys(counts, 1), -math.inf, 1))

    def _route(self, failed):
        problem, loads = self.case.problem, defaultdict(dict)
        for position, demand in enumerate(problem["demands"]):
            paths = [path for path in simple_paths(problem, demand) if failed not in dict(path)]
            flows = [("flow", failed, position, k) for k in range(len(paths))]
            terms, constant = self.case.amounts.get(position, ({}, demand["amount"]))
            self.rows.append(
                (dict.fromkeys(flows, 1) | {key: -c for key, c in terms.items()}, constant, constant)
            )
            costs = demand.get("unit_costs") or [arc["unit_cost"] for arc in problem["arcs"]]
            for flow, path in zip(flows, paths, strict=True):
                self.bounds[flow] = 0, math.inf, False
                self.sums["cost"][flow] = sum(costs[arc] for arc, _ in path) * (failed is None)
                for arc, way in path:
                    loads[arc, way * (problem["links"] == "bidirected")][flow] = 1
                if "routing" in problem:
                    self.bounds["takes", flow] = 0, 1, True
                    self.rows.append(({flow: 1, ("takes", flow): -self.BIG}, -math.inf, 0))
            if "routing" in problem:
                self.rows.append(({("takes", flow): 1 for flow in flows}, -math.inf, 1))
        for arc in range(len(problem["arcs"])):
            for way in (0, 1):
                self.rows.append((loads[arc, way] | {("capacity", arc): -1}, -math.inf, 0))
            if failed is None and self.case.loads:  # the larger of the two ways
                load, back = ("load", arc), ("back", arc)
                self.bounds |= {load: (0, math.inf, False), back: (0, 1, True)}
                self.rows += [(loads[arc, way] | {load: -1}, -math.inf, 0) for way in (0, 1)]
                self.rows.append((loads[arc, 0] | {load: -1, back: self.BIG}, 0, math.inf))
                self.rows.append((loads[arc, 1] | {load: -1, back: -self.BIG}, -self.BIG, math.inf))

    def dense(self, terms):
        columns, row = {key: k for k, key in enumerate(self.bounds)}, np.zeros(len(self.bounds))
        for key, factor in terms.items():
            for variable, coefficient in self.sums.get(key, {key: 1}).items():
                row[columns[variable]] += factor * coefficient
        return row


def optimum(case):
    """Of the minimisation, or inf."""
    model = _PathModel(case)
    terms, lower, upper = zip(
        *model.rows, *((terms, -math.inf, most) for terms, most in case.rows), strict=True
    )
    least, most, is_integer = zip(*model.bounds.values(), strict=True)
    found = milp(
        model.dense({"cost": 1}) + model.dense(case.objective),
        constraints=LinearConstraint([model.dense(each) for each in terms], lower, upper),
        integrality=is_integer,
        bounds=Bounds(least, most),
        options={"mip_rel_gap": 1e-7, "presolve": False},
    )
    return found.fun if found.success else math.inf


def in_units(problem, flow, cost):
    """The same problem with all flows and all costs times these."""
    arcs = [
        arc
        | {"fixed_cost": arc["fixed_cost"] * cost, "capacity": arc["capacity"] * flow}
        | {"unit_cost": arc["unit_cost"] * cost / flow}
        | {"modules": [{"capacity": m["capacity"] * flow, "cost": m["cost"] * cost} for m in arc["modules"]]}
        for arc in problem["arcs"]
    ]
    demands = [each | {"amount": each["amount"] * flow} for each in problem["demands"]]
    for demand in demands:
        if "unit_costs" in demand:
            demand["unit_costs"] = [each * cost / flow for each in demand["unit_costs"]]
    return problem | {"arcs": arcs, "demands": demands}


class Built:
    """A case in a solver's own API. ``flow`` and ``cost`` are the block's units."""

    def __init__(self, case, api, flow=1.0, cost=1.0):
        self.case, self.api, self.user, self._flow, self._cost = case, api, native(api), flow, cost
        self.own = [self.user.variable(*each) for each in case.own]
        self.problem = NetworkDesign(in_units(case.problem, flow, cost))
        amounts = {
            position: linear(
                self.user, api, [(self.own[k], c * flow) for (_, k), c in terms.items()], constant * flow
            )
            if terms
            else float(constant * flow)
            for position, (terms, constant) in case.amounts.items()
        }
        self.block = self.problem.add_to(
            self.user.model, amounts=amounts, loads=case.loads, max_modules=case.max_modules, objective=False
        )
        for terms, upper in case.rows:
            self.add_row(terms, upper)
        objective = case.objective | {"cost": 1}
        if case.has_cost_in_row:
            self.own.append(self.user.variable(0, math.inf, integer=False))
            self.add_row({"cost": 1, ("own", len(case.own)): -1}, 0)
            objective = case.objective | {("own", len(case.own)): 1}
        self.sign = -1 if case.maximise else 1
        self.user.objective(
            *self._native({key: self.sign * c for key, c in objective.items()}), case.maximise
        )

    def add_row(self, terms, upper):
        found, constant = self._native(terms)
        self.user.row(found or [(self.own[0], 0)], upper=upper - constant)

    def _native(self, terms):
        merged, constant = {}, 0
        for key, factor in terms.items():
            if key[0] in ("own", "open", "modules"):
                variable = self.own[key[1]] if key[0] == "own" else getattr(self.block, key[0])[key[1]]
                found = [(variable[key[2]] if key[0] == "modules" else variable, 1)]
            else:
                is_cost = isinstance(key, str)
                factor /= self._cost if is_cost else self._flow
                expression = getattr(self.block, key) if is_cost else getattr(self.block, key[0])[key[1]]
                found, more = (
                    ([], expression) if isinstance(expression, float) else pairs(self.api, expression)
                )
                constant += factor * more
            for variable, coefficient in found:
                name = (
                    variable
                    if self.api == "cplex"
                    else variable.name
                    if self.api == "scip"
                    else variable.index
                )
                merged[name] = variable, merged.get(name, (None, 0))[1] + factor * coefficient
        return list(merged.values()), constant

    def _value(self, result, terms):
        found, constant = self._native(terms)
        return constant + sum(c * result.value(variable) for variable, c in found)

    def check(self, expected, **options):
        """Solve, and hold the solution against the optimum, the amounts and the loads."""
        result = mc.solve(self.user.model, self.block.plugins, gap=1e-6, threads=1, **options)
        solution = self.block.solution(result)
        if expected == math.inf:
            assert solution.status == "infeasible"
            return solution
        assert solution.status == "optimal", solution.message
        assert solution.verified
        assert self.problem.verify(solution)
        assert self.sign * solution.objective == pytest.approx(expected, rel=2e-5, abs=1e-4)
        for position, (terms, constant) in self.case.amounts.items():
            amount = self._value(result, terms) + constant
            assert solution.demands[position].amount / self._flow == pytest.approx(amount, abs=1e-4)
        for position, arc in enumerate(solution.arcs):
            for name in ("capacity", "load")[: 1 + self.case.loads]:
                counted = self._value(result, {(name, position): 1})
                assert getattr(arc, name) / self._flow == pytest.approx(counted, abs=1e-4)
        assert all(
            len(set(path.nodes)) == len(path.nodes) for route in solution.demands for path in route.paths
        )
        return solution
