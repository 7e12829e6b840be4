"""The master problem in a solver: which one, in which numbers, and the way to another."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from mipcallbacks.backends.base import (
    INFINITY,
    ROW_PREFIX,
    TEMPORARY_ROW_PREFIX,
    Backend,
    Handler,
    NoLicence,
    NotTaken,
    OverLimit,
    Settings,
    SolverOutcome,
    Termination,
)
from mipcallbacks.backends.catalogue import SOLVERS, Size, Solver
from mipcallbacks.backends.user_model import Layer, UserModel
from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.errors import InputError, LicenceLimitError, SolverError
from mipcallbacks.core.log import log
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.tolerances import DEFAULT_GAP, TIGHT_TOLERANCE, ZERO_DISTANCE
from mipcallbacks.core.variables import column_numbers
from mipcallbacks.numerics.conditioning import Conditioning
from mipcallbacks.numerics.feedback import ConditioningFeedback

from .options import Context

_LEAK = 0.01
"""The share of a row's smallest coefficient that the integrality tolerance may let through."""
_LEAST_ABSOLUTE_GAP = ZERO_DISTANCE / 10
"""Safely within what we count as no gap, so that the solver need not close it exactly."""


class MovedToScip(Exception):
    """The licence refused the master, which SCIP now holds. The caller should call ``optimize`` again."""


class Master:
    """Holds either the user's own model, or one that it loaded from arrays and frees on ``close``.

    Those that it loads are *conditioned*: in units that suit the solver, and with big Ms tightened.
    ``model`` and ``added`` are in the user's numbers, and so is what ``optimize`` returns.
    """

    backend: Backend

    def __init__(self, source: UserModel | MatrixModel, context: Context) -> None:
        self.written = source if isinstance(source, UserModel) else None
        """The model as a user has written it, in a solver's API or in a modelling layer."""
        self.added: list[Rows] = []
        """Cuts that have become ordinary rows."""
        self.user_model: Backend | None = None
        """The same, if it is in a solver's API."""
        self.is_stale = False
        """Whether the solver has yet to get the latest ``conditioning``. A running search then restarts."""
        self._context, self._options, solver = context, context.options, context.options.solver
        has_own_solver = isinstance(source, Backend) or context.user_model is not None
        self._may_switch = solver == "auto" or (solver is None and not has_own_solver)
        self.cutoff = math.inf
        self.notice = ""
        """What the solver has said of how it worked, for the user."""
        self._is_empty, self._tuning = False, context.tuning
        self._presolved_columns: Ints | None = None
        self._obstacles: list[str] = []
        """What the user's model holds that a copy would lack."""
        wanted = context.solvers()
        if isinstance(source, Backend):
            self._take(source)
            return
        if isinstance(source, MatrixModel):
            self.model, self.lookup = source, column_numbers(source.width)
        else:
            self.model, self.lookup = source.read(), source.lookup()
        self.feedback = ConditioningFeedback(self.model)
        self._condition(None)
        self._open_first_that_fits(wanted)
        own, origin = self.backend.settings(), context.user_model
        self.settings = replace(own, gap=DEFAULT_GAP) if origin is None else origin.settings()

    def _take(self, user_model: Backend) -> None:
        solver = self._options.solver
        self.backend = self.user_model = user_model
        user_model.row_prefix = ROW_PREFIX if self._options.keep_cuts else TEMPORARY_ROW_PREFIX
        if self._options.callback is not None:
            user_model.use_callback(self._options.callback)
        self.model, self.lookup = user_model.read(), user_model.lookup()
        self.feedback = ConditioningFeedback(self.model)
        self.settings, self._obstacles = user_model.settings(), list(self.model.extras.unread)
        if user_model.callback is not None:
            self._obstacles.append("your own callback")
        self._condition(None)
        self._explain("the model's own solver")
        if solver not in (None, "auto", user_model.name):
            if solver != "scip":
                raise InputError(f"a {user_model.name} model runs on its own solver or, as a copy, on 'scip'")
            self._copy_to_scip("a copy of the model, as asked")
        elif not self.conditioning.is_unchanged:  # it is filled only if the solver has to start
            self.backend, self._is_empty, self.is_stale = user_model.sibling(), True, True
            self._explain("a copy of the model in safer numbers, on its own solver")

    def _explain(self, reason: str) -> None:
        """Say why the master runs where it does."""
        self.reason = reason
        if log.isEnabledFor(logging.INFO):  # the size takes a pass over the rows
            log.info("master of %s on %s: %s", self.size, SOLVERS[self.backend.name].title, reason)

    @property
    def is_in_place(self) -> bool:
        """Whether the solver works on the user's model itself."""
        return self.backend is self.user_model

    @property
    def is_copy_on_own_solver(self) -> bool:
        """Whether the user's model is solved as a copy on its own solver."""
        return (
            self.user_model is not None and not self.is_in_place and self.backend.name == self.user_model.name
        )

    @property
    def _licensed_model(self) -> Backend | None:
        """The user's model, under whose licence all of ours are made."""
        return self.user_model or self._context.user_model

    @property
    def can_be_copied(self) -> bool:
        """Whether a model built from the arrays would be the same problem."""
        return not self._obstacles

    @property
    def is_fully_read(self) -> bool:
        """Whether the arrays and our plugins are all that decides feasibility and objective."""
        return not self.model.extras and self.backend.callback is None

    @property
    def size(self) -> Size:
        """As a licence counts it."""
        return self.size_with(self.model)

    def size_with(self, model: MatrixModel) -> Size:
        """The ``size`` with this model in place of its own."""
        size, own = Size.of(model), model.rows
        ranges = 0 if self.user_model is None else int(own.side_counts.sum()) - len(own)  # one row each there
        return size._replace(rows=size.rows - ranges + self._added_count)

    @property
    def _added_count(self) -> int:
        return sum(int(rows.side_counts.sum()) for rows in self.added)

    def room_for(self, rows: Rows) -> int:
        """How many of these rows, from the first, the licence takes."""
        solver, size, counts = SOLVERS[self.backend.name], self.size, rows.side_counts
        wanted = size._replace(rows=size.rows + int(counts.sum()))
        if solver.free_limit is None or self._context.licences.takes(solver, wanted, self._licensed_model):
            return len(rows)
        return int((size.rows + counts.cumsum() <= solver.free_limit.rows).sum())

    def take_presolved(self, model: MatrixModel, columns: Ints, tuning: dict[str, dict[str, Any]]) -> None:
        """From now on solve this model, as a copy. It may have further columns after the user's.

        ``columns`` are those that have been reduced or added, and ``tuning`` is by solver.
        """
        self.model, self.feedback = model, ConditioningFeedback(model)
        self._presolved_columns, self._tuning = columns, {**tuning, **self._tuning}
        self._condition(None)
        self.is_stale = True
        if self.is_in_place:  # at once, so that a solution is handed back even if the solver never starts
            self.backend, self._is_empty = self.backend.sibling(), True
            self._explain("a copy of the model as its plugins have presolved it, on its own solver")

    def add_rows(self, rows: Rows) -> None:
        """Between two calls of the solver."""
        if len(rows):
            if not self.is_stale:
                self.backend.add_rows(self.conditioning.for_solver(rows))
            self.added.append(rows)

    def recondition(self, incumbent: Floats | None) -> bool:
        """Choose the solver's numbers again from all that is known by now. Returns whether they changed."""
        before = self.conditioning
        self._condition(incumbent, before)
        changed = not self.conditioning.is_like(before)
        self.is_stale |= changed
        return changed

    def learn(self, cuts: Rows, accepted: Floats | None = None) -> bool:
        """Recondition if the cuts, or a candidate that they have accepted, show the units to be wrong.

        Returns whether it did, in which case a running search restarts.
        """
        if not self.can_be_copied:
            return False
        feedback, units = self.feedback, self.conditioning.units
        is_news = (
            feedback.learn_sizes(cuts, units)
            if accepted is None
            else feedback.learn_costs(cuts, accepted, units)
        )
        return is_news and self.recondition(self._incumbent)

    def promote(self, cuts: Rows) -> bool:
        """Make lazy rows part of the model, where their big Ms can become indicators.

        A running search restarts. Returns False if all of them were promoted before.
        """
        if not len(cuts := self.feedback.record_unenforced(cuts)):
            return False
        self.is_stale |= self.can_be_copied  # a solver that is running takes no rows
        self.add_rows(cuts)
        self.recondition(self._incumbent)
        return True

    def _condition(self, incumbent: Floats | None, earlier: Conditioning | None = None) -> None:
        self._incumbent, self._conditioned_count = incumbent, len(self.added)
        self.conditioning = Conditioning(
            self.model,
            Rows.stack(self.added),
            incumbent,
            feedback=self.feedback,
            keeps_model=bool(self._obstacles),
            keeps_cuts=self._options.keep_cuts,
            earlier=earlier,
        )

    def needs_reload(self, lazy_columns: Ints | None) -> bool:
        """Whether ``reload`` has to come before the next ``optimize``."""
        if self.is_in_place and self.can_be_copied:
            self.is_stale = self.is_stale or self.backend.prefers_a_copy(lazy_columns)
        return self.is_stale

    def optimize(self, settings: Settings, handler: Handler) -> SolverOutcome:
        """Call the solver once. Raises ``MovedToScip`` if its licence refuses and the master may move."""
        conditioning = self.conditioning
        leak_proof = max(_LEAK / max(conditioning.integer_span, 1.0), TIGHT_TOLERANCE)
        settings = replace(
            settings,
            absolute_gap=settings.absolute_gap / conditioning.objective.unit or _LEAST_ABSOLUTE_GAP,
            integrality_tolerance=min(settings.integrality_tolerance, leak_proof),
        )
        self.cutoff = self.backend.cutoff() if self.is_in_place else math.inf
        try:
            outcome = self.backend.optimize(settings, handler)
        except OverLimit:
            solver = SOLVERS[self.backend.name]
            if not self._may_switch:
                raise self._over_limit(solver) from None
            self._copy_to_scip(self._too_large(solver))
            raise MovedToScip from None
        except (NoLicence, NotTaken) as error:
            if not self._may_switch:
                raise
            self._copy_to_scip(str(error))
            raise MovedToScip from error
        self.notice = outcome.notice or self.notice
        bound = None
        if outcome.bound is not None and abs(outcome.bound) < INFINITY:
            bound = self.valid_bound(
                conditioning, outcome.bound, *[value for value, _ in outcome.solutions[:1]]
            )
        solutions = [
            (conditioning.true_objective(value, x), conditioning.from_solver(x))
            for value, x in outcome.solutions
        ]
        return self._within_cutoff(replace(outcome, bound=bound, solutions=solutions))

    def valid_bound(self, conditioning: Conditioning, bound: float, incumbent: float = math.nan) -> float:
        """In the user's numbers, from the solver's bound and the value of its incumbent."""
        # A solver may report the bound of the nodes that neither its incumbent nor a cutoff has pruned.
        for limit in (incumbent, self.cutoff):
            if math.isfinite(limit) and self.model.sign * limit < self.model.sign * bound:
                bound = limit
        return conditioning.trusted_bound(bound)

    def _within_cutoff(self, outcome: SolverOutcome) -> SolverOutcome:
        """Under a cutoff, a solver's verdict is only about the solutions that beat it."""
        sign, cutoff = self.model.sign, self.cutoff
        is_beaten = any(sign * value <= sign * cutoff for value, _ in outcome.solutions)
        is_verdict = outcome.termination in (Termination.OPTIMAL, Termination.INFEASIBLE)
        if math.isinf(cutoff) or is_beaten or not is_verdict:
            return outcome
        detail = f"no solution beats its objective cutoff of {cutoff:g}"
        return replace(outcome, termination=Termination.OTHER_LIMIT, bound=cutoff, detail=detail)

    def close(self, *, keep_rows: bool, keep_solution: bool) -> None:
        """Free a model of our own, or say what stays in the user's. Removing rows removes the solution."""
        # A solution can only be handed back to a model that has the rows which make it bounded.
        needs_rows = self._options.keep_cuts or self.model.may_be_unbounded
        if self.user_model is not None and self.is_copy_on_own_solver and keep_rows and needs_rows:
            self.backend.release()
            if self._presolved_columns is not None:  # their cuts hold only for the reduced model
                rows = Rows.stack(self.added)
                self.added = [rows.take(rows.count(np.isin(rows.index, self._presolved_columns)) == 0)]
            self.user_model.add_rows(Rows.stack(self.added))
            keep_solution = False
        elif not self.is_in_place:
            self.backend.release()
            is_kept = isinstance(self.written, Layer) and self._options.keep_cuts and keep_rows
            self.added, keep_solution = self.added if is_kept else [], False
        elif self.added and not keep_rows:
            self.backend.remove_added_rows()
            self.added, keep_solution = [], False
        if self.user_model is not None and not keep_solution:
            self.user_model.forget_solution()

    def _open_first_that_fits(self, solvers: list[Solver]) -> None:
        """The model is built only when it is to be solved: heuristics come first, and time may run out."""
        passed_over, licences = [], self._context.licences
        for solver in solvers:
            try:
                if (failure := licences.known_failure(solver)) is not None:
                    raise failure
                if not licences.allows(solver, self.size, self._licensed_model):
                    raise self._over_limit(solver)
                self.backend = solver.backend().empty_like(self._licensed_model)
            except SolverError as error:
                if solver is solvers[-1]:
                    raise
                missing = f"{solver.title} is not installed" if not solver.is_installed else str(error)
                passed_over.append(
                    self._too_large(solver) if isinstance(error, LicenceLimitError) else missing
                )
                continue
            self._set_up(solver)
            self.is_stale = self._is_empty = True
            chosen = "as asked" if self._options.solver else "the model's own solver"
            fits = f"{solver.title} is installed and licensed for {self.size}"
            self._explain("; ".join(passed_over) or (fits if self._may_switch else chosen))
            return

    def _set_up(self, solver: Solver) -> None:
        """The parameters of a model of our own."""
        preferred = self._tuning.get(solver.name, {})
        try:
            self.backend.prefer(preferred)
        except Exception as error:  # each API has its own classes for an unknown name or a bad value
            raise InputError(f"{solver.title} does not take the parameters {preferred}: {error!r}") from None
        if self._options.solver_log:
            self.backend.show_log()

    def _load(self, solver: Solver) -> None:
        conditioning = self.conditioning
        is_reused, self._is_empty = self._is_empty and solver.name == self.backend.name, False
        if is_reused:
            self.backend.fill(conditioning.model)
        else:
            self.backend = solver.backend().load(conditioning.model, self._licensed_model)
        if self.user_model is not None and self.is_copy_on_own_solver:
            self.user_model.pass_hints(self.backend, conditioning.units, conditioning.objective.unit)
        if not is_reused or self.user_model is not None:  # or else it was set up when it was opened
            self._set_up(solver)
        self.backend.add_rows(conditioning.for_solver(Rows.stack(self.added[self._conditioned_count :])))
        self.is_stale = False
        if log.isEnabledFor(logging.INFO) and (changes := conditioning.changes()):
            log.info("master conditioned: %s", changes)

    def reload(self, solver: Solver | None = None) -> None:
        """Build the model anew from the latest ``conditioning``, on this solver or on the same one."""
        previous, was_in_place = self.backend, self.is_in_place
        if was_in_place:
            previous.remove_added_rows()
            if solver is None:
                self._explain("a copy of the model in safer numbers, on its own solver")
        self._load(solver or SOLVERS[previous.name])
        if not was_in_place and previous is not self.backend:
            previous.release()

    def _copy_to_scip(self, reason: str) -> None:
        if self._obstacles:
            obstacles = ", ".join(self._obstacles)
            raise SolverError(f"the model cannot be copied to SCIP ({reason}): it has {obstacles}")
        self.reload(SOLVERS["scip"])
        self._explain(reason)

    def _too_large(self, solver: Solver) -> str:
        verb = "grew to" if self.added else "has"
        subject = "the model" if self._context.user_model is None else "the master"
        return f"{subject} {verb} {self.size}, and {solver.title}'s licence allows {solver.free_limit}"

    def _over_limit(self, solver: Solver) -> LicenceLimitError:
        where = "a copy of it on SCIP" if self.user_model else "it on SCIP"
        ways = [
            f"solve {where}, which has no limit, with solver='scip' (--solver scip)",
            "do so only when needed, with solver='auto'",
        ]
        if self.added:
            ways.append("use method='callback', whose cuts do not count")
        ways.append(f"or install a full {solver.title} licence")
        return LicenceLimitError(f"{self._too_large(solver)}. Ways out: {'; '.join(ways)}.")
