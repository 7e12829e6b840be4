"""Demands and loads that are the user's variables or expressions: the argument ``amounts`` of ``add_to``.

A block has a column of its own for each, which a row ties to the user's expression. So its cuts and its
presolve step see only its own variables.
"""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mipcallbacks.toolkit import (
    NO_ROWS,
    Box,
    Floats,
    InputError,
    Ints,
    LinearProgram,
    LpStatus,
    MatrixModel,
    Rows,
    log,
    unpacked,
    wrap,
)

_ROUNDING = 1e-9
"""Of an expression's terms: by so much a range that an LP has found may dip below 0."""
_MOST_STEPS = 1e6
"""An amount that takes more values than this is as good as continuous."""


@dataclass(frozen=True)
class Amounts:
    """The amounts that vary, in the order of their positions. Each lies from ``lower`` to ``upper``.

    Attributes:
        positions: Of the demands or nodes.
        step: Each amount is ``lower`` plus a whole multiple of its step, or anything if that is 0.
        variables: The user's, which the expressions are made of.
        expressions: Row k is amount k over ``variables``, less ``constant[k]``. Its sides are the range that
            their bounds allow.
    """

    positions: Ints
    lower: Floats
    upper: Floats
    step: Floats
    variables: list[Any]
    expressions: Rows
    constant: Floats

    def __len__(self) -> int:
        return len(self.positions)

    def ties(self, columns: Ints, units: Floats, first_variable: int) -> Rows:
        """``units[k] * x[columns[k]] = amount k``, with the user's variables from ``first_variable`` on."""
        rows, each = self.expressions, np.arange(len(self))
        theirs = rows.row, first_variable + rows.index, -rows.value / units[rows.row]
        side = self.constant / units
        return Rows.from_terms(side, side, len(self), (each, columns, 1.0), theirs)


NO_AMOUNTS = Amounts(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0), [], NO_ROWS, np.zeros(0))


def read_amounts(
    model: Any,
    given: Any,
    position_of: Callable[[Any], int],
    *,
    may_be_negative: bool = False,
    argument: str = "amounts",
) -> Amounts:
    """Check the user's ``amounts``, and find the range of each. The model is not changed.

    Args:
        model: The user's.
        given: None, or a mapping or Series from keys to numbers, variables or linear expressions.
        position_of: Turns a key into a position, or raises ``InputError``.
        may_be_negative: Whether the problem has a meaning for an amount below 0.
        argument: What the user has given it as, for messages.

    Raises:
        InputError: A key or an expression is not usable, or an amount has no finite range.
    """
    entries = _by_position(given, position_of, argument)
    if not entries:
        return NO_AMOUNTS
    backend = wrap(model)
    backend.include(expression for _, expression in entries.values())
    whole, lookup = backend.read(), backend.lookup()
    variable_in, columns, values, constants = dict[int, Any](), [], [], []
    for key, expression in entries.values():
        try:
            variables, coefficients, constant = backend.terms(expression)
            columns.append(lookup(variables))
        except InputError as error:
            raise InputError(f"{argument}[{key!r}]: {error}") from None
        if not np.isfinite([*coefficients, constant]).all():
            raise InputError(f"{argument}[{key!r}] has a number that is NaN or infinite")
        variable_in.update(zip(columns[-1].tolist(), variables, strict=True))
        values.append(coefficients)
        constants.append(constant)
    if changeable := [name for _, each in entries.values() for name in backend.parameters_in(each)]:
        log.warning(
            "%s: the block keeps the present value of %r, and will not follow a change; "
            "for that, give a bounded variable, and fix it after add_to",
            argument,
            changeable[0],
        )

    row, zeros = np.arange(len(entries)).repeat([len(each) for each in columns]), np.zeros(len(entries))
    rows = Rows.from_entries(row, np.concatenate(columns), np.concatenate(values), zeros, zeros)
    box = Box(*whole.whole_bounds)
    least, most = rows.sum(box.least(rows.index, rows.value)), rows.sum(box.most(rows.index, rows.value))
    lower, upper, step = least + constants, most + constants, np.zeros(len(entries))
    for k, ((key, _), (index, value, _, _)) in enumerate(zip(entries.values(), rows, strict=True)):
        if math.isinf(upper[k] - lower[k]) or (lower[k] < 0 and not may_be_negative):
            lower[k], upper[k] = _range_under_rows(whole, index, value, constants[k])
            _require_range(f"{argument}[{key!r}]", lower[k], upper[k], may_be_negative)
        elif whole.integer[index][is_free := box.lower[index] < box.upper[index]].all():
            step[k] = _common_step(np.abs(value)[is_free], upper[k] - lower[k])
    used, among_used = np.unique(rows.index, return_inverse=True)
    return Amounts(
        positions=np.array(list(entries), np.int64),
        lower=lower,
        upper=upper,
        step=step,
        variables=[variable_in[column] for column in used.tolist()],
        expressions=replace(rows, index=among_used, lower=least, upper=most),
        constant=np.array(constants),
    )


def _by_position(
    given: Any, position_of: Callable[[Any], int], argument: str
) -> dict[int, tuple[Hashable, Any]]:
    """Each entry with its key, sorted."""
    if given is None:
        return {}
    if isinstance(labelled := unpacked(given), Mapping):
        given = labelled
    if not isinstance(given, Mapping) and not (hasattr(given, "items") and getattr(given, "ndim", 0) == 1):
        raise InputError(
            f"{argument} must be a mapping, such as {{0: variable}}, not {type(given).__name__}; "
            "of a list, give dict(enumerate(...))"
        )
    entries: dict[int, tuple[Hashable, Any]] = {}
    for key, expression in given.items():
        try:
            position = position_of(key)
        except InputError as error:
            raise InputError(f"{argument}: {error}") from None
        if position in entries:
            raise InputError(f"{argument} has one entry twice, as {entries[position][0]!r} and as {key!r}")
        entries[position] = key, expression
    return dict(sorted(entries.items()))


def _range_under_rows(
    model: MatrixModel, index: list[int], value: list[float], constant: float
) -> tuple[float, float]:
    """Over the LP relaxation of the model as it stands, where the bounds alone say too little."""
    ends = []
    for sign in (1.0, -1.0):
        cost = np.zeros(model.width)
        cost[index] = sign * np.array(value)
        program = LinearProgram(MatrixModel(model.lower, model.upper, model.integer, cost, model.rows))
        is_found = program.solve() is LpStatus.OPTIMAL
        ends.append(constant + sign * program.objective if is_found else -sign * math.inf)
    is_noise = math.isfinite(ends[1]) and -_ROUNDING * (abs(constant) + abs(ends[1])) <= ends[0] < 0
    return 0.0 if is_noise else ends[0], ends[1]


def _require_range(entry: str, lower: float, upper: float, may_be_negative: bool) -> None:
    if math.isinf(upper) or (may_be_negative and math.isinf(lower)):
        side = "upper" if math.isinf(upper) else "lower"
        raise InputError(f"{entry} has no {side} bound; give its variables bounds before add_to")
    if lower < 0 and not may_be_negative:
        raise InputError(
            f"{entry} may be negative, down to {lower:g}; "
            "add the bounds or rows that keep it at 0 or more before add_to"
        )


def _common_step(sizes: Floats, span: float) -> float:
    """The largest number of which all are whole multiples, or 0 if it is too small to matter."""
    step = 0.0
    for size in sizes.tolist():
        while size * _MOST_STEPS > span > 0:
            step, size = size, abs(math.remainder(step, size))
    is_exact = step > 0 and np.allclose(sizes / step, (sizes / step).round(), rtol=0, atol=_ROUNDING)
    return step if is_exact and sizes.min() >= step / 2 else 0.0
