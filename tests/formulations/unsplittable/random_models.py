"""Tiny problems under random rows, prices and amounts of a user's, solved by trying every routing."""

import itertools
import math
import random

import numpy as np
import pytest

import mipcallbacks as mc
from formulations import UnsplittableFlow
from tests.native import linear, native

from ..routing.oracle import simple_paths
from ..routing.variations import in_units
from ..sums import add_row, set_objective
from .oracle import arc_costs, limits, tiny

RANGES = [(0, 2.5, 2.5), (0, 4, 1), (1, 3, 1), (0, 9, 9), (1.5, 1.5, 1), (0, 0, 1)]
"""Lower, upper and step."""


class RandomModel:
    """A sum is a vector over the uses, the loads, the cost, the amounts, and then a binary of the user's.

    Each row may have an overflow at a price. A continuous amount is tried on a grid, with its ends.
    """

    def __init__(self, seed, *, amounts=False, steep=0.0, dense=False):
        self.draw = draw = random.Random(seed)
        self.problem = problem = tiny(seed)
        del problem["demands"][2 if dense else 3 if amounts else 4 :]
        if dense:  # so many paths that a demand gets a column for each arc
            ends = [*itertools.permutations(range(6), 2)]
            problem["arcs"] = [draw.choice(problem["arcs"]) | {"tail": a, "head": b} for a, b in ends]
        if steep:
            draw.choice(problem["arcs"])["cost"] = steep
        self.demands, self.arcs = len(problem["demands"]), len(problem["arcs"])
        chosen = draw.sample(range(self.demands), draw.randint(1, 2)) if amounts else []
        self.ranges = {k: draw.choice(RANGES) for k in chosen}
        self.values = self._all_values()
        self.cost = self.demands * (self.arcs + 1) + self.arcs
        self.objective = self._sum(draw.choice([0, 0, 1, 3]), draw.choice([[1], [1], [1, -1]]))
        self.objective[self.cost], self.objective[-1] = draw.choice([1, 1, 1, 2.5, 0]), draw.choice([0, 0.7])
        for k in self.ranges:
            self.objective[self.cost + 1 + k] = draw.choice([0, -0.4, -3])
        self.rows = [self._row() for _ in range(draw.randint(0, 3))]

    def _all_values(self):
        problem, found = self.problem, []
        stated = [[demand["amount"]] for demand in problem["demands"]]
        for k, (lower, upper, step) in self.ranges.items():
            stated[k] = np.arange(lower, upper + step / 2, step)
        rejection = [[self.arcs]] * ("rejection_cost" in problem)
        ways = [simple_paths(problem["arcs"], demand) + rejection for demand in problem["demands"]]
        for amount in map(np.array, itertools.product(*stated)):
            each = [
                [np.isin(np.arange(self.arcs + 1), path) for path in (own if size else [[]])]
                for own, size in zip(ways, amount, strict=True)
            ]
            uses = np.array(list(itertools.product(*each)), float).reshape(-1, self.demands, self.arcs + 1)
            uses = uses[((amount @ uses)[:, :-1] <= limits(problem) + 1e-9).all(axis=1)]
            load = amount @ uses
            cost = (
                arc_costs(problem, load[:, :-1]).sum(axis=1) + problem.get("rejection_cost", 0) * load[:, -1]
            )
            flat = uses.reshape(len(uses), self.demands * (self.arcs + 1))
            for binary in (0, 1):
                found.append(np.c_[flat, load[:, :-1], cost, np.tile([*amount, binary], (len(uses), 1))])
        return np.vstack(found)

    def _sum(self, count, signs):
        draw, vector = self.draw, np.zeros(self.values.shape[1])
        for _ in range(count):
            is_load = draw.random() < 0.4
            column = (
                draw.randrange(self.cost - self.arcs, self.cost) if is_load else draw.randrange(self.cost)
            )
            if len(self.values) and draw.random() < 0.6:  # one that the cheapest routing has
                best = self.values[self.values[:, self.cost].argmin(), : self.cost]
                column = draw.choice(best.nonzero()[0].tolist() or [column])
            vector[column] += draw.choice(signs) * draw.choice([0.5, 1, 1, 2])
        return vector

    def _row(self):
        draw = self.draw
        vector = self._sum(draw.choice([1, 1, 2, 4]), draw.choice([[1], [1], [-1], [1, -1]]))
        if draw.random() < 0.25:
            vector = vector * draw.choice([0, 0, 1])
            vector[self.cost] = 1
        vector[-1] = draw.choice([0, 0, 0, -1, -1e6])
        sums = np.unique((self.values[:, :-1] @ vector[:-1]).round(9)) if len(self.values) else [0]
        side = sums[min(int(len(sums) * draw.choice([0, 0.1, 0.5, 0.9, 1])), len(sums) - 1)]
        return (
            vector,
            side + (1e-3 * abs(side) + 1e-3) * bool(vector[self.cost]),
            draw.choice([None, None, 0.3]),
        )

    def optimum(self):
        totals = self.values @ self.objective
        for vector, side, price in self.rows:
            excess = (self.values @ vector - side).clip(min=0)
            totals = totals + (np.where(excess > 1e-8, np.inf, 0) if price is None else price * excess)
        return totals.min(initial=math.inf)

    def check(self, api, units=(1, 1), **options):
        """The problem is stated in these units of flow and cost, and the user's sums are not."""
        user, maximise, (flow, cost) = native(api), self.draw.random() < 0.4, units
        problem = UnsplittableFlow(in_units(self.problem | {"epsilon": 1e-6}, flow, cost))
        factors = np.r_[np.ones(self.cost - self.arcs), np.full(self.arcs, 1 / flow), 1 / cost]
        binary, amounts, own = user.variable(0, 1), {}, {}
        for k, (lower, upper, step) in self.ranges.items():
            own[k] = user.variable(0, round((upper - lower) / step))
            amounts[k] = (
                linear(user, api, [(own[k], step * flow)], lower * flow)
                if lower < upper
                else float(lower * flow)
            )
        block = problem.add_to(user.model, objective=False, amounts=amounts)
        parts = [
            block.uses(k, arc) if arc < self.arcs else block.rejected(k)
            for k in range(self.demands)
            for arc in range(self.arcs + 1)
        ] + [*block.load, block.cost]

        def split(vector):
            theirs = [(own[k], vector[self.cost + 1 + k] * step) for k, (_, _, step) in self.ranges.items()]
            return [(e, c) for e, c in zip(parts, vector[: self.cost + 1] * factors, strict=True) if c], [
                (binary, vector[-1]),
                *theirs,
            ]

        overflows = []
        for vector, side, price in self.rows:
            on_block, theirs = split(vector)
            theirs = theirs[: bool(vector[-1])]
            if price is not None:
                overflows.append((user.variable(integer=False), price))
                theirs.append((overflows[-1][0], -1))
            add_row(user, api, on_block or [(block.cost, 0)], theirs or [(binary, 0)] * (not on_block), side)
        on_block, theirs = split(self.objective)
        set_objective(user, api, on_block, theirs + overflows, maximise)
        solution = block.solution(mc.solve(user.model, block.plugins, threads=1, **{"gap": 1e-6} | options))
        expected = self.optimum()
        if expected == math.inf:
            assert solution.status == "infeasible"
            return
        expected -= sum(self.objective[self.cost + 1 + k] * each[0] for k, each in self.ranges.items())
        found = -solution.objective if maximise else solution.objective
        assert (solution.status, found) == ("optimal", pytest.approx(expected, rel=2e-5, abs=2e-5))
        assert solution.verified, solution.message
        assert problem.verify(solution)
