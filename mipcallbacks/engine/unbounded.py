"""Masters that are unbounded until they are cut.

A separator takes points, not rays, and solvers disagree on what they show it. So the master is solved in a
box, the rows found there become model rows, and the box is removed again: no answer depends on the box.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from mipcallbacks.backends.base import Termination
from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.log import log
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.tolerances import NOISE

from .methods import Method, Reloaded
from .session import Session
from .tracker import BoundTracker

_BOX_RADII = (1e2, 1e4, 1e6, 1e8)
"""Around the incumbent, in each variable's unit."""
_RAY_STEPS = (1e1, 1e3, 1e5, 1e7)
"""Multiples of the last box: a ray counts as unbounded once it is feasible out to about 1e15."""
_RAY_NOISE = 1e-6
"""A share of a ray's largest entry, below which an entry is the solver's noise."""


def solve_unbounded_master(session: Session, tracker: BoundTracker, method: Method) -> Termination:
    """Run the method in ever larger boxes, until the master is bounded or a feasible ray is found."""
    log.info("the master is unbounded so far: looking for cuts within boxes around a solution")
    while True:
        try:
            return _solve(session, tracker, method)
        except Reloaded:
            continue


def _solve(session: Session, tracker: BoundTracker, method: Method) -> Termination:
    model = tracker.model
    if tracker.incumbent is None:
        termination, _ = _solve_variant(session, tracker, method, replace(model, cost=np.zeros(model.width)))
        if termination is not Termination.OPTIMAL:
            return (
                Termination.INFEASIBLE
                if termination is Termination.UNBOUNDED and not model.extras
                else termination
            )
    centre = tracker.incumbent
    if centre is None or not session.separation.lazy:
        return Termination.UNBOUNDED
    while True:
        optima, values = [centre], []
        for radius in np.outer(_BOX_RADII, session.master.conditioning.units):
            lower = np.where(np.isinf(model.lower), centre - radius, model.lower)
            upper = np.where(np.isinf(model.upper), centre + radius, model.upper)
            termination, trial = _solve_variant(
                session, tracker, method, replace(model, lower=lower, upper=upper)
            )
            if termination is not Termination.OPTIMAL or trial.incumbent is None or trial.objective is None:
                return (
                    Termination.NUMERICAL
                    if termination in (Termination.INFEASIBLE, Termination.UNBOUNDED)
                    else termination
                )
            optima.append(trial.incumbent)
            values.append(model.sign * trial.objective)
            if (termination := method(session, tracker)) is not Termination.UNBOUNDED:
                return termination
        # The relaxation is unbounded, but only a gain from the largest box says that the model is.
        if values[-1] >= values[-2] - NOISE * max(abs(values[-2]), min(tracker.least_cost, 1)):
            return Termination.NUMERICAL
        if not _cut_ray(session, model, optima[-1], optima[-1] - optima[-2]):
            return Termination.UNBOUNDED
        if (termination := method(session, tracker)) is not Termination.UNBOUNDED:
            return termination


def _solve_variant(
    session: Session, tracker: BoundTracker, method: Method, variant: MatrixModel
) -> tuple[Termination, BoundTracker]:
    """Solve with other bounds, or without costs. Its solutions are the model's too, but its bound is not."""
    trial, master = BoundTracker(variant, session.control), session.master
    rows_before = len(master.added)
    found: list[Rows] = []
    session.separation.recorded = found
    try:
        with _applied(session, variant):
            termination = method(session, trial)
    finally:
        session.separation.recorded = None
        if trial.incumbent is not None and trial.objective is not None:
            tracker.update_incumbent(
                trial.incumbent,
                trial.objective + float((tracker.model.cost - variant.cost) @ trial.incumbent),
            )
    if len(master.added) == rows_before:  # a loop has added its rows already
        rows = Rows.stack(found)
        is_open = np.isinf(tracker.model.lower) | np.isinf(tracker.model.upper)
        master.add_rows(rows.take(rows.sum(is_open[rows.index].astype(float)) > 0))
    return termination, trial


@contextmanager
def _applied(session: Session, variant: MatrixModel) -> Iterator[None]:
    """Inside, the solver holds the variant's bounds and costs."""
    master = session.master
    if master.is_stale:
        master.reload()
    backend, model, conditioning = master.backend, master.model, master.conditioning
    was_in_place, loaded = master.is_in_place, conditioning.model
    columns = ((variant.lower != model.lower) | (variant.upper != model.upper)).nonzero()[0]

    def apply(lower: Floats, upper: Floats, cost: Floats) -> None:
        backend.set_bounds(columns, lower[columns], upper[columns])
        if variant.cost is not model.cost:
            backend.set_cost(cost)

    apply(conditioning.to_solver(variant.lower), conditioning.to_solver(variant.upper), variant.cost)
    try:
        yield
    finally:
        if was_in_place or master.backend is backend:
            apply(loaded.lower, loaded.upper, loaded.cost)


def _cut_ray(session: Session, model: MatrixModel, origin: Floats, direction: Floats) -> bool:
    """Look for a lazy row far out along a direction in which the objective keeps improving."""
    is_open = np.where(direction > 0, np.isinf(model.upper), np.isinf(model.lower))
    size = np.abs(session.master.conditioning.to_solver(direction))
    direction = np.where(is_open & (size > _RAY_NOISE * size.max()), direction, 0)
    for step in _RAY_STEPS:
        if len(rows := session.separation.separate_candidate(model.snap(origin + step * direction))):
            session.master.add_rows(rows)
            return True
    return False
