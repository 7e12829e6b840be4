"""The callback handler: what happens each time the solver calls back during one tree search."""

from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from mipcallbacks.backends.base import INFINITY, Reader
from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.log import log
from mipcallbacks.core.plugins import Heuristic, Lazy
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.core.tolerances import (
    enforceable,
    hidden_by_rounding,
    hidden_by_scaling,
    is_marginal,
    may_have_big_m,
    noise,
)
from mipcallbacks.numerics import spans

from .selection import CheckedRows, Timetable
from .session import Session
from .tracker import BoundTracker
from .window import Window, columns_of

_MARGINAL_REPEATS = 10
"""A solver that returns one candidate this often, against rows that it barely breaks, cannot see them."""
_ANY_REPEATS = 1000
"""Nor can one that returns it this often against any rows."""
_FAINT_REJECTIONS = 2
"""CPLEX shows a candidate that it takes for feasible more often than this before it gives up on the node."""


class CallbackHandler:
    """The ``Handler`` that a backend calls. It speaks the solver's numbers, and all behind it the user's.

    Without plugins, as in the loop, it only follows the bounds and the clock.
    """

    seeks_proof = True

    def __init__(self, session: Session, tracker: BoundTracker, with_plugins: bool) -> None:
        self._session, self._tracker, self._control = session, tracker, session.control
        self._separation, self._heuristics = session.separation, session.heuristics
        self._conditioning = session.master.conditioning
        scheduled = self._separation.fractional + self._heuristics.scheduled if with_plugins else []
        self._timetables = {each: Timetable(each.schedule) for each in scheduled if each.schedule}
        self.lazy_columns: Ints | None = self._separation.lazy_columns if with_plugins else None
        self.wants_relaxations = bool(scheduled)
        self.wants_context = with_plugins and session.wants_context
        self.cut_columns = columns_of(self._separation.fractional if with_plugins else [])
        self.catches_interrupts = self._control.catches_interrupts
        self.bound_is_valid = True
        """False once a candidate was refused unseen: the solver then prunes what may be feasible."""
        self.needs_confirmation = self._conditioning.has_wide_rows
        """Whether the solver holds a row that spans too much for one solve's bound to be believed."""
        self.has_outgrown_caps = False
        """Whether the bound has reached a capped cost, so that the search must restart with higher caps."""
        self.unresolved: list[Rows] = []
        """The rows of candidates that were let through because of a big M."""
        self._may_restart = session.may_recondition(tracker)
        self._let_through: set[bytes] = set()
        self._last_candidate, self._last_whole, self._repeats = b"", b"", 0
        self._faint_rejections = Counter[bytes]()
        self._last_bounds = (INFINITY, INFINITY)
        self._is_at_root = True
        self._is_fully_read = session.master.is_fully_read
        # Where candidates go unchecked or the model holds more than we can read, show the solver's word.
        is_unseen = self.lazy_columns is None or not self._is_fully_read
        sees_solutions = with_plugins or not self._separation.lazy
        self._shows_objective = (
            is_unseen and sees_solutions and not self._conditioning.objective.is_capped.any()
        )
        self._solver_objective = INFINITY
        """Of its incumbent, in its unit, and as that of a minimisation."""
        self._checked_rows = CheckedRows(tracker.model.integer)
        model, at_candidates = tracker.model, self._separation.lazy + self._heuristics.repairing
        self._whole = Window(model, self._conditioning)
        self._candidates = Window(model, self._conditioning, columns_of(at_candidates))
        self._fractionals = Window(model, self._conditioning, columns_of(scheduled))

    @property
    def stopped(self) -> bool:
        return self._control.stopped or self.has_outgrown_caps or self._session.master.is_stale

    def fail(self, error: BaseException) -> None:
        self.bound_is_valid = False
        self._control.fail(error)

    def on_candidate(self, read: Reader) -> Rows | None:
        try:
            candidate, point = self._candidates.candidate(read)
            if self._is_let_through(point):
                return NO_ROWS
            whole = partial(self._whole_point, read, point)
            if not len(rows := self._separation.separate_candidate(point, whole)):
                self._accept(whole)
                return rows
            self._repair(point)
            return self._lazy_constraints(rows, read, candidate, point)
        except BaseException as error:
            self.fail(error)
            return None

    def on_check(self, read: Reader, objective: float, *, is_vetted: bool) -> bool:
        try:
            return abs(objective) < INFINITY and self._check(read, objective, is_vetted)
        except BaseException as error:
            self.fail(error)
            return False

    def _check(self, read: Reader, objective: float, is_vetted: bool) -> bool:
        is_useless, is_repaired = self.has_incumbent(objective), bool(self._heuristics.repairing)
        if is_vetted and is_useless and not is_repaired and self._is_worse(objective):
            return False  # whatever the plugins would say
        # SCIP also asks about points that it knows to be fractional or outside the model's rows.
        window = self._candidates if is_vetted else self._whole
        candidate, point = window.candidate(read)
        if not window.is_plausible(candidate, point, self._session.row_tolerance):
            return False
        if self._is_let_through(point):
            return True
        whole = partial(self._whole_point, read, point)
        # A heuristic that repairs may rely on what the separators have worked out.
        if is_repaired or self._checked_rows.is_collecting:
            rows: Rows | None = self._separation.separate_candidate(point, whole)
        else:
            rows = self._separation.check(point, whole)
        if rows is None:
            return False
        if len(rows):
            self._repair(point)
            self._checked_rows.offer(rows)
        elif not is_useless:
            self._accept(whole)
        return not len(rows)

    def checked_rows(self, read: Reader) -> Rows:
        if not self._checked_rows:
            return NO_ROWS
        # They need no conditioning: integers have no units, and the coefficients are 1.
        return self._checked_rows.take(self._candidates.fractional(read))

    def is_combinatorial(self, rows: Rows) -> Flags:
        return spans.is_combinatorial(rows, self._tracker.model.integer)

    def has_incumbent(self, objective: float) -> bool:
        tracker, master = self._tracker, self._session.master
        is_comparable = tracker.incumbent is not None and tracker.model is master.model
        return is_comparable and not tracker.would_improve(objective * self._conditioning.objective.unit)

    def _is_worse(self, objective: float) -> bool:
        """Whether the solver's own incumbent clearly beats this value."""
        return self._tracker.model.sign * objective > self._solver_objective + noise(objective)

    def _is_let_through(self, point: Floats) -> bool:
        return bool(self._let_through) and self._separation.key(point) in self._let_through

    def _whole_point(self, read: Reader, point: Floats) -> Floats:
        return point if self._candidates.is_whole else self._whole.candidate(read)[1]

    def _accept(self, whole: Callable[[], Floats]) -> None:
        if not self._is_fully_read:
            return
        point = whole()
        objective = self._tracker.model.objective(point)
        if self._tracker.would_improve(objective) and self._session.fits_rows(point):
            self._tracker.update_incumbent(point, objective)

    def _repair(self, point: Floats) -> None:
        try:
            self._heuristics.repair(point, self._tracker)
        except BaseException as error:  # the candidate's verdict stands
            self._control.fail(error)

    def _lazy_constraints(self, rows: Rows, read: Reader, candidate: Floats, point: Floats) -> Rows:
        """Of the rows that reject a candidate, those that the solver can act on, in its numbers."""
        master, cuts = self._session.master, self._conditioning.for_solver(rows)
        if master.can_be_copied and (has_big_m := self._conditioning.needs_indicator(cuts)).any():
            master.promote(rows.take(has_big_m))  # the search stops, and starts again
        is_visible = enforceable(cuts, candidate, self._session.settings.feasibility_tolerance)
        is_hidden = np.zeros(len(cuts), dtype=bool)
        if may_have_big_m(cuts) and (master.backend.rounds_candidates or not is_visible.any()):
            is_hidden = self._hidden_by_big_m(cuts, point)
        visible = cuts.take(is_visible)
        is_stuck = self._keeps_returning(read, candidate, visible) or self._may_lose_node(
            candidate, point, visible
        )
        if not (is_visible & ~is_hidden).any() or is_stuck:
            # The solver cannot see the violation. Let it keep the candidate: its bound stays valid, the
            # point never becomes our incumbent, and the method tries harder if the gap stays open.
            self._let_through.add(self._separation.key(point))
            master.feedback.record_hidden_violations(rows.take(~is_hidden), point)
            self.unresolved.append(rows.take(is_hidden))
            return NO_ROWS
        self.needs_confirmation = self.needs_confirmation or bool(spans.too_wide(visible).any())
        return visible

    def _hidden_by_big_m(self, cuts: Rows, point: Floats) -> Flags:
        """CPLEX drops the whole node if its unrounded point satisfies the rows that reject a candidate."""
        settings, rounded = self._session.settings, self._conditioning.to_solver(point)
        integer = self._tracker.model.integer
        is_hidden = hidden_by_rounding(cuts, rounded, integer, settings.integrality_tolerance)
        return is_hidden & enforceable(cuts, rounded, settings.feasibility_tolerance)

    def _keeps_returning(self, read: Reader, candidate: Floats, rows: Rows) -> bool:
        key, whole = self._candidates.fingerprint(candidate), b""
        is_same = key == self._last_candidate
        if is_same and not self._candidates.is_whole:
            whole = read(None).tobytes()
            is_same = self._last_whole in (b"", whole)
        self._repeats = self._repeats + 1 if is_same else 0
        self._last_candidate, self._last_whole = key, whole
        return self._repeats > _ANY_REPEATS or (
            self._repeats > _MARGINAL_REPEATS and is_marginal(rows, candidate)
        )

    def _may_lose_node(self, candidate: Floats, point: Floats, rows: Rows) -> bool:
        """CPLEX shows a candidate a few times if its scaling hides the violation, and then drops the node."""
        tolerance = self._session.settings.feasibility_tolerance
        if not self._session.master.backend.rounds_candidates:
            return False
        if not hidden_by_scaling(rows, candidate, tolerance).all():
            return False
        self._faint_rejections[key := self._separation.key(point)] += 1
        return self._faint_rejections[key] > _FAINT_REJECTIONS

    def on_position(self, nodes: int, is_root: bool) -> None:
        self._session.position.move_to(nodes, is_root)

    def is_due(self, node: int) -> bool:
        if node and self._is_at_root:
            self._is_at_root = False
            log.info("branching starts: %s", self._tracker)
        for timetable in self._timetables.values():  # noqa: SIM110 (quicker than a generator, at every node)
            if timetable.is_due(node):
                return True
        return False

    def on_fractional(self, read: Reader, node: int) -> tuple[Rows, Rows]:
        lazy: list[Rows] = []
        cuts: list[Rows] = []
        conditioning, separation = self._conditioning, self._separation
        point = self._fractionals.fractional(read)
        try:
            for each, timetable in self._timetables.items():
                if not timetable.is_due(node):
                    continue
                timetable.visit(node)
                if isinstance(each.plugin, Heuristic):
                    self._heuristics.run(each, point, self._tracker)
                elif isinstance(each.plugin, Lazy):
                    lazy.append(separation.separate_fractional(each, point))
                    separation.record(lazy[-1])
                else:
                    cuts.append(separation.separate_fractional(each, point))
        except BaseException as error:
            self._control.fail(error)
        return conditioning.for_solver(Rows.stack(lazy)), conditioning.for_solver(Rows.stack(cuts))

    def proposal(self) -> tuple[float, Floats] | None:
        point, self._heuristics.unposted = self._heuristics.unposted, None
        if point is None:
            return None
        point = self._conditioning.to_solver(point)
        return self._conditioning.model.objective(point), point

    def on_bounds(self, objective: float, bound: float) -> None:
        if not self.bound_is_valid:
            return
        master, conditioning, tracker = self._session.master, self._conditioning, self._tracker
        if abs(objective) < INFINITY:
            self._solver_objective = tracker.model.sign * objective
        try:
            if self._shows_objective and not self._let_through and abs(objective) < INFINITY:
                tracker.show_solver_objective(objective * conditioning.objective.unit)
            is_unusable = abs(bound) >= INFINITY or self.needs_confirmation or master.is_stale
            if is_unusable or (objective, bound) == self._last_bounds:  # as at most nodes
                tracker.heartbeat()
                return
            self._last_bounds, bound = (objective, bound), master.valid_bound(conditioning, bound, objective)
            tracker.raise_bound(bound)
            self.has_outgrown_caps |= self._may_restart and conditioning.is_outgrown(bound)
        except BaseException as error:  # from the user's progress function
            self._control.fail(error)
