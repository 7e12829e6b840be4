"""Demands whose amounts are variables, and the rounding of capacity inequalities for them.

A *level* is a variable from 0 to its ``most`` that sets the amounts of some demands. A point holds the items,
the detour cost, and then the levels. A cutset or metric row is linear in the amounts, and so reads

    slack + Σ price · capacity ≥ need + Σ weight · level.

Each level is replaced by its distance from one of its bounds. From the bound that asks for most, that is its
*shortfall*, which helps the row as capacity does: a whole one is rounded like an item, and any other joins
the slack. From the other bound the term only hurts, and is dropped. On one link these are the residual
capacity inequalities, whose best choice of bounds is a threshold (Atamtürk and Rajan, "On splittable and
unsplittable flow capacitated network design arc-set polyhedra").
"""

import math
from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.graph.digraph import Commodities
from mipcallbacks.jit.compiled import lean_kernel, subroutine

from .flow_network import Supply
from .mir import ITEM_NOISE, MAX_DIVISORS, NEED_SAFETY, ChannelCuts, strongest_row

_ALL_LEVELS = -1.0
"""The threshold that keeps every level, so that the row loses nothing before it is rounded."""
_SLACK_SAFETY = 1e-13
"""In place of ``NEED_SAFETY`` where a slack takes up rounding errors. A continuous amount would grow into any
share of the need that is given up, and then not fit."""


class VaryingDemands(NamedTuple):
    """Demand k has the amount ``base[k] + slope[k] * levels[level[k]]``. A fixed one has the level -1."""

    source: Ints
    target: Ints
    base: Floats
    slope: Floats
    level: Ints
    most: Floats
    """Of each level, and positive."""
    is_whole: Flags
    """Whether each level is an integer variable."""

    def amounts(self, levels: Floats) -> Floats:
        """Of each demand."""
        return (self.base + self.slope * np.append(levels, 0.0)[self.level]).clip(min=0)

    def commodities(self, nodes: int, amounts: Floats) -> Commodities:
        """These amounts by source. A source stays even if it has nothing to send."""
        return Commodities.of(nodes, self.source, self.target, amounts)

    def needs(self, distance: Floats | Flags) -> tuple[Floats, Floats]:
        """Σ amount · distance as a constant and a weight on each level, for distances by row and demand."""
        varying = (self.level >= 0).nonzero()[0]
        order = varying[np.argsort(self.level[varying], kind="stable")]
        levels, first = np.unique(self.level[order], return_index=True)
        weights = np.zeros((len(distance), len(self.most)))
        if len(order):
            weights[:, levels] = np.add.reduceat(distance[:, order] * self.slope[order], first, axis=1)
        return distance @ self.base, weights


class _Levels(NamedTuple):
    """As the kernels take them."""

    value: Floats
    most: Floats
    link: Ints
    """In the extended supply, the link that stands for ``most`` less a whole level; the next one stands for
    the level itself. -1 for a continuous level."""


@subroutine
def _is_kept(levels: _Levels, level: int, weight: float, threshold: float) -> bool:
    share = levels.value[level] / levels.most[level]
    return weight != 0 and (share if weight > 0 else 1 - share) > threshold


@subroutine
def _lies_between(levels: _Levels, weights: Floats, one: float, other: float) -> bool:
    """Whether the two thresholds keep different levels."""
    for level in range(len(weights)):
        if _is_kept(levels, level, weights[level], one) != _is_kept(levels, level, weights[level], other):
            return True
    return False


@subroutine
def _row_at_threshold(
    supply: Supply, links: Ints, prices: Floats, count: int, need: float, weights: Floats, levels: _Levels,
    threshold: float, cost_weight: float, detour: float, point: Floats, row: Floats, tried: Floats,
) -> tuple[float, float, float]:  # fmt: skip
    """Round the row on the first ``count`` links and the levels that are kept.

    Returns its efficacy, its right-hand side, and the factor on the terms of the slack.
    """
    slack, squares, size, given = cost_weight * detour, cost_weight * cost_weight, abs(need), 0.0
    for k in range(count):
        given += prices[k] * supply.base[links[k]]
    has_continuous = False
    for level in range(len(weights)):
        weight, most = weights[level], levels.most[level]
        need += min(weight, 0.0) * most
        if not _is_kept(levels, level, weight, threshold):
            continue
        need, size = need + abs(weight) * most, size + abs(weight) * most
        if levels.link[level] >= 0:
            links[count], prices[count], count = levels.link[level] + (weight < 0), abs(weight), count + 1
        else:
            slack += weight * ((most if weight > 0 else 0.0) - levels.value[level])
            squares, has_continuous = squares + weight * weight, True
    if need - given <= NEED_SAFETY * size:
        return -np.inf, 0.0, 0.0
    if has_continuous:
        need *= (1 - _SLACK_SAFETY) / (1 - NEED_SAFETY)
    # In this unit the slack has the norm of its terms, so that the efficacy is that of the whole row.
    norm = math.sqrt(squares)
    point[-1] = slack / norm if norm > 0 else 0.0
    efficacy, side = strongest_row(supply, links[:count], prices, need, norm, point, row, tried)
    return efficacy, side, row[-1] / norm if norm > 0 else 0.0


@subroutine
def _last_module_share(supply: Supply, links: Ints, prices: Floats, count: int, point: Floats) -> float:
    """The fractional part of the capacity that is bought, counted in the largest size in use."""
    bought, largest = 0.0, 0.0
    for k in range(count):
        for item in range(supply.first_item[links[k]], supply.first_item[links[k] + 1]):
            if point[item] > ITEM_NOISE:
                bought += prices[k] * supply.size[item] * point[item]
                largest = max(largest, prices[k] * supply.size[item])
    return max((bought / largest + ITEM_NOISE) % 1.0, ITEM_NOISE) if largest > 0 else ITEM_NOISE


@lean_kernel
def _round_rows(
    supply: Supply, cuts: ChannelCuts, weights: Floats, chosen: Ints, channel_prices: Floats, levels: _Levels,
    cost_weight: float, detour: float, point: Floats, matrix: Floats, found: Floats, links: Ints,
    space: Floats,
) -> None:  # fmt: skip
    """Write each chosen cut's efficacy and side to ``found``, and its row to ``matrix`` if that has rows.

    ``supply`` and ``point`` are extended by the whole levels. The channels of a link are next to each other.
    """
    prices, row, tried = space[0], space[1][: len(point)], space[2]
    first_level = matrix.shape[1] - len(levels.most)
    for place in range(len(chosen)):
        cut, count = chosen[place], 0
        for k in range(cuts.start[cut], cuts.start[cut + 1]):
            channel = cuts.channels[k]
            if count == 0 or links[count - 1] != supply.link[channel]:
                links[count], prices[count], count = supply.link[channel], 0.0, count + 1
            prices[count - 1] += channel_prices[channel]
        best, best_threshold, side, factor = -np.inf, _ALL_LEVELS, 0.0, 0.0
        share = _last_module_share(supply, links, prices, count, point)
        for trial in range(4 if len(matrix) else 3):  # the last writes the best again
            threshold = (_ALL_LEVELS, share, 0.5, best_threshold)[trial]
            if 0 < trial < 3 and not _lies_between(
                levels, weights[cut], (_ALL_LEVELS, share)[trial - 1], threshold
            ):
                continue
            efficacy, side, factor = _row_at_threshold(
                supply, links, prices, count, cuts.need[cut], weights[cut], levels, threshold, cost_weight,
                detour, point, row, tried,
            )  # fmt: skip
            if efficacy > best:
                best, best_threshold = efficacy, threshold
        found[0, place] = best
        if not len(matrix) or best == -np.inf:
            continue
        for k in range(count):
            for item in range(supply.first_item[links[k]], supply.first_item[links[k] + 1]):
                matrix[place, item] = row[item]
        matrix[place, first_level - 1] = factor * cost_weight
        for level in range(len(levels.most)):
            weight, link = weights[cut, level], levels.link[level]
            if _is_kept(levels, level, weight, best_threshold):
                size = factor * abs(weight) if link < 0 else row[supply.first_item[link + (weight < 0)]]
                matrix[place, first_level + level] = size if weight < 0 else -size
                side -= 0.0 if weight < 0 else size * levels.most[level]
        found[1, place] = side


class VaryingRounding:
    """The strongest roundings of rows with levels. It serves any number of points."""

    def __init__(self, supply: Supply, demands: VaryingDemands) -> None:
        self._items, self._demands = len(supply.size), demands
        added = np.arange(2 * demands.is_whole.sum())
        # A binary shortfall counts as an opening, which the rounding also tries from its other bound.
        is_binary = (demands.most[demands.is_whole] == 1).repeat(2)
        self._supply = supply._replace(
            base=np.r_[supply.base, np.zeros(len(added))],
            first_item=np.r_[supply.first_item, self._items + 1 + added],
            opening=np.r_[supply.opening, np.where(is_binary, self._items + added, -1)],
            size=np.r_[supply.size, np.ones(len(added))],
        )
        self._link = np.where(demands.is_whole, len(supply.base) + 2 * (demands.is_whole.cumsum() - 1), -1)
        size = max(len(self._supply.base), len(self._supply.size) + 1, MAX_DIVISORS)
        self._space = np.empty(size, np.int64), np.empty((3, size))
        self._ones = np.ones(len(supply.link))

    def efficacies(self, cuts: ChannelCuts, weights: Floats, chosen: Ints, point: Floats) -> Floats:
        """Of the chosen cuts. ``weights`` is by cut and level."""
        no_rows = np.empty((0, len(point)))
        return np.asarray(self._round(cuts, weights, chosen, self._ones, 0.0, point, no_rows)[0])

    def rows(self, cuts: ChannelCuts, weights: Floats, chosen: Ints, point: Floats) -> tuple[Floats, Floats]:
        """The coefficients and the right-hand sides of the chosen cuts, rounded."""
        matrix = np.zeros((len(chosen), len(point)))
        sides = self._round(cuts, weights, chosen, self._ones, 0.0, point, matrix)[1]
        return self._scaled(matrix, sides)

    def priced_row(
        self, prices: Floats, distance: Floats, cost_weight: float, point: Floats
    ) -> tuple[float, Floats, Floats]:
        """cost_weight · detour cost + Σ price · capacity ≥ Σ amount · distance, rounded.

        ``prices`` are by channel, and ``distance`` by demand. Returns the efficacy, and then as ``rows``.
        """
        channels, (need, weights) = (prices > 0).nonzero()[0], self._demands.needs(distance[None])
        channels = channels[np.argsort(self._supply.link[channels], kind="stable")]
        cut, matrix = ChannelCuts(np.array([0, len(channels)]), channels, need), np.zeros((1, len(point)))
        found = self._round(cut, weights, np.zeros(1, np.int64), prices, float(cost_weight), point, matrix)
        return float(found[0, 0]), *self._scaled(matrix, found[1])

    def _scaled(self, matrix: Floats, sides: Floats) -> tuple[Floats, Floats]:
        """So that a solver's tolerance counts in units of cost, or else of flow, not of the whole need."""
        levels = np.abs(matrix[:, self._items + 1 :][:, ~self._demands.is_whole]).max(axis=1, initial=0)
        size = np.where(matrix[:, self._items] > 0, matrix[:, self._items], levels)
        scale = 1 / np.where(size > 0, np.minimum(size, 1.0), 1.0)
        return matrix * scale[:, None], sides * scale

    def _round(
        self, cuts: ChannelCuts, weights: Floats, chosen: Ints, prices: Floats, cost_weight: float,
        point: Floats, matrix: Floats,
    ) -> Floats:  # fmt: skip
        most, value = self._demands.most, point[self._items + 1 :].copy()
        shortfalls = np.column_stack([most - value, value])[self._demands.is_whole].ravel()
        extended, found = (
            np.concatenate([point[: self._items], shortfalls, [0.0]]),
            np.zeros((2, len(chosen))),
        )
        _round_rows(
            self._supply, cuts, weights, chosen, prices, _Levels(value, most, self._link), cost_weight,
            float(point[self._items]), extended, matrix, found, *self._space,
        )  # fmt: skip
        return found
