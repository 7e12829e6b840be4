"""The extended capacity cuts of Uchoa, Fukasawa, Lysgaard, Pessoa, Poggi de Aragão and Andrade, "Robust
branch-cut-and-price for the capacitated minimum spanning tree problem over a large extended formulation".
"""

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, SLICE_STEPS, Flags, Floats, Ints, Rows, checkpoint
from mipcallbacks.toolkit.graph import kernel

from .model import LoadIndexedMaster

_MAX_CUTS = 60
"""A call returns no more, since these rows are dense."""
_MIN_VIOLATION = 0.02
"""A set's cut has to be violated by this much to be worth a dense row."""
_SUPPORT = 1e-6
"""A column with a smaller value is 0 but for the LP's tolerance."""
_ADJACENT = 1e-9
"""Added to each weight between two nodes, so that they count as neighbours even if rounding adds nothing."""
_LABEL_SUM = 2**62
"""The random labels of all nodes add up to less, so that no sum overflows."""
_COMPLEMENT_OFFSET = 5
"""Small sets and small complements give sparse rows, and rank first. A complement counts this much larger."""


@kernel
def _grow_sets(
    alone: Floats, shared: Floats, units: Ints, lack: Floats, labels: Ints, sets: Flags, violations: Floats
) -> None:
    """Grow a set greedily from each node, and write the most violated one on its way that is new.

    A set's violation is the ``lack`` at its load, less the weight of its boundary. That is what its nodes
    weigh ``alone``, less what is ``shared`` between them. The sum of its ``labels`` identifies a set.
    """
    nodes = len(units)
    shared_with_set, order, keys = np.empty(nodes), np.empty(nodes, np.int64), np.zeros(nodes, np.int64)
    for start in range(1, nodes):
        for node in range(nodes):
            shared_with_set[node] = 0.0
        node, size, weight, load, key = start, 0, 0.0, 0, 0
        best, best_size = _MIN_VIOLATION, 0
        while node:
            weight = weight + alone[node] - shared_with_set[node]
            load, key = load + units[node], key + labels[node]
            order[size], size = node, size + 1
            shared_with_set[node] = -np.inf  # it is not taken again
            if lack[load] - weight > best:
                is_new = True
                for earlier in range(start):
                    is_new &= keys[earlier] != key
                if is_new:
                    best, best_size, keys[start] = lack[load] - weight, size, key
            # Next, the neighbour that gives a new best violation, or else the one that adds least weight.
            last, node, best_score = node, 0, -np.inf
            for other in range(1, nodes):
                shared_with_set[other] += shared[last, other]
                if shared_with_set[other] > 0:
                    saving = shared_with_set[other] - alone[other]
                    violation = lack[load + units[other]] - weight + saving
                    score = nodes + violation if violation > best else saving
                    if score > best_score:
                        node, best_score = other, score
        violations[start] = best if best_size else 0.0
        for k in range(best_size):
            sets[start, order[k]] = True


class ExtendedCapacityCuts:
    """Mixed-integer rounding of (a / b) · (Σ level · y into S − Σ level · y out of S) = (a / b) · load(S).

    The equation holds for every node set S, and all y are whole. The fraction 1 / capacity gives a rounded
    capacity cut, or a stronger one. The rounding is done on whole numbers, so it is exact.
    """

    def __init__(self, master: LoadIndexedMaster) -> None:
        self._master, nodes, most = master, len(master.units), max(int(master.level.max()), 2)
        fractions = [(a, b) for b in range(2, most + 1) for a in range(1, b) if np.gcd(a, b) == 1]
        self._numerator, self._denominator = np.array(fractions).T
        # A hash and no random choice, so the user's seed has no part in it.
        self._labels = np.random.default_rng(0).integers(1, _LABEL_SUM // nodes, nodes)

    def __call__(self, point: Floats) -> Rows:
        sets, violations = self._violated_sets(point)
        fraction, start = violations.nonzero()
        size, nodes = sets[fraction, start].sum(axis=1), len(self._master.units)
        score = violations[fraction, start] / np.sqrt(np.minimum(size, nodes + _COMPLEMENT_OFFSET - size))
        best = np.argsort(-score, kind="stable")[:_MAX_CUTS]
        return self._rows(sets[fraction[best], start[best]], fraction[best]) if len(best) else NO_ROWS

    def _violated_sets(self, point: Floats) -> tuple[Flags, Floats]:
        """By fraction and starting node: a set, and its violation under plain rounding up, or 0."""
        master, nodes = self._master, len(self._master.units)
        used = (point > _SUPPORT).nonzero()[0]
        tail, head, level, value = master.tail[used], master.head[used], master.level[used], point[used]
        sets = np.zeros((len(self._numerator), nodes, nodes), bool)
        violations, loads = np.zeros(sets.shape[:2]), np.arange(master.units.sum() + 1)
        for k, (a, b) in enumerate(zip(self._numerator.tolist(), self._denominator.tolist(), strict=True)):
            if nodes**3 * k > SLICE_STEPS:
                checkpoint()
            # What rounding adds to an arc that enters, to one that leaves, and to the right-hand side.
            entering = (-a * level) % b * value / b
            leaving = (a * level) % b * value / b
            lack = (-a * loads) % b / b
            alone = (np.bincount(head, entering, nodes) + np.bincount(tail, leaving, nodes)).astype(float)
            shared = np.zeros((nodes, nodes))
            np.add.at(shared, (tail, head), entering + leaving + _ADJACENT)
            _grow_sets(alone, shared + shared.T, master.units, lack, self._labels, sets[k], violations[k])
        return sets, violations

    def _rows(self, sets: Flags, fraction: Ints) -> Rows:
        master, a, b = self._master, self._numerator[fraction, None], self._denominator[fraction, None]
        side, most = a * (sets @ master.units)[:, None], master.level.max()
        scaled, remainder = a * np.arange(-most, most + 1), side % b
        # By row and signed level, from -most for an arc that leaves the set to +most for one that enters.
        rounded = scaled // b + np.minimum(scaled % b, remainder) / remainder
        direction = sets[:, master.head].view(np.int8) - sets[:, master.tail].view(np.int8)
        row, column = direction.nonzero()
        value = rounded[row, most + direction[row, column] * master.level[column]]
        row, column, value = row[value != 0], column[value != 0], value[value != 0]
        start, lower = row.searchsorted(np.arange(len(sets) + 1)), (side // b + 1.0).ravel()
        return Rows(start, column, value, lower, np.full(len(sets), np.inf))
