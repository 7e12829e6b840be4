"""What a run works on: the forms that an instance takes, and what each method means for them."""

import inspect
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import StrEnum
from importlib import import_module
from typing import Any

from mipcallbacks.core.containers.dialects import dialect_of_package, packages_of
from mipcallbacks.core.errors import InputError, unknown
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.plugins import Lazy, listed_plugins
from mipcallbacks.core.result import Result, finished
from mipcallbacks.core.steps import AnyPlugin
from mipcallbacks.decomposition.user_subproblems import Oracle, Scenario

ENGINE_METHODS = ("callback", "loop")
_BENDERS_METHODS = {"benders": "callback", "benders-loop": "loop"}
USUAL_METHODS = (*ENGINE_METHODS, "compact")
MODEL_METHODS = (*USUAL_METHODS, *_BENDERS_METHODS)
SOLVER_OF_PACKAGE = {"gurobipy": "gurobi", "cplex": "cplex", "docplex": "cplex", "pyscipopt": "scip"}
_BENDERS_ARGUMENTS = ("model", "plugins", "master", "blocks", "cuts", "strong", "warm_up", "workers")
FORMS = "a model, a pair (model, plugins), a dict of the arguments of mc.benders, or a problem"


class Form(StrEnum):
    """It decides what ``callback`` and ``loop`` mean."""

    PROBLEM = "problem"
    """Its own methods."""
    PAIR = "pair"
    """``solve`` with the plugins."""
    MODEL = "model"
    """Benders, as for an MPS file."""


@dataclass(frozen=True)
class Subject:
    """An instance, once it is built."""

    form: Form
    model: Any
    """Or the problem."""
    plugins: list[Any] = field(default_factory=list)
    arguments: Mapping[str, Any] = field(default_factory=dict)
    """The others of ``benders``."""

    @staticmethod
    def of(built: Any) -> "Subject":
        """From what a user has given, or what their function has returned."""
        if isinstance(built, tuple | list) and len(built) == 2:
            return Subject(Form.PAIR, built[0], listed_plugins(built[1]))
        if isinstance(built, dict) and "model" in built:
            for name in built:
                if name not in _BENDERS_ARGUMENTS:
                    raise InputError(unknown("key", name, _BENDERS_ARGUMENTS))
            arguments = {**built, "blocks": _listed_blocks(built.get("blocks", ()))}
            model, plugins = arguments.pop("model"), listed_plugins(arguments.pop("plugins", ()))
            return Subject(Form.MODEL, model, plugins, arguments)
        if is_problem(built):
            return Subject(Form.PROBLEM, built)
        if built is None or isinstance(built, tuple | list | dict | str):
            raise InputError(f"expected {FORMS}, not {type(built).__name__}")
        return Subject(Form.MODEL, built)

    @property
    def blocks(self) -> list[Any]:
        """The subproblems that were given by hand."""
        return list(self.arguments.get("blocks", ()))

    @property
    def scenarios(self) -> list[Scenario]:
        """Those of the blocks."""
        return [each for each in self.blocks if isinstance(each, Scenario)]

    @property
    def has_oracle(self) -> bool:
        """Whether one of the blocks is."""
        return any(isinstance(each, Oracle) for each in self.blocks)

    @property
    def packages(self) -> list[str]:
        """Those that its models are written in."""
        models = [self.model, *(each.model for each in self.scenarios)]
        return list(dict.fromkeys(filter(None, map(package_of, models))))

    @property
    def default_methods(self) -> list[str]:
        """Those that run if none is named."""
        has_all = self.form is Form.MODEL and not self._obstacle_to_compact()
        return list(USUAL_METHODS if has_all else ENGINE_METHODS)

    def load_code(self, solver: str) -> None:
        """Import and compile what its run needs, so that no clock counts that."""
        if self.form is Form.PROBLEM:
            if hasattr(self.model, "_load_kernels"):  # another package's problem has none
                self.model._load_kernels()
            return
        from mipcallbacks.backends.catalogue import preload, wrap  # importing the package must not load HiGHS

        import_module("mipcallbacks.decomposition.benders")
        preload(solver)
        for model in (self.model, *(each.model for each in self.scenarios)):
            with suppress(InputError):  # the solve says so, and a baseline may take it all the same
                wrap(model)

    def assembled(self) -> Any:
        """Its model and scenarios as arrays. Raises ``InputError`` for what cannot be read."""
        from mipcallbacks.decomposition.partition.assembly import assemble

        return assemble(self.model, self.arguments.get("master"), self.blocks, self.plugins)

    def arrays(self) -> MatrixModel:
        """The whole model, with its scenarios."""
        from mipcallbacks.backends.catalogue import wrap

        whole: MatrixModel = self.assembled().model if self.scenarios else wrap(self.model).read()
        return whole

    def solve(self, method: str | None, options: dict[str, Any]) -> Result:
        """By the method of that name, or by its default for None."""
        if self.form is Form.PROBLEM:
            result: Result = self.model.solve(**options, **({"method": method} if method else {}))
            return result
        from mipcallbacks.decomposition.benders import benders
        from mipcallbacks.engine.solve import solve

        if method not in (None, *MODEL_METHODS):
            raise InputError(unknown("method", method, MODEL_METHODS))
        if method == "compact":
            return self._solve_whole(options)
        if method is not None:
            options = options | {"method": _BENDERS_METHODS.get(method, method)}
        if self.form is Form.PAIR and method not in _BENDERS_METHODS:
            return solve(self.model, self.plugins, **options)
        return benders(self.model, plugins=self.plugins, **self.arguments, **options)

    def _solve_whole(self, options: dict[str, Any]) -> Result:
        from mipcallbacks.engine.solve import solve

        if obstacle := self._obstacle_to_compact():
            raise InputError(f"there is no compact model, since {obstacle}")
        if self.scenarios:
            started = time.perf_counter()
            return finished(solve(self.arrays(), **options), started)
        if not self._has_lazy_rows:
            return solve(self.model, **options)
        result = solve(self.model, self.plugins, **options)
        return replace(result, message=result.message or "with the plugins, since their lazy rows must hold")

    @property
    def _has_lazy_rows(self) -> bool:
        return any(isinstance(each, Lazy) for each in self.plugins)

    def _obstacle_to_compact(self) -> str:
        if self.has_oracle:
            return "an Oracle has no rows"
        if self.scenarios and self._has_lazy_rows:
            return "it has both scenarios and lazy rows"
        return ""


def _listed_blocks(blocks: Any) -> list[Any]:
    if isinstance(blocks, Scenario | Oracle):
        return [blocks]
    if isinstance(blocks, Mapping) or not isinstance(blocks, Iterable):
        raise InputError(f"blocks takes a list, not {type(blocks).__name__}")
    return list(blocks)


def package_of(model: Any) -> str | None:
    """The solver's or modelling layer's package that an object is from, if any."""
    return next(filter(dialect_of_package, packages_of(type(model))), None)


def is_problem(given: Any) -> bool:
    """A Pyomo model may have a component of any name, so its package is asked first."""
    return package_of(given) is None and hasattr(given, "verify")


def is_function(given: Any) -> bool:
    """As opposed to a model, which may be callable too."""
    return callable(given) and package_of(given) is None


def is_pair(given: Any) -> bool:
    """As opposed to two instances."""
    if not isinstance(given, tuple | list) or len(given) != 2 or isinstance(given[0], tuple | list | dict):
        return False
    if isinstance(given[0], AnyPlugin):
        return False
    plugins = given[1] if isinstance(given[1], tuple | list | set) else [given[1]]
    return all(isinstance(each, AnyPlugin) for each in plugins)


def build(source: Any, solver: str) -> Subject:
    """Call an instance's function, or take the instance as it is."""
    return Subject.of(_call(source, solver) if is_function(source) else source)


def _call(function: Callable[..., Any], solver: str) -> Any:
    """With the solver's name, unless it has no place for one. ``lambda size=size: ...`` has none."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return function(solver)
    first = next(iter(parameters.values()), None)
    if first is not None and first.kind not in (first.KEYWORD_ONLY, first.VAR_KEYWORD):
        has_other_default = first.default is not first.empty and not isinstance(first.default, str | None)
        if not has_other_default or "solver" in first.name:
            return function(solver)
    return function(solver=solver) if "solver" in parameters else function()
