"""Branch exchange under a user's rows. Their excess has a penalty, which rises until none is left."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints, Rows
from mipcallbacks.toolkit.graph import kernel

from ..layout import TreeArcArrays, TreeLayout
from .exchange import (
    MAX_REVERSED,
    MIN_GAIN,
    best_exchange,
    evaluate,
    exchange,
    has_time,
    kicked,
    moves_a_slice,
)

_ROUNDING = 1e-14
"""The share of a row's terms by which a tree may pass its side. Such a tree may delete columns."""
_MAX_ROWS = 64
"""The search holds its rows as a dense matrix, and follows the first so many that trees have broken."""
_PENALTIES = 4.0 ** np.arange(-2, 9)
"""For a typical coefficient's worth of excess, in mean costs of a tree's arc."""


@dataclass(frozen=True, eq=False)
class SideRows:
    """What a user's model asks of a tree. Arcs count by their position in the statement.

    Attributes:
        on_used: The rows' terms on the arcs in use, and their upper sides.
        on_loads: Their terms on the arcs' active flows.
        on_cost: Each row's multiple of the tree's cost.
        prices: By arc: what the objective adds to the cost for its use.
        load_prices: The same for each unit of its flow.
    """

    on_used: Rows
    on_loads: Rows
    on_cost: Floats
    prices: Floats
    load_prices: Floats

    def broken_by(self, layout: TreeLayout, tree: Ints, flow: Floats, cost: float) -> Flags:
        """By row, for a tree with these flows and this cost."""
        positions, count = layout.origin[tree[1:]], len(self.prices)
        used, load = np.bincount(positions, minlength=count), np.bincount(positions, flow[1:, 0], count)
        return self.broken_at(used, load, cost)

    def broken_at(self, used: Floats | Ints, load: Floats | Ints, cost: float) -> Flags:
        """By row, at these values by arc."""
        sums, sizes = self.on_cost * cost, np.abs(self.on_cost * cost)
        for rows, values in ((self.on_used, used), (self.on_loads, load)):
            terms = rows.value * values[rows.index]
            sums, sizes = sums + rows.sum(terms), sizes + rows.sum(np.abs(terms))
        return np.asarray(sums > self.on_used.upper + _ROUNDING * sizes)

    def price_of(self, layout: TreeLayout, tree: Ints, flow: Floats) -> float:
        """What the objective adds to the tree's cost."""
        positions = layout.origin[tree[1:]]
        return float(self.prices[positions].sum() + self.load_prices[positions] @ flow[1:, 0])


class _DenseRows(NamedTuple):
    """In the form that a kernel takes: each row is divided by a typical coefficient."""

    on_used: Floats
    """By row and arc of the layout, as is the next."""
    on_loads: Floats
    has_loads: Flags
    on_total: Floats
    """On what the search minimises."""
    side: Floats


@kernel
def _row_change(
    arcs: TreeArcArrays, rows: _DenseRows, row: int, tree: Ints, flow: Floats, arc: int, detached: int
) -> float:
    """What the exchange does to a row's terms on arcs and loads."""
    used, loads, moved = rows.on_used, rows.on_loads, flow[detached, 0]
    change = used[row, arc] - used[row, tree[detached]]
    node = arcs.head[arc]
    while node != detached:  # these arcs turn round
        old, new = tree[node], arcs.twin[tree[node]]
        change += used[row, new] - used[row, old]
        change += loads[row, new] * (moved - flow[node, 0]) - loads[row, old] * flow[node, 0]
        node = arcs.tail[old]
    if rows.has_loads[row]:  # above the cycle's apex, the two paths cancel
        for first, sign in ((tree[detached], -1.0), (arc, 1.0)):
            change, node = change + sign * moved * loads[row, first], arcs.tail[first]
            while node:
                change, node = change + sign * moved * loads[row, tree[node]], arcs.tail[tree[node]]
    return float(change)


@kernel
def _descend(
    arcs: TreeArcArrays,
    load: Floats,
    tree: Ints,
    candidates: Ints,
    penalty: float,
    rows: _DenseRows,
    row_penalty: float,
    moves: int,
) -> bool:
    """Make up to so many exchanges, the best one each time. Returns whether more may pay."""
    flow, depth, cost = np.empty((len(tree), 2)), np.empty(len(tree), np.int64), np.zeros(len(tree))
    changes, excess, before = np.empty(MAX_REVERSED + 1), np.empty(len(rows.side)), np.inf
    for _ in range(moves):
        total, paid = evaluate(arcs, load, tree, flow, depth, cost, penalty), 0.0
        for row in range(len(excess)):
            excess[row] = rows.on_total[row] * total - rows.side[row]
            for node in range(1, len(tree)):
                excess[row] += rows.on_used[row, tree[node]] + rows.on_loads[row, tree[node]] * flow[node, 0]
            paid += row_penalty * max(excess[row], 0.0)
        if not total + paid < before:
            return False
        before = total + paid
        best_change, best_arc, best_detached = -MIN_GAIN * (abs(total) + paid), -1, -1
        for arc in candidates:
            if tree[arcs.head[arc]] == arc:
                continue
            options = best_exchange(arcs, tree, flow, depth, cost, arc, penalty, changes)[3]
            detached = arcs.head[arc]
            for option in range(options):
                change = changes[option] - paid
                for row in range(len(excess)):
                    if change < best_change:
                        after = excess[row] + rows.on_total[row] * changes[option]
                        after += _row_change(arcs, rows, row, tree, flow, arc, detached)
                        change += row_penalty * max(after, 0.0)
                if change < best_change:
                    best_change, best_arc, best_detached = change, arc, detached
                detached = arcs.tail[tree[detached]]
        if best_arc < 0:
            return False
        exchange(arcs, tree, best_arc, best_detached)
    return True


class SideSearch:
    """Follows only the rows that some tree has broken, so that slack ones cost nothing."""

    def __init__(self, side: SideRows, candidates: Ints, penalty: float) -> None:
        """``penalty`` is for overloads."""
        self._side, self._candidates, self._penalty = side, candidates, penalty
        self.followed = np.zeros(0, np.int64)

    def keeps_rows(self, layout: TreeLayout, tree: Ints, flow: Floats, cost: float) -> bool:
        """Whether the tree does. Those that it breaks are followed from now on."""
        broken = self._side.broken_by(layout, tree, flow, cost).nonzero()[0]
        self.followed = np.r_[self.followed, np.setdiff1d(broken, self.followed)][:_MAX_ROWS]
        return not len(broken)

    def improve(
        self,
        layout: TreeLayout,
        arcs: TreeArcArrays,
        tree: Ints,
        kicks: Ints,
        value_of: Callable[[Ints], float],
        deadline: float,
    ) -> Ints:
        """As ``improve_with_kicks``, on ``arcs`` with their surcharges.

        ``value_of`` is infinite for a tree that is of no use, and calls ``keeps_rows``.
        """
        best, lowest, moves = value_of(tree), 0, 1 + moves_a_slice(self._candidates)
        unit = _mean_cost(layout, arcs, tree)
        rows = self._dense(layout, arcs)
        for kick in (self._candidates[:0], *kicks):
            trial = kicked(arcs, layout.load, tree, kick)
            for level in range(lowest, len(_PENALTIES)):
                if len(rows.side) < len(self.followed):
                    rows = self._dense(layout, arcs)
                search = arcs, layout.load, trial, self._candidates, self._penalty, rows
                while _descend(*search, unit * _PENALTIES[level], moves) and has_time(deadline):
                    pass
                if (value := value_of(trial)) < np.inf or not has_time(deadline):
                    break
            if value <= best:
                best, tree, lowest = (
                    value,
                    trial,
                    max(level - 1, 0) if value < np.inf else len(_PENALTIES) // 2,
                )
            if not has_time(deadline):
                break
        return tree

    def _dense(self, layout: TreeLayout, arcs: TreeArcArrays) -> _DenseRows:
        side, chosen, typical_load = self._side, self.followed, layout.total_load / len(layout.load)
        on_used, on_loads = (_matrix(rows.take(chosen), layout) for rows in (side.on_used, side.on_loads))
        on_total, own = side.on_cost[chosen], layout.arcs
        costs = own.fixed_cost + own.unit_cost * typical_load + own.loss * typical_load**2
        sizes = np.abs(on_used) + np.abs(on_loads) * typical_load + np.abs(np.outer(on_total, costs))
        scale = np.array([np.median(each[each > 0]) if each.any() else 1.0 for each in sizes])
        # The search's total has the surcharges, which are no part of the cost.
        on_used -= np.outer(on_total, arcs.fixed_cost - own.fixed_cost)
        on_loads -= np.outer(on_total, arcs.unit_cost - own.unit_cost)
        return _DenseRows(
            on_used / scale[:, None],
            on_loads / scale[:, None],
            np.count_nonzero(on_loads, axis=1) > 0,
            on_total / scale,
            side.on_used.upper[chosen] / scale,
        )


def _matrix(rows: Rows, layout: TreeLayout) -> Floats:
    matrix = np.zeros((len(rows), len(layout.statement.arcs)))
    matrix[rows.row, rows.index] = rows.value
    return np.ascontiguousarray(matrix[:, layout.origin])


def _mean_cost(layout: TreeLayout, arcs: TreeArcArrays, tree: Ints) -> float:
    """Of the tree's arcs, without the dearest tenth, which may be prohibitive or forced."""
    flow, depth, cost = np.empty_like(layout.load), np.empty(len(tree), np.int64), np.zeros(len(tree))
    evaluate(arcs, layout.load, tree, flow, depth, cost, 0.0)
    sizes = np.sort(np.abs(cost[cost != 0]))
    return float(sizes[: len(sizes) - len(sizes) // 10].mean()) if len(sizes) else 1.0
