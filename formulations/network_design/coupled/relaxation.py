"""The user's whole model as an LP with the block's flows. It tells the heuristic what a design is worth."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import (
    Floats,
    Ints,
    LinearProgram,
    Locks,
    LpStatus,
    MatrixModel,
    Rows,
    SolverError,
    plugin_seconds_left,
    solve_in_time,
)

from ..master.flows import flow_count
from .flows import VaryingFlows
from .levels import VaryingLayout
from .master import CoupledMaster

_MAX_ENTRIES, _MAX_FLOWS = 200_000, 5000
"""Of the model, and of the flows that are added to it. The heuristic solves the LP many times."""
_DEVEX = 1  # steepest-edge weights cost more to set up than a warm solve takes


class Valued(NamedTuple):
    """A design and its best amounts. ``value`` is the model's objective, minimised, or inf."""

    value: float
    items: Floats
    levels: Floats
    slopes: Floats
    """Of the value, by item."""


class ModelRelaxation:
    """``items`` and ``levels`` are columns of ``model``. ``has_flows`` says if it knows which amounts fit."""

    def __init__(
        self,
        model: MatrixModel,
        items: Ints,
        levels: Ints,
        *,
        has_flows: bool,
        quick: "ModelRelaxation | None" = None,
    ) -> None:
        self.quick = quick or self
        """For the first design, which cannot wait for an LP with flows."""
        self._model, self._items, self._levels, self.has_flows = model, items, levels, has_flows
        self.solves = 0

    @cached_property
    def _program(self) -> LinearProgram:
        return LinearProgram(self._model, simplex_dual_edge_weight_strategy=_DEVEX)

    def solve(self, items: Floats | None, levels: Floats) -> Valued:
        """With these items fixed, if any are given, and each level that is not NaN."""
        model, columns = self._model, np.r_[self._items, self._levels]
        fixed = np.r_[np.full(len(self._items), np.nan) if items is None else items, levels]
        lower, upper = np.fmax(model.lower[columns], fixed), np.fmin(model.upper[columns], fixed)
        failed = Valued(math.inf, fixed[: len(self._items)], levels, np.zeros(len(self._items)))
        if (lower > upper).any():
            return failed
        self.solves += 1
        try:
            self._program.set_bounds(columns, lower, upper)
        except SolverError:  # HiGHS does not take the model's numbers
            return failed
        program = self._program
        if solve_in_time(program, plugin_seconds_left(), prove_infeasible=False) is not LpStatus.OPTIMAL:
            return failed
        values, rows = model.clip(program.values()), model.rows
        slopes = model.sign * model.cost - np.bincount(
            rows.index, rows.value * program.duals()[rows.row], model.width
        )
        found = values[self._items] if items is None else items
        return Valued(program.objective, found, values[self._levels], slopes[self._items])


def model_relaxation(
    added: CoupledMaster, varying: VaryingLayout, locks: Locks, fixed: Floats
) -> ModelRelaxation | None:
    """For the reduced layout ``varying``. ``fixed`` has the values of the items that it leaves out.

    None if the model is too large.
    """
    model, layout = locks.whole, varying.largest
    if len(model.rows.value) > _MAX_ENTRIES:
        return None
    kept = added.varying.largest.item_of(layout.item_link, layout.item_kind)
    items, levels, left_out = (
        locks.columns[kept],
        locks.columns[added.levels],
        np.setdiff1d(added.items, kept),
    )
    model = replace(model, lower=model.lower.copy(), upper=model.upper.copy())
    model.lower[locks.columns[left_out]] = model.upper[locks.columns[left_out]] = fixed[left_out]
    model.upper[items] = np.minimum(model.upper[items], layout.item_upper)
    is_whole_story = not (layout.is_survivable or layout.is_single_path)
    if added.flows is not None:
        return ModelRelaxation(model, items, levels, has_flows=is_whole_story)
    quick = ModelRelaxation(model, items, levels, has_flows=False)
    if (
        not (is_whole_story and layout.admissible.can_aggregate)
        or flow_count(layout, per_demand=False) > _MAX_FLOWS
    ):
        return quick
    model = _with_flows(model, added, varying, items, locks.columns)
    return ModelRelaxation(model, items, levels, has_flows=True, quick=quick)


def _with_flows(
    model: MatrixModel, added: CoupledMaster, varying: VaryingLayout, items: Ints, block: Ints
) -> MatrixModel:
    """``block`` has the model's column for each of the added master's. The detour cost covers the flows'."""
    flows, detour = VaryingFlows(varying, per_demand=False), len(added.items)
    own, span = flows.model(), slice(flows.first_flow, flows.width)
    new, zeros = model.width + np.arange(len(flows.cost)), np.zeros(len(flows.cost))
    columns = np.r_[items, block[detour], new, block[added.levels]]
    counted = np.r_[detour, added.levels]
    terms = (0 * new, new, own.cost[span]), (0 * counted, block[counted], -added.model.cost[counted])
    covers = Rows.from_terms(-np.inf, added.model.offset - own.offset, 1, *terms)
    wider = model.beside(MatrixModel(zeros, own.upper[span], zeros > 0, zeros))
    return wider.with_rows(
        Rows.stack([own.rows.on(columns), covers.scaled(np.array([1 / varying.largest.cost_unit]))])
    )
