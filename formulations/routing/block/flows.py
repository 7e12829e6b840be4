"""The master with the flows in it: one commodity for each source, and a load and an estimate for each arc."""

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, MatrixModel, Rows, Size, counted
from mipcallbacks.toolkit.graph import Digraph, PathFlow, Paths, arc_loads, decompose_flow

from .master import ESTIMATE, ONE, RoutingMaster

NOISE_LOAD = 1e-5
"""In units of flow. No cut can keep less than this off a prohibitive arc, so a solution routes around it."""
_DUST = 1e-9
"""In units of flow. Less on an arc or a path is a solver's noise."""
_LEAST_CYCLE = 1e-7
"""In units of flow. Less around a cycle is left over from taking the paths out."""
_STEPS_TO_DECOMPOSE = 100
"""The work of turning arc flows into paths, for each arc and commodity."""

Cycle = tuple[float, tuple[int, ...]]
"""An amount, and the arcs that it goes around."""


def flow_count(master: RoutingMaster) -> int:
    """About how many columns the flows take."""
    traffic = master.traffic
    return len(traffic.trees.sources) * len(traffic.graph.tail) + len(traffic.admissible.demand)


class FlowMaster:
    """Its columns come after those of ``master``, and count in that one's units.

    Attributes:
        load: The column of each arc's load, the arc for rejections included.
        estimate: That of its cost above load 0.
        spare: That of its limit less its load, for a queue; otherwise -1.
    """

    def __init__(self, master: RoutingMaster) -> None:
        self.master, self._width = master, master.width
        traffic, options = master.traffic, master.options
        self._most = np.minimum(self._largest_limits(), traffic.amount.sum())
        self._listed = traffic.admissible
        if traffic.may_reject:
            self._listed = self._listed.plus(traffic.rejection_paths())
        self._open = (self._most[: len(traffic.graph.tail)] > 0).nonzero()[0]
        self.load, self.estimate = self._columns(traffic.arcs), self._columns(traffic.arcs)
        queues = (options.by_arc(options.curves.queue) > 0).nonzero()[0]
        self.spare = np.full(traffic.arcs, -1)
        self.spare[queues] = self._columns(len(queues))
        self.priced_width = self._width
        """The cuts are on the columns before this one."""
        self._path = self._columns(len(self._listed.demand))
        sources = len(traffic.trees.sources)
        self._flow = self._columns(sources * len(self._open)).reshape(sources, len(self._open))
        self.model = self._model()

    @property
    def growth(self) -> Size:
        """What it adds to ``master``."""
        new, old = Size.of(self.model), Size.of(self.master.model)
        return Size(new.variables - old.variables, new.rows - old.rows)

    def _columns(self, count: int) -> Ints:
        self._width += count
        return np.arange(self._width - count, self._width)

    def _largest_limits(self) -> Floats:
        options, most = self.master.options, np.zeros(self.master.traffic.arcs)
        np.maximum.at(most, options.arc, options.curves.capacity * self.master.model.upper[options.column])
        return most

    def _model(self) -> MatrixModel:
        master, count = self.master, self._width - self.master.width
        model = master.model.beside(
            MatrixModel(np.zeros(count), np.full(count, np.inf), np.zeros(count, bool), np.zeros(count))
        )
        model.upper[self.load] = self._most / master.flow_unit
        first = np.zeros(1, np.int64)
        total = Rows.from_terms(0.0, np.inf, 1, (first, first + ESTIMATE, 1.0), (first, self.estimate, -1.0))
        rows = [total, self._load_rows(), self._limit_rows(), self._balance_rows()]
        return model.with_rows(Rows.stack(rows))

    def _load_rows(self) -> Rows:
        arcs, listed = np.arange(len(self.load)), self._listed
        flows = np.broadcast_to(self._open, self._flow.shape).ravel(), self._flow.ravel(), 1.0
        paths = listed.arcs, self._path[listed.owner], 1.0
        return Rows.from_terms(0.0, 0.0, len(arcs), (arcs, self.load, -1.0), flows, paths)

    def _limit_rows(self) -> Rows:
        """Load + spare = limit for a queue, and load ≤ limit for another arc whose limit varies."""
        options, arcs, has_spare = self.master.options, np.arange(len(self.load)), self.spare >= 0
        rows = Rows.from_terms(
            np.where(has_spare, 0.0, -np.inf),
            0.0,
            len(arcs),
            (arcs, self.load, 1.0),
            (arcs[has_spare], self.spare[has_spare], 1.0),
            (options.arc, options.column, -options.curves.capacity / self.master.flow_unit),
        )
        return with_constants_as_sides(rows.take(has_spare | (options.column[options.first[:-1]] != ONE)))

    def _balance_rows(self) -> Rows:
        """One for each commodity and node, and one for each demand that has listed paths."""
        master, traffic, listed = self.master, self.master.traffic, self._listed
        graph, (sources, tree), demands = traffic.graph, traffic.trees, np.arange(len(traffic.amount))
        first = np.arange(len(sources)) * graph.nodes
        node_rows, flow = len(sources) * graph.nodes, self._flow.ravel()
        arrival = np.where(tree >= 0, tree * graph.nodes + traffic.target, node_rows + demands)
        wanted = -master.amount_factor / master.flow_unit
        rows = Rows.from_terms(
            0.0,
            0.0,
            node_rows + len(demands),
            ((first[:, None] + graph.head[self._open]).ravel(), flow, 1.0),
            ((first[:, None] + graph.tail[self._open]).ravel(), flow, -1.0),
            (arrival[listed.demand], self._path, 1.0),
            (arrival, master.amount_column, wanted),
        )
        is_needed = rows.lengths > 0
        is_needed[first + sources] = False  # the other rows imply it
        parts = [rows.take(is_needed)]
        if traffic.may_reject:  # or a target could pass on what it has rejected
            rejected = self._path[len(traffic.admissible.demand) :]
            terms = (demands, rejected, 1.0), (demands, master.amount_column, wanted)
            parts.append(Rows.from_terms(-np.inf, 0.0, len(demands), *terms).take(tree >= 0))
        return with_constants_as_sides(Rows.stack(parts))

    def routing(self, point: Floats, settled: Floats) -> tuple[PathFlow, list[Cycle]]:
        """A solution's flows as paths and cycles. A demand whose amount is mere noise may get no path."""
        master, traffic, listed = self.master, self.master.traffic, self._listed
        graph, unit, amount = traffic.graph, master.flow_unit, master.demanded(settled)
        is_open = master.options.limits(settled[master.options.column]) > 0
        is_loaded = is_open & (point[self.load] > NOISE_LOAD)
        first_unit = traffic.curves.marginals(np.minimum(NOISE_LOAD * unit, traffic.limit))
        length = np.where(is_open, first_unit * ~is_loaded + master.cost_unit / unit, np.inf)
        carried = point[self._path] * (point[self._path] > _DUST) * unit
        carried[listed.owner[~is_loaded[listed.arcs]]] = 0.0
        left = amount - np.bincount(listed.demand, carried, len(amount))
        is_left = left > NOISE_LOAD * unit
        detour, around = length[: len(graph.tail)], np.zeros(len(graph.tail))
        found: list[tuple[int, tuple[int, ...], float]] = []
        for k in counted(len(self._flow), _STEPS_TO_DECOMPOSE * len(around)):
            flow, values = np.zeros(len(around)), point[self._flow[k]]
            flow[self._open] = values * (values > _DUST) * is_loaded[self._open] * unit
            around += flow
            demands = ((traffic.trees.of_demand == k) & is_left).nonzero()[0].tolist()
            wants = [(int(traffic.target[demand]), float(left[demand])) for demand in demands]
            split = decompose_flow(graph, int(traffic.trees.sources[k]), flow, wants, detour)
            for demand, own in zip(demands, split, strict=True):
                found += [(demand, path, part) for path, part in own.items() if path]
        more = Paths.of([demand for demand, _, _ in found], [path for _, path, _ in found])
        parts = np.array([part for _, _, part in found], float)
        around -= arc_loads(more, parts, len(around))
        paths, parts = listed.plus(more), np.r_[carried, parts]
        # A stated amount below the solver's tolerance may have no flow at all.
        is_missing = (master.amount_column == ONE) & (np.bincount(paths.demand, parts, len(amount)) == 0)
        if is_missing.any():
            distance, shortest = traffic.cheapest(length)
            missing = (is_missing & np.isfinite(distance)).nonzero()[0]
            paths, parts = paths.plus(shortest.take(missing)), np.r_[parts, amount[missing]]
        parts[amount[paths.demand] == 0] = 0.0
        return PathFlow.of(paths, parts, amount), _cycles(graph, around, _LEAST_CYCLE * unit)


def with_constants_as_sides(rows: Rows) -> Rows:
    """The same rows without terms on ``ONE``, except those that have no other."""
    is_constant = (rows.index == ONE) & (rows.lengths > 1)[rows.row]
    constant = rows.sum(rows.value * is_constant)
    values = np.where(is_constant, 0.0, rows.value)
    return Rows.from_entries(rows.row, rows.index, values, rows.lower - constant, rows.upper - constant)


def _cycles(graph: Digraph, flow: Floats, least: float) -> list[Cycle]:
    """Take a circulation apart. A walk that cannot go on has followed noise, and gives up its last arc."""
    left = {arc: float(flow[arc]) for arc in (flow > least).nonzero()[0].tolist()}
    tail, head, found = graph.tail.tolist(), graph.head.tolist(), []
    while left:
        walk, place = [next(iter(left))], dict[int, int]()
        while True:
            place[tail[walk[-1]]], node = len(walk) - 1, head[walk[-1]]
            leaving = graph.out_arcs[graph.out_start[node] : graph.out_start[node + 1]].tolist()
            onward = [arc for arc in leaving if arc in left]
            if node in place or not onward:
                break
            walk.append(max(onward, key=left.__getitem__))
        cycle = walk[place.get(node, -1) :]
        amount = min(left[arc] for arc in cycle)
        if node in place:
            found.append((amount, tuple(cycle)))
        for arc in cycle:
            left[arc] -= amount
            if left[arc] <= least:
                del left[arc]
    return found
