"""The Lagrangian bound on the routes whose least rate lies in a range.

For any price on delay, such a route costs at least its length at the range's low end, plus the price times
(burst ÷ the high end − deadline).
"""

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints
from mipcallbacks.toolkit.graph import Digraph, kernel, shortest_paths, tree_path

from .links import Links, Request
from .rates import best_rates, relaxed, relaxed_lengths

_MAX_PATHS = 12
_CLOSE = 0.02
"""The share of the gap that the search for a price may leave."""


@kernel
def take_if_better(links: Links, flow: Request, path: Ints, cost: Floats, best: Ints) -> None:
    """``cost[0]`` is that of the best route, and ``best`` holds its number of arcs and then their
    positions.
    """
    own = best_rates(links.data, path, flow)[0]
    if own < cost[0]:
        cost[0], best[0] = own, len(path)
        for hop in range(len(path)):
            best[hop + 1] = links.data[path[hop]].arc


@kernel
def _highest(
    data: np.ndarray, paths: Ints, mtu: float, low: float, allowance: float, typical: float
) -> tuple[float, float]:
    """The price at which the least of these paths' bounds is highest, and that bound."""
    left, right, price, least = 1e-7 * typical, 1e7 * typical, typical, 0.0
    for _ in range(20):
        price, least, slope = np.sqrt(left * right), np.inf, 0.0
        for path in range(len(paths)):
            cost, delay = 0.0, -allowance
            for hop in range(1, paths[path, 0] + 1):
                own_cost, own_delay = relaxed(data[paths[path, hop]], mtu, price, low)
                cost, delay = cost + own_cost, delay + own_delay
            if cost + price * delay < least:
                least, slope = cost + price * delay, delay
        left, right = (price, right) if slope > 0 else (left, price)
    return price, least


@kernel
def range_bound(
    links: Links, flow: Request, low: float, high: float, price: float, gap: float, cost: Floats, best: Ints
) -> tuple[float, float]:
    """The bound and its price, searched from the one given. Each path that it meets is tried as a route."""
    paths, allowance = np.empty((_MAX_PATHS, links.graph.nodes), np.int64), flow.deadline - flow.burst / high
    bound, best_price = -np.inf, price
    for count in range(_MAX_PATHS):
        lengths = relaxed_lengths(links.data, flow.mtu, price, low)
        distance, entering = shortest_paths(links.graph, lengths, np.full(1, flow.source))
        value = distance[0, flow.target] * (1 - 1e-14) - price * allowance
        if value > bound:
            bound, best_price = value, price
        if value == np.inf:
            break
        path = tree_path(links.graph, entering[0], flow.target)
        take_if_better(links, flow, path, cost, best)
        if bound >= cost[0] * (1 - gap):
            break
        paths[count, 0] = len(path)
        for hop in range(len(path)):
            paths[count, hop + 1] = path[hop]
        price, most = _highest(
            links.data, paths[: count + 1], flow.mtu, low, allowance, cost[0] / flow.deadline
        )
        if most - bound <= _CLOSE * (cost[0] - most):
            break
    return bound, best_price


@kernel
def onward_distances(graph: Digraph, lengths: Floats, target: int) -> Floats:
    backwards = Digraph(
        graph.nodes, graph.head, graph.tail, graph.in_start, graph.in_arcs, graph.out_start, graph.out_arcs
    )
    return shortest_paths(backwards, lengths, np.full(1, target))[0][0]


@kernel
def on_short_walks(graph: Digraph, lengths: Floats, flow: Request, limit: float) -> Flags:
    """Which arcs lie on a walk of at most this length."""
    before = shortest_paths(graph, lengths, np.full(1, flow.source))[0][0]
    after, is_on = onward_distances(graph, lengths, flow.target), np.empty(len(lengths), np.bool_)
    for arc in range(len(lengths)):
        tail, head = graph.tail[arc], graph.head[arc]
        is_on[arc] = before[tail] + lengths[arc] + after[head] <= limit * (1 + 1e-13)
        is_on[arc] &= tail != head and head != flow.source and tail != flow.target
    return is_on
