"""Putting a master into a model that the user already has."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mipcallbacks.toolkit import (
    AddedBlock,
    Cut,
    Floats,
    InputError,
    Ints,
    Lazy,
    MatrixModel,
    Plugin,
    Result,
    Rows,
    Status,
    Verification,
    blocks_in,
    wrap,
)

from .amounts import NO_AMOUNTS, Amounts
from .problem import AnySolution, with_verification

CONSTANTS = MatrixModel(np.arange(2.0), np.arange(2.0), np.zeros(2, bool), np.zeros(2))
"""0 and 1 as variables, because docplex refuses a row that has none."""
NO_LOADS = "this block has no loads; pass loads=True to add_to"
_COST_SLACK = 1e-5
"""The share of the cost's terms that a solver's integrality and feasibility tolerances can hide."""
_ROUNDING = 1e-9


class Ties(NamedTuple):
    """The master's column for each of the user's amounts, and how much of the amount 1 stands for there."""

    amounts: Amounts
    columns: Ints
    units: Floats


class Embedding:
    """A master's variables and rows in the user's model. Each problem's block holds one."""

    def __init__(
        self, model: Any, master: MatrixModel, names: list[str], *, objective: bool, ties: Ties | None = None
    ) -> None:
        """With ``objective``, the master's cost is added to a minimisation or taken off a maximisation."""
        if not isinstance(objective, int | float | np.number | np.bool_):
            raise InputError(f"objective must be True or False, not {objective!r}")
        self._backend, self._master = wrap(model), master
        is_maximising = self._backend.is_maximising()
        sign = -1.0 if is_maximising else 1.0
        if not objective:
            sign = 0.0
        part = replace(master, cost=sign * master.cost, offset=sign * master.offset)
        earlier, first_name = blocks_in(model), names[0] if names else ""
        if any(each.first_name == first_name for each in earlier):
            names = [f"block{len(earlier) + 1}_{name}" for name in names]
        amounts = NO_AMOUNTS if ties is None else ties.amounts
        if ties is not None:
            part = part.with_rows(amounts.ties(ties.columns, ties.units, part.width))
        self.variables = self._backend.append(part, names, amounts.variables)
        self._added = AddedBlock(names[0] if names else "", self.variables, part.cost, is_maximising)
        self._added.amount_variables, self._added.amounts = amounts.variables, amounts.expressions
        earlier.append(self._added)

    def require(self, plugins: Iterable[object]) -> None:
        """Make it an error to solve the model without the block's plugins, if it has lazy ones."""
        self._added.lazy_variables = [each.variables for each in plugins if isinstance(each, Lazy)]
        if self._added.lazy_variables:
            self._backend.guard(self.variables)

    def expression(self, coefficients: Floats, constant: float = 0.0) -> Any:
        """A linear expression over the master's columns, in the model's own API."""
        used = np.flatnonzero(coefficients)
        return self._backend.expression([self.variables[k] for k in used], coefficients[used], constant)

    def expressions(self, rows: Rows) -> list[Any]:
        """One for each row, whose lower side is the constant."""
        return [
            self._backend.expression([self.variables[k] for k in index], np.array(value), side)
            for index, value, side, _ in rows
        ]

    def solution(
        self,
        result: Result,
        make: Callable[..., AnySolution],
        recover: Callable[[Floats], Mapping[str, Any] | None],
        verify: Callable[[Mapping[str, Any]], Verification],
        why_infeasible: Callable[[], str],
    ) -> AnySolution:
        """The block's part of a result. ``make`` takes the result and the fields that ``recover`` finds."""
        if result.status is Status.INFEASIBLE:
            result = replace(result, message=why_infeasible())
        if result.objective is None:
            return make(result, embedded=True)
        point = result.value(self.variables)
        solution = make(result, embedded=True, **recover(point) or {})
        return with_verification(solution, self._covering(verify(solution.to_dict()), point))

    def _covering(self, verification: Verification, point: Floats) -> Verification:
        """Add a fault if the model counted less than the answer costs, as it does without the plugins."""
        master = self._master
        counted, size = master.objective(point), np.abs(master.cost) @ (np.abs(point) + ~master.integer)
        if verification.cost is None or verification.cost <= counted + _COST_SLACK * size + _ROUNDING * abs(
            counted
        ):
            return verification
        fault = f"it costs {verification.cost:.12g}, but the model counted {counted:.12g}"
        return replace(verification, faults=[*verification.faults, fault])


def binaries(count: int) -> MatrixModel:
    """So many binary variables, without costs or rows."""
    return MatrixModel(np.zeros(count), np.ones(count), np.ones(count, dtype=bool), np.zeros(count))


def free_columns(count: int) -> MatrixModel:
    """So many continuous variables, without bounds, costs or rows."""
    bound = np.full(count, np.inf)
    return MatrixModel(-bound, bound, np.zeros(count, bool), np.zeros(count))


def nothing_is_feasible(variables: list[Any]) -> list[Plugin]:
    """The plugins of a block that is known to be infeasible before any solve."""
    return [Lazy(variables, lambda _: [Cut([], lower=1)], name="infeasible")]
