"""Checks an answer against the file's own numbers. It calls nothing that a solve calls."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeGuard

import numpy as np

from formulations.common.verifying import Rejected, verdict
from mipcallbacks.toolkit import (
    Floats,
    Indicator,
    MatrixModel,
    ModelFile,
    QuadraticRow,
    SpecialOrderedSet,
    Verification,
)

TOLERANCE = 1e-5
"""The loosest that a solver has by default: CPLEX's and Gurobi's for integrality."""
ROUNDING = 1e-9
"""The relative allowance where only floating-point arithmetic can have erred."""
_OBJECTIVE_TOLERANCE = 1e-6
"""The share by which the stated objective may differ from the recomputed one: a solver's own noise."""
HUGE = 1e100
"""No value is this large, and the product of two smaller ones cannot overflow."""


def verify(file: ModelFile, saved: Mapping[str, Any]) -> Verification:
    """Check bounds, integrality, every constraint and the stated objective, and recompute the cost."""

    def check(answer: Mapping[str, Any]) -> Verification:
        model = file.model
        point = point_by_name(model.names, answer.get("values"))
        faults = list(_variable_faults(model, point))
        # A nearly whole value must not open a big-M row by a crack.
        point = np.where(model.integer, point.round(), point)
        faults += [*_row_faults(file, point), *_extra_faults(file, point)]
        products = [value * point[one] * point[other] for one, other, value in model.extras.objective]
        cost = math.fsum([model.offset, *(model.cost * point).tolist(), *products])
        return Verification(cost, [*faults, *objective_faults(saved.get("objective"), cost)])

    return verdict(saved, check)


def objective_faults(stated: Any, cost: float) -> Iterator[str]:
    """A fault unless the objective that a solution states is the recomputed one."""
    if not (
        is_number(stated) and math.isclose(stated, cost, rel_tol=_OBJECTIVE_TOLERANCE, abs_tol=TOLERANCE)
    ):
        yield f"the solution states its objective as {stated!r}, but it is {cost:.12g}"


def is_number(value: Any) -> TypeGuard[float]:
    """Whether a saved value can be computed with."""
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < HUGE


def point_by_name(names: Sequence[str], values: Any) -> Floats:
    """The saved values of just these variables, in their order."""
    if not isinstance(values, Mapping):
        raise Rejected("the answer has no values by name")
    for name in names:
        if not is_number(values.get(name)):
            raise Rejected(f"the variable {name!r} must have a number, but has {values.get(name)!r}")
    if unknown := values.keys() - set(names):
        raise Rejected(f"the model has no variable {min(unknown, key=str)!r}")
    return np.array([values[name] for name in names], dtype=float)


def outside(value: float, lower: float, upper: float) -> str:
    """Words for a value beyond one of its limits."""
    limit = f"below {lower:.12g}" if value < lower else f"above {upper:.12g}"
    return f"is {value:.12g}, {limit}"


def _variable_faults(model: MatrixModel, point: Floats) -> Iterator[str]:
    excess = np.maximum(model.lower - point, point - model.upper)
    for j in np.flatnonzero(excess > TOLERANCE + ROUNDING * np.abs(point)).tolist():
        yield f"the variable {model.names[j]!r} {outside(point[j], model.lower[j], model.upper[j])}"
    for j in np.flatnonzero(model.integer & (np.abs(point - point.round()) > TOLERANCE)).tolist():
        yield f"the variable {model.names[j]!r} must be whole, but is {point[j]:.12g}"


def _row_faults(file: ModelFile, point: Floats) -> Iterator[str]:
    rows = file.model.rows
    row, terms = np.arange(len(rows)).repeat(np.diff(rows.start)), rows.value * point[rows.index]
    noise = np.abs(terms) * np.where(file.model.integer[rows.index], ROUNDING, TOLERANCE)
    activity, allowed = np.bincount(row, terms, len(rows)), TOLERANCE + np.bincount(row, noise, len(rows))
    for i in np.flatnonzero(np.maximum(rows.lower - activity, activity - rows.upper) > allowed).tolist():
        yield f"the row {file.row_names[i]!r} {outside(float(activity[i]), rows.lower[i], rows.upper[i])}"


def _extra_faults(file: ModelFile, point: Floats) -> Iterator[str]:
    for name, each in zip(file.extra_names, file.model.extras.constraints, strict=True):
        if isinstance(each, SpecialOrderedSet):
            yield from _sos_faults(file.model, name, each, point)
        elif isinstance(each, QuadraticRow) or bool(point[each.switch]) == each.active:
            yield from _extra_row_faults(file.model, name, each, point)


def _sos_faults(model: MatrixModel, name: str, sos: SpecialOrderedSet, point: Floats) -> Iterator[str]:
    ordered = [column for _, column in sorted(zip(sos.weights, sos.index, strict=True))]
    used = np.flatnonzero(np.abs(point[ordered]) > TOLERANCE)
    if len(used) and used[-1] - used[0] >= sos.order:
        first, last = (model.names[ordered[place]] for place in used[[0, -1]])
        yield f"the SOS{sos.order} set {name!r} does not allow both {first!r} and {last!r}"


def _extra_row_faults(
    model: MatrixModel, name: str, row: QuadraticRow | Indicator, point: Floats
) -> Iterator[str]:
    """Of a quadratic row, or of an indicator's row that is switched on."""
    integer = model.integer
    terms = [(value * point[j], integer[j]) for j, value in zip(row.index, row.value, strict=True)]
    if isinstance(row, QuadraticRow):
        terms += [(value * point[i] * point[j], integer[i] & integer[j]) for i, j, value in row.products]
    activity = math.fsum(term for term, _ in terms)
    allowed = TOLERANCE + sum(abs(term) * (ROUNDING if whole else TOLERANCE) for term, whole in terms)
    lower = -math.inf if row.sense == "L" else row.rhs
    upper = math.inf if row.sense == "G" else row.rhs
    if max(lower - activity, activity - upper) > allowed:
        kind = "indicator" if isinstance(row, Indicator) else "quadratic"
        yield f"the {kind} row {name!r} {outside(activity, lower, upper)}"
