"""What every formulation returns, and what the command line needs of a problem."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Protocol, Self

from mipcallbacks.core.errors import InputError, needing
from mipcallbacks.core.result import Progress, Result, extended
from mipcallbacks.data import documents
from mipcallbacks.data.network import Network, Reading
from mipcallbacks.data.record import Record
from mipcallbacks.data.text import PathLike, read_text, write_text
from mipcallbacks.pictures.panel import Panel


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
    embedded: bool = field(default=False, repr=False)
    """Whether it comes from a block, so that ``objective`` is that of a larger model."""
    reading: Reading | None = field(default=None, repr=False)
    network: Network | None = field(default=None, repr=False)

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

    def _panels(self) -> list[Panel]:
        """What ``plot`` draws on the network."""
        return []

    def plot(self, path: Any = None) -> Any:
        """A Matplotlib figure, which is also written if a name in .png, .svg or .pdf is given."""
        from mipcallbacks.pictures.drawing import plot

        return plot(self, path)

    def records(self) -> dict[str, list[dict[str, Any]]]:
        """The answer's lists, by name. Those under ``arcs`` have a ``tail`` and a ``head``."""
        lists = {name: rows for name, rows in (self.answer() or {}).items() if isinstance(rows, list)}
        return {name: rows for name, rows in lists.items() if all(isinstance(row, dict) for row in rows)}

    def to_frames(self) -> dict[str, Any]:
        """A pandas frame for each of ``records``."""
        pandas = needing("pandas", "pandas")
        return {name: pandas.DataFrame(rows) for name, rows in self.records().items()}

    def to_networkx(self) -> Any:
        """A ``MultiDiGraph`` with the problem's nodes, and the answer's arcs with their fields."""
        import networkx

        graph = networkx.MultiDiGraph(problem=self.problem, status=str(self.status), objective=self.objective)
        if self.network is not None:
            graph.add_nodes_from(self.network.node_numbers)
            graph.add_nodes_from((node.node("id"), dict(node.values)) for node in self.network.nodes)
        for arc in map(dict, self.records().get("arcs", ())):
            graph.add_edge(arc.pop("tail"), arc.pop("head"), **arc)
        return graph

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
        write_text(path, documents.dump(document(self)))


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
        seed: int | None = ...,
        progress: Callable[[Progress], object] | None = ...,
    ) -> Solution: ...

    def verify(self, solution: Solution | Mapping[str, Any]) -> Verification: ...


KIND = "mipcallbacks solution"
VERSION = 1


def document(solution: Solution) -> dict[str, Any]:
    reading = solution.reading
    how = reading and {"format": reading.format, "settings": dict(reading.settings)}
    return {"kind": KIND, "version": VERSION, "reading": how, **solution.to_dict()}


def load_saved(path: PathLike) -> Record:
    saved = documents.parse(read_text(path), str(path))
    if saved.values.get("kind") != KIND:
        raise saved.error(
            "this is not a saved solution; write one with: mipcallbacks solve FILE --output SOLUTION"
        )
    if saved.values.get("version") != VERSION:
        raise saved.error(f"version {saved.values.get('version')!r} needs a newer mipcallbacks", "version")
    return saved


def settings_of(saved: Record) -> dict[str, Any]:
    """The settings with which the solution's problem file was read."""
    reading = saved.values.get("reading") or {}
    settings = reading.get("settings", {}) if isinstance(reading, Mapping) else None
    if not isinstance(settings, Mapping):
        raise saved.error("'reading' must hold the 'settings' by name", "reading")
    return {"problem": saved.required("problem"), **settings}
