"""Network design with fixed demands."""

from dataclasses import replace
from functools import partial

import numpy as np
from harness import Page
from network_design import ON_SCIP, read

from formulations import NetworkDesign
from formulations.network_design.layout import OPENING, Reductions, lay_out
from formulations.network_design.master.flows import compact_model
from formulations.network_design.read import read_statement
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows

from .common import beside_compact, beside_solve, block_with

CANAD = ["r04.7", "r05.9", "r07.3", "c33"]
FORBIDDEN = 2
"""Of the arcs that the unconstrained optimum loads most."""


def network_design(page: Page) -> None:
    beside_solve(page, "Network design", {name: NetworkDesign(read(name)) for name in ON_SCIP + CANAD})


def compact_without(name: str, links: list[int]) -> MatrixModel:
    """The compact model with these links closed. It has every reduction that stays valid."""
    statement = read_statement(read(name))
    is_free = ~np.isin(np.arange(len(statement.arcs)), links)
    layout = lay_out(statement, reduce=Reductions(is_free, is_free, np.ones(len(is_free), bool)))
    model = compact_model(layout, per_demand=False)
    closed = ((layout.item_kind == OPENING) & ~is_free[layout.item_link]).nonzero()[0]
    row = Rows.from_terms(-np.inf, 0.0, 1, (np.zeros(len(closed), int), closed, 1.0))
    return replace(model, rows=Rows.stack([model.rows, row]))


def forbid(links: list[int], model, block) -> None:
    model.add(model.sum(block.open[link] for link in links) <= 0)


def forbidden_arcs(page: Page) -> None:
    cases = {}
    for name in ON_SCIP:
        problem = NetworkDesign(read(name))
        loads = [arc.load for arc in problem.solve(solver="scip", threads=1).arcs]
        links = np.argsort(loads, kind="stable")[-FORBIDDEN:].tolist()
        cases[name] = block_with(problem, partial(forbid, links)), compact_without(name, links)
    beside_compact(page, "Network design with forbidden arcs", cases)


PARTS = [network_design, forbidden_arcs]
