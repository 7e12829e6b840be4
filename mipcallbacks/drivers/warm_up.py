"""A cutting-plane loop on the LP relaxation, before the solver sees the model.

It follows the in-out method of Ben-Ameur and Neto, "Acceleration of cutting-plane and column generation
algorithms": separate between the LP optimum and a stabiliser, which is feasible if a solution is known.
"""

import math

import numpy as np

from ..arrays import Floats
from ..backends.highs import LinearProgram, LpStatus
from ..plugins import WarmUp
from ..rows import NO_ROWS, Rows
from .ledger import Ledger
from .session import Session

_PURGE_EVERY = 5


def warm_up(session: Session, ledger: Ledger, options: WarmUp) -> None:
    """Raise the bound, and hand the solver the nearly tight rows, from which it derives cuts of its own."""
    model, control = ledger.model, session.control
    relaxation = LinearProgram(model)
    stabiliser, is_feasible = ledger.point, ledger.point is not None
    cuts, point = NO_ROWS, None
    best, idle = -math.inf, 0
    for round_ in range(options.rounds + 1):
        if relaxation.solve(control.seconds_left) is not LpStatus.OPTIMAL:
            break
        point, value = model.clip(relaxation.values()), relaxation.objective
        if not model.extras:
            ledger.raise_bound(model.sign * value)
        idle = 0 if value - best > options.min_progress * abs(value) else idle + 1
        best = max(best, value)
        if round_ == options.rounds or idle > 2 * options.patience or ledger.is_closed(session.settings):
            break
        session.statistics.warm_up_rounds += 1
        if round_ % _PURGE_EVERY == 0 and not idle:
            keep = _distance(cuts, point) <= 10 * options.keep_slack
            relaxation.delete_rows((~keep).nonzero()[0] + len(model.rows))
            cuts = cuts.take(keep)
        found = NO_ROWS
        if stabiliser is not None and options.weight < 1 and idle <= options.patience:
            stabiliser = stabiliser + options.drift * (point - stabiliser)
            between = options.weight * point + (1 - options.weight) * stabiliser
            found = _separate(session, between, point)
            if not len(found) or not is_feasible:
                stabiliser = between
        if not len(found):
            found = _separate(session, point, point)
        if not len(found):
            break
        stabiliser = point if stabiliser is None else stabiliser
        relaxation.add_rows(found)
        cuts = Rows.stack([cuts, found])
    if point is not None:
        distance = _distance(cuts, point)
        nearest = np.argsort(distance, kind="stable")[: (distance <= options.keep_slack).sum()]
        count = session.master.room_for(cuts.take(nearest))
        session.master.add_rows(cuts.take(np.sort(nearest[:count])))
        for heuristic in session.heuristics.plugins:
            session.heuristics.run(heuristic, point, ledger)


def _separate(session: Session, point: Floats, target: Floats) -> Rows:
    separation = session.separation
    return Rows.stack([separation.tighten(plugin, point, target=target) for plugin in separation.fractional])


def _distance(rows: Rows, point: Floats) -> Floats:
    return -rows.violation(point) / np.sqrt(rows.sum(rows.value**2))
