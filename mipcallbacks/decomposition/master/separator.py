"""The master's Benders cuts."""

from collections import OrderedDict

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.stopping import plugin_seconds_left
from mipcallbacks.core.tolerances import broken_by_candidate

from ..subproblems.batch import BatchAnswer
from ..subproblems.collection import Subproblems
from .estimates import Estimates

STEP = 1e-3
"""Towards the core point: well above the LP's tolerance, yet too small to change the optimal duals."""
_REMEMBERED_BYTES = 32 * 2**20


class BendersCuts:
    """Of the optimal duals at a point, the best at a core point give a Pareto-optimal cut (Magnanti and
    Wong, "Accelerating Benders decomposition"). One LP finds them, a small step from the point towards
    the core. Only a candidate that this cut does not clearly remove is also solved exactly.
    """

    def __init__(
        self,
        blocks: Subproblems,
        estimates: Estimates,
        master: MatrixModel,
        core: Floats | None,
        tolerance: float,
        *,
        single: bool,
    ) -> None:
        self._blocks, self._estimates, self._master, self._core = blocks, estimates, master, core
        self._tolerance, self._single = tolerance, single
        self._width = master.width - estimates.count
        self._integer = master.integer.nonzero()[0]
        self._stages = ["strong"] * (core is not None) + ["relaxed"] + ["integer"] * blocks.has_integers
        self._answers: OrderedDict[tuple[bytes, str], BatchAnswer] = OrderedDict()

    def __call__(self, point: Floats) -> Rows:
        own = point[: self._width]
        is_candidate = self.is_whole(own)
        for stage in self._stages:
            answer = self._answer(own, stage) if is_candidate else self._ask(own, stage)
            rows = self._rows(answer, point)
            if not is_candidate or stage == self._stages[-1] or self._clearly_removes(rows, point):
                break
        return rows

    def is_whole(self, point: Floats) -> bool:
        values = point[self._integer]
        return bool((values == values.round()).all())

    def completed(self, own: Floats, cutoff: float) -> Floats | None:
        """The point with its true estimates, if it is feasible and its minimised cost beats ``cutoff``."""
        for stage in self._stages:
            answer = self._answer(own, stage)
            point = np.concatenate([own, self._estimates.values(answer, own)])
            is_infeasible = len(answer.feasibility) and self._clearly_removes(answer.feasibility, point)
            if is_infeasible or self._master.sign * self._master.cost @ point >= cutoff:
                return None
        return point if np.isfinite(point).all() and not len(answer.feasibility) else None

    def remember(self, own: Floats, stage: str, answer: BatchAnswer) -> None:
        self._answers[own.tobytes(), stage] = answer._replace(values=None)
        size = (
            own.nbytes + answer.slopes.nbytes + answer.constants.nbytes + 3 * answer.feasibility.value.nbytes
        )
        if len(self._answers) > 8 + _REMEMBERED_BYTES // (size + 1000):
            self._answers.popitem(last=False)

    def _answer(self, own: Floats, stage: str) -> BatchAnswer:
        """Solvers come back to the same variables with other estimates."""
        if (answer := self._answers.get((own.tobytes(), stage))) is None:
            self.remember(own, stage, answer := self._ask(own, stage))
        return answer

    def _ask(self, own: Floats, stage: str) -> BatchAnswer:
        if stage == "strong" and self._core is not None:
            own = own + STEP * (self._core - own)
        return self._blocks.ask(own, plugin_seconds_left(), integer=stage == "integer")

    def _rows(self, answer: BatchAnswer, point: Floats) -> Rows:
        feasibility = answer.feasibility
        if self._single and len(feasibility) and self._clearly_removes(feasibility, point):
            return feasibility.take(np.array([feasibility.violation(point).argmax()]))
        return Rows.stack([feasibility, self._estimates.rows(answer)])

    def _clearly_removes(self, rows: Rows, point: Floats) -> bool:
        return bool(broken_by_candidate(rows, point, self._master.integer, 20 * self._tolerance).any())
