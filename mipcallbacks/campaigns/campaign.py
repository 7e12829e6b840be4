"""The rows of a comparison, and the results file that keeps them.

That file has a header line, and then one JSON row a line, appended as each run ends.
"""

import csv
import io
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.text import PathLike, require_writable, write_text

from . import analysis, display
from .job import MEASURES, Row

KIND = "mipcallbacks campaign"
VERSION = 1
"""Of the results file's format."""
_NEEDED = {"key", "instance", "method", "solver", "seed", "status", "verified", "time_limit", *MEASURES}
_BYTE_ORDER_MARK = "\ufeff"
"""Without it, Excel does not read a CSV file as UTF-8."""


@dataclass(frozen=True, repr=False)
class Campaign:
    """The runs of a comparison, as ``mipcallbacks.compare`` returns them. ``print`` shows the tables.

    Attributes:
        rows: A dict for each run, with what was asked, the ``status`` and what was measured.
            docs/compare.md lists the keys.
    """

    rows: Sequence[Row]

    def __repr__(self) -> str:
        return f"<Campaign: {len(self.rows)} runs>"

    def __str__(self) -> str:
        return display.text(self.rows)

    @staticmethod
    def load(path: PathLike) -> "Campaign":
        """Open a results file.

        Args:
            path: What ``compare`` was given as ``results``. Its campaign may have been killed.

        Returns:
            All the runs that it holds.

        Raises:
            InputError: It cannot be read, is no results file, or has a damaged row.
        """
        rows, _ = _read_rows(path)
        return Campaign(rows)

    @property
    def disagreements(self) -> list[str]:
        """A sentence for each run whose bound, or claim of infeasibility, contradicts another's solution."""
        return analysis.disagreements(self.rows)

    def summary(self) -> list[dict[str, Any]]:
        """How the methods compare over all instances and seeds.

        Returns:
            A dict for each ``method`` and ``solver``, with the numbers of ``runs`` and of those ``solved``,
            and the shifted geometric means of ``seconds``, ``nodes``, ``iterations``, ``cuts`` and
            ``plugin_seconds``. An unsolved run counts with at least its time limit. A baseline's also has
            ``matched``: its runs that report what another run has proven, which count with their own time.
        """
        return analysis.summary(self.rows)

    def to_csv(self, path: PathLike) -> None:
        """Write the rows without their histories.

        Text that a spreadsheet would take for a formula gets a leading apostrophe.

        Args:
            path: The file to write.

        Raises:
            InputError: It cannot be written.
        """
        names = list(dict.fromkeys(name for row in self.rows for name in row if name != "history"))
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(names)
        writer.writerows([_csv_cell(row.get(name)) for name in names] for row in self.rows)
        write_text(path, _BYTE_ORDER_MARK + text.getvalue())

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page: the tables, a performance profile, and the bounds over time.

        Args:
            path: The file to write.

        Raises:
            InputError: It cannot be written.
        """
        from .report import page  # it loads Matplotlib

        write_text(path, page(self.rows))


class DisagreementError(RuntimeError):
    """One run's bound passes another's verified solution or a baseline's objective, so one is wrong.

    Attributes:
        campaign: All the rows. Its ``disagreements`` name the runs.
    """

    def __init__(self, campaign: Campaign) -> None:
        super().__init__("the methods disagree: " + "; ".join(campaign.disagreements))
        self.campaign = campaign


def _csv_cell(value: Any) -> Any:
    if isinstance(value, dict):
        return json.dumps(value)
    if not isinstance(value, str):
        return value
    may_run_as_formula = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    return f"'{value}" if may_run_as_formula else value


class ResultsFile:
    """The rows so far, by their job's key. Without a path, they are kept only in memory."""

    def __init__(self, path: PathLike | None) -> None:
        self._path = path
        self.rows: dict[str, Row] = {}
        if path is None:
            return
        require_writable(path)
        if not Path(path).exists() or not Path(path).stat().st_size:
            write_text(path, json.dumps({"kind": KIND, "version": VERSION}) + "\n")
        rows, intact_bytes = _read_rows(path)
        self.rows = {row["key"]: row for row in rows}
        with open(path, "r+b") as file:  # the next row has to start a line
            file.truncate(intact_bytes)
            file.seek(intact_bytes - 1)
            if file.read(1) != b"\n":
                file.write(b"\n")

    def add(self, row: Row) -> None:
        """Once this returns, the row is on disk."""
        self.rows[row["key"]] = row
        if self._path is not None:
            with open(self._path, "ab") as file:
                file.write(json.dumps(row).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())


def _read_rows(path: PathLike) -> tuple[list[Row], int]:
    """The rows, and the file's length in bytes without a last line that a kill has cut off."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", str(path)) from None
    *lines, unended = data.split(b"\n")
    header, *rows = map(_json_object, [*lines, unended])
    if header.get("kind") != KIND:
        raise InputError("this is not a campaign's file; name another for the results", str(path), 1)
    if header.get("version") != VERSION:
        raise InputError(f"version {header.get('version')!r} needs a newer mipcallbacks", str(path), 1)
    for number, (line, row) in enumerate(zip(lines[1:], rows, strict=False), 2):
        if line.strip() and not row.keys() >= _NEEDED:
            raise InputError("this row is damaged; delete the line to have it run again", str(path), number)
    intact_bytes = len(data) if _json_object(unended) else len(data) - len(unended)
    return [row for row in rows if row.keys() >= _NEEDED], intact_bytes


def _json_object(line: bytes) -> Row:
    """Empty if the line holds none."""
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}
