"""What only a modelling API can say about its own objects: their members, and the terms of a constraint.

The classes of ``backends`` answer these questions. ``core`` may not import them, so the catalogue there
registers a function that finds the right one.
"""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

_REMEMBERED_TYPES = 1024


class Terms(NamedTuple):
    """A linear expression taken apart. A variable may occur more than once."""

    variables: list[Any]
    coefficients: list[float]
    constant: float = 0.0

    def between(self, lower: float, upper: float) -> "LinearRow":
        """The row ``lower <= expression <= upper``."""
        return LinearRow(self.variables, self.coefficients, lower - self.constant, upper - self.constant)

    def against(self, sense: str, side: float = 0.0) -> "LinearRow":
        """The row with the sense L, G or E."""
        return self.between(-math.inf if sense == "L" else side, math.inf if sense == "G" else side)


class LinearRow(NamedTuple):
    """A constraint taken apart, with its constant moved to the sides."""

    variables: list[Any]
    coefficients: list[float]
    lower: float
    upper: float


class Dialect:
    """The questions that need no model. The answers here are for an API with nothing special."""

    has_numbered_variables = False
    """Whether ``identity`` is the variable's column number, which the API also takes in its place."""

    @classmethod
    def unpack(cls, given: Any) -> Any:
        """One of the API's objects in plain form.

        Returns:
            A dict by label for a labelled collection, a list for another collection, ``given`` itself for a
            single variable or expression, or None to read it as any other Python object.
        """
        return None

    @classmethod
    def data_of(cls, given: Any) -> Any:
        """The present value of a parameter, or a dict of them by label. None for any other object."""
        return None

    @classmethod
    def identity(cls, variable: Any) -> Hashable:
        """A key that is equal for the same variable, since ``==`` builds a constraint."""
        return variable.ptr() if hasattr(variable, "ptr") else id(variable)

    @classmethod
    def is_continuous(cls, variable: Any) -> bool:
        """As far as it tells its type: CPLEX's indices do not, nor do Gurobi's variables before an update."""
        if hasattr(variable, "is_continuous"):
            return bool(variable.is_continuous())
        kind = getattr(variable, "vtype", None)
        return (kind() if callable(kind) else kind) in ("C", "CONTINUOUS")

    @classmethod
    def rows_of(cls, constraint: Any) -> list[LinearRow] | None:
        """The rows of a constraint that a separator has written. None if it is no linear constraint."""
        return None

    @classmethod
    def holder(cls, model: Any) -> Any:
        """The model, or a part of it that takes an attribute in its place."""
        return model

    @classmethod
    def inner_models(cls, model: Any) -> list[Any]:
        """The parts of a model, at any depth, that ``add_to`` takes as models of their own."""
        return []


_finders: list[Callable[[str], type[Dialect] | None]] = []


def register_finder(finder: Callable[[str], type[Dialect] | None]) -> None:
    """Take a function from a package's name to the dialect of its objects."""
    _finders.append(finder)
    _dialect_of_type.cache_clear()


def packages_of(kind: type) -> list[str]:
    """Those that define the class and its bases, since users derive classes of their own."""
    return list(dict.fromkeys(str(each.__module__).partition(".")[0] for each in kind.__mro__))


def dialect_of_package(package: str) -> type[Dialect] | None:
    """None if it is no modelling API."""
    return next(filter(None, (finder(package) for finder in _finders)), None)


@lru_cache(_REMEMBERED_TYPES)
def _dialect_of_type(kind: type) -> type[Dialect] | None:
    return next(filter(None, map(dialect_of_package, packages_of(kind))), None)


def dialect_of(given: Any) -> type[Dialect] | None:
    """None for an object that belongs to no modelling API."""
    kind: type = type(given)
    return _dialect_of_type(given if kind is type else kind)  # Pyomo's Constraint.Skip is a class


def is_numbered_variable(kind: type) -> bool:
    """Whether the class is of an API whose variables pass for their column numbers."""
    return (_dialect_of_type(kind) or Dialect).has_numbered_variables


@dataclass(frozen=True, eq=False)
class Single:
    """One variable or expression, whatever it pretends to be."""

    item: Any


def unpacked(given: Any) -> Any:
    """A modelling layer's object as a dict, a list or a ``Single``. Any other is returned as it is."""
    dialect = dialect_of(given)
    plain = None if dialect is None else dialect.unpack(given)
    if plain is None:
        return given
    return Single(given) if plain is given else plain


def as_data(given: Any) -> Any:
    """A modelling layer's parameter as a number, or a dict of numbers. Any other is returned as it is."""
    dialect = dialect_of(given)
    plain = None if dialect is None else dialect.data_of(given)
    return given if plain is None else plain


def is_mapping(given: Any) -> bool:
    """Whether it is a mapping, or a labelled collection of a modelling layer."""
    return isinstance(unpacked(given), Mapping)


def variable_identity(variable: Any) -> Hashable:
    """A key that is equal for the same variable."""
    if isinstance(variable, str | int | np.integer):
        return variable
    dialect = dialect_of(variable) or Dialect
    key = dialect.identity(variable)
    return key if dialect.has_numbered_variables else ("object", key)
