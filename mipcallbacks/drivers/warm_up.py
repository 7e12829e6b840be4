"""A cutting-plane loop on the LP relaxation, before the solver sees the model.

It follows the in-out method of Ben-Ameur and Neto, "Acceleration of cutting-plane and column generation
algorithms": separate between the LP optimum and a stabiliser, which is feasible if a solution is known.
"""

import math

import numpy as np

from ..arrays import Floats
from ..numerics.gap import allowed_gap
from ..plugins import WarmUp
from ..rows import NO_ROWS, Rows
from .ledger import Ledger
from .relaxation import Optimum, Relaxation
from .session import Session

_PURGE_EVERY = 5
_WHOLE = 1e-9
_PROOF_SECONDS = 0.05
"""Proving a bound from the duals costs as much as a small LP, so quick rounds share one proof."""


def warm_up(session: Session, ledger: Ledger, options: WarmUp) -> None:
    """Raise the bound, and hand the solver the nearly tight rows, from which it derives cuts of its own."""
    relaxation, bounds = Relaxation(session.master), _Bounds(session, ledger)
    try:
        point = _cut(session, ledger, options, relaxation, bounds)
    finally:
        bounds.prove()
    if point is not None:
        cuts, distance = relaxation.cuts, relaxation.distances(point)
        nearest = np.argsort(distance, kind="stable")[: (distance <= options.keep_slack).sum()]
        count = session.master.room_for(cuts.take(nearest))
        session.master.add_rows(cuts.take(np.sort(nearest[:count])))
        for heuristic in session.heuristics.plugins:
            session.heuristics.run(heuristic, point, ledger)


class _Bounds:
    """Puts the LP's bound into the ledger now and then, and whenever it may close the gap or is shown."""

    def __init__(self, session: Session, ledger: Ledger) -> None:
        self._session, self._ledger = session, ledger
        self._unproven: Optimum | None = None
        self._due = 0.0

    def note(self, optimum: Optimum) -> None:
        self._unproven, session, objective = optimum, self._session, self._ledger.objective
        distance = math.inf if objective is None else self._ledger.model.sign * objective - optimum.value
        may_close = distance <= 2 * allowed_gap(session.settings, optimum.value)
        if may_close or self._ledger.is_watched or session.control.seconds >= self._due:
            self.prove()

    def prove(self) -> None:
        optimum, self._unproven = self._unproven, None
        if optimum is not None:
            self._ledger.raise_bound(optimum.proven_bound())
            self._due = self._session.control.seconds + _PROOF_SECONDS


def _cut(
    session: Session, ledger: Ledger, options: WarmUp, relaxation: Relaxation, bounds: _Bounds
) -> Floats | None:
    """Returns the last LP point, if there was one."""
    stabiliser, is_feasible = ledger.point, ledger.point is not None
    point = None
    best, idle = -math.inf, 0
    for round_ in range(options.rounds + 1):
        if (optimum := relaxation.solve(session.control.seconds_left)) is None:
            break
        point, value = optimum.point, optimum.value
        bounds.note(optimum)
        idle = 0 if value - best > options.min_progress * abs(value) else idle + 1
        best = max(best, value)
        if round_ == options.rounds or idle > 2 * options.patience or ledger.is_closed(session.settings):
            break
        session.statistics.warm_up_rounds += 1
        if round_ % _PURGE_EVERY == 0 and not idle:
            relaxation.keep(relaxation.distances(point) <= 10 * options.keep_slack)
        found = NO_ROWS
        if stabiliser is not None and options.weight < 1 and idle <= options.patience:
            stabiliser = stabiliser + options.drift * (point - stabiliser)
            between = options.weight * point + (1 - options.weight) * stabiliser
            found = _separate(session, ledger, between, point)
            if not len(found) or not is_feasible:
                stabiliser = between
        if not len(found):
            found = _separate(session, ledger, point, point)
        if not len(found):
            break
        stabiliser = point if stabiliser is None else stabiliser
        relaxation.add(found)
    return point


def _separate(session: Session, ledger: Ledger, point: Floats, target: Floats) -> Rows:
    separation = session.separation
    found = Rows.stack([separation.tighten(plugin, point, target=target) for plugin in separation.fractional])
    whole = ledger.model.snap(point)
    if np.abs(whole - point).max(initial=0) <= _WHOLE and session.fits_rows(whole):
        # The point is a candidate too, and the plugins have done most of the work of pricing it.
        if (found.violation(whole) > 0).any() or len(separation.check(whole)):
            session.heuristics.repair(whole, ledger)
        elif session.master.is_transparent:
            ledger.accept(whole, ledger.model.objective(whole))
    return found
