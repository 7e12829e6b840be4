"""A user's capacity variables and demands, as the network design separators take them.

This is the inside of ``cutsets`` and ``metric``. It stands apart because it imports numba and HiGHS.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.containers.data_arrays import entries_by_key, is_data_array
from mipcallbacks.core.containers.dialects import Dialect, as_data, dialect_of
from mipcallbacks.core.containers.kinds import as_mapping, is_series
from mipcallbacks.core.errors import InputError, unknown
from mipcallbacks.core.log import log
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.graph.digraph import Commodities, group_positions
from mipcallbacks.graph.shortest_paths import demand_distance
from mipcallbacks.separators.network_design.cutset import CutsetSeparator
from mipcallbacks.separators.network_design.design_separators import DesignSeparators, RoutedDesigns
from mipcallbacks.separators.network_design.flow_network import FlowNetwork, Supply, arcs_of_links
from mipcallbacks.separators.network_design.metric import benders_row, lowered_prices, metric_row
from mipcallbacks.separators.network_design.routing import ArcFlows
from mipcallbacks.separators.network_design.scaling import median_unit

from .inputs import KeyedArcs, KeyedVariables, read_amount, read_amounts

_LINK_KINDS = ("directed", "undirected", "bidirected")
_NOTHING_FITS = Rows.from_entries([], [], [], [1.0], np.inf)
"""The row 0 ≥ 1, for a demand that has no path."""
_BOUND_TOLERANCE = 1e-6
"""A solver's usual tolerance explains a value this far below a lower bound of 0, and no further."""


class BoughtCapacity:
    """Its methods are the separators, and their names those of the plugins. Both take ``variables``."""

    def __init__(
        self, y: Any, demands: Any, capacity: Any, links: str, existing: Any, *, integer: bool
    ) -> None:
        self.variables, self._network = _read_network(y, demands, capacity, links, existing)
        if integer:
            _refuse_continuous(self.variables)
        _load_kernels()
        network = self._network
        self._flows = ArcFlows(network)
        self._rounded_cuts = (
            DesignSeparators(network, self._flows, RoutedDesigns(network)) if integer else None
        )
        self._has_paths = demand_distance(network.graph, network.commodities, network.unit_cost) < np.inf
        if not self._has_paths:
            log.info("a demand has no path on the links that can have capacity, so no design fits")

    def cutsets(self, items: Floats) -> Rows:
        """Violated rows on one cut, or else on the union of two. Only for integer variables."""
        assert self._rounded_cuts is not None
        if not self._has_paths:
            return _NOTHING_FITS
        point = self._point(items)
        return Rows.stack([self._rounded_cuts.cutsets(point), self._rounded_cuts.unions(point)])

    def metric(self, items: Floats) -> Rows:
        """Rows that remove the point if the demands do not fit, rounded if the variables are integer."""
        if not self._has_paths:
            return _NOTHING_FITS
        network, point = self._network, self._point(items)
        if self._rounded_cuts is not None:
            return Rows.stack([self.cutsets(items), self._rounded_cuts.benders(point)])
        routing = self._flows.route(network.capacity(point))
        return NO_ROWS if routing.fits else benders_row(network, routing.prices, optimality=False)

    def _point(self, items: Floats) -> Floats:
        """The separators expect a detour cost after the items, which is 0 since routing is free."""
        if items.min() < -_BOUND_TOLERANCE:
            key = self.variables.labels[items.argmin()]
            raise InputError(f"y[{key!r}] took the value {items.min():g}; give it a lower bound of 0")
        return np.append(items, 0.0)


def _read_pairs(data: Any, name: str, form: str, arcs: KeyedArcs) -> dict[tuple[Any, ...], float]:
    """A number ≥ 0 for each pair of nodes. ``form`` says in an error what a key should be."""
    if is_data_array(data):  # in which NaN marks a pair that is absent
        entries = entries_by_key(data, name, like=arcs.variables.labels)
        data = {key: value for key, value in entries.items() if value == value}
    if is_series(data := as_data(data)):
        data = as_mapping(data, name)
    if not isinstance(data, Mapping):
        raise InputError(f"{name} must be a mapping from {form} to a number, not {type(data).__name__}")
    if data and all(isinstance(inner, Mapping) for inner in data.values()):  # data[tail][head]
        data = {(tail, head): value for tail, inner in data.items() for head, value in inner.items()}
    for key in data:
        if not isinstance(key, tuple) or len(key) < 2:
            raise InputError(f"{name} has the key {key!r}, which is not {form}")
    return {key: read_amount(value, f"{name}[{key!r}]") for key, value in data.items()}


def _read_network(
    y: Any, demands: Any, capacity: Any, kind: str, existing: Any
) -> tuple[KeyedVariables, FlowNetwork]:
    """The variables in the order of the items, and the network in a unit near the median demand."""
    if kind not in _LINK_KINDS:
        raise InputError(unknown("kind of links", kind, _LINK_KINDS))
    arcs = KeyedArcs(y, merge_mirrored=kind != "directed")
    size = read_amounts(capacity, arcs.variables.labels, "capacity")
    ends, item_link, base = _read_links(arcs, existing, kind)
    nodes, links, (tail, head) = len(arcs.number), len(ends), ends.T
    is_usable = (base + np.bincount(item_link, size, links) > 0) & (tail != head)
    graph, channel, channel_link = arcs_of_links(nodes, tail.tolist(), head.tolist(), kind, is_usable)

    source, target, amount = _read_demands(arcs, demands).T
    unit = median_unit(amount)
    commodities = Commodities.of(nodes, source, target, amount / unit)

    first_item, order = group_positions(item_link, links)
    no_openings = np.full(links, -1)
    supply = Supply(channel, channel_link, base / unit, first_item, no_openings, size[order] / unit)
    variables = KeyedVariables((arcs.variables[k] for k in order), (arcs.variables.labels[k] for k in order))
    return variables, FlowNetwork(graph, commodities, supply, np.zeros(len(channel)), 0.0)


def _read_links(arcs: KeyedArcs, existing: Any, kind: str) -> tuple[Ints, Ints, Floats]:
    """Each link's two ends, each variable's link, and each link's existing capacity.

    Parallel keys become one link, since their capacities add up. Nodes that only ``existing`` names are
    added to ``arcs``.
    """
    present = _read_pairs({} if existing is None else existing, "existing", "(tail, head)", arcs)
    listed = [
        *zip(arcs.tail, arcs.head, strict=True),
        *((arcs.add_node(key[0]), arcs.add_node(key[1])) for key in present),
    ]
    pairs = np.array(listed) if kind == "directed" else np.sort(listed, axis=1)
    ends, link = np.unique(pairs, axis=0, return_inverse=True)
    item_link, present_link = np.split(link.ravel(), [len(arcs.tail)])
    return ends, item_link, np.bincount(present_link, list(present.values()), len(ends)).astype(float)


def _read_demands(arcs: KeyedArcs, demands: Any) -> Floats:
    """A row of source, target and amount for each demand that needs any capacity."""
    wanted = [
        (arcs.node(key[0], "source"), arcs.node(key[1], "target"), amount)
        for key, amount in _read_pairs(demands, "demands", "(source, target)", arcs).items()
        if amount > 0 and key[0] != key[1]
    ]
    return np.array(wanted).reshape(-1, 3)


def _refuse_continuous(variables: KeyedVariables) -> None:
    for key, variable in zip(variables.labels, variables, strict=True):
        if (dialect_of(variable) or Dialect).is_continuous(variable):
            raise InputError(
                f"y[{key!r}] is continuous, so rounded cuts would be invalid; use metric with integer=False"
            )


@cache
def _load_kernels() -> None:
    """Separate on a network of one link, so that no time limit pays for loading or compiling."""
    _, network = _read_network({(0, 1): 0}, {(0, 1): 1.0}, 1.0, "directed", None)
    graph, commodities, supply, point = network.graph, network.commodities, network.supply, np.zeros(2)
    CutsetSeparator(graph, commodities, supply).load_kernels()
    prices, need = lowered_prices(graph, commodities, supply, network.capacity(point), network.unit_cost)
    metric_row(supply, prices, need, 0.0, point)
