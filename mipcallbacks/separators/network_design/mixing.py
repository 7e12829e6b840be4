"""Mixing inequalities for cutsets that the same amounts relieve.

Counted in modules of one size δ, cut t reads  δ · Y_t + s_t ≥ b_t,  where the whole number Y_t is its modules,
and s_t the shortfall of its levels. Let r_t be what b_t needs of its last module, and m_t = ⌈b_t / δ⌉ − Y_t
the modules that it lacks. Rounding gives  s_t ≥ r_t · m_t  for each cut alone, which lets one shortfall buy a
share of a module on every cut at once. With the cuts in the order of r, and any s that is at least each s_t,

    s ≥ Σ (r_t − r_{t−1}) · m_t

holds too (Günlük and Pochet, "Mixing mixed-integer inequalities"). Here s has each level's largest weight.
"""

from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.jit.compiled import fill_array, lean_kernel, subroutine

from .flow_network import Supply
from .mir import ITEM_NOISE, NEED_SAFETY

_LEAST_REMAINDER = 0.01
"""As a share of a module. A smaller one gives a badly scaled row."""
_MIN_GAIN = 1e-3
"""As a share of a module, the violation that a further cut must add."""
_LONGEST = 6
"""Cuts in one inequality."""


class _Cuts(NamedTuple):
    """In the order of their remainders, with flows counted in modules."""

    remainder: Floats
    lacking: Floats
    shortfall: Floats
    """By cut and level, for the levels that have any."""


@subroutine
def _violation(cuts: _Cuts, is_mixed: Flags, largest: Floats, added: int) -> float:
    """With one more cut. ``largest`` has the shortfalls of the others, level by level."""
    total, before = 0.0, 0.0
    for cut in range(len(is_mixed)):
        if is_mixed[cut] or cut == added:
            total, before = total + (cuts.remainder[cut] - before) * cuts.lacking[cut], cuts.remainder[cut]
    for level in range(len(largest)):
        total -= max(largest[level], cuts.shortfall[added, level])
    return total


@lean_kernel
def _mix_greedily(cuts: _Cuts, mixes: Flags, violation: Floats, largest: Floats) -> None:
    """From each cut, add the one that raises the violation most, for as long as one does."""
    for first in range(len(mixes)):
        fill_array(largest, 0.0)
        is_mixed, violation[first] = mixes[first], -np.inf
        for size in range(_LONGEST):
            best, most = -1, violation[first] + _MIN_GAIN
            for cut in range(len(is_mixed)):
                if cut == first if size == 0 else not is_mixed[cut]:
                    trial = _violation(cuts, is_mixed, largest, cut)
                    if trial > most:
                        best, most = cut, trial
            if best < 0:
                break
            is_mixed[best], violation[first] = True, most
            for level in range(len(largest)):
                largest[level] = max(largest[level], cuts.shortfall[best, level])


def mixing_rows(supply: Supply, crosses: Flags, need: Floats, weights: Floats, most: Floats, point: Floats) -> Rows:
    """Violated rows from the cuts  capacity of ``crosses`` ≥ ``need`` + ``weights`` · levels.

    ``crosses`` is by cut and channel, and ``most`` by level. The items must be integer variables.
    """
    count = len(supply.size)
    items, levels = point[:count], point[count + 1 :]
    sizes, size_of = np.unique(supply.size, return_inverse=True)
    use = np.bincount(size_of, (items > ITEM_NOISE) * supply.size, len(sizes))
    if not use.any():
        return NO_ROWS
    size, links = sizes[use.argmax()], crosses @ (supply.link[:, None] == np.arange(len(supply.base))).astype(float)
    modules = np.ceil(links.repeat(np.diff(supply.first_item), axis=1) * supply.size / size)
    bought = modules @ items
    share = np.where(weights > 0, levels / most, 1 - levels / most)
    kept = np.where(share > ((bought + ITEM_NOISE) % 1)[:, None], weights / size, 0.0)
    asked = (need + weights.clip(max=0) @ most - links @ supply.base) / size + np.abs(kept) @ most
    whole = np.ceil(asked)
    remainder = asked - (whole - 1) - NEED_SAFETY * 1e-4 * np.abs(asked)
    order: Ints = ((remainder > _LEAST_REMAINDER) & (whole - bought > ITEM_NOISE) & (whole - bought <= 1)).nonzero()[0]
    order = order[np.argsort(remainder[order], kind="stable")]
    # The distances from the upper bounds and then from the lower ones.
    slopes, distance = np.c_[kept.clip(min=0), -kept.clip(max=0)][order], np.r_[most - levels, levels]
    shortfall = slopes * distance
    cuts = _Cuts(remainder[order], (whole - bought)[order], np.ascontiguousarray(shortfall[:, shortfall.any(axis=0)]))
    mixes, violation = np.zeros((len(order), len(order)), bool), np.zeros(len(order))
    _mix_greedily(cuts, mixes, violation, np.empty(cuts.shortfall.shape[1]))
    mixes = np.unique(mixes[(violation > _MIN_GAIN) & (mixes.sum(axis=1) > 1)], axis=0)
    matrix, sides = np.zeros((len(mixes), len(point))), np.zeros(len(mixes))
    for row, is_mixed in enumerate(mixes):
        steps, mixed = np.diff(cuts.remainder[is_mixed], prepend=0.0), order[is_mixed]
        from_upper, from_lower = np.split(slopes[is_mixed].max(axis=0), 2)
        matrix[row] = np.r_[steps @ modules[mixed], 0.0, from_lower - from_upper] / steps.sum()
        sides[row] = (steps @ whole[mixed] - from_upper @ most) / steps.sum()
    return Rows.from_dense(matrix, sides)
