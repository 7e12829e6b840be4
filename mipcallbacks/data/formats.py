"""Knowing a file's format by its content."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from mipcallbacks.core.errors import InputError

from .model_file import ModelFile
from .network import Network, Reading
from .text import PathLike, read_text

Content = Network | ModelFile
"""Either has ``fields``, of which ``problem`` names the class that takes it."""
_LOOSEST = "csv"
"""It is tried last, since any text might hold two words with a comma between them."""


@dataclass(frozen=True)
class Format:
    """What an entry point in the group ``mipcallbacks.formats`` names."""

    title: str
    recognises: Callable[[str], bool]
    """Given the file's text."""
    parse: Callable[..., Content]
    """Given the text, the file's name, and as keywords those of ``settings`` that the user has set."""
    settings: tuple[str, ...] = ()


def read(path: PathLike, formats: Mapping[str, Format], settings: Mapping[str, Any]) -> Content:
    """Read a file with the first format that knows it, and set ``settings`` as fields of its content."""
    text, file = read_text(path), str(path)
    if not text.strip():
        raise InputError("the file is empty", file, 1)
    for name, each in sorted(formats.items(), key=lambda entry: entry[0] == _LOOSEST):
        if each.recognises(text):
            own = {key: value for key, value in settings.items() if key in each.settings}
            rest = {key: value for key, value in settings.items() if key not in own}
            content = each.parse(text, file, **own).with_fields(rest)
            return replace(content, reading=Reading(file, name, dict(settings)))
    titles = ", ".join(each.title for each in formats.values())
    hint = "; a table of arcs needs the columns 'tail' and 'head'" * (".csv" in file.lower())
    raise InputError(f"the content is in no known format{hint}; known: {titles}", file, 1)
