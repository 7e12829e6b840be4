"""A model as its user has written it: in a solver's own API (``Backend``), or in a ``Layer``."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.containers.dialects import Dialect, Terms
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.result import Result
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.variables import ColumnLookup

BLOCKS_ATTRIBUTE = "_mipcallbacks_blocks"
"""Under this name, a user's model holds the list of what ``add_to`` has put into it."""


class UserModel(Dialect, ABC):
    """A model that can be read into arrays, and extended by ``add_to``."""

    native: Any
    """The model in its own API."""
    callback: Any = None
    """The user's own, if there is one."""

    @abstractmethod
    def __init__(self, native: Any) -> None:
        """Wrap a model of this API."""

    def include(self, named: Iterable[Any]) -> None:
        """Before ``read``: variables and expressions that the user has named, for a ``LooseLayer``."""

    @abstractmethod
    def read(self) -> MatrixModel:
        """The model without an earlier solve's temporary rows. The methods below refer to its columns."""

    @abstractmethod
    def lookup(self) -> ColumnLookup:
        """The function from the user's variables to their columns. It raises ``InputError`` for all else."""

    @abstractmethod
    def variable_names(self) -> Sequence[str]:
        """The names of the columns, as they were last read."""

    @abstractmethod
    def row_names(self) -> Sequence[str]:
        """The names of the linear rows, as they were last read."""

    def slack_columns(self) -> Ints:
        """Variables that the solver has made for a row of the user's, who may not know of them."""
        return np.zeros(0, dtype=np.int64)

    def benders_partition(self) -> Ints | None:
        """CPLEX's Benders annotation of each column, if the model has one: 0 for the master."""
        return None

    def substituted_columns(self) -> Ints:
        """Fixed variables that ``read`` has replaced by their values somewhere, as in a product."""
        return np.zeros(0, dtype=np.int64)

    @abstractmethod
    def is_maximising(self) -> bool:
        """Whether the model maximises, once any weight on its objective is counted."""

    @abstractmethod
    def append(
        self, part: MatrixModel, names: Sequence[str] | None = None, existing: Sequence[Any] = ()
    ) -> list[Any]:
        """Add the variables, rows and objective terms of ``part``, and return the new variables.

        In its rows, the columns after its own stand for the ``existing`` variables.
        """

    def guard(self, variables: Sequence[Any]) -> None:
        """Mark a block's variables as needing its plugins, if a copy of the model forgets its blocks."""

    @abstractmethod
    def expression(self, variables: Sequence[Any], coefficients: Floats, constant: float) -> Any:
        """A linear expression in the API's own form."""

    def terms(self, expression: Any) -> Terms:
        """The reverse of ``expression``, also for a variable or a number. Raises ``InputError`` otherwise."""
        if (terms := self._terms(expression)) is not None:
            return terms
        if isinstance(expression, Real) and not isinstance(expression, bool):
            return Terms([], [], float(expression))
        raise InputError(f"{expression!r} is no variable or linear expression of this model")

    def parameters_in(self, expression: Any) -> list[str]:
        """The names of all that the user may change later, and that ``terms`` takes at its present value."""
        return []

    @abstractmethod
    def _terms(self, expression: Any) -> Terms | None:
        """None if it is no variable or linear expression in this API."""


class Layer(UserModel):
    """A model that has no solver of its own. It is read, solved as arrays on any solver, and written back.

    ``read`` raises ``InputError`` for what the arrays cannot hold, and names it.
    """

    width: int
    """The number of columns, which ``read`` sets."""

    def own_options(self) -> dict[str, Any]:
        """Those of ``time_limit``, ``gap``, ``threads`` and ``seed`` that the model itself sets."""
        return {}

    @abstractmethod
    def start(self) -> Floats:
        """The start value of each column, or NaN where it has none."""

    @abstractmethod
    def variables_at(self, columns: Ints) -> list[Any]:
        """The reverse of ``lookup``."""

    @abstractmethod
    def write_back(self, result: Result, point: Floats | None) -> None:
        """Let the layer's own accessors show the result. ``point`` is None if there is no solution."""

    def keep_rows(self, rows: Rows) -> None:
        """Add cuts to the model for good."""
        used, position = np.unique(rows.index, return_inverse=True)
        none, moved = np.zeros(0), Rows(rows.start, position, rows.value, rows.lower, rows.upper)
        self.append(MatrixModel(none, none, none.astype(bool), none, moved), None, self.variables_at(used))


class LooseLayer(Layer):
    """A layer whose variables belong to no model: a model knows those that it uses, and two may share one.

    ``read`` also makes a column for each variable that ``include`` has been given.
    """

    @abstractmethod
    def used_variables(self) -> list[Any]:
        """Those that the model knows by itself."""
