"""The root for fixed charges: a Lagrangian bound, designs from its averages, and arcs fixed by it.

The bound is as strong as the LP with all linking rows, and far quicker. With prices on flow conservation,
each arc is a continuous knapsack (Crainic, Frangioni and Gendron, "Bundle-based relaxation methods for
multicommodity capacitated fixed charge network design"). The prices move by the volume algorithm (Barahona
and Anbil, "The volume algorithm: producing primal solutions with a subgradient method"), whose averages also
approximate the LP's solution.

``FixedChargeRoot.master`` then builds the master with flows on the arcs that are left.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from mipcallbacks.toolkit import (
    Context,
    Flags,
    Floats,
    Ints,
    MatrixModel,
    PluginStatistics,
    Rows,
    SolveState,
    log,
)
from mipcallbacks.toolkit.graph import kernel, shortest_paths

from .cuts.on_flows import LinkingSeparator
from .heuristics.repair import RepairHeuristic
from .layout import DesignLayout
from .master.flows import FlowColumns
from .master.selection import room_for_rows, wants_strong_linking

_MAX_CLIMBS, _MIN_CLIMBS = 300, 7
"""A climb is one call of the kernel. The clock and the progress are looked at between two."""
_CLIMBS_A_DESIGN = 3
"""The heuristic runs once for so many, and searches one round longer each time."""
_STALL_CLIMBS, _STALL_SHARE = 3, 0.01
"""The root ends when so many climbs have raised the bound by no more than this share of the gap."""
_FIXING_MARGIN = 1e-9
"""The share of the incumbent's cost by which a bound must pass it, beyond rounding error, to fix an arc."""
_IN_USE, _NEARLY_TIGHT = 0.01, 0.7
"""A linking row starts in the master if, on average, its arc is open by more than the first share, and its
demand's flow is over the second share of that."""

_MAX_SHARES, _MAX_DEMANDS = 2_000_000, 4000
"""The tables are by demand and arc, and each arc sorts its demands by insertion."""
_WORK_A_CLIMB, _MIN_ITERATIONS, _MAX_ITERATIONS = 10_000_000, 10, 200
"""A climb visits about so many pairs of a demand and an arc, within these numbers of iterations."""
_FIRST_STEP, _MIN_STEP, _MAX_STEP = 0.1, 1e-5, 2.0
"""Factors on Polyak's step, which would reach the target if the bound were linear."""
_GREEN, _YELLOW, _RED = 1.1, 1.02, 0.985
"""What the step factor is multiplied by after each of Barahona and Anbil's three kinds of iteration: a better
bound with a subgradient along the direction, a better one with a subgradient against it, and none."""
_FIRST_WEIGHT, _MIN_WEIGHT, _WEIGHT_DECAY = 0.1, 0.005, 0.997
"""The weight of a new point in the averages, which falls in each iteration so that they settle."""
_LEAST_NORM = 1e-12
"""Keeps the step finite when the direction is 0."""
_SUM_ERROR = 1e-12
"""The share that is taken off the bound for the rounding error of its sum."""
_BOUND, _STEP, _WEIGHT = range(3)
"""The places in the array that carries the best bound, the step factor and the weight between climbs."""
_ARC = np.dtype([("tail", "i8"), ("head", "i8"), ("capacity", "f8"), ("fixed_cost", "f8")])


def fits_volume(layout: DesignLayout) -> bool:
    """Whether the problem is small enough for ``VolumeAlgorithm``."""
    demands = len(layout.demand_ends)
    return demands <= _MAX_DEMANDS and demands * max(len(layout.unit_cost), layout.graph.nodes) <= _MAX_SHARES


class FixedChargeRoot:
    """The work before the solver starts, for a layout that ``is_fixed_charge``."""

    def __init__(self, layout: DesignLayout) -> None:
        self._layout, self._volume = layout, VolumeAlgorithm(layout)
        self._bound, self._gain, self._stall_climbs = -np.inf, self._volume.gain.copy(), _STALL_CLIMBS

    def solve(self, repair: RepairHeuristic, state: SolveState) -> None:
        """Raise the bound until it stalls, with a design now and then. ``repair`` keeps the best design."""
        layout, volume, bounds = self._layout, self._volume, list[float]()
        statistics = state.statistics.plugins.setdefault("volume", PluginStatistics())
        for climb in range(_MAX_CLIMBS):
            if climb % _CLIMBS_A_DESIGN == 0:
                search = partial(repair, self._average_point(), rounds=climb // _CLIMBS_A_DESIGN)
                state.control.call(statistics, search)
            if repair.best is None:
                return
            self._reprice(climb)
            state.update_incumbent(layout.true_cost(cutoff := self.cutoff(repair)))
            if state.should_stop:
                return
            state.control.call(statistics, partial(volume.climb, cutoff))
            state.raise_bound(layout.true_cost(volume.bound))
            if volume.bound >= self._bound:  # it can fall with new costs
                self._bound, self._gain = volume.bound, volume.gain.copy()
            bounds.append(self._bound)
            gap, stall = cutoff - self._bound, self._stall_climbs
            if len(bounds) >= _MIN_CLIMBS and bounds[-1] - bounds[-1 - stall] <= _STALL_SHARE * gap:
                return

    def cutoff(self, repair: RepairHeuristic) -> float:
        """The best design's cost."""
        return repair.best_cost

    def _reprice(self, climb: int) -> None:
        """Called before each climb. Without a user's rows, the costs stay as they are."""

    def _average_point(self) -> Floats:
        point = np.zeros(len(self._layout.item_cost) + 1)
        point[self._volume.item] = self._volume.opening
        point[-1] = 0.0  # the arcs that have no item have written to the detour cost
        return point

    def fixed_arcs(self, best_cost: float, best_flow: Floats) -> tuple[Flags, Flags]:
        """Reduced-cost fixing: the arcs that are kept, and those that every better design opens.

        An arc is kept if a better design may open it, or if the best design uses it.
        """
        has_item = self._volume.item >= 0
        gap = best_cost + _FIXING_MARGIN * abs(best_cost) - self._bound
        is_kept = ~has_item | (-self._gain <= gap) | best_flow.any(axis=0)
        is_open = has_item & (self._gain > gap)
        log.info("of %d arcs, the root closes %d and opens %d", len(is_kept), (~is_kept).sum(), is_open.sum())
        return is_kept, is_open

    def master(
        self, narrowed: DesignLayout, is_kept: Flags, is_open: Flags, context: Context
    ) -> tuple[FlowColumns, MatrixModel]:
        """The master with the ``fixed_arcs``. ``narrowed`` is the layout on those that are kept."""
        flows, item = (
            FlowColumns(narrowed, per_demand=wants_strong_linking(narrowed, context)),
            self._volume.item,
        )
        model = flows.model()
        if flows.is_per_demand:
            rows = self._tight_linking_rows(flows, is_kept, is_open)
            licensed = rows.take(np.arange(min(len(rows), room_for_rows(model, context))))
            model = replace(model, rows=Rows.stack([model.rows, licensed]))
        model.upper[item[~is_kept]] = 0.0
        model.lower[item[is_open]] = 1.0
        return flows, model

    def _tight_linking_rows(self, flows: FlowColumns, is_kept: Flags, is_open: Flags) -> Rows:
        volume = self._volume
        is_undecided = (volume.item >= 0) & ~is_open & (volume.opening > _IN_USE)
        is_tight = (volume.share > _NEARLY_TIGHT * volume.opening[:, None]) & is_undecided[:, None]
        arc, demand = is_tight[is_kept].nonzero()
        return LinkingSeparator(flows).rows(demand, arc, by_opening=np.ones(len(arc), bool))


class VolumeAlgorithm:
    """The Lagrangian bound for directed arcs without modules. Costs are in the layout's unit."""

    def __init__(self, layout: DesignLayout) -> None:
        graph, supply, admissible = layout.graph, layout.supply, layout.admissible
        self.item: Ints = supply.opening[layout.arc_link]
        """Of each arc, or -1 if it is open for free."""
        self._arcs = arcs = np.zeros(len(graph.tail), _ARC)
        arcs["tail"], arcs["head"] = graph.tail, graph.head
        arcs["fixed_cost"] = np.r_[layout.item_cost, 0][self.item]
        arcs["capacity"] = layout.capacity(layout.largest_design)[supply.channel]
        self._demands = demands = admissible.demands
        self._costs = np.ascontiguousarray(admissible.unit_costs[demands["costs"]].T)
        # The first prices are distances, with each fixed cost spread over all that its arc can carry.
        spread = arcs["fixed_cost"] / np.minimum(arcs["capacity"], admissible.amount.sum())
        distance = shortest_paths(
            graph, admissible.unit_costs.min(axis=0) + spread, demands["source"].copy()
        )[0]
        to_target = distance[np.arange(len(distance)), demands["target"]]
        self._best_prices = np.ascontiguousarray(np.minimum(distance.T, to_target))
        """By node and demand, as is the direction."""
        self._direction = np.zeros(self._best_prices.shape)
        self._carried = np.array([-np.inf, _FIRST_STEP, _FIRST_WEIGHT])
        self._constant = 0.0
        self.share = np.zeros(self._costs.shape)
        """By arc and demand, the average share of the demand that takes the arc."""
        self.opening = np.zeros(len(arcs))
        """The average of each arc's opening."""
        self.gain = np.zeros(len(arcs))
        """What opening each arc gains at the best prices."""

    @property
    def bound(self) -> float:
        """The best so far."""
        return float(self._carried[_BOUND]) * (1 - _SUM_ERROR) + self._constant

    def reprice(self, item_cost: Floats, constant: float) -> None:
        """Go on with these costs, none negative, and this constant. The prices and the averages stay."""
        fixed_cost = np.r_[item_cost, 0][self.item]
        gain = self.gain + (self._arcs["fixed_cost"] - fixed_cost)
        self._carried[_BOUND] += (self.gain.clip(min=0) - gain.clip(min=0)).sum()
        self.gain, self._arcs["fixed_cost"], self._constant = gain, fixed_cost, constant

    def climb(self, known_cost: float) -> None:
        """Do some iterations, whose steps aim at the cost of a known design."""
        iterations = int(np.clip(_WORK_A_CLIMB // self.share.size, _MIN_ITERATIONS, _MAX_ITERATIONS))
        _climb(
            self._arcs, self._demands, self._costs, self._best_prices, self._direction, self.share,
            self.opening, self.gain, self._carried, known_cost - self._constant, iterations,
        )  # fmt: skip


@kernel
def _solve_knapsacks(
    arcs: np.ndarray, demands: np.ndarray, unit_costs: Floats, prices: Floats, gain: Floats, excess: Floats,
    share: Floats, weight: float,
) -> float:  # fmt: skip
    """The Lagrangian bound at these prices.

    Writes what opening each arc gains, and the subgradient ``excess`` by node and demand. Adds the flows to
    ``share``, with this weight.
    """
    bound, amount = 0.0, np.empty(len(demands))
    reduced, chosen = np.empty(len(demands)), np.empty(len(demands), np.int64)
    excess[:] = 0.0
    for k in range(len(demands)):
        amount[k], source, target = demands[k].amount, demands[k].source, demands[k].target
        bound += amount[k] * (prices[target, k] - prices[source, k])
        excess[source, k], excess[target, k] = -1.0, 1.0
    for a in range(len(arcs)):
        arc, count, wanted = arcs[a], 0, 0.0
        # Collect the demands with a negative reduced cost. This is the hottest loop, so it has no branch.
        for k in range(len(demands)):
            reduced[count], chosen[count] = unit_costs[a, k] + prices[arc.tail, k] - prices[arc.head, k], k
            is_negative = reduced[count] < 0
            wanted += amount[k] * is_negative
            count += is_negative
        if wanted > arc.capacity:
            for place in range(1, count):
                value, k = reduced[place], chosen[place]
                while place and reduced[place - 1] > value:
                    reduced[place], chosen[place], place = reduced[place - 1], chosen[place - 1], place - 1
                reduced[place], chosen[place] = value, k
        gain[a], room = -arc.fixed_cost, arc.capacity
        for place in range(count):
            taken = min(amount[chosen[place]], room)
            gain[a] -= reduced[place] * taken
            room -= taken
            reduced[place] = taken / amount[chosen[place]]  # from here on, the share of the demand
        if gain[a] > 0:
            bound -= gain[a]
            for place in range(count):
                k = chosen[place]
                excess[arc.tail, k] += reduced[place]
                excess[arc.head, k] -= reduced[place]
                share[a, k] += weight * reduced[place]
    return bound


@kernel
def _climb(
    arcs: np.ndarray, demands: np.ndarray, unit_costs: Floats, best_prices: Floats, direction: Floats,
    share: Floats, opening: Floats, best_gain: Floats, carried: Floats, target: float, iterations: int,
) -> None:  # fmt: skip
    """Each iteration steps from the best prices along ``direction``, the average of the subgradients."""
    prices, excess, gain, scale = best_prices.copy(), best_prices.copy(), best_gain.copy(), 1.0
    for _ in range(iterations):
        norm, slope = _LEAST_NORM, 0.0
        for node in range(len(prices)):
            for k in range(len(demands)):
                norm += direction[node, k] ** 2 * demands[k].amount
        if carried[_BOUND] == -np.inf:  # the first point starts the averages
            step, weight = 0.0, 1.0
        else:
            step, weight = carried[_STEP] * (target - carried[_BOUND]) / norm, carried[_WEIGHT]
            scale *= 1 - weight  # the shares decay all at once, at the end
        for node in range(len(prices)):
            for k in range(len(demands)):
                prices[node, k] = best_prices[node, k] + step * direction[node, k]
        bound = _solve_knapsacks(arcs, demands, unit_costs, prices, gain, excess, share, weight / scale)
        is_better = bound > carried[_BOUND]
        for node in range(len(prices)):
            for k in range(len(demands)):
                slope += excess[node, k] * direction[node, k] * demands[k].amount
                direction[node, k] += weight * (excess[node, k] - direction[node, k])
                if is_better:
                    best_prices[node, k] = prices[node, k]
        for a in range(len(arcs)):
            opening[a] += weight * ((1.0 if gain[a] > 0 else 0.0) - opening[a])
            if is_better:
                best_gain[a] = gain[a]
        if is_better:
            carried[_BOUND] = bound
            carried[_STEP] = min(carried[_STEP] * (_GREEN if slope >= 0 else _YELLOW), _MAX_STEP)
        else:
            carried[_STEP] = max(carried[_STEP] * _RED, _MIN_STEP)
        carried[_WEIGHT] = max(carried[_WEIGHT] * _WEIGHT_DECAY, _MIN_WEIGHT)
    for a in range(len(arcs)):
        for k in range(len(demands)):
            share[a, k] *= scale
