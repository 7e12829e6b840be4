"""The compact model, or master with flows: the projected master's columns, and then each scenario's flows."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, InputError, Ints, MatrixModel, Rows, plugin_checkpoint
from mipcallbacks.toolkit.graph import (
    Commodities,
    PathFlow,
    Paths,
    decompose_flow,
    enumerate_paths,
    group_positions,
    shortest_paths,
)
from mipcallbacks.toolkit.separators import CapacityRouting, conservation_rows

from ..layout import NO_FAILURE, DesignLayout, feasible_routing
from ..limits import MAX_FLOWS, MAX_TABLE, too_large
from ..paths.trees import joined
from .projected import master_model

_MAX_PATHS, _MAX_PATHS_A_DEMAND = 200_000, 20_000
"""The paths under a hop limit grow exponentially in number, so listing them is given up above these."""


def _has_path_columns(layout: DesignLayout) -> Flags:
    """Whether each demand has a column for each path. A single path can keep its hop limit by a row."""
    return layout.admissible.has_list if layout.is_single_path else layout.admissible.is_limited


def flow_count(layout: DesignLayout, *, per_demand: bool) -> int:
    """The flows on arcs in the whole model, or its conservation rows if those are more."""
    if per_demand or layout.is_single_path or not layout.admissible.can_aggregate:
        commodities = int((~_has_path_columns(layout)).sum())
    else:
        commodities = len(layout.commodities.source)
    return commodities * max(len(layout.unit_cost), layout.graph.nodes) * (1 + len(layout.failures))


def require_few_flows(layout: DesignLayout, *, per_demand: bool) -> None:
    """Raise ``InputError`` if the compact model would be too large."""
    _require_few(flow_count(layout, per_demand=per_demand))


def _require_few(flows: int) -> None:
    if flows > MAX_FLOWS:
        advice = "use solve() with the default method, which can do without them"
        raise too_large("the model's flow variables", flows, MAX_FLOWS, advice)


class FlowColumns:
    """The flow variables of the compact model: it builds the model, and translates points to and from flows.

    A commodity is all demands of a source, or one demand, and has a column for each arc. A demand with a path
    list, or a split one with a hop limit, has a column for each path instead. Under single-path routing a
    column is binary and carries the whole demand. Under survivability all columns repeat for each failure.
    """

    def __init__(self, layout: DesignLayout, *, per_demand: bool) -> None:
        admissible = layout.admissible
        self.layout, self.first_flow = layout, len(layout.item_cost) + 1
        self.is_per_demand = per_demand or layout.is_single_path or not admissible.can_aggregate
        require_few_flows(layout, per_demand=per_demand)
        has_paths = _has_path_columns(layout)
        self._demands_on_arcs, self._paths = (~has_paths).nonzero()[0], _path_columns(layout, has_paths)
        self.commodities, cost_rows = layout.commodities, np.zeros(len(layout.commodities.source), np.int64)
        if self.is_per_demand:
            demands = admissible.demands[self._demands_on_arcs]
            amount = np.zeros((len(demands), layout.graph.nodes))
            amount[np.arange(len(demands)), demands["target"]] = demands["amount"]
            self.commodities, cost_rows = Commodities(demands["source"].copy(), amount), demands["costs"]
        self.total = self.commodities.amount.sum(axis=1)
        """The amount of each commodity."""
        self._shape = len(self.total), len(layout.unit_cost)
        self._arc_columns = len(self.total) * len(layout.unit_cost)
        self._scale = np.ones(self._arc_columns + len(self._paths.demand))
        """The flow that a 1 in each column stands for."""
        if layout.is_single_path:
            self._scale = np.r_[self.total.repeat(self._shape[1]), admissible.amount[self._paths.demand]]
        self._cost_rows = cost_rows
        self.cost = self.costs_under(layout)
        self.width = self.first_flow + len(self.cost)
        """The model's columns, without the failures' flows."""
        self.width_with_failures = self.width + len(self.cost) * len(layout.failures)
        _require_few(self.width_with_failures - self.first_flow)

    def costs_under(self, layout: DesignLayout) -> Floats:
        """Of each flow column, with the unit costs of another layout on the same arcs."""
        admissible = layout.admissible
        on_arcs = admissible.unit_costs[self._cost_rows].ravel()
        return np.asarray(np.r_[on_arcs, admissible.costs(self._paths)] * self._scale)

    def model(self, *more_rows: Rows) -> MatrixModel:
        """The whole problem. The flows bear the routing cost, so the detour cost is fixed at 0."""
        layout, first, count = self.layout, self.first_flow, len(self.cost)
        master = master_model(layout, *more_rows)
        whole = replace(
            master,
            upper=np.r_[master.upper[:-1], 0],
            cost=np.r_[master.cost[:-1], 0],
            offset=layout.statement.constant_cost,
        )
        rows, cost = [master.rows], np.zeros(self.width_with_failures - first)
        for scenario, failed in enumerate([NO_FAILURE, *layout.failures]):
            columns = np.r_[np.arange(first), first + scenario * count + np.arange(count)]
            rows += [self._demand_rows.on(columns), self._capacity_rows(failed).on(columns)]
        cost[:count] = self.cost * layout.cost_unit
        upper = np.full(len(cost), 1.0 if layout.is_single_path else np.inf)
        flows = MatrixModel(np.zeros(len(cost)), upper, np.full(len(cost), layout.is_single_path), cost)
        return replace(whole.beside(flows), rows=Rows.stack(rows))

    @cached_property
    def _demand_rows(self) -> Rows:
        """Flow conservation on arcs, hop limits of single paths, and the sum of each demand's paths."""
        layout, commodities, rows = self.layout, self.commodities, []
        demands, row = np.unique(self._paths.demand, return_inverse=True)
        side = layout.admissible.amount[demands]
        if layout.is_single_path:
            commodities = commodities._replace(amount=(commodities.amount > 0).astype(float))
            side = np.ones(len(demands))
            rows.append(self._hop_rows())
        columns = self.first_flow + self._arc_columns + np.arange(len(row))
        rows.append(Rows.from_entries(row, columns, np.ones(len(row)), side, side))
        return Rows.stack([conservation_rows(layout.graph, commodities, self.first_flow), *rows])

    def _hop_rows(self) -> Rows:
        admissible, each = self.layout.admissible, np.arange(self._arc_columns)
        commodity, most = each // self._shape[1], admissible.demands["hops"][self._demands_on_arcs]
        rows = Rows.from_entries(commodity, self.first_flow + each, np.ones(len(each)), -np.inf, most)
        return rows.take(admissible.is_limited[self._demands_on_arcs])

    @cached_property
    def load_entries(self) -> tuple[Ints, Ints, Floats]:
        """Entries of a channel, a column, and the load that a 1 in the column puts on the channel."""
        supply = self.layout.supply
        column = np.r_[np.arange(self._arc_columns), self._arc_columns + self._paths.owner]
        channel = np.r_[np.tile(supply.channel, len(self.total)), supply.channel[self._paths.arcs]]
        return channel, self.first_flow + column, self._scale[column]

    def _capacity_rows(self, failed: int) -> Rows:
        layout, supply = self.layout, self.layout.supply
        works = supply.link != failed
        channel, item = layout.items_of(supply.link, works)
        terms = self.load_entries, (channel, item, -supply.size[item])
        return Rows.from_terms(-np.inf, supply.base[supply.link] * works, len(works), *terms)

    def arc_flows(self, point: Floats) -> Floats:
        """A point's flows by commodity and arc, while all links work."""
        first, count = self.first_flow, self._arc_columns
        return (point[first : first + count] * self._scale[:count]).reshape(self._shape)

    def routings(self, point: Floats, whole: DesignLayout) -> dict[int, CapacityRouting]:
        """A point's flows aggregated by source, for each failed link and for ``NO_FAILURE``.

        They are on the arcs of ``whole``, which may have some that this model leaves out.
        """
        layout, found = self.layout, {}
        commodity = whole.commodities.source.searchsorted(self.commodities.source)
        is_kept = np.isin(whole.supply.channel, layout.supply.channel)
        for scenario, failed in enumerate([NO_FAILURE, *layout.failures]):
            by_source = np.zeros((len(whole.commodities.source), len(layout.unit_cost)))
            np.add.at(by_source, commodity, self.arc_flows(point[scenario * len(self.cost) :]).clip(min=0))
            flow = np.zeros((len(by_source), len(is_kept)))
            flow[:, is_kept] = by_source
            found[failed] = feasible_routing(flow)
        return found

    def single_paths(self, point: Floats) -> CapacityRouting:
        """The path of each demand in an integer point, without any cycles."""
        admissible, flows = self.layout.admissible, self.arc_flows(point)
        is_taken = point[self.first_flow + self._arc_columns : self.width] > 0.5
        found = [self._paths.take(is_taken.nonzero()[0])]
        for demand, flow in zip(self._demands_on_arcs.tolist(), flows, strict=True):
            alone = np.array([demand])
            _, path = admissible.only(alone).cheapest(np.where(flow > 0, 1.0, np.inf))
            found.append(path._replace(demand=alone))
        chosen = joined(found)
        whole = PathFlow.of(chosen, admissible.amount[chosen.demand], admissible.amount)
        return feasible_routing(self.layout.arc_flow(whole), whole)

    def point(self, items: Floats, flow: PathFlow) -> Floats:
        """The point of a design and its flow, in a model with one commodity a demand and no failures."""
        paths, values, arcs = flow.paths, np.zeros(len(self.cost)), self._shape[1]
        is_on_arcs, owner = np.isin(paths.demand, self._demands_on_arcs), paths.owner
        cell = self._demands_on_arcs.searchsorted(paths.demand[owner]) * arcs + paths.arcs
        np.add.at(values, cell[is_on_arcs[owner]], flow.amount[owner][is_on_arcs[owner]])
        for path in (~is_on_arcs).nonzero()[0].tolist():
            values[self._column_of_path[paths.key(path)]] += flow.amount[path]
        return np.r_[items, 0.0, values / self._scale]

    @cached_property
    def _column_of_path(self) -> dict[tuple[int, bytes], int]:
        return {self._paths.key(path): self._arc_columns + path for path in range(len(self._paths.demand))}


def _path_columns(layout: DesignLayout, has_paths: Flags) -> Paths:
    """The listed paths, and all paths within the hop limit of each other demand that ``has_paths``."""
    admissible, graph = layout.admissible, layout.graph
    found, count = [admissible.listed], len(admissible.listed.demand)
    most = min(_MAX_PATHS_A_DEMAND, MAX_TABLE // max(graph.nodes, 1))
    for k in (has_paths & ~admissible.has_list).nonzero()[0].tolist():
        plugin_checkpoint()
        demand, ones = admissible.demands[k], np.ones(len(graph.tail))
        source, target, longest = demand["source"], demand["target"], demand["hops"] + 0.5
        to_target = shortest_paths(graph.backwards, ones, target[None])[0][0]
        start, arcs = enumerate_paths(graph, source, target, ones, to_target, longest, most)
        if not len(start) or count + len(start) > _MAX_PATHS:
            raise InputError("the hop limits allow too many paths to list them all; use the default method")
        found.append(Paths(np.full(len(start) - 1, k), start.copy(), arcs.copy()))
        count += len(start) - 1
    return joined(found)


def compact_model(layout: DesignLayout, *, per_demand: bool) -> MatrixModel:
    """The whole problem as one MIP, with one commodity a demand or a source."""
    return FlowColumns(layout, per_demand=per_demand).model()


def split_into_paths(layout: DesignLayout, items: Floats, flow: Floats, failed: int = NO_FAILURE) -> PathFlow:
    """Decompose a design's flow, which has one commodity a source, into paths for each demand."""
    graph, demands = layout.graph, layout.admissible.demands
    capacity = layout.capacity(items)[layout.supply.channel] * (layout.arc_link != failed)
    # The LP leaves noise on arcs without capacity. A demand as small as that noise goes where there is room.
    flow = np.where(capacity > 0, flow, 0.0)
    spare = capacity - layout.load(flow)[layout.supply.channel]
    length = np.where(capacity > 0, np.where(spare > 0, 1.0, graph.nodes), np.inf)
    start, members = group_positions(demands["source"], graph.nodes)
    found: dict[int, Mapping[tuple[int, ...], float]] = {}
    for commodity, source in enumerate(layout.commodities.source.tolist()):
        plugin_checkpoint()
        own = members[start[source] : start[source + 1]]
        wanted = list(zip(demands["target"][own].tolist(), demands["amount"][own].tolist(), strict=True))
        found.update(
            zip(own.tolist(), decompose_flow(graph, source, flow[commodity], wanted, length), strict=True)
        )
    owners, paths, amounts = list[int](), list[tuple[int, ...]](), list[float]()
    for demand in range(len(demands)):
        for arcs, amount in found[demand].items():
            owners.append(demand)
            paths.append(arcs)
            amounts.append(amount)
    return PathFlow(Paths.of(owners, paths), np.array(amounts))
