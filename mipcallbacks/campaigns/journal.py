"""A campaign's file: a header line, and then one JSON row a line, appended as each run ends."""

import json
import os
from pathlib import Path

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.text import PathLike, require_writable, write_text

from .job import MEASURES, Row

KIND = "mipcallbacks campaign"
VERSION = 1
_NEEDED = {"key", "instance", "method", "solver", "seed", "status", "verified", "time_limit", *MEASURES}


def read_rows(path: PathLike) -> tuple[list[Row], int]:
    """With the length in bytes of the whole lines. A last line without its end was cut off by a kill."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", str(path)) from None
    *lines, rest = data.split(b"\n")
    header, *rows = map(_object, [*lines, rest])
    if header.get("kind") != KIND:
        raise InputError("this is not a campaign's file; name another for the results", str(path), 1)
    if header.get("version") != VERSION:
        raise InputError(f"version {header.get('version')!r} needs a newer mipcallbacks", str(path), 1)
    for number, (line, row) in enumerate(zip(lines[1:], rows, strict=False), 2):
        if line.strip() and not row.keys() >= _NEEDED:
            raise InputError("this row is damaged; delete the line to have it run again", str(path), number)
    return [row for row in rows if row.keys() >= _NEEDED], len(data) - len(rest) * (not _object(rest))


def _object(line: bytes) -> Row:
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


class Journal:
    def __init__(self, path: PathLike | None) -> None:
        self._path, self.rows = path, dict[str, Row]()
        if path is None:
            return
        require_writable(path)
        if not Path(path).exists() or not Path(path).stat().st_size:
            write_text(path, json.dumps({"kind": KIND, "version": VERSION}) + "\n")
        rows, length = read_rows(path)
        self.rows = {row["key"]: row for row in rows}
        with open(path, "r+b") as file:
            file.truncate(length)
            file.seek(length - 1)
            file.write(b"\n" * (file.read(1) != b"\n"))

    def add(self, row: Row) -> None:
        self.rows[row["key"]] = row
        if self._path is not None:
            with open(self._path, "ab") as file:
                file.write(json.dumps(row).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
