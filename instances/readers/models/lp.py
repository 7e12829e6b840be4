"""The parser for LP files, as CPLEX, Gurobi and SCIP write them.

HiGHS reads the linear part. Left to itself it passes over damage and misreads some dialects, so the parser
first checks every line and writes that part out again, with column j under the name ``v{j}``.
"""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mipcallbacks.backends.highs_reader import read_linear
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.model import MatrixModel, Products
from mipcallbacks.data.formats import ModelFile

from ..common import QUOTED_LENGTH
from .lp_sections import LpSection, sections, without_comments
from .parts import (
    LIMITED_SIDES,
    QUOTED_LINE_LENGTH,
    LineError,
    ModelParts,
    RowSwitch,
    number,
    side,
    unsupported,
)

# The quantifiers are possessive (``*+``), so that no input can make a pattern backtrack for long.
_NUMBER = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?+"
_LIMIT = rf"(?:[-+]\s*+)?(?:{_NUMBER}|(?i:inf(?:inity)?))(?![^\s<>=])"
# Gurobi's names hold indices in square brackets, which otherwise enclose the quadratic terms.
_NAME = r"[^-+*^<>=:\s\[\]0-9.,−–](?:[^-+*^<>=:\s\[\]]++|\[[^\s\]]*+\])*+"
_SENSE = r"<=?+|>=?+|=[<>]?+"

_LABEL = re.compile(r"\s*+([^\s:]++)[ \t]*+:(?!:)")
_TERM = re.compile(
    r"\s*+(?P<sign>[-+]?+)\s*+(?P<second_sign>[-+](?=[0-9.]))?+"
    rf"(?P<size>{_NUMBER})?+\s*+(?P<name>{_NAME}(?![ \t]*+:))?+"
)
"""Each part may be missing, so it always matches. A name before a colon is the next row's label."""
_OPENING = re.compile(r"\s*+([-+]?)\s*+\[")
_PRODUCT = re.compile(
    rf"\s*+(?P<sign>[-+]?)\s*+({_NUMBER})?+\s*+({_NAME})\s*+(?:\^\s*+2(?![0-9.])|\*\s*+({_NAME}))"
)
_CLOSING = re.compile(r"\s*+\](\s*+/\s*+2(?![0-9.]))?")
_SWITCH = re.compile(rf"\s*+({_NAME})\s*+=\s*+([01])\s*+(->|<->|<-(?=\s))")
_LEFT = re.compile(rf"\s*+({_LIMIT})\s*+({_SENSE})(?!\s*+{_LIMIT}[ \t]*+$)", re.MULTILINE)
_RIGHT = re.compile(rf"\s*+({_SENSE})\s*+({_LIMIT})")
_ROW_END = re.compile(r"[ \t]*+(?:$|[^\s:]++[ \t]*+:)", re.MULTILINE)
_VARIABLE = re.compile(rf"\s*+({_NAME})")
_FREE = re.compile(r"[ \t]++free(?!\S)", re.IGNORECASE)
_WORD = re.compile(r"\s*+(\S++)")
_SET = re.compile(r"\s*+(?:([^\s:]++)\s*+:\s*+)?[sS]([12])\s*+::")
_MEMBER = re.compile(rf"\s*+({_NAME})\s*+:\s*+([-+]?{_NUMBER})(?!\S)")
_SEVERAL = re.compile(r"\s*+multi-objectives", re.IGNORECASE)

_GUROBIS_COMMENT = "\\ LP format - for model browsing"
_HEADER_LENGTH = 2000
"""Gurobi writes that comment at the top, after at most the model's name."""
_SIGNS = {"L": "<=", "G": ">=", "E": "="}
_MIRRORED = {"L": "G", "G": "L", "E": "E"}
_REFUSED = {
    "general_constraints": "general constraints",
    "piecewise": "piecewise-linear functions",
}


def parse(text: str, file: str) -> ModelFile:
    """The model in an LP file, or an ``InputError`` with the line of the first fault."""
    parser = _LpParser(without_comments(text), file, is_gurobis=_GUROBIS_COMMENT in text[:_HEADER_LENGTH])
    try:
        for section in sections(parser.text, file):
            parser.read(section)
    except LineError as error:
        raise InputError(str(error), file, parser.line()) from None
    return parser.finish()


def _sense(sign: str) -> str:
    if "<" in sign:
        return "L"
    return "G" if ">" in sign else "E"


def _limit(word: str, sense: str) -> float:
    return side("".join(word.split()), sense)


def _require_one_direction(limits: list[tuple[str, str]]) -> None:
    """Of two limits, each a sense and a number, one has to be a lower and the other an upper one."""
    if len(limits) == 2 and {sense for sense, _ in limits} != {"G", "L"}:
        raise LineError("the two signs of a range must point the same way")


class _LpParser:
    """Moves ``position`` through one section after another, since a row may span any number of lines."""

    def __init__(self, text: str, file: str, *, is_gurobis: bool) -> None:
        self.text, self.parts, self.is_gurobis = text, ModelParts(file), is_gurobis
        self.position = self.end = 0
        self._counted, self._line = 0, 1  # a position, and its line
        self.objective = ""  # this and the rows as text for HiGHS
        self.rows: list[str] = []
        self.bounds: dict[str, dict[int, float]] = {"G": {}, "L": {}}
        self.integers: set[int] = set()
        self.binaries: list[int] = []
        self.only_bounded: list[str] = []  # variables that first appear under Bounds

    def line(self) -> int:
        """The line of the last thing read. It counts on from the last call, as every indicator asks."""
        self._line += self.text.count("\n", self._counted, self.position)
        self._counted = self.position
        return self._line

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Match at the position, and move past the match if there is one."""
        if match := pattern.match(self.text, self.position, self.end):
            self.position = match.end()
        return match

    def _has_more(self) -> bool:
        return bool(_WORD.match(self.text, self.position, self.end))

    def _expected(self, what: str) -> LineError:
        """The error for whatever stands at the position instead."""
        if not (word := self._take(_WORD)):
            return LineError(f"expected {what}, but the section ends")
        rest = self.text[word.start(1) : word.start(1) + QUOTED_LENGTH].split("\n")[0].strip()
        hint = "; write decimals with a point" if re.search(r"(^|\s|[0-9]),[0-9]+(\s|$)", rest) else ""
        return LineError(f"expected {what}, not {rest!r}{hint}")

    def read(self, section: LpSection) -> None:
        """Check one section, and gather what it states."""
        kind, self.position, self.end = section
        if kind in _REFUSED:
            raise unsupported(_REFUSED[kind])
        if kind == "scenario":
            raise LineError("several scenarios in one file are not supported; keep one")
        if kind in ("minimise", "maximise"):
            self._objective(kind)
            return
        if kind == "cuts" and self._has_more():
            self.parts.notes.append("user cuts count as rows")
        readers: dict[str, Callable[[], None]] = {
            "rows": self._row,
            "cuts": self._row,
            "bounds": self._bound,
            "binaries": lambda: self.binaries.append(self._integer()),
            "integers": lambda: self.integers.add(self._integer()),
            "semis": self._semi,
            "sets": self._set,
        }
        while self._has_more():
            readers[kind]()

    def _column(self, name: str) -> int:
        """A variable's number. A new name makes a new variable."""
        return self.parts.columns.setdefault(name, len(self.parts.columns))

    def _expression(self, *, is_objective: bool = False) -> tuple[str, float, Products]:
        """The linear terms in plain names, the constant, and the quadratic terms."""
        terms, constant, products, is_first = dict[int, float](), 0.0, Products(), True
        while True:
            term = _TERM.match(self.text, self.position, self.end)
            assert term is not None
            sign, second_sign, size, name = term.groups()
            if not sign and not is_first:  # every later term has a sign
                break
            if size or name:
                last = "name" if name else "size"
                self.position = term.end(last)
                if self.is_gurobis:
                    self._require_blanks(term.start(last), self.position)
                value = number(size) if size else 1.0
                if (sign == "-") != (second_sign == "-"):
                    value = -value
                if not name:
                    constant += value
                elif name.lower() in ("nan", "inf", "infinity"):
                    raise LineError(f"expected a finite number or a variable, not {name!r}")
                else:
                    column = self._column(name)
                    terms[column] = terms.get(column, 0.0) + value
            elif opening := self._take(_OPENING):
                products += self._products(-1.0 if opening[1] == "-" else 1.0, is_objective)
            elif sign:
                self.position = term.end("sign")
                raise self._expected(f"a term after {sign!r}")
            else:
                break
            is_first = False
        return " ".join(f"{value:+} v{column}" for column, value in terms.items()), constant, products

    def _require_blanks(self, start: int, end: int) -> None:
        """To Gurobi, ``a-1`` and ``2x`` are names. To everyone else they are arithmetic."""
        if self.text[start - 1].isspace() and self.text[end].isspace():
            return
        before = self.text[max(start - QUOTED_LINE_LENGTH, 0) : start]
        word = re.split(r"\s", before)[-1] + self.text[start:].split(None, 1)[0]
        raise LineError(
            f"{word!r} is a name to Gurobi and a formula to others; add blanks, or write MPS instead"
        )

    def _products(self, factor: float, is_objective: bool) -> Products:
        """The quadratic terms from after a ``[`` to its ``]``, each times ``factor``."""
        products = Products()
        while not (closing := self._take(_CLOSING)):
            term = _PRODUCT.match(self.text, self.position, self.end)
            if not term or (products and not term["sign"]):
                raise self._expected("a term such as + 2 x * y or + x ^ 2, or ]")
            self.position = term.end()
            sign, size, one, other = term.groups()  # a square has no other
            value = factor * number(sign + (size or "1"))
            products.append((self._column(one), self._column(other or one), value))
        is_halved = bool(closing[1])
        if is_objective and not is_halved:
            raise LineError("the objective's quadratic terms must be written [ ... ] / 2")
        return [(one, other, value / 2) for one, other, value in products] if is_halved else products

    def _objective(self, kind: str) -> None:
        if self._take(_SEVERAL):
            raise LineError("several objectives are not supported; keep one")
        self._take(_LABEL)
        terms, constant, self.parts.objective = self._expression(is_objective=True)
        if self._has_more():
            raise self._expected("+, - or Subject To")
        self.objective = f"{kind[:3]}\n cost: {terms} {constant:+}"

    def _row(self) -> None:
        label = self._take(_LABEL)
        name = label[1] if label else f"number {len(self.rows) + 1}"
        if (switch := self._take(_SWITCH)) and switch[3] != "->":
            raise LineError(f"the indicator {name!r} uses {switch[3]}, but only -> is supported")
        condition = RowSwitch(self._column(switch[1]), switch[2] == "1", self.line()) if switch else None
        limits = []
        if left := self._take(_LEFT):
            limits.append((_MIRRORED[_sense(left[2])], left[1]))
        terms, constant, products = self._expression()
        if right := self._take(_RIGHT):
            limits.append((_sense(right[1]), right[2]))
        elif not left:
            raise self._expected("+, -, or <=, >= or = and then a number")
        _require_one_direction(limits)
        if not _ROW_END.match(self.text, self.position, self.end):
            raise self._expected("the row to end after its right-hand side")
        for sense, word in limits:
            row, limit = len(self.rows), _limit(word, sense) - constant
            self.rows.append(f" r{row}: {terms or '0 v0'} {_SIGNS[sense]} {limit}")
            self.parts.row_names.append(name)
            if products:
                self.parts.products[row] = products
            if condition:
                self.parts.switches[row] = condition

    def _bound(self) -> None:
        limits = []
        if left := self._take(_LEFT):
            limits.append((_MIRRORED[_sense(left[2])], left[1]))
        if not (variable := self._take(_VARIABLE)):
            raise self._expected("a bound such as 0 <= x <= 1")
        if right := self._take(_RIGHT):
            limits.append((_sense(right[1]), right[2]))
        elif not left:
            if not self._take(_FREE):
                raise LineError(f"{variable[1]!r} is no known section, and is not followed by a bound")
            limits = [("G", "-inf"), ("L", "inf")]
        _require_one_direction(limits)
        if variable[1] not in self.parts.columns:
            self.only_bounded.append(variable[1])
        for sense, word in limits:  # a later bound replaces an earlier one
            for each in LIMITED_SIDES[sense]:
                self.bounds[each][self._column(variable[1])] = _limit(word, each)

    def _word(self) -> str:
        word = self._take(_WORD)
        assert word is not None
        return word[1]

    def _integer(self) -> int:
        # Were new names allowed here, a misspelt heading would pass for one.
        return self.parts.column(self._word())

    def _semi(self) -> None:
        raise unsupported(f"semi-continuous and semi-integer variables, such as {self._word()!r},")

    def _set(self) -> None:
        if start := self._take(_SET):
            self.parts.start_set(start[1] or "", int(start[2]))
        elif member := self._take(_MEMBER):
            self.parts.add_member(member[1], member[2])
        else:
            raise self._expected("S1 ::, S2 ::, or a variable and its weight such as x:1")

    def finish(self) -> ModelFile:
        """Write the linear part out for HiGHS, and build the model."""
        parts, lower, upper = self.parts, self.bounds["G"], self.bounds["L"]
        if names := self.only_bounded:
            parts.notes.append(f"variables that stand in no row, such as {names[0]!r}: {len(names):,}")
        lines = [self.objective, "st", *self.rows, "bounds"]
        lines += [f" {lower.get(j, 0)} <= v{j} <= {upper.get(j, 'inf')}" for j in parts.columns.values()]
        lines += ["general", *(f" v{j}" for j in self.integers.union(self.binaries))]
        parts.require_variables()
        model, lost_entries = read_linear("\n".join([*lines, "end\n"]), parts.file)
        if (model.width, len(model.rows)) != (len(parts.columns), len(parts.row_names)):
            raise InputError("HiGHS does not find all of its variables and rows", parts.file)
        if lost_entries:
            parts.note_tiny_coefficients()
        return parts.joined(self._in_own_order(model))

    def _in_own_order(self, model: MatrixModel) -> MatrixModel:
        """With the file's names and order of columns, and the bounds of its binaries."""
        own = np.array([int(name[1:]) for name in model.names])
        order = own.argsort()
        lower, upper = model.lower[order], model.upper[order]
        lower[self.binaries] = np.maximum(lower[self.binaries], 0)
        upper[self.binaries] = np.minimum(upper[self.binaries], 1)
        return replace(
            model,
            lower=lower,
            upper=upper,
            integer=model.integer[order],
            cost=model.cost[order],
            rows=model.rows.on(own),
            names=list(self.parts.columns),
        )
