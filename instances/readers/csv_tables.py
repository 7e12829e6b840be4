"""A table of arcs as CSV, with tables of nodes and demands beside it.

Spreadsheets differ by country, so the header's line, the delimiter and the decimal mark are all told from
the content. A table's ``kind`` is "arc", "demand" or "node".
"""

import csv
import io
import json
import os
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from difflib import get_close_matches
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from mipcallbacks.core.errors import InputError
from mipcallbacks.core.log import log
from mipcallbacks.data.formats import Format
from mipcallbacks.data.network import Network
from mipcallbacks.data.record import Record
from mipcallbacks.data.tables import NAME_COLUMNS, field_name, with_modules
from mipcallbacks.data.text import read_text

from .common import node_name

_NEEDED = {"arc": ("tail", "head"), "demand": ("source", "target"), "node": ("id",)}
_DELIMITERS = ",;\t|"
_HEADER_LINES, _HEADER_CHARACTERS = 20, 20_000
"""The header is looked for only so far, since every file of no other format is searched."""
_MISSPELLING_SIMILARITY = 0.7
"""Low enough for one wrong letter in "tail" or "head"."""
_MISSPELT_SCORE = 0.4
"""Against 1 for the exact heading. It is below a half, so two misspelt headings do not make a header."""
_TRUTH = {"true": True, "false": False, "yes": True, "no": False}


def _parse(text: str, file: str, decimal: Any = None, nodes: Any = ..., demands: Any = ...) -> Network:
    """A table that is left out is looked for beside the file. One that is None is not."""
    if decimal not in (None, ".", ","):
        raise InputError(f"'decimal' must be . or , and not {decimal!r}", file)
    arcs, path = _table(text, file, "arc", decimal), Path(file)
    if not arcs:
        raise InputError("the table has no rows", file, 1)
    if "amount" in arcs[0].values:
        raise InputError("these are demands; give the table of arcs", file, 1)
    network = Network([], arcs, [], Record({}, "", file))
    for name, kind, given in (("nodes", "node", nodes), ("demands", "demand", demands)):
        source = _beside(path, name) if given is ... else given
        if isinstance(source, str | os.PathLike):
            other = Path(source) if Path(source).exists() else path.parent / source
            table: Any = _table(read_text(other), str(other), kind, decimal)
            network = replace(network, **{name: table})
        elif source is not None:
            network = network.with_fields({name: source})
    return network


def _beside(arcs: Path, table: str) -> Path | None:
    """The table that is named like that of the arcs. Either may be packed."""
    name, found = re.subn("(?i)arcs", table, arcs.name.removesuffix(".gz"), count=1)
    if not found:
        return None
    files = (arcs.with_name(name + ending) for ending in ("", ".gz"))
    return next((file for file in files if file.is_file()), None)


def _table(text: str, file: str, kind: str, decimal: str | None) -> list[Record]:
    if (header := _find_header(text, kind)) is None:
        raise InputError(f"the table of {kind}s needs a header with {' and '.join(_NEEDED[kind])}", file, 1)
    rows = _rows(text, file, kind, header)
    marks = [decimal] if decimal else _possible_decimal_marks(rows, file)
    log.info(
        "table of %ss in %s: header on line %d, delimiter %r, decimal mark %s",
        kind,
        file,
        header.lines_above + 1,
        header.delimiter,
        " or ".join(map(repr, marks)),
    )

    def value(name: str, cell: str, line: int) -> Any:
        if name in NAME_COLUMNS:
            return node_name(cell)
        # Where commas part the cells, a number without one is read by the first mark alone.
        is_plain = header.delimiter == "," and "," not in cell
        return _cell_value(name, cell, marks[:1] if is_plain else marks, file, line)

    def record(place: int, line: int, row: dict[str, str]) -> Record:
        values = with_modules({name: value(name, cell, line) for name, cell in row.items()})
        return Record(values, f"{kind} {place}", file, lambda _: line)

    return [record(place, line, row) for place, (line, row) in enumerate(rows, 1)]


class _Header(NamedTuple):
    lines_above: int
    delimiter: str


def _find_header(text: str, kind: str) -> _Header | None:
    """The line and delimiter that best give the needed columns. Of equals, the first, and then the widest."""
    needed, candidates = _NEEDED[kind], []
    for place, line in enumerate(islice(text[:_HEADER_CHARACTERS].split("\n"), _HEADER_LINES)):
        for delimiter in _DELIMITERS:
            names = [field_name(cell.strip().strip('"'), kind) for cell in line.split(delimiter)]
            score = sum(_heading_score(name, names) for name in needed)
            # One heading may be misspelt, so that the message can name it.
            if score > len(needed) - 1 and (len(names) > 1 or kind == "node"):
                candidates.append(((score, -place, len(names)), _Header(place, delimiter)))
    if not candidates:
        return None
    _, header = max(candidates)
    return header


def _heading_score(name: str, names: list[str]) -> float:
    if name in names:
        return 1.0
    return 0.0 if _misspelling_of(name, names) is None else _MISSPELT_SCORE


def _misspelling_of(name: str, names: list[str]) -> str | None:
    return next(iter(get_close_matches(name, names, 1, _MISSPELLING_SIMILARITY)), None)


def _rows(text: str, file: str, kind: str, header: _Header) -> list[tuple[int, dict[str, str]]]:
    """Each row's line, and its cells that are not empty by field."""
    (header_line, headings), *body = _split_into_cells(text, file, header)
    names = [field_name(heading, kind) for heading in headings]
    for name in _NEEDED[kind]:
        if name not in names:
            near = _misspelling_of(name, names)
            hint = "" if near is None else f"; is {near!r} misspelt?"
            raise InputError(f"the header has no column {name!r}{hint}", file, header_line)
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"two columns stand for {twice[0]!r}", file, header_line)
    rows = []
    for line, cells in body:
        if not any(cells) or cells == headings:  # tables that were joined repeat their header
            continue
        if any(cell for cell, name in zip_longest(cells, names) if not name):
            hint = "; is it a decimal comma?" if header.delimiter == "," else ""
            raise InputError(f"a value has no heading above it{hint}", file, line)
        if any(names[len(cells) :]):
            cause = f"the row has {len(cells)} cells, but the header {len(names)}; is the file cut short?"
            raise InputError(cause, file, line)
        rows.append((line, {name: cell for name, cell in zip(names, cells, strict=False) if cell}))
    return rows


def _split_into_cells(text: str, file: str, header: _Header) -> list[tuple[int, list[str]]]:
    """From the header on, each row with its line. Accents get one encoding, so that equal names match."""
    skipped = header.lines_above
    table = io.StringIO(text.split("\n", skipped)[-1])
    reader = csv.reader(table, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    try:
        return [
            (skipped + reader.line_num, [unicodedata.normalize("NFC", cell.strip()) for cell in row])
            for row in reader
        ]
    except csv.Error as error:
        cause = f"a quotation mark is out of place, or the file is cut short ({error})"
        raise InputError(cause, file, skipped + reader.line_num) from None


def _cell_value(name: str, cell: str, marks: list[str], file: str, line: int) -> Any:
    """JSON, a number on which all possible decimal marks agree, a truth value, or else the text."""
    if cell[0] in "[{":
        try:
            return json.loads(cell)
        except (ValueError, RecursionError):
            raise InputError(f"{name!r} starts like JSON but is not", file, line) from None
    readings = [_number(cell, mark) for mark in marks]
    if len(set(readings)) > 1:
        meanings = " or ".join(f"{each:g}" for each in readings if each is not None)
        advice = "name the decimal mark with --set decimal=. or decimal=,"
        raise InputError(f"{cell!r} could mean {meanings}; {advice}", file, line)
    return _TRUTH.get(cell.lower(), cell) if readings[0] is None else readings[0]


def _possible_decimal_marks(rows: Iterable[tuple[int, dict[str, str]]], file: str) -> list[str]:
    """The one that some number needs, or both if every number can be read either way."""
    examples = {}
    for _, row in rows:
        for name, cell in row.items():
            if name not in NAME_COLUMNS and ("," in cell or "." in cell):
                fitting = [mark for mark in _NUMBER_BY_MARK if _number(cell, mark) is not None]
                if len(fitting) == 1:
                    examples[fitting[0]] = cell
    if len(examples) > 1:
        raise InputError(f"it mixes decimal marks, as in {examples['.']!r} and {examples[',']!r}", file)
    return list(examples or _NUMBER_BY_MARK)


def _number(text: str, decimal: str) -> float | None:
    """Its value with this decimal mark and perhaps marks between thousands, or None if it is no number."""
    text = text.replace("−", "-")
    if not (found := _NUMBER_BY_MARK[decimal].fullmatch(text)):
        return None
    if found["thousands"]:
        text = text.replace(found["thousands"], "")
    return float(text.replace(",", "."))


def _number_pattern(decimal: str, other_mark: str) -> re.Pattern[str]:
    thousands = rf"(?P<thousands>[{other_mark}' \u00a0\u202f’])"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}{thousands}\d{{3}}(?:(?P=thousands)\d{{3}})*)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_NUMBER_BY_MARK = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}

FORMAT = Format(
    "CSV tables", lambda text: _find_header(text, "arc") is not None, _parse, ("nodes", "demands", "decimal")
)
