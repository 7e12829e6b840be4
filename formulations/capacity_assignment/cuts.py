"""The master's separators."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from formulations.routing.traffic import DIJKSTRA_STEPS
from mipcallbacks.toolkit import NO_ROWS, Floats, Rows, slices
from mipcallbacks.toolkit.graph import Digraph, shortest_paths
from mipcallbacks.toolkit.separators import ConnectivitySeparator, CutsetSeparator, metric_row

from .master import Master
from .subproblem import SLACK, Priced, Subproblem

_SHARES = np.array([0, 0.05, 0.15, 0.3, 0.5, 0.75, 1])
_LARGEST_STEP = 1000


class DesignCuts:
    """Cheap cuts come first: the subproblem is solved only at a point that no cutset removes."""

    def __init__(self, master: Master, subproblem: Subproblem) -> None:
        self._master, self._subproblem = master, subproblem
        self._connectivity: dict[int, ConnectivitySeparator] = {}
        budget = master.budget * (1 + SLACK)
        # An arc that is fuller than this spends the whole budget by itself.
        usable = master.supply(master.capacity * budget / (1 + budget))
        self.cutsets = CutsetSeparator(master.traffic.graph, master.commodities, usable)

    def __call__(self, point: Floats) -> Rows:
        design = point[:-1].clip(0, 1)
        if len(rows := self.cutsets(point)) and rows.violation(point).max() > 1e-2:
            return rows
        is_whole = bool((design == design.round()).all())
        if (
            finding := self._subproblem(design, point[-1] * self._master.cost_unit, rough=not is_whole)
        ) is None:
            return Rows.stack([rows, self.connectivity(design)])
        found = [rows, self.benders(finding.proof, point)]
        if is_whole and finding.routing is None:
            found.append(self._some_arc_grows(design))
        return Rows.stack(found)

    def benders(self, priced: Priced, point: Floats) -> Rows:
        """weight · routing cost + Σ gain · option ≥ Σ amount · distance − budget.

        With no weight it is a feasibility cut.
        Along its path a demand's potentials rise by its distance. An option's gain is the most by which the
        rises that it carries can exceed its costs: for any price p, at most (√(p · capacity) − 1)₊² for what
        rises by up to p, plus each demand's whole amount times its rise beyond p.
        """
        master, slope = self._master, priced.weight * self._master.unit_cost
        length = np.where(master.by_arc(point[:-1]) > 1e-6, np.maximum(priced.prices, slope), np.inf)
        steepest, load, paid, parts = np.zeros(len(slope)), np.zeros(len(slope)), 0.0, 0
        for amount, distance, rise in self._rises(length, slope):
            steepest, load = np.maximum(steepest, rise.max(axis=0)), load + amount @ (rise > 0)
            paid, parts = paid + float(amount @ distance), parts + 1
        prices = _SHARES[:, None] * steepest
        beyond = np.zeros(prices.shape)
        again = [(amount, distance, rise)] if parts == 1 else self._rises(length, slope)
        for amount, _, own in again:
            beyond += [amount @ np.maximum(own - each, 0) for each in prices]
        within = np.maximum(np.sqrt(prices[:, master.arc] * master.capacity) - 1, 0) ** 2
        gain = np.minimum((within + beyond[:, master.arc]).min(axis=0), self._gain_of_all(load, steepest))
        need = paid * (1 - 1e-12) - master.budget * (1 + SLACK)
        if priced.weight:
            unit = priced.weight * master.cost_unit
            gain = np.minimum(gain, max(need - priced.weight * master.least_routing_cost, 0))
            return self._damped(gain / unit, need / unit, point)
        efficacy, side, row = metric_row(master.supply(gain), np.ones(len(slope)), need, 0.0, point)
        return Rows.from_dense(row[None], np.array([side])) if efficacy > 0 else NO_ROWS

    def _rises(self, length: Floats, slope: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Some demands at a time: their amounts, their distances, and their rises by demand and arc."""
        traffic, graph = self._master.traffic, self._master.traffic.graph
        by_source = np.argsort(traffic.source, kind="stable")
        for part in slices(len(by_source), DIJKSTRA_STEPS * (len(slope) + graph.nodes)):
            demands = by_source[part]
            sources, tree = np.unique(traffic.source[demands], return_inverse=True)
            distances = shortest_paths(graph, length, sources)[0][tree]
            distance = distances[np.arange(len(tree)), traffic.target[demands]]
            potentials = np.minimum(distances, distance[:, None])
            rise = np.maximum(potentials[:, graph.head] - potentials[:, graph.tail] - slope, 0)
            yield traffic.amount[demands], distance, rise

    def _gain_of_all(self, rising_load: Floats, steepest: Floats) -> Floats:
        """For an option that would gladly carry every demand that rises along it; infinite for any other.

        The subproblem's bound knows that no load passes the demands' sum, and its cut must be as deep.
        """
        master = self._master
        load, price = rising_load[master.arc], steepest[master.arc]
        spare = master.capacity - load
        takes_all = (spare > 0) & (price * spare**2 >= master.capacity)
        return np.where(takes_all, load * (price - 1 / np.where(takes_all, spare, 1.0)), np.inf)

    def _damped(self, gain: Floats, need: float, point: Floats) -> Rows:
        """The optimality cut, or a share of it if it asks for a cost that dwarfs the point's whole cost.

        Any share of a cut on what the routing costs beyond its least holds too. So a prohibitive unit cost
        enters the master only step by step, and only if no design avoids it.
        """
        master = self._master
        least = master.least_routing_cost / master.cost_unit
        most = _LARGEST_STEP * max(master.model.objective(point) / master.cost_unit, 256)
        if (asked := need - float(gain @ point[:-1]) - least) > most:
            gain, need = gain * (most / asked), least + (need - least) * (most / asked)
        return Rows.from_dense(np.r_[gain, 1.0][None], np.array([need]))

    def _some_arc_grows(self, design: Floats) -> Rows:
        """Less capacity never helps. Unlike a Benders cut, this one is deep however near the design comes."""
        master = self._master
        is_larger = master.capacity > master.by_arc(design * master.capacity)[master.arc]
        return Rows.from_dense(1.0 * is_larger[None], np.ones(1))

    def connectivity(self, design: Floats) -> Rows:
        """For a slice of work, or for as long as it takes to find a cut."""
        found, (sources, amounts) = list[Rows](), self._master.commodities
        for part in slices(len(sources), DIJKSTRA_STEPS * (len(design) + self._options.nodes)):
            for k in range(part.start, part.stop):
                if k not in self._connectivity:
                    self._connectivity[k] = ConnectivitySeparator(
                        self._options, sources[k], 1.0 * (amounts[k] > 0)
                    )
                found.append(self._connectivity[k](design))
            if any(map(len, found)):
                break
        return Rows.stack(found)

    @cached_property
    def _options(self) -> Digraph:
        master, graph = self._master, self._master.traffic.graph
        return Digraph.of(graph.nodes, graph.tail[master.arc], graph.head[master.arc])
