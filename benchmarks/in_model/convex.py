"""Convex flow and queueing routing at the user's amounts and capacities, beside the conic compact model."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from harness import Page, data_folder

import instances
from formulations import ConvexFlow, QueueingRouting
from formulations.routing.arc_costs import KLEINROCK_MARGIN
from mipcallbacks.core.model import Extras, MatrixModel, QuadraticRow
from mipcallbacks.core.rows import Rows

from .common import beside_compact


class Decisions(NamedTuple):
    factors: tuple[float, float, float] = (1.0, 1.5, 2.5)
    """The capacities that a candidate arc may get, as multiples of its own. The first takes no budget."""
    budget_share: float = 0.25
    """Of what the largest capacity on every candidate would take."""
    is_all_or_nothing: bool = False
    """Whether a demand is sold in full or not at all."""


UPGRADING, BUILDING, SERVING = Decisions(), Decisions((0.0, 1.0, 2.5), 0.4), Decisions(is_all_or_nothing=True)
CAPACITIES = [
    ("polska", "quadratic", 0, 8, UPGRADING),
    ("nobel-us", "mm1", 0, 8, UPGRADING),
    ("atlanta", "kleinrock", 10, 6, UPGRADING),
    ("polska", "quadratic", 0, 6, BUILDING),
    ("SiouxFalls", "bpr", 0, 6, UPGRADING),
]
AMOUNTS = [
    ("nobel-us", "quadratic", 91, 0, UPGRADING),
    ("france", "mm1", 20, 0, UPGRADING),
    ("nobel-us", "mm1", 30, 0, SERVING),
    ("cost266", "quadratic", 100, 0, UPGRADING),
]
"""The network, its cost, how many demands are sold and how many arcs are candidates, and the decisions."""


class Study(NamedTuple):
    """Some demands are sold at a price, and some arcs may be upgraded within a budget."""

    problem: ConvexFlow | QueueingRouting
    decisions: Decisions
    prices: dict[int, float]
    """By demand, of which up to twice the stated amount is sold."""
    upgrades: dict[int, np.ndarray]
    """By arc, what each upgrade takes of the budget."""

    @property
    def budget(self) -> float:
        return self.decisions.budget_share * sum(each[-1] for each in self.upgrades.values())


def study(
    name: str, cost: str, sold: int, candidates: int, decisions: Decisions = UPGRADING, seed: int = 0
) -> Study:
    """Prices lie around a demand's mean cost at the margin, and the candidates are the fullest arcs."""
    if cost == "bpr":
        problem = ConvexFlow(instances.read(data_folder("tntp") / f"{name}_net.tntp"))
    else:
        network = instances.read(data_folder("sndlib") / f"{name}.txt")
        fields = {} if cost == "mm1" else {"cost_function": cost, "rejection_cost": None}
        problem = (QueueingRouting if cost == "mm1" else ConvexFlow)(network, headroom=1.25, **fields)
    solution, draw = problem.solve(gap=1e-6), np.random.default_rng(seed)
    price = 2 * solution.cost / sum(demand.amount for demand in solution.demands)
    largest = np.argsort([-demand.amount for demand in solution.demands], kind="stable")[:sold]
    fullest = np.argsort([-round(arc.load / arc.capacity, 3) for arc in solution.arcs], kind="stable")
    prices = {k: price * draw.uniform(0.5, 1.5) for k in largest.tolist()}
    upgrades = {a: draw.uniform(5, 15) * np.array([1.0, 2.2]) for a in fullest[:candidates].tolist()}
    return Study(problem, decisions, prices, upgrades)


def with_block(case: Study, model):
    statement = case.problem._statement
    (least, *factors), _, is_whole = case.decisions
    amounts = {}
    for k, price in case.prices.items():
        most = 2 * float(statement.amount[k])
        amounts[k] = (
            most * model.variable(1, -price * most, True) if is_whole else model.variable(most, -price)
        )
    capacities, spent = {}, []
    for arc, costs in case.upgrades.items():
        chosen, own = [model.variable(1, integer=True) for _ in costs], statement.costs[arc].capacity
        model.add(model.sum(chosen) <= 1)
        capacities[arc] = least * own + model.sum(
            own * (f - least) * y for f, y in zip(factors, chosen, strict=True)
        )
        spent += [float(cost) * y for cost, y in zip(costs, chosen, strict=True)]
    if spent:
        model.add(model.sum(spent) <= case.budget)
    return case.problem.add_to(model.native, amounts=amounts, capacities=capacities)


class Compact:
    """One commodity a source, and a perspective cone for each capacity that an arc may have.

    A quadratic cost on a fixed arc stands in the objective, and flows count in mean demands.
    """

    def __init__(self, case: Study) -> None:
        self.columns, self.rows, self.extras = [], [], Extras()
        statement = case.problem._statement
        self.unit, self.one = statement.amount.mean(), self.column(lower=1.0, upper=1.0)
        loads, balance, spent = [{} for _ in statement.tail], {}, {}
        for source in np.unique(statement.source).tolist():
            for arc, (tail, head) in enumerate(
                zip(statement.tail.tolist(), statement.head.tolist(), strict=True)
            ):
                if head != source and (tail == source or statement.is_through[tail]):
                    loads[arc][flow := self.column()] = 1.0
                    balance.setdefault((source, head), {})[flow] = 1.0
                    balance.setdefault((source, tail), {})[flow] = -1.0
        for k, ends in enumerate(zip(statement.source.tolist(), statement.target.tolist(), strict=True)):
            amount = statement.amount[k] / self.unit
            if k in case.prices:
                revenue = 2 * case.prices[k] * statement.amount[k]
                sold = self.column(-revenue, upper=1.0, integer=case.decisions.is_all_or_nothing)
                balance[ends][sold] = -2 * amount
            else:
                balance[ends][self.one] = balance[ends].get(self.one, 0.0) - amount
        self.rows += [(terms, 0.0, 0.0) for (source, node), terms in balance.items() if source != node]
        for arc, cost in enumerate(statement.costs):
            factors, weights = (1.0,), [self.one]
            if arc in case.upgrades:
                factors = case.decisions.factors
                weights = [self.column(upper=1.0, integer=True) for _ in factors]
                self.rows.append((dict.fromkeys(weights, 1.0), 1.0, 1.0))
                spent |= dict(zip(weights[1:], case.upgrades[arc], strict=True))
            for factor, weight in zip(factors, weights, strict=True):
                if factor:
                    loads[arc][self.share(cost, factor, weight)] = -factor * cost.capacity / self.unit
            self.rows.append((loads[arc], 0.0, 0.0))
        self.rows += [(spent, -math.inf, case.budget)] if spent else []

    def column(self, cost=0.0, lower=0.0, upper=math.inf, integer=False) -> int:
        self.columns.append((lower, upper, integer, cost))
        return len(self.columns) - 1

    def cone(self, root: int, first: int, second: int) -> None:
        self.extras.constraints.append(
            QuadraticRow([(root, root, 1.0), (first, second, -1.0)], [], [], "L", 0.0)
        )

    def share(self, cost, factor: float, weight: int) -> int:
        """The column of load / capacity at one capacity, with its cost."""
        if cost.kind == "bpr":  # share^5 <= paid * weight^4
            size = cost.cost * factor * cost.capacity
            share, paid = self.column(size), self.column(size * cost.alpha / 5)
            square, cube = self.column(), self.column()
            self.cone(share, square, weight)
            self.cone(square, cube, share)
            self.cone(cube, paid, share)
            return share
        share = self.column(cost.cost if cost.kind == "linear" else 0.0, upper=1.0)
        if cost.kind == "linear":
            self.rows.append(({share: 1.0, weight: -1.0}, -math.inf, 0.0))
        elif cost.kind == "quadratic" and weight == self.one:
            self.extras.objective.append((share, share, cost.cost))
        elif cost.kind == "quadratic":
            self.rows.append(({share: 1.0, weight: -1.0}, -math.inf, 0.0))
            self.cone(share, self.column(cost.cost), weight)
        else:  # a multiple of weight^2 / (pole * weight - share)
            is_queue, room = cost.kind == "mm1", self.column()
            pole = 1.0 if is_queue else 1 + KLEINROCK_MARGIN
            self.rows.append(({room: 1.0, share: 1.0, weight: -pole}, 0.0, 0.0))
            if is_queue:
                self.columns[weight] = (*self.columns[weight][:3], self.columns[weight][3] - 1)
            else:
                self.rows.append(({share: 1.0, weight: -1.0}, -math.inf, 0.0))
            self.cone(weight, self.column(1.0 if is_queue else cost.cost * KLEINROCK_MARGIN), room)
        return share

    def model(self) -> MatrixModel:
        entries = [(k, *term) for k, (terms, _, _) in enumerate(self.rows) for term in terms.items()]
        rows = Rows.from_entries(
            *zip(*entries, strict=True), *zip(*(row[1:] for row in self.rows), strict=True)
        )
        return MatrixModel(*map(np.array, zip(*self.columns, strict=True)), rows, extras=self.extras)


def _table(page: Page, title: str, studies: list[tuple]) -> None:
    cases = {}
    for name, cost, sold, candidates, decisions in studies:
        case = study(name, cost, sold, candidates, decisions)
        label = f"{name}, {cost}, {len(case.prices)} amounts, {candidates} capacities"
        cases[label] = partial(with_block, case), Compact(case).model()
    beside_compact(page, title, cases)


def convex_capacities(page: Page) -> None:
    _table(page, "Convex routing with capacities under a budget", CAPACITIES)


def convex_amounts(page: Page) -> None:
    _table(page, "Convex routing with amounts that are sold", AMOUNTS)


PARTS = [convex_capacities, convex_amounts]
