"""Following a decomposition's gap against its work, to tell when the whole model deserves a trial.

Work is counted in nodes and rounds, never in seconds, so that a seed repeats.
"""

import math
from collections.abc import Callable

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.plugins import Heuristic, Schedule
from mipcallbacks.core.result import Progress
from mipcallbacks.core.stopping.control import Stopped

NAME = "auto's watch"
_NODES_A_VISIT = 25
_NODES_A_ROUND = 4
"""A round of cuts takes about as long as this many of the master's nodes."""
_FIRST_LOOK = 200
"""The work at which the gap is first noted. It is judged each time that the work has doubled."""
_WIDE_GAP = 0.03
"""A solver's cuts on the whole model may close such a gap, where the master's nodes would not."""
_STUCK, _SLOW = 0.75, 0.5
"""The share of the gap that is left after doubling the work."""
_NONZEROS_A_NODE_IF_STUCK, _NONZEROS_A_NODE_IF_SLOW = 200, 20
"""A trial takes the whole model's root, so a large model has to earn it with more work."""


class Watch:
    """Stops the decomposition once, by raising ``Stopped`` from within it.

    Args:
        nonzeros: Of the whole model.
        least_work: No stop comes sooner.
    """

    def __init__(self, nonzeros: int, least_work: float = 0.0) -> None:
        self.work = 0.0
        self.verdict = ""
        """Why it has stopped the decomposition, if it has."""
        self.may_stop: Callable[[], bool] = lambda: True
        """Asked last, since it may have to ask a licence server."""
        self._nonzeros, self._least_work = nonzeros, least_work
        self._next_look, self._gap = _FIRST_LOOK, math.inf
        self._last_gap: float | None = None
        self._nodes, self._rounds = 0, 0.0

    def on_progress(self, now: Progress) -> None:
        """Take note of the gap."""
        self._gap = now.gap

    def on_round(self, share: float) -> None:
        """Count a solve of this share of the subproblems."""
        self._rounds += share
        self._look()

    def node_counter(self, column: int) -> Heuristic:
        """A plugin on any one of the master's columns, which proposes nothing."""
        schedule = Schedule(root_rounds=0, first_nodes=0, every=_NODES_A_VISIT)
        return Heuristic(np.array([column]), self._on_nodes, schedule=schedule, repair=False, name=NAME)

    def _on_nodes(self, _point: Floats) -> None:
        self._nodes += _NODES_A_VISIT
        self._look()

    def _look(self) -> None:
        self.work = self._nodes + _NODES_A_ROUND * self._rounds
        if self.work < self._next_look or self.verdict:
            return
        before, self._last_gap, self._next_look = self._last_gap, self._gap, 2 * self._next_look
        if before is not None and self.work >= self._least_work and self._lags(before) and self.may_stop():
            state = f"a gap of {self._gap:.2%}" if math.isfinite(self._gap) else "no finite gap"
            self.verdict = f"{state} after {self._rounds:,.0f} rounds of cuts and {self._nodes:,} nodes"
            raise Stopped

    def _lags(self, before: float) -> bool:
        gap = self._gap
        if gap >= max(_WIDE_GAP, _STUCK * before):
            return self.work * _NONZEROS_A_NODE_IF_STUCK >= self._nonzeros
        return gap >= _SLOW * before and self.work * _NONZEROS_A_NODE_IF_SLOW >= self._nonzeros
