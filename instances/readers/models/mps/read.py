"""From the text of an MPS file to its model."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.formats import ModelFile
from mipcallbacks.data.text import Pieces, in_pieces

from ..fields import Split, free_or_fixed
from ..parts import END_PADDING
from ..sides import Sides
from .bulk import READERS
from .parser import KEYWORDS, MpsParser
from .runs import Run, runs

_END = re.compile(r"^[^\S\n]*+ENDATA[^\S\n]*+$", re.IGNORECASE | re.MULTILINE)


class MpsFile(NamedTuple):
    """A model, and what else of its file the other files of an SMPS programme refer to."""

    content: ModelFile
    sides: Sides
    objective_name: str
    free_rows: set[str]
    """All rows of type N, the objective among them."""
    vectors: dict[str, str]
    """By section, the name of its one vector."""
    first_extra_line: int | None
    """Where the first section starts that a linear model does not have."""


def read_mps(text: str | Pieces, file: str, *, is_core: bool = False) -> MpsFile:
    """The model in an MPS file, or an ``InputError`` with the line of the first fault.

    Published cores of SMPS programmes repeat right-hand sides, so ``is_core`` allows that if they agree.
    """
    pieces = in_pieces(text) if isinstance(text, str) else text

    def read(split: Split) -> MpsParser:
        parser = MpsParser(file, split, is_core)
        for piece in _without_padding(pieces):
            for run in runs(piece, KEYWORDS):
                _read_run(parser, run)
        return parser

    try:
        parser = free_or_fixed(read, file)
    except InputError:
        _require_end(pieces, file)
        raise
    if parser.section != "ENDATA":
        _require_end(pieces, file)
    content, linear = parser.finish(), parser.linear
    return MpsFile(
        content,
        linear.sides(),
        parser.objective_name,
        parser.free_rows,
        linear.vectors,
        parser.first_extra_line,
    )


def _read_run(parser: MpsParser, run: Run) -> None:
    """At once if it can be. If not, in parts, so that one rare line does not slow thousands."""
    in_bulk = READERS.get(parser.section)
    if in_bulk and (table := run.table(parser.split)) and in_bulk(parser.linear, table):
        parser.line += run.line_count
    elif in_bulk and (parts := run.parts()):
        for part in parts:
            _read_run(parser, part)
    else:
        parser.read(run.lines())


def _without_padding(pieces: Pieces) -> Iterator[str]:
    """The pieces without the line end between them, and without what follows the file's last word."""
    held: list[str] = []
    for piece in pieces():
        if piece.lstrip(END_PADDING):
            yield from (each.removesuffix("\n") for each in held)
            held.clear()
        held.append(piece)
    yield from (each.rstrip(END_PADDING) for each in held[:1])


def _require_end(pieces: Pieces, file: str) -> None:
    """A file that is cut short has other faults too, and this is the one to name."""
    has_end, lines = False, 0
    for piece in _without_padding(pieces):
        has_end, lines = has_end or bool(_END.search(piece)), lines + piece.count("\n") + 1
    if not has_end:
        raise InputError("the file is cut short: it has no ENDATA", file, lines) from None
