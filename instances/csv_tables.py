"""A table of arcs as CSV, with tables of nodes and demands beside it."""

import csv
import io
import json
import os
import re
import unicodedata
from dataclasses import replace
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import Any

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.formats import Format
from mipcallbacks.data.network import Network
from mipcallbacks.data.record import Record
from mipcallbacks.data.tables import NAMES, field_name, nested
from mipcallbacks.data.text import read_text

from . import numerals
from .topology import node_name

_NEEDED = {"arc": ("tail", "head"), "demand": ("source", "target"), "node": ("id",)}
_TITLE_LINES = 20
_TRUTH = {"true": True, "false": False, "yes": True, "no": False}


def _header(text: str, kind: str) -> tuple[int, str] | None:
    """Its line from 0, and the delimiter. A misspelt header is taken if there is no better one."""
    best: tuple[float, int, int, str] = (0.0, 0, 0, "")
    for place, line in enumerate(islice(text[:20_000].split("\n"), _TITLE_LINES)):
        for delimiter in ",;\t|":
            names = [field_name(cell.strip().strip('"'), kind) for cell in line.split(delimiter)]
            score = sum(
                1.0 if name in names else 0.4 * bool(get_close_matches(name, names, 1, 0.7))
                for name in _NEEDED[kind]
            )
            if score > len(_NEEDED[kind]) - 1 and (len(names) > 1 or kind == "node"):
                best = max(best, (score, -place, len(names), delimiter))
    return (-best[1], best[3]) if best[0] else None


def _cells(text: str, file: str, kind: str) -> tuple[str, list[tuple[int, dict[str, str]]]]:
    """The delimiter, and each row that is not empty with its line."""
    if (found := _header(text, kind)) is None:
        raise InputError(f"the table of {kind}s needs a header with {' and '.join(_NEEDED[kind])}", file, 1)
    skipped, delimiter = found
    reader = csv.reader(
        io.StringIO(text.split("\n", skipped)[-1]), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    try:
        lines = [
            (skipped + reader.line_num, [unicodedata.normalize("NFC", cell.strip()) for cell in row])
            for row in reader
        ]
    except csv.Error as error:
        raise InputError(
            f"a quotation mark is out of place, or the file is cut short ({error})",
            file,
            skipped + reader.line_num,
        ) from None
    (line, headings), rows = lines[0], []
    names = [field_name(heading, kind) for heading in headings]
    for name in (name for name in _NEEDED[kind] if name not in names):
        hint = "".join(f"; is {near!r} misspelt?" for near in get_close_matches(name, names, 1, 0.7))
        raise InputError(f"the header has no column {name!r}{hint}", file, line)
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"two columns stand for {twice[0]!r}", file, line)
    for line, cells in (each for each in lines[1:] if any(each[1]) and each[1] != headings):
        if any(cell for cell, name in zip(cells, names + [""] * len(cells), strict=False) if not name):
            raise InputError(
                "a value has no heading above it" + "; is it a decimal comma?" * (delimiter == ","),
                file,
                line,
            )
        if len(cells) < len(names) and any(names[len(cells) :]):
            raise InputError(
                f"the row has {len(cells)} cells, but the header {len(names)}; is the file cut short?",
                file,
                line,
            )
        rows.append((line, {name: cell for name, cell in zip(names, cells, strict=False) if cell}))
    return delimiter, rows


def _table(text: str, file: str, kind: str, decimal: str | None) -> list[Record]:
    delimiter, rows = _cells(text, file, kind)
    evidence = numerals.decimal_marks(
        cell for _, row in rows for name, cell in row.items() if name not in NAMES
    )
    if decimal is None and len(evidence) > 1:
        raise InputError(f"it mixes decimal marks, as in {evidence['.']!r} and {evidence[',']!r}", file)
    marks = [decimal] if decimal else list(evidence) or [".", ","]

    def value(name: str, cell: str, line: int) -> Any:
        if name in NAMES:
            return node_name(cell)
        if cell[0] in "[{":
            try:
                return json.loads(cell)
            except (ValueError, RecursionError):
                raise InputError(f"{name!r} starts like JSON but is not", file, line) from None
        readings = [
            numerals.value(cell, mark)
            for mark in (marks[:1] if delimiter == "," and "," not in cell else marks)
        ]
        if len(set(readings)) > 1:
            ways = " or ".join(f"{each:g}" for each in readings if each is not None)
            raise InputError(
                f"{cell!r} could mean {ways}; name the decimal mark with --set decimal=. or decimal=,",
                file,
                line,
            )
        return _TRUTH.get(cell.lower(), cell) if readings[0] is None else readings[0]

    def record(place: int, line: int, row: dict[str, str]) -> Record:
        values = nested({name: value(name, cell, line) for name, cell in row.items()})
        return Record(values, f"{kind} {place}", file, lambda _: line)

    return [record(place, line, row) for place, (line, row) in enumerate(rows, 1)]


def _beside(arcs: Path, table: str) -> Path | None:
    """The table that is named like that of the arcs. Either may be packed."""
    name, found = re.subn("(?i)arcs", table, arcs.name.removesuffix(".gz"), count=1)
    files = (arcs.with_name(name + ending) for ending in ("", ".gz") if found)
    return next((file for file in files if file.is_file()), None)


def _parse(text: str, file: str, decimal: Any = None, **others: Any) -> Network:
    if decimal not in (None, ".", ","):
        raise InputError(f"'decimal' must be . or , and not {decimal!r}", file)
    arcs, path = _table(text, file, "arc", decimal), Path(file)
    if not arcs or "amount" in arcs[0].values:
        raise InputError(
            "these are demands; give the table of arcs" if arcs else "the table has no rows", file, 1
        )
    network = Network([], arcs, [], Record({}, "", file))
    for name in ("nodes", "demands"):
        given = others.get(name, _beside(path, name))
        if isinstance(given, str | os.PathLike):
            own = Path(given) if Path(given).exists() else path.parent / given
            network = replace(network, **{name: _table(read_text(own), str(own), name[:-1], decimal)})  # type: ignore[arg-type]
        elif given is not None:
            network = network.with_fields({name: given})
    return network


FORMAT = Format(
    "CSV tables", lambda text: _header(text, "arc") is not None, _parse, ("nodes", "demands", "decimal")
)
