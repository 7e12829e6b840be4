"""Mixed-integer rounding of capacity inequalities.

Every base row has the form ``slack + Σ weight(link) · capacity(link) ≥ need``, with a continuous slack ≥ 0
or none. Divided by δ, with f the fractional part of the right-hand side b, it implies

    slack / (δ f) + Σ (⌊a⌋ + min(frac(a) / f, 1)) · item ≥ ⌈b⌉

for non-negative integer items (Nemhauser and Wolsey, "A recursive procedure to generate all cuts for 0-1
mixed integer programs"). No term is negative, so a coefficient can be clipped to the right-hand side, and
a link's terms can be replaced by that side times its opening: closed, it gives nothing; open, that is enough.
"""

import math

import numpy as np

from ..arrays import Floats, Ints
from ..graph.compiled import kernel
from .supply import LINEAR, Supply

SAFETY = 1e-9
"""The share of a need that is given up, so that rounding errors are never rounded up."""
_MAX_DIVISORS = 6
_MIN_FRACTION_WITH_SLACK = 0.01


@kernel
def _round_up(a: float, fraction: float) -> float:
    whole = np.floor(a)  # math.floor gives a 64-bit integer here, which a large ratio overflows
    return whole + min((a - whole) / fraction, 1.0)


@kernel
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
    """Write one row and return its efficacy and right-hand side. A divisor of 0 rounds nothing."""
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
    activity, norm = row[-1] * point[-1], row[-1] ** 2
    for link in links:
        given, squares = 0.0, 0.0
        for item in range(first[link], first[link + 1]):
            if supply.kind != LINEAR:
                row[item] = min(row[item], side)
            given += row[item] * point[item]
            squares += row[item] ** 2
        switch = opening[link]
        if switch >= 0 and squares > 0 and side * point[switch] <= given:
            row[first[link] : first[link + 1]] = 0.0
            row[switch] = side
            given, squares = side * point[switch], side**2
        activity += given
        norm += squares
    return (side - activity) / math.sqrt(max(norm, 1e-18)), side


@kernel
def strongest_row(
    supply: Supply, links: Ints, weights: Floats, need: float, slack_cost: float, point: Floats, row: Floats
) -> tuple[float, float]:
    """The most efficacious rounding of one base row: returns its efficacy and right-hand side.

    ``point`` and ``row`` hold the items and then the slack. Only the entries of ``links`` are written.
    """
    need -= SAFETY * abs(need)
    has_capacity_to_open = False
    for k in range(len(links)):
        need -= weights[k] * supply.base[links[k]]
        switch = supply.opening[links[k]]
        has_capacity_to_open |= switch >= 0 and supply.size[switch] > 0 and point[switch] > 0.5
    if need <= 0:
        return -np.inf, 0.0
    best, best_divisor, best_complement = -np.inf, 0.0, False
    tried, count = np.empty(_MAX_DIVISORS), 0
    for used_only in (True, False):  # sizes that the point uses come first
        for k in range(len(links) * (supply.kind != LINEAR)):
            for item in range(supply.first_item[links[k]], supply.first_item[links[k] + 1]):
                divisor = weights[k] * supply.size[item]
                is_new = count < _MAX_DIVISORS and divisor > 1e-7 * need and (point[item] > 1e-9) == used_only
                for earlier in range(count):
                    is_new &= abs(tried[earlier] - divisor) > 1e-7 * divisor
                if not is_new:
                    continue
                tried[count] = divisor
                count += 1
                for way in range(1 + has_capacity_to_open):
                    found = _rounded_row(
                        supply, links, weights, need, slack_cost, point, divisor, way > 0, row
                    )
                    if found[0] > best:
                        best, best_divisor, best_complement = found[0], divisor, way > 0
    plain = _rounded_row(supply, links, weights, need, slack_cost, point, 0.0, False, row)
    if plain[0] > best + 1e-7 * abs(plain[0]):
        return plain
    return _rounded_row(supply, links, weights, need, slack_cost, point, best_divisor, best_complement, row)
