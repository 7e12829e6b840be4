"""The screen for MPS files, free or fixed."""

import re
from collections import Counter
from collections.abc import Callable

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.model_file import ModelFile

from .draft import Draft, Fault, number, side, unsupported

_REFUSED = {
    "GENCONS": "general constraints (GENCONS)",
    "PWLOBJ": "piecewise-linear objectives (PWLOBJ)",
    "PWLNAM": "piecewise-linear constraints (PWLNAM)",
    "PWL": "piecewise-linear constraints (PWL)",
}
_WITH_ARGUMENT = ("NAME", "OBJSENSE", "OBJNAME", "LAZYCONS", "QCMATRIX")
_BOUND_SENSES = {"LO": "G", "LI": "G", "UP": "L", "UI": "L", "FX": "E"}
_BARE_BOUNDS = {"FR": "GL", "MI": "G", "PL": "L", "BV": "GL"}
_FIXED_FIELDS = [slice(1, 3), slice(4, 12), slice(14, 22), slice(24, 36), slice(39, 47), slice(49, 61)]
_FIXED_LINE = re.compile(r" .. .{8}  .{8}  .{12}   .{8}  .{12} *")
_SENSE = re.compile(r"(MIN|MAX)(IMI[SZ]E)?", re.IGNORECASE)
_OBJECTIVE, _FREE = -1, -2


def parse(text: str, file: str) -> ModelFile:
    lines = text.rstrip("\x1a \t\n").split("\n")
    if not any(line.strip().upper() == "ENDATA" for line in reversed(lines)):
        raise InputError("the file is cut short: it has no ENDATA", file, len(lines))
    try:
        screen = _Screen(file).read(lines, str.split)
    except InputError as as_free:
        # Only the fixed format allows blanks in names. The reading that gets further names the fault.
        try:
            screen = _Screen(file).read(lines, _by_position)
        except InputError as as_fixed:
            raise max(as_free, as_fixed, key=lambda error: error.line or 0) from None
    return screen.finish()


def _by_position(line: str) -> list[str]:
    if not _FIXED_LINE.fullmatch(line.ljust(61)):
        raise Fault("the fields are not in the columns of the fixed format")
    return [word for place in _FIXED_FIELDS if (word := line[place].strip())]


def _expect(fields: list[str], counts: tuple[int, ...], what: str) -> None:
    if len(fields) not in counts:
        raise Fault(f"expected {what}, not {' '.join(fields)[:80]!r}")


class _Screen:
    def __init__(self, file: str) -> None:
        self.draft, self.line = Draft(file), 0
        self.sense, self.objective_name = "", ""
        self.rows: dict[str, int] = {}
        self.senses: list[str] = []
        self.entries: list[str] = []
        self.sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.bounds: dict[str, dict[int, float]] = {"G": {}, "L": {}}
        self.vectors: dict[str, str] = {}
        self.column_name, self.column_rows, self.first_entry = "", set[int](), 0
        self.is_marked, self.marked, self.integers = False, set[int](), set[int]()
        self.negative_uppers: dict[int, int] = {}
        self.cells: dict[tuple[int, int], int] = {}
        self.section, self.quadratic_row = "", _OBJECTIVE

    def read(self, lines: list[str], split: Callable[[str], list[str]]) -> "_Screen":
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
                    self.draft.notes.append("maximised, as its *SENSE comment says")
                if not words or line[0] == "*":
                    continue
                word = words[0].upper()
                takes_more = word in _WITH_ARGUMENT and not line[0].isspace()
                if word in readers and (len(words) == 1 or takes_more) and self.section != "ENDATA":
                    self._start(word, words[1:])
                    read = readers[word]
                    if word.startswith("OBJ") and words[1:]:
                        read(words[1:])
                elif word in _REFUSED and not line[0].isspace():
                    raise unsupported(_REFUSED[word])
                elif not line[0].isspace() and len(words) <= 2 and self.section in ("COLUMNS", "BOUNDS"):
                    raise Fault(f"the section {words[0]!r} is unknown or not supported")
                else:
                    read(words if split is str.split else split(line))
        except Fault as fault:
            raise InputError(str(fault), self.draft.file, self.line) from None
        return self

    def _start(self, section: str, words: list[str]) -> None:
        if self.is_marked:
            raise Fault("the marker 'INTORG' has no 'INTEND'")
        if self.section == "QMATRIX":
            for (one, other), line in self.cells.items():
                if (other, one) not in self.cells:
                    cause = "QMATRIX must list both halves of the matrix; QUADOBJ takes one"
                    raise InputError(cause, self.draft.file, line)
        self.section, self.quadratic_row = section, _OBJECTIVE
        if section == "QCMATRIX":
            self.quadratic_row = self._constraint(" ".join(words))
        elif section == "USERCUTS":
            self.draft.notes.append("user cuts count as rows")

    def _stray(self, fields: list[str]) -> None:
        where = "after ENDATA" if self.section == "ENDATA" else "outside any known section"
        raise Fault(f"{' '.join(fields)[:80]!r} stands {where}")

    def _objective_sense(self, fields: list[str]) -> None:
        if not _SENSE.fullmatch(" ".join(fields)):
            raise Fault(f"the objective's sense must be MIN or MAX, not {' '.join(fields)!r}")
        self.sense = fields[0][:3].upper()

    def _objective_name(self, fields: list[str]) -> None:
        if self.rows:
            raise Fault("OBJNAME must come before ROWS")
        self.objective_name = " ".join(fields)

    def _row(self, fields: list[str]) -> None:
        kind = fields[0].upper()
        if kind == "N" and len(fields) == 6:
            raise Fault("several objectives are not supported; keep one")
        _expect(fields, (2,), "a row's type and name")
        name = fields[1]
        if kind not in ("N", "E", "G", "L"):
            raise Fault(f"a row's type must be N, E, G or L, not {fields[0]!r}")
        if name in self.rows:
            raise Fault(f"the row {name!r} is listed twice")
        if kind != "N":
            self.rows[name] = len(self.senses)
            self.senses.append(kind)
            self.draft.row_names.append(name)
        elif self.objective_name in ("", name):
            self.objective_name, self.rows[name] = name, _OBJECTIVE
        else:
            self.rows[name] = _FREE

    def _known_row(self, name: str) -> int:
        if name not in self.rows:
            raise Fault(f"unknown row {name!r}")
        return self.rows[name]

    def _constraint(self, name: str) -> int:
        if (row := self._known_row(name)) < 0:
            raise Fault(f"the row {name!r} is of type N, so it cannot stand in {self.section}")
        return row

    def _column(self, fields: list[str]) -> None:
        if "'MARKER'" in fields:
            expected = "'INTEND'" if self.is_marked else "'INTORG'"
            if fields[-1] != expected:
                raise Fault(f"expected the marker {expected}, not {fields[-1]}")
            self.is_marked = not self.is_marked
            return
        _expect(fields, (3, 5), "a variable and one or two pairs of row and number")
        name, columns = fields[0], self.draft.columns
        if name != self.column_name:
            if name in columns:
                raise Fault(f"the entries of the variable {name!r} must stand together")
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
                raise Fault(f"the variable {name!r} has two entries in the row {fields[place]!r}")
            self.column_rows.add(row)
            self.entries.append(f" v{len(columns) - 1} r{row} {fields[place + 1]}")
            if row == _OBJECTIVE:
                self.entries[self.first_entry] = self.entries.pop()

    def _only_vector(self, name: str) -> None:
        if (first := self.vectors.setdefault(self.section, name)) != name:
            raise Fault(f"{self.section} holds a second vector, {name!r}, after {first!r}; keep one")

    def _side(self, fields: list[str]) -> None:
        _expect(fields, (2, 3, 4, 5), "one or two pairs of row and number")
        if len(fields) % 2:
            self._only_vector(fields.pop(0))
        given = self.sides[self.section]
        for name, word in zip(fields[::2], fields[1::2], strict=True):
            row = self._known_row(name) if self.section == "RHS" else self._constraint(name)
            if row in given:
                raise Fault(f"the row {name!r} is given twice in {self.section}")
            if row == _OBJECTIVE:
                given[row] = number(word)
            elif self.section == "RANGES":
                given[row] = number(word, may_be_infinite=True)
            elif row != _FREE:
                given[row] = side(word, self.senses[row])

    def _bound(self, fields: list[str]) -> None:
        kind = fields[0].upper()
        if kind in ("SC", "SI"):
            name = next((word for word in fields[2:0:-1] if word in self.draft.columns), fields[-1])
            raise unsupported(f"semi-continuous and semi-integer variables, such as {name!r},")
        if kind in _BARE_BOUNDS:
            _expect(fields, (2, 3, 4), "a bound's type, vector and variable")
            if len(fields) == 4:  # some writers add a number that means nothing
                number(fields.pop(), may_be_infinite=True)
            limits = ("0", "1") if kind == "BV" else ("-inf", "inf")
            words = {sense: limits[sense == "L"] for sense in _BARE_BOUNDS[kind]}
        elif kind in _BOUND_SENSES:
            _expect(fields, (3, 4), "a bound's type, vector, variable and number")
            words = dict.fromkeys(_BOUND_SENSES[kind].replace("E", "GL"), fields.pop())
        else:
            raise Fault(f"unknown type of bound or section {fields[0]!r}")
        column = self.draft.column(fields[-1])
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
        if kind in ("S1", "S2") and (fields[0] not in self.draft.columns or len(fields) != 2):
            self.draft.start_set(fields[min(len(fields) - 1, 1 + (fields[1:2] == ["SOS"]))], int(kind[1]))
            return
        fields = fields[0].rsplit(":", 1) if len(fields) == 1 else fields
        _expect(fields, (2,), "S1, S2, or a variable and its weight")
        self.draft.add_member(*fields)

    def _product(self, fields: list[str]) -> None:
        _expect(fields, (3,), "two variables and a number")
        one, other, value = self.draft.column(fields[0]), self.draft.column(fields[1]), number(fields[2])
        if self.section == "QCMATRIX":
            self.draft.products.setdefault(self.quadratic_row, []).append((one, other, value))
            return
        is_half = self.section == "QUADOBJ" and one != other
        if is_half and (other, one) in self.cells:
            raise Fault("QUADOBJ must list one half of the matrix; QMATRIX takes both")
        self.cells[one, other] = self.line
        self.draft.objective.append((one, other, value if is_half else value / 2))

    def _indicator(self, fields: list[str]) -> None:
        if len(fields) != 4 or fields[0].upper() != "IF" or fields[3] not in ("0", "1"):
            raise Fault(f"expected IF, a row, a variable and 0 or 1, not {' '.join(fields)[:80]!r}")
        if (row := self._constraint(fields[1])) in self.draft.switches:
            raise Fault(f"the row {fields[1]!r} has two indicators")
        self.draft.switches[row] = (self.draft.column(fields[2]), fields[3] == "1", self.line)

    def finish(self) -> ModelFile:
        draft, lower, upper = self.draft, self.bounds["G"], self.bounds["L"]
        if self.objective_name and self.rows.get(self.objective_name) != _OBJECTIVE:
            raise InputError(f"OBJNAME names {self.objective_name!r}, which is no row of type N", draft.file)
        for column, line in self.negative_uppers.items():
            if column not in lower and upper[column] < 0:
                cause = "has a negative upper bound and no lower one, on which solvers disagree; add MI or LO"
                raise InputError(f"{list(draft.columns)[column]!r} {cause}", draft.file, line)
        if free := Counter(self.rows.values())[_FREE]:
            draft.notes.append(f"the objective is {self.objective_name!r}; other N rows left out: {free:,}")
        if bare := self.marked - lower.keys() - upper.keys():
            draft.notes.append(f"integer variables with no bounds, taken as binary: {len(bare):,}")
            upper.update(dict.fromkeys(bare, 1.0))
        lines = ["NAME", "OBJSENSE", f" {self.sense or 'MIN'}", "ROWS", f" N r{_OBJECTIVE}"]
        lines += [f" {sense} r{row}" for row, sense in enumerate(self.senses)]
        lines += ["COLUMNS", *self.entries]
        for section, values in self.sides.items():
            lines += [section, *(f" b r{row} {value}" for row, value in values.items())]
        lines.append("BOUNDS")
        integers = self.marked | self.integers
        lower.update(dict.fromkeys(integers - lower.keys(), 0.0))
        lines += [f" {'LI' if j in integers else 'LO'} b v{j} {value}" for j, value in lower.items()]
        lines += [f" UP b v{j} {value}" for j, value in upper.items()]
        return draft.finish("\n".join([*lines, "ENDATA\n"]), "mps")
