"""The LP over the paths and cuts that are known at one node, and the bound that its duals prove."""

from typing import NamedTuple

import numpy as np

from formulations.routing.state import LpFailure
from mipcallbacks.toolkit import Floats, LinearProgram, LpStatus, MatrixModel, Rows, Stopped, checkpoint
from mipcallbacks.toolkit.graph import Paths, path_lengths

from ..cuts.separator import ArcCuts
from ..domain import FREE, ArcDomain
from ..master.columns import MasterColumns

_HIGHS_OPTIONS = {"simplex_strategy": 0, "small_matrix_value": 1e-12}
"""HiGHS chooses primal or dual simplex, since both columns and rows come in, and keeps tiny entries."""
_DROPPED_AT_AGE = 4
"""A cut's age is the number of solves since it last had a dual."""
_HANDED_ON_BELOW_AGE = 2
"""Only younger cuts go to a child node or to a MIP solver."""


class PathDuals(NamedTuple):
    """Every routing in the domain costs at least the constant plus the lengths of its paths."""

    constant: float
    lengths: Floats
    """By demand and arc."""

    def mixed(self, other: "PathDuals", share: float) -> "PathDuals":
        """The convex combination with this share of the other, which is as valid."""
        constant = self.constant + share * (other.constant - self.constant)
        return PathDuals(constant, (1 - share) * self.lengths + share * other.lengths)


class RestrictedPathMaster:
    """Its rows are the arcs' loads, a convexity row for each demand, and then the cuts.

    The first paths are the rejections. Those that are not allowed stay as artificial columns, at
    ``artificial_cost``, so that the LP is always feasible.
    """

    share: Floats
    """By path. This and the next three are of the last solve."""
    uses: Floats
    estimate: Floats
    """Of each arc's cost."""
    duals: PathDuals

    def __init__(
        self, columns: MasterColumns, domain: ArcDomain, paths: Paths, cuts: ArcCuts, artificial_cost: float
    ) -> None:
        self.columns, self._artificial_cost = columns, artificial_cost
        data, width, none = columns.data, len(columns.cost), np.arange(0)
        arcs, sides = np.arange(data.arcs), np.repeat([0.0, 1.0], [data.arcs, len(data.amount)])
        rows = Rows.from_entries(arcs, data.arcs + arcs, -np.ones(len(arcs)), sides, sides)
        model = MatrixModel(np.zeros(width), columns.upper, np.zeros(width, bool), columns.cost, rows)
        self._lp, self._first_cut = LinearProgram(model, **_HIGHS_OPTIONS), len(sides)
        self.paths, self.cuts, self._ages = paths.take(none), cuts.take(none), np.zeros(0)
        self._known = set[tuple[int, bytes]]()
        self._add_paths(data.rejections)
        self._add_paths(paths.take(domain.admits(paths).nonzero()[0]))
        checkpoint()
        self.add_cuts(cuts)
        self.restrict(domain)

    def restrict(self, domain: ArcDomain) -> None:
        """Fix to 0 the paths that leave this domain, which must lie within the last one."""
        self.domain, columns, demands = domain, self.columns, len(domain.allowed)
        has_choice = (domain.role == FREE).any(axis=1)
        self._add_paths(domain.any_routing.take((~has_choice).nonzero()[0]))
        is_open, cost = domain.admits(self.paths), columns.penalties(self.paths)
        cost[:demands] = np.where(is_open[:demands], cost[:demands], self._artificial_cost)
        is_open[:demands] |= has_choice
        upper = np.where(is_open, np.inf, 0.0)
        self._lp.set_bounds(columns.first_choice + np.arange(len(upper)), np.zeros(len(upper)), upper)
        self._lp.set_cost(np.r_[columns.cost, cost / columns.unit])

    def add_improving(self, paths: Paths, tolerance: float) -> int:
        """Of one path for each demand, add the new ones with a negative reduced cost, and count them."""
        lengths = self.duals.lengths[paths.owner, paths.arcs]
        own = path_lengths(paths._replace(arcs=np.arange(len(lengths))), lengths)
        return self._add_paths(paths.take((own < self._convexity_duals - tolerance).nonzero()[0]))

    def _add_paths(self, paths: Paths) -> int:
        columns, paths = self.columns, paths.unseen(self._known)
        if count := len(paths.demand):
            cut, path, value = columns.cut_entries(self.cuts, paths, columns.row_units(self.cuts))
            terms = [
                columns.load_entries(paths),
                (np.arange(count), columns.data.arcs + paths.demand, np.ones(count)),
                (path, self._first_cut + cut, value),
            ]
            cost = columns.data.path_tolls(paths) / columns.unit
            self._lp.add_columns(cost, Rows.from_terms(0.0, np.inf, count, *terms))
            self.paths = self.paths.plus(paths)
        return count

    def add_cuts(self, cuts: ArcCuts) -> None:
        """As rows over the paths so far. Later paths get their entries when they come in."""
        self._lp.add_rows(self.columns.rows(cuts, self.paths))
        self.cuts, self._ages = self.cuts.plus(cuts), np.r_[self._ages, np.zeros(len(cuts.arc))]

    def drop_old_cuts(self) -> None:
        """Delete those that have had no dual for some solves."""
        if (is_old := self._ages >= _DROPPED_AT_AGE).any():
            self._lp.delete_rows(self._first_cut + is_old.nonzero()[0])
            self.cuts, self._ages = self.cuts.take(~is_old), self._ages[~is_old]

    def admissible_paths(self) -> Paths:
        """The LP's paths that lie in the domain."""
        return self.paths.take(self.domain.admits(self.paths).nonzero()[0])

    def active_cuts(self) -> ArcCuts:
        """Those that had a dual of late."""
        return self.cuts.take(self._ages < _HANDED_ON_BELOW_AGE)

    def solve(self, seconds: float) -> None:
        """Solve from the last basis. Raises ``Stopped`` if time runs out, and ``LpFailure`` on failure."""
        status, columns, data = self._lp.solve(seconds), self.columns, self.columns.data
        if status is LpStatus.OUT_OF_TIME:
            raise Stopped
        if status is not LpStatus.OPTIMAL:
            raise LpFailure("HiGHS failed on the path LP")
        point, duals = self._lp.values(), self._lp.duals() * columns.unit
        self.share, self.estimate = point[columns.first_choice :].clip(0, 1), columns.estimate(point)
        self.uses = data.uses(self.paths, self.share)
        self._convexity_duals = duals[data.arcs : self._first_cut]
        multipliers = duals[self._first_cut :].clip(min=0) / columns.row_units(self.cuts)
        self._ages = np.where(multipliers > 0, 0, self._ages + 1)
        self.duals = self._aggregated(multipliers, -duals[: data.arcs] / columns.load_units)

    def _aggregated(self, multipliers: Floats, load_prices: Floats) -> PathDuals:
        """A sum of the cuts and capacities, so it is valid however inexact the LP is."""
        data, used = self.columns.data, multipliers.nonzero()[0]
        cuts, multipliers = self.cuts.take(used), multipliers[used]
        # Each arc's cost must count once: scale down a weight above 1, and fill up with the idle cost.
        weight = np.bincount(cuts.arc, multipliers * cuts.weight, data.arcs)
        share = multipliers / weight.clip(min=1)[cuts.arc]
        constant = cuts.constant @ share + (1 - weight).clip(min=0) @ data.idle_cost
        slope = np.bincount(cuts.arc, share * cuts.slope, data.arcs)
        capacity_prices = (load_prices - slope).clip(min=0)
        cut, demand = cuts.prices.nonzero()
        cell, shape = demand * (data.arcs + 1) + cuts.arc[cut], self.domain.allowed.shape
        paid = np.bincount(cell, share[cut] * cuts.prices[cut, demand], shape[0] * shape[1])
        lengths = paid.astype(float, copy=False).reshape(shape)
        lengths[:, :-1] += data.amount[:, None] * (slope + capacity_prices)
        lengths[:, -1] = data.penalty
        if data.tolls is not None:
            lengths += data.tolls
        return PathDuals(float(constant - capacity_prices @ data.costs.arcs["loose_limit"]), lengths)
