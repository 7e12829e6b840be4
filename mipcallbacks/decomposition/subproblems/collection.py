"""All blocks together, as the master sees them."""

import heapq
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows

from ..workers.pool import Workers
from .batch import BatchAnswer, BatchLayout, BatchRequest

_KEPT_BYTES = 64 * 2**20
_LEAST_KEPT = 4
"""Of solutions. The cheapest need not be the incumbent, since a user's plugin may reject it."""
_ENTRY_BYTES = 1000
"""What Python needs around the arrays of one solution."""


class Subproblems:
    """Numbers the blocks and cells of all bundles through, and asks them as one."""

    def __init__(self, layouts: Sequence[BatchLayout], workers: Workers, master: MatrixModel) -> None:
        self._layouts, self._workers, self._master = layouts, workers, master
        starts = np.cumsum([0, *(len(layout.floors) for layout in layouts)]).tolist()
        self._ranges = [slice(*pair) for pair in pairwise(starts)]
        self.cell_block = np.concatenate(
            [each.cell_block + k for each, k in zip(layouts, starts, strict=False)]
        )
        self.cell_column, self.floors, self.has_cost, loosening, self.columns = (
            np.concatenate([getattr(layout, name) for layout in layouts])
            for name in ("cell_column", "floors", "has_cost", "loosening", "columns")
        )
        self.has_integers = any(layout.is_integer for layout in layouts)
        self.cost_size = max(layout.cost_size for layout in layouts)
        agreement, cells = (np.bincount(self.cell_column, each, master.width) for each in (loosening, None))
        self.loosening = np.where(np.abs(agreement) == cells, np.sign(agreement), 0.0)
        """Of each master variable, if all blocks agree."""
        self._relaxed: tuple[bytes, list[BatchAnswer]] | None = None
        self._integer = master.integer.nonzero()[0]
        self._solutions: dict[bytes, BatchAnswer] = {}
        self._dearest_first: list[tuple[float, bytes]] = []

    def ask(self, point: Floats, seconds: float, *, integer: bool = False) -> BatchAnswer:
        """The answer has the blocks' variables if the point is whole and every block has a solution."""
        key, is_whole = _key(point), not (point[self._integer] % 1).any()
        known = self._relaxed[1] if self._relaxed and self._relaxed[0] == key else []
        requests = {
            position: BatchRequest(point, seconds, integer, is_whole, self.floors[self._ranges[position]])
            for position, layout in enumerate(self._layouts)
            if not known or (integer and layout.is_integer)
        }
        fresh = dict(zip(requests, self._workers.answers(requests), strict=True)) if requests else {}
        answers = [fresh.get(position) or known[position] for position in range(len(self._layouts))]
        if not integer:
            self._relaxed = (key, answers)
        answer = _joined(answers, with_values=is_whole)
        if is_whole and (integer or not self.has_integers):
            self._keep(key, point, answer)
        return answer

    def solution(self, point: Floats, seconds: float) -> BatchAnswer:
        """The exact answer at a whole point.

        The cheapest are kept from when their points were checked, so that the incumbent's needs neither
        time nor a worker once the solve has stopped.
        """
        return self._solutions.get(_key(point)) or self.ask(point, seconds, integer=True)

    def costs(self, answer: BatchAnswer, point: Floats) -> Floats:
        """What an answer's cuts say of each block at a point."""
        return answer.constants + self._by_block(answer.slopes * point[self.cell_column])

    def raise_floors(self, answer: BatchAnswer) -> None:
        """A cut holds everywhere, so its least value over the master's bounds is a lower bound."""
        master, slopes = self._master, answer.slopes
        corner = np.where(slopes > 0, master.lower[self.cell_column], master.upper[self.cell_column])
        least = answer.constants + self._by_block(slopes * np.where(slopes == 0, 0.0, corner))
        self.floors = np.maximum(self.floors, least - 1e-9 * np.abs(least))

    def _by_block(self, terms: Floats) -> Floats:
        return np.bincount(self.cell_block, terms, len(self.floors)).astype(float)

    def _keep(self, key: bytes, point: Floats, answer: BatchAnswer) -> None:
        if answer.values is None or len(answer.feasibility) or key in self._solutions:
            return
        cost = self._master.sign * self._master.cost @ point + self.costs(answer, point).sum()
        self._solutions[key] = answer
        heapq.heappush(self._dearest_first, (-float(cost), key))
        size = len(key) + answer.constants.nbytes + answer.slopes.nbytes + answer.values.nbytes
        if len(self._solutions) > max(_KEPT_BYTES // (size + _ENTRY_BYTES), _LEAST_KEPT):
            del self._solutions[heapq.heappop(self._dearest_first)[1]]


def _key(point: Floats) -> bytes:
    return (point + 0.0).tobytes()  # the sum turns -0.0 into 0.0


def _joined(answers: Sequence[BatchAnswer], *, with_values: bool) -> BatchAnswer:
    if len(answers) == 1:
        return answers[0]
    found = [answer.values for answer in answers if answer.values is not None]
    return BatchAnswer(
        np.concatenate([answer.constants for answer in answers]),
        np.concatenate([answer.slopes for answer in answers]),
        Rows.stack([answer.feasibility for answer in answers]),
        np.concatenate(found) if with_values and len(found) == len(answers) else None,
    )
