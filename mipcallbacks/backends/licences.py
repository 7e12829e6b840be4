"""What one solve has found out about the solvers' licences."""

from mipcallbacks.core.errors import SolverError

from .base import Backend
from .catalogue import Limit, Size, Solver


class Licences:
    """Asks each question once, since a licence server may take long to answer, and asks again next solve.

    ``user_model`` is the user's model, if there is one. Questions about its solver go to its environment.
    """

    def __init__(self) -> None:
        self._failures: dict[str, SolverError | None] = {}
        self._limits: dict[str, Limit | None] = {}

    def failure(self, solver: Solver, user_model: Backend | None) -> SolverError | None:
        """Why the solver does not start, if it does not."""
        if solver.name not in self._failures:
            try:
                backend = solver.backend()
                if solver.has_tokens and not solver.is_of(user_model):
                    backend.empty().release()
                self._failures[solver.name] = None
            except SolverError as error:
                self._failures[solver.name] = error
        return self._failures[solver.name]

    def known_failure(self, solver: Solver) -> SolverError | None:
        return self._failures.get(solver.name)

    def limit(self, solver: Solver, user_model: Backend | None) -> Limit | None:
        """The size limit in force. Raises ``SolverError`` if the solver does not start."""
        if solver.name not in self._limits:
            self._limits[solver.name] = solver.limit(user_model)
        return self._limits[solver.name]

    def allows(self, solver: Solver, size: Size, user_model: Backend | None) -> bool:
        """Raises ``SolverError`` if the size is beyond the free edition and the solver does not start."""
        return solver.is_free_for(size) or self.limit(solver, user_model) is None

    def takes(self, solver: Solver, size: Size, user_model: Backend | None) -> bool:
        """Whether the solver starts, and is licensed for this size."""
        try:
            return self.failure(solver, user_model) is None and self.allows(solver, size, user_model)
        except SolverError as error:
            self._failures[solver.name] = error
            return False
