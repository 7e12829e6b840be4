"""Network design with fixed demands."""

import math
import statistics
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from harness import Page
from network_design import ON_SCIP, read

from formulations import NetworkDesign
from formulations.network_design.layout import OPENING, Reductions, lay_out
from formulations.network_design.master.flows import compact_model
from formulations.network_design.read import read_statement
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.data.network import Network

from .common import beside_compact, beside_solve, block_with

CANAD = ["r04.7", "r05.9", "r07.3", "c33"]
CHOSEN = 2
"""So many arcs are forbidden or forced."""
FEWER_ARCS = 0.9
"""A limit allows this share of the arcs that the unconstrained optimum needs."""
DELAY = {"pdh": 1.0, "abilene": 1.0, "di-yuan": 0.3}
"""A budget binds only against routing costs, which most of SNDlib lacks. So each hop costs this share of the
mean price of capacity."""


class Row(NamedTuple):
    """Its terms are by link and ``item_kind``."""

    terms: dict[tuple[int, int], float]
    upper: float


def network_design(page: Page) -> None:
    beside_solve(page, "Network design", {name: NetworkDesign(read(name)) for name in ON_SCIP + CANAD})


@cache
def network(name: str) -> Network:
    """A name that ends in "with delay" gets the routing costs of ``DELAY``."""
    plain = read(base := name.removesuffix(" with delay"))
    if base == name:
        return plain
    modules = [arc.modules[0] for arc in read_statement(plain).arcs]
    cost = DELAY[base] * statistics.mean(each.cost / each.capacity for each in modules)
    return replace(plain, arcs=[replace(arc, values={**arc.values, "unit_cost": cost}) for arc in plain.arcs])


@cache
def unconstrained(name: str):
    return NetworkDesign(network(name)).solve(solver="scip", threads=1)


def forbidding(name: str) -> list[Row]:
    """The arcs that the unconstrained optimum loads most."""
    links = np.argsort([arc.load for arc in unconstrained(name).arcs], kind="stable")[-CHOSEN:].tolist()
    return [Row({(link, OPENING): 1.0 for link in links}, 0.0)]


def forcing(name: str) -> list[Row]:
    """More on the arcs that it loads least: a module, or without modules the opening."""
    arcs = unconstrained(name).arcs
    links = np.argsort([arc.load for arc in arcs], kind="stable")[:CHOSEN].tolist()
    if arcs[0].modules:
        return [Row({(link, 0): -1.0}, -1.0 - arcs[link].modules[0]) for link in links]
    return [Row({(link, OPENING): -1.0}, -1.0) for link in links]


def limiting(name: str) -> list[Row]:
    arcs = unconstrained(name).arcs
    most = math.floor(FEWER_ARCS * sum(arc.load > 0 for arc in arcs))
    return [Row({(link, OPENING): 1.0 for link in range(len(arcs))}, most)]


def budgeting(name: str) -> list[Row]:
    """Halfway down to the least investment. For Canad, where that is hard to find, a tenth less."""
    prices, spent = {}, unconstrained(name).investment
    for link, arc in enumerate(read_statement(network(name)).arcs):
        prices[link, OPENING] = arc.fixed_cost
        prices |= {(link, kind): module.cost for kind, module in enumerate(arc.modules)}
    base = name.removesuffix(" with delay")
    most = 0.9 * spent if base == name else (spent + unconstrained(base).investment) / 2
    return [Row({key: price for key, price in prices.items() if price}, most)]


def add_rows(rows: list[Row], model, block) -> None:
    for terms, upper in rows:
        variables = (
            block.open[link] if kind == OPENING else block.modules[link][kind] for link, kind in terms
        )
        model.add(model.sum(c * x for c, x in zip(terms.values(), variables, strict=True)) <= upper)


def compact_with(name: str, rows: list[Row]) -> MatrixModel:
    """The compact model with these rows. It has every reduction that stays valid."""
    statement = read_statement(network(name))
    opens, closes, exchanges = np.ones((3, len(statement.arcs)), bool)
    for (link, kind), value in (term for row in rows for term in row.terms.items()):
        opens[link] &= kind != OPENING or value < 0
        closes[link] &= kind != OPENING or value > 0
        exchanges[link] &= kind == OPENING or value > 0
    layout = lay_out(statement, reduce=Reductions(opens, closes, exchanges))
    model = compact_model(layout, per_demand=False)
    matrix = np.zeros((len(rows), model.width))
    for item, key in enumerate(zip(layout.item_link.tolist(), layout.item_kind.tolist(), strict=True)):
        matrix[:, item] = [-row.terms.get(key, 0.0) for row in rows]
    return model.with_rows(Rows.from_dense(matrix, -np.array([row.upper for row in rows], float)))


def under(page: Page, title: str, rows_for: Callable[[str], list[Row]], names: list[str]) -> None:
    cases = {}
    for name in names:
        rows = rows_for(name)
        cases[name] = (
            block_with(NetworkDesign(network(name)), partial(add_rows, rows)),
            compact_with(name, rows),
        )
    beside_compact(page, title, cases)


def forbidden_arcs(page: Page) -> None:
    under(page, "Network design with forbidden arcs", forbidding, ON_SCIP)


# A baseline that runs into its limit takes most of a minute, so these parts have few such networks.
def forced_arcs(page: Page) -> None:
    under(page, "Network design with forced modules", forcing, ["abilene", "atlanta"])


def open_arcs(page: Page) -> None:
    under(page, "Network design with a limit on open arcs", limiting, ["abilene", "di-yuan"])


def network_budget(page: Page) -> None:
    under(page, "Network design with a budget", budgeting, [f"{name} with delay" for name in DELAY])


def binding_on_canad(page: Page) -> None:
    for title, rows_for in (
        ("forced arcs", forcing),
        ("a limit on open arcs", limiting),
        ("a budget", budgeting),
    ):
        under(page, f"Canad with {title}", rows_for, ["r05.9", "r07.3"])


PARTS = [network_design, forbidden_arcs, forced_arcs, open_arcs, network_budget, binding_on_canad]
