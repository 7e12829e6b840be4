"""The master problem in a solver: which one, and the way to another when a licence runs out."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..backends import catalogue
from ..backends.base import Backend, Hooks, Outcome, OverLimit, Settings
from ..backends.catalogue import SOLVERS, Size, Solver
from ..errors import InputError, LicenceLimitError, SolverError
from ..model import MatrixModel
from ..result import DEFAULT_GAP
from ..rows import Rows
from ..units import power_of_two
from ..variables import column_numbers
from .options import Options


class Master:
    """Holds either the user's own model, or one that it loaded from arrays and frees on ``close``."""

    backend: Backend

    def __init__(self, source: Any, options: Options) -> None:
        self.added: list[Rows] = []
        self.objective_scale = 1.0
        self._options, solver, callback = options, options.solver, options.callback
        is_homeless = isinstance(source, MatrixModel) and options.home is None
        self._may_switch = solver == "auto" or (solver is None and is_homeless)
        self._theirs: Backend | None = None
        wanted = options.solvers()
        if isinstance(source, MatrixModel):
            self.model, self.lookup = source, column_numbers(source.width)
            self._load_first_that_fits(wanted)
            own = self.backend.settings()
            self.settings = replace(own, gap=DEFAULT_GAP) if options.home is None else options.home.settings()
            return
        self.backend = self._theirs = catalogue.wrap(source)
        if callback is not None:
            self.backend.use_callback(callback)
        self.model, self.lookup = self.backend.read(), self.backend.lookup()
        self.settings, self.reason = self.backend.settings(), "the model's own solver"
        if solver not in (None, "auto", self.backend.name):
            if solver != "scip":
                raise InputError(
                    f"a {self.backend.name} model runs on its own solver or, as a copy, on 'scip'"
                )
            self._copy_to_scip("a copy of the model, as asked")

    @property
    def is_users(self) -> bool:
        return self.backend is self._theirs

    @property
    def is_transparent(self) -> bool:
        """Whether the arrays and our plugins are all that decides feasibility and objective."""
        return not self.model.extras and self.backend.callback is None

    @property
    def size(self) -> Size:
        size, own = Size.of(self.model), self.model.rows
        ranges = 0 if self._theirs is None else int(own.side_counts.sum()) - len(own)  # one row each there
        return size._replace(rows=size.rows - ranges + self.added_count)

    @property
    def added_count(self) -> int:
        return sum(int(rows.side_counts.sum()) for rows in self.added)

    def room_for(self, rows: Rows) -> int:
        """How many of these rows, from the first, the licence takes."""
        solver, size, counts = SOLVERS[self.backend.name], self.size, rows.side_counts
        if solver.free_limit is None or solver.allows(size._replace(rows=size.rows + int(counts.sum()))):
            return len(rows)
        return int((size.rows + counts.cumsum() <= solver.free_limit.rows).sum())

    def add_rows(self, rows: Rows) -> None:
        if len(rows):
            self.backend.add_rows(rows)
            self.added.append(rows)

    def optimize(self, settings: Settings, hooks: Hooks) -> Outcome:
        """Raises ``OverLimit`` after a move to SCIP, so that the caller can try again."""
        scale = self.objective_scale
        try:
            outcome = self.backend.optimize(
                replace(settings, absolute_gap=settings.absolute_gap * scale), hooks
            )
        except OverLimit:
            solver = SOLVERS[self.backend.name]
            if not self._may_switch:
                raise self._over_limit(solver) from None
            self._copy_to_scip(self._too_large(solver))
            raise
        solutions = [(value / scale, x) for value, x in outcome.solutions]
        bound = None if outcome.bound is None else outcome.bound / scale
        if bound is not None and solutions:
            bound = self.capped(bound, solutions[0][0])
        return replace(outcome, bound=bound, solutions=solutions)

    def capped(self, bound: float, incumbent: float) -> float:
        """CPLEX can report the bound of nodes that its incumbent has already pruned."""
        return max(bound, incumbent) if self.model.maximise else min(bound, incumbent)

    def close(self, *, keep_rows: bool, keep_solution: bool) -> None:
        """Free a model of our own, or say what stays in the user's. Removing rows removes the solution."""
        if not self.is_users:
            self.backend.release()
            self.added, keep_solution = [], False
        elif self.added and not keep_rows:
            self.backend.remove_added_rows()
            self.added, keep_solution = [], False
        if self._theirs is not None and not keep_solution:
            self._theirs.forget_solution()

    def _load_first_that_fits(self, solvers: list[Solver]) -> None:
        passed_over = []
        for solver in solvers:
            try:
                if not solver.allows(self.size):
                    raise self._over_limit(solver)
                self._load(solver)
            except SolverError as error:
                if solver is solvers[-1]:
                    raise
                missing = f"{solver.title} is not installed" if not solver.is_installed else str(error)
                passed_over.append(
                    self._too_large(solver) if isinstance(error, LicenceLimitError) else missing
                )
                continue
            chosen = "as asked" if self._options.solver else "the model's own solver"
            fits = f"{solver.title} is installed and licensed for {self.size}"
            self.reason = "; ".join(passed_over) or (fits if self._may_switch else chosen)
            return

    def _load(self, solver: Solver) -> None:
        model = self.model
        largest = np.abs(model.cost).max(initial=0)
        # A solver's tolerances are absolute, and would blur costs of 1e-7 or choke on costs of 1e12.
        if largest and not model.extras and not 1 <= largest <= 1e9:
            self.objective_scale = scale = 2.0**10 / power_of_two(largest)
            model = replace(model, cost=model.cost * scale, offset=model.offset * scale)
        self.backend = solver.backend().load(model, self._options.home)
        self.backend.tune(self._options.tuning.get(solver.name, {}))
        self.backend.add_rows(Rows.stack(self.added))

    def _copy_to_scip(self, reason: str) -> None:
        obstacles = self.model.extras.unread + ["your own callback"] * (self.backend.callback is not None)
        if obstacles:
            raise SolverError(f"the model cannot be copied to SCIP ({reason}): it has {', '.join(obstacles)}")
        if self.is_users and self.added:
            self.backend.remove_added_rows()
        previous, was_users = self.backend, self.is_users
        self._load(SOLVERS["scip"])
        if not was_users:
            previous.release()
        self.reason = reason

    def _too_large(self, solver: Solver) -> str:
        verb = "grew to" if self.added else "has"
        subject = "the model" if self._options.home is None else "the master"
        return f"{subject} {verb} {self.size}, and {solver.title}'s licence allows {solver.free_limit}"

    def _over_limit(self, solver: Solver) -> LicenceLimitError:
        where = "a copy of it on SCIP" if self._theirs else "it on SCIP"
        ways = [
            f"solve {where}, which has no limit, with solver='scip' (--solver scip)",
            "do so only when needed, with solver='auto'",
            *["use method='callback', whose cuts do not count"] * bool(self.added),
            f"or install a full {solver.title} licence",
        ]
        return LicenceLimitError(f"{self._too_large(solver)}. Ways out: {'; '.join(ways)}.")
