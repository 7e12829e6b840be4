"""The argument ``capacities`` of ``add_to``.

Most costs are a function of load / capacity, and so are not convex in both together. Such a capacity must
take few values, and the block gets a binary variable for each.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from formulations.common.amounts import NO_AMOUNTS, Amounts
from mipcallbacks.toolkit import Flags, Floats, InputError, Ints, MatrixModel, Rows, wrap

from ..arc_costs import ArcCost
from ..statement import RoutingStatement

_FEW_VALUES = 16
"""Up to so many, a choice is also the stronger model of a capacity in which the cost is convex."""
_MOST_COMBINATIONS, _MOST_TRIED = 256, 2**16
"""Of the values of a capacity's variables: how many get a binary each, and how many the rows may sift."""
_MOST_STEPS = 1000
"""Of a capacity whose variables have more combinations than that."""
_MOST_LOAD_RATIO = 1e4
"""Load over capacity on a ``bpr`` arc whose capacity goes down to 0 continuously: only a limit closes it."""
_ROUNDING = 1e-12
"""Of a capacity's terms. Less than this is 0."""
_ROW_SLACK = 1e-5
"""Of a row's terms. A combination that breaks it by less is left to the solver."""


class Choice(NamedTuple):
    """The values that some of the tied columns can take together, and the capacities that these give."""

    tied: Ints
    """Positions in ``Capacities.tied``."""
    values: Floats
    """A row for each combination."""
    levels: dict[int, Floats]
    """By arc, its capacity at each combination."""


class Proportional(NamedTuple):
    """An arc whose capacity is a column, and which carries at most ``ratio`` times that."""

    tied: int
    ratio: float


@dataclass
class Capacities:
    """How the block follows each capacity that the user has given.

    Attributes:
        given: As they were read.
        tied: What the block needs a column for: whole capacities, and then single variables of the user's.
        whole: How many of those are capacities.
    """

    given: Amounts
    tied: Amounts = NO_AMOUNTS
    whole: int = 0
    choices: list[Choice] = field(default_factory=list)
    proportional: dict[int, Proportional] = field(default_factory=dict)


def arrange_capacities(statement: RoutingStatement, model: Any, given: Amounts) -> Capacities:
    """Raises ``InputError`` for a capacity that the block cannot follow exactly."""
    found = Capacities(given)
    if not len(given):
        return found
    backend = wrap(model)
    backend.include(given.variables)
    variables = _Variables(backend.read(), backend.lookup()(given.variables))
    whole, by_variables = list[int](), dict[tuple[int, ...], list[int]]()
    for k, (arc, (index, _, _, _)) in enumerate(
        zip(given.positions.tolist(), given.expressions, strict=True)
    ):
        cost, lower, upper, step = statement.costs[arc], given.lower[k], given.upper[k], given.step[k]
        if cost.points and upper > cost.points[-1][0]:
            raise InputError(
                f"capacities: that of {statement.arc_name(arc)} may be {upper:g}, but its 'points' end at "
                f"the load {cost.points[-1][0]:g}; add a point, or bound the capacity"
            )
        free = tuple(j for j in index if variables.lower[j] < variables.upper[j])
        table, ratio = variables.combinations(free), _load_ratio(cost, lower or step)
        if table is not None and (len(table) <= _FEW_VALUES or ratio is None):
            by_variables.setdefault(free, []).append(k)
            continue
        if ratio is None and cost.kind == "bpr" and cost.cost * cost.alpha * cost.power:
            ratio = _MOST_LOAD_RATIO
        if ratio is not None:
            found.proportional[arc] = Proportional(len(whole), ratio)
        elif step and upper - lower <= _MOST_STEPS * step:
            levels = lower + step * np.arange(round((upper - lower) / step) + 1)
            found.choices.append(Choice(np.array([len(whole)]), levels[:, None], {arc: levels}))
        else:
            raise InputError(_refusal(statement, arc, is_integer=all(variables.integer[list(free)])))
        whole.append(k)

    chosen = np.array([k for members in by_variables.values() for k in members], np.int64)
    single = np.unique(given.expressions.take(chosen).index)
    for free, members in by_variables.items():
        tied = len(whole) + single.searchsorted(np.array(free, np.int64))
        found.choices.append(Choice(tied, *_levels(given, members, free, variables)))
    found.tied = joined(_taken(given, np.array(whole, np.int64)), variables.as_amounts(given, single))
    found.whole = len(whole)
    return found


def _load_ratio(cost: ArcCost, least_positive: float) -> float | None:
    """The most load for a unit of capacity, if the cost is convex in both. Infinite stands for any load.

    A ``bpr`` cost is a perspective, and the others here do not depend on the capacity.
    """
    if cost.kind == "bpr":
        return math.inf if least_positive else None
    return 1.0 if cost.is_sampled or not cost.cost else None


def _refusal(statement: RoutingStatement, arc: int, *, is_integer: bool) -> str:
    what = f"capacities: the {statement.costs[arc].kind!r} cost of {statement.arc_name(arc)}"
    if is_integer:
        cure = f"it takes too many; bound its variables, or use at most {_MOST_STEPS:,} equal steps"
    else:
        cure = "it has a continuous variable; write it in integer variables, such as 10 + 5 * steps"
    why = "is not convex in load and capacity together, so the capacity must take few values"
    return f"{what} {why}, but {cure}"


class _Variables:
    """Those of the user's that the capacities are made of."""

    def __init__(self, model: MatrixModel, columns: Ints) -> None:
        self._model, self._columns, self.integer = model, columns, model.integer[columns]
        self.lower, self.upper = (side[columns] for side in model.whole_bounds)

    def combinations(self, chosen: tuple[int, ...]) -> Floats | None:
        """A row for each. None if they are too many, even among those that the model's rows allow."""
        index = np.array(chosen, np.int64)
        counts = self.upper[index] - self.lower[index] + 1
        if not self.integer[index].all() or math.prod(counts.tolist()) > _MOST_TRIED:
            return None
        steps = np.indices(counts.astype(int).tolist()).reshape(len(index), int(counts.prod())).T
        table = steps + self.lower[index]
        if len(table) > _MOST_COMBINATIONS:
            table = table[are_allowed(self._model, self._columns[index], table)]
        return table if 0 < len(table) <= _MOST_COMBINATIONS else None

    def as_amounts(self, given: Amounts, chosen: Ints) -> Amounts:
        """Each of these variables as an expression of its own."""
        lower, upper, each = self.lower[chosen], self.upper[chosen], np.arange(len(chosen))
        rows = Rows.from_entries(each, chosen, np.ones(len(each)), lower, upper)
        return Amounts(each, lower, upper, np.ones(len(each)), given.variables, rows, np.zeros(len(each)))


def are_allowed(model: MatrixModel, columns: Ints, table: Floats) -> Flags:
    """Whether each row of the table, as values of these columns, keeps the rows that have no others."""
    place = np.full(model.width, -1)
    place[columns] = np.arange(len(columns))
    rows = model.rows.take(model.rows.count(place[model.rows.index] < 0) == 0)
    is_allowed = np.ones(len(table), bool)
    for index, value, lower, upper in rows:
        terms = table[:, place[index]] * value
        activity, slack = terms.sum(axis=1), _ROW_SLACK * np.abs(terms).sum(axis=1).clip(min=1)
        is_allowed &= (lower - slack <= activity) & (activity <= upper + slack)
    return is_allowed


def _levels(
    given: Amounts, members: list[int], free: tuple[int, ...], variables: _Variables
) -> tuple[Floats, dict[int, Floats]]:
    """The combinations at which none of these capacities is negative, and the capacities there."""
    table, levels = variables.combinations(free), {}
    assert table is not None
    for k, (index, value, _, _) in zip(members, given.expressions.take(np.array(members)), strict=True):
        values = np.tile(variables.lower[index], (len(table), 1))
        values[:, [index.index(j) for j in free]] = table
        level, size = values @ value + given.constant[k], np.abs(values * value).sum(axis=1)
        levels[int(given.positions[k])] = np.where(np.abs(level) <= _ROUNDING * size, 0.0, level)
    is_kept = np.all([level >= 0 for level in levels.values()], axis=0)
    return table[is_kept], {arc: level[is_kept] for arc, level in levels.items()}


def _taken(amounts: Amounts, chosen: Ints) -> Amounts:
    arrays = {name: getattr(amounts, name)[chosen] for name in _ARRAYS}
    return replace(amounts, expressions=amounts.expressions.take(chosen), **arrays)


def joined(first: Amounts, second: Amounts) -> Amounts:
    """Both in one, for the rows that tie them to the block's columns."""
    arrays = {name: np.r_[getattr(first, name), getattr(second, name)] for name in _ARRAYS}
    later = replace(second.expressions, index=second.expressions.index + len(first.variables))
    rows = Rows.stack([first.expressions, later])
    return Amounts(variables=first.variables + second.variables, expressions=rows, **arrays)


_ARRAYS = ("positions", "lower", "upper", "step", "constant")
