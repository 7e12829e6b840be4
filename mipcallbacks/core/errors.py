"""The errors that the package raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from typing import Any


class InputError(ValueError):
    """Bad data or a bad option. The message starts with the file and line, where there are any.

    Args:
        cause: What is wrong, without the place.
        file: The file that holds the fault, if any.
        line: Its line in that file, counted from 1.

    Each argument is kept as an attribute of the same name.
    """

    def __init__(self, cause: str, file: str | None = None, line: int | None = None) -> None:
        parts = [file] if file else []
        if line:
            parts.append(f"line {line}")
        place = ", ".join(parts)
        super().__init__(f"{place}: {cause}" if place else cause)
        self.cause, self.file, self.line = cause, file, line


class SolverError(RuntimeError):
    """A solver or another optional package is missing, unlicensed, or failed.

    The message names the package, and passes on the solver's own words where it gave any.
    """


class LicenceLimitError(SolverError):
    """The model is larger than the solver's licence allows.

    The message gives the model's size, the limit and the ways out, such as ``solver="scip"``.
    """


def needing(module: str, requirement: str) -> Any:
    """Import an optional package, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise SolverError(f"{module} is not installed; install it with: pip install {requirement}") from error


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The words for a name that is not known: the nearest known one, or else all of them."""
    known = list(known)
    nearest = get_close_matches(str(name).lower(), known, n=1)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"known: {', '.join(known) or 'none'}"
    return f"unknown {kind} {name!r}; {hint}"
