"""The parser for MPS files, free or fixed."""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.formats import ModelFile

from .fields import expect, free_or_fixed
from .parts import (
    END_PADDING,
    LIMITED_SIDES,
    QUOTED_LINE_LENGTH,
    LineError,
    ModelParts,
    RowSwitch,
    number,
    side,
    unsupported,
)
from .sides import Sides, with_infinities

_REFUSED = {
    "GENCONS": "general constraints (GENCONS)",
    "PWLOBJ": "piecewise-linear objectives (PWLOBJ)",
    "PWLNAM": "piecewise-linear constraints (PWLNAM)",
    "PWL": "piecewise-linear constraints (PWL)",
}
_WITH_ARGUMENT = ("NAME", "OBJSENSE", "OBJNAME", "LAZYCONS", "QCMATRIX")
_BOUND_SENSES = {"LO": "G", "LI": "G", "UP": "L", "UI": "L", "FX": "E"}
_BARE_BOUNDS = {
    "FR": {"G": "-inf", "L": "inf"},
    "MI": {"G": "-inf"},
    "PL": {"L": "inf"},
    "BV": {"G": "0", "L": "1"},
}
"""The types that take no number, with the limits that they stand for."""
_SENSE = re.compile(r"(MIN|MAX)(IMI[SZ]E)?", re.IGNORECASE)
_OBJECTIVE, _FREE = -1, -2
"""In place of a row's number: the objective, and any further row of type N."""
_MULTI_OBJECTIVE_FIELDS = 6
"""Gurobi writes a priority, a weight and two tolerances after each of several objectives."""


class MpsFile(NamedTuple):
    """A model, and what else of its file the other files of an SMPS programme refer to."""

    content: ModelFile
    sides: Sides
    objective_name: str
    free_rows: set[str]
    """All rows of type N, the objective among them."""
    vectors: dict[str, str]
    """By section, the name of its one vector."""
    first_extra_line: int | None
    """Where the first section starts that a linear model does not have."""


def read_mps(text: str, file: str, *, is_core: bool = False) -> MpsFile:
    """The model in an MPS file, or an ``InputError`` with the line of the first fault."""
    lines = text.rstrip(END_PADDING).split("\n")
    if not any(line.strip().upper() == "ENDATA" for line in reversed(lines)):
        raise InputError("the file is cut short: it has no ENDATA", file, len(lines))
    parser = free_or_fixed(lambda split: _MpsParser(file, is_core).read(lines, split), file)
    rhs, ranges = np.zeros(len(parser.senses)), np.full(len(parser.senses), np.nan)
    for numbers, section in ((rhs, "RHS"), (ranges, "RANGES")):
        for row, value in parser.sides[section].items():
            if row >= 0:
                numbers[row] = value
    sides = Sides(np.array(parser.senses, dtype=str), with_infinities(rhs), ranges)
    free = {name for name, row in parser.rows.items() if row < 0}
    return MpsFile(parser.finish(), sides, parser.objective_name, free, parser.vectors, None)


class _MpsParser:
    """Hands each line's fields to the method for its section."""

    def __init__(self, file: str, is_core: bool) -> None:
        self.is_core = is_core
        self.parts, self.line, self.section = ModelParts(file), 0, ""
        self.sense, self.objective_name = "", ""
        self.rows: dict[str, int] = {}
        self.senses: list[str] = []  # by row
        self.entries: list[str] = []  # the lines of COLUMNS for HiGHS
        self.sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.bounds: dict[str, dict[int, float]] = {"G": {}, "L": {}}
        self.vectors: dict[str, str] = {}  # by section, the name of its one vector
        # The column that is being read: its name, its rows so far, and where its entries start.
        self.column_name, self.column_rows, self.first_entry = "", set[int](), 0
        self.is_marked = False  # between the markers INTORG and INTEND
        self.marked: set[int] = set()  # integer by those markers
        self.integers: set[int] = set()  # integer by the type of a bound
        self.negative_uppers: dict[int, int] = {}  # by column, the line of that bound
        self.cells: dict[tuple[int, int], int] = {}  # the line of each entry of the objective's matrix
        self.quadratic_row = _OBJECTIVE

    def read(self, lines: list[str], split: Callable[[str], list[str]]) -> "_MpsParser":
        """Check all lines, which ``split`` cuts into fields, and gather what they state."""
        readers = {
            "NAME": self._stray,
            "OBJSENSE": self._objective_sense,
            "OBJNAME": self._objective_name,
            **dict.fromkeys(("ROWS", "LAZYCONS", "USERCUTS"), self._row),
            "COLUMNS": self._column,
            **dict.fromkeys(self.sides, self._side),
            "BOUNDS": self._bound,
            "SOS": self._set,
            **dict.fromkeys(("QUADOBJ", "QMATRIX", "QCMATRIX"), self._product),
            "INDICATORS": self._indicator,
            "ENDATA": self._stray,
        }
        read: Callable[[list[str]], None] = self._stray
        try:
            for self.line, line in enumerate(lines, 1):
                words = line.split()
                if len(words) > 1 and line[0] == " ":  # nearly every line
                    read(words if split is str.split else split(line))
                    continue
                if line.upper().startswith("*SENSE:MAX"):  # PuLP states the sense nowhere else
                    self.sense = "MAX"
                    self.parts.notes.append("maximised, as its *SENSE comment says")
                if not words or line[0] == "*":
                    continue
                word = words[0].upper()
                names_vector = word in (*self.sides, "BOUNDS") and len(words) == 2 and word != self.section
                takes_more = (word in _WITH_ARGUMENT or names_vector) and not line[0].isspace()
                if word in readers and (len(words) == 1 or takes_more) and self.section != "ENDATA":
                    self._start(word, words[1:])
                    read = readers[word]
                    if word.startswith("OBJ") and words[1:]:
                        read(words[1:])
                elif word in _REFUSED and not line[0].isspace():
                    raise unsupported(_REFUSED[word])
                elif not line[0].isspace() and len(words) <= 2 and self.section in ("COLUMNS", "BOUNDS"):
                    raise LineError(f"the section {words[0]!r} is unknown or not supported")
                else:
                    read(words if split is str.split else split(line))
        except LineError as error:
            raise InputError(str(error), self.parts.file, self.line) from None
        return self

    def _start(self, section: str, words: list[str]) -> None:
        """Check that the last section is complete, and begin the next."""
        if self.is_marked:
            raise LineError("the marker 'INTORG' has no 'INTEND'")
        if self.section == "QMATRIX":
            for (one, other), line in self.cells.items():
                if (other, one) not in self.cells:
                    cause = "QMATRIX must list both halves of the matrix; QUADOBJ takes one"
                    raise InputError(cause, self.parts.file, line)
        self.section, self.quadratic_row = section, _OBJECTIVE
        if section == "QCMATRIX":
            self.quadratic_row = self._constraint(" ".join(words))
        elif section == "USERCUTS":
            self.parts.notes.append("user cuts count as rows")

    def _stray(self, fields: list[str]) -> None:
        where = "after ENDATA" if self.section == "ENDATA" else "outside any known section"
        raise LineError(f"{' '.join(fields)[:QUOTED_LINE_LENGTH]!r} stands {where}")

    def _objective_sense(self, fields: list[str]) -> None:
        if not _SENSE.fullmatch(" ".join(fields)):
            raise LineError(f"the objective's sense must be MIN or MAX, not {' '.join(fields)!r}")
        self.sense = fields[0][:3].upper()

    def _objective_name(self, fields: list[str]) -> None:
        if self.rows:
            raise LineError("OBJNAME must come before ROWS")
        self.objective_name = " ".join(fields)

    def _row(self, fields: list[str]) -> None:
        kind = fields[0].upper()
        if kind == "N" and len(fields) == _MULTI_OBJECTIVE_FIELDS:
            raise LineError("several objectives are not supported; keep one")
        expect(fields, (2,), "a row's type and name")
        name = fields[1]
        if kind not in ("N", "E", "G", "L"):
            raise LineError(f"a row's type must be N, E, G or L, not {fields[0]!r}")
        if name in self.rows:
            raise LineError(f"the row {name!r} is listed twice")
        if kind != "N":
            self.rows[name] = len(self.senses)
            self.senses.append(kind)
            self.parts.row_names.append(name)
        elif self.objective_name in ("", name):
            self.objective_name, self.rows[name] = name, _OBJECTIVE
        else:
            self.rows[name] = _FREE

    def _known_row(self, name: str) -> int:
        if name not in self.rows:
            raise LineError(f"unknown row {name!r}")
        return self.rows[name]

    def _constraint(self, name: str) -> int:
        """The number of a row that is not of type N."""
        if (row := self._known_row(name)) < 0:
            raise LineError(f"the row {name!r} is of type N, so it cannot stand in {self.section}")
        return row

    def _column(self, fields: list[str]) -> None:
        if "'MARKER'" in fields:
            expected = "'INTEND'" if self.is_marked else "'INTORG'"
            if fields[-1] != expected:
                raise LineError(f"expected the marker {expected}, not {fields[-1]}")
            self.is_marked = not self.is_marked
            return
        expect(fields, (3, 5), "a variable and one or two pairs of row and number")
        name, columns = fields[0], self.parts.columns
        if name != self.column_name:
            if name in columns:
                raise LineError(f"the entries of the variable {name!r} must stand together")
            if self.is_marked:
                self.marked.add(len(columns))
            self.entries.append(f" v{len(columns)} r{_OBJECTIVE} 0")  # it may have no other entry
            self.column_name, self.column_rows, columns[name] = name, set(), len(columns)
            self.first_entry = len(self.entries) - 1
        for place in range(1, len(fields), 2):
            row, value = self._known_row(fields[place]), number(fields[place + 1])
            if not value or row == _FREE:  # SCIP repeats zeros
                continue
            if row in self.column_rows:
                raise LineError(f"the variable {name!r} has two entries in the row {fields[place]!r}")
            self.column_rows.add(row)
            self.entries.append(f" v{len(columns) - 1} r{row} {fields[place + 1]}")
            if row == _OBJECTIVE:  # it takes the place of the 0
                self.entries[self.first_entry] = self.entries.pop()

    def _only_vector(self, name: str) -> None:
        if (first := self.vectors.setdefault(self.section, name)) != name:
            raise LineError(f"{self.section} holds a second vector, {name!r}, after {first!r}; keep one")

    def _side(self, fields: list[str]) -> None:
        expect(fields, (2, 3, 4, 5), "one or two pairs of row and number")
        if len(fields) % 2:  # the vector's name may be left out
            self._only_vector(fields.pop(0))
        given = self.sides[self.section]
        for name, word in zip(fields[::2], fields[1::2], strict=True):
            row = self._known_row(name) if self.section == "RHS" else self._constraint(name)
            if row in given and not (self.is_core and given[row] == number(word, may_be_infinite=True)):
                raise LineError(f"the row {name!r} is given twice in {self.section}")
            if row == _OBJECTIVE:
                given[row] = number(word)
            elif self.section == "RANGES":
                given[row] = number(word, may_be_infinite=True)
            elif row != _FREE:
                given[row] = side(word, self.senses[row])

    def _bound(self, fields: list[str]) -> None:
        kind = fields[0].upper()
        if kind in ("SC", "SI"):
            name = next((word for word in fields[2:0:-1] if word in self.parts.columns), fields[-1])
            raise unsupported(f"semi-continuous and semi-integer variables, such as {name!r},")
        if kind in _BARE_BOUNDS:
            expect(fields, (2, 3, 4), "a bound's type, vector and variable")
            if len(fields) == 4:  # some writers add a number that means nothing
                number(fields.pop(), may_be_infinite=True)
            words = _BARE_BOUNDS[kind]
        elif kind in _BOUND_SENSES:
            expect(fields, (3, 4), "a bound's type, vector, variable and number")
            words = dict.fromkeys(LIMITED_SIDES[_BOUND_SENSES[kind]], fields.pop())
        else:
            raise LineError(f"unknown type of bound or section {fields[0]!r}")
        column = self.parts.column(fields[-1])
        if len(fields) == 3:
            self._only_vector(fields[1])
        if kind in ("BV", "LI", "UI"):
            self.integers.add(column)
        for sense, word in words.items():  # a later bound replaces an earlier one
            self.bounds[sense][column] = side(word, sense)
        if self.bounds["L"].get(column, 0) < 0:
            self.negative_uppers[column] = self.line

    def _set(self, fields: list[str]) -> None:
        kind = fields[0].upper()
        if kind in ("S1", "S2") and (fields[0] not in self.parts.columns or len(fields) != 2):
            # The name follows the type and perhaps the word SOS. Without one, the last field stands in.
            place = 2 if fields[1:2] == ["SOS"] else 1
            self.parts.start_set(fields[min(place, len(fields) - 1)], int(kind[1]))
            return
        fields = fields[0].rsplit(":", 1) if len(fields) == 1 else fields
        expect(fields, (2,), "S1, S2, or a variable and its weight")
        self.parts.add_member(*fields)

    def _product(self, fields: list[str]) -> None:
        expect(fields, (3,), "two variables and a number")
        one, other, value = self.parts.column(fields[0]), self.parts.column(fields[1]), number(fields[2])
        if self.section == "QCMATRIX":
            self.parts.products.setdefault(self.quadratic_row, []).append((one, other, value))
            return
        is_half = self.section == "QUADOBJ" and one != other
        if is_half and (other, one) in self.cells:
            raise LineError("QUADOBJ must list one half of the matrix; QMATRIX takes both")
        self.cells[one, other] = self.line
        # The objective is x'Qx / 2, and an entry of one half stands for its mirror image too.
        self.parts.objective.append((one, other, value if is_half else value / 2))

    def _indicator(self, fields: list[str]) -> None:
        if len(fields) != 4 or fields[0].upper() != "IF" or fields[3] not in ("0", "1"):
            raise LineError(
                f"expected IF, a row, a variable and 0 or 1, not {' '.join(fields)[:QUOTED_LINE_LENGTH]!r}"
            )
        if (row := self._constraint(fields[1])) in self.parts.switches:
            raise LineError(f"the row {fields[1]!r} has two indicators")
        self.parts.switches[row] = RowSwitch(self.parts.column(fields[2]), fields[3] == "1", self.line)

    def finish(self) -> ModelFile:
        """Check what only the whole file tells, and build the model."""
        parts, lower, upper = self.parts, self.bounds["G"], self.bounds["L"]
        if self.objective_name and self.rows.get(self.objective_name) != _OBJECTIVE:
            raise InputError(f"OBJNAME names {self.objective_name!r}, which is no row of type N", parts.file)
        for column, line in self.negative_uppers.items():
            if column not in lower and upper[column] < 0:
                cause = "has a negative upper bound and no lower one, on which solvers disagree; add MI or LO"
                raise InputError(f"{list(parts.columns)[column]!r} {cause}", parts.file, line)
        if free := Counter(self.rows.values())[_FREE]:
            parts.notes.append(f"the objective is {self.objective_name!r}; other N rows left out: {free:,}")
        if bare := self.marked - lower.keys() - upper.keys():
            parts.notes.append(f"integer variables with no bounds, taken as binary: {len(bare):,}")
            upper.update(dict.fromkeys(bare, 1.0))
        return parts.finish(self._linear_text(), "mps")

    def _linear_text(self) -> str:
        """The linear part as free MPS with plain names, for HiGHS."""
        lines = ["NAME", "OBJSENSE", f" {self.sense or 'MIN'}", "ROWS", f" N r{_OBJECTIVE}"]
        lines += [f" {sense} r{row}" for row, sense in enumerate(self.senses)]
        lines += ["COLUMNS", *self.entries]
        for section, values in self.sides.items():
            lines += [section, *(f" b r{row} {value}" for row, value in values.items())]
        lines.append("BOUNDS")
        integers, upper = self.marked | self.integers, self.bounds["L"]
        # A lower bound of type LI makes a variable integer, so each of these needs one.
        lower = self.bounds["G"] | dict.fromkeys(integers - self.bounds["G"].keys(), 0.0)
        lines += [f" {'LI' if j in integers else 'LO'} b v{j} {value}" for j, value in lower.items()]
        lines += [f" UP b v{j} {value}" for j, value in upper.items()]
        return "\n".join([*lines, "ENDATA\n"])
