"""Where the nodes go: on their coordinates, or else by a layout."""

from collections.abc import Hashable, Iterable, Mapping

import networkx as nx
import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.data.network import Network

_MAX_FOR_STRESS = 800


def places(network: Network, links: Iterable[tuple[Hashable, Hashable]]) -> dict[Hashable, Floats]:
    graph = nx.Graph()
    graph.add_nodes_from(network.node_numbers)
    graph.add_edges_from(links)
    given = {
        node.node("id"): np.array([node.number(axis, signed=True) for axis in "xy"])
        for node in network.nodes
        if all(node.values.get(axis) is not None for axis in "xy")
    }
    if 2 * len({tuple(place) for place in given.values()}) < len(graph) or not given:
        return _laid_out(graph)
    return _filled_in(graph, given)


def fitted(place: Mapping[Hashable, Floats]) -> tuple[dict[Hashable, Floats], Floats]:
    """Scaled into the unit square, with the width and height that they take. A thin network is stretched."""
    spots = np.array(list(place.values()), float)
    middle, extent = (spots.min(axis=0) + spots.max(axis=0)) / 2, np.ptp(spots, axis=0)
    shape = (extent / (extent.max() or 1.0)).clip(min=0.5)
    scale = shape / extent.clip(min=extent.max() / 8 or 1.0)
    return {node: (spot - middle) * scale + shape / 2 for node, spot in place.items()}, shape


def _laid_out(graph: nx.Graph) -> dict[Hashable, Floats]:
    if len(graph) > _MAX_FOR_STRESS:
        return dict(nx.spring_layout(graph, seed=0, iterations=30))
    joined, parts = graph.copy(), [next(iter(part)) for part in nx.connected_components(graph)]
    nx.add_path(joined, parts, weight=2)
    return dict(nx.kamada_kawai_layout(joined, pos=_spread(joined)))


def _spread(graph: nx.Graph) -> dict[Hashable, Floats]:
    """Round a circle in depth-first order, from which a tree unfolds without crossings."""
    order = list(nx.dfs_preorder_nodes(graph))
    angles = np.linspace(0, 2 * np.pi, len(order), endpoint=False)
    return dict(zip(order, np.c_[np.cos(angles), np.sin(angles)], strict=True))


def _filled_in(graph: nx.Graph, given: dict[Hashable, Floats]) -> dict[Hashable, Floats]:
    """A node without coordinates goes between its neighbours."""
    known, random = np.array(list(given.values())), np.random.default_rng(0)
    missing = [node for node in graph if node not in given]
    found = given | dict.fromkeys(missing, known.mean(axis=0))
    for _ in range(30):
        for node in (node for node in missing if graph[node]):
            found[node] = np.mean([found[other] for other in graph[node]], axis=0)
    return found | {
        node: found[node] + 0.01 * np.ptp(known, axis=0) * random.normal(size=2) for node in missing
    }
