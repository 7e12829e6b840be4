"""Problems, formats, generators and samples, found through entry points: ours and any third party's.

A ``group`` is named in the singular: "problem" stands for the entry points in ``mipcallbacks.problems``.
"""

from importlib.metadata import EntryPoint, entry_points
from typing import Any

from mipcallbacks.core.errors import InputError, unknown

from .shared_names import require_ours


def _entries(group: str) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=f"mipcallbacks.{group}s")}


def load(group: str, name: object) -> Any:
    """Import what one entry point names. An unknown name is an ``InputError`` that suggests the nearest."""
    entries = _entries(group)
    if not isinstance(name, str) or name not in entries:
        raise InputError(unknown(group, name, entries))
    return _loaded(entries[name])


def load_all(group: str) -> dict[str, Any]:
    """Import what every entry point of the group names."""
    return {name: _loaded(entry) for name, entry in _entries(group).items()}


def _loaded(entry: EntryPoint) -> Any:
    require_ours(entry.module)
    if entry.module.startswith("formulations."):  # the package itself checks this only for its public names
        require_ours("formulations.common")
    return entry.load()
