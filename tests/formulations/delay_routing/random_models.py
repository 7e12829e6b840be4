"""Small flows under random rows, prices and amounts of a user's, beside a cone model over listed paths."""

import math
import random

import pyscipopt
import pytest

import mipcallbacks as mc
from formulations import DelayRouting
from tests.native import linear, native

from ..routing.oracle import simple_paths
from ..routing.variations import in_units
from ..sums import add_row, set_objective
from .oracle import tiny

RANGES = [(0, 1.5, 1.5), (0, 4, 2), (0.5, 3, 0), (0, 6, 0), (1, 1, 0), (0, 99, 99)]
"""Lower, upper and step."""


class RandomModel:
    """A sum maps ``(kind, flow, arc)`` to its coefficient. Each row may have an overflow at a price."""

    def __init__(self, seed, *, amounts=False, steep=0.0):
        self.draw = draw = random.Random(seed)
        self.problem = problem = tiny(2 * seed)
        first = problem["demands"][0]
        first["deadline"] *= draw.choice([1, 1.5, 2])
        problem["demands"].append(first | {"source": draw.choice([0, 1]), "burst": 1, "amount": 0.7})
        problem["demands"][1]["deadline"] *= 1.4
        if steep:
            draw.choice(problem["arcs"])["unit_cost"] = steep
        self.ranges = {draw.randrange(2): draw.choice(RANGES)} if amounts else {}
        if not problem["mtu"] and amounts:
            first["burst"] = 1
        self._taken = [
            (k, arc) for k, flow in enumerate(DelayRouting(problem).solve().demands) for arc in flow.arcs
        ]
        self.objective = self._sum(draw.choice([0, 0, 1, 3]), draw.choice([[1], [1], [1, -1]]))
        self.objective |= {("cost", 0, 0): draw.choice([1, 1, 2.5]), ("binary", 0, 0): draw.choice([0, 0.7])}
        self.objective |= {("amount", k, 0): draw.choice([0, -2, -15]) for k in self.ranges}
        self.rows = [self._row() for _ in range(draw.randint(0, 2))]

    def _sum(self, count, signs):
        draw, terms = self.draw, {}
        for _ in range(count):
            k, arc = draw.randrange(2), draw.randrange(len(self.problem["arcs"]))
            if self._taken and draw.random() < 0.7:
                k, arc = draw.choice(self._taken)
            terms[draw.choice(["uses", "rate", "load"]), k, arc] = draw.choice(signs) * draw.choice(
                [0.5, 1, 2]
            )
        return terms

    def _row(self):
        draw, sign = self.draw, self.draw.choice([1, 1, 1, -1])
        terms, side = self._sum(draw.choice([1, 1, 2]), [sign]), sign * draw.choice([0, 0.4, 1.1, 2.3, 50])
        if draw.random() < 0.25:
            terms, side = {("cost", 0, 0): sign}, sign * draw.choice([3, 10, 30, 100])
        if draw.random() < 0.3:
            terms["binary", 0, 0] = draw.choice([-1, -1e4])
        return terms, side, draw.choice([None, None, 0.3])

    def optimum(self):
        problem, model, add_up = self.problem, pyscipopt.Model(), pyscipopt.quicksum
        model.hideOutput()
        model.setParams({"limits/gap": 1e-6, "numerics/feastol": 1e-7})
        arcs, mtu, value = problem["arcs"], problem["mtu"], {("binary", 0, 0): model.addVar(vtype="B")}
        for k, flow in enumerate(problem["demands"]):
            lower, upper, step = self.ranges.get(k, (flow["amount"], flow["amount"], 0))
            amount = value["amount", k, 0] = model.addVar(lb=lower, ub=upper)
            paths = [(path, model.addVar(vtype="B")) for path in simple_paths(arcs, flow)]
            routed, slowest = add_up(chosen for _, chosen in paths), model.addVar(ub=1e3)
            model.addCons(routed <= 1)
            model.addCons(amount <= upper * routed)
            if step:
                model.addCons(amount == step * model.addVar(vtype="I"))
                model.addCons(amount >= step * routed)
            delay = flow["burst"] * slowest
            for a, arc in enumerate(arcs):
                x = value["uses", k, a] = model.addVar(vtype="B")
                rate, pace = model.addVar(ub=arc["capacity"]), model.addVar(ub=1e3)
                model.addCons(x == add_up(chosen for path, chosen in paths if a in path))
                model.addCons(rate <= arc["capacity"] * x)
                model.addCons(rate >= amount - upper * (1 - x))
                model.addCons(x * x <= pace * rate)
                model.addCons(pace <= slowest)
                fixed = mtu / arc["speed"] + arc["delay"] + problem["nodes"][arc["tail"]]["delay"]
                delay, value["rate", k, a] = delay + fixed * x + mtu * pace, rate
            model.addCons(delay <= flow["deadline"])
        for a in range(len(arcs)):
            value["load", 0, a] = value["load", 1, a] = value["rate", 0, a] + value["rate", 1, a]
        costs = [model.addVar() for _ in arcs]  # or a rate of -1e-8 at a prohibitive cost would pay
        for a, arc in enumerate(arcs):
            model.addCons(costs[a] == arc["unit_cost"] * value["load", 0, a])
        value["cost", 0, 0] = add_up(costs)
        total = add_up(c * value[key] for key, c in self.objective.items())
        for terms, side, price in self.rows:
            overflow = model.addVar(ub=0 if price is None else None)
            model.addCons(add_up(c * value[key] for key, c in terms.items()) - overflow <= side)
            total += (price or 0) * overflow
        model.setObjective(total)
        model.optimize()
        return model.getObjVal() if model.getNSols() else math.inf

    def check(self, api, expected, units=(1, 1), **options):
        """The problem is stated in these units of flow and cost, and the user's sums are not."""
        user, maximise, (flow, cost) = native(api), self.draw.random() < 0.4, units
        problem = DelayRouting(in_units(self.problem, flow, cost))
        unit = {"uses": 1, "rate": flow, "load": flow, "cost": cost}
        own, amounts = {("binary", 0, 0): (user.variable(0, 1), 1)}, {}
        for k, (lower, upper, step) in self.ranges.items():
            variable = user.variable(0, upper / step) if step else user.variable(lower, upper, integer=False)
            own["amount", k, 0] = variable, step or 1
            amounts[k] = linear(user, api, [(variable, (step or 1) * flow)])
        block = problem.add_to(user.model, objective=False, amounts=amounts, loads=True)
        kinds = {
            "uses": block.uses,
            "rate": block.rate,
            "load": lambda _, a: block.load[a],
            "cost": lambda *_: block.cost,
        }

        def split(terms):
            parts = [
                (kinds[key[0]](*key[1:]), c / unit[key[0]]) for key, c in terms.items() if key not in own
            ]
            return parts, [(own[key][0], c * own[key][1]) for key, c in terms.items() if key in own]

        overflows = []
        for terms, side, price in self.rows:
            parts, theirs = split(terms)
            if price is not None:
                overflows.append((user.variable(integer=False), price))
                theirs.append((overflows[-1][0], -1))
            add_row(user, api, parts, theirs or [(own["binary", 0, 0][0], 0)], side)
        parts, theirs = split(self.objective)
        set_objective(user, api, parts, theirs + overflows, maximise)
        solution = block.solution(mc.solve(user.model, block.plugins, threads=1, **{"gap": 1e-5} | options))
        if expected == math.inf:
            assert solution.status == "infeasible"
            return
        found = -solution.objective if maximise else solution.objective
        assert (solution.status, found) == ("optimal", pytest.approx(expected, rel=2e-4, abs=2e-4))
        assert solution.verified, solution.message
        assert problem.verify(solution)
