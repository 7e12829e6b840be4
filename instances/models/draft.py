"""What a screen gathers from a file, and how that joins HiGHS's reading of the linear part."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from mipcallbacks.backends.highs_reader import SMALLEST_COEFFICIENT, read_linear
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.model import Extras, Indicator, MatrixModel, Products, QuadraticRow, SpecialOrderedSet
from mipcallbacks.data.model_file import ModelFile
from mipcallbacks.data.record import LARGEST_NUMBER, Record

INFINITE = 1e20


class Fault(Exception):
    """A cause, to which the screen adds the file and line."""


def number(word: str, *, may_be_infinite: bool = False) -> float:
    try:
        value = float(word) if word.isascii() and "_" not in word else math.nan
    except ValueError:
        value = math.nan
    if abs(value) <= LARGEST_NUMBER:
        return value
    if math.isnan(value):
        raise Fault(f"expected a number, not {word!r}" + "; write decimals with a point" * ("," in word))
    if not may_be_infinite:
        raise Fault(f"a coefficient may be at most {LARGEST_NUMBER:g} in size, not {word}")
    return value if abs(value) < INFINITE else math.copysign(math.inf, value)


def side(word: str, sense: str) -> float:
    """A right-hand side or a bound, of sense E, G or L. An infinite one must leave room."""
    value = number(word, may_be_infinite=True)
    if math.isinf(value) and sense != ("L" if value > 0 else "G"):
        raise Fault(f"no value can meet a limit of {word}, which counts as infinite")
    return max(-INFINITE, min(value, INFINITE))


def unsupported(what: str) -> Fault:
    return Fault(f"{what} are not supported; state them with binary variables and linear rows")


@dataclass
class Draft:
    """HiGHS is given column j under the name ``v{j}``, and the rows in the order of ``row_names``."""

    file: str
    columns: dict[str, int] = field(default_factory=dict)
    row_names: list[str] = field(default_factory=list)
    binaries: list[int] = field(default_factory=list)
    objective: Products = field(default_factory=list)
    products: dict[int, Products] = field(default_factory=dict)
    """By row."""
    switches: dict[int, tuple[int, bool, int]] = field(default_factory=dict)
    """By row: the column, the value at which the row holds, and the line that says so."""
    sets: list[tuple[str, SpecialOrderedSet]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def column(self, name: str) -> int:
        if name not in self.columns:
            raise Fault(f"unknown variable {name!r}")
        return self.columns[name]

    def start_set(self, name: str, order: int) -> None:
        self.sets.append((name or f"number {len(self.sets) + 1}", SpecialOrderedSet(order, [], [])))

    def add_member(self, name: str, weight: str) -> None:
        if not self.sets:
            raise Fault("a special ordered set must start with S1 or S2")
        members = self.sets[-1][1]
        members.index.append(self.column(name))
        members.weights.append(number(weight))

    def finish(self, linear_text: str, suffix: str) -> ModelFile:
        if not self.columns:
            raise InputError("the model has no variables", self.file)
        model, lost_entries = read_linear(linear_text, suffix, self.file)
        if (model.width, len(model.rows)) != (len(self.columns), len(self.row_names)):
            raise InputError("HiGHS does not find all of its variables and rows", self.file)
        if lost_entries:
            self.notes.append(f"coefficients of {SMALLEST_COEFFICIENT:g} or less count as 0")
        model = self._in_own_order(model)
        named = [*self._special_rows(model), *self._sorted_sets()]
        is_plain = np.ones(len(model.rows), dtype=bool)
        is_plain[[*self.products, *self.switches]] = False
        extras = Extras([term for term in self.objective if term[2]], [each for _, each in named])
        return ModelFile(
            replace(model, rows=model.rows.take(is_plain), extras=extras),
            [name for name, keep in zip(self.row_names, is_plain, strict=True) if keep],
            [name for name, _ in named],
            self.notes,
            Record({"problem": "model"}, "", self.file),
        )

    def _in_own_order(self, model: MatrixModel) -> MatrixModel:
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
            names=list(self.columns),
        )

    def _special_rows(self, model: MatrixModel) -> Iterator[tuple[str, QuadraticRow | Indicator]]:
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
            if len(set(members.index)) < size or (members.order == 2 and len(set(members.weights)) < size):
                raise InputError(f"the set {name!r} repeats a variable or a weight", self.file)
            # Only the order counts, and CPLEX refuses equal weights even where it does not.
            index = [members.index[place] for place in np.argsort(members.weights, kind="stable")]
            if index:
                yield name, SpecialOrderedSet(members.order, index, [float(k + 1) for k in range(size)])
