"""The masters with levels and loads. Each starts with the items and the detour cost, as any master does."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, MatrixModel, Rows
from mipcallbacks.toolkit.graph import PathFlow

from .flows import VaryingFlows
from .levels import VaryingLayout


def _no_columns() -> Ints:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class CoupledMaster:
    """A model, and where its columns are."""

    varying: VaryingLayout
    model: MatrixModel
    levels: Ints
    flows: VaryingFlows | None = None
    loads: Ints = field(default_factory=_no_columns)
    """By link, in the layout's unit of flow."""
    directions: Ints = field(default_factory=_no_columns)
    """For each bidirected link, a binary that is 1 if its load is that of the backward direction."""

    @property
    def items(self) -> Ints:
        """Their columns."""
        return np.arange(len(self.varying.largest.item_cost))

    @cached_property
    def projected(self) -> Ints:
        """The columns that cuts without flows are on: items, detour cost and levels."""
        return np.r_[self.items, len(self.items), self.levels]

    @cached_property
    def shown(self) -> Ints:
        """The columns that the user's rows can have, other than through the block's cost."""
        return np.r_[self.loads, self.items, self.levels]

    @cached_property
    def hidden(self) -> Ints:
        """All the others."""
        return np.setdiff1d(np.arange(self.model.width), self.shown)

    @property
    def routing(self) -> Ints:
        """The columns of the flows, choices, loads and directions."""
        assert self.flows is not None
        flows = np.arange(self.flows.first_flow, self.flows.width + len(self.flows.chosen))
        return np.r_[flows, self.loads, self.directions]

    def point(self, items: Floats, levels: Floats, flow: PathFlow) -> Floats:
        """Of a master with flows. Any totals stay 0."""
        assert self.flows is not None
        point, layout, values = np.zeros(self.model.width), self.varying.largest, self.flows.values(flow)
        point[self.items], point[self.levels] = items, levels
        point[self.flows.first_flow + np.arange(len(values))] = values
        if len(self.loads):
            by_direction = layout.load(layout.arc_flow(flow)).reshape(-1, len(self.loads))
            point[self.loads] = by_direction.max(axis=0)
            point[self.directions] = by_direction.argmax(axis=0)[: len(self.directions)]
        return np.where(self.model.integer, point.round(), point)


def projected_master(varying: VaryingLayout, design: MatrixModel) -> CoupledMaster:
    """From the projected master of the largest amounts. The levels bear the cost of shortest paths."""
    layout = varying.largest
    constant, weights = varying.demands.needs(varying.shortest[None])
    levels = replace(varying.levels.model(varying.unserved), cost=weights[0] * layout.cost_unit)
    model = replace(design, offset=layout.true_cost(float(constant[0]))).beside(levels)
    return CoupledMaster(varying, model, design.width + np.arange(levels.width))


def with_loads(master: CoupledMaster, *, is_exact: bool) -> CoupledMaster:
    """Add a column for each link's load to a master with flows.

    A bidirected link's is at least that of each direction. If ``is_exact``, it is also at most that of one.
    """
    assert master.flows is not None
    layout, model = master.varying.largest, master.model
    link, links = layout.supply.link, len(layout.supply.base)
    loads, channels, zeros = model.width + np.arange(links), np.arange(len(link)), np.zeros(links)
    terms = master.flows.load_entries, (channels, loads[link], -1.0)
    most = np.full(links, layout.admissible.amount.sum())
    model = model.beside(MatrixModel(zeros, most, zeros > 0, zeros))
    is_bidirected = len(link) > links
    model = model.with_rows(Rows.from_terms(-np.inf if is_bidirected else 0.0, 0.0, len(link), *terms))
    if not (is_bidirected and is_exact):
        return replace(master, model=model, loads=loads)
    directions, is_backward = model.width + np.arange(links), channels >= links
    big_m = np.minimum(most[link], layout.capacity(layout.largest_design))
    switch = channels, directions[link], np.where(is_backward, -big_m, big_m)
    model = model.beside(MatrixModel(zeros, zeros + 1, zeros == 0, zeros))
    model = model.with_rows(
        Rows.from_terms(np.where(is_backward, -big_m, 0.0), np.inf, len(link), *terms, switch)
    )
    return replace(master, model=model, loads=loads, directions=directions)
