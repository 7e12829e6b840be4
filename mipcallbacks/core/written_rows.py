"""Rows that a separator writes in the model's own API, such as ``x + y <= 1``, as rows over its variables."""

import sys
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Ints
from .containers.dialects import Dialect, LinearRow, dialect_of, dialect_of_package, variable_identity
from .errors import InputError
from .rows import Rows

_SHOWN_CHARACTERS = 80


def _dialect_of_row(row: Any) -> type[Dialect] | None:
    """Pyomo and ``cplex.Cplex`` also write a row as a plain triple."""
    if type(row) in (tuple, list) and len(row) == 3:
        is_of_cplex = isinstance(row[1], str) and "cplex" in sys.modules  # the sense is a letter
        return dialect_of_package("cplex") if is_of_cplex else next(filter(None, map(dialect_of, row)), None)
    return dialect_of(row)


def is_written_row(found: Any) -> bool:
    """Whether what a separator has returned is one constraint, though it may look like a collection."""
    if type(found) is tuple:
        dialect = _dialect_of_row(found)
        return dialect is not None and dialect.rows_of(found) is not None
    return dialect_of(found) is not None


def _linear_rows(row: Any) -> list[LinearRow]:
    if row is True or row is np.True_:  # what Python makes of a sum without terms, in a row that holds
        return []
    if type(row) is tuple and len(row) == 2 and isinstance(row[1], str) and dialect_of(row[0]):
        row = row[0]  # with its name, as PuLP has it
    if (dialect := _dialect_of_row(row)) is None:
        advice = "it may also give linear rows in the model's own API"
        if isinstance(row, bool | np.bool_):
            advice = "write a row over the model's variables, not over their values, or a Cut if it has none"
        raise InputError(f"a separator returns Cut objects, not {type(row).__name__}; {advice}")
    if (rows := dialect.rows_of(row)) is None:
        raise InputError(f"a separator gave a {type(row).__name__} that is no linear row: {_shown(row)}")
    return rows


def _shown(given: Any) -> str:
    text = " ".join(str(given).split())
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}..."


class WrittenRows:
    """Reads such rows for a plugin on ``variables``, which ``lookup``, if any, has found in ``columns``."""

    def __init__(
        self, variables: list[Any], columns: Ints, lookup: Callable[[Sequence[Any]], Ints] | None = None
    ) -> None:
        self._variables, self._columns, self._lookup = variables, columns, lookup

    def __reduce__(self) -> tuple[Any, ...]:
        """A group that goes to a worker leaves the model behind."""
        return type(None), ()

    def __call__(self, constraints: Sequence[Any]) -> Rows:
        """The rows, whose ``index`` holds positions among the plugin's variables."""
        rows = [row for constraint in constraints for row in _linear_rows(constraint)]
        return Rows.from_entries(
            np.arange(len(rows)).repeat([len(row.variables) for row in rows]),
            [self._position(variable) for row in rows for variable in row.variables],
            [coefficient for row in rows for coefficient in row.coefficients],
            [row.lower for row in rows],
            [row.upper for row in rows],
        )

    @cached_property
    def _by_identity(self) -> dict[Hashable, int]:
        return {variable_identity(variable): place for place, variable in enumerate(self._variables)}

    @cached_property
    def _by_column(self) -> dict[int, int]:
        return {column: place for place, column in enumerate(self._columns.tolist())}

    def _position(self, variable: Any) -> int:
        # One variable may have several forms, such as a name and an index, which only the model can match.
        place = self._by_identity.get(variable_identity(variable))
        if place is None and self._lookup is not None:
            place = self._by_column.get(int(self._lookup([variable])[0]))
        if place is None:
            # The solver's presolve and our memory of accepted candidates both rely on this list.
            raise InputError(
                f"a row uses {_shown(variable)}, which is not among the plugin's variables; add it to them, "
                'as in {"y": y, "theta": theta}'
            )
        return place
