"""What several problems' solutions hold alike: paths, routes, and a picture of capacities and loads."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

from mipcallbacks.toolkit import Panel, Stroke


class Path(NamedTuple):
    """One path of a demand, and the amount on it."""

    amount: float
    nodes: tuple[Hashable, ...]
    arcs: tuple[int, ...]
    """Positions among the arcs, which tell parallel ones apart."""


class Route(NamedTuple):
    """One demand, and the paths that carry it."""

    source: Hashable
    target: Hashable
    amount: float
    paths: tuple[Path, ...]
    id: Hashable = None
    rejected: float | None = None
    """None in a problem that rejects nothing."""


def plain(record: Any) -> dict[str, Any]:
    """A named tuple as JSON would hold it, without the fields that are None."""
    return {name: _listed(name, value) for name, value in record._asdict().items() if value is not None}


def _listed(name: str, value: Any) -> Any:
    if name == "paths":
        return [plain(path) for path in value]
    return list(value) if name in ("modules", "nodes", "arcs", "rates") else value


def capacity_panel(arcs: Iterable[Any], *, is_directed: bool = True) -> Panel:
    """Of records with ``tail``, ``head``, ``capacity`` and ``load``."""
    strokes = [
        Stroke(arc.tail, arc.head, arc.capacity, arc.load / arc.capacity) for arc in arcs if arc.capacity
    ]
    return Panel(strokes, "capacity", is_directed=is_directed)
