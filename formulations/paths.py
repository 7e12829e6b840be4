"""Paths and routes in a solution."""

from collections.abc import Hashable
from typing import Any, NamedTuple


class Path(NamedTuple):
    amount: float
    nodes: tuple[Hashable, ...]
    arcs: tuple[int, ...]
    """Positions among the arcs, which tell parallel ones apart."""


class Route(NamedTuple):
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
