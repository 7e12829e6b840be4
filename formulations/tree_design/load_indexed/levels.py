"""The load-indexed model of Gouveia, "A 2n constraint formulation for the capacitated minimal spanning tree
problem".
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints, MatrixModel, Rows

from ..layout import ROUNDING, Layout
from ..reductions import has_flow_costs

MAX_LEVEL = 12
"""At 20 the master on arcs alone is faster."""
MAX_NODES = 500
MAX_COLUMNS = 200_000


@dataclass(frozen=True, eq=False)
class Levels:
    """Column j says that ``arc[j]`` is in the tree and carries exactly ``level[j]`` units of load."""

    layout: Layout
    units: Ints
    """Each node's load."""
    arc: Ints
    level: Ints

    @staticmethod
    def of(layout: Layout) -> "Levels | None":
        """None unless costs are fixed, capacities bind, and loads are small multiples of the least."""
        load = layout.load[:, 0]
        if not 2 < len(load) <= MAX_NODES or has_flow_costs(layout) or (unit := load[1:].min()) <= 0:
            return None
        units, limit = np.round(load / unit), layout.upper[:, 0] / unit * (1 + ROUNDING)
        is_whole = np.allclose(units * unit, load, rtol=ROUNDING / 10, atol=0)
        if not is_whole or limit.max() >= min(MAX_LEVEL + 1, units.sum()):
            return None
        least = units[layout.arcs.head].astype(np.int64)
        counts = (limit.astype(np.int64) - least + 1).clip(min=0)
        if counts.sum() > MAX_COLUMNS:
            return None
        arc = np.arange(len(counts)).repeat(counts)
        level = np.arange(len(arc)) + (least + counts - counts.cumsum())[arc]
        return Levels(layout, units.astype(np.int64), arc, level)

    def keeping(self, kept: Flags) -> "Levels":
        return replace(self, arc=self.arc[kept], level=self.level[kept])

    @cached_property
    def tail(self) -> Ints:
        return self.layout.arcs.tail[self.arc]

    @cached_property
    def head(self) -> Ints:
        return self.layout.arcs.head[self.arc]

    @cached_property
    def model(self) -> MatrixModel:
        """One arc enters each node, which keeps its load. Loads are positive, so that rules out cycles."""
        own, nodes, units = np.arange(len(self.arc)), len(self.units), self.units * 1.0
        passing = (self.head, own, self.level * 1.0), (self.tail, own, self.level * -1.0)
        rows = [
            Rows.from_terms(1.0, 1.0, nodes - 1, (self.head - 1, own, 1.0)),
            Rows.from_terms(units, units, nodes, *passing).take(np.arange(1, nodes)),
        ]
        cost = self.layout.arcs.fixed_cost[self.arc]
        return MatrixModel(own * 0.0, np.ones(len(own)), own >= 0, cost, Rows.stack(rows))

    def arc_values(self, point: Floats) -> Floats:
        return np.bincount(self.arc, point, len(self.layout.origin)).astype(float)

    def point(self, tree: Ints) -> Floats:
        """It lacks an arc where the tree needs a column that is gone."""
        flow = self.layout.flows(tree)
        assert flow is not None
        carried = np.round(flow[:, 0] * self.units[1] / self.layout.load[1, 0])
        return 1.0 * ((tree[self.head] == self.arc) & (carried[self.head] == self.level))
