"""The options that several commands share, and the checks of their values."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.text import require_writable

PATH = click.Path(path_type=Path, readable=False)  # our own reader says what is wrong with a file
settings_option = click.option(
    "--set", "settings", multiple=True, metavar="KEY=VALUE", help="Set a field; may be repeated."
)
verbose_option = click.option(
    "-v", "--verbose", is_flag=True, help="Show the decisions that are taken, on standard error."
)


def solver_option(default: str) -> Any:
    """The decorator for ``--solver``, whose default differs between the commands."""
    words = f"Where the master runs. Default: {default}."
    return click.option("--solver", default=default, metavar="auto|gurobi|cplex|scip", help=words)


def parse_settings(pairs: Iterable[str], problem: str | None = None) -> dict[str, Any]:
    """The fields from ``--set`` and ``--problem``. A value is JSON if it reads as that, otherwise text."""
    settings = {}
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not key or not equals:
            raise InputError(f"--set takes KEY=VALUE, not {pair!r}")
        try:
            settings[key] = json.loads(value, parse_constant=str)
        except (ValueError, RecursionError):
            settings[key] = value
    if problem is not None:
        settings["problem"] = problem
    return settings


def require_outputs(inputs: Iterable[Path], **outputs: Path | None) -> None:
    """Fail before the solve if an output cannot be written, or would replace another of these files."""
    taken = {path.resolve(): "the problem file" for path in inputs}
    for option, path in outputs.items():
        if path is None:
            continue
        if path.is_file() or not path.exists():  # a device, such as /dev/null, loses nothing
            for other, words in taken.items():
                if _is_same_file(path, other):
                    raise InputError(f"--{option} names {words}, which would be lost", str(path))
        require_writable(path)
        taken[path.resolve()] = f"the file of --{option}"


def _is_same_file(path: Path, resolved: Path) -> bool:
    """Also through a hard link, or where letter case does not count."""
    return resolved == path.resolve() or (resolved.is_file() and path.exists() and path.samefile(resolved))
