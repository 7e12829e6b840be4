"""A Lagrangian bound for fixed charges, as strong as the LP with all linking rows but far quicker.

With prices on flow conservation, each arc is a continuous knapsack (Crainic, Frangioni and Gendron,
"Bundle-based relaxation methods for multicommodity capacitated fixed charge network design"). The prices move
by the volume algorithm of Barahona and Anbil, whose averages also approximate the LP's solution.
"""

import numpy as np

from mipcallbacks.toolkit import Floats, Ints
from mipcallbacks.toolkit.graph import kernel, shortest_paths

from .layout import Layout

_WORK_A_CALL = 10_000_000
_MAX_SHARES, _MAX_DEMANDS = 2_000_000, 4000
"""Its tables are by demand and arc, and each arc sorts its demands by insertion."""


def fits_volume(layout: Layout) -> bool:
    demands = len(layout.ends)
    return demands <= _MAX_DEMANDS and demands * max(len(layout.unit_cost), layout.graph.nodes) <= _MAX_SHARES


@kernel
def _arcs_alone(
    arcs: np.ndarray, demands: np.ndarray, unit_costs: Floats, prices: Floats, gain: Floats, excess: Floats,
    share: Floats, weight: float,
) -> float:  # fmt: skip
    """The bound.

    Writes what opening each arc gains and each demand's ``excess``, and adds the flows to ``share``.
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
        for k in range(len(demands)):
            reduced[count], chosen[count] = unit_costs[a, k] + prices[arc.tail, k] - prices[arc.head, k], k
            wanted, count = wanted + amount[k] * (reduced[count] < 0), count + (reduced[count] < 0)
        for place in range(1, count * (wanted > arc.capacity)):
            value, k = reduced[place], chosen[place]
            while place and reduced[place - 1] > value:
                reduced[place], chosen[place], place = reduced[place - 1], chosen[place - 1], place - 1
            reduced[place], chosen[place] = value, k
        gain[a], room = -arc.fixed_cost, arc.capacity
        for place in range(count):
            taken = min(amount[chosen[place]], room)
            gain[a], room, reduced[place] = (
                gain[a] - reduced[place] * taken,
                room - taken,
                taken / amount[chosen[place]],
            )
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
    arcs: np.ndarray, demands: np.ndarray, unit_costs: Floats, centre: Floats, direction: Floats,
    share: Floats, opening: Floats, best_gain: Floats, state: Floats, target: float, rounds: int,
) -> None:  # fmt: skip
    """``state`` holds the best bound, the step factor and the weight of a new point."""
    prices, excess, gain, scale = centre.copy(), centre.copy(), best_gain.copy(), 1.0
    for _ in range(rounds):
        norm, slope, weight = 1e-12, 0.0, 1.0 if state[0] == -np.inf else state[2]
        for node in range(len(centre)):
            for k in range(len(demands)):
                norm += direction[node, k] ** 2 * demands[k].amount
        step = 0.0 if weight == 1 else state[1] * (target - state[0]) / norm
        for node in range(len(centre)):
            for k in range(len(demands)):
                prices[node, k] = centre[node, k] + step * direction[node, k]
        scale *= 1 - weight * (weight < 1)  # the shares decay all at once, at the end
        bound = _arcs_alone(arcs, demands, unit_costs, prices, gain, excess, share, weight / scale)
        for node in range(len(centre)):
            for k in range(len(demands)):
                slope += excess[node, k] * direction[node, k] * demands[k].amount
                direction[node, k] += weight * (excess[node, k] - direction[node, k])
                centre[node, k] = prices[node, k] if bound > state[0] else centre[node, k]
        for a in range(len(arcs)):
            opening[a] += weight * ((gain[a] > 0) - opening[a])
            best_gain[a] = gain[a] if bound > state[0] else best_gain[a]
        state[1] = (
            min(state[1] * (1.1 if slope >= 0 else 1.02), 2.0)
            if bound > state[0]
            else max(state[1] * 0.985, 1e-5)
        )
        state[0], state[2] = max(state[0], bound), max(state[2] * 0.997, 0.005)
    for a in range(len(arcs)):
        for k in range(len(demands)):
            share[a, k] *= scale


class Volume:
    """For directed arcs without modules. Costs are in the layout's unit."""

    def __init__(self, layout: Layout) -> None:
        graph, supply, ways = layout.graph, layout.supply, layout.ways
        self.item: Ints = supply.opening[layout.arc_link]
        """Of each arc, or -1 if it is open for free."""
        self._arcs = arcs = np.zeros(
            len(graph.tail), [("tail", "i8"), ("head", "i8"), ("capacity", "f8"), ("fixed_cost", "f8")]
        )
        arcs["tail"], arcs["head"], arcs["fixed_cost"] = (
            graph.tail,
            graph.head,
            np.r_[layout.item_cost, 0][self.item],
        )
        arcs["capacity"] = layout.capacity(layout.everything)[supply.channel]
        self._demands, self._costs = (
            ways.demands,
            np.ascontiguousarray(ways.unit_costs[ways.demands["costs"]].T),
        )
        lengths = ways.unit_costs.min(axis=0) + arcs["fixed_cost"] / np.minimum(
            arcs["capacity"], ways.amount.sum()
        )
        distance = shortest_paths(graph, lengths, ways.demands["source"].copy())[0]
        self._centre = np.ascontiguousarray(
            np.minimum(distance.T, distance[np.arange(len(distance)), ways.demands["target"]])
        )
        self._direction, self._state = np.zeros(self._centre.shape), np.array([-np.inf, 0.1, 0.1])
        self.share, self.opening, self.gain = (
            np.zeros(self._costs.shape),
            np.zeros(len(arcs)),
            np.zeros(len(arcs)),
        )
        """Averages by arc and demand, and by arc; and at the best prices, what opening an arc gains."""

    @property
    def bound(self) -> float:
        return float(self._state[0]) * (1 - 1e-12)

    def climb(self, known_cost: float) -> None:
        """A short stretch, which aims at the cost of a known design."""
        rounds = int(np.clip(_WORK_A_CALL // self.share.size, 10, 200))
        averages = self._direction, self.share, self.opening, self.gain
        _climb(
            self._arcs, self._demands, self._costs, self._centre, *averages, self._state, known_cost, rounds
        )
