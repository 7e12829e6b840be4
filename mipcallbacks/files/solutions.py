"""Saved solutions."""

from collections.abc import Mapping
from typing import Any

from ..graph.record import Record
from ..solution import Solution
from . import documents
from .text import PathLike, read_text, write_text

KIND = "mipcallbacks solution"
VERSION = 1


def document(solution: Solution) -> dict[str, Any]:
    reading = solution.reading
    how = reading and {"format": reading.format, "settings": dict(reading.settings)}
    return {"kind": KIND, "version": VERSION, "reading": how, **solution.to_dict()}


def save(solution: Solution, path: PathLike) -> None:
    write_text(path, documents.dump(document(solution)))


def load(path: PathLike) -> Record:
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
