"""Feeders and capacitated trees."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
from harness import Page
from tree_design import FEEDERS, feeder, terminals

from formulations import TreeDesign
from formulations.common.embedding import Embedding, Ties
from formulations.tree_design.amounts import NodeAmounts
from formulations.tree_design.compact import compact_model
from formulations.tree_design.layout import lay_out
from formulations.tree_design.preprocessing.reductions import without_narrow_arcs, without_needless_arcs
from formulations.tree_design.shown import ShownColumns
from mipcallbacks.backends.catalogue import wrap
from mipcallbacks.core.model import Extras, MatrixModel

from .common import UserModel, beside_compact, beside_solve

TREES = [(name, capacity) for name in ("tc40-2", "tc40-4", "te40-2") for capacity in (5, 10)]
SEED = 7
"""Draws the user's rows. The method was tuned on lower ones."""


def feeders(page: Page) -> None:
    beside_solve(page, "Feeders", {name: feeder(name) for name in FEEDERS})


def capacitated_trees(page: Page) -> None:
    problems = {f"{name} at {capacity}": terminals(name, capacity) for name, capacity in TREES}
    beside_solve(page, "Capacitated trees", problems)


class Planner:
    """Each public method writes a user's model. Its ``add`` stands for ``add_to``, and takes the amounts."""

    def __init__(self, problem: TreeDesign, seed: int) -> None:
        self.problem, self.statement, self._seed = problem, problem._statement, seed
        self._best = problem.solve(solver="scip", threads=1)
        self._in_best = [arc.arc for arc in self._best.arcs]
        self._nodes = [node for node in self.statement.loads if node not in self.statement.roots]
        self.guarded = set[int]()
        """Arcs for which one from the root may not stand in, and which may not stand in for another."""

    def _some(self, items: list, count: int) -> list:
        return [items[k] for k in np.random.default_rng(self._seed).permutation(len(items))[:count]]

    def _ties(self) -> list[int]:
        return [arc for arc in range(len(self.statement.arcs)) if arc not in self.problem._feeder.closed]

    def switching_limit(self, model: UserModel, add: Callable):
        """Half as many ties are closed as the optimum would."""
        block = add()
        model.add(model.sum(block.used[arc] for arc in self._ties()) <= len(self._best.feeder.to_close) // 2)
        return block

    def budget(self, model: UserModel, add: Callable):
        """Each tie has a price, and there is half of what the optimum would spend."""
        block, ties = add(), self._ties()
        price = dict(
            zip(ties, np.random.default_rng(self._seed).integers(20, 100, len(ties)).tolist(), strict=True)
        )
        spent = sum(price.get(arc, 0) for arc in self._in_best)
        model.add(model.sum(price[arc] * block.used[arc] for arc in ties) <= spent / 2)
        return block

    def forced_and_forbidden(self, model: UserModel, add: Callable):
        """Two short arcs that the optimum lacks are forced, and two of its own are forbidden."""
        block, arcs = add(), self.statement.arcs
        spare = sorted(set(range(len(arcs))) - set(self._in_best), key=lambda arc: arcs[arc].fixed_cost)
        spare = [arc for arc in spare if arcs[arc].head not in self.statement.roots][: 2 * len(self._nodes)]
        avoidable = self._in_best
        if self.problem._feeder:
            avoidable = [arc for arc in self._ties() if arc in self._in_best]
        forced, forbidden = self._some(spare, 2), self._some(avoidable, 2)
        for arc in forced + forbidden:
            model.add(block.used[arc] == int(arc in forced))
        self.guarded = {*forced, *forbidden}
        return block

    def root_limit(self, model: UserModel, add: Callable):
        """Two arcs fewer leave the root than in the optimum, as far as the capacity allows it."""
        block, arcs = add(), self.statement.arcs
        leaving = [arc for arc in range(len(arcs)) if arcs[arc].tail in self.statement.roots]
        fewest = math.ceil(len(self._nodes) / arcs[leaving[0]].capacity)
        most = max(len(set(leaving) & set(self._in_best)) - 2, fewest)
        model.add(model.sum(block.used[arc] for arc in leaving) <= most)
        self.guarded = set(leaving)
        return block

    def new_customers(self, model: UserModel, add: Callable):
        """Three of eight nodes get a new load, each of a twentieth of the total."""
        loads, sites = self.statement.loads, self._some(self._nodes, 8)
        size = round(sum(loads[node][0] for node in self._nodes) / 20)
        chosen = [model.variable(upper=1, integer=True) for _ in sites]
        model.add(model.sum(chosen) == 3)
        return add({node: loads[node][0] + size * each for node, each in zip(sites, chosen, strict=True)})

    def served_demand(self, model: UserModel, add: Callable):
        """Any share of each load may be served, for four fifths of what a unit costs on average."""
        loads = {node: self.statement.loads[node][0] for node in self._nodes}
        price = 0.8 * self._best.cost / sum(loads.values())
        return add({node: model.variable(load, -price) for node, load in loads.items()})

    def generators(self, model: UserModel, add: Callable):
        """Five nodes share generation of a fifth of the total load."""
        loads, sites = self.statement.loads, self._some(self._nodes, 5)
        total = sum(loads[node][0] for node in self._nodes)
        output = [model.variable(upper=total / 10) for _ in sites]
        model.add(model.sum(output) <= total / 5)
        return add({node: loads[node][0] - each for node, each in zip(sites, output, strict=True)})

    def shedding(self, model: UserModel, add: Callable):
        """Each node may shed a fifth of its load, at about what that saves on average."""
        loads = {node: self.statement.loads[node][0] for node in self._nodes}
        price = 1.2 * self._best.cost / sum(loads.values())
        return add({node: load - model.variable(load / 5, price) for node, load in loads.items() if load > 0})

    def case(self, write: Callable) -> tuple[Callable, MatrixModel]:
        """What ``beside_compact`` takes."""

        def with_block(model: UserModel):
            return write(self, model, lambda amounts=None: self.problem.add_to(model.native, amounts=amounts))

        for _ in range(2):  # the first pass tells which arcs are guarded
            model, squares = UserModel("scip"), Extras()
            write(self, model, partial(self._add_compact, model, squares))
        self.guarded = set()
        return with_block, replace(wrap(model.native).read(), extras=squares)

    def _add_compact(self, model: UserModel, squares: Extras, amounts: dict | None = None):
        """With tight bounds, and without arcs that one from the root beats whatever the rows say."""
        varying, guarded = NodeAmounts.read(model.native, self.statement, amounts, None), list(self.guarded)
        layout = without_narrow_arcs(lay_out(varying.applied_to(self.statement)))
        layout = without_needless_arcs(
            layout, lambda old, new: ~np.isin(old, guarded) & ~np.isin(new, guarded)
        )
        master, compact = compact_model(layout)
        squares.objective += compact.extras.on(model.native.getNVars() + np.arange(compact.width)).objective
        part = replace(compact, extras=Extras())
        ties = Ties(varying.amounts, master.amount_columns, np.full(len(varying.keys), master.shown_unit))
        embedding = Embedding(
            model.native, part, [f"x{k}" for k in range(part.width)], objective=True, ties=ties
        )
        return SimpleNamespace(used=embedding.expressions(ShownColumns.of(master, loads=False).uses))


def _cases(problems: dict[str, tuple[TreeDesign, list[Callable]]]) -> dict:
    cases = {}
    for name, (problem, models) in problems.items():
        planner = Planner(problem, SEED)
        cases |= {f"{name}, {each.__name__.replace('_', ' ')}": planner.case(each) for each in models}
    return cases


def feeders_under_rows(page: Page) -> None:
    problems = {
        "case33bw": (feeder("case33bw"), [Planner.switching_limit, Planner.forced_and_forbidden]),
        "case118zh": (feeder("case118zh"), [Planner.budget]),
    }
    beside_compact(page, "Feeders under binding rows", _cases(problems))


def feeders_with_amounts(page: Page) -> None:
    problems = {
        "case33bw": (feeder("case33bw"), [Planner.generators, Planner.shedding]),
        "case118zh": (feeder("case118zh"), [Planner.new_customers]),
    }
    beside_compact(page, "Feeders with variable loads", _cases(problems))


def capacitated_trees_under_rows(page: Page) -> None:
    problems = {
        "tc40-3 at 5": (terminals("tc40-3", 5), [Planner.root_limit]),
        "tc40-3 at 10": (terminals("tc40-3", 10), [Planner.new_customers, Planner.served_demand]),
    }
    beside_compact(page, "Capacitated trees under binding rows or variable loads", _cases(problems))


PARTS = [feeders, capacitated_trees, feeders_under_rows, feeders_with_amounts, capacitated_trees_under_rows]
