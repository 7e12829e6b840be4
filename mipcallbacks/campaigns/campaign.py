"""The results of a comparison."""

import csv
import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mipcallbacks.data.text import PathLike, write_text

from . import analysis
from .job import Row
from .journal import read_rows


@dataclass(frozen=True, repr=False)
class Campaign:
    rows: Sequence[Row]
    """A dict for each run."""

    def __repr__(self) -> str:
        return f"<Campaign: {len(self.rows)} runs>"

    @staticmethod
    def load(path: PathLike) -> "Campaign":
        """All that a results file holds."""
        return Campaign(read_rows(path)[0])

    @property
    def disagreements(self) -> list[str]:
        return analysis.disagreements(self.rows)

    def summary(self) -> list[dict[str, Any]]:
        """For each method and solver: the runs solved, and shifted geometric means."""
        return analysis.summary(self.rows)

    def to_csv(self, path: PathLike) -> None:
        """Everything but the histories. Text that a spreadsheet would take for a formula gets a leading '."""
        names = [
            name for name in dict.fromkeys(name for row in self.rows for name in row) if name != "history"
        ]
        writer = csv.writer(text := io.StringIO())
        writer.writerows([names, *([_inert(row.get(name)) for name in names] for row in self.rows)])
        write_text(path, "\ufeff" + text.getvalue())

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page."""
        from .report import page

        write_text(path, page(self.rows))


class DisagreementError(RuntimeError):
    """One run's bound passes another's verified solution. ``campaign`` holds all the rows."""

    def __init__(self, campaign: Campaign) -> None:
        super().__init__("the methods disagree: " + "; ".join(campaign.disagreements))
        self.campaign = campaign


def _inert(value: Any) -> Any:
    if isinstance(value, dict):
        return json.dumps(value)
    is_risky = isinstance(value, str) and (value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r"))
    return f"'{value}" if is_risky else value
