"""The extended capacity cuts of Uchoa, Fukasawa, Lysgaard, Pessoa, Poggi de Aragão and Andrade, "Robust
branch-cut-and-price for the capacitated minimum spanning tree problem over a large extended formulation".
"""

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, SLICE_STEPS, Flags, Floats, Ints, Rows, checkpoint
from mipcallbacks.toolkit.graph import kernel

from .levels import Levels

MAX_ROWS = 60
_WORTHWHILE = 0.02


@kernel
def _grown_sets(
    alone: Floats, shared: Floats, units: Ints, lack: Floats, labels: Ints, sets: Flags, violations: Floats
) -> None:
    """Grow a set from each node, and write the one on its way whose boundary weighs least against its lack.

    A boundary weighs what its nodes do ``alone``, less what is ``shared`` between them.
    """
    nodes = len(units)
    tie, order, keys = np.empty(nodes), np.empty(nodes, np.int64), np.zeros(nodes, np.int64)
    for seed in range(1, nodes):
        for node in range(nodes):
            tie[node] = 0.0
        node, size, best_size, weight, load, key, best = seed, 0, 0, 0.0, 0, 0, _WORTHWHILE
        while node:
            weight, load, key = weight + alone[node] - tie[node], load + units[node], key + labels[node]
            order[size], tie[node], size = node, -np.inf, size + 1
            if lack[load] - weight > best:
                is_new = True
                for earlier in range(seed):
                    is_new &= keys[earlier] != key
                if is_new:
                    best, best_size, keys[seed] = lack[load] - weight, size, key
            last, node, most = node, 0, -np.inf
            for other in range(1, nodes):
                tie[other] += shared[last, other]
                if tie[other] > 0:
                    score = tie[other] - alone[other]
                    violation = lack[load + units[other]] - weight + score
                    score = nodes + violation if violation > best else score
                    if score > most:
                        node, most = other, score
        violations[seed] = best if best_size else 0.0
        for k in range(best_size):
            sets[seed, order[k]] = True


class ExtendedCapacityCuts:
    """The loads that enter a node set, less those that leave it, make up its own load.

    Times a fraction, and with mixed-integer rounding, that equation gives a cut. The fraction 1 / capacity
    gives a rounded capacity cut, or a stronger one. All arithmetic is on whole numbers.
    """

    def __init__(self, levels: Levels) -> None:
        self._levels, most = levels, int(levels.level.max())
        pairs = [(a, b) for b in range(2, max(most, 2) + 1) for a in range(1, b) if np.gcd(a, b) == 1]
        self._numerator, self._denominator = np.array(pairs).T
        self._labels = np.random.default_rng(0).integers(1, 2**62 // len(levels.units), len(levels.units))

    def __call__(self, point: Floats) -> Rows:
        levels, nodes = self._levels, len(self._levels.units)
        used = (point > 1e-6).nonzero()[0]
        tail, head, level, value = levels.tail[used], levels.head[used], levels.level[used], point[used]
        sets = np.zeros((len(self._numerator), nodes, nodes), bool)
        violations, loads = np.zeros(sets.shape[:2]), np.arange(levels.units.sum() + 1)
        for k, (a, b) in enumerate(zip(self._numerator.tolist(), self._denominator.tolist(), strict=True)):
            if nodes**3 * k > SLICE_STEPS:
                checkpoint()
            # What rounding adds to an arc that enters, to one that leaves, and to the right-hand side.
            entering, leaving, lack = (
                -a * level % b * value / b,
                a * level % b * value / b,
                -a * loads % b / b,
            )
            alone = (np.bincount(head, entering, nodes) + np.bincount(tail, leaving, nodes)).astype(float)
            shared = np.zeros((nodes, nodes))
            np.add.at(shared, (tail, head), entering + leaving + 1e-9)
            _grown_sets(alone, shared + shared.T, levels.units, lack, self._labels, sets[k], violations[k])
        fraction, seed = violations.nonzero()
        size = sets[fraction, seed].sum(axis=1)
        score = violations[fraction, seed] / np.sqrt(np.minimum(size, nodes + 5 - size))
        best = np.argsort(-score, kind="stable")[:MAX_ROWS]
        return self._rows(sets[fraction[best], seed[best]], fraction[best]) if len(best) else NO_ROWS

    def _rows(self, sets: Flags, fraction: Ints) -> Rows:
        levels, a, b = self._levels, self._numerator[fraction, None], self._denominator[fraction, None]
        side, most = a * (sets @ levels.units)[:, None], levels.level.max()
        scaled, rest = a * np.arange(-most, most + 1), side % b
        rounded = scaled // b + np.minimum(scaled % b, rest) / rest
        direction = sets[:, levels.head].view(np.int8) - sets[:, levels.tail].view(np.int8)
        row, column = direction.nonzero()
        value = rounded[row, most + direction[row, column] * levels.level[column]]
        row, column, value = row[value != 0], column[value != 0], value[value != 0]
        start, lower = row.searchsorted(np.arange(len(sets) + 1)), (side // b + 1.0).ravel()
        return Rows(start, column, value, lower, np.full(len(sets), np.inf))
