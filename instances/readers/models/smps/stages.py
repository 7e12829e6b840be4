"""The time file, which tells the stage of each of the core's variables and rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mipcallbacks.core.arrays import Flags
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.model import MatrixModel

from ..fields import expect
from ..mps.read import MpsFile
from ..parts import LineError
from ..sides import Sides
from .lines import SectionParser, parsed


@dataclass(frozen=True, eq=False)
class StagedCore:
    """The core with the first stage's variables and rows before the second's."""

    model: MatrixModel
    row_names: list[str]
    sides: Sides
    first_width: int
    first_height: int
    periods: list[str]
    written: MpsFile
    """For the names of its objective, its other rows of type N and its vectors."""

    @cached_property
    def columns(self) -> dict[str, int]:
        """The variables' numbers by name."""
        return {name: column for column, name in enumerate(self.model.names)}

    @cached_property
    def rows(self) -> dict[str, int]:
        """The rows' numbers by name."""
        return {name: row for row, name in enumerate(self.row_names)}


def staged(core: MpsFile, text: str, file: str) -> StagedCore:
    """Read the time file, and put the core in its order."""
    parser = parsed(text, file, lambda: _TimeParser(core, file))
    is_late_column, is_late_row = parser.second_stage()
    model, names = core.content.model, core.content.row_names
    for entry in np.flatnonzero(is_late_column[model.rows.index] & ~is_late_row[model.rows.row])[:1]:
        row, column = names[model.rows.row[entry]], model.names[model.rows.index[entry]]
        cause = f"the row {row!r} of the first stage holds the variable {column!r} of the second"
        raise InputError(f"{cause}; move one of them to the other stage", file, parser.period_lines[1])
    columns, rows = is_late_column.argsort(kind="stable"), is_late_row.argsort(kind="stable")
    ordered = replace(
        model,
        lower=model.lower[columns],
        upper=model.upper[columns],
        integer=model.integer[columns],
        cost=model.cost[columns],
        rows=model.rows.take(rows).on(columns.argsort()),
        names=[model.names[column] for column in columns.tolist()],
    )
    sizes = int((~is_late_column).sum()), int((~is_late_row).sum())
    return StagedCore(
        ordered, [names[row] for row in rows.tolist()], core.sides.take(rows), *sizes, parser.periods, core
    )


class _TimeParser(SectionParser):
    """An implicit file names each period's first variable and row. An explicit one lists them all."""

    title, headings = "TIME", ("PERIODS", "ROWS", "COLUMNS")

    def __init__(self, core: MpsFile, file: str) -> None:
        super().__init__(file)
        self.core = core
        self.numbers = {
            "variable": {name: column for column, name in enumerate(core.content.model.names)},
            "row": {name: row for row, name in enumerate(core.content.row_names)},
        }
        self.periods: list[str] = []
        self.period_lines: list[int] = []
        self.starts: list[tuple[int, int | None]] = []  # a row of type N has no number
        self.listed: dict[str, dict[int, int]] = {"variable": {}, "row": {}}  # the period of each

    def start(self, words: list[str]) -> None:
        if self.section != "PERIODS" and self.starts:
            raise LineError(f"PERIODS names where each period starts, so {self.section} cannot follow")

    def take(self, fields: list[str]) -> None:
        if self.section == "PERIODS":
            self._period(fields)
            return
        kind = "row" if self.section == "ROWS" else "variable"
        expect(fields, (2,), f"a {kind} and its period")
        if fields[1] not in self.periods:
            raise LineError(f"unknown period {fields[1]!r}; known: {', '.join(self.periods) or 'none'}")
        number, period = self._number(kind, fields[0]), self.periods.index(fields[1])
        if number is not None and self.listed[kind].setdefault(number, period) != period:
            raise LineError(f"the {kind} {fields[0]!r} is listed in two periods")

    def _number(self, kind: str, name: str) -> int | None:
        if kind == "row" and name in self.core.free_rows:
            return None
        if name not in self.numbers[kind]:
            raise LineError(f"the core has no {kind} {name!r}")
        return self.numbers[kind][name]

    def _period(self, fields: list[str]) -> None:
        counts = (1, 3)
        if self.periods:
            counts = (3, 3) if self.starts else (1, 1)
        expect(fields, counts, "a period's first variable, first row and name; or in every line only a name")
        if fields[-1] in self.periods:
            raise LineError(f"the period {fields[-1]!r} is listed twice")
        self.periods.append(fields[-1])
        self.period_lines.append(self.line)
        if len(fields) == 3:
            column = self._number("variable", fields[0])
            assert column is not None
            self.starts.append((column, self._number("row", fields[1])))

    def second_stage(self) -> tuple[Flags, Flags]:
        """Which variables and which rows belong to it."""
        if (count := len(self.periods)) != 2:
            cause = (
                f"this programme has {count} stages" if count > 2 else "this file names fewer than two stages"
            )
            line = self.period_lines[2] if count > 2 else self.line
            names = f" ({', '.join(self.periods[:5])}{', ...' if count > 5 else ''})" if count else ""
            raise InputError(f"{cause}{names}, and only two-stage programmes are supported", self.file, line)
        columns, rows = self._from_starts() if self.starts else map(self._from_list, self.numbers)
        if columns.all() or not columns.any():
            empty = 0 if columns.all() else 1
            cause = f"the period {self.periods[empty]!r} has no variables"
            raise InputError(cause, self.file, self.period_lines[empty])
        return columns, rows

    def _from_starts(self) -> tuple[Flags, Flags]:
        (first_column, first_row), (column, row) = self.starts
        if first_column or first_row:
            kind = "variable" if first_column else "row"
            name = next(iter(self.numbers[kind]))
            cause = f"the first period must start with the core's first {kind}, {name!r}"
            raise InputError(cause, self.file, self.period_lines[0])
        if row is None:
            cause = "the second period must start with a constraint, not with a row of type N"
            raise InputError(cause, self.file, self.period_lines[1])
        return np.arange(len(self.numbers["variable"])) >= column, np.arange(len(self.numbers["row"])) >= row

    def _from_list(self, kind: str) -> Flags:
        periods = self.listed[kind]
        for name, number in self.numbers[kind].items():
            if number not in periods:
                raise InputError(f"the {kind} {name!r} is listed in no period", self.file, self.line)
        return np.array([periods[number] for number in range(len(periods))], dtype=bool)
