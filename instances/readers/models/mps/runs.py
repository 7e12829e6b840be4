"""A piece of an MPS file as runs of ordinary lines, with their fields in arrays, and the other lines."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mipcallbacks.core.arrays import Ints

from ..fields import FIXED_FIELDS, Split

Words = NDArray[Any]
"""An array of ``str`` objects."""

_SHORTEST_RUN = 40
"""Fewer lines are read sooner one by one."""
_PARTS = 8
_LONGEST_FIXED_LINE = 160
"""Twice a punched card. Every line of a run is padded to the longest."""
_BLANK, _TAB, _LINE_END, _STAR = b" \t\n*"
_OTHER_BLANK = re.compile(r"[^\S \t\n]")


@dataclass(frozen=True)
class Table:
    """Lines by their fields. Line k has ``count[k]`` of ``words``, from ``first[k]`` on."""

    words: Words
    first: Ints
    count: Ints
    text: str
    """It holds all these lines, and perhaps more. What it lacks, no word has."""

    def field(self, place: int | Ints) -> Words:
        """One word of each line."""
        return self.words[self.first + place]

    def take(self, lines: NDArray[Any]) -> "Table":
        """Some of the lines."""
        return Table(self.words, self.first[lines], self.count[lines], self.text)

    def pairs(self) -> tuple[Ints, Words, Words]:
        """The line, the row and the number of the one or two pairs that end each line, in their order."""
        line = np.arange(len(self.count)).repeat(self.count // 2)
        place = (self.first + self.count % 2)[line]
        place[1:] += 2 * (line[1:] == line[:-1])
        return line, self.words[place], self.words[place + 1]


class _Piece:
    """Whole lines, and where ``str.split`` finds their words."""

    def __init__(self, text: str) -> None:
        self.text = text
        codes = np.frombuffer(f"\n{text}\n\n".encode(), np.uint8)
        controls = (codes < _BLANK).nonzero()[0]
        is_line_end = codes[controls] == _LINE_END
        is_blank, ends = codes <= _BLANK, controls[is_line_end][:-1]
        before = (is_blank[:-1] > is_blank[1:]).nonzero()[0].searchsorted(ends)
        self.first, self.count = before[:-1], np.diff(before)
        self.first_letter, self.second_letter = codes[ends[:-1] + 1], codes[ends[:-1] + 2]
        self.is_counted_right = bool((is_line_end | (codes[controls] == _TAB)).all()) and (
            text.isascii() or not _OTHER_BLANK.search(text)
        )

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")

    @cached_property
    def words(self) -> Words:
        words = self.text.split()
        return np.fromiter(words, object, len(words))


class Run(NamedTuple):
    """The lines from ``start`` to before ``end`` of a piece."""

    piece: _Piece
    start: int
    end: int
    filled: Ints | None = None
    """Those that are neither empty nor comments, if all of them are ordinary."""

    @property
    def line_count(self) -> int:
        """Comments included."""
        return self.end - self.start

    def lines(self) -> list[str]:
        """For the parser."""
        return self.piece.lines[self.start : self.end]

    def parts(self) -> list["Run"]:
        """Shorter runs of the same lines, or none if it is short already."""
        if self.filled is None or self.line_count < _PARTS * _SHORTEST_RUN:
            return []
        ends = np.linspace(self.start, self.end, _PARTS + 1).astype(int).tolist()
        filled = np.split(self.filled, self.filled.searchsorted(ends[1:-1]))
        return [Run(self.piece, *each) for each in zip(ends, ends[1:], filled, strict=False)]

    def table(self, split: Split) -> Table | None:
        """The fields as ``split`` finds them, or None if the lines have to be read one by one."""
        piece, filled = self.piece, self.filled
        if filled is None or not len(filled):
            return None
        if split is str.split:
            return Table(piece.words, piece.first[filled], piece.count[filled], piece.text)
        return _by_position([piece.lines[line] for line in filled.tolist()], piece.text)


def runs(text: str, keywords: Container[str]) -> Iterator[Run]:
    """All lines of the text, in order. An ordinary line has several words, and can be no heading."""
    piece, done = _Piece(text), 0
    if piece.is_counted_right:
        letter, count = piece.first_letter, piece.count
        may_be_sense = np.isin(piece.second_letter, list(b"Ss")) | (piece.second_letter > 127)
        is_empty = (count == 0) | ((letter == _STAR) & ~may_be_sense)
        is_ordinary = (count >= 2) & (letter <= _BLANK)
        if len(at_margin := ((count >= 3) & (letter > _BLANK) & (letter != _STAR)).nonzero()[0]):
            words = piece.words[piece.first[at_margin]].tolist()
            is_ordinary[at_margin] = [word.upper() not in keywords for word in words]
        others = np.r_[-1, (~is_empty & ~is_ordinary).nonzero()[0], len(count)]
        for k in (np.diff(others) > _SHORTEST_RUN).nonzero()[0]:
            start, end = int(others[k]) + 1, int(others[k + 1])
            if done < start:
                yield Run(piece, done, start)
            yield Run(piece, start, end, start + is_ordinary[start:end].nonzero()[0])
            done = end
    if done < len(piece.count):
        yield Run(piece, done, len(piece.count))


def _by_position(lines: list[str], text: str) -> Table | None:
    """The fields of the fixed format, or None if anything stands between them."""
    width = max(max(map(len, lines)), FIXED_FIELDS[-1].stop + 1)
    if width > _LONGEST_FIXED_LINE or "\t" in text:
        return None
    kind, code, encoding = ("S", "u1", "ascii") if text.isascii() else ("<U", "<u4", "utf-32-le")
    by_line = np.array(lines, dtype=f"{kind}{width}").view(code).reshape(len(lines), width)
    letters, count = np.ascontiguousarray(by_line.T), np.zeros(len(lines), dtype=np.int64)
    kept, is_between = np.zeros_like(letters), np.ones(width, dtype=bool)
    for place in FIXED_FIELDS:
        # A field is kept from its first letter to its last, and a line end is put after it.
        has_begun = letters[place] > _BLANK
        goes_on = has_begun.copy()
        for k in range(1, len(has_begun)):
            has_begun[k] |= has_begun[k - 1]
            goes_on[-k - 1] |= goes_on[-k]
        kept[place], kept[place.stop] = letters[place] * (has_begun & goes_on), has_begun[-1] * _LINE_END
        count += has_begun[-1]
        is_between[place] = False
    if (letters[is_between] > _BLANK).any():
        return None
    joined = kept.T.tobytes().translate(None, b"\0") if text.isascii() else kept.T[kept.T > 0].tobytes()
    words = joined.decode(encoding).split("\n")
    return Table(np.fromiter(words, object, len(words)), count.cumsum() - count, count, text)
