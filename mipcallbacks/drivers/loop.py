"""The classical loop: solve the master, add the rows that its optimum breaks, solve again."""

from ..backends.base import Ending
from ..rows import NO_ROWS
from .attempt import solve_master
from .escalation import try_harder
from .ledger import Ledger
from .session import Session
from .tolerances import enforceable


def solve_and_resolve(session: Session, ledger: Ledger) -> Ending:
    separation, model, master = session.separation, ledger.model, session.master
    seen: set[bytes] = set()
    while True:
        outcome = solve_master(session, ledger, plugins=False).outcome
        rows = NO_ROWS
        if outcome.ending is Ending.OPTIMAL:
            raw = outcome.solutions[0][1]
            point = model.snap(raw)
            rows = separation.check(point)
        if len(rows):
            key, conditioning = separation.key(point), master.conditioning
            tolerance = session.settings.feasibility_tolerance
            cuts = conditioning.for_solver(rows)
            is_seen = enforceable(cuts, conditioning.to_solver(raw), tolerance)
            is_stuck = key in seen or not is_seen.any()
            seen.add(key)
            is_wide = master.can_be_copied and conditioning.needs_indicator(cuts).any()
            if not (is_wide and master.promote(rows)):
                master.add_rows(rows)
            session.heuristics.repair(point, ledger)
            if ledger.is_closed(session.settings):
                return Ending.OPTIMAL
            if not is_stuck or master.is_stale:
                continue
            master.lessons.note_unseen(rows, point)
        else:
            session.take_solutions(outcome, ledger)
            if session.is_settled(outcome, ledger):
                return outcome.ending
        if not try_harder(session, ledger, outcome, NO_ROWS):
            return Ending.INFEASIBLE if outcome.ending is Ending.INFEASIBLE else Ending.NUMERICAL
        seen.clear()
