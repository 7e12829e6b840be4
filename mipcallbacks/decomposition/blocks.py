"""All blocks together, as the master sees them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..arrays import Floats
from ..model import MatrixModel
from ..rows import Rows
from .bundle import Answer, Layout, Request
from .workers import Workers


class Blocks:
    """Numbers the blocks and cells of all bundles through, and asks them as one."""

    def __init__(self, layouts: Sequence[Layout], workers: Workers, master: MatrixModel) -> None:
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
        self._relaxed: tuple[bytes, list[Answer]] | None = None

    def ask(self, point: Floats, seconds: float, *, integer: bool = False, values: bool = False) -> Answer:
        key = point.tobytes()
        known = self._relaxed[1] if self._relaxed and self._relaxed[0] == key and not values else []
        requests = {
            position: Request(point, seconds, integer, values, self.floors[self._ranges[position]])
            for position, layout in enumerate(self._layouts)
            if not known or (integer and layout.is_integer)
        }
        fresh = dict(zip(requests, self._workers.answers(requests), strict=True)) if requests else {}
        answers = [fresh.get(position) or known[position] for position in range(len(self._layouts))]
        if not integer:
            self._relaxed = (key, answers)
        if len(answers) == 1:
            return answers[0]
        found = [answer.values for answer in answers if answer.values is not None]
        return Answer(
            np.concatenate([answer.constants for answer in answers]),
            np.concatenate([answer.slopes for answer in answers]),
            Rows.stack([answer.feasibility for answer in answers]),
            np.concatenate(found) if values and len(found) == len(answers) else None,
        )

    def costs(self, answer: Answer, point: Floats) -> Floats:
        """What an answer's cuts say of each block at a point."""
        return answer.constants + self._by_block(answer.slopes * point[self.cell_column])

    def raise_floors(self, answer: Answer) -> None:
        """A cut holds everywhere, so its least value over the master's bounds is a lower bound."""
        master, slopes = self._master, answer.slopes
        corner = np.where(slopes > 0, master.lower[self.cell_column], master.upper[self.cell_column])
        least = answer.constants + self._by_block(slopes * np.where(slopes == 0, 0.0, corner))
        self.floors = np.maximum(self.floors, least - 1e-9 * np.abs(least))

    def _by_block(self, terms: Floats) -> Floats:
        return np.bincount(self.cell_block, terms, len(self.floors)).astype(float)
