"""What a parser gathers from a file, and how that joins the linear part."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from mipcallbacks.core.errors import InputError
from mipcallbacks.core.model import Extras, Indicator, MatrixModel, Products, QuadraticRow, SpecialOrderedSet
from mipcallbacks.core.tolerances import SMALLEST_COEFFICIENT
from mipcallbacks.data.formats import ModelFile
from mipcallbacks.data.record import LARGEST_NUMBER, Record

from ..common import comma_hint

INFINITE = 1e20
"""From this size on, a bound or a right-hand side counts as infinite, as it does for HiGHS."""
QUOTED_LINE_LENGTH = 80
"""The most characters of a bad line that a message repeats."""
END_PADDING = "\x1a \t\n"
"""What may follow a file's last word. The first is the end-of-file mark of DOS."""
LIMITED_SIDES = {"G": "G", "L": "L", "E": "GL"}
"""A sense is MPS's letter: G for >=, L for <= and E for =. An equation limits both sides."""


class LineError(Exception):
    """What is wrong with the line being read. The parser adds the file and the line's number."""


def number(word: str, *, may_be_infinite: bool = False) -> float:
    """A coefficient, or with ``may_be_infinite`` a limit, which may be of any size."""
    try:
        value = float(word) if word.isascii() and "_" not in word else math.nan
    except ValueError:
        value = math.nan
    if abs(value) <= LARGEST_NUMBER:
        return value
    if math.isnan(value):
        raise LineError(f"expected a number, not {word!r}{comma_hint(word)}")
    if not may_be_infinite:
        raise LineError(f"a coefficient may be at most {LARGEST_NUMBER:g} in size, not {word}")
    return value if abs(value) < INFINITE else math.copysign(math.inf, value)


def side(word: str, sense: str) -> float:
    """A right-hand side or a bound, of sense E, G or L. An infinite one must leave room."""
    value = number(word, may_be_infinite=True)
    if (value == math.inf and sense != "L") or (value == -math.inf and sense != "G"):
        raise LineError(f"no value can meet a limit of {word}, which counts as infinite")
    return max(-INFINITE, min(value, INFINITE))


def unsupported(what: str) -> LineError:
    """The error for a kind of variable or constraint, in the plural, that we do not take."""
    return LineError(f"{what} are not supported; state them with binary variables and linear rows")


class RowSwitch(NamedTuple):
    """The condition of an indicator row."""

    column: int
    active: bool
    """The variable's value at which the row holds."""
    line: int


@dataclass
class ModelParts:
    """What a parser has gathered beside the linear part."""

    file: str
    columns: dict[str, int] = field(default_factory=dict)
    row_names: list[str] = field(default_factory=list)
    objective: Products = field(default_factory=list)
    """Its quadratic terms."""
    products: dict[int, Products] = field(default_factory=dict)
    """The quadratic terms by row."""
    switches: dict[int, RowSwitch] = field(default_factory=dict)
    """By row."""
    sets: list[tuple[str, SpecialOrderedSet]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def column(self, name: str) -> int:
        """The number of a variable that has appeared before."""
        if name not in self.columns:
            raise LineError(f"unknown variable {name!r}")
        return self.columns[name]

    def start_set(self, name: str, order: int) -> None:
        """Begin a special ordered set of type 1 or 2. One without a name is given its number."""
        self.sets.append((name or f"number {len(self.sets) + 1}", SpecialOrderedSet(order, [], [])))

    def add_member(self, name: str, weight: str) -> None:
        """Add a variable to the set that was begun last."""
        if not self.sets:
            raise LineError("a special ordered set must start with S1 or S2")
        _, members = self.sets[-1]
        members.index.append(self.column(name))
        members.weights.append(number(weight))

    def require_variables(self) -> None:
        """Refuse a model without any."""
        if not self.columns:
            raise InputError("the model has no variables", self.file)

    def note_tiny_coefficients(self) -> None:
        """Say that some were left out."""
        self.notes.append(f"coefficients of {SMALLEST_COEFFICIENT:g} or less count as 0")

    def joined(self, model: MatrixModel) -> ModelFile:
        """The linear part, which has a row for each of ``row_names``, with the rest joined to it."""
        named = [*self._special_rows(model), *self._sorted_sets()]
        is_plain = np.ones(len(model.rows), dtype=bool)
        is_plain[[*self.products, *self.switches]] = False
        objective = [(one, other, value) for one, other, value in self.objective if value]
        extras = Extras(objective, [each for _, each in named])
        return ModelFile(
            replace(model, rows=model.rows.take(is_plain), extras=extras),
            list(compress(self.row_names, is_plain.tolist())),
            [name for name, _ in named],
            self.notes,
            Record({"problem": "model"}, "", self.file),
        )

    def _special_rows(self, model: MatrixModel) -> Iterator[tuple[str, QuadraticRow | Indicator]]:
        """The quadratic and the indicator rows with their names. A range gives one for each side."""
        for row in sorted({*self.products, *self.switches}):
            name, alone = self.row_names[row], model.rows.take(np.array([row]))
            if row not in self.switches:
                yield from ((name, QuadraticRow(self.products[row], *each)) for each in alone.sides())
                continue
            switch, active, line = self.switches[row]
            if row in self.products:
                raise InputError(f"the indicator row {name!r} must be linear", self.file, line)
            if not (model.integer[switch] and model.lower[switch] >= 0 and model.upper[switch] <= 1):
                cause = f"{model.names[switch]!r} switches the row {name!r}, so it must be binary"
                raise InputError(cause, self.file, line)
            yield from ((name, Indicator(switch, active, *each)) for each in alone.sides())

    def _sorted_sets(self) -> Iterator[tuple[str, SpecialOrderedSet]]:
        for name, members in self.sets:
            size = len(members.index)
            has_unclear_order = members.order == 2 and len(set(members.weights)) < size
            if len(set(members.index)) < size or has_unclear_order:
                raise InputError(f"the set {name!r} repeats a variable or a weight", self.file)
            # Only the order counts, and CPLEX refuses equal weights even where it does not.
            index = [members.index[place] for place in np.argsort(members.weights, kind="stable")]
            if index:
                yield name, SpecialOrderedSet(members.order, index, [float(k + 1) for k in range(size)])
