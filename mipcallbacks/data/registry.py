"""Problems, formats, generators and samples, found through entry points: ours and any third party's."""

from importlib.metadata import EntryPoint, entry_points
from typing import Any

from mipcallbacks.core.errors import InputError, unknown


def _entries(group: str) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=f"mipcallbacks.{group}s")}


def load(group: str, name: object) -> Any:
    entries = _entries(group)
    if not isinstance(name, str) or name not in entries:
        raise InputError(unknown(group, name, entries))
    return entries[name].load()


def load_all(group: str) -> dict[str, Any]:
    return {name: entry.load() for name, entry in _entries(group).items()}
