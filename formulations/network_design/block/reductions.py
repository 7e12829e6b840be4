"""The reductions of a block's layout that the user's rows and objective cannot make wrong."""

from dataclasses import replace

import numpy as np

from formulations.common.user_rows import departs_from_prices
from mipcallbacks.toolkit import Box, Flags, Floats, Ints, Locks, Rows, implied_box, log

from ..answer.infeasibility import why_unreachable
from ..layout import OPENING, DesignLayout, Reductions, lay_out_arrays


def without_redundant_rows(locks: Locks, whole: DesignLayout) -> Locks:
    """A row that every design within the block's own bounds keeps locks nothing."""
    rows, upper = locks.rows, np.full(len(locks.cost), np.inf)
    upper[: len(whole.item_upper)] = whole.item_upper
    most = rows.sum(Box(np.zeros(len(upper)), upper).most(rows.index, rows.value))
    return replace(locks, rows=rows.take(~(most <= rows.upper)))


def implied_bounds(locks: Locks, whole: DesignLayout) -> Box:
    """Of the items of ``whole``, in every solution of the user's model."""
    box, columns = implied_box(locks.whole), locks.columns[: len(whole.item_cost)]
    lower, upper, opening = box.lower[columns].clip(min=0), box.upper[columns], whole.supply.opening
    lower[opening] = np.bincount(whole.item_link, lower, len(opening)) > 0
    return Box(lower, np.maximum(upper, lower))


def reduced(whole: DesignLayout, locks: Locks, box: Box, has_max_modules: bool) -> DesignLayout:
    """The block's layout ``whole`` with fewer items, in the same units."""
    allowed = _allowed_reductions(whole, locks, has_max_modules)
    allowed = allowed._replace(opens=allowed.opens | (box.lower[whole.supply.opening] > 0))
    # A linear module's implied bound has a margin, which would be a sliver for the solver.
    within = replace(whole, item_upper=np.where(whole.item_is_whole, box.upper, whole.item_upper))
    layout = None if whole.is_single_path else _without_forbidden(within, allowed)
    if layout is not None and why_unreachable(layout):  # the solve will say so
        layout, within = None, whole
    layout = layout or lay_out_arrays(whole.statement, reduce=allowed, within=within)
    log.info(
        "the model's rows and objective leave %d of %d items", len(layout.item_cost), len(whole.item_cost)
    )
    # The block's detour cost counts from the shortest paths over all links.
    return replace(layout, shortest_routing_cost=whole.shortest_routing_cost)


def _without_forbidden(within: DesignLayout, allowed: Reductions) -> DesignLayout | None:
    """Cuts and heuristics should never count on a link that stays closed, or on modules that it cannot get.

    None if there is neither.
    """
    is_closed = within.item_upper[within.supply.opening] == 0
    is_module, links = within.item_kind != OPENING, len(is_closed)
    is_bare = np.bincount(within.item_link, is_module * within.item_upper, links) == 0
    if not (is_closed.any() or is_bare[within.item_link[is_module]].any()):
        return None
    arcs = list(within.statement.arcs)
    for link in is_bare.nonzero()[0].tolist():
        arcs[link] = replace(arcs[link], modules=())
    for link in is_closed.nonzero()[0].tolist():
        arcs[link] = replace(arcs[link], fixed_cost=0.0, capacity=0.0, modules=())
    statement = replace(within.statement, arcs=tuple(arcs))
    return lay_out_arrays(statement, reduce=allowed._replace(opens=allowed.opens | is_closed), within=within)


def _allowed_reductions(whole: DesignLayout, locks: Locks, has_max_modules: bool) -> Reductions:
    """Each stands on a link if the change that it rests on raises none of the ``locks``."""
    opening = whole.supply.opening
    modules = (whole.item_kind != OPENING).nonzero()[0]
    price = np.zeros(len(locks.cost))
    price[modules] = whole.item_cost[modules]
    link = np.full(len(locks.cost), -1)
    link[modules] = whole.item_link[modules]
    # Exchanging modules lowers their cost, but may need more of a type than ``max_modules`` allows.
    exchanges = follow_prices(locks.rows, price, link, len(opening)) & (not has_max_modules)
    return Reductions(locks.can_rise[opening], locks.can_fall[opening], exchanges)


def follow_prices(rows: Rows, price: Floats, group: Ints, groups: int) -> Flags:
    """For each group of columns, whether every row is on it a multiple ≥ 0 of ``price``. -1 is no group."""
    return np.bincount(group[rows.index[departs_from_prices(rows, price, group)]], minlength=groups) == 0
