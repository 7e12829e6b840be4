"""A user's capacity variables and demands, as the network design separators take them."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.errors import InputError, unknown
from mipcallbacks.core.labels.containers import as_mapping, is_series
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.graph.digraph import Commodities
from mipcallbacks.graph.shortest_paths import demand_distance
from mipcallbacks.separators.cutset import CutsetSeparator
from mipcallbacks.separators.design import DesignSeparators, RoutedDesigns
from mipcallbacks.separators.flow_network import FlowNetwork, arcs_of_links, median_unit
from mipcallbacks.separators.metric import benders_row, lowered_prices, metric_row
from mipcallbacks.separators.routing import ArcFlows
from mipcallbacks.separators.supply import Supply

from .arcs import Arcs
from .keyed import Keyed, amount, amounts

_LINKS = ("directed", "undirected", "bidirected")
_NOTHING_FITS = Rows.from_entries([], [], [], [1.0], np.inf)


class BoughtCapacity:
    def __init__(
        self, y: Any, demands: Any, capacity: Any, links: str, existing: Any, *, integer: bool
    ) -> None:
        self.variables, self._network = _read(y, demands, capacity, links, existing)
        if integer:
            _refuse_continuous(self.variables)
        _load_kernels()
        network = self._network
        self._flows = ArcFlows(network)
        self._rounded = DesignSeparators(network, self._flows, RoutedDesigns(network)) if integer else None
        self._has_paths = demand_distance(network.graph, network.commodities, network.unit_cost) < np.inf

    def cutsets(self, items: Floats) -> Rows:
        assert self._rounded is not None
        if not self._has_paths:
            return _NOTHING_FITS
        point = self._point(items)
        return Rows.stack([self._rounded.cutsets(point), self._rounded.unions(point)])

    def metric(self, items: Floats) -> Rows:
        if not self._has_paths:
            return _NOTHING_FITS
        network, point = self._network, self._point(items)
        if self._rounded is not None:
            return Rows.stack([self.cutsets(items), self._rounded.benders(point)])
        routing = self._flows.route(network.capacity(point))
        return NO_ROWS if routing.fits else benders_row(network, routing.prices, optimality=False)

    def _point(self, items: Floats) -> Floats:
        if items.min() < -1e-6:
            key = self.variables.labels[items.argmin()]
            raise InputError(f"y[{key!r}] took the value {items.min():g}; give it a lower bound of 0")
        return np.append(items, 0.0)


def _pairs(data: Any, name: str, form: str) -> dict[tuple[Any, ...], float]:
    if is_series(data):
        data = as_mapping(data, name)
    if not isinstance(data, Mapping):
        raise InputError(f"{name} must be a mapping from {form} to a number, not {type(data).__name__}")
    for key in data:
        if not isinstance(key, tuple) or len(key) < 2:
            raise InputError(f"{name} has the key {key!r}, which is not {form}")
    return {key: amount(value, f"{name}[{key!r}]") for key, value in data.items()}


def _read(y: Any, demands: Any, capacity: Any, kind: str, existing: Any) -> tuple[Keyed, FlowNetwork]:
    """Parallel keys become the items of one link, since their capacities add up."""
    if kind not in _LINKS:
        raise InputError(unknown("kind of links", kind, _LINKS))
    arcs = Arcs(y, merge_mirrored=kind != "directed")
    size = amounts(capacity, arcs.variables.labels, "capacity")
    present = _pairs({} if existing is None else existing, "existing", "(tail, head)")
    ends = [
        *zip(arcs.tail, arcs.head, strict=True),
        *((arcs.add_node(k[0]), arcs.add_node(k[1])) for k in present),
    ]
    pairs = np.array(ends) if kind == "directed" else np.sort(ends, axis=1)
    pairs, link = np.unique(pairs, axis=0, return_inverse=True)
    item_link, present_link = np.split(link.ravel(), [len(size)])
    base = np.bincount(present_link, list(present.values()), len(pairs)).astype(float)
    is_usable = (base + np.bincount(item_link, size, len(pairs)) > 0) & (pairs[:, 0] != pairs[:, 1])
    nodes = len(arcs.number)
    graph, channel, channel_link = arcs_of_links(
        nodes, pairs[:, 0].tolist(), pairs[:, 1].tolist(), kind, is_usable
    )

    wanted = [
        (arcs.node(key[0], "source"), arcs.node(key[1], "target"), value)
        for key, value in _pairs(demands, "demands", "(source, target)").items()
        if value > 0 and key[0] != key[1]
    ]
    source, target, value = np.array(wanted).reshape(-1, 3).T
    unit, order = median_unit(value), np.argsort(item_link, kind="stable")
    first_item = np.searchsorted(item_link[order], np.arange(len(pairs) + 1))
    supply = Supply(
        channel, channel_link, base / unit, first_item, np.full(len(pairs), -1), size[order] / unit
    )
    commodities = Commodities.of(nodes, source, target, value / unit)
    variables = Keyed((arcs.variables[k] for k in order), (arcs.variables.labels[k] for k in order))
    return variables, FlowNetwork(graph, commodities, supply, np.zeros(len(channel)), 0.0)


def _refuse_continuous(variables: Keyed) -> None:
    """As far as they tell: CPLEX's indices do not, nor do Gurobi's variables before an update."""
    for key, variable in zip(variables.labels, variables, strict=True):
        if hasattr(variable, "is_continuous"):
            is_continuous = variable.is_continuous()
        else:
            kind = getattr(variable, "vtype", None)
            is_continuous = (kind() if callable(kind) else kind) in ("C", "CONTINUOUS")
        if is_continuous:
            raise InputError(
                f"y[{key!r}] is continuous, so rounded cuts would be invalid; use metric with integer=False"
            )


@cache
def _load_kernels() -> None:
    _, network = _read({(0, 1): 0}, {(0, 1): 1.0}, 1.0, "directed", None)
    graph, commodities, supply, point = network.graph, network.commodities, network.supply, np.zeros(2)
    CutsetSeparator(graph, commodities, supply).load_kernels()
    prices, need = lowered_prices(graph, commodities, supply, network.capacity(point), network.unit_cost)
    metric_row(supply, prices, need, 0.0, point)
