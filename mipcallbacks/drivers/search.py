"""What happens at each callback of one tree search."""

import numpy as np

from ..arrays import Floats, Ints
from ..backends.base import INFINITY
from ..plugins import Heuristic, Lazy
from ..rows import NO_ROWS, Rows
from .ledger import Ledger
from .selection import Timetable
from .session import Session
from .tolerances import enforceable, is_marginal

_MARGINAL_REPEATS = 10
_ANY_REPEATS = 1000
_FAR_FROM_INTEGER = 1e-3


class Search:
    """The ``Hooks`` of a backend. Without ``plugins`` it only follows the bounds and the clock."""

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
        self._let_through: set[bytes] = set()
        self._last, self._repeats = b"", 0

    @property
    def stopped(self) -> bool:
        return self._control.stopped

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
        point = model.snap(candidate)
        if not enforce and not self._is_plausible(candidate, point):
            return None
        if self._let_through and self._separation.key(point) in self._let_through:
            return NO_ROWS
        rows = self._separation.check(point)
        if not len(rows):
            objective = model.objective(point)
            is_better = session.master.is_transparent and self._ledger.would_improve(objective)
            if is_better and session.fits_rows(model, point):
                self._ledger.accept(point, objective)
            return rows
        self._repair(point)
        if not enforce:
            return rows
        rows = rows.take(enforceable(rows, candidate, session.settings.feasibility_tolerance))
        if not len(rows) or self._keeps_returning(candidate, rows):
            # The solver cannot see the violation. Let it keep the candidate: its bound stays valid, the
            # ledger never takes the point, and the driver solves again with tighter tolerances if needed.
            self._let_through.add(self._separation.key(point))
            return NO_ROWS
        return rows

    def _is_plausible(self, candidate: Floats, point: Floats) -> bool:
        """SCIP also asks about points that it knows to be fractional or outside the model's rows."""
        if (np.abs(candidate - point) > _FAR_FROM_INTEGER * np.maximum(np.abs(point) * 1e-3, 1)).any():
            return False
        rows = self._ledger.model.rows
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
        point = self._ledger.model.clip(point)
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
        return Rows.stack(lazy), Rows.stack(cuts)

    def proposal(self) -> tuple[float, Floats] | None:
        point, self._heuristics.unposted = self._heuristics.unposted, None
        if point is None:
            return None
        return self._ledger.model.objective(point) * self._session.master.objective_scale, point

    def report(self, objective: float, bound: float) -> None:
        if not self.bound_is_valid:
            return
        master = self._session.master
        try:
            # Where candidates go unchecked or the model holds more than we can read, show the solver's word.
            is_unseen = self.lazy_columns is None or not master.is_transparent
            if self._sees_solutions and is_unseen and not self._let_through and abs(objective) < INFINITY:
                self._ledger.claim(objective / master.objective_scale)
            if abs(objective) < INFINITY and abs(bound) < INFINITY:
                bound = master.capped(bound, objective)
            self._ledger.raise_bound(bound / master.objective_scale if abs(bound) < INFINITY else None)
        except BaseException as error:  # from the user's progress function
            self._control.fail(error)
