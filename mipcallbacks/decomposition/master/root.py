"""The root of Benders: a stabilised cutting-plane method on the master's LP relaxation, in HiGHS.

Each point at which all subproblems are feasible bounds the relaxation from above, so the method ends by a gap
and not by a lack of progress. That solves a master without integers, and no MIP solver starts. Whatever the
root leaves open, the engine finishes.
"""

import math
from dataclasses import dataclass

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.log import log
from mipcallbacks.core.tolerances import ZERO_DISTANCE
from mipcallbacks.engine.session import Session
from mipcallbacks.engine.tracker import BoundTracker
from mipcallbacks.engine.warm_up import DeferredProof, Optimum, Relaxation, hand_over

from .estimates import Estimates
from .probe import Probe
from .recourse import Recourse
from .sample import sample_of
from .separator import BendersCuts
from .stabiliser import Stabiliser

_RELAXATION_GAP = 1e-4
"""To which the relaxation of a master with integers is solved. The tree needs no more."""
_SAMPLE_GAP = 1e-2
"""A sample's optimum is only a first point."""
_PATIENCE, _PROGRESS = 50, 0.9
"""It gives up after this many rounds, and one for each variable, that leave this share of the gap."""
_LAST_ROUNDS, _SMALL = 5, 20_000
"""With up to this many variables in the subproblems, a few rounds beyond the gap seek the exact vertex."""
_KEEP_SLACK = 1.0
"""A cut goes on to the solver if the last LP point is within this distance of it."""
_PURGE_EVERY, _OLDEST = 5, 10
"""Every few rounds, the cuts that have been slack for this many rounds in a row leave the LP."""
_TIGHT = 1e-6
"""The distance from the LP point within which a cut is not slack."""


@dataclass(frozen=True)
class BendersRoot:
    """The engine calls it in place of its own warm-up."""

    subproblems: Recourse
    estimates: Estimates
    separator: BendersCuts
    start: Floats
    is_loop: bool
    """Whether the solver gets the master even if the root has closed the gap."""

    def __call__(self, session: Session, tracker: BoundTracker) -> None:
        _Rounds(self, session, tracker).run()


class _Rounds:
    """One run of the root."""

    def __init__(self, root: BendersRoot, session: Session, tracker: BoundTracker) -> None:
        self._root, self._session, self._tracker = root, session, tracker
        self._master = master = tracker.model
        self._width = master.width - root.estimates.count
        self._is_continuous = not master.integer.any() and not root.subproblems.has_integers
        self._relaxation, self._proof = Relaxation(session.master), DeferredProof(session, tracker)
        self._optimum: Optimum | None = None
        self._age = np.zeros(0, dtype=np.int64)
        """Of each cut: the rounds since it was last tight."""
        # An optimum rests on a cut for each variable, and few estimates take many rounds to collect them.
        self._oldest = max(_OLDEST, 2 * self._width // max(root.estimates.count, 1))

    def run(self) -> None:
        root, session, tracker = self._root, self._session, self._tracker
        probe = Probe(session, tracker, root.separator, root.estimates, exact=self._is_continuous)
        try:
            if self._is_continuous:
                self._converge(probe, [root.start, *self._optimum_of_sample()], 0.0)
                self._seek_vertex(probe)
            else:
                self._converge(probe, [root.start], _RELAXATION_GAP)
        finally:
            self._proof.prove()
        if tracker.is_closed(session.settings) and not root.is_loop:
            rounds = session.statistics.warm_up_rounds
            log.info("root after %d warm-up rounds: %s; it closes the gap", rounds, tracker)
        elif self._optimum is not None:
            hand_over(session, tracker, self._relaxation, self._optimum.point, _KEEP_SLACK)

    def _optimum_of_sample(self) -> list[Floats]:
        """Empty if the subproblems are too few for a sample, or if it has no solution."""
        root, session = self._root, self._session
        if (sample := sample_of(root.subproblems, root.estimates)) is None:
            return []
        probe = Probe(session, self._tracker, root.separator, root.estimates, exact=True, sample=sample)
        centre = self._converge(probe, [root.start], _SAMPLE_GAP).centre
        self._optimum = None
        rounds, size = session.statistics.warm_up_rounds, sample.which.sum()
        log.info("the first %d warm-up rounds took a sample of %d subproblems", rounds, size)
        return [] if centre is None else [centre]

    def _converge(self, probe: Probe, first: list[Floats], gap: float) -> Stabiliser:
        """Until the LP's value is within this gap of the centre's, or the solve's own gap is closed."""
        stabiliser = Stabiliser(self._master, self._root.subproblems.relaxing_direction)
        for y in first:
            cuts, finding = probe(y)
            self._relaxation.add(cuts)
            stabiliser.offer(y, finding)
        mark, idle = math.inf, 0
        while (optimum := self._solve_lp(probe)) is not None:
            distance = stabiliser.value - optimum.value
            mark, idle = (distance, 0) if distance < _PROGRESS * mark else (mark, idle + 1)
            if distance <= gap * abs(optimum.value) or idle > _PATIENCE + self._width:
                break
            if self._tracker.is_closed(self._session.settings):
                break
            self._session.statistics.warm_up_rounds += 1
            outer = optimum.point[: self._width]
            y = stabiliser.next_point(outer)
            cuts, finding = probe(y, optimum.point)
            self._relaxation.add(cuts)
            is_cut_off = bool((cuts.violation(optimum.point) > 0).any())
            stabiliser.learn(y, finding, is_cut_off=is_cut_off)
            if not is_cut_off and (y == outer).all():
                break
        return stabiliser

    def _seek_vertex(self, probe: Probe) -> None:
        """Kelley's method, which ends on the optimum itself once the cuts around it are known."""
        tracker = self._tracker
        for _ in range(_LAST_ROUNDS if len(self._root.subproblems.columns) <= _SMALL else 0):
            if (optimum := self._optimum) is None or tracker.objective is None:
                return
            if self._master.sign * tracker.objective - optimum.value <= ZERO_DISTANCE * abs(optimum.value):
                return
            self._session.statistics.warm_up_rounds += 1
            cuts, _ = probe(optimum.point[: self._width], optimum.point)
            if not len(cuts):
                return
            self._relaxation.add(cuts)
            self._solve_lp(probe)

    def _solve_lp(self, probe: Probe) -> Optimum | None:
        optimum = self._relaxation.solve(self._session.control.seconds_left, probe.weights)
        if optimum is not None:
            self._optimum = optimum
            if probe.sample is None:
                self._proof.note(optimum)
            self._drop_old_cuts(optimum.point)
        return optimum

    def _drop_old_cuts(self, point: Floats) -> None:
        relaxation = self._relaxation
        age = np.zeros(len(relaxation.cuts), dtype=np.int64)
        age[: len(self._age)] = self._age + 1
        age[relaxation.distances(point) <= _TIGHT] = 0
        is_kept = age <= self._oldest
        if self._session.statistics.warm_up_rounds % _PURGE_EVERY == 0 and not is_kept.all():
            relaxation.keep(is_kept)
            age = age[is_kept]
        self._age = age
