"""What a solve reports."""

import time
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from typing import Any, NamedTuple, TypeVar

from .arrays import Floats
from .tolerances import relative_gap
from .variables import ColumnLookup, VariableGroup, column_numbers


class Status(StrEnum):
    OPTIMAL = "optimal"
    """The gap asked for is proven."""
    FEASIBLE = "feasible"
    """The method ended with a solution and no such proof."""
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    STALLED = "stalled"
    """Cuts no longer make numerical progress."""


class Progress(NamedTuple):
    """Both bounds at one moment, in the model's own sense."""

    seconds: float
    objective: float | None
    bound: float

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)


@dataclass
class PluginStatistics:
    calls: int = 0
    cuts: int = 0
    """Rows that were violated and kept."""
    solutions: int = 0
    """Proposals that passed every check and improved on the incumbent."""
    seconds: float = 0.0


@dataclass
class Statistics:
    plugins: dict[str, PluginStatistics] = field(default_factory=dict)
    nodes: int = 0
    iterations: int = 0
    """How often the master was solved."""
    warm_up_rounds: int = 0
    rows_left: int = 0
    """Cuts that remain in the user's model as ordinary rows."""

    @property
    def cuts(self) -> int:
        return sum(plugin.cuts for plugin in self.plugins.values())

    @property
    def plugin_seconds(self) -> float:
        return sum(plugin.seconds for plugin in self.plugins.values())


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """Objective and bound are in the model's own sense, constant included."""

    status: Status
    objective: float | None
    """Of the best checked solution; None if there is none."""
    bound: float
    """No solution is better than this; infinite if nothing is known, or if there is no solution at all."""
    seconds: float
    solver: str
    method: str
    solver_reason: str = ""
    """Why that solver ran."""
    message: str = ""
    """What else there is to say about the status."""
    statistics: Statistics = field(default_factory=Statistics, repr=False)
    history: tuple[Progress, ...] = field(default=(), repr=False)
    _point: Floats | None = field(default=None, repr=False)
    _lookup: ColumnLookup | None = field(default=None, repr=False)

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)

    def value(self, variables: Any) -> Any:
        """The solution's values: a float for one variable, a dict for a mapping, otherwise an array."""
        if self._point is None or self._lookup is None:
            raise ValueError(f"there is no solution to read; the status is '{self.status}'")
        return VariableGroup(variables, self._lookup).values(self._point)


AnyResult = TypeVar("AnyResult", bound=Result)


def extended(kind: type[AnyResult], result: Result, **more: Any) -> AnyResult:
    """The result as one of a subclass."""
    return kind(**{each.name: getattr(result, each.name) for each in fields(Result)} | more)


def with_point(result: AnyResult, point: Floats) -> AnyResult:
    """The result of a method that ran no solver, with a point that ``value`` reads by column number."""
    return replace(result, _point=point, _lookup=column_numbers(len(point)))


def finished(result: AnyResult, started: float) -> AnyResult:
    """With the time up to now, and with its own objective and bound as the history's last entry."""
    seconds = time.perf_counter() - started
    history = (*result.history[:-1], Progress(seconds, result.objective, result.bound))
    return replace(result, seconds=seconds, history=history)


def point_of(result: Result) -> Floats | None:
    """The solution's value in every column of the model that was solved; None if there is no solution."""
    return result._point


def with_lookup(result: AnyResult, lookup: ColumnLookup) -> AnyResult:
    """The result with another way for ``value`` to find the columns of a user's variables."""
    return replace(result, _lookup=lookup)


def without_solution(result: AnyResult) -> AnyResult:
    """The result with neither a point nor an objective. Its status and bound stay."""
    return replace(result, objective=None, _point=None)
