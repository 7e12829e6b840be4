"""The parser that reads an MPS file line by line, and names every fault."""

import math
import re
from collections.abc import Callable

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.formats import ModelFile

from ..fields import Split, expect
from ..parts import (
    LIMITED_SIDES,
    QUOTED_LINE_LENGTH,
    LineError,
    ModelParts,
    RowSwitch,
    number,
    side,
    unsupported,
)
from .linear import (
    BARE_BOUNDS,
    BOUND_SENSES,
    FREE,
    INTEGER_BOUNDS,
    MARKER,
    MARKER_ENDS,
    OBJECTIVE,
    LinearPart,
)

_REFUSED = {
    "GENCONS": "general constraints (GENCONS)",
    "PWLOBJ": "piecewise-linear objectives (PWLOBJ)",
    "PWLNAM": "piecewise-linear constraints (PWLNAM)",
    "PWL": "piecewise-linear constraints (PWL)",
}
_WITH_ARGUMENT = ("NAME", "OBJSENSE", "OBJNAME", "LAZYCONS", "QCMATRIX")
_WITH_VECTOR = ("RHS", "RANGES", "BOUNDS")
"""Some writers repeat the vector's name in the heading."""
_NOT_LINEAR = ("SOS", "QUADOBJ", "QMATRIX", "QCMATRIX", "INDICATORS")
KEYWORDS = {*_REFUSED, *_WITH_ARGUMENT}
"""At the margin, these start a heading however many words follow."""
_PRIORITIES = "the branching priorities after ENDATA are not used"
_SENSE = re.compile(r"(MIN|MAX)(IMI[SZ]E)?", re.IGNORECASE)
_MULTI_OBJECTIVE_FIELDS = 6
"""Gurobi writes a priority, a weight and two tolerances after each of several objectives."""


class MpsParser:
    """Hands each line's fields, as ``split`` cuts them, to the method for its section."""

    def __init__(self, file: str, split: Split, is_core: bool) -> None:
        self.parts, self.split, self.is_core = ModelParts(file), split, is_core
        self.linear, self.line, self.section = LinearPart(self.parts), 0, ""
        self.sense, self.objective_name, self.free_rows = "", "", set[str]()
        self.cells: dict[tuple[int, int], int] = {}  # the line of each entry of the objective's matrix
        self.quadratic_row = OBJECTIVE
        self.first_extra_line: int | None = None

    def read(self, lines: list[str]) -> None:
        """Check the next lines, and gather what they state."""
        readers: dict[str, Callable[[list[str]], None]] = {
            "NAME": self._stray,
            "OBJSENSE": self._objective_sense,
            "OBJNAME": self._objective_name,
            **dict.fromkeys(("ROWS", "LAZYCONS", "USERCUTS"), self._row),
            "COLUMNS": self._column,
            **dict.fromkeys(("RHS", "RANGES"), self._side),
            "BOUNDS": self._bound,
            "SOS": self._set,
            **dict.fromkeys(("QUADOBJ", "QMATRIX", "QCMATRIX"), self._product),
            "INDICATORS": self._indicator,
            "ENDATA": self._after_end,
        }
        read, split = readers.get(self.section, self._stray), self.split
        try:
            for line in lines:
                self.line += 1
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
                names_vector = word in _WITH_VECTOR and len(words) == 2 and word != self.section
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

    def _start(self, section: str, words: list[str]) -> None:
        """Check that the last section is complete, and begin the next."""
        if self.linear.is_marked:
            raise LineError("the marker 'INTORG' has no 'INTEND'")
        if self.section == "QMATRIX":
            for (one, other), line in self.cells.items():
                if (other, one) not in self.cells:
                    cause = "QMATRIX must list both halves of the matrix; QUADOBJ takes one"
                    raise InputError(cause, self.parts.file, line)
        self.section, self.quadratic_row = section, OBJECTIVE
        if section in _NOT_LINEAR:
            self.first_extra_line = self.first_extra_line or self.line
        if section == "QCMATRIX":
            self.quadratic_row = self._constraint(" ".join(words))
        elif section == "USERCUTS":
            self.parts.notes.append("user cuts count as rows")

    def _after_end(self, fields: list[str]) -> None:
        """MIPLIB 3's dcmulti lists branching priorities there, which are no part of the model."""
        if fields == ["IMPORTANCES"] and _PRIORITIES not in self.parts.notes:
            self.parts.notes.append(_PRIORITIES)
        elif _PRIORITIES not in self.parts.notes or len(fields) != 2 or not fields[1].isdecimal():
            self._stray(fields)

    def _stray(self, fields: list[str]) -> None:
        where = "after ENDATA" if self.section == "ENDATA" else "outside any known section"
        raise LineError(f"{' '.join(fields)[:QUOTED_LINE_LENGTH]!r} stands {where}")

    def _objective_sense(self, fields: list[str]) -> None:
        if not _SENSE.fullmatch(" ".join(fields)):
            raise LineError(f"the objective's sense must be MIN or MAX, not {' '.join(fields)!r}")
        self.sense = fields[0][:3].upper()

    def _objective_name(self, fields: list[str]) -> None:
        if self.linear.rows:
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
        if name in self.linear.rows:
            raise LineError(f"the row {name!r} is listed twice")
        if kind != "N":
            self.linear.add_rows([name], kind)
            return
        self.free_rows.add(name)
        if self.objective_name in ("", name):
            self.objective_name = name
        self.linear.rows[name] = OBJECTIVE if name == self.objective_name else FREE

    def _known_row(self, name: str) -> int:
        if name not in self.linear.rows:
            raise LineError(f"unknown row {name!r}")
        return self.linear.rows[name]

    def _constraint(self, name: str) -> int:
        """The number of a row that is not of type N."""
        if (row := self._known_row(name)) < 0:
            raise LineError(f"the row {name!r} is of type N, so it cannot stand in {self.section}")
        return row

    def _column(self, fields: list[str]) -> None:
        linear = self.linear
        if MARKER in fields:
            if fields[-1] != (expected := MARKER_ENDS[linear.is_marked]):
                raise LineError(f"expected the marker {expected}, not {fields[-1]}")
            linear.is_marked = not linear.is_marked
            return
        expect(fields, (3, 5), "a variable and one or two pairs of row and number")
        if (name := fields[0]) != linear.column_name:
            if name in self.parts.columns:
                raise LineError(f"the entries of the variable {name!r} must stand together")
            linear.add_columns([name])
            linear.marked.append(linear.is_marked)
            linear.starts.append(len(linear.entry_rows))
            linear.column_name, linear.column_rows = name, set()
        for place in range(1, len(fields), 2):
            row, value = self._known_row(fields[place]), number(fields[place + 1])
            if not value or row == FREE:  # SCIP repeats zeros
                continue
            if row in linear.column_rows:
                raise LineError(f"the variable {name!r} has two entries in the row {fields[place]!r}")
            linear.column_rows.add(row)
            if row == OBJECTIVE:
                linear.cost[-1] = value
            else:
                linear.entry_rows.append(row)
                linear.entry_values.append(value)

    def _only_vector(self, name: str) -> None:
        if (first := self.linear.vectors.setdefault(self.section, name)) != name:
            raise LineError(f"{self.section} holds a second vector, {name!r}, after {first!r}; keep one")

    def _side(self, fields: list[str]) -> None:
        expect(fields, (2, 3, 4, 5), "one or two pairs of row and number")
        if len(fields) % 2:  # the vector's name may be left out
            self._only_vector(fields.pop(0))
        linear, given = self.linear, self.linear.given[self.section]
        for name, word in zip(fields[::2], fields[1::2], strict=True):
            row = self._known_row(name) if self.section == "RHS" else self._constraint(name)
            if row == FREE:
                continue
            before = linear.objective_side if row == OBJECTIVE else given[row]
            if not math.isnan(before) and not (self.is_core and before == number(word, may_be_infinite=True)):
                raise LineError(f"the row {name!r} is given twice in {self.section}")
            if row == OBJECTIVE:
                linear.objective_side = number(word)
            elif self.section == "RANGES":
                given[row] = number(word, may_be_infinite=True)
            else:
                given[row] = side(word, chr(linear.senses[row]))

    def _bound(self, fields: list[str]) -> None:
        kind = fields[0].upper()
        if kind in ("SC", "SI"):
            name = next((word for word in fields[2:0:-1] if word in self.parts.columns), fields[-1])
            raise unsupported(f"semi-continuous and semi-integer variables, such as {name!r},")
        if kind in BARE_BOUNDS:
            expect(fields, (2, 3, 4), "a bound's type, vector and variable")
            if len(fields) == 4:  # some writers add a number that means nothing
                number(fields.pop(), may_be_infinite=True)
            words = BARE_BOUNDS[kind]
        elif kind in BOUND_SENSES:
            expect(fields, (3, 4), "a bound's type, vector, variable and number")
            words = dict.fromkeys(LIMITED_SIDES[BOUND_SENSES[kind]], fields.pop())
        else:
            raise LineError(f"unknown type of bound or section {fields[0]!r}")
        column = self.parts.column(fields[-1])
        if len(fields) == 3:
            self._only_vector(fields[1])
        if kind in INTEGER_BOUNDS:
            self.linear.integer[column] = True
        for sense, word in words.items():  # a later bound replaces an earlier one
            self.linear.bounds[sense][column] = side(word, sense)
        if self.linear.bounds["L"][column] < 0:
            self.linear.negative_uppers[column] = self.line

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
        parts, linear = self.parts, self.linear
        if self.objective_name and linear.rows.get(self.objective_name) != OBJECTIVE:
            raise InputError(f"OBJNAME names {self.objective_name!r}, which is no row of type N", parts.file)
        for column, line in linear.negative_uppers.items():
            if math.isnan(linear.bounds["G"][column]) and linear.bounds["L"][column] < 0:
                cause = "has a negative upper bound and no lower one, on which solvers disagree; add MI or LO"
                raise InputError(f"{list(parts.columns)[column]!r} {cause}", parts.file, line)
        if free := len(self.free_rows - {self.objective_name}):
            parts.notes.append(f"the objective is {self.objective_name!r}; other N rows left out: {free:,}")
        parts.require_variables()
        return parts.joined(linear.model(maximise=self.sense == "MAX"))
