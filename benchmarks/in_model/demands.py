"""Network design whose demands are the user's variables: sold at a price, or those of the sites that open."""

import random
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from harness import Page
from network_design import read

from formulations import NetworkDesign
from formulations.common.amounts import read_amounts
from formulations.network_design.coupled.flows import VaryingFlows
from formulations.network_design.coupled.levels import varying_layout
from formulations.network_design.layout import lay_out
from formulations.network_design.plugins import DesignWorkspace
from formulations.network_design.read import read_statement
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows

from .common import UserModel, beside_compact

CANAD = ["r04.7", "r05.9", "r07.3", "c33"]
SEED = 7
"""The method was tuned on the seeds 0 and 1."""


class Market(NamedTuple):
    """Demand k has the amount ``fixed[k] + optional[k] * choice[owner[k]]``, with choices from 0 to 1."""

    fixed: np.ndarray
    optional: np.ndarray
    owner: np.ndarray
    cost: np.ndarray
    """Of each choice."""
    sites: int | None = None
    """So many choices are 1 and the others 0. Without this they are continuous."""


def _amounts_and_cost(name: str) -> tuple[np.ndarray, float]:
    """The stated amounts, and the cost of a good design for them."""
    statement = read_statement(read(name))
    workspace = DesignWorkspace(layout := lay_out(statement, reduce=True))
    workspace.repair(np.zeros(len(layout.item_cost) + 1))
    return np.array([each.amount for each in statement.demands]), layout.true_cost(workspace.repair.best_cost)


def sales(name: str, seed: int, least: float, share: float = 1.0) -> Market:
    """The largest ``share`` of the demands may fall to ``least``. Prices are 0.5 to 2.5 mean costs."""
    (amounts, cost), draw = _amounts_and_cost(name), random.Random(seed).uniform
    prices = np.array([draw(0.5, 2.5) for _ in amounts]) * cost / amounts.sum()
    optional = (1 - least) * amounts * (amounts >= np.quantile(amounts, 1 - share))
    return Market(amounts - optional, optional, np.arange(len(amounts)), -prices * optional)


def sites(name: str, seed: int) -> Market:
    """Two thirds of the sources open, and send their demands. Each earns about what its traffic costs."""
    (amounts, cost), draw = _amounts_and_cost(name), random.Random(seed).uniform
    owner = np.unique([str(each.source) for each in read_statement(read(name)).demands], return_inverse=True)[
        1
    ]
    earnings = np.array([draw(1.0, 2.0) * share for share in np.bincount(owner, amounts) / amounts.sum()])
    return Market(0 * amounts, amounts, owner, -cost * earnings, 2 * len(earnings) // 3)


def _choices(market: Market, model: UserModel) -> dict:
    """Add the user's variables and row. Returns the amounts."""
    choices = [model.variable(1, cost, integer=market.sites is not None) for cost in market.cost.tolist()]
    if market.sites is not None:
        model.add(model.sum(choices) == market.sites)
    demands = zip(market.fixed.tolist(), market.optional.tolist(), market.owner.tolist(), strict=True)
    return {
        k: fixed + optional * choices[owner] for k, (fixed, optional, owner) in enumerate(demands) if optional
    }


def build(problem: NetworkDesign, market: Market, model: UserModel):
    return problem.add_to(model.native, amounts=_choices(market, model))


def compact(name: str, market: Market) -> MatrixModel:
    """With one commodity a source and every reduction. Its levels are the user's choices."""
    model, statement = UserModel("scip"), read_statement(read(name))
    varying = varying_layout(statement, read_amounts(model.native, _choices(market, model), int), None)
    flows = VaryingFlows(replace(varying, largest=lay_out(statement, reduce=True)), per_demand=False)
    whole = flows.model()
    whole.cost[flows.levels] = (
        market.cost[market.owner[varying.levels.amounts.positions[varying.levels.leader]]]
        / varying.levels.most
    )
    if market.sites is None:
        return whole
    return whole.with_rows(
        Rows.from_terms(market.sites, market.sites, 1, (0 * flows.levels, flows.levels, 1.0))
    )


def case(name: str, market: Market) -> tuple:
    return partial(build, NetworkDesign(read(name)), market), compact(name, market)


def sold_demands(page: Page) -> None:
    cases = {f"{name}, from half": case(name, sales(name, SEED, 0.5)) for name in ("pdh", "newyork")}
    cases["abilene, the largest tenth"] = case("abilene", sales("abilene", SEED, 0.0, share=0.1))
    beside_compact(page, "Modular network design, demands sold at a price", cases)


def chosen_sites(page: Page) -> None:
    cases = {name: case(name, sites(name, SEED)) for name in ("pdh", "abilene", "nobel-germany")}
    beside_compact(page, "Modular network design, with sites to choose", cases)


def canad_demands(page: Page) -> None:
    cases = {name: case(name, sales(name, SEED, 0.0)) for name in CANAD}
    beside_compact(page, "Fixed charges, demands sold at a price", cases)


PARTS = [sold_demands, chosen_sites, canad_demands]
