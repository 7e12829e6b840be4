"""Numbers as spreadsheets write them, with a decimal point or comma and perhaps marks between thousands."""

import re
from collections.abc import Iterable


def _pattern(decimal: str, others: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}([{others}' \u00a0\u202f’])\d{{3}}(?:\1\d{{3}})*)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def value(text: str, decimal: str) -> float | None:
    if not (found := _PATTERNS[decimal].fullmatch(text := text.replace("−", "-"))):
        return None
    return float((text.replace(found[1], "") if found[1] else text).replace(",", "."))


def decimal_marks(texts: Iterable[str]) -> dict[str, str]:
    """The marks for which there is evidence, each with a number that can be read in no other way."""
    evidence = {}
    for text in texts:
        if ("," in text or "." in text) and len(
            marks := [mark for mark in ".," if value(text, mark) is not None]
        ) == 1:
            evidence[marks[0]] = text
    return evidence
