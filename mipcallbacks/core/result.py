"""What a solve reports."""

import time
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from typing import Any, NamedTuple, TypeVar

from .arrays import Floats
from .tolerances import relative_gap
from .variables import ColumnLookup, TermsOf, column_numbers, values_at


class Status(StrEnum):
    """How a solve ended. Each member equals its name in lower case, so ``status == "optimal"`` works."""

    OPTIMAL = "optimal"
    """The solution passed every check, and the gap asked for is proven."""
    FEASIBLE = "feasible"
    """The method ended with a solution and no such proof."""
    INFEASIBLE = "infeasible"
    """The model, together with its lazy rows, has no solution."""
    UNBOUNDED = "unbounded"
    """The model, together with its lazy rows, has solutions that improve without limit."""
    TIME_LIMIT = "time_limit"
    """Time ran out. There may be a solution, and the bound is valid."""
    INTERRUPTED = "interrupted"
    """Ctrl-C, a stop from the user's callback, or another limit of the model's own before any solution."""
    STALLED = "stalled"
    """No solution passed the checks and nothing more can be tried, or a cut removed a checked solution."""


class Progress(NamedTuple):
    """Both bounds at one moment, in the model's own sense.

    Attributes:
        seconds: Wall time since the solve started.
        objective: Of the best solution so far; None if there is none.
        bound: No solution is better than this; infinite if nothing is known.
    """

    seconds: float
    objective: float | None
    bound: float

    @property
    def gap(self) -> float:
        """``abs(objective - bound) / abs(objective)``; infinite without a solution."""
        return relative_gap(self.objective, self.bound)


@dataclass
class PluginStatistics:
    """What one plugin did in a solve.

    Attributes:
        calls: How often it was called.
        cuts: Its rows that were violated and kept.
        solutions: Its proposals that passed every check and improved on the incumbent.
        seconds: Wall time spent in it.
    """

    calls: int = 0
    cuts: int = 0
    solutions: int = 0
    seconds: float = 0.0


@dataclass
class Statistics:
    """The work that a solve took.

    Attributes:
        plugins: What each plugin did, by its name.
        nodes: Branch-and-bound nodes, over all solves of the master.
        iterations: How often the master was solved.
        warm_up_rounds: Rounds of the cutting-plane loop before the tree.
        rows_left: Cuts that remain in the user's model as ordinary rows.
    """

    plugins: dict[str, PluginStatistics] = field(default_factory=dict)
    nodes: int = 0
    iterations: int = 0
    warm_up_rounds: int = 0
    rows_left: int = 0

    @property
    def cuts(self) -> int:
        """The rows that were violated and kept, over all plugins."""
        return sum(plugin.cuts for plugin in self.plugins.values())

    @property
    def plugin_seconds(self) -> float:
        """Wall time spent in all plugins."""
        return sum(plugin.seconds for plugin in self.plugins.values())


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """What a solve found and proved. Objective and bound are in the model's own sense, constant included.

    Attributes:
        status: How the solve ended.
        objective: Of the best checked solution; None if there is none.
        bound: No solution is better than this; infinite if nothing is known, or if there is no solution.
        seconds: Wall time for everything, plugins included.
        solver: The one that finished the solve, such as ``"scip"``.
        method: The one that ran, such as ``"callback"``.
        solver_reason: Why that solver ran.
        message: What else there is to say about the status.
        statistics: Nodes, cuts, and the work of each plugin.
        history: How objective and bound moved. The last entry equals the result.
    """

    status: Status
    objective: float | None
    bound: float
    seconds: float
    solver: str
    method: str
    solver_reason: str = ""
    message: str = ""
    statistics: Statistics = field(default_factory=Statistics, repr=False)
    history: tuple[Progress, ...] = field(default=(), repr=False)
    _point: Floats | None = field(default=None, repr=False)
    _lookup: ColumnLookup | None = field(default=None, repr=False)
    _terms: TermsOf | None = field(default=None, repr=False)

    @property
    def gap(self) -> float:
        """``abs(objective - bound) / abs(objective)``; infinite without a solution."""
        return relative_gap(self.objective, self.bound)

    def value(self, variables: Any) -> Any:
        """The best checked solution's values, in the user's own units.

        Args:
            variables: One of the model's variables or linear expressions, or a mapping, Series, DataFrame,
                sequence or matrix of them.

        Returns:
            A float for one variable, a dict for a mapping, a Series or DataFrame with the same labels, and
            otherwise an array of the same shape.

        Raises:
            ValueError: There is no solution.
            InputError: A variable is not the model's, or the collection is of a kind that cannot be read.
        """
        if self._point is None or self._lookup is None:
            raise ValueError(f"there is no solution to read; the status is '{self.status}'")
        return values_at(self._point, variables, self._lookup, self._terms)


AnyResult = TypeVar("AnyResult", bound=Result)


def extended(kind: type[AnyResult], result: Result, **more: Any) -> AnyResult:
    """The result as an instance of the subclass ``kind``, with ``more`` fields set or replaced."""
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
