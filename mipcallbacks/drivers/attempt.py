"""One solve of the master, with as much of the solver's word as can be believed."""

from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

from ..backends.base import Ending, Outcome, OverLimit, Settings
from ..interrupts import on_ctrl_c
from ..result import Status
from ..rows import Rows
from .control import Stopped
from .escalation import recondition
from .ledger import Ledger
from .search import Search
from .session import Session

_STOPS = {Ending.TIME_LIMIT: Status.TIME_LIMIT, Ending.INTERRUPTED: Status.INTERRUPTED}


class Reloaded(Exception):
    """The master is, or has to be, loaded anew, and so loses the caller's temporary changes."""


class Attempt(NamedTuple):
    outcome: Outcome
    unresolved: Rows
    """Lazy rows that the solver could not enforce because of a big M."""


def solve_master(session: Session, ledger: Ledger, *, plugins: bool) -> Attempt:
    """Start from the best known solution, and put the bound into the ledger.

    The outcome is interrupted if a candidate had to be refused unseen.
    """
    search, outcome = _search(session, ledger, session.settings, plugins)
    if search.is_in_doubt and outcome.ending in (Ending.OPTIMAL, Ending.INFEASIBLE):
        session.take_solutions(outcome, ledger)
        is_careful = not session.settings.is_careful  # the other way, whichever the first was
        search, second = _search(session, ledger, replace(session.settings, is_careful=is_careful), plugins)
        outcome = _confirmed(outcome, second, ledger.model.sign)
    elif search.is_in_doubt or outcome.ending is Ending.NUMERICAL:
        outcome = replace(outcome, bound=None)
    if not search.bound_is_valid:
        outcome = replace(outcome, ending=Ending.INTERRUPTED, bound=None)
    ledger.raise_bound(outcome.bound)
    return Attempt(outcome, Rows.stack(search.unresolved))


def _search(session: Session, ledger: Ledger, settings: Settings, plugins: bool) -> tuple[Search, Outcome]:
    """Starts again if the master moves to another solver, or turns out to need other numbers."""
    master, control = session.master, session.control

    def interrupt() -> None:
        control.stop(Status.INTERRUPTED)
        master.backend.interrupt()

    while True:
        if control.stopped:
            raise Stopped
        if master.needs_reload(session.separation.lazy_columns if plugins else None):
            if ledger.model is not master.model:
                raise Reloaded
            master.reload()
        ledger.least_cost = master.conditioning.objective.least_cost
        session.is_native_answer_checked = False
        control.heartbeat()
        if ledger.point is not None and session.posts_incumbent:
            session.heuristics.unposted = ledger.point
        search, before = Search(session, ledger, plugins=plugins), ledger.proven
        try:
            with on_ctrl_c(interrupt) if control.catches_interrupts else nullcontext():
                outcome = master.optimize(replace(settings, time_limit=control.seconds_left), search)
        except OverLimit:
            if ledger.model is not master.model:
                raise Reloaded from None
            continue
        # Gurobi can show a bound during a search that it later takes back.
        if search.bound_is_valid and outcome.bound is not None:
            ledger.lower_bound_to(max(before, ledger.model.sign * outcome.bound))
        session.statistics.iterations += 1
        session.statistics.nodes += outcome.nodes
        session.detail = outcome.detail
        session.is_native_answer_checked = not outcome.solutions and outcome.ending is not Ending.UNBOUNDED
        is_unbounded = outcome.ending is Ending.UNBOUNDED and master.conditioning.is_relaxed
        master.lessons.keeps_far_rows |= is_unbounded
        if search.has_outgrown_caps or is_unbounded:
            recondition(session, ledger, raise_caps=True)
        if (search.has_outgrown_caps or master.is_stale) and not control.stopped:
            continue
        if master.is_stale:  # the time ran out before the solver got better numbers
            outcome = replace(outcome, bound=None)
        if outcome.ending in _STOPS:
            control.stop(_STOPS[outcome.ending])
        return search, outcome


def _confirmed(first: Outcome, second: Outcome, sign: float) -> Outcome:
    """Only what both solves claim."""
    if first.ending is Ending.INFEASIBLE:
        return second
    if second.ending is Ending.INFEASIBLE:
        return first
    if first.bound is None or second.bound is None or second.ending is Ending.NUMERICAL:
        return replace(second, bound=None)
    return replace(second, bound=sign * min(sign * first.bound, sign * second.bound))
