"""File formats: what a reader returns, and how a file's content tells which reader it needs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mipcallbacks.core.errors import InputError
from mipcallbacks.core.log import log
from mipcallbacks.core.model import MatrixModel

from .network import Network, Reading
from .record import Record
from .text import PathLike, read_text

_TRIED_LAST = "csv"
"""Any text might hold two words with a comma between them, so every other format comes first."""


@dataclass(frozen=True, repr=False)
class ModelFile:
    """What a file holds when it is a whole model, as in MPS or LP, rather than a network.

    Attributes:
        model: Its variables, rows and objective.
        row_names: One for each of ``model.rows``.
        extra_names: One for each of ``model.extras.constraints``.
        notes: Wherever the reading rests on a convention, or leaves something out.
        fields: The name of the problem that takes it, and the user's settings.
        reading: How the file was read.
    """

    model: MatrixModel
    row_names: Sequence[str]
    extra_names: Sequence[str]
    notes: Sequence[str]
    fields: Record
    reading: Reading | None = None

    def __repr__(self) -> str:
        return f"<ModelFile: {self.model.width} variables, {len(self.model.rows)} rows>"

    def with_fields(self, fields: Mapping[str, Any]) -> "ModelFile":
        """A copy in which ``fields`` are added to its own, or replace them."""
        return replace(self, fields=replace(self.fields, values={**self.fields.values, **fields}))


Content = Network | ModelFile
"""Either has ``fields``, of which ``problem`` names the class that takes it."""


@dataclass(frozen=True)
class Format:
    """A file format, as an entry point in the group ``mipcallbacks.formats`` names it.

    Attributes:
        title: Its name in messages, such as "SNDlib native".
        recognises: Takes a file's text, and tells whether it is meant to be in this format. It is asked
            about files of other formats too, so it should be quick and raise nothing.
        parse: Takes the text, the file's name, and as keywords those of ``settings`` that the user has set.
            It returns a ``Network``, and raises ``InputError`` for a damaged file.
        settings: The names of the settings that ``parse`` takes. All others become fields of its result.
    """

    title: str
    recognises: Callable[[str], bool]
    parse: Callable[..., Content]
    settings: tuple[str, ...] = ()


def read(path: PathLike, formats: Mapping[str, Format], settings: Mapping[str, Any]) -> Content:
    """Read a file with the first format that knows it, and set ``settings`` as fields of its content."""
    text, file = read_text(path), str(path)
    if not text.strip():
        raise InputError("the file is empty", file, 1)
    for name, candidate in sorted(formats.items(), key=lambda entry: entry[0] == _TRIED_LAST):
        if candidate.recognises(text):
            for_parser = {key: value for key, value in settings.items() if key in candidate.settings}
            fields = {key: value for key, value in settings.items() if key not in for_parser}
            content = candidate.parse(text, file, **for_parser).with_fields(fields)
            log.info("read %s as %s: %s", file, candidate.title, _sizes(content))
            return replace(content, reading=Reading(file, name, dict(settings)))
    titles = ", ".join(each.title for each in formats.values())
    hint = "; a table of arcs needs the columns 'tail' and 'head'" if ".csv" in file.lower() else ""
    raise InputError(f"the content is in no known format{hint}; known: {titles}", file, 1)


def _sizes(content: Content) -> str:
    """Without a network's nodes: counting them also checks them, which is left to the problem."""
    if isinstance(content, Network):
        return f"{len(content.arcs)} arcs, {len(content.demands)} demands"
    if isinstance(content, ModelFile):
        return f"{content.model.width} variables, {len(content.model.rows)} rows"
    return f"a {type(content).__name__}"
