"""Mixed-integer rounding of capacity inequalities.

Every base row has the form ``slack + Σ weight(link) · capacity(link) ≥ need``, with a continuous slack ≥ 0
or none. Divided by δ, with f the fractional part of the right-hand side b, it implies

    slack / (δ f) + Σ (⌊a⌋ + min(frac(a) / f, 1)) · item ≥ ⌈b⌉

for non-negative integer items (Nemhauser and Wolsey, "A recursive procedure to generate all cuts for 0-1
mixed integer programs"). No term is negative, so a coefficient can be clipped to the right-hand side, and
a link's terms can be replaced by that side times its opening: closed, it gives nothing; open, that is enough.
"""

import math
from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.jit.compiled import lean_kernel, subroutine

from .flow_network import LINEAR, Supply, link_capacity

NEED_SAFETY = 1e-9
"""The share of a need that is given up, so that rounding errors are never rounded up."""
MAX_DIVISORS = 6
"""Values of δ tried for one row. Each costs a pass over the row."""
_MIN_DIVISOR = 1e-7
"""As a share of the need. Rounding a right-hand side of more than ten million gains nothing."""
_SAME = 1e-7
"""Two divisors, or two efficacies, that differ by less than this share count as equal."""
_MIN_FRACTION_WITH_SLACK = 0.01
"""The slack's coefficient is divided by f, so a smaller f would give a badly scaled row."""
_MIN_SQUARED_NORM = 1e-18
"""Keeps a row without coefficients from dividing by 0."""
ITEM_NOISE = 1e-9
"""An item's value within this of 0 or 1 counts as that number."""


class ChannelCuts(NamedTuple):
    """Base rows before rounding: cut c crosses ``channels[start[c]:start[c + 1]]`` and needs ``need[c]``."""

    start: Ints
    channels: Ints
    need: Floats

    def as_flags(self, chosen: Ints, channels: int) -> Flags:
        """Whether each chosen cut crosses each of so many channels."""
        crosses = np.zeros((len(chosen), channels), bool)
        for place, cut in enumerate(chosen.tolist()):
            crosses[place, self.channels[self.start[cut] : self.start[cut + 1]]] = True
        return crosses


@subroutine
def _round_up(a: float, fraction: float) -> float:
    """The rounded coefficient ⌊a⌋ + min(frac(a) / f, 1), with ``fraction`` for f."""
    whole = np.floor(a)  # math.floor gives a 64-bit integer here, which a large ratio overflows
    return whole + min((a - whole) / fraction, 1.0)


@subroutine
def _rounded_row(
    supply: Supply,
    links: Ints,
    weights: Floats,
    need: float,
    slack_cost: float,
    point: Floats,
    divisor: float,
    complement: bool,
    row: Floats,
) -> tuple[float, float]:
    """Write one row and return its efficacy and right-hand side. A divisor of 0 rounds nothing.

    With ``complement``, each opening above a half is rounded as 1 − opening.
    """
    first, opening, size = supply.first_item, supply.opening, supply.size
    scale, fraction, side = need, 1.0, 1.0
    if divisor > 0:
        for k in range(len(links)):
            switch = opening[links[k]]
            if complement and switch >= 0 and point[switch] > 0.5:
                need -= weights[k] * size[switch]
        scale, side = divisor, np.ceil(need / divisor)
        fraction = need / divisor - (side - 1)
        if need <= 0 or (slack_cost > 0 and fraction < _MIN_FRACTION_WITH_SLACK):
            return -np.inf, 0.0
    for k in range(len(links)):
        link = links[k]
        for item in range(first[link], first[link + 1]):
            a = weights[k] * size[item] / scale
            if divisor == 0:
                row[item] = a
            elif complement and item == opening[link] and point[item] > 0.5:
                row[item] = -_round_up(-a, fraction)
                side += row[item]
            else:
                row[item] = _round_up(a, fraction)
    row[-1] = slack_cost / (scale * fraction)
    # Clip the coefficients, and put a link's opening in place of its terms where that is no less violated.
    activity, norm = row[-1] * point[-1], row[-1] * row[-1]
    for link in links:
        given, squares = 0.0, 0.0
        for item in range(first[link], first[link + 1]):
            if supply.kind != LINEAR:
                row[item] = min(row[item], side)
            given += row[item] * point[item]
            squares += row[item] * row[item]
        switch = opening[link]
        if switch >= 0 and squares > 0 and side * point[switch] <= given:
            for item in range(first[link], first[link + 1]):
                row[item] = 0.0
            row[switch] = side
            given, squares = side * point[switch], side * side
        activity += given
        norm += squares
    return (side - activity) / math.sqrt(max(norm, _MIN_SQUARED_NORM)), side


@subroutine
def strongest_row(
    supply: Supply, links: Ints, weights: Floats, need: float, slack_cost: float, point: Floats, row: Floats,
    tried: Floats,
) -> tuple[float, float]:  # fmt: skip
    """The most efficacious rounding of one base row: returns its efficacy and right-hand side.

    ``point`` and ``row`` hold the items and then the slack. Only the entries of ``links`` are written.
    ``tried`` is working space for ``MAX_DIVISORS`` numbers.
    """
    need -= NEED_SAFETY * abs(need)
    has_capacity_to_open = False
    for k in range(len(links)):
        need -= weights[k] * supply.base[links[k]]
        switch = supply.opening[links[k]]
        has_capacity_to_open |= switch >= 0 and supply.size[switch] > 0 and point[switch] > 0.5
    if need <= 0:
        return -np.inf, 0.0
    best, best_divisor, best_complement = -np.inf, 0.0, False
    count = 0
    links_with_divisors = 0 if supply.kind == LINEAR else len(links)  # continuous items cannot be rounded
    variants = 2 if has_capacity_to_open else 1  # the second complements the openings
    for wants_used in (True, False):  # sizes that the point uses come first
        for k in range(links_with_divisors):
            for item in range(supply.first_item[links[k]], supply.first_item[links[k] + 1]):
                divisor = weights[k] * supply.size[item]
                is_new = (
                    count < MAX_DIVISORS
                    and divisor > _MIN_DIVISOR * need
                    and (point[item] > ITEM_NOISE) == wants_used
                )
                for earlier in range(count):
                    is_new &= abs(tried[earlier] - divisor) > _SAME * divisor
                if not is_new:
                    continue
                tried[count] = divisor
                count += 1
                for variant in range(variants):
                    complement = variant > 0
                    found = _rounded_row(
                        supply, links, weights, need, slack_cost, point, divisor, complement, row
                    )
                    if found[0] > best:
                        best, best_divisor, best_complement = found[0], divisor, complement
    plain = _rounded_row(supply, links, weights, need, slack_cost, point, 0.0, False, row)
    if plain[0] > best + _SAME * abs(plain[0]):
        return plain
    return _rounded_row(supply, links, weights, need, slack_cost, point, best_divisor, best_complement, row)


@lean_kernel
def _round_cuts(
    supply: Supply, cuts: ChannelCuts, chosen: Ints, link_of: Ints, prices: Floats, slack_cost: float,
    point: Floats, capacity: Floats, only_tight: bool, matrix: Floats, found: Floats, links: Ints,
    space: Floats,
) -> None:  # fmt: skip
    """Write each chosen cut's efficacy and side to ``found``, and its row to ``matrix``.

    A matrix of one row is only working space. The channels of one link have to be next to each other in a
    cut. ``only_tight`` skips a cut with at least as much spare capacity as the ``reach`` of any of its links:
    the largest size in use there, or infinity if the link is partly open.
    """
    weights, reach, tried = space[0], space[1], space[2]
    for link in range(len(capacity)):
        reach[link] = 0.0
        for item in range(supply.first_item[link], supply.first_item[link + 1]):
            if point[item] > ITEM_NOISE:
                is_half_open = item == supply.opening[link] and point[item] < 1 - ITEM_NOISE
                reach[link] = max(reach[link], np.inf if is_half_open else supply.size[item])
    for place in range(len(chosen)):
        cut = chosen[place]
        spare, largest = -cuts.need[cut], 0.0
        if only_tight:
            for k in range(cuts.start[cut], cuts.start[cut + 1]):
                link = link_of[cuts.channels[k]]
                spare, largest = spare + capacity[link], max(largest, reach[link])
            if not spare < largest:
                found[0, place] = -np.inf
                continue
        count = 0
        for k in range(cuts.start[cut], cuts.start[cut + 1]):
            channel = cuts.channels[k]
            if count == 0 or links[count - 1] != link_of[channel]:
                links[count], weights[count], count = link_of[channel], 0.0, count + 1
            weights[count - 1] += prices[channel]
        row = matrix[min(place, len(matrix) - 1)]
        found[0, place], found[1, place] = strongest_row(
            supply, links[:count], weights, cuts.need[cut], slack_cost, point, row, tried
        )


class MixedIntegerRounding:
    """The strongest roundings at one point, which holds the items and then the slack.

    The strongest is the one with the greatest efficacy: its violation divided by its Euclidean norm. The
    divisors tried are the weighted sizes of the row's items.
    """

    def __init__(self, supply: Supply, point: Floats) -> None:
        self._supply, self._point = supply, point
        self.capacity = link_capacity(supply, point)
        """Of each link, at the point."""
        size = max(len(supply.link), len(supply.base), MAX_DIVISORS)
        self._space, self._ones = (np.empty(size, np.int64), np.empty((3, size))), np.ones(size)

    def efficacies(self, cuts: ChannelCuts, chosen: Ints, *, only_tight: bool) -> Floats:
        """Of the chosen cuts. ``only_tight`` gives -inf where so much is spare that no rounding is tight."""
        scratch = np.empty((1, len(self._point)))
        return np.asarray(
            self._round(cuts, chosen, self._supply.link, self._ones, 0.0, only_tight, scratch)[0]
        )

    def rows(self, cuts: ChannelCuts, chosen: Ints) -> tuple[Floats, Floats]:
        """The coefficients and the right-hand sides of the chosen cuts, rounded."""
        matrix = np.zeros((len(chosen), len(self._point)))
        return matrix, self._round(cuts, chosen, self._supply.link, self._ones, 0.0, False, matrix)[1]

    def weighted_row(self, weight: Floats, need: float, slack_cost: float) -> tuple[float, float, Floats]:
        """The efficacy, right-hand side and coefficients, for a weight on each link."""
        links, matrix = (weight > 0).nonzero()[0], np.zeros((1, len(self._point)))
        cut, link_of = (
            ChannelCuts(np.array([0, len(links)]), links, np.array([need], float)),
            np.arange(len(weight)),
        )
        found = self._round(cut, np.zeros(1, np.int64), link_of, weight, float(slack_cost), False, matrix)
        return float(found[0, 0]), float(found[1, 0]), matrix[0]

    def _round(
        self, cuts: ChannelCuts, chosen: Ints, link_of: Ints, prices: Floats, slack_cost: float,
        only_tight: bool, matrix: Floats,
    ) -> Floats:  # fmt: skip
        found, at_point = np.empty((2, len(chosen))), (self._point, self.capacity, only_tight)
        _round_cuts(
            self._supply, cuts, chosen, link_of, prices, slack_cost, *at_point, matrix, found, *self._space
        )
        return found
