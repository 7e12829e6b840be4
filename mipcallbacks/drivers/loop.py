"""The classical loop: solve the master, add the rows that its optimum breaks, solve again."""

from ..backends.base import Ending
from .ledger import Ledger
from .search import Search
from .session import Session
from .tolerances import enforceable


def solve_and_resolve(session: Session, ledger: Ledger) -> Ending:
    separation, model = session.separation, ledger.model
    seen: set[bytes] = set()
    while True:
        search = Search(session, ledger, plugins=False)
        outcome = session.optimize(search, ledger)
        if search.bound_is_valid:
            ledger.raise_bound(outcome.bound)
        if outcome.ending is not Ending.OPTIMAL or not search.bound_is_valid:
            session.take_solutions(outcome, ledger)
            return outcome.ending if search.bound_is_valid else Ending.INTERRUPTED
        raw = outcome.solutions[0][1]
        point = model.snap(raw)
        rows = separation.check(point)
        is_stuck = True
        if len(rows):
            key = separation.key(point)
            is_stuck = key in seen or not enforceable(rows, raw, session.settings.feasibility_tolerance).any()
            seen.add(key)
            session.master.add_rows(rows)
            session.heuristics.repair(point, ledger)
        else:
            session.take_solutions(outcome, ledger)
        if ledger.is_closed(session.settings, forgive_noise=not len(rows)):
            return Ending.OPTIMAL
        if is_stuck:
            if not session.tighten_tolerances():
                return Ending.NUMERICAL
            seen.clear()
