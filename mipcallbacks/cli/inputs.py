"""From command-line arguments to a problem."""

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


def solver_option(default: str) -> Any:
    words = f"Where the master runs. Default: {default}."
    return click.option("--solver", default=default, metavar="auto|gurobi|cplex|scip", help=words)


def parse_settings(pairs: Iterable[str]) -> dict[str, Any]:
    """A value is JSON if it reads as that, and otherwise text."""
    settings = {}
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not key or not equals:
            raise InputError(f"--set takes KEY=VALUE, not {pair!r}")
        try:
            settings[key] = json.loads(value, parse_constant=str)
        except (ValueError, RecursionError):
            settings[key] = value
    return settings


def require_outputs(inputs: Iterable[Path], **outputs: Path | None) -> None:
    """Fail before the solve if an output cannot be written, or would replace another of these files."""
    taken = {path.resolve(): "the problem file" for path in inputs}
    for option, path in outputs.items():
        if path is not None:
            same = [
                words
                for other, words in taken.items()
                if other == path.resolve() or (other.is_file() and path.exists() and path.samefile(other))
            ]
            if same and (path.is_file() or not path.exists()):
                raise InputError(f"--{option} names {same[0]}, which would be lost", str(path))
            require_writable(path)
            taken[path.resolve()] = f"the file of --{option}"
