"""Benders cuts with the flows projected out.

Each is worked out from its arc prices alone, with shortest paths and net costs of its own. So it is valid
however inexactly the subproblem has found them.
"""

from functools import partial

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, Floats, Ints, Rows, slices
from mipcallbacks.toolkit.graph import shortest_paths

from ..traffic import DIJKSTRA_STEPS
from .master import ESTIMATE, ONE, RoutingMaster
from .subproblem import EASING, GAP, SLACK, RoutingSubproblem

_DEEP_SHARE = 0.9
"""A cut is deep enough once it proves this share of what the best routing costs above the estimate."""
_ROUGH_ROUNDS, _ROUGH_GAP = 8, 1e-4
"""The most rounds of routing at a point whose choices are fractional, and the gap at which they end."""
_GROWTH = 16
"""A cut asks for about so many times the estimate at most. Steeper ones, as at a full queue, help no LP."""
_MAX_FLATTENINGS = 40
"""Each scales the prices down. Near a pole a cut's value goes with their root, so it takes several."""
_REACH = 1000
"""A demand without an amount pays at most so many times the dearest that has one, or a typical price."""
_MOST_SOURCES = 10
"""That get a cut each, of those whose demands have no path."""
_SUM_ROUNDING = 1e-14
"""The share of its terms that is taken off a cut, so that rounding cannot make it too high."""


class RoutingCuts:
    """For arc prices p ≥ 0, with each demand's distance at those prices:

    - Optimality: estimate ≥ Σ amount · distance + Σ weight · net cost of the option, by Lagrangian duality.
    - Feasibility: Σ amount · distance ≤ Σ p · weight · limit of the option, as Σ p · load lies between.
    """

    def __init__(self, master: RoutingMaster, subproblem: RoutingSubproblem) -> None:
        self._master, self._subproblem, traffic = master, subproblem, master.traffic
        # Any arc that can ever be open has a price, and so counts in the distances.
        self._can_open = master.options.limits(np.ones(len(master.options.arc))) > 0
        self._open = traffic.with_curves(traffic.curves._replace(capacity=self._can_open.astype(float)))

    def __call__(self, values: Floats) -> Rows:
        master = self._master
        point = master.cleaned(values)
        cuts, bound = self._cuts_at(point)
        terms = np.abs(cuts.value * point[cuts.index]) * ~master.model.integer[cuts.index]
        is_visible = (cuts.violation(point) > SLACK * cuts.largest(terms)).any()
        if is_visible or bound <= point[ESTIMATE] * master.cost_unit * (1 + SLACK):
            return cuts
        # Just past a kink, as onto a prohibitive arc, a steep cut's tolerance can hide the whole estimate.
        return Rows.stack([cuts, self._cuts_at(master.eased(point, EASING))[0]])

    def _cuts_at(self, point: Floats) -> tuple[Rows, float]:
        """With the bound that the subproblem has proven there."""
        master = self._master
        estimate, is_whole = point[ESTIMATE] * master.cost_unit, master.is_whole(point)
        is_enough = partial(_is_decided, estimate, is_whole)
        found = self._subproblem.route(point, is_enough, GAP if is_whole else _ROUGH_GAP)
        limits = master.options.limits(point[master.options.column])
        cuts = self._connecting(point, limits, found.lost) if len(found.lost) else []
        if found.overload is not None:
            cuts.append(self._feasibility(point, *self._least_prices(point, limits, found.overload)))
        if found.prices is not None and found.bound > estimate:
            cuts.append(self._optimality(point, limits, found.prices))
        return Rows.stack(cuts), found.bound

    # Prices

    def _least_prices(
        self, point: Floats, limits: Floats, prices: Floats, typical: float = 0.0
    ) -> tuple[Floats, Floats]:
        """Prices for closed arcs too, none higher than the distances need, and those distances."""
        length = np.where(limits > 0, prices, np.inf)
        distance, _ = self._open.cheapest(length)
        is_active, is_served = self._master.demanded(point) > 0, np.isfinite(distance)
        most = _REACH * max(distance[is_active & is_served].max(initial=0), typical)
        return self._prices_for(length, np.where(is_served, np.minimum(distance, most), 0.0))

    def _prices_for(self, length: Floats, wanted: Floats) -> tuple[Floats, Floats]:
        """Low prices, within these lengths, at which each demand has at least the wanted distance."""
        traffic = self._open
        graph, (sources, tree), listed = traffic.graph, traffic.trees, traffic.admissible
        prices, farthest = np.zeros(traffic.arcs), np.zeros(len(sources))
        np.maximum.at(farthest, tree[tree >= 0], wanted[tree >= 0])
        real, used = prices[: len(graph.tail)], farthest.nonzero()[0]
        for part in slices(len(used), DIJKSTRA_STEPS * (len(graph.tail) + graph.nodes)):
            reached = np.minimum(
                shortest_paths(graph, length, sources[used[part]])[0], farthest[used[part], None]
            )
            real[:] = np.maximum(
                real, (reached[:, graph.head] - reached[:, graph.tail]).max(axis=0, initial=0)
            )
        np.maximum.at(prices, listed.arcs, wanted[listed.demand][listed.owner])
        if traffic.may_reject:
            prices[-1] = wanted.max(initial=0)
        prices = np.minimum(prices, length)
        distance, _ = traffic.cheapest(prices)
        # A demand that never has a path can only be 0, so any distance holds for it.
        return prices, np.where(np.isfinite(distance), distance, wanted)

    def _paid(self, distance: Floats) -> Floats:
        """Σ amount · distance, as a coefficient for each column."""
        master = self._master
        paid = distance * master.amount_factor * (1 - _SUM_ROUNDING)
        return np.bincount(master.amount_column, paid, master.width).astype(float)

    # Feasibility

    def _connecting(self, point: Floats, limits: Floats, lost: Ints) -> list[Rows]:
        """For each source of such demands: the closed arcs around what it reaches must carry them."""
        source, length, cuts = self._open.source, np.where(limits > 0, 0.0, np.inf), []
        is_cut_off = self._open.cheapest(length)[0] == np.inf
        largest_first = source[lost[np.argsort(-point[self._master.amount_column[lost]], kind="stable")]]
        for each in list(dict.fromkeys(largest_first.tolist()))[:_MOST_SOURCES]:
            wanted = (is_cut_off & (source == each)).astype(float)
            cuts.append(self._feasibility(point, *self._prices_for(length, wanted)))
        return cuts

    def _feasibility(self, point: Floats, prices: Floats, distance: Floats) -> Rows:
        master, options, paid = self._master, self._master.options, self._paid(distance)
        earned = np.bincount(options.column, prices[options.arc] * options.curves.capacity, master.width)
        # No binary needs to earn more than the demands can ever pay.
        binaries = earned[master.first_binary :]
        binaries[:] = np.minimum(binaries, max(paid @ np.r_[0.0, master.model.upper[ONE:]] - earned[ONE], 0))
        size = max(paid @ point, paid[ONE + 1 :].max(initial=0) * GAP)
        return _at_least_zero((earned - paid) / size) if size else NO_ROWS

    # Optimality

    def _optimality(self, point: Floats, limits: Floats, prices: Floats) -> Rows:
        master, options = self._master, self._master.options
        # The subproblem bounds each load by its own total amount, which is no limit at other points.
        total = float(master.demanded(point).sum())
        reach = np.minimum(limits, total)
        steepest = options.mixed(point[options.column], total).marginals(reach)
        slopes = {arc: options.sampled_slope(arc, reach[arc]) for arc in options.sampled}
        steepest[list(slopes)] += list(slopes.values())
        prices = np.where(limits >= total, np.minimum(prices, steepest), prices)
        prices, distance = self._least_prices(
            point, limits, prices, master.typical_cost / master.typical_flow
        )

        paid, share = self._paid(distance), 1.0
        ceiling = _GROWTH * (point[ESTIMATE] * master.cost_unit + master.typical_cost * len(prices))
        for _ in range(_MAX_FLATTENINGS):
            cut = share * paid + self._net_costs(share * prices, slopes, share * float(paid @ point))
            # Nor may a change that a solver takes for noise be worth more than the ceiling.
            value = max(cut @ point, SLACK * np.abs(cut[ONE + 1 : master.first_binary]).max(initial=0))
            if value <= 2 * ceiling:
                break
            share *= ceiling / value
        cut /= -master.cost_unit
        cut[ESTIMATE] = 1.0
        return _at_least_zero(cut)

    def _net_costs(self, prices: Floats, slopes: dict[int, float], size: float) -> Floats:
        """By column. A sampled cost takes its arc's price up to its slope, and the limit takes the rest."""
        options, rest, sampled = self._master.options, prices.copy(), 0.0
        for arc, slope in slopes.items():
            own = min(prices[arc], slope)
            sampled += options.sampled_net_cost(arc, own, GAP * size / (10 * len(slopes)))
            rest[arc] -= own
        net = np.bincount(options.column, options.net_costs(rest), self._master.width).astype(float)
        net[ONE] += sampled
        return net


def _is_decided(estimate: float, is_whole: bool, cost: float, bound: float, rounds: int) -> bool:
    if cost <= estimate * (1 + GAP) or (not is_whole and rounds >= _ROUGH_ROUNDS):
        return True
    return bound - estimate >= max(_DEEP_SHARE * (cost - estimate), 10 * GAP * cost)


def _at_least_zero(coefficients: Floats) -> Rows:
    """One row, with the term on ``ONE`` as its side."""
    side, coefficients[ONE] = -coefficients[ONE], 0.0
    return Rows.from_dense(coefficients[None], np.array([side]))
