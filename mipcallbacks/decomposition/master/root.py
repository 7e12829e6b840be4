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
from mipcallbacks.core.plugins import Schedule
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.tolerances import ZERO_DISTANCE
from mipcallbacks.engine.selection import select
from mipcallbacks.engine.session import Session
from mipcallbacks.engine.tracker import BoundTracker
from mipcallbacks.engine.warm_up import DeferredProof, Optimum, hand_over

from .cut_pool import CutPool
from .estimates import Estimates
from .probe import Probe
from .recourse import Recourse
from .rounded_cuts import rounded_cuts
from .sample import Sample, sample_of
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
_ROUNDED = Schedule(max_cuts=20, min_efficacy=1e-5, max_parallelism=0.99)
"""Which rounded cuts a round takes."""
_MOST_ROUNDINGS, _WINDOW, _LEAST_GAIN = 30, 2, 5e-4
"""Rounding ends once a window of rounds raises the bound by less than this share."""
_ROUNDING_WEIGHT = 0.7
"""The in-out weight between roundings. The centre has no value by then, since they may remove it."""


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
        self._pool, self._proof = (
            CutPool(session.master, root.estimates.count),
            DeferredProof(session, tracker),
        )
        self._optimum: Optimum | None = None

    def run(self) -> None:
        root, session, tracker = self._root, self._session, self._tracker
        try:
            if self._is_continuous:
                self._solve_continuous()
            else:
                self._solve_relaxation()
        finally:
            self._proof.prove()
        if tracker.is_closed(session.settings) and not root.is_loop:
            rounds = session.statistics.warm_up_rounds
            log.info("root after %d warm-up rounds: %s; it closes the gap", rounds, tracker)
        elif self._optimum is not None:
            hand_over(session, tracker, self._pool, self._optimum.point, _KEEP_SLACK)

    def _probe(self, *, exact: bool = True, sample: Sample | None = None) -> Probe:
        root = self._root
        return Probe(self._session, self._tracker, root.separator, root.estimates, exact=exact, sample=sample)

    def _solve_continuous(self) -> None:
        probe = self._probe()
        self._converge(probe, [self._root.start, *self._optimum_of_sample()], 0.0)
        self._seek_vertex(probe)

    def _solve_relaxation(self) -> None:
        strong = self._probe(exact=False)
        centre = self._converge(strong, [self._root.start], _RELAXATION_GAP)
        # A Pareto-optimal cut comes from a step away, and may understate the value of its own point.
        is_open = not self._tracker.is_closed(self._session.settings)
        if centre is not None and self._root.separator.is_pareto and is_open:
            centre = self._converge(self._probe(), [centre], _RELAXATION_GAP)
        self._round_cuts(strong, centre)
        if centre is not None and self._tracker.incumbent is None:
            # Unlike the LP's optimum, the centre is feasible, and so is its rounding towards more room.
            heuristics, point = self._session.heuristics, np.r_[centre, np.zeros(self._root.estimates.count)]
            heuristics.run(heuristics.plugins[-1], point, self._tracker)

    def _optimum_of_sample(self) -> list[Floats]:
        """Empty if the subproblems are too few for a sample, or if it has no solution."""
        root, session = self._root, self._session
        if (sample := sample_of(root.subproblems, root.estimates)) is None:
            return []
        centre = self._converge(self._probe(sample=sample), [root.start], _SAMPLE_GAP)
        self._optimum = None
        rounds, size = session.statistics.warm_up_rounds, sample.which.sum()
        log.info("the first %d warm-up rounds took a sample of %d subproblems", rounds, size)
        return [] if centre is None else [centre]

    def _converge(self, probe: Probe, first: list[Floats], gap: float) -> Floats | None:
        """Until the LP's value is within this gap of the centre's, or the solve's own gap is closed.

        Returns the centre. ``first`` are the values of the complicating variables to begin with.
        """
        stabiliser = Stabiliser(self._master, self._root.subproblems.relaxing_direction)
        for y in first:
            cuts, finding = probe(y)
            self._pool.add(cuts)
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
            self._pool.add(cuts)
            is_cut_off = bool((cuts.violation(optimum.point) > 0).any())
            stabiliser.learn(y, finding, is_cut_off=is_cut_off)
            if not is_cut_off and (y == outer).all():
                break
        return stabiliser.centre

    def _round_cuts(self, probe: Probe, centre: Floats | None) -> None:
        """Take turns at rounding cuts and at solving the subproblems, while that raises the bound."""
        session, pool, values = self._session, self._pool, list[float]()
        while (before := self._optimum) is not None and len(values) < _MOST_ROUNDINGS:
            values.append(before.value)
            least_gain = _LEAST_GAIN * abs(before.value)
            is_tailing_off = len(values) > _WINDOW and values[-1] - values[-1 - _WINDOW] <= least_gain
            if is_tailing_off or self._tracker.is_closed(session.settings):
                break
            if not len(rounded := self._rounded_cuts(before.point)):
                break
            pool.add(rounded, is_rounded=True)
            if (optimum := self._solve_lp(probe)) is None:
                break
            if len(values) == 1 and optimum.value - before.value <= least_gain:
                pool.keep(~pool.is_rounded)  # dense rows that would only slow the solver's LPs
                self._optimum = before
                break
            session.statistics.warm_up_rounds += 1
            y = optimum.point[: self._width]
            if centre is not None:
                y = _ROUNDING_WEIGHT * y + (1 - _ROUNDING_WEIGHT) * centre
            cuts, finding = probe(y, optimum.point)
            centre = y if finding.value < math.inf else centre
            pool.add(cuts)
            self._solve_lp(probe)
        if pool.is_rounded.any():
            log.info("%d rounded Benders cuts strengthen the relaxation", pool.is_rounded.sum())

    def _rounded_cuts(self, point: Floats) -> Rows:
        """A cut is rounded only once, since errors grow with each rounding and the gain does not."""
        pool, conditioning = self._pool, self._session.master.conditioning
        rounded = rounded_cuts(pool.cuts.take(~pool.is_rounded), self._master, self._width, point)
        rounded = conditioning.without_too_wide(conditioning.for_checks(rounded))
        return select(rounded, point, _ROUNDED, conditioning.units)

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
            self._pool.add(cuts)
            self._solve_lp(probe)

    def _solve_lp(self, probe: Probe) -> Optimum | None:
        optimum = self._pool.solve(self._session.control.seconds_left, probe.weights)
        if optimum is not None:
            self._optimum = optimum
            if probe.sample is None:
                self._proof.note(optimum)
            self._pool.drop_old_cuts(optimum.point)
        return optimum
