"""What every formulation returns, and what the command line needs of a problem."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Protocol, Self

from .errors import InputError
from .graph.network import Reading
from .result import Progress, Result, extended


@dataclass(frozen=True)
class Verification:
    """True if no fault was found."""

    cost: float | None
    """Recomputed from the input."""
    faults: Sequence[str] = ()

    def __bool__(self) -> bool:
        return not self.faults


def finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution(Result):
    """A ``Result`` together with what it means for one problem."""

    problem: str
    verified: bool = False
    """Whether code that shares nothing with the solve has checked feasibility and recomputed the cost."""
    reading: Reading | None = field(default=None, repr=False)

    @classmethod
    def from_result(cls, result: Result, **more: Any) -> Self:
        return extended(cls, result, **more)

    def summary(self) -> dict[str, str]:
        """A few labelled lines about the answer, for a terminal."""
        return {}

    def table(self) -> list[dict[str, Any]]:
        """The answer's main rows, for a terminal."""
        return []

    def answer(self) -> dict[str, Any] | None:
        """The answer as plain data, from which ``verify`` can check it."""
        return None

    def to_dict(self) -> dict[str, Any]:
        """Everything but the history as plain data, with None for a missing or infinite value."""
        return {
            "status": str(self.status),
            "objective": finite(self.objective),
            "bound": finite(self.bound),
            "gap": finite(self.gap),
            "seconds": self.seconds,
            "solver": self.solver,
            "method": self.method,
            "verified": self.verified,
            "problem": self.problem,
            "solver_reason": self.solver_reason,
            "message": self.message,
            "statistics": asdict(self.statistics),
            "answer": self.answer(),
        }

    def save(self, path: Any) -> None:
        """Write a file that ``mipcallbacks verify`` can check."""
        from .files.solutions import save

        save(self, path)


def as_saved(solution: Solution | Mapping[str, Any]) -> Mapping[str, Any]:
    if not isinstance(solution, Solution | Mapping):
        raise InputError(f"expected a solution or the content of a saved one, not {type(solution).__name__}")
    return solution.to_dict() if isinstance(solution, Solution) else solution


class Problem(Protocol):
    """What an entry point in the group ``mipcallbacks.problems`` builds from a file's content."""

    def describe(self) -> str:
        """One line on how the input was understood."""

    def solve(
        self,
        *,
        solver: str = ...,
        method: str | None = ...,
        time_limit: float | None = ...,
        gap: float | None = ...,
        threads: int | None = ...,
        progress: Callable[[Progress], object] | None = ...,
    ) -> Solution: ...

    def verify(self, solution: Solution | Mapping[str, Any]) -> Verification: ...
