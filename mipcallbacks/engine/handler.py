"""The callback handler: what happens each time the solver calls back during one tree search."""

from collections import Counter

import numpy as np

from mipcallbacks.backends.base import INFINITY
from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.log import log
from mipcallbacks.core.plugins import Heuristic, Lazy
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.core.tolerances import enforceable, hidden_by_rounding, hidden_by_scaling, is_marginal
from mipcallbacks.numerics import spans

from .selection import Timetable
from .session import Session
from .tracker import BoundTracker

_MARGINAL_REPEATS = 10
"""A solver that returns one candidate this often, against rows that it barely breaks, cannot see them."""
_ANY_REPEATS = 1000
"""Nor can one that returns it this often against any rows."""
_FAINT_REJECTIONS = 2
"""CPLEX shows a candidate that it takes for feasible more often than this before it gives up on the node."""
_FAR_FROM_INTEGER = 1e-3
"""Well beyond any integrality tolerance."""
_LARGE_INTEGER = 1e3
"""Above this, a solver's integrality tolerance grows with the value."""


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
        self._sees_solutions = with_plugins or not self._separation.lazy
        self.lazy_columns: Ints | None = self._separation.lazy_columns if with_plugins else None
        self.wants_relaxations = bool(scheduled)
        self.wants_context = with_plugins and session.wants_context
        self.has_cuts = with_plugins and bool(self._separation.fractional)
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
        self._last_candidate, self._repeats = b"", 0
        self._faint_rejections = Counter[bytes]()
        self._last_bounds = (INFINITY, INFINITY)
        self._is_at_root = True

    @property
    def stopped(self) -> bool:
        return self._control.stopped or self.has_outgrown_caps or self._session.master.is_stale

    def fail(self, error: BaseException) -> None:
        self.bound_is_valid = False
        self._control.fail(error)

    def on_candidate(self, candidate: Floats, *, enforce: bool = True) -> Rows | None:
        try:
            return self._separate(candidate, enforce)
        except BaseException as error:
            self.fail(error)
            return None

    def _separate(self, candidate: Floats, enforce: bool) -> Rows | None:
        point = self._tracker.model.snap(self._conditioning.from_solver(candidate))
        if not enforce and not self._is_plausible(candidate, self._conditioning.to_solver(point)):
            return None
        if self._let_through and self._separation.key(point) in self._let_through:
            return NO_ROWS
        rows = self._separation.separate_candidate(point)
        if not len(rows):
            self._accept(point)
            return rows
        self._repair(point)
        return self._lazy_constraints(rows, candidate, point) if enforce else rows

    def _accept(self, point: Floats) -> None:
        objective = self._tracker.model.objective(point)
        is_better = self._session.master.is_fully_read and self._tracker.would_improve(objective)
        if is_better and self._session.fits_rows(point):
            self._tracker.update_incumbent(point, objective)

    def _repair(self, point: Floats) -> None:
        try:
            self._heuristics.repair(point, self._tracker)
        except BaseException as error:  # the candidate's verdict stands
            self._control.fail(error)

    def _lazy_constraints(self, rows: Rows, candidate: Floats, point: Floats) -> Rows:
        """Of the rows that reject a candidate, those that the solver can act on, in its numbers."""
        master, cuts = self._session.master, self._conditioning.for_solver(rows)
        if master.can_be_copied and (has_big_m := self._conditioning.needs_indicator(cuts)).any():
            master.promote(rows.take(has_big_m))  # the search stops, and starts again
        is_visible = enforceable(cuts, candidate, self._session.settings.feasibility_tolerance)
        is_hidden = np.zeros(len(cuts), dtype=bool)
        if master.backend.rounds_candidates or not is_visible.any():
            is_hidden = self._hidden_by_big_m(cuts, point)
        visible = cuts.take(is_visible)
        is_stuck = self._keeps_returning(candidate, visible) or self._may_lose_node(candidate, point, visible)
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

    def _is_plausible(self, candidate: Floats, rounded: Floats) -> bool:
        """SCIP also asks about points that it knows to be fractional or outside the model's rows."""
        allowed = _FAR_FROM_INTEGER * np.maximum(np.abs(rounded) / _LARGE_INTEGER, 1)
        if (np.abs(candidate - rounded) > allowed).any():
            return False
        rows = self._conditioning.linear_model.rows
        size = rows.sum(np.abs(rows.value * candidate[rows.index]))
        return bool((rows.violation(candidate) <= self._session.row_tolerance * np.maximum(size, 1)).all())

    def _keeps_returning(self, candidate: Floats, rows: Rows) -> bool:
        key = candidate.tobytes()
        self._repeats = self._repeats + 1 if key == self._last_candidate else 0
        self._last_candidate = key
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
        return any(timetable.is_due(node) for timetable in self._timetables.values())

    def on_fractional(self, point: Floats, node: int) -> tuple[Rows, Rows]:
        lazy: list[Rows] = []
        cuts: list[Rows] = []
        conditioning, separation = self._conditioning, self._separation
        point = self._tracker.model.clip(conditioning.from_solver(point))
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
        try:
            # Where candidates go unchecked or the model holds more than we can read, show the solver's word.
            is_unseen = self.lazy_columns is None or not master.is_fully_read
            is_true = not self._let_through and not conditioning.objective.is_capped.any()
            if self._sees_solutions and is_unseen and is_true and abs(objective) < INFINITY:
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
