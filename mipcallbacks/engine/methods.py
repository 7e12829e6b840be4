"""Branch-and-cut and the classical loop, and the one solve of the master that both are built on."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace

from mipcallbacks.backends.base import Settings, SolverOutcome, Termination
from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.log import log
from mipcallbacks.core.result import Status
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.core.stopping.control import Stopped
from mipcallbacks.core.stopping.interrupts import on_ctrl_c
from mipcallbacks.core.tolerances import enforceable

from .handler import CallbackHandler
from .master import MovedToScip
from .retries import recondition, try_harder
from .session import Session
from .tracker import BoundTracker

Method = Callable[[Session, BoundTracker], Termination]

_STOPS = {Termination.TIME_LIMIT: Status.TIME_LIMIT, Termination.INTERRUPTED: Status.INTERRUPTED}


class Reloaded(Exception):
    """The master is, or has to be, loaded anew, and so loses the caller's temporary changes."""


def branch_and_cut(session: Session, tracker: BoundTracker) -> Termination:
    """One tree, with cuts from the solver's callback. docs/architecture.md lists when there is another."""
    while True:
        outcome, unresolved = _solve_master(session, tracker, with_plugins=True)
        session.take_solutions(outcome, tracker)
        if session.accept_verdict(outcome, tracker):
            return outcome.termination
        if not try_harder(session, tracker, outcome, unresolved):
            return _given_up(outcome)


def solve_and_resolve(session: Session, tracker: BoundTracker) -> Termination:
    """The classical loop: solve the master, add the rows that its optimum breaks, solve again."""
    separation, master = session.separation, session.master
    seen: set[bytes] = set()
    while True:
        outcome, _ = _solve_master(session, tracker, with_plugins=False)
        rows = NO_ROWS
        if outcome.termination is Termination.OPTIMAL:
            unrounded = outcome.solutions[0][1]
            candidate = tracker.model.snap(unrounded)
            rows = separation.separate_candidate(candidate)
        if len(rows):
            key = separation.key(candidate)
            is_stuck = not _add_to_master(session, rows, unrounded) or key in seen
            seen.add(key)
            session.heuristics.repair(candidate, tracker)
            if tracker.is_closed(session.settings):
                return Termination.OPTIMAL
            if not is_stuck or master.is_stale:
                continue
            master.feedback.record_hidden_violations(rows, candidate)
        else:
            session.take_solutions(outcome, tracker)
            if session.accept_verdict(outcome, tracker):
                return outcome.termination
        if not try_harder(session, tracker, outcome, NO_ROWS):
            return _given_up(outcome)
        seen.clear()


def _add_to_master(session: Session, rows: Rows, unrounded: Floats) -> bool:
    """Add a loop's rows. Returns whether the solver can see that its own point breaks one."""
    master, conditioning = session.master, session.master.conditioning
    cuts, tolerance = conditioning.for_solver(rows), session.settings.feasibility_tolerance
    is_visible = bool(enforceable(cuts, conditioning.to_solver(unrounded), tolerance).any())
    has_big_m = master.can_be_copied and conditioning.needs_indicator(cuts).any()
    if not (has_big_m and master.promote(rows)):
        master.add_rows(rows)
    return is_visible


def _given_up(outcome: SolverOutcome) -> Termination:
    return Termination.INFEASIBLE if outcome.termination is Termination.INFEASIBLE else Termination.NUMERICAL


def _solve_master(
    session: Session, tracker: BoundTracker, *, with_plugins: bool
) -> tuple[SolverOutcome, Rows]:
    """One solve of the master, with as much of the solver's word as can be believed.

    Returns the outcome, and the lazy rows that the solver could not enforce because of a big M. The outcome
    is interrupted if a candidate had to be refused unseen.
    """
    handler, outcome = _optimize_with_restarts(session, tracker, session.settings, with_plugins)
    if handler.needs_confirmation and outcome.termination in (Termination.OPTIMAL, Termination.INFEASIBLE):
        log.info("a second solve has to confirm this, because a row's coefficients lie far apart")
        session.take_solutions(outcome, tracker)
        other_way = replace(session.settings, emphasises_numerics=not session.settings.emphasises_numerics)
        handler, second = _optimize_with_restarts(session, tracker, other_way, with_plugins)
        outcome = _confirmed(outcome, second, tracker.model.sign)
    elif handler.needs_confirmation or outcome.termination is Termination.NUMERICAL:
        outcome = replace(outcome, bound=None)
    if not handler.bound_is_valid:
        outcome = replace(outcome, termination=Termination.INTERRUPTED, bound=None)
    tracker.raise_bound(outcome.bound)
    return outcome, Rows.stack(handler.unresolved)


def _optimize_with_restarts(
    session: Session, tracker: BoundTracker, settings: Settings, with_plugins: bool
) -> tuple[CallbackHandler, SolverOutcome]:
    """Call the solver, and again if the master moves to another one or turns out to need other numbers."""
    master, control = session.master, session.control
    while True:
        _prepare(session, tracker, with_plugins)
        handler, before = CallbackHandler(session, tracker, with_plugins), tracker.minimised_bound
        try:
            with on_ctrl_c(session.interrupt) if control.catches_interrupts else nullcontext():
                outcome = master.optimize(replace(settings, time_limit=control.seconds_left), handler)
        except MovedToScip:
            if tracker.model is not master.model:
                raise Reloaded from None
            continue
        # Gurobi can show a bound during a search that it later takes back.
        if handler.bound_is_valid and outcome.bound is not None:
            tracker.retract_bound(max(before, tracker.model.sign * outcome.bound))
        session.record(outcome)
        is_unbounded = outcome.termination is Termination.UNBOUNDED and master.conditioning.is_relaxed
        master.feedback.keeps_huge_sides |= is_unbounded
        if handler.has_outgrown_caps or is_unbounded:
            recondition(session, tracker, raise_caps=True)
        if (handler.has_outgrown_caps or master.is_stale) and not control.stopped:
            log.info("retry: the search has shown that the solver needs the model in other numbers")
            continue
        if master.is_stale:  # the time ran out before the solver got better numbers
            outcome = replace(outcome, bound=None)
        if outcome.termination in _STOPS:
            control.stop(_STOPS[outcome.termination])
        return handler, outcome


def _prepare(session: Session, tracker: BoundTracker, with_plugins: bool) -> None:
    """Give the solver the master as it now stands, and the incumbent to start from."""
    master = session.master
    if session.control.stopped:
        raise Stopped
    if master.needs_reload(session.separation.lazy_columns if with_plugins else None):
        if tracker.model is not master.model:
            raise Reloaded
        master.reload()
    tracker.least_cost = master.conditioning.objective.least_cost
    session.is_native_answer_checked = False
    session.control.heartbeat()
    if tracker.incumbent is not None and session.posts_incumbent:
        session.heuristics.unposted = tracker.incumbent


def _confirmed(first: SolverOutcome, second: SolverOutcome, sign: float) -> SolverOutcome:
    """Only what both solves claim."""
    if first.termination is Termination.INFEASIBLE:
        return second
    if second.termination is Termination.INFEASIBLE:
        return first
    if first.bound is None or second.bound is None or second.termination is Termination.NUMERICAL:
        return replace(second, bound=None)
    return replace(second, bound=sign * min(sign * first.bound, sign * second.bound))
