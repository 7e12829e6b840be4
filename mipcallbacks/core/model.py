"""A model as plain arrays: what formulations build and what the engine reads from a solver."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .arrays import Flags, Floats, Ints
from .certificates import Box, dual_bound
from .rows import NO_ROWS, Rows
from .tolerances import RELATIVE_ROUNDING

_WHOLE = 1e-6
"""A solver takes an integer's bound for whole if it is this near."""

Products = list[tuple[int, int, float]]
"""Terms ``coefficient * x[i] * x[j]`` as ``(i, j, coefficient)``."""


@dataclass(frozen=True)
class QuadraticRow:
    """The products plus ``value @ x[index]``, against ``rhs`` in the sense L, G or E."""

    products: Products
    index: list[int]
    value: list[float]
    sense: str
    rhs: float


@dataclass(frozen=True)
class Indicator:
    """The row holds whenever column ``switch`` equals ``active``."""

    switch: int
    active: bool
    index: list[int]
    value: list[float]
    sense: str
    rhs: float


@dataclass(frozen=True)
class SpecialOrderedSet:
    """At most ``order`` of the columns are not 0, and those are neighbours by weight: SOS1 or SOS2."""

    order: int
    index: list[int]
    weights: list[float]


Constraint = QuadraticRow | Indicator | SpecialOrderedSet


def columns_in(row: Constraint) -> list[int]:
    """Every column that the constraint touches, with repeats."""
    if isinstance(row, QuadraticRow):
        return [*row.index, *(column for product in row.products for column in product[:2])]
    return [row.switch, *row.index] if isinstance(row, Indicator) else row.index


@dataclass
class Extras:
    """Whatever a model holds beyond bounds, integrality, linear rows and a linear objective."""

    objective: Products = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    """Names of the parts that only the model's own solver can evaluate."""

    def __bool__(self) -> bool:
        return bool(self.objective or self.constraints or self.unread)

    def on(self, columns: Ints) -> "Extras":
        """The same with column j replaced by ``columns[j]``."""
        new = columns.tolist() if self else []

        def products(terms: Products) -> Products:
            return [(new[i], new[j], value) for i, j, value in terms]

        def moved(row: Constraint) -> Constraint:
            if isinstance(row, QuadraticRow):
                row = replace(row, products=products(row.products))
            elif isinstance(row, Indicator):
                row = replace(row, switch=new[row.switch])
            return replace(row, index=[new[j] for j in row.index])

        return Extras(products(self.objective), [moved(row) for row in self.constraints], self.unread)

    @property
    def is_quadratic(self) -> bool:
        """Whether the objective or any constraint has a product of variables."""
        return bool(self.objective) or any(isinstance(row, QuadraticRow) for row in self.constraints)


@dataclass(frozen=True, eq=False)
class MatrixModel:
    """Variables are column numbers. The objective is ``cost @ x + offset``."""

    lower: Floats
    upper: Floats
    integer: Flags
    cost: Floats
    rows: Rows = NO_ROWS
    offset: float = 0.0
    maximise: bool = False
    extras: Extras = field(default_factory=Extras)
    names: Sequence[str] = ()
    """Of the variables, for messages; may be left out."""

    def name(self, column: int | np.integer) -> str:
        """Words for a variable in a message: its name if it has one, and otherwise its position."""
        given = self.names[int(column)] if column < len(self.names) else ""
        return f"the variable {given!r}" if given else f"the variable at position {column}"

    @property
    def width(self) -> int:
        """The number of variables."""
        return len(self.cost)

    @cached_property
    def binary(self) -> Flags:
        """Which variables are integers within 0 and 1."""
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    @property
    def whole_bounds(self) -> tuple[Floats, Floats]:
        """The lower and the upper bounds, with those of integers rounded inwards."""
        lower = np.where(self.integer, np.ceil(self.lower - _WHOLE), self.lower)
        return lower, np.where(self.integer, np.floor(self.upper + _WHOLE), self.upper)

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if self.maximise else 1.0

    @property
    def may_be_unbounded(self) -> bool:
        """Whether the bounds alone leave the linear objective without a limit."""
        return bool(np.isinf(Box(self.lower, self.upper).least(slice(None), self.sign * self.cost)).any())

    def beside(self, other: "MatrixModel") -> "MatrixModel":
        """One model with the other's columns after its own, and the sum of their objectives."""
        columns = self.width + np.arange(other.width)
        more = other.extras.on(columns)
        return MatrixModel(
            np.r_[self.lower, other.lower],
            np.r_[self.upper, other.upper],
            np.r_[self.integer, other.integer],
            np.r_[self.cost, other.cost],
            Rows.stack([self.rows, other.rows.on(columns)]),
            self.offset + other.offset,
            self.maximise,
            Extras(self.extras.objective + more.objective, self.extras.constraints + more.constraints),
        )

    def objective(self, point: Floats) -> float:
        """The linear objective at a point, in the model's own sense. A quadratic part is left out."""
        return float(self.cost @ point) + self.offset

    def with_rows(self, more: Rows) -> "MatrixModel":
        """The same model with more rows after its own."""
        return replace(self, rows=Rows.stack([self.rows, more]))

    def in_units(self, units: Floats) -> "MatrixModel":
        """The same model in the variables ``x / units``. Integers and the extras need the unit 1."""
        lower, upper, cost = self.lower / units, self.upper / units, self.cost * units
        return replace(self, lower=lower, upper=upper, cost=cost, rows=self.rows.in_units(units))

    def dual_bound(self, rows: Rows, duals: Floats) -> tuple[float, Floats]:
        """A bound on the least cost under ``rows`` that holds for any duals, and the reduced costs."""
        bound = dual_bound(self.cost, rows, Box(self.lower, self.upper), duals)
        return bound.value + self.offset, bound.reduced

    def clip(self, point: Floats) -> Floats:
        """The nearest point within the bounds."""
        return np.minimum(np.maximum(point, self.lower), self.upper)

    def snap(self, point: Floats) -> Floats:
        """The point that a solver's answer stands for: within its bounds, with whole integers."""
        point = np.asarray(self.clip(point), dtype=float)
        return np.rint(point, out=point, where=self.integer) + 0.0  # adding 0 turns -0.0 into 0.0

    def satisfies_rows(self, point: Floats, tolerance: float) -> bool:
        """Whether a point with whole integers satisfies the linear rows, within a tolerance."""
        terms = np.abs(self.rows.value * point[self.rows.index])
        # Whole numbers carry no solver noise, so only the continuous terms earn a relative allowance.
        weight = np.where(self.integer[self.rows.index], RELATIVE_ROUNDING, tolerance)
        return bool((self.rows.violation(point) <= tolerance + self.rows.sum(terms * weight)).all())
