"""The sections of an LP file."""

import re
from itertools import pairwise
from typing import NamedTuple

from mipcallbacks.core.errors import InputError

_HEADINGS = {
    "minimise": r"min(?:imi[sz]e|imum)?",
    "maximise": r"max(?:imi[sz]e|imum)?",
    "general_constraints": r"general[ \t]+constr(?:aint)?s?|gencons|g\.c\.",
    "rows": r"subject[ \t]+to|such[ \t]+that|s\.t\.|st\.?|lazy[ \t]+constraints(?:[ \t]+[1-3]$)?",
    "cuts": r"user[ \t]+cuts",
    "bounds": r"bounds?",
    "binaries": r"bin(?:ary|aries)?",
    "integers": r"gen(?:erals?)?|int(?:egers?)?",
    "semis": r"semi(?:s|-continuous|-integer)?",
    "sets": r"sos",
    "piecewise": r"pwl(?:obj)?",
    "scenario": r"scenario",
    "end": r"end",
}
_HEADING = re.compile(
    r"^([ \t]*+)(?:" + "|".join(f"(?P<{kind}>{words})" for kind, words in _HEADINGS.items()) + r"):?(?!\S)",
    re.IGNORECASE | re.MULTILINE,
)
_COMMENT = re.compile(r"\\\*[^\\]*?\*\\|\\.*")
_OBJECTIVES = ("minimise", "maximise")


class Section(NamedTuple):
    kind: str
    start: int
    end: int


def without_comments(text: str) -> str:
    """Every line keeps its number."""
    return _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text).rstrip("\x1a \t\n")


def sections(text: str, file: str) -> list[Section]:
    """The first is the objective. ``text`` has no comments."""
    headings: list[re.Match[str]] = []
    for match in _HEADING.finditer(text):
        if not headings or _is_heading(match, headings[0]):
            headings.append(match)
    if not headings or headings[0].lastgroup not in _OBJECTIVES or text[: headings[0].start()].strip():
        raise InputError("the file must start with Minimize or Maximize", file, 1)
    last = next((each for each in headings if each.lastgroup == "end"), None)
    if last is None:
        cause = "the file is cut short: it has no End"
        if text.endswith(";"):
            cause = "this looks like lp_solve's format; only the LP format of CPLEX and Gurobi is read"
        raise InputError(cause, file, text.count("\n") + 1)
    if rest := text[last.end() :].lstrip():
        line = text.count("\n", 0, len(text) - len(rest)) + 1
        raise InputError(f"{rest.split()[0][:80]!r} stands after End", file, line)
    return [
        Section(str(heading.lastgroup), heading.end(), following.start())
        for heading, following in pairwise(headings)
    ]


def _is_heading(match: re.Match[str], first: re.Match[str]) -> bool:
    """Nothing stops a row or a variable from being called ``gen`` or ``st``."""
    text, words = match.string, match[0].strip()
    line_end = text.find("\n", match.end())
    rest = text[match.end() : line_end if line_end >= 0 else None].strip()
    if len(words.split()) > 1 or (match.lastgroup == "semis" and "-" in words):
        return True
    is_indented = len(match[1]) > len(first[1])
    if match.lastgroup in _OBJECTIVES or (words.endswith(":") and (rest or is_indented)):
        return False
    if rest:
        return not is_indented and rest[0] not in "+-*^<>=:"
    as_a_term = rf"[-+:\d.][ \t]*{re.escape(words)}(?!\S)|(?<!\S){re.escape(words)}[ \t]*[-+<>=]"
    return not (is_indented and re.search(as_a_term, text))
