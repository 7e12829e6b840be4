"""The screen for LP files, as CPLEX, Gurobi and SCIP write them."""

import re
from collections.abc import Callable

from mipcallbacks.core.errors import InputError
from mipcallbacks.core.model import Products
from mipcallbacks.data.model_file import ModelFile

from .draft import Draft, Fault, number, side, unsupported
from .lp_sections import Section, sections, without_comments

_NUMBER = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?+"
_LIMIT = rf"(?:[-+]\s*+)?(?:{_NUMBER}|(?i:inf(?:inity)?))(?![^\s<>=])"
# Gurobi's names hold indices in square brackets, which otherwise enclose the quadratic terms.
_NAME = r"[^-+*^<>=:\s\[\]0-9.,−–](?:[^-+*^<>=:\s\[\]]++|\[[^\s\]]*+\])*+"
_SENSE = r"<=?+|>=?+|=[<>]?+"

_LABEL = re.compile(r"\s*+([^\s:]++)[ \t]*+:(?!:)")
_TERM = re.compile(rf"\s*+([-+]?+)\s*+([-+](?=[0-9.]))?+({_NUMBER})?+\s*+({_NAME}(?![ \t]*+:))?+")
_OPENING = re.compile(r"\s*+([-+]?)\s*+\[")
_PRODUCT = re.compile(rf"\s*+([-+]?)\s*+({_NUMBER})?+\s*+({_NAME})\s*+(?:\^\s*+2(?![0-9.])|\*\s*+({_NAME}))")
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
_SIGNS = {"L": "<=", "G": ">=", "E": "="}
_MIRRORED = {"L": "G", "G": "L", "E": "E"}
_REFUSED = {
    "general_constraints": "general constraints",
    "piecewise": "piecewise-linear functions",
}


def parse(text: str, file: str) -> ModelFile:
    screen = _Screen(without_comments(text), file, is_gurobis=_GUROBIS_COMMENT in text[:2000])
    try:
        for section in sections(screen.text, file):
            screen.read(section)
    except Fault as fault:
        raise InputError(str(fault), file, screen.line()) from None
    return screen.finish()


def _sense(sign: str) -> str:
    return "L" if "<" in sign else "G" if ">" in sign else "E"


def _limit(word: str, sense: str) -> float:
    return side("".join(word.split()), sense)


class _Screen:
    def __init__(self, text: str, file: str, *, is_gurobis: bool) -> None:
        self.text, self.draft, self.is_gurobis = text, Draft(file), is_gurobis
        self.position = self.end = 0
        self._counted, self._line = 0, 1
        self.objective = ""
        self.rows: list[str] = []
        self.bounds: dict[str, dict[int, float]] = {"G": {}, "L": {}}
        self.integers: set[int] = set()
        self.only_bounded: list[str] = []

    def line(self) -> int:
        """Of the last thing read. Counted on from the last call, to keep many indicators linear."""
        self._line += self.text.count("\n", self._counted, self.position)
        self._counted = self.position
        return self._line

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.match(self.text, self.position, self.end):
            self.position = match.end()
        return match

    def _has_more(self) -> bool:
        return bool(_WORD.match(self.text, self.position, self.end))

    def _expected(self, what: str) -> Fault:
        if not (word := self._take(_WORD)):
            return Fault(f"expected {what}, but the section ends")
        rest = self.text[word.start(1) : word.start(1) + 40].split("\n")[0].strip()
        hint = "; write decimals with a point" if re.search(r"(^|\s|[0-9]),[0-9]+(\s|$)", rest) else ""
        return Fault(f"expected {what}, not {rest!r}{hint}")

    def read(self, section: Section) -> None:
        kind, self.position, self.end = section
        if kind in _REFUSED:
            raise unsupported(_REFUSED[kind])
        if kind == "scenario":
            raise Fault("several scenarios in one file are not supported; keep one")
        if kind in ("minimise", "maximise"):
            self._objective(kind)
            return
        if kind == "cuts" and self._has_more():
            self.draft.notes.append("user cuts count as rows")
        readers: dict[str, Callable[[], None]] = {
            "rows": self._row,
            "cuts": self._row,
            "bounds": self._bound,
            "binaries": lambda: self.draft.binaries.append(self._integer()),
            "integers": lambda: self.integers.add(self._integer()),
            "semis": self._semi,
            "sets": self._set,
        }
        while self._has_more():
            readers[kind]()

    def _column(self, name: str) -> int:
        return self.draft.columns.setdefault(name, len(self.draft.columns))

    def _expression(self, *, is_objective: bool = False) -> tuple[str, float, Products]:
        """The linear terms in plain names, the constant, and the quadratic terms."""
        terms, constant, products, is_first = dict[int, float](), 0.0, Products(), True
        while True:
            term = _TERM.match(self.text, self.position, self.end)
            assert term is not None
            sign, second_sign, size, name = term.groups()
            if not (size or name):
                if not ((sign or is_first) and (opening := self._take(_OPENING))):
                    if sign:
                        self.position = term.end(1)
                        raise self._expected(f"a term after {sign!r}")
                    break
                products += self._products(-1.0 if opening[1] == "-" else 1.0, is_objective)
            elif not (sign or is_first):
                break
            else:
                self.position = term.end(4 if name else 3)
                if self.is_gurobis:
                    self._require_blanks(term.start(4 if name else 3), self.position)
                value = number(size) if size else 1.0
                value = -value if (sign == "-") != (second_sign == "-") else value
                if not name:
                    constant += value
                elif name.lower() in ("nan", "inf", "infinity"):
                    raise Fault(f"expected a finite number or a variable, not {name!r}")
                else:
                    column = self._column(name)
                    terms[column] = terms.get(column, 0.0) + value
            is_first = False
        return " ".join(f"{value:+} v{column}" for column, value in terms.items()), constant, products

    def _require_blanks(self, start: int, end: int) -> None:
        """To Gurobi, ``a-1`` and ``2x`` are names. To everyone else they are arithmetic."""
        if self.text[start - 1].isspace() and self.text[end].isspace():
            return
        word = (
            re.split(r"\s", self.text[max(start - 80, 0) : start])[-1] + self.text[start:].split(None, 1)[0]
        )
        raise Fault(f"{word!r} is a name to Gurobi and a formula to others; add blanks, or write MPS instead")

    def _products(self, factor: float, is_objective: bool) -> Products:
        products = Products()
        while not (closing := self._take(_CLOSING)):
            term = _PRODUCT.match(self.text, self.position, self.end)
            if not term or (products and not term[1]):
                raise self._expected("a term such as + 2 x * y or + x ^ 2, or ]")
            self.position = term.end()
            value = factor * number(term[1] + (term[2] or "1"))
            products.append((self._column(term[3]), self._column(term[4] or term[3]), value))
        if is_objective and not closing[1]:
            raise Fault("the objective's quadratic terms must be written [ ... ] / 2")
        return [(one, other, value / 2) for one, other, value in products] if closing[1] else products

    def _objective(self, kind: str) -> None:
        if self._take(_SEVERAL):
            raise Fault("several objectives are not supported; keep one")
        self._take(_LABEL)
        terms, constant, self.draft.objective = self._expression(is_objective=True)
        if self._has_more():
            raise self._expected("+, - or Subject To")
        self.objective = f"{kind[:3]}\n cost: {terms} {constant:+}"

    def _row(self) -> None:
        label = self._take(_LABEL)
        name = label[1] if label else f"number {len(self.rows) + 1}"
        if (switch := self._take(_SWITCH)) and switch[3] != "->":
            raise Fault(f"the indicator {name!r} uses {switch[3]}, but only -> is supported")
        condition = switch and (self._column(switch[1]), switch[2] == "1", self.line())
        limits = []
        if left := self._take(_LEFT):
            limits.append((_MIRRORED[_sense(left[2])], left[1]))
        terms, constant, products = self._expression()
        if right := self._take(_RIGHT):
            limits.append((_sense(right[1]), right[2]))
        elif not left:
            raise self._expected("+, -, or <=, >= or = and then a number")
        if len(limits) == 2 and {sense for sense, _ in limits} != {"G", "L"}:
            raise Fault("the two signs of a range must point the same way")
        if not _ROW_END.match(self.text, self.position, self.end):
            raise self._expected("the row to end after its right-hand side")
        for sense, word in limits:
            row, limit = len(self.rows), _limit(word, sense) - constant
            self.rows.append(f" r{row}: {terms or '0 v0'} {_SIGNS[sense]} {limit}")
            self.draft.row_names.append(name)
            if products:
                self.draft.products[row] = products
            if condition:
                self.draft.switches[row] = condition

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
                raise Fault(f"{variable[1]!r} is no known section, and is not followed by a bound")
            limits = [("G", "-inf"), ("L", "inf")]
        if left and right and {sense for sense, _ in limits} != {"G", "L"}:
            raise Fault("the two signs of a range must point the same way")
        if variable[1] not in self.draft.columns:
            self.only_bounded.append(variable[1])
        for sense, word in limits:  # a later bound replaces an earlier one
            for each in sense.replace("E", "GL"):
                self.bounds[each][self._column(variable[1])] = _limit(word, each)

    def _word(self) -> str:
        word = self._take(_WORD)
        assert word is not None
        return word[1]

    def _integer(self) -> int:
        # Were new names allowed here, a misspelt heading would pass for one.
        return self.draft.column(self._word())

    def _semi(self) -> None:
        raise unsupported(f"semi-continuous and semi-integer variables, such as {self._word()!r},")

    def _set(self) -> None:
        if start := self._take(_SET):
            self.draft.start_set(start[1] or "", int(start[2]))
        elif member := self._take(_MEMBER):
            self.draft.add_member(member[1], member[2])
        else:
            raise self._expected("S1 ::, S2 ::, or a variable and its weight such as x:1")

    def finish(self) -> ModelFile:
        draft, lower, upper = self.draft, self.bounds["G"], self.bounds["L"]
        if names := self.only_bounded:
            draft.notes.append(f"variables that stand in no row, such as {names[0]!r}: {len(names):,}")
        lines = [self.objective, "st", *self.rows, "bounds"]
        lines += [f" {lower.get(j, 0)} <= v{j} <= {upper.get(j, 'inf')}" for j in draft.columns.values()]
        lines += ["general", *(f" v{j}" for j in self.integers.union(draft.binaries))]
        return draft.finish("\n".join([*lines, "end\n"]), "lp")
