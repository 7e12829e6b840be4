"""The projected master: what to open and install, with the flows left to the cuts."""

from dataclasses import replace

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, MatrixModel, Rows
from mipcallbacks.toolkit.separators import EXPLICIT, LINEAR

from ..layout import OPENING, DesignLayout

MAX_TOTALS_NODES = 60
"""In a larger network the tree stays too small to gain from totals."""
MAX_TOTALS_ITEMS = 20_000
"""The totals are found in a table of cuts by items, which takes seconds to sort above this."""


def master_model(layout: DesignLayout, *more_rows: Rows) -> MatrixModel:
    """Its columns are the items and then the detour cost, and its objective is in the problem's own unit."""
    detour_upper, detour_cost = (np.inf, 1.0) if layout.has_routing_cost else (0.0, 0.0)
    return MatrixModel(
        lower=np.zeros(len(layout.item_cost) + 1),
        upper=np.r_[layout.item_upper, detour_upper],
        integer=np.r_[layout.item_is_whole, False],
        cost=np.r_[layout.item_cost, detour_cost] * layout.cost_unit,
        rows=Rows.stack([_opening_rows(layout), *more_rows]),
        offset=layout.true_cost(layout.shortest_routing_cost),
    )


def _opening_rows(layout: DesignLayout) -> Rows:
    """modules ≤ their upper bound · opening. Explicit ones add up to at most the opening, or to 1."""
    if layout.supply.kind == EXPLICIT:
        signs = np.where(layout.item_kind == OPENING, -1.0, 1.0)
        upper = np.where(layout.supply.opening >= 0, 0.0, 1.0)
        rows = Rows.from_entries(layout.item_link, np.arange(len(signs)), signs, -np.inf, upper)
        return rows.take(rows.lengths > 1)
    opening = layout.supply.opening[layout.item_link]
    modules = ((opening >= 0) & (layout.item_kind != OPENING)).nonzero()[0]
    row = np.arange(len(modules))
    values = np.r_[np.ones(len(modules)), -layout.item_upper[modules]]
    return Rows.from_entries(
        np.r_[row, row], np.r_[modules, opening[modules]], values, -np.inf, np.zeros(len(row))
    )


def no_idle_opening_rows(layout: DesignLayout) -> Rows:
    """opening ≤ Σ modules, where opening brings no capacity. This keeps an optimum, not every solution."""
    if layout.supply.kind == LINEAR:
        return NO_ROWS  # fractional modules may add up to less than 1
    opening = layout.supply.opening[layout.item_link]
    may_close = layout.reductions.closes[layout.item_link]
    items = ((opening >= 0) & (layout.supply.size[opening] == 0) & may_close).nonzero()[0]
    links, row = np.unique(layout.item_link[items], return_inverse=True)
    values = np.where(layout.item_kind[items] == OPENING, -1.0, 1.0)
    return Rows.from_entries(row, items, values, np.zeros(len(links)), np.inf)


def fits_totals(layout: DesignLayout) -> bool:
    """Whether the network is small enough for ``with_totals``."""
    return layout.graph.nodes <= MAX_TOTALS_NODES and len(layout.item_cost) <= MAX_TOTALS_ITEMS


def with_totals(layout: DesignLayout, model: MatrixModel) -> MatrixModel:
    """Add *totals* to either master: integer columns for the number of modules across small cuts.

    Where modules are small or a cut has many arcs, branching on one arc only moves the flow to its neighbour,
    which branching on a total prevents. The cuts are those into and out of each node and each pair of
    neighbours.
    """
    graph, alone = layout.graph, np.eye(layout.graph.nodes, dtype=bool)
    sets = np.r_[alone, alone[graph.tail] | alone[graph.head]]
    sets = np.r_[sets, ~sets]
    cut, arc = (sets[:, graph.tail] & ~sets[:, graph.head]).nonzero()
    crosses = np.zeros((len(sets), len(layout.supply.base)), bool)
    crosses[cut, layout.arc_link[arc]] = True
    members = np.unique(crosses[:, layout.item_link] & (layout.item_kind != OPENING), axis=0)
    members = members[members.sum(axis=1) > 1]
    row, item = members.nonzero()
    each, zeros = np.arange(len(members)), np.zeros(len(members))
    rows = Rows.from_terms(0.0, 0.0, len(members), (row, item, 1.0), (each, model.width + each, -1.0))
    model = model.beside(MatrixModel(zeros, members @ layout.item_upper, np.ones(len(members), bool), zeros))
    return replace(model, rows=Rows.stack([model.rows, rows]))
