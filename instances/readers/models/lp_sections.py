"""The sections of an LP file."""

import re
from itertools import pairwise
from typing import NamedTuple

from mipcallbacks.core.errors import InputError

from .parts import END_PADDING, QUOTED_LINE_LENGTH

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
    r"^(?P<indent>[ \t]*+)(?:"
    + "|".join(f"(?P<{kind}>{words})" for kind, words in _HEADINGS.items())
    + r"):?(?!\S)",
    re.IGNORECASE | re.MULTILINE,
)
_COMMENT = re.compile(r"\\\*[^\\]*?\*\\|\\.*")
_OBJECTIVES = ("minimise", "maximise")


class LpSection(NamedTuple):
    """A key of ``_HEADINGS``, and the positions in the text between this heading and the next."""

    kind: str
    start: int
    end: int


def without_comments(text: str) -> str:
    """The text with a blank for each comment, so that every line keeps its number."""
    return _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text).rstrip(END_PADDING)


def sections(text: str, file: str) -> list[LpSection]:
    """Split a text without comments at its headings. The first section is the objective."""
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
        raise InputError(f"{rest.split()[0][:QUOTED_LINE_LENGTH]!r} stands after End", file, line)
    return [
        LpSection(str(heading.lastgroup), heading.end(), following.start())
        for heading, following in pairwise(headings)
    ]


def _is_heading(match: re.Match[str], first: re.Match[str]) -> bool:
    """Tell a heading from a row or a variable, which may be called ``gen`` or ``st`` too."""
    text, words = match.string, match[0].strip()
    line_end = text.find("\n", match.end())
    rest = text[match.end() : line_end if line_end >= 0 else None].strip()
    if len(words.split()) > 1 or (match.lastgroup == "semis" and "-" in words):  # no name has these
        return True
    is_indented = len(match["indent"]) > len(first["indent"])
    if match.lastgroup in _OBJECTIVES:  # the objective has begun already
        return False
    if words.endswith(":") and (rest or is_indented):  # a row's label
        return False
    if rest:
        return not is_indented and rest[0] not in "+-*^<>=:"
    # Alone on an indented line, it is a variable if the file uses it as one anywhere.
    as_a_term = rf"[-+:\d.][ \t]*{re.escape(words)}(?!\S)|(?<!\S){re.escape(words)}[ \t]*[-+<>=]"
    return not (is_indented and re.search(as_a_term, text))
