"""Metric inequalities, and the Benders optimality cuts of the same shape.

For any prices π ≥ 0 on the channels, and unit costs r, every routing satisfies

    Σ π · capacity ≥ Σ amount · distance under π
    routing cost + Σ π · capacity ≥ Σ amount · distance under π + r

because each unit of flow travels at least its distance (Onaga and Kakusho, "On feasibility conditions of
multicommodity flows in networks"). The routing LP's duals give the prices of a violated row whenever there
is one. The right-hand sides come from shortest paths, so the rows are valid however inexact the prices are.
"""

import numpy as np

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.stopping.checkpoints import plugin_slices
from mipcallbacks.graph.digraph import Commodities, Digraph
from mipcallbacks.graph.shortest_paths import shortest_paths
from mipcallbacks.jit.compiled import lean_kernel

from .flow_network import FlowNetwork, Supply, total_distance
from .mir import MixedIntegerRounding

_SUM_ERROR = 1e-12
"""The share of a sum of distances that is given up, to cover its rounding error."""
_MIN_PRICE = 1e-9
"""As a share of a source's longest distance. A smaller price is rounding error in the distances."""
_STEEPEST = 2.0**12
"""Where costs are prohibitive, the detour cost that an optimality row may ask for at first."""
_GROWTH = 16.0
"""After that, it may ask for this many times the detour cost that the point already pays."""


def benders_row(network: FlowNetwork, prices: Floats, *, optimality: bool) -> Rows:
    """[detour cost +] Σ price · capacity ≥ Σ amount · distance, unrounded: items may be continuous."""
    supply = network.supply
    graph, commodities, length = network.graph, network.commodities, prices[supply.channel]
    if optimality:
        need = total_distance(graph, commodities, length + network.unit_cost) - network.shortest_routing_cost
    else:
        need = total_distance(graph, commodities, length)
    weight = np.bincount(supply.link, prices, len(supply.base))
    row = np.r_[weight.repeat(np.diff(supply.first_item)) * supply.size, float(optimality)]
    return Rows.from_dense(row[None], np.array([need - weight @ supply.base]))


def optimality_row(row: Floats, side: float, point: Floats, *, has_prohibitive_costs: bool) -> Rows:
    """An optimality cut from ``metric_row``, scaled so that the engine's tolerance counts in units of cost.

    The detour cost is never negative, so a share of what a row asks of it holds too. A prohibitive cost is
    thus no big M, and the share grows for as long as the solver is willing to pay it.
    """
    scale = 1 / min(row[-1], 1.0)
    row, side = row * scale, side * scale
    if has_prohibitive_costs and side > _STEEPEST * row[-1] and (asked := side - row[:-1] @ point[:-1]) > 0:
        share = min(row[-1] * max(_STEEPEST / side, _GROWTH * (1 + point[-1]) / asked), 1.0)
        row, side = np.r_[share * row[:-1], row[-1]], share * side
    return Rows.from_dense(row[None], np.array([side]))


def metric_row(
    supply: Supply, prices: Floats, need: float, slack_cost: float, point: Floats
) -> tuple[float, float, Floats]:
    """The efficacy, right-hand side and coefficients of the strongest rounding of a priced row.

    The row is slack_cost · detour cost + Σ price · capacity ≥ need, with a price for each channel.
    """
    weight = np.bincount(supply.link, prices, len(supply.base)).astype(float, copy=False)
    return MixedIntegerRounding(supply, point).weighted_row(weight, need, slack_cost)


@lean_kernel
def _raise_to_distances(
    tail: Ints, head: Ints, channel: Ints, unit_cost: Floats, amount: Floats, distance: Floats, prices: Floats
) -> None:
    """Raise the prices until no arc is a shortcut, up to the distance of each source's farthest target."""
    for k in range(len(amount)):
        farthest = 0.0
        for node in range(amount.shape[1]):
            if amount[k, node] > 0:
                farthest = max(farthest, distance[k, node])
        for arc in range(len(tail)):
            rise = min(distance[k, head[arc]], farthest) - min(distance[k, tail[arc]], farthest)
            if rise - unit_cost[arc] > max(prices[channel[arc]], _MIN_PRICE * farthest):
                prices[channel[arc]] = rise - unit_cost[arc]


def lowered_prices(
    graph: Digraph, commodities: Commodities, supply: Supply, prices: Floats, unit_cost: Floats
) -> tuple[Floats, float]:
    """The least prices that keep every demand's distance, and the sum of amount times distance."""
    length, lowered = prices[supply.channel] + unit_cost, np.zeros(len(prices))
    for part in plugin_slices(len(commodities.source), len(length) + graph.nodes):
        distance, _ = shortest_paths(graph, length, commodities.source[part])
        amount = commodities.amount[part]
        _raise_to_distances(graph.tail, graph.head, supply.channel, unit_cost, amount, distance, lowered)
    length = lowered[supply.channel] + unit_cost
    # Callers subtract the cost of shortest paths. Where 0.1 + 0.2 ties with 0.3, the rounding error left
    # over would become a row with a coefficient of 1e16 that removes a feasible design.
    return lowered, total_distance(graph, commodities, length) * (1 - _SUM_ERROR)
