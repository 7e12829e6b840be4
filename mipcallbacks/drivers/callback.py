"""Branch-and-cut: one tree, with cuts from the solver's callback."""

from ..backends.base import Ending
from .ledger import Ledger
from .search import Search
from .session import Session


def branch_and_cut(session: Session, ledger: Ledger) -> Ending:
    while True:
        search = Search(session, ledger, plugins=True)
        outcome = session.optimize(search, ledger)
        if search.bound_is_valid:
            ledger.raise_bound(outcome.bound)
        session.take_solutions(outcome, ledger)
        if not search.bound_is_valid:
            return Ending.INTERRUPTED
        if outcome.ending is not Ending.OPTIMAL or ledger.is_closed(session.settings, forgive_noise=True):
            return outcome.ending
        # The solver's optimum leans on its tolerances and fails our checks.
        if not session.tighten_tolerances():
            return Ending.NUMERICAL
