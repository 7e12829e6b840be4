"""What happens at each callback of one tree search."""

import numpy as np

from ..arrays import Floats, Ints
from ..backends.base import INFINITY
from ..numerics import spans
from ..plugins import Heuristic, Lazy
from ..rows import NO_ROWS, Rows
from .ledger import Ledger
from .selection import Timetable
from .session import Session
from .tolerances import enforceable, hidden_by_rounding, is_marginal

_MARGINAL_REPEATS = 10
_ANY_REPEATS = 1000
_FAR_FROM_INTEGER = 1e-3


class Search:
    """The ``Hooks`` of a backend. Without ``plugins`` it only follows the bounds and the clock.

    The hooks speak the solver's numbers, and everything behind them the user's.
    """

    seeks_proof = True

    def __init__(self, session: Session, ledger: Ledger, *, plugins: bool) -> None:
        self._session, self._ledger, self._control = session, ledger, session.control
        self._separation, self._heuristics = session.separation, session.heuristics
        scheduled = self._separation.fractional + self._heuristics.plugins if plugins else []
        self._timetables = {each: Timetable(each.schedule) for each in scheduled if each.schedule}
        self._sees_solutions = plugins or not self._separation.lazy
        self.lazy_columns: Ints | None = self._separation.lazy_columns if plugins else None
        self.wants_relaxations = bool(scheduled)
        self.has_cuts = plugins and bool(self._separation.fractional)
        self.catches_interrupts = self._control.catches_interrupts
        self.bound_is_valid = True
        """False once a candidate was refused unseen: the solver then prunes what may be feasible."""
        self._conditioning = session.master.conditioning
        self.is_in_doubt = self._conditioning.is_in_doubt
        """Whether the solver holds a row that spans too much for its bound to be believed unconfirmed."""
        self.has_outgrown_caps, self._may_restart = False, session.may_recondition(ledger)
        self.unresolved: list[Rows] = []
        """The rows of candidates that were let through because of a big M."""
        self._let_through: set[bytes] = set()
        self._last, self._repeats = b"", 0
        self._reported = (INFINITY, INFINITY)

    @property
    def stopped(self) -> bool:
        return self._control.stopped or self.has_outgrown_caps or self._session.master.is_stale

    def fail(self, error: BaseException) -> None:
        self.bound_is_valid = False
        self._control.fail(error)

    def check(self, candidate: Floats, *, enforce: bool = True) -> Rows | None:
        try:
            rows = self._judge(candidate, enforce)
        except BaseException as error:
            self.fail(error)
            return None
        return rows

    def _judge(self, candidate: Floats, enforce: bool) -> Rows | None:
        session, model = self._session, self._ledger.model
        conditioning = self._conditioning
        point = model.snap(conditioning.from_solver(candidate))
        if not enforce and not self._is_plausible(candidate, conditioning.to_solver(point)):
            return None
        if self._let_through and self._separation.key(point) in self._let_through:
            return NO_ROWS
        rows = self._separation.check(point)
        if not len(rows):
            objective = model.objective(point)
            is_better = session.master.is_transparent and self._ledger.would_improve(objective)
            if is_better and session.fits_rows(point):
                self._ledger.accept(point, objective)
            return rows
        self._repair(point)
        if not enforce:
            return rows
        cuts, settings = conditioning.for_solver(rows), session.settings
        if session.master.can_be_copied and (is_wide := conditioning.needs_indicator(cuts)).any():
            session.master.promote(rows.take(is_wide))  # the search stops, and starts again
        is_seen = enforceable(cuts, candidate, settings.feasibility_tolerance)
        is_hidden = np.zeros(len(cuts), dtype=bool)
        if session.master.backend.rounds_candidates or not is_seen.any():
            # CPLEX drops the whole node if its unrounded point satisfies the rows that reject a candidate.
            rounded = conditioning.to_solver(point)
            is_hidden = hidden_by_rounding(cuts, rounded, model.integer, settings.integrality_tolerance)
            is_hidden &= enforceable(cuts, rounded, settings.feasibility_tolerance)
        if not (is_seen & ~is_hidden).any() or self._keeps_returning(candidate, cuts.take(is_seen)):
            # The solver cannot see the violation. Let it keep the candidate: its bound stays valid, the
            # ledger never takes the point, and the driver tries harder if the gap stays open.
            self._let_through.add(self._separation.key(point))
            session.master.lessons.note_unseen(rows.take(~is_hidden), point)
            self.unresolved.append(rows.take(is_hidden))
            return NO_ROWS
        return self._handed_over(cuts.take(is_seen))

    def _handed_over(self, cuts: Rows) -> Rows:
        self.is_in_doubt = self.is_in_doubt or bool(spans.unresolved(cuts).any())
        return cuts

    def _is_plausible(self, candidate: Floats, point: Floats) -> bool:
        """SCIP also asks about points that it knows to be fractional or outside the model's rows."""
        if (np.abs(candidate - point) > _FAR_FROM_INTEGER * np.maximum(np.abs(point) * 1e-3, 1)).any():
            return False
        rows = self._conditioning.linear_model.rows
        size = rows.sum(np.abs(rows.value * candidate[rows.index]))
        return bool((rows.violation(candidate) <= 10 * self._session.tolerance * np.maximum(size, 1)).all())

    def _keeps_returning(self, candidate: Floats, rows: Rows) -> bool:
        key = candidate.tobytes()
        self._last, self._repeats = key, self._repeats + 1 if key == self._last else 0
        return self._repeats > _ANY_REPEATS or (
            self._repeats > _MARGINAL_REPEATS and is_marginal(rows, candidate)
        )

    def _repair(self, point: Floats) -> None:
        try:
            self._heuristics.repair(point, self._ledger)
        except BaseException as error:  # the candidate's verdict stands
            self._control.fail(error)

    def is_due(self, node: int) -> bool:
        return any(timetable.is_due(node) for timetable in self._timetables.values())

    def tighten(self, point: Floats, node: int) -> tuple[Rows, Rows]:
        lazy: list[Rows] = []
        cuts: list[Rows] = []
        point = self._ledger.model.clip(self._conditioning.from_solver(point))
        try:
            for plugin, timetable in self._timetables.items():
                if not timetable.is_due(node):
                    continue
                timetable.visit(node)
                if isinstance(plugin.plugin, Heuristic):
                    self._heuristics.run(plugin, point, self._ledger)
                else:
                    rows = self._separation.tighten(plugin, point)
                    (lazy if isinstance(plugin.plugin, Lazy) else cuts).append(rows)
                    if self._separation.log is not None and isinstance(plugin.plugin, Lazy):
                        self._separation.log.append(rows)
        except BaseException as error:
            self._control.fail(error)
        return self._conditioning.for_solver(Rows.stack(lazy)), self._conditioning.for_solver(
            Rows.stack(cuts)
        )

    def proposal(self) -> tuple[float, Floats] | None:
        point, self._heuristics.unposted = self._heuristics.unposted, None
        if point is None:
            return None
        point = self._conditioning.to_solver(point)
        return self._conditioning.model.objective(point), point

    def report(self, objective: float, bound: float) -> None:
        if not self.bound_is_valid:
            return
        master, conditioning = self._session.master, self._conditioning
        try:
            # Where candidates go unchecked or the model holds more than we can read, show the solver's word.
            is_unseen = self.lazy_columns is None or not master.is_transparent
            is_true = not self._let_through and not conditioning.objective.is_capped.any()
            if self._sees_solutions and is_unseen and is_true and abs(objective) < INFINITY:
                self._ledger.claim(objective * conditioning.objective.unit)
            if abs(bound) >= INFINITY or self.is_in_doubt or master.is_stale:
                self._ledger.raise_bound(None)
                return
            if (objective, bound) == self._reported:  # as at most nodes
                self._ledger.raise_bound(None)
                return
            self._reported, bound = (objective, bound), master.valid_bound(conditioning, bound, objective)
            self._ledger.raise_bound(bound)
            self.has_outgrown_caps |= self._may_restart and conditioning.is_outgrown(bound)
        except BaseException as error:  # from the user's progress function
            self._control.fail(error)
