"""The integer master: what to open and install, with the flows projected out."""

import numpy as np

from mipcallbacks.toolkit import MatrixModel, Rows
from mipcallbacks.toolkit.separators import EXPLICIT, LINEAR

from .layout import OPENING, Layout


def linking_rows(layout: Layout) -> Rows:
    """modules ≤ their upper bound · opening. Explicit ones add up to at most the opening, or to 1."""
    switch = layout.supply.opening[layout.item_link]
    if layout.supply.kind == EXPLICIT:
        signs, has_opening = np.where(layout.item_kind == OPENING, -1.0, 1.0), layout.supply.opening >= 0
        rows = Rows.from_entries(layout.item_link, np.arange(len(signs)), signs, -np.inf, 1.0 * ~has_opening)
        return rows.take(rows.lengths > 1)
    modules = ((switch >= 0) & (layout.item_kind != OPENING)).nonzero()[0]
    row = np.arange(len(modules))
    values = np.r_[np.ones(len(modules)), -layout.item_upper[modules]]
    return Rows.from_entries(
        np.r_[row, row], np.r_[modules, switch[modules]], values, -np.inf, np.zeros(len(row))
    )


def no_idle_opening_rows(layout: Layout) -> Rows:
    """opening ≤ Σ modules, where opening brings no capacity. This keeps an optimum, not every solution."""
    switch = layout.supply.opening[layout.item_link]
    items = ((switch >= 0) & (layout.supply.size[switch] == 0)).nonzero()[0]
    items = items[: len(items) * (layout.supply.kind != LINEAR)]
    links, row = np.unique(layout.item_link[items], return_inverse=True)
    values = np.where(layout.item_kind[items] == OPENING, -1.0, 1.0)
    return Rows.from_entries(row, items, values, np.zeros(len(links)), np.inf)


def master_model(layout: Layout, *more_rows: Rows) -> MatrixModel:
    items = len(layout.item_cost)
    return MatrixModel(
        lower=np.zeros(items + 1),
        upper=np.r_[layout.item_upper, np.inf if layout.has_routing_cost else 0],
        integer=np.r_[layout.item_is_whole, False],
        cost=np.r_[layout.item_cost, layout.has_routing_cost] * layout.cost_unit,
        rows=Rows.stack([linking_rows(layout), *more_rows]),
        offset=layout.shortest_routing_cost * layout.cost_unit + layout.statement.constant_cost,
    )
