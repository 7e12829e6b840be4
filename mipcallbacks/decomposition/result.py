"""What ``benders`` reports."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from ..containers import reusable
from ..errors import InputError
from ..result import Result
from ..variables import ColumnLookup
from .given import Scenario


@dataclass(frozen=True, kw_only=True, eq=False)
class BendersResult(Result):
    blocks: int
    master_size: int
    """The master's variables, those that estimate the blocks' costs included."""
    _scenario_lookups: Mapping[Scenario, ColumnLookup] = field(default_factory=dict, repr=False)

    def value(self, variables: Any, scenario: Scenario | None = None) -> Any:
        """As ``Result.value``. Name the ``scenario`` if its variables are a ``cplex.Cplex``'s indices."""
        variables = reusable(variables)
        if scenario is not None:
            if scenario not in self._scenario_lookups:
                raise InputError("this scenario was not part of the solve")
            return Result.value(replace(self, _lookup=self._scenario_lookups[scenario]), variables)
        try:
            return Result.value(self, variables)
        except InputError:
            for each in self._scenario_lookups:
                with suppress(InputError):
                    return self.value(variables, each)
            raise
