"""Which solvers are installed, and what their licences allow."""

import re
import sys
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from mipcallbacks.core.errors import InputError, SolverError, unknown
from mipcallbacks.core.model import MatrixModel, SpecialOrderedSet

from .base import Backend, OverLimit


class Size(NamedTuple):
    variables: int
    rows: int
    quadratic: bool = False

    @staticmethod
    def of(model: MatrixModel) -> "Size":
        others = sum(not isinstance(row, SpecialOrderedSet) for row in model.extras.constraints)
        return Size(model.width, int(model.rows.side_counts.sum()) + others, model.extras.is_quadratic)

    def __str__(self) -> str:
        return (
            f"{self.variables:,} variables and {self.rows:,} constraints"
            + self.quadratic * " with quadratic terms"
        )


class Limit(NamedTuple):
    variables: int
    rows: int
    quadratic_variables: int

    def allows(self, size: Size) -> bool:
        variables = self.quadratic_variables if size.quadratic else self.variables
        return size.variables <= variables and size.rows <= self.rows

    def __str__(self) -> str:
        words = str(Size(self.variables, self.rows))
        if self.quadratic_variables < self.variables:
            words += f" ({self.quadratic_variables} variables with quadratic terms)"
        return words


@dataclass(frozen=True)
class Solver:
    name: str
    title: str
    package: str
    free_limit: Limit | None = None
    free_terms: str = ""
    oldest: str = "0"
    """The oldest version of the package that works."""
    has_tokens: bool = False
    """Whether the licence belongs to an environment, and so can differ from one model to the next."""

    @property
    def is_installed(self) -> bool:
        try:
            return find_spec(self.package) is not None
        except (ImportError, ValueError):
            return False

    def backend(self) -> type[Backend]:
        if not self.is_installed:
            raise SolverError(f"{self.title} is not installed; install it with: pip install {self.package}")
        try:
            self.require_version()
            return _backend_class(self.name)
        except SolverError:
            raise
        except Exception as error:  # an installation for another Python or system fails in ways of its own
            raise SolverError(f"{self.title} did not load: {error}") from error

    def require_version(self) -> None:
        package = import_module(self.package)
        found = _numbers(package.gurobi.version() if self.name == "gurobi" else package.__version__)
        if found < _numbers(self.oldest):
            raise SolverError(
                f"{self.package} {'.'.join(map(str, found))} is too old: mipcallbacks needs {self.oldest} or "
                "newer. If your licence is tied to that version, solve a file or a problem class on SCIP."
            )

    def is_of(self, user_model: Backend | None) -> bool:
        return user_model is not None and user_model.name == self.name

    def is_free_for(self, size: Size) -> bool:
        return self.free_limit is None or self.free_limit.allows(size)

    def limit(self, user_model: Backend | None = None) -> Limit | None:
        """The size limit of the licence in force, which is that of the user's model if one is given."""
        if self.free_limit is None:
            return None
        return self._probe(user_model) if self.has_tokens and self.is_of(user_model) else self._own_limit()

    def allows(self, size: Size) -> bool:
        return self.is_free_for(size) or self.limit() is None

    @cache  # noqa: B019 (there are three instances, for good)
    def _own_limit(self) -> Limit | None:
        return self._probe(None)

    def _probe(self, user_model: Backend | None) -> Limit | None:
        """Ask for one variable more than is free."""
        assert self.free_limit is not None
        zeros = np.zeros(self.free_limit.variables + 1)
        backend = self.backend().load(MatrixModel(zeros, zeros, zeros.astype(bool), zeros), user_model)
        try:
            backend.optimize(replace(backend.settings(), threads=1), _IdleHandler())
        except OverLimit:
            return self.free_limit
        finally:
            backend.release()
        return None


def _numbers(version: object) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", str(version))))


SOLVERS = {
    "gurobi": Solver(
        "gurobi",
        "Gurobi",
        "gurobipy",
        Limit(2000, 2000, 200),
        "Gurobi's bundled licence is for evaluation: not for production, and not for publishing benchmarks.",
        oldest="11",
        has_tokens=True,
    ),
    "cplex": Solver("cplex", "CPLEX", "cplex", Limit(1000, 1000, 1000), oldest="22.1.1"),
    "scip": Solver("scip", "SCIP", "pyscipopt"),
}
"""In the order in which ``solver="auto"`` tries them."""


def candidates(name: str) -> list[Solver]:
    """The solvers that ``solver=name`` may mean."""
    if name == "auto":
        return list(SOLVERS.values())
    if not isinstance(name, str) or name not in SOLVERS:
        raise InputError(unknown("solver", name, ["auto", *SOLVERS]))
    return [SOLVERS[name]]


def preload(name: str) -> None:
    """Import the solver that ``solver=name`` will try first, so that no clock counts the import."""
    import_module(f"{__package__}.highs")
    for solver in candidates(name):
        try:
            solver.backend()
        except SolverError:
            continue
        return


def wrap(model: Any) -> Backend:
    """The backend for a user's own model."""
    for module, kind, name in [
        ("gurobipy", "Model", "gurobi"),
        ("cplex", "Cplex", "cplex"),
        ("docplex.mp.model", "Model", "docplex"),
        ("pyscipopt", "Model", "scip"),
    ]:
        # A package that nobody has imported cannot have made the model.
        if isinstance(model, getattr(sys.modules.get(module), kind, ())):
            if (solver := SOLVERS[name.removeprefix("do")]).is_installed:
                solver.require_version()
            return _backend_class(name)(model)  # type: ignore[call-arg]
    raise InputError(
        "the model must be a gurobipy.Model, cplex.Cplex, docplex.mp.model.Model or pyscipopt.Model, "
        f"not {type(model).__name__}"
    )


def _backend_class(name: str) -> type[Backend]:
    module = "cplex.docplex" if name == "docplex" else f"{name}.backend"
    backend: type[Backend] = getattr(import_module(f"{__package__}.{module}"), f"{name.title()}Backend")
    return backend


class _IdleHandler:
    lazy_columns: Any = None
    wants_relaxations = has_cuts = seeks_proof = catches_interrupts = stopped = False

    def _nothing(self, *arguments: Any, **options: Any) -> Any:
        return None

    on_candidate = is_due = on_fractional = proposal = on_bounds = fail = _nothing
