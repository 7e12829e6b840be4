"""``mipcallbacks generate``."""

from pathlib import Path

import click

from mipcallbacks.core.errors import InputError
from mipcallbacks.data import documents, registry
from mipcallbacks.data.text import write_text

from . import terminal
from .inputs import PATH, parse_settings, settings_option


@click.command()
@click.argument("kind")
@settings_option
@click.option("--seed", default=0, metavar="N", help="The same seed gives the same instance.")
@click.option("--output", type=PATH, required=True, metavar="FILE", help="The problem file to write.")
def generate(kind: str, settings: tuple[str, ...], seed: int, output: Path) -> None:
    """Write a random problem of a KIND such as network-design."""
    fields = parse_settings(settings)
    if "seed" in fields:
        raise InputError("give the seed with --seed, not with --set")
    write_text(output, documents.dump(registry.load("generator", kind)(seed=seed, **fields)))
    terminal.warn(f"Wrote {output}")
