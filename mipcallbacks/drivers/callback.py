"""Branch-and-cut: one tree, with cuts from the solver's callback."""

from ..backends.base import Ending
from .attempt import solve_master
from .escalation import try_harder
from .ledger import Ledger
from .session import Session


def branch_and_cut(session: Session, ledger: Ledger) -> Ending:
    while True:
        outcome, unresolved = solve_master(session, ledger, plugins=True)
        session.take_solutions(outcome, ledger)
        if session.is_settled(outcome, ledger):
            return outcome.ending
        if not try_harder(session, ledger, outcome, unresolved):
            return Ending.INFEASIBLE if outcome.ending is Ending.INFEASIBLE else Ending.NUMERICAL
