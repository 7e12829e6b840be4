"""Formulations inside a user's model: ``add_to``, the user's rows, ``mc.solve`` and ``block.solution``."""

import statistics
import sys
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pyscipopt
from harness import GAP, Page, Timing, side_by_side, speed_up, timed
from network_design import ON_SCIP, read
from tree_design import FEEDERS, feeder, terminals

import mipcallbacks as mc
from formulations import NetworkDesign
from formulations.network_design.layout import OPENING, Reductions, lay_out
from formulations.network_design.master.flows import compact_model
from formulations.network_design.read import read_statement
from mipcallbacks.core.rows import Rows
from mipcallbacks.engine.options import Context, Options
from mipcallbacks.engine.solve import run

CANAD = ["r04.7", "r05.9", "r07.3", "c33"]
TREES = [(name, capacity) for name in ("tc40-2", "tc40-4", "te40-2") for capacity in (5, 10)]
SECONDS = 20
FORBIDDEN = 2
"""Of the arcs that the unconstrained optimum loads most."""


def in_a_model(problem, add_rows) -> Timing:
    """All that the user waits for."""
    model = pyscipopt.Model()
    model.hideOutput()
    started = time.perf_counter()
    block = problem.add_to(model)
    add_rows(model, block)
    solution = block.solution(mc.solve(model, block.plugins, gap=GAP, threads=1, time_limit=SECONDS))
    assert solution.verified or solution.objective is None
    return Timing.of(solution)._replace(seconds=time.perf_counter() - started)


def spending(block):
    """A feeder has no investment, so its budget is on the loss."""
    return block.investment if block.investment.degree() else block.cost


def slack_row(cost, model, block) -> None:
    model.addCons(spending(block) <= 10 * cost)


def priced_budget(cost, model, block) -> None:
    """What is spent beyond a third of the optimum's cost is a tenth dearer."""
    model.addCons(spending(block) - model.addVar(obj=0.1) <= cost / 3)


def beside_solve(page: Page, title: str, problems: dict) -> None:
    page.table(title, "Instance", "`solve`", "Slack row", "Ratio", "Priced budget", "Ratio")
    ratios = []
    for name, problem in problems.items():
        alone = timed(problem, time_limit=SECONDS)
        cost = alone().objective
        blocks = [partial(in_a_model, problem, partial(rows, cost)) for rows in (slack_row, priced_budget)]
        slack, priced, own = side_by_side(*blocks, alone, rounds=3)
        ratios.append((1 / speed_up(own._replace(row=None), slack), priced.seconds / own.seconds))
        page.row([name, own, slack, ratios[-1][0], priced, ratios[-1][1]])
    slack, priced = (statistics.geometric_mean(each) for each in zip(*ratios, strict=True))
    verdict = "met" if max(slack, priced) <= 2 else "missed"
    page.say(f"\nGeometric means of the time over `solve`'s: **{slack:.2g}** and **{priced:.2g}**.")
    page.say(f"The target of 2 is {verdict}.")


def network_design(page: Page) -> None:
    problems = {name: NetworkDesign(read(name)) for name in ON_SCIP + CANAD}
    beside_solve(page, "Network design, beside `solve`, on SCIP", problems)


def feeders(page: Page) -> None:
    beside_solve(page, "Feeders, beside `solve`, on SCIP", {name: feeder(name) for name in FEEDERS})


def capacitated_trees(page: Page) -> None:
    problems = {f"{name} at {capacity}": terminals(name, capacity) for name, capacity in TREES}
    beside_solve(page, "Capacitated trees, beside `solve`, on SCIP", problems)


def compact_without(name: str, links: list[int]) -> Timing:
    """The compact model with these links closed. It has every reduction that stays valid."""
    statement = read_statement(read(name))
    is_free = ~np.isin(np.arange(len(statement.arcs)), links)
    layout = lay_out(statement, reduce=Reductions(is_free, is_free, np.ones(len(is_free), bool)))
    model = compact_model(layout, per_demand=False)
    closed = ((layout.item_kind == OPENING) & ~is_free[layout.item_link]).nonzero()[0]
    row = Rows.from_terms(-np.inf, 0.0, 1, (np.zeros(len(closed), int), closed, 1.0))
    options = Options(solver="scip", gap=GAP, threads=1, time_limit=SECONDS)
    return Timing.of(run(replace(model, rows=Rows.stack([model.rows, row])), [], Context(options)))


def forbid(links: list[int], model, block) -> None:
    model.addCons(pyscipopt.quicksum(block.open[link] for link in links) <= 0)


def forbidden_arcs(page: Page) -> None:
    page.table("Network design with forbidden arcs, on SCIP", "Instance", "Compact", "Block", "Speed-up")
    ratios = []
    for name in ON_SCIP:
        problem = NetworkDesign(read(name))
        loads = [arc.load for arc in problem.solve(solver="scip", threads=1).arcs]
        links = np.argsort(loads, kind="stable")[-FORBIDDEN:].tolist()
        ours, compact = side_by_side(
            partial(in_a_model, problem, partial(forbid, links)),
            partial(compact_without, name, links),
            rounds=3,
        )
        ratios.append(speed_up(compact, ours))
        page.row([name, compact, ours, ratios[-1]])
    page.mean(ratios, 10)


if __name__ == "__main__":
    page = Page("Inside a user's model", __file__, in_parts=True)
    for part in (network_design, feeders, capacitated_trees, forbidden_arcs):
        if not sys.argv[1:] or part.__name__ in sys.argv[1:]:
            part(page)
    page.save()
