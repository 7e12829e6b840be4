"""Waxman graphs, and link data and flows for delay-constrained routing, in bits and seconds.

The constants define the family of instances, as docs/delay-routing.md describes it.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.errors import InputError
from mipcallbacks.data import formats, registry
from mipcallbacks.data.network import Network, is_sndlib

from .common import BY_SIZE, ArgumentChecks, Draw, draws

if TYPE_CHECKING:  # the graph kernels load numba, which reading a file should not wait for
    from mipcallbacks.graph.digraph import Digraph

_MAX_WAXMAN_NODES, _MAX_ARCS, _MAX_FLOWS = 100_000, 2_000_000, 100_000
"""So that a slip cannot fill the memory."""
_ARCS_A_NODE = 4
"""By default."""
_LEAST_REACH = 0.1
"""With less, long links are so unlikely that drawing a dense graph would hardly end."""
_SITE_DECIMALS = 6

MTU = 12_000
"""A packet of 1,500 bytes."""
SPEEDS = (1e9, 1e10, 4e10)
_SPEED_QUANTILES = (1 / 2, 5 / 6)
"""Of betweenness, at which the arcs get the next speed."""
_BETWEENNESS_SOURCES = 32
"""It is estimated from the shortest paths of so many nodes."""
_TIE_BREAK = 0.01
"""An arc is up to so much longer than one hop, so that no two paths are equally short."""
MEAN_DELAY = 2.5e-4
"""Of a link."""
_LEAST_NODE_DELAY, _NODE_DELAY_RANGE = 1e-5, 4e-5
_LEAST_FREE_SHARE, _FREE_SHARE_RANGE = 0.3, 0.7
"""The share of an arc's speed that can be reserved."""
_LEAST_UNIT_COST, _UNIT_COST_RANGE = 1e-9, 9
"""1 for a Gbit/s, and up to nine times that more."""
_LEAST_RATE, _RATE_RATIO = 1e7, 20
"""A flow's rate is log-uniform, up to this many times the least."""
_LEAST_PACKETS, _MOST_PACKETS = 3, 30
"""In a burst."""
_DEADLINE_MARGIN = 1.001
"""Over the least delay, so that a deadline can still be met once it is rounded."""
_DEADLINE_SKEW = 3
"""The power of a uniform number, which makes most deadlines tight."""


def waxman(
    seed: int = 0,
    *,
    nodes: int = 100,
    arcs: int = BY_SIZE,
    reach: float = 0.35,
    flows: int = 10,
    **other: Any,
) -> dict[str, Any]:
    """Nodes in a unit square with mostly short links, and the data that ``delay_routing`` draws for them.

    Args:
        seed: The same seed and arguments give the same instance.
        nodes: From 2 to 100,000.
        arcs: An even number, since a link has one each way. By default 4 a node.
        reach: A link of length d is exp(−d / reach) times as likely as a very short one. At least 0.1.
        flows: How many to route.
        **other: Refused, with the nearest known name.

    Returns:
        The fields of a problem file for ``delay-routing``. The graph need not be connected.

    Raises:
        InputError: An argument is unknown or out of range.
    """
    check = ArgumentChecks(waxman, other)
    nodes = check.whole("nodes", nodes, 2, _MAX_WAXMAN_NODES)
    draw = draws(seed)
    most = min(nodes * (nodes - 1), _MAX_ARCS)
    arcs = check.whole("arcs", arcs, 2, most, by_size=min(_ARCS_A_NODE * nodes, most))
    reach = check.number("reach", reach)
    if arcs % 2 or reach < _LEAST_REACH:
        raise InputError(
            f"'arcs' must be even, since a link has one each way, and 'reach' at least {_LEAST_REACH}"
        )
    sites = [(round(draw(), _SITE_DECIMALS), round(draw(), _SITE_DECIMALS)) for _ in range(nodes)]
    links: dict[tuple[int, int], None] = {}  # a set that keeps its order
    while 2 * len(links) < arcs:
        a, b = sorted((int(nodes * draw()), int(nodes * draw())))
        if a != b and draw() < math.exp(-math.dist(sites[a], sites[b]) / reach):
            links[a, b] = None
    topology = {
        "links": "bidirected",
        "nodes": [{"id": node, "x": x, "y": y} for node, (x, y) in enumerate(sites)],
        "arcs": [{"tail": tail, "head": head} for tail, head in links],
    }
    return delay_routing(seed, topology=topology, flows=flows)


def delay_routing(seed: int = 0, *, topology: Any = None, flows: int = 10, **other: Any) -> dict[str, Any]:
    """Speeds, capacities, delays, costs and flows, drawn for a given topology.

    Args:
        seed: The same seed and arguments give the same instance.
        topology: Required. The name of a file, or anything that ``Network.of`` takes. Only its nodes, their
            coordinates and its links are kept.
        flows: How many to route. Each can meet its deadline if it has the network to itself.
        **other: Refused, with the nearest known name.

    Returns:
        The fields of a problem file for ``delay-routing``.

    Raises:
        InputError: An argument is unknown or out of range, or the topology is missing or not usable.
    """
    check = ArgumentChecks(delay_routing, other)
    if topology is None:
        raise InputError("'topology' is missing")
    draw = draws(seed)
    if isinstance(topology, str) or hasattr(topology, "open"):
        topology = formats.read(topology, registry.load_all("format"), {})
    network = Network.of(topology)
    names, graph, sites = list(network.node_numbers), _graph(network), _sites(network)
    flows = check.whole("flows", flows, 0, _MAX_FLOWS)

    speed = _speeds(graph, draw)
    node_delay = _rounded([_LEAST_NODE_DELAY + _NODE_DELAY_RANGE * draw() for _ in names])
    links = {
        "capacity": _rounded(speed * [_LEAST_FREE_SHARE + _FREE_SHARE_RANGE * draw() for _ in speed]),
        "speed": speed,
        "delay": _link_delays(graph, sites),
        "unit_cost": _rounded([_LEAST_UNIT_COST * (1 + _UNIT_COST_RANGE * draw()) for _ in speed]),
    }
    fixed_delay = links["delay"] + node_delay[graph.tail] + MTU / speed
    sources = graph.tail[graph.tail != graph.head]  # a node once for each arc that leaves it
    if flows and not len(sources):
        raise InputError("the topology has no links")
    demands = []
    for _ in range(flows):
        flow = _flow(graph, links, fixed_delay, int(sources[int(len(sources) * draw())]), draw)
        demands.append(flow | {end: names[flow[end]] for end in ("source", "target")})

    places = [{} if math.isnan(x) else {"x": x, "y": y} for x, y in sites.tolist()]
    link_data = np.transpose(list(links.values())).tolist()
    return {
        "problem": "delay-routing",
        "mtu": MTU,
        "nodes": [
            {"id": name, **place, "delay": delay}
            for name, place, delay in zip(names, places, node_delay.tolist(), strict=True)
        ],
        "arcs": [
            {"tail": names[tail], "head": names[head], **dict(zip(links, data, strict=True))}
            for tail, head, data in zip(graph.tail.tolist(), graph.head.tolist(), link_data, strict=True)
        ],
        "demands": demands,
    }


def _rounded(values: Any) -> Floats:
    """To four significant digits."""
    return np.array([float(f"{value:.4g}") for value in values])


def _graph(network: Network) -> "Digraph":
    """With an arc each way for a link that is not directed."""
    from mipcallbacks.graph.digraph import Digraph

    ends = [tuple(network.node_numbers[arc.node(end)] for end in ("tail", "head")) for arc in network.arcs]
    if is_sndlib(network):  # some list both directions, and some only one
        listed = set(ends)
        ends += [pair[::-1] for pair in ends if pair[::-1] not in listed]
    elif network.fields.values.get("links", "directed") != "directed":
        ends += [pair[::-1] for pair in ends]
    return Digraph.of(len(network.node_numbers), [tail for tail, _ in ends], [head for _, head in ends])


def _sites(network: Network) -> Floats:
    """Each node's x and y, or NaN."""
    sites = np.full((len(network.node_numbers), 2), np.nan)
    for k, node in enumerate(network.nodes):
        if "x" in node.values and "y" in node.values:
            sites[k] = node.number("x", signed=True), node.number("y", signed=True)
    return sites


def _link_delays(graph: "Digraph", sites: Floats) -> Floats:
    """In proportion to length. An arc whose length is not known gets the mean."""
    length = np.hypot(*(sites[graph.tail] - sites[graph.head]).T)
    mean = float(length[length > 0].mean()) if (length > 0).any() else 1.0
    return _rounded(np.nan_to_num(length / mean, nan=1.0) * MEAN_DELAY)


def _speeds(graph: "Digraph", draw: Draw) -> Floats:
    """By the betweenness of both directions together, so that the core of the network is fastest."""
    ends = np.sort([graph.tail, graph.head], axis=0).T
    link_of_arc = np.unique(ends, axis=0, return_inverse=True)[1].ravel()
    both_ways = np.bincount(link_of_arc, _betweenness(graph, draw))[link_of_arc]
    quantile = np.sort(both_ways).searchsorted(both_ways) / max(len(graph.tail), 1)
    return np.array(SPEEDS)[np.digitize(quantile, _SPEED_QUANTILES)]


def _betweenness(graph: "Digraph", draw: Draw) -> list[int]:
    """For each arc, the number of shortest paths from a sample of nodes that use it."""
    from mipcallbacks.graph.shortest_paths import shortest_paths

    sources = sorted(range(graph.nodes), key=lambda _: draw())[:_BETWEENNESS_SOURCES]
    lengths, tail = np.array([1 + _TIE_BREAK * draw() for _ in graph.tail], float), graph.tail.tolist()
    paths = [0] * len(tail)
    for distance, entering in zip(*shortest_paths(graph, lengths, np.array(sources, np.int64)), strict=True):
        subtree_size, farthest_first = [1] * graph.nodes, np.argsort(-distance, kind="stable")
        for node, arc in zip(farthest_first.tolist(), entering[farthest_first].tolist(), strict=True):
            if arc >= 0:
                paths[arc] += subtree_size[node]
                subtree_size[tail[arc]] += subtree_size[node]
    return paths


def _flow(
    graph: "Digraph", links: dict[str, Floats], fixed_delay: Floats, source: int, draw: Draw
) -> dict[str, Any]:
    """A flow to some node that the source reaches, with both given by number.

    Its deadline lies between the least possible delay and that of the cheapest path at the flow's own rate.
    """
    from mipcallbacks.graph.quickest import quickest_path
    from mipcallbacks.graph.shortest_paths import shortest_paths, tree_path

    (distance,), (entering,) = shortest_paths(graph, links["unit_cost"], np.array([source]))
    reached = ((distance > 0) & (distance < np.inf)).nonzero()[0]
    target = int(reached[int(len(reached) * draw())])
    rate = float(f"{_LEAST_RATE * _RATE_RATIO ** draw():.3g}")
    burst = MTU * (_LEAST_PACKETS + int((_MOST_PACKETS - _LEAST_PACKETS + 1) * draw()))
    at_capacity = fixed_delay + MTU / links["capacity"]
    least = quickest_path(graph, at_capacity, links["capacity"], source, target, float(burst), 0.0)[0]
    at_own_rate = burst / rate + (fixed_delay + MTU / rate)[tree_path(graph, entering, target)].sum()
    deadline = least * _DEADLINE_MARGIN + max(at_own_rate - least, 0) * draw() ** _DEADLINE_SKEW
    return {
        "source": source,
        "target": target,
        "amount": rate,
        "burst": burst,
        "deadline": float(f"{deadline:.5g}"),
    }
