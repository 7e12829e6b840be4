"""The layout that time and stochastic files share: headings at the margin, and indented fields."""

from collections.abc import Callable
from typing import TypeVar

from mipcallbacks.core.errors import InputError

from ..fields import Split, free_or_fixed
from ..parts import END_PADDING, QUOTED_LINE_LENGTH, LineError


class SectionParser:
    """A subclass takes each heading in ``start``, and each other line in ``take``."""

    title: str
    """The file's first word."""
    headings: tuple[str, ...]

    def __init__(self, file: str) -> None:
        self.file, self.line, self.section = file, 0, ""

    def start(self, words: list[str]) -> None:
        """Begin ``section``. These are the further words of its heading, in capitals."""
        raise NotImplementedError

    def take(self, fields: list[str]) -> None:
        """Read one line of ``section``."""
        raise NotImplementedError

    def _read(self, line: str, split: Split) -> None:
        words = line.split()
        if not words or line[0] == "*":
            return
        word, quoted = words[0].upper(), repr(" ".join(words)[:QUOTED_LINE_LENGTH])
        if self.section == "ENDATA":
            raise LineError(f"{quoted} stands after ENDATA")
        if not self.section and word in (self.title, "NAME"):
            self.section = self.title
        elif word == "ENDATA" and len(words) == 1:
            self.section = word
        elif word in self.headings and (not line[0].isspace() or self.section in ("", self.title)):
            self.section = word
            self.start([each.upper() for each in words[1:]])
        elif self.section in ("", self.title):
            raise LineError(
                f"expected {self.title} and then a section such as {self.headings[0]}, not {quoted}"
            )
        else:
            self.take(split(line))


Parser = TypeVar("Parser", bound=SectionParser)


def parsed(text: str, file: str, new_parser: Callable[[], Parser]) -> Parser:
    """A parser that has read all lines, in the free format or else in the fixed one."""
    lines = text.rstrip(END_PADDING).split("\n")
    if not any(line.strip().upper() == "ENDATA" for line in reversed(lines)):
        raise InputError("the file is cut short: it has no ENDATA", file, len(lines))

    def read(split: Split) -> Parser:
        parser = new_parser()
        try:
            for parser.line, line in enumerate(lines, 1):
                parser._read(line, split)
        except LineError as error:
            raise InputError(str(error), file, parser.line) from None
        return parser

    return free_or_fixed(read, file)
