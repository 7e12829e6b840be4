"""From a file to its problem, through the entry points."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mipcallbacks.core.errors import InputError
from mipcallbacks.data import formats, registry
from mipcallbacks.data.text import PathLike, files_read

from .solution import Problem


class Loaded(NamedTuple):
    problem: Problem
    lines: dict[str, str]
    """How the file was read, by label."""
    files: dict[Path, str]
    """The file and its companions, such as a table of demands, each with its digest."""


def load_problem(file: PathLike, settings: Mapping[str, Any]) -> Loaded:
    known = registry.load_all("format")
    with files_read() as files:
        content = formats.read(file, known, settings)
        if "problem" not in content.fields.values:
            raise InputError("the file names no problem; give one with --problem", str(file))
        try:
            kind = registry.load("problem", content.fields.values["problem"])
        except InputError as error:
            raise content.fields.error(error.cause, "problem") from None
        problem: Problem = kind(content)
    assert content.reading is not None
    companions = "".join(f", with {each}" for each in files if each != Path(file))
    read = f"{file} ({known[content.reading.format].title}){companions}"
    return Loaded(problem, {"File": read, "Problem": problem.describe()}, files)
