"""From a file to its problem, through the entry points."""

from collections.abc import Mapping
from typing import Any

from .. import registry
from ..errors import InputError
from ..solution import Problem
from . import formats
from .text import PathLike


def load_problem(file: PathLike, settings: Mapping[str, Any]) -> tuple[Problem, dict[str, str]]:
    """The problem, and labelled lines on how the file was read."""
    known = registry.load_all("format")
    content = formats.read(file, known, settings)
    if "problem" not in content.fields.values:
        raise InputError("the file names no problem; give one with --problem", str(file))
    try:
        kind = registry.load("problem", content.fields.values["problem"])
    except InputError as error:
        raise content.fields.error(error.cause, "problem") from None
    problem: Problem = kind(content)
    assert content.reading is not None
    return problem, {"File": f"{file} ({known[content.reading.format].title})", "Problem": problem.describe()}
