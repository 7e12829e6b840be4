"""Which solvers are installed, what their licences allow, and which class reads a user's model."""

import re
import sys
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pkgutil import iter_modules
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from mipcallbacks.core.containers.dialects import Dialect, packages_of, register_finder
from mipcallbacks.core.errors import InputError, SolverError, unknown
from mipcallbacks.core.model import MatrixModel, SpecialOrderedSet

from . import layers
from .base import Backend, OverLimit
from .user_model import UserModel


class Size(NamedTuple):
    """A model's size, as a licence counts it."""

    variables: int
    rows: int
    quadratic: bool = False

    @staticmethod
    def of(model: MatrixModel) -> "Size":
        """A row with two different finite sides counts twice, and a special ordered set not at all."""
        others = sum(not isinstance(row, SpecialOrderedSet) for row in model.extras.constraints)
        return Size(model.width, int(model.rows.side_counts.sum()) + others, model.extras.is_quadratic)

    def __str__(self) -> str:
        words = f"{self.variables:,} variables and {self.rows:,} constraints"
        return f"{words} with quadratic terms" if self.quadratic else words


class Limit(NamedTuple):
    """The largest model that a licence takes."""

    variables: int
    rows: int
    quadratic_variables: int

    def allows(self, size: Size) -> bool:
        """Whether a model of this size is within the limit."""
        variables = self.quadratic_variables if size.quadratic else self.variables
        return size.variables <= variables and size.rows <= self.rows

    def __str__(self) -> str:
        words = str(Size(self.variables, self.rows))
        if self.quadratic_variables < self.variables:
            words += f" ({self.quadratic_variables} variables with quadratic terms)"
        return words


@dataclass(frozen=True)
class Solver:
    """What is known of a MIP solver before it is imported."""

    name: str
    title: str
    package: str
    free_limit: Limit | None = None
    """That of the licence which comes with the package; None if it has no limit."""
    free_terms: str = ""
    """What else a user has to know of that licence."""
    oldest: str = "0"
    """The oldest version of the package that works."""
    has_tokens: bool = False
    """Whether the licence belongs to an environment, and so can differ from one model to the next."""

    @property
    def is_installed(self) -> bool:
        """Whether its package can be found. It may still fail to load."""
        try:
            return find_spec(self.package) is not None
        except (ImportError, ValueError):
            return False

    def backend(self) -> type[Backend]:
        """Import its backend. Raises ``SolverError`` if the package is missing, too old or broken."""
        if not self.is_installed:
            raise SolverError(f"{self.title} is not installed; install it with: pip install {self.package}")
        try:
            self.require_version()
            return _backend_class(self.package)
        except SolverError:
            raise
        except Exception as error:  # an installation for another Python or system fails in ways of its own
            raise SolverError(f"{self.title} did not load: {error}") from error

    def require_version(self) -> None:
        """Raise ``SolverError`` if the installed package is older than ``oldest``."""
        package = import_module(self.package)
        found = _version_numbers(package.gurobi.version() if self.name == "gurobi" else package.__version__)
        if found < _version_numbers(self.oldest):
            raise SolverError(
                f"{self.package} {'.'.join(map(str, found))} is too old: mipcallbacks needs {self.oldest} or "
                "newer. If your licence is tied to that version, solve a file or a problem class on SCIP."
            )

    def is_of(self, user_model: Backend | None) -> bool:
        """Whether there is a user's model, and it is in this solver."""
        return user_model is not None and user_model.name == self.name

    def is_free_for(self, size: Size) -> bool:
        """Whether every licence takes this size, so that none has to be asked."""
        return self.free_limit is None or self.free_limit.allows(size)

    def limit(self, user_model: Backend | None = None) -> Limit | None:
        """The size limit of the licence in force, which is that of the user's model if one is given."""
        if self.free_limit is None:
            return None
        return self._probe(user_model) if self.has_tokens and self.is_of(user_model) else self._own_limit()

    def allows(self, size: Size) -> bool:
        """Whether this machine's licence takes this size. Within a solve, ask ``Licences`` instead."""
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


def _version_numbers(version: object) -> tuple[int, ...]:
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


class _Api(NamedTuple):
    """A way to write a model, and our backend for it. Both are named, so that neither has to be imported."""

    solver: str
    model_class: str
    backend_module: str
    backend_class: str


_APIS = {
    "gurobipy": _Api("gurobi", "Model", ".gurobi.backend", "GurobiBackend"),
    "cplex": _Api("cplex", "Cplex", ".cplex.backend", "CplexBackend"),
    "docplex.mp.model": _Api("cplex", "Model", ".cplex.docplex", "DocplexBackend"),
    "pyscipopt": _Api("scip", "Model", ".scip.backend", "ScipBackend"),
}
"""By the module that has the model's class. Each ``Solver.package`` is a key."""


def solvers_named(name: str) -> list[Solver]:
    """The solvers that ``solver=name`` may mean."""
    if name == "auto":
        return list(SOLVERS.values())
    if not isinstance(name, str) or name not in SOLVERS:
        raise InputError(unknown("solver", name, ["auto", *SOLVERS]))
    return [SOLVERS[name]]


def preload(name: str) -> None:
    """Import the solver that ``solver=name`` will try first, so that no clock counts the import."""
    import_module(f"{__package__}.highs")
    for solver in solvers_named(name):
        try:
            solver.backend()
        except SolverError:
            continue
        return


def wrap(model: Any) -> UserModel:
    """The backend or the layer for a user's own model."""
    for module, api in _APIS.items():
        # A package that nobody has imported cannot have made the model.
        if isinstance(model, getattr(sys.modules.get(module), api.model_class, ())):
            if (solver := SOLVERS[api.solver]).is_installed:
                solver.require_version()
            return _backend_class(module)(model)
    packages = packages_of(type(model))
    for layer in filter(None, map(_layer_module, packages)):
        if isinstance(model, layer.MODEL):
            wrapped: UserModel = layer.LAYER(model)
            return wrapped
    origin = "" if packages[0] in ("builtins", "__main__") else f" of the package {packages[0]}"
    raise InputError(
        "the model must be a gurobipy.Model, cplex.Cplex, docplex.mp.model.Model or pyscipopt.Model, or a "
        f"model of Pyomo, linopy, PuLP or highspy, not {type(model).__name__}{origin}; "
        "give any other as plain arrays, in a mipcallbacks.ArrayModel"
    )


@cache
def _layer_module(package: str) -> ModuleType | None:
    """Our module for a modelling layer's package, if there is one."""
    name = "arrays" if package == "mipcallbacks" else package
    if package == "arrays" or name not in {each.name for each in iter_modules(layers.__path__)}:
        return None
    return import_module(f"{layers.__name__}.{name}")


def _find_dialect(package: str) -> type[Dialect] | None:
    for module in _APIS:
        if module.partition(".")[0] == package:
            return _backend_class(module)
    layer = None if package == "mipcallbacks" else _layer_module(package)
    return None if layer is None else layer.LAYER


register_finder(_find_dialect)


def _backend_class(module: str) -> type[Backend]:
    api = _APIS[module]
    backend: type[Backend] = getattr(import_module(api.backend_module, __package__), api.backend_class)
    return backend


class _IdleHandler:
    """A ``Handler`` that wants nothing, for the solve that tests a licence."""

    lazy_columns: Any = None
    cut_columns: Any = ()
    wants_relaxations = wants_context = seeks_proof = catches_interrupts = stopped = False

    def _nothing(self, *arguments: Any, **options: Any) -> Any:
        return None

    on_candidate = on_position = is_due = on_fractional = proposal = on_bounds = fail = _nothing
    on_check = checked_rows = is_combinatorial = has_incumbent = _nothing


class Licences:
    """What one solve has found out about the solvers' licences.

    It asks each question once, since a licence server may take long to answer. The next solve asks again.
    Questions about the solver of ``user_model``, if there is one, go to that model's environment.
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
        """As ``failure``, but only if that has been found out already."""
        return self._failures.get(solver.name)

    def limit(self, solver: Solver, user_model: Backend | None) -> Limit | None:
        """The size limit in force. Raises ``SolverError`` if the solver does not start."""
        if solver.name not in self._limits:
            self._limits[solver.name] = solver.limit(user_model)
        return self._limits[solver.name]

    def allows(self, solver: Solver, size: Size, user_model: Backend | None) -> bool:
        """Whether the licence takes this size. Raises ``SolverError`` if it has to ask and cannot."""
        return solver.is_free_for(size) or self.limit(solver, user_model) is None

    def takes(self, solver: Solver, size: Size, user_model: Backend | None) -> bool:
        """Whether the solver starts, and is licensed for this size."""
        try:
            return self.failure(solver, user_model) is None and self.allows(solver, size, user_model)
        except SolverError as error:
            self._failures[solver.name] = error
            return False
