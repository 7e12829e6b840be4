"""The undecomposed model: the projected master's columns, and then the flows of each state."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, InputError, Ints, MatrixModel, Rows, stop_if_late
from mipcallbacks.toolkit.graph import Commodities, PathFlow, Paths, arc_loads, listed_paths, shortest_paths
from mipcallbacks.toolkit.separators import Routing, conservation_rows

from .layout import Layout
from .master import master_model
from .sizes import MAX_FLOWS, MAX_TABLE, too_large
from .trees import joined

MAX_PATHS = 200_000


def _has_paths(layout: Layout) -> Flags:
    """The demands that have a column for each path."""
    return layout.ways.demands["first"] >= 0 if layout.is_single_path else layout.ways.is_limited


def flow_count(layout: Layout, *, per_demand: bool) -> int:
    """The flows on arcs in the whole model, or its conservation rows if those are more."""
    if per_demand or layout.is_single_path or not layout.ways.are_plain:
        commodities = int((~_has_paths(layout)).sum())
    else:
        commodities = len(layout.commodities.source)
    return commodities * max(len(layout.unit_cost), layout.graph.nodes) * (1 + len(layout.failures))


def require_few_flows(layout: Layout, *, per_demand: bool) -> None:
    _require_few(flow_count(layout, per_demand=per_demand))


def _require_few(flows: int) -> None:
    if flows > MAX_FLOWS:
        way_out = "use solve() with the default method, which can do without them"
        raise too_large("the model's flow variables", flows, MAX_FLOWS, way_out)


class Flows:
    """A commodity has a column for each arc.

    A demand with a path list, or a split one with a hop limit, has a column for each path instead.
    Under single-path routing a column is binary and carries the whole demand.
    """

    def __init__(self, layout: Layout, *, per_demand: bool) -> None:
        self.layout, ways, self.first = layout, layout.ways, len(layout.item_cost) + 1
        self.is_per_demand = per_demand or layout.is_single_path or not ways.are_plain
        require_few_flows(layout, per_demand=per_demand)
        has_paths = _has_paths(layout)
        self._on_arcs, self._paths = (~has_paths).nonzero()[0], _paths_of(layout, has_paths)
        self.commodities, costs = layout.commodities, np.zeros(len(layout.commodities.source), np.int64)
        if self.is_per_demand:
            own, amount = ways.demands[self._on_arcs], np.zeros((len(self._on_arcs), layout.graph.nodes))
            amount[np.arange(len(own)), own["target"]] = own["amount"]
            self.commodities, costs = Commodities(own["source"].copy(), amount), own["costs"]
        self.total = self.commodities.amount.sum(axis=1)
        self._shape = len(self.total), len(layout.unit_cost)
        self._scale = np.ones(self._shape[0] * self._shape[1] + len(self._paths.demand))
        if layout.is_single_path:
            self._scale = np.r_[self.total.repeat(self._shape[1]), ways.amount[self._paths.demand]]
        self.cost = np.r_[ways.unit_costs[costs].ravel(), ways.costs(self._paths)] * self._scale
        self.width = self.first + len(self.cost)
        """Without the failures' flows."""
        self.whole_width = self.width + len(self.cost) * len(layout.failures)
        _require_few(self.whole_width - self.first)

    def model(self, *more_rows: Rows) -> MatrixModel:
        layout, count = self.layout, len(self.cost)
        master = master_model(layout, *more_rows)
        whole = replace(
            master,
            upper=np.r_[master.upper[:-1], 0],
            cost=np.r_[master.cost[:-1], 0],
            offset=layout.statement.constant_cost,
        )
        rows, cost = [master.rows], np.zeros(self.whole_width - self.first)
        for state, failed in enumerate([-1, *layout.failures]):
            columns = np.r_[np.arange(self.first), self.first + state * count + np.arange(count)]
            rows += [self._conservation.on(columns), self._capacity_rows(failed).on(columns)]
        cost[:count] = self.cost * layout.cost_unit
        upper = np.full(len(cost), 1.0 if layout.is_single_path else np.inf)
        whole = whole.beside(MatrixModel(0 * cost, upper, np.full(len(cost), layout.is_single_path), cost))
        return replace(whole, rows=Rows.stack(rows))

    @cached_property
    def _conservation(self) -> Rows:
        layout, (count, arcs), commodities = self.layout, self._shape, self.commodities
        demands, row = np.unique(self._paths.demand, return_inverse=True)
        side, column = layout.ways.amount[demands], self.first + count * arcs + np.arange(len(row))
        rows = []
        if layout.is_single_path:
            commodities, side = commodities._replace(amount=1.0 * (commodities.amount > 0)), 1 + 0 * side
            each = np.arange(count * arcs)
            hops = Rows.from_entries(
                each // arcs,
                self.first + each,
                1 + 0 * each,
                -np.inf,
                layout.ways.demands["hops"][self._on_arcs],
            )
            rows.append(hops.take(layout.ways.is_limited[self._on_arcs]))
        rows.append(Rows.from_entries(row, column, np.ones(len(row)), side, side))
        return Rows.stack([conservation_rows(layout.graph, commodities, self.first), *rows])

    @cached_property
    def loading(self) -> tuple[Ints, Ints, Floats]:
        """Entries of a channel, a column, and the load that a 1 in the column puts on the channel."""
        supply, (count, arcs) = self.layout.supply, self._shape
        column = np.r_[np.arange(count * arcs), count * arcs + self._paths.owner]
        carrying = np.r_[np.tile(supply.channel, count), supply.channel[self._paths.arcs]]
        return carrying, self.first + column, self._scale[column]

    def _capacity_rows(self, failed: int) -> Rows:
        layout, supply = self.layout, self.layout.supply
        works = supply.link != failed
        channel, item = layout.items_of(supply.link, works)
        terms = self.loading, (channel, item, -supply.size[item])
        return Rows.from_terms(-np.inf, supply.base[supply.link] * works, len(works), *terms)

    def arc_flows(self, point: Floats) -> Floats:
        """By commodity and arc, while all links work."""
        size = self._shape[0] * self._shape[1]
        return (point[self.first : self.first + size] * self._scale[:size]).reshape(self._shape)

    def routings(self, point: Floats, whole: Layout) -> dict[int, Routing]:
        """Of plain demands, by the failed link or -1. ``whole`` may have arcs that these flows leave out."""
        own, found = self.layout, {}
        commodity = whole.commodities.source.searchsorted(self.commodities.source)
        arcs = np.isin(whole.supply.channel, own.supply.channel)
        for state, failed in enumerate([-1, *own.failures]):
            by_source = np.zeros((len(whole.commodities.source), len(own.unit_cost)))
            np.add.at(by_source, commodity, self.arc_flows(point[state * len(self.cost) :]).clip(min=0))
            found[failed] = Routing(0.0, np.zeros(0), np.zeros((len(by_source), len(arcs))))
            found[failed].flow[:, arcs] = by_source
        return found

    def single_paths(self, point: Floats) -> Routing:
        """Of a whole point, without any cycles."""
        layout, ways, flows = self.layout, self.layout.ways, self.arc_flows(point)
        parts = [self._paths.take((point[self.first + flows.size : self.width] > 0.5).nonzero()[0])]
        for demand, flow in zip(self._on_arcs.tolist(), flows, strict=True):
            alone = np.array([demand])
            parts.append(ways.only(alone).cheapest(np.where(flow > 0, 1.0, np.inf))[1]._replace(demand=alone))
        chosen = joined(parts)
        whole = PathFlow.of(chosen, ways.amount[chosen.demand], ways.amount)
        return Routing(0.0, np.zeros(0), arc_loads(*whole, len(layout.unit_cost))[None], whole)

    def point(self, items: Floats, flow: PathFlow) -> Floats:
        """For a model with one commodity a demand, and no failures."""
        paths, values, arcs = flow.paths, np.zeros(len(self.cost)), self._shape[1]
        is_on_arcs, owner = np.isin(paths.demand, self._on_arcs), paths.owner
        cell = self._on_arcs.searchsorted(paths.demand[owner]) * arcs + paths.arcs
        np.add.at(values, cell[is_on_arcs[owner]], flow.amount[owner][is_on_arcs[owner]])
        for path in (~is_on_arcs).nonzero()[0].tolist():
            values[self._column[paths.key(path)]] += flow.amount[path]
        return np.r_[items, 0.0, values / self._scale]

    @cached_property
    def _column(self) -> dict[tuple[int, bytes], int]:
        return {
            self._paths.key(path): self._shape[0] * self._shape[1] + path
            for path in range(len(self._paths.demand))
        }


def _paths_of(layout: Layout, has_paths: np.ndarray) -> Paths:
    ways, graph, parts, count = (
        layout.ways,
        layout.graph,
        [layout.ways.listed],
        len(layout.ways.listed.demand),
    )
    most = min(MAX_PATHS // 10, MAX_TABLE // max(graph.nodes, 1))
    for demand in (has_paths & (ways.demands["first"] < 0)).nonzero()[0].tolist():
        stop_if_late()
        own, hops = ways.demands[demand], np.ones(len(graph.tail))
        onward = shortest_paths(graph.backwards, hops, own["target"][None])[0][0]
        start, arcs = listed_paths(graph, own["source"], own["target"], hops, onward, own["hops"] + 0.5, most)
        if not len(start) or count + len(start) > MAX_PATHS:
            raise InputError("the hop limits allow too many paths to list them all; use the default method")
        parts.append(Paths(np.full(len(start) - 1, demand), start.copy(), arcs.copy()))
        count += len(start) - 1
    return joined(parts)


def compact_model(layout: Layout, *, per_demand: bool) -> MatrixModel:
    return Flows(layout, per_demand=per_demand).model()
