"""Waxman graphs, and link data and flows for delay-constrained routing, in bits and seconds."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.data import formats, registry
from mipcallbacks.data.network import Network, is_sndlib
from mipcallbacks.data.record import Record
from mipcallbacks.graph.digraph import Digraph
from mipcallbacks.graph.quickest import quickest_path
from mipcallbacks.graph.shortest_paths import shortest_paths, tree_path

from .settings import draws, whole

MTU = 12_000
SPEEDS = (1e9, 1e10, 4e10)
MEAN_DELAY = 2.5e-4
_BETWEENNESS_SOURCES = 32
Draw = Callable[[], float]


def waxman(seed: int = 0, **given: Any) -> dict[str, Any]:
    """Nodes in a unit square.

    A link of length d is exp(−d / ``reach``) times as likely as a very short one.
    """
    settings = Record(given, "")
    settings.allow_only("nodes", "arcs", "reach", "flows")
    nodes, draw = whole(settings, "nodes", 100, 2, 100_000), draws(seed)
    most = min(nodes * (nodes - 1), 2_000_000)
    count, reach = whole(settings, "arcs", min(4 * nodes, most), 2, most), settings.number("reach", 0.35)
    if count % 2 or reach < 0.1:
        raise settings.error("'arcs' must be even, since a link has one each way, and 'reach' at least 0.1")
    sites, links = [(round(draw(), 6), round(draw(), 6)) for _ in range(nodes)], dict[tuple[int, ...], None]()
    while 2 * len(links) < count:
        one, other = sorted((int(nodes * draw()), int(nodes * draw())))
        if one != other and draw() < math.exp(-math.dist(sites[one], sites[other]) / reach):
            links[one, other] = None
    topology = {
        "links": "bidirected",
        "nodes": [{"id": node, "x": x, "y": y} for node, (x, y) in enumerate(sites)],
        "arcs": [{"tail": tail, "head": head} for tail, head in links],
    }
    return delay_routing(seed, topology=topology, flows=given.get("flows", 10))


def delay_routing(seed: int = 0, **given: Any) -> dict[str, Any]:
    """``topology`` is a network or the name of its file. Nothing but its shape is kept."""
    settings = Record(given, "")
    settings.allow_only("topology", "flows")
    source, draw = settings.required("topology"), draws(seed)
    if isinstance(source, str) or hasattr(source, "open"):
        source = formats.read(source, registry.load_all("format"), {})
    network = Network.of(source)
    names, graph = list(network.node_numbers), _graph(network)
    sites = np.full((len(names), 2), np.nan)
    for k, node in enumerate(network.nodes):
        if "x" in node.values and "y" in node.values:
            sites[k] = node.number("x", signed=True), node.number("y", signed=True)
    length = np.hypot(*(sites[graph.tail] - sites[graph.head]).T)
    mean = float(length[length > 0].mean()) if (length > 0).any() else 1.0
    speed, node_delay = _speeds(graph, draw), _rounded([1e-5 + 4e-5 * draw() for _ in names])
    links = {
        "capacity": _rounded(speed * [0.3 + 0.7 * draw() for _ in speed]),
        "speed": speed,
        "delay": _rounded(np.nan_to_num(length / mean, nan=1.0) * MEAN_DELAY),
        "unit_cost": _rounded([1e-9 * (1 + 9 * draw()) for _ in speed]),
    }
    fixed = links["delay"] + node_delay[graph.tail] + MTU / speed
    count, own = whole(settings, "flows", 10, 0, 100_000), (graph.tail != graph.head).nonzero()[0]
    if count and not len(own):
        raise settings.error("the topology has no links")
    flows = [
        _flow(graph, links, fixed, int(graph.tail[own[int(len(own) * draw())]]), draw) for _ in range(count)
    ]
    ends = zip(
        graph.tail.tolist(), graph.head.tolist(), np.transpose([*links.values()]).tolist(), strict=True
    )
    places = [{} if math.isnan(x) else {"x": x, "y": y} for x, y in sites.tolist()]
    return {
        "problem": "delay-routing",
        "mtu": MTU,
        "nodes": [
            {"id": name, **place, "delay": delay}
            for name, place, delay in zip(names, places, node_delay.tolist(), strict=True)
        ],
        "arcs": [
            {"tail": names[a], "head": names[b], **dict(zip(links, data, strict=True))} for a, b, data in ends
        ],
        "demands": [flow | {end: names[flow[end]] for end in ("source", "target")} for flow in flows],
    }


def _rounded(values: Any) -> Floats:
    return np.array([float(f"{value:.4g}") for value in values])


def _graph(network: Network) -> Digraph:
    ends = [tuple(network.node_numbers[arc.node(end)] for end in ("tail", "head")) for arc in network.arcs]
    if is_sndlib(network):
        listed = set(ends)
        ends += [pair[::-1] for pair in ends if pair[::-1] not in listed]
    elif network.fields.values.get("links", "directed") != "directed":
        ends += [pair[::-1] for pair in ends]
    return Digraph.of(len(network.node_numbers), [tail for tail, _ in ends], [head for _, head in ends])


def _speeds(graph: Digraph, draw: Draw) -> Floats:
    """The half of the arcs with the least betweenness are slowest, and the sixth with the most fastest."""
    sources = sorted(range(graph.nodes), key=lambda _: draw())[:_BETWEENNESS_SOURCES]
    lengths, tail = np.array([1 + 0.01 * draw() for _ in graph.tail], float), graph.tail.tolist()
    crossings = [0] * len(tail)
    for distance, entering in zip(*shortest_paths(graph, lengths, np.array(sources, np.int64)), strict=True):
        below, order = [1] * graph.nodes, np.argsort(-distance, kind="stable")
        for node, arc in zip(order.tolist(), entering[order].tolist(), strict=True):
            if arc >= 0:
                crossings[arc] += below[node]
                below[tail[arc]] += below[node]
    pair = np.unique(np.sort([graph.tail, graph.head], axis=0).T, axis=0, return_inverse=True)[1].ravel()
    both_ways = np.bincount(pair, crossings)[pair]
    rank = np.sort(both_ways).searchsorted(both_ways) / max(len(tail), 1)
    return np.array(SPEEDS)[np.digitize(rank, [1 / 2, 5 / 6])]


def _flow(graph: Digraph, links: dict[str, Floats], fixed: Floats, source: int, draw: Draw) -> dict[str, Any]:
    """The deadline lies between the least delay and that of the cheapest path at the bare rate, mostly
    low.
    """
    distance, entering = (each[0] for each in shortest_paths(graph, links["unit_cost"], np.array([source])))
    reached = ((distance > 0) & (distance < np.inf)).nonzero()[0]
    target = int(reached[int(len(reached) * draw())])
    rate, burst = float(f"{1e7 * 20 ** draw():.3g}"), MTU * (3 + int(28 * draw()))
    quickest = fixed + MTU / links["capacity"]
    least = quickest_path(graph, quickest, links["capacity"], source, target, float(burst), 0.0)[0]
    bare = burst / rate + (fixed + MTU / rate)[tree_path(graph, entering, target)].sum()
    deadline = least * 1.001 + max(bare - least, 0) * draw() ** 3
    return {
        "source": source,
        "target": target,
        "amount": rate,
        "burst": burst,
        "deadline": float(f"{deadline:.5g}"),
    }
