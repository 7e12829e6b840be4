"""Mixing inequalities for cutsets that the same amounts relieve.

Counted in modules of one size δ, cut t reads  δ · Y_t + s_t ≥ b_t,  where the integer Y_t is its modules,
and s_t the shortfall of its levels. Let r_t be what b_t needs of its last module, and m_t = ⌈b_t / δ⌉ − Y_t
the modules that it lacks. Rounding gives  s_t ≥ r_t · m_t  for each cut alone, which lets one shortfall buy a
share of a module on every cut at once. With the cuts in the order of r, and any s that is at least each s_t,

    s ≥ Σ (r_t − r_{t−1}) · m_t

holds too (Günlük and Pochet, "Mixing mixed-integer inequalities"). Here s has each level's largest weight.
"""

from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.jit.compiled import fill_array, lean_kernel, subroutine

from .flow_network import Supply
from .mir import ITEM_NOISE

_LEAST_REMAINDER = 0.01
"""As a share of a module. A smaller one gives a badly scaled row."""
_MIN_GAIN = 1e-3
"""As a share of a module, the violation that a further cut must add."""
_LONGEST = 6
"""Cuts in one inequality."""
_MAX_ROWS = 20
"""From one call. They are dense, and slow the LP."""
_SUM_ERROR = 1e-13
"""The share of a need that is given up for the rounding error of its sum."""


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


@lean_kernel
def _write_rows(remainder: Floats, modules: Floats, whole: Floats, slopes: Floats, most: Floats, mixes: Flags,
                matrix: Floats, sides: Floats) -> None:  # fmt: skip
    """Into a matrix of zeros. A level with a negative slope counts from 0, and any other from ``most``."""
    first_level = modules.shape[1] + 1
    for row in range(len(mixes)):
        before = 0.0
        for cut in range(len(remainder)):
            if mixes[row, cut]:
                step, before = remainder[cut] - before, remainder[cut]
                sides[row] += step * whole[cut]
                for item in range(modules.shape[1]):
                    matrix[row, item] += step * modules[cut, item]
        for level in range(len(most)):
            from_most, from_zero = 0.0, 0.0
            for cut in range(len(remainder)):
                if mixes[row, cut]:
                    from_most, from_zero = (
                        max(from_most, slopes[cut, level]),
                        max(from_zero, -slopes[cut, level]),
                    )
            matrix[row, first_level + level] = from_zero - from_most
            sides[row] -= from_most * most[level]
        sides[row] /= before
        for column in range(matrix.shape[1]):
            matrix[row, column] /= before


class Mixing:
    """Separates the inequalities greedily. The items must be integer variables. ``most`` is by level."""

    def __init__(self, supply: Supply, most: Floats) -> None:
        self._supply, self._most = supply, most
        self._sizes, self._size_of = np.unique(supply.size, return_inverse=True)
        self._item_link = np.arange(len(supply.base)).repeat(np.diff(supply.first_item))

    def rows(self, crosses: Flags, need: Floats, weights: Floats, point: Floats) -> Rows:
        """Violated ones, from the cuts  capacity of ``crosses`` ≥ ``need`` + ``weights`` · levels.

        ``crosses`` is by cut and channel. The module is the size that the point uses most.
        """
        supply, most = self._supply, self._most
        items, levels = point[: len(supply.size)], point[len(supply.size) + 1 :]
        if not (
            use := np.bincount(self._size_of, (items > ITEM_NOISE) * supply.size, len(self._sizes))
        ).any():
            return NO_ROWS
        size, links = self._sizes[use.argmax()], np.zeros((len(crosses), len(supply.base)))
        cut, channel = crosses.nonzero()
        np.add.at(links, (cut, supply.link[channel]), 1.0)
        modules = np.ceil(links[:, self._item_link] * supply.size / size)
        bought, share = modules @ items, np.where(weights > 0, levels / most, 1 - levels / most)
        slopes = np.where(share > ((bought + ITEM_NOISE) % 1)[:, None], weights / size, 0.0)
        asked = (need + weights.clip(max=0) @ most - links @ supply.base) / size + np.abs(slopes) @ most
        asked -= _SUM_ERROR * (np.abs(need) + np.abs(weights) @ most) / size
        whole = np.ceil(asked)
        remainder, lacking = asked - (whole - 1), whole - bought
        order = ((remainder > _LEAST_REMAINDER) & (lacking > ITEM_NOISE) & (lacking <= 1)).nonzero()[0]
        order = order[np.argsort(remainder[order], kind="stable")]
        slopes = slopes[order]
        shortfall = np.c_[slopes.clip(min=0) * (most - levels), -slopes.clip(max=0) * levels]
        cuts = _Cuts(
            remainder[order], lacking[order], np.ascontiguousarray(shortfall[:, shortfall.any(axis=0)])
        )
        mixes = _best_mixes(cuts)
        matrix, sides = np.zeros((len(mixes), len(point))), np.zeros(len(mixes))
        _write_rows(cuts.remainder, modules[order], whole[order], slopes, most, mixes, matrix, sides)
        return Rows.from_dense(matrix, sides)


def _best_mixes(cuts: _Cuts) -> Flags:
    """The most violated sets of several cuts, each once, as flags by set and cut."""
    count = len(cuts.remainder)
    mixes, violation = np.zeros((count, count), bool), np.zeros(count)
    _mix_greedily(cuts, mixes, violation, np.empty(cuts.shortfall.shape[1]))
    violation, first = np.unique(violation * (mixes.sum(axis=1) > 1), return_index=True)
    return mixes[first[violation > _MIN_GAIN][-_MAX_ROWS:]]
