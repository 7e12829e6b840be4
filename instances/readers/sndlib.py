"""SNDlib's native network format: sections in round brackets, with an entry a line."""

import re
from collections.abc import Iterator
from typing import Any

from mipcallbacks.core.errors import InputError, unknown
from mipcallbacks.data.formats import Format
from mipcallbacks.data.network import Network
from mipcallbacks.data.record import Record

from .common import NUMBER

_HEADER = re.compile(r"\s*\?SNDlib native format\s*(?:;\s*type:\s*(\w+))?", re.IGNORECASE)
_NODE_SECTION = re.compile(r"^[ \t]*NODES\s*\(", re.MULTILINE | re.IGNORECASE)
_REQUIRED = ("NODES", "LINKS", "DEMANDS")
_OPTIONAL = ("META", "ADMISSIBLE_PATHS")
_SECTIONS = _REQUIRED + _OPTIONAL
_DEMAND_WORDS = 8
"""As in ``name ( source target ) routing_unit value max_path_length``."""
_LINK_NUMBERS = {
    "capacity": "pre-installed capacity",
    "capacity_cost": "pre-installed capacity cost",
    "unit_cost": "routing cost",
    "fixed_cost": "set-up cost",
}


class _SndlibLine:
    """The words of one entry, taken from left to right. ``what`` names a word in a message."""

    def __init__(self, content: str, number: int, file: str) -> None:
        self.words = content.replace("(", " ( ").replace(")", " ) ").split()
        self.number, self.label = number, ""
        self._file, self._next = file, 0

    def error(self, cause: str) -> InputError:
        """An error at this line, for the caller to raise."""
        return InputError(f"{self.label}: {cause}" if self.label else cause, self._file, self.number)

    def peek(self) -> str | None:
        """The next word, without taking it. None at the end."""
        return self.words[self._next] if self._next < len(self.words) else None

    def word(self, what: str) -> str:
        """Take a word that is no bracket."""
        word = self.peek()
        if word is None or word in "()":
            raise self.error(f"the {what} is missing")
        self._next += 1
        return word

    def expect(self, mark: str | None) -> None:
        """Take this bracket, or with None, check that the line ends."""
        if (word := self.peek()) != mark:
            wanted, found = (repr(each) if each else "the end of the line" for each in (mark, word))
            raise self.error(f"expected {wanted} but found {found}")
        self._next += 1

    def value(self, what: str, *, signed: bool = False) -> float:
        """Take a number."""
        word = self.word(what)
        if not NUMBER.fullmatch(word):
            hint = "; write decimals with a point and no thousands mark" if "," in word else ""
            raise self.error(f"the {what} must be a number, not {word!r}{hint}")
        if float(word) < 0 and not signed:
            raise self.error(f"the {what} must not be negative, but is {word}")
        return float(word)

    def name(self, kind: str, taken: dict[str, Record]) -> str:
        """Take the entry's name, which has to be new. It labels the errors from here on."""
        name = self.word(f"{kind}'s name")
        self.label = f"{kind} {name}"
        if name in taken:
            raise self.error(f"this name is already used on line {taken[name].locate(())}")
        return name

    def ends(self, nodes: dict[str, Record]) -> tuple[str, str]:
        """Take two known nodes in brackets."""
        self.expect("(")
        ends = self.word("source node"), self.word("target node")
        self.expect(")")
        for node in ends:
            if node not in nodes:
                raise self.error(f"unknown node {node!r}, which the NODES section does not list")
        return ends

    def words_up_to_bracket(self) -> list[str] | None:
        """Take the words up to a ')', and that too. None, taking nothing, if a '(' or the end comes first."""
        rest = self.words[self._next :]
        if ")" not in rest or "(" in (words := rest[: rest.index(")")]):
            return None
        self._next += len(words) + 1
        return words

    def record(self, **values: Any) -> Record:
        """The record of the whole entry, which has to end here."""
        self.expect(None)
        return self.part(self.label, **values)

    def part(self, label: str, **values: Any) -> Record:
        """A record that stands on this line, perhaps among others."""
        number = self.number
        return Record(values, label, self._file, lambda path: number)


def _entries(text: str, file: str) -> Iterator[tuple[str, _SndlibLine]]:
    """Each line of the sections that matter, with its section's name."""
    lines = text.rstrip().split("\n")
    contents = [(number, line.partition("#")[0].strip()) for number, line in enumerate(lines, 1)]
    seen: set[str] = set()
    section, depth, opened = "", 0, 0
    for number, content in contents:
        if not content or (not seen and content.startswith("?")):
            continue
        if depth == 0:
            line = _SndlibLine(content, number, file)
            section, opened = line.word("section's name").upper(), number
            if number == len(lines) and line.peek() is None and not seen.issuperset(_REQUIRED):
                break  # the file ends within a section's first line
            depth = 1 if _opens_section(line, section, seen) else 0
            seen.add(section)
        elif content == ")":
            depth -= 1
        elif section == "ADMISSIBLE_PATHS":
            depth += content.count("(") - content.count(")")
            if number < len(lines):
                yield section, _SndlibLine(content, number, file)
        elif number < len(lines) and section != "META":  # an open section's last line is reported below
            line = _SndlibLine(content, number, file)
            if line.words[0].upper() in _SECTIONS and line.words[1:] == ["("]:
                raise line.error(f"the section {section}, from line {opened}, is not closed by ')'")
            yield section, line
    if depth:
        raise InputError(f"the file is cut short: the section {section} is not closed", file, len(lines))
    if missing := [name for name in _REQUIRED if name not in seen]:
        raise InputError(f"the section {missing[0]} is missing; is the file cut short?", file, len(lines))


def _opens_section(line: _SndlibLine, section: str, seen: set[str]) -> bool:
    """Check the rest of a section's first line. False if the section is empty and closes on that line."""
    if section not in _SECTIONS:
        raise line.error(unknown("section", section, [name.lower() for name in _SECTIONS]))
    if section in seen:
        raise line.error(f"the section {section} appears twice")
    line.expect("(")
    is_empty = line.peek() == ")"
    if is_empty:
        line.expect(")")
    line.expect(None)
    return not is_empty


def _node(line: _SndlibLine, name: str) -> Record:
    if line.peek() is None:
        return line.record(id=name)
    line.expect("(")
    if line.peek() == ")":
        line.expect(")")
        return line.record(id=name)
    x, y = line.value("longitude", signed=True), line.value("latitude", signed=True)
    line.expect(")")
    return line.record(id=name, x=x, y=y)


def _link(line: _SndlibLine, name: str, nodes: dict[str, Record]) -> Record:
    tail, head = line.ends(nodes)
    numbers = {field: line.value(what) for field, what in _LINK_NUMBERS.items()}
    modules = []
    line.expect("(")
    while line.peek() not in (")", None):
        modules.append({"capacity": line.value("module capacity"), "cost": line.value("module cost")})
    line.expect(")")
    return line.record(id=name, tail=tail, head=head, modules=modules, **numbers)


def _demand(line: _SndlibLine, name: str, nodes: dict[str, Record]) -> Record:
    source, target = line.ends(nodes)
    if len(line.words) < _DEMAND_WORDS:  # with one number left out, the others would be read in its place
        raise line.error(
            "a number is missing: expected the routing unit, the demand value and the path length"
        )
    unit, amount = line.value("routing unit"), line.value("demand value")
    if (line.peek() or "").upper() == "UNLIMITED":
        line.word("path length")
        hops = None
    else:
        hops = line.value("maximum path length")
    values: dict[str, Any] = {
        "amount": amount,
        "routing_unit": unit,
        "max_hops": hops,
        "admissible_paths": [],
    }
    return line.record(id=name, source=source, target=target, **values)


def _add_paths(lines: list[_SndlibLine], demands: dict[str, Record]) -> None:
    """A demand's name opens its list, and each path has a line of its own."""
    paths = None
    for line in lines:
        while line.peek() is not None:
            if line.peek() == ")":
                line.expect(")")
                continue
            name = line.word("name")
            line.expect("(")
            if (links := line.words_up_to_bracket()) is None:
                if name not in demands:
                    raise line.error(f"unknown demand {name!r}, which the DEMANDS section does not list")
                paths = demands[name].values["admissible_paths"]
            elif links:
                if paths is None:
                    raise line.error(f"the path {name} belongs to no demand")
                paths.append(line.part(f"path {name}", links=links))


def _parse(text: str, file: str) -> Network:
    header = _HEADER.match(text)
    if header and (header[1] or "").lower() in ("model", "solution"):
        raise InputError(f"this is an SNDlib {header[1]} file, not a network", file, 1)
    nodes: dict[str, Record] = {}
    links: dict[str, Record] = {}
    demands: dict[str, Record] = {}
    paths: list[_SndlibLine] = []
    # The nodes come first, wherever their section stands, since the others refer to them.
    for section, line in sorted(_entries(text, file), key=lambda entry: entry[0] != "NODES"):
        if section == "NODES":
            name = line.name("node", nodes)
            nodes[name] = _node(line, name)
        elif section == "LINKS":
            name = line.name("link", links)
            links[name] = _link(line, name, nodes)
        elif section == "DEMANDS":
            name = line.name("demand", demands)
            demands[name] = _demand(line, name, nodes)
        else:
            paths.append(line)
    _add_paths(paths, demands)
    fields = Record({"problem": "network-design"}, "", file)
    return Network(list(nodes.values()), list(links.values()), list(demands.values()), fields)


FORMAT = Format("SNDlib native", lambda text: bool(_HEADER.match(text) or _NODE_SECTION.search(text)), _parse)
