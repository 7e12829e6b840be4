"""Flow columns whose amounts follow the levels."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, Flags, Floats, Ints, MatrixModel, Rows
from mipcallbacks.toolkit.graph import PathFlow, Paths

from ..layout import NO_FAILURE
from ..master.flows import FlowColumns
from ..master.projected import master_model
from .levels import VaryingLayout


class Commodity(NamedTuple):
    """The flows on arcs of one source, or of one demand."""

    source: int
    demands: Ints
    columns: Ints
    """By arc."""
    unit: float
    """The flow that a 1 in a column stands for."""


class VaryingFlows(FlowColumns):
    """The flows while all links work. After them, ``model`` has the *choices* and then the levels.

    Under single-path routing a column is a share of the demand's largest amount. It is binary if the amount
    is all or nothing. Any other demand has a binary choice for each column, and one way out of each node.
    """

    def __init__(self, varying: VaryingLayout, *, per_demand: bool) -> None:
        layout, demands = varying.largest, varying.demands
        without_failures = replace(layout, statement=replace(layout.statement, survivability="none"))
        super().__init__(without_failures, per_demand=per_demand)
        self._varying = varying
        self._commodity = np.full(len(demands.base), -1)
        """Of each demand that has columns on arcs."""
        if self.is_per_demand:
            self._commodity[self._demands_on_arcs] = np.arange(len(self._demands_on_arcs))
        else:
            self._commodity = self.commodities.source.searchsorted(demands.source)
        self.chosen = np.zeros(0, np.int64)
        """The flow column of each choice."""
        if layout.is_single_path:
            is_binary = np.append(demands.is_whole & (demands.most == 1), False)[demands.level]
            is_all_or_nothing = (demands.slope == 0) | (is_binary & (varying.least_amounts == 0))
            self.chosen = self.first_flow + (~is_all_or_nothing[self._column_demand]).nonzero()[0]
        self.levels = self.width + len(self.chosen) + np.arange(len(demands.most))
        """Their columns."""

    @cached_property
    def _column_demand(self) -> Ints:
        """With one commodity a demand."""
        return np.r_[self._demands_on_arcs.repeat(self._shape[1]), self._paths.demand]

    @cached_property
    def on_arcs(self) -> list[Commodity]:
        """All commodities. A demand that is in none has a column for each path."""
        arcs, units = self._shape[1], self.total if self.layout.is_single_path else np.ones(len(self.total))
        return [
            Commodity(
                source,
                (self._commodity == k).nonzero()[0],
                self.first_flow + k * arcs + np.arange(arcs),
                unit,
            )
            for k, (source, unit) in enumerate(
                zip(self.commodities.source.tolist(), units.tolist(), strict=True)
            )
        ]

    def binary_for(self, columns: Ints) -> Ints:
        """Under single-path routing, the binary variable that is 1 where each of these columns has flow."""
        binary = np.arange(self.width)
        binary[self.chosen] = self.width + np.arange(len(self.chosen))
        return binary[columns]

    def model(self, *more_rows: Rows) -> MatrixModel:
        """The flows bear the routing cost, so the detour cost is fixed at 0."""
        layout, choices = self.layout, np.zeros(len(self.chosen))
        design = master_model(layout, *more_rows)
        design.upper[-1] = design.cost[-1] = 0.0
        is_binary = np.full(len(self.cost), layout.is_single_path)
        is_binary[self.chosen - self.first_flow] = False
        upper = np.where(self._is_on_no_path, 0.0, 1.0 if layout.is_single_path else np.inf)
        model = (
            replace(design, offset=layout.statement.constant_cost)
            .beside(MatrixModel(np.zeros(len(upper)), upper, is_binary, self.cost * layout.cost_unit))
            .beside(MatrixModel(choices, choices + 1, choices == 0, choices))
            .beside(self._varying.levels.model(self._varying.unserved))
        )
        return model.with_rows(
            Rows.stack([self._amount_rows(), self._capacity_rows(NO_FAILURE), self._choice_rows()])
        )

    @property
    def _is_on_no_path(self) -> Flags:
        """By column: no simple path enters its source, or leaves its target."""
        graph = self.layout.graph
        is_idle = graph.head == self.commodities.source[:, None]
        if self.is_per_demand:
            is_idle |= graph.tail == self._varying.demands.target[self._demands_on_arcs, None]
        return np.r_[is_idle.ravel(), np.zeros(len(self._paths.demand), bool)]

    def _amount_rows(self) -> Rows:
        """The ``_demand_rows``, with the levels' share of each amount on the left."""
        layout, demands, rows = self.layout, self._varying.demands, self._demand_rows
        on_arcs, on_paths = (self._commodity >= 0).nonzero()[0], np.unique(self._paths.demand)
        first = self._commodity[on_arcs] * layout.graph.nodes
        ends = first + demands.target[on_arcs], first + demands.source[on_arcs]
        row = np.concatenate([*ends, len(rows) - len(on_paths) + np.arange(len(on_paths))])
        k = np.r_[on_arcs, on_arcs, on_paths]
        factor = np.repeat([1.0, -1.0, 1.0], [len(on_arcs), len(on_arcs), len(on_paths)])
        if layout.is_single_path:
            factor /= layout.admissible.amount[k]
        side, is_equation = np.bincount(row, factor * demands.base[k], len(rows)), rows.lower == rows.upper
        varies = demands.level[k] >= 0
        return Rows.from_terms(
            np.where(is_equation, side, rows.lower),
            np.where(is_equation, side, rows.upper),
            len(rows),
            (rows.row, rows.index, rows.value),
            (row[varies], self.levels[demands.level[k[varies]]], -(factor * demands.slope[k])[varies]),
        )

    def _choice_rows(self) -> Rows:
        """share ≤ choice; one choice out of a node, or among a demand's paths; and the hop limits."""
        if not len(self.chosen):
            return NO_ROWS
        layout, each, flow = self.layout, np.arange(len(self.chosen)), self.chosen - self.first_flow
        choice, demand = self.width + each, self._column_demand[flow]
        tail = np.r_[np.tile(layout.graph.tail, self._shape[0]), np.zeros(len(self._paths.demand), np.int64)]
        forks, fork = np.unique(demand * layout.graph.nodes + tail[flow], return_inverse=True)
        is_limited = layout.admissible.is_limited[demand] & (flow < self._arc_columns)
        limited, row = np.unique(demand[is_limited], return_inverse=True)
        hops = layout.admissible.demands["hops"][limited]
        return Rows.stack(
            [
                Rows.from_terms(-np.inf, 0.0, len(each), (each, self.chosen, 1.0), (each, choice, -1.0)),
                Rows.from_terms(-np.inf, 1.0, len(forks), (fork, choice, 1.0)),
                Rows.from_terms(-np.inf, hops, len(limited), (row, choice[is_limited], 1.0)),
            ]
        )

    def path_columns(self, point: Floats) -> tuple[Paths, Floats]:
        """The paths that have columns of their own, and the point's flow on each."""
        first = self._arc_columns
        return self._paths, point[self.first_flow + first : self.width] * self._scale[first:]

    def values(self, flow: PathFlow) -> Floats:
        """Of the flow columns and the choices."""
        paths, values, owner = flow.paths, np.zeros(len(self.cost)), flow.paths.owner
        commodity = self._commodity[paths.demand]
        is_on_arcs = commodity[owner] >= 0
        cell = commodity[owner] * self._shape[1] + paths.arcs
        np.add.at(values, cell[is_on_arcs], flow.amount[owner][is_on_arcs])
        for path in (commodity < 0).nonzero()[0].tolist():
            values[self._column_of_path[paths.key(path)]] += flow.amount[path]
        return np.r_[values / self._scale, values[self.chosen - self.first_flow] > 0]
