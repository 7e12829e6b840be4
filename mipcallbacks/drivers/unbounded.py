"""Masters that are unbounded until they are cut.

A separator takes points, not rays, and solvers disagree on what they show it. So the master is solved in a
box, the rows found there become model rows, and the box is removed again: no answer depends on the box.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..backends.base import Ending
from ..model import MatrixModel
from ..numerics.gap import NOISE
from ..rows import Rows
from .attempt import Reloaded
from .ledger import Ledger
from .session import Session

Driver = Callable[[Session, Ledger], Ending]

_BOX_RADII = (1e2, 1e4, 1e6, 1e8)
_RAY_STEPS = (1e1, 1e3, 1e5, 1e7)
"""Multiples of the last box: a ray counts as unbounded once it is feasible out to about 1e15."""


def solve_unbounded_master(session: Session, ledger: Ledger, drive: Driver) -> Ending:
    while True:
        try:
            return _solve(session, ledger, drive)
        except Reloaded:
            continue


def _solve(session: Session, ledger: Ledger, drive: Driver) -> Ending:
    model = ledger.model
    if ledger.point is None:
        ending, _ = _solve_variant(session, ledger, drive, replace(model, cost=np.zeros(model.width)))
        if ending is not Ending.OPTIMAL:
            return Ending.INFEASIBLE if ending is Ending.UNBOUNDED and not model.extras else ending
    centre = ledger.point
    if centre is None or not session.separation.lazy:
        return Ending.UNBOUNDED
    while True:
        optima, values = [centre], []
        for radius in np.outer(_BOX_RADII, session.master.conditioning.units):
            lower = np.where(np.isinf(model.lower), centre - radius, model.lower)
            upper = np.where(np.isinf(model.upper), centre + radius, model.upper)
            ending, trial = _solve_variant(session, ledger, drive, replace(model, lower=lower, upper=upper))
            if ending is not Ending.OPTIMAL or trial.point is None or trial.objective is None:
                return Ending.NUMERICAL if ending in (Ending.INFEASIBLE, Ending.UNBOUNDED) else ending
            optima.append(trial.point)
            values.append(model.sign * trial.objective)
            if (ending := drive(session, ledger)) is not Ending.UNBOUNDED:
                return ending
        # The relaxation is unbounded, but only a gain from the largest box says that the model is.
        if values[-1] >= values[-2] - NOISE * max(abs(values[-2]), min(ledger.least_cost, 1)):
            return Ending.NUMERICAL
        if not _cut_ray(session, model, optima[-1], optima[-1] - optima[-2]):
            return Ending.UNBOUNDED
        if (ending := drive(session, ledger)) is not Ending.UNBOUNDED:
            return ending


def _solve_variant(
    session: Session, ledger: Ledger, drive: Driver, variant: MatrixModel
) -> tuple[Ending, Ledger]:
    """Solve with other bounds, or without costs. Its solutions are the model's too, but its bound is not."""
    trial, master = Ledger(variant, session.control), session.master
    rows_before = len(master.added)
    log: list[Rows] = []
    session.separation.log = log
    try:
        with _applied(session, variant):
            ending = drive(session, trial)
    finally:
        session.separation.log = None
        if trial.point is not None and trial.objective is not None:
            ledger.accept(
                trial.point, trial.objective + float((ledger.model.cost - variant.cost) @ trial.point)
            )
    if len(master.added) == rows_before:  # a loop has added its rows already
        rows = Rows.stack(log)
        is_open = np.isinf(ledger.model.lower) | np.isinf(ledger.model.upper)
        master.add_rows(rows.take(rows.sum(is_open[rows.index].astype(float)) > 0))
    return ending, trial


@contextmanager
def _applied(session: Session, variant: MatrixModel) -> Iterator[None]:
    master = session.master
    master.refresh()
    backend, model, conditioning = master.backend, master.model, master.conditioning
    was_users, loaded = master.is_users, conditioning.model
    columns = ((variant.lower != model.lower) | (variant.upper != model.upper)).nonzero()[0]

    def apply(lower: Floats, upper: Floats, cost: Floats) -> None:
        backend.set_bounds(columns, lower[columns], upper[columns])
        if variant.cost is not model.cost:
            backend.set_cost(cost)

    apply(conditioning.to_solver(variant.lower), conditioning.to_solver(variant.upper), variant.cost)
    try:
        yield
    finally:
        if was_users or master.backend is backend:
            apply(loaded.lower, loaded.upper, loaded.cost)


def _cut_ray(session: Session, model: MatrixModel, origin: Floats, direction: Floats) -> bool:
    """Look for a lazy row far out along a direction in which the objective keeps improving."""
    is_open = np.where(direction > 0, np.isinf(model.upper), np.isinf(model.lower))
    size = np.abs(session.master.conditioning.to_solver(direction))
    direction = np.where(is_open & (size > 1e-6 * size.max()), direction, 0)
    for step in _RAY_STEPS:
        if len(rows := session.separation.check(model.snap(origin + step * direction))):
            session.master.add_rows(rows)
            return True
    return False
