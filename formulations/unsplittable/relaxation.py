"""The LP over paths and cuts in one region, with its pricing and what its duals prove."""

from typing import NamedTuple

import numpy as np

from formulations.routing.state import Unresolved
from mipcallbacks.toolkit import Floats, LinearProgram, LpStatus, MatrixModel, Rows, Stopped, checkpoint
from mipcallbacks.toolkit.graph import Paths, path_lengths

from .columns import Columns
from .cuts import Cuts
from .region import FREE, Region


class Duals(NamedTuple):
    """Every routing in the region costs at least the constant plus the lengths of its paths."""

    constant: float
    lengths: Floats
    """By demand and arc."""

    def mixed(self, other: "Duals", share: float) -> "Duals":
        constant = self.constant + share * (other.constant - self.constant)
        return Duals(constant, (1 - share) * self.lengths + share * other.lengths)


class Relaxation:
    """The first paths are the rejections. Where they are not allowed they stay, at the cost ``forbidden``."""

    def __init__(self, columns: Columns, region: Region, paths: Paths, cuts: Cuts, forbidden: float) -> None:
        instance, self.columns, self._forbidden = columns.instance, columns, forbidden
        arcs, sides = np.arange(instance.arcs), np.repeat([0.0, 1.0], [instance.arcs, len(instance.amount)])
        rows = Rows.from_entries(arcs, instance.arcs + arcs, -np.ones(len(arcs)), sides, sides)
        model = MatrixModel(0 * columns.cost, columns.upper, columns.cost < 0, columns.cost, rows)
        self._lp, self._first_cut = (
            LinearProgram(model, simplex_strategy=0, small_matrix_value=1e-12),
            len(sides),
        )
        self.paths, self.cuts, self._ages = paths.take(arcs[:0]), cuts.take(arcs[:0]), np.zeros(0)
        self._known = set[tuple[int, bytes]]()
        self.add_paths(instance.rejections)
        self.add_paths(paths.take(region.holds(paths).nonzero()[0]))
        checkpoint()
        self.add_cuts(cuts)
        self.restrict(region)

    def restrict(self, region: Region) -> None:
        """The region must lie within the last one."""
        columns, count, self.region = self.columns, len(region.allowed), region
        has_choice = (region.role == FREE).any(axis=1)
        self.add_paths(region.any_paths[1].take((~has_choice).nonzero()[0]))
        is_open, cost = region.holds(self.paths), columns.penalties(self.paths)
        cost[:count] = np.where(is_open[:count], cost[:count], self._forbidden)
        is_open[:count] |= has_choice
        upper = np.where(is_open, np.inf, 0.0)
        self._lp.set_bounds(columns.first + np.arange(len(upper)), np.zeros(len(upper)), upper)
        self._lp.set_cost(np.r_[columns.cost, cost / columns.unit])

    def add_paths(self, paths: Paths) -> int:
        """Add those that are new, and count them."""
        paths = paths.unseen(self._known)
        if len(each := np.arange(len(paths.demand))):
            cut, column, value = self.columns.entries(self.cuts, paths, self.columns.size(self.cuts))
            terms = [
                self.columns.loading(paths),
                (each, self.columns.instance.arcs + paths.demand, np.ones(len(each))),
                (column, self._first_cut + cut, value),
            ]
            self._lp.add_columns(np.zeros(len(each)), Rows.from_terms(0.0, np.inf, len(each), *terms))
            self.paths = self.paths.plus(paths)
        return len(each)

    def add_cuts(self, cuts: Cuts) -> None:
        self._lp.add_rows(self.columns.rows(cuts, self.paths))
        self.cuts, self._ages = self.cuts.plus(cuts), np.r_[self._ages, np.zeros(len(cuts.arc))]

    def drop_cuts(self, age: int) -> None:
        """Those that have had no dual for this many solves."""
        if (is_old := self._ages >= age).any():
            self._lp.delete_rows(self._first_cut + is_old.nonzero()[0])
            self.cuts, self._ages = self.cuts.take(~is_old), self._ages[~is_old]

    def worth_keeping(self) -> tuple[Paths, Cuts]:
        """The open paths, and the cuts that had a dual of late."""
        return self.paths.take(self.region.holds(self.paths).nonzero()[0]), self.cuts.take(self._ages < 2)

    def solve(self, seconds: float) -> None:
        """Sets ``value``, ``share`` by path, ``uses``, ``estimate``, ``duals`` and ``worth`` by demand."""
        status, columns, instance = self._lp.solve(seconds), self.columns, self.columns.instance
        if status is LpStatus.OUT_OF_TIME:
            raise Stopped
        if status is not LpStatus.OPTIMAL:
            raise Unresolved("HiGHS failed on the path LP")
        point, duals = self._lp.values(), self._lp.duals() * columns.unit
        self.value = self._lp.objective * columns.unit + float(instance.idle.sum())
        self.share, self.estimate = point[columns.first :].clip(0, 1), columns.estimate(point)
        self.uses, self.worth = instance.uses(self.paths, self.share), duals[instance.arcs : self._first_cut]
        multipliers = duals[self._first_cut :].clip(min=0) / columns.size(self.cuts)
        self._ages = np.where(multipliers > 0, 0, self._ages + 1)
        self.duals = self._combined(multipliers, -duals[: instance.arcs] / columns.scale)

    def _combined(self, multipliers: Floats, load_prices: Floats) -> Duals:
        """A sum of the cuts and capacities, so it is valid however inexact the LP is."""
        instance, used = self.columns.instance, multipliers.nonzero()[0]
        cuts, multipliers = self.cuts.take(used), multipliers[used]
        weight = np.bincount(cuts.arc, multipliers * cuts.weight, instance.arcs)
        share = multipliers / weight.clip(min=1)[cuts.arc]
        slope = np.bincount(cuts.arc, share * cuts.slope, instance.arcs)
        congestion = (load_prices - slope).clip(min=0)
        constant = cuts.constant @ share + (1 - weight).clip(min=0) @ instance.idle
        cut, demand = cuts.prices.nonzero()
        cell, shape = demand * (instance.arcs + 1) + cuts.arc[cut], self.region.allowed.shape
        paid = np.bincount(cell, share[cut] * cuts.prices[cut, demand], shape[0] * shape[1])
        lengths = paid.astype(float, copy=False).reshape(shape)
        lengths[:, :-1] += instance.amount[:, None] * (slope + congestion)
        lengths[:, -1] = instance.penalty
        return Duals(float(constant - congestion @ instance.costs.arcs["room"]), lengths)

    def add_cheaper(self, paths: Paths, tolerance: float) -> int:
        """Of one path for each demand, those with a negative reduced cost."""
        lengths = self.duals.lengths[paths.owner, paths.arcs]
        own = path_lengths(paths._replace(arcs=np.arange(len(lengths))), lengths)
        return self.add_paths(paths.take((own < self.worth - tolerance).nonzero()[0]))
