"""XML whose elements know their line. Entities are never expanded."""

from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from mipcallbacks.core.errors import InputError

from .text import MAX_DEPTH


@dataclass(slots=True)
class Element:
    """One element, whose getters raise an ``InputError`` with its file and line."""

    name: str
    """Without its namespace."""
    attributes: dict[str, str]
    file: str
    line: int
    parts: list[str] = field(default_factory=list)
    """The pieces in which the parser delivers its text."""
    children: list["Element"] = field(default_factory=list)

    @property
    def text(self) -> str:
        """Its own text, without that of its children and without blanks around it."""
        return "".join(self.parts).strip()

    def error(self, cause: str) -> InputError:
        """An error at its line, for the caller to raise."""
        return InputError(cause, self.file, self.line)

    def all(self, name: str) -> list["Element"]:
        """Its direct children of this name."""
        return [child for child in self.children if child.name == name]

    def one(self, name: str) -> "Element":
        """Its direct child of this name, of which there has to be exactly one."""
        if len(found := self.all(name)) != 1:
            raise self.error(f"<{self.name}> needs one <{name}>, but has {len(found)}")
        return found[0]

    def attribute(self, name: str) -> str:
        """An attribute that has to be there."""
        if name not in self.attributes:
            raise self.error(f"<{self.name}> has no {name!r}")
        return self.attributes[name]


def parse(text: str, file: str) -> Element:
    """The root element. An entity is refused, since expanding one can read files or fill the memory."""
    parser = expat.ParserCreate("utf-8")  # the text is decoded already, whatever it declares
    open_elements = [Element("", {}, file, 1)]
    # Expat refuses blank lines above the declaration, so they are cut off, and counted here.
    skipped = text[: len(text) - len(text.lstrip())].count("\n")

    def refuse(cause: str) -> NoReturn:
        raise InputError(cause, file, parser.CurrentLineNumber + skipped)

    def start(name: str, attributes: dict[str, str]) -> None:
        if len(open_elements) > MAX_DEPTH:
            refuse(f"the XML is nested deeper than the limit of {MAX_DEPTH}")
        element = Element(name.rpartition(":")[2], attributes, file, parser.CurrentLineNumber + skipped)
        open_elements[-1].children.append(element)
        open_elements.append(element)

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = lambda data: open_elements[-1].parts.append(data)
    parser.EntityDeclHandler = lambda *_: refuse("XML entities are not expanded; write their text in place")
    parser.SkippedEntityHandler = lambda name, _: refuse(f"the XML entity {name!r} is not expanded")
    try:
        parser.Parse(text.lstrip().encode(), True)
    except expat.ExpatError as error:
        words = expat.ErrorString(error.code)
        is_cut_short = words in ("no element found", "unclosed token")
        cause = "the file is cut short" if is_cut_short else "this is not valid XML"
        raise InputError(f"{cause} ({words})", file, error.lineno + skipped) from None
    return open_elements[0].children[0]
