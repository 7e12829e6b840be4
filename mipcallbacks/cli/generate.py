"""``mipcallbacks generate``."""

from pathlib import Path
from typing import Annotated

import typer

from .. import registry
from ..errors import InputError
from ..files import documents
from ..files.text import write_text
from . import terminal
from .inputs import SettingsOption, parse_settings


def generate(
    kind: Annotated[str, typer.Argument(metavar="KIND", help="Such as network-design.")],
    output: Annotated[Path, typer.Option(metavar="FILE", help="The problem file to write.")],
    settings: SettingsOption = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same instance.")] = 0,
) -> None:
    """Write a random problem file."""
    fields = parse_settings(settings)
    if "seed" in fields:
        raise InputError("give the seed with --seed, not with --set")
    write_text(output, documents.dump(registry.load("generator", kind)(seed=seed, **fields)))
    terminal.warn(f"Wrote {output}")
