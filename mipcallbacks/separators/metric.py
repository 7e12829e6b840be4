"""Metric inequalities, and the Benders optimality cuts of the same shape.

For any prices π ≥ 0 on the channels, and unit costs r, every routing satisfies

    Σ π · capacity ≥ Σ amount · distance under π
    routing cost + Σ π · capacity ≥ Σ amount · distance under π + r

because each unit of flow travels at least its distance. The right-hand sides come from shortest paths, so
the rows are valid however inexact the prices are.
"""

import numpy as np

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.checkpoints import stretches
from mipcallbacks.core.rows import Rows
from mipcallbacks.graph.digraph import Commodities, Digraph
from mipcallbacks.graph.shortest_paths import shortest_paths
from mipcallbacks.kernels.lean import lean_kernel

from .flow_network import FlowNetwork, total_distance
from .rounding import Rounding
from .supply import Supply

_SUM_ERROR = 1e-12
_STEEPEST, _GROWTH = 2.0**12, 16.0


def benders_row(network: FlowNetwork, prices: Floats, *, optimality: bool) -> Rows:
    """[detour cost +] Σ price · capacity ≥ Σ amount · distance, unrounded: items may be continuous."""
    supply = network.supply
    length = prices[supply.channel] + optimality * network.unit_cost
    need = (
        total_distance(network.graph, network.commodities, length)
        - optimality * network.shortest_routing_cost
    )
    weight = np.bincount(supply.link, prices, len(supply.base))
    row = np.r_[weight.repeat(np.diff(supply.first_item)) * supply.size, optimality]
    return Rows.from_dense(row[None], np.array([need - weight @ supply.base]))


def optimality_row(row: Floats, side: float, point: Floats, *, has_prohibitive_costs: bool) -> Rows:
    """Scaled so that the engine's tolerance counts in units of cost.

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
    """The efficacy, right-hand side and coefficients of the strongest rounding of a priced row."""
    weight = np.bincount(supply.link, prices, len(supply.base)).astype(float, copy=False)
    return Rounding(supply, point).weighted_row(weight, need, slack_cost)


@lean_kernel
def _raise_to_distances(
    tail: Ints, head: Ints, channel: Ints, unit_cost: Floats, amount: Floats, distance: Floats, prices: Floats
) -> None:
    for k in range(len(amount)):
        farthest = 0.0
        for node in range(amount.shape[1]):
            if amount[k, node] > 0:
                farthest = max(farthest, distance[k, node])
        for arc in range(len(tail)):
            rise = min(distance[k, head[arc]], farthest) - min(distance[k, tail[arc]], farthest)
            if rise - unit_cost[arc] > max(prices[channel[arc]], 1e-9 * farthest):
                prices[channel[arc]] = rise - unit_cost[arc]


def lowered_prices(
    graph: Digraph, commodities: Commodities, supply: Supply, prices: Floats, unit_cost: Floats
) -> tuple[Floats, float]:
    """The least prices that keep every demand's distance, and the sum of amount times distance."""
    length, lowered = prices[supply.channel] + unit_cost, np.zeros(len(prices))
    for part in stretches(len(commodities.source), len(length) + graph.nodes):
        distance, amount = (
            shortest_paths(graph, length, commodities.source[part])[0],
            commodities.amount[part],
        )
        _raise_to_distances(graph.tail, graph.head, supply.channel, unit_cost, amount, distance, lowered)
    length = lowered[supply.channel] + unit_cost
    # Callers subtract the cost of shortest paths. Where 0.1 + 0.2 ties with 0.3, the rounding error left
    # over would become a row with a coefficient of 1e16 that removes a feasible design.
    return lowered, total_distance(graph, commodities, length) * (1 - _SUM_ERROR)
