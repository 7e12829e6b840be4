"""The master's separator: rounded cutsets, connectivity, and the subproblem's Benders cuts."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from formulations.routing.traffic import DIJKSTRA_STEPS
from mipcallbacks.toolkit import NO_ROWS, Floats, Rows, slices
from mipcallbacks.toolkit.graph import Digraph, shortest_paths
from mipcallbacks.toolkit.separators import ConnectivitySeparator, CutsetSeparator, metric_row

from .master import TYPICAL_UNITS, AssignmentMaster
from .subproblem import SLACK, AssignmentSubproblem, PricedRouting

_CLEAR_VIOLATION = 1e-2
"""A cutset that is violated by more than this spares the subproblem."""
_PRICE_SHARES = np.array([0, 0.05, 0.15, 0.3, 0.5, 0.75, 1])
"""The prices at which an option's gain is bounded, as shares of its arc's steepest rise. Any is valid."""
_SUM_ROUNDING = 1e-12
"""The share of the path costs that is taken off a cut's side, so that rounding cannot make it invalid."""
_LARGEST_STEP = 1000
"""An optimality cut asks for at most this many times what its point costs."""


def cutset_separator(master: AssignmentMaster, budget: float) -> CutsetSeparator:
    """The usable capacity that leaves a set of nodes is at least the demand that does, rounded.

    Only the share budget / (1 + budget) of a capacity is usable: an arc that is fuller spends the whole
    budget by itself.
    """
    budget *= 1 + SLACK
    usable = master.supply(master.capacity * budget / (1 + budget))
    return CutsetSeparator(master.traffic.graph, master.commodities, usable)


class AssignmentCuts:
    """Cheap cuts come first: the subproblem is solved only at a point that no cutset removes."""

    def __init__(self, master: AssignmentMaster, subproblem: AssignmentSubproblem) -> None:
        self._master, self._subproblem = master, subproblem
        self._connectivity: dict[int, ConnectivitySeparator] = {}
        self.cutsets = cutset_separator(master, master.budget)

    def __call__(self, point: Floats) -> Rows:
        design, estimate = point[:-1].clip(0, 1), point[-1] * self._master.cost_unit
        cutsets = self.cutsets(point)
        if len(cutsets) and cutsets.violation(point).max() > _CLEAR_VIOLATION:
            return cutsets
        is_integer = bool((design == design.round()).all())
        evaluation = self._subproblem.evaluate(design, estimate, rough=not is_integer)
        if evaluation is None:
            return Rows.stack([cutsets, self.connectivity(design)])
        found = [cutsets, self.benders(evaluation.proof, point)]
        if is_integer and evaluation.routing is None:
            found.append(self._some_arc_grows(design))
        return Rows.stack(found)

    def benders(self, proof: PricedRouting, point: Floats) -> Rows:
        """weight · routing cost + Σ gain · option ≥ Σ amount · distance − budget.

        It is the subproblem's Lagrangian bound, with the distances at the proof's prices as node potentials.
        With no weight it is a feasibility cut, which is then rounded.
        """
        master, slope = self._master, proof.weight * self._master.unit_cost
        length = np.where(master.is_open(point[:-1]), np.maximum(proof.prices, slope), np.inf)
        gain, paid = self._gains(length, slope)
        need = paid * (1 - _SUM_ROUNDING) - master.budget * (1 + SLACK)
        if proof.weight:
            unit = proof.weight * master.cost_unit
            gain = np.minimum(gain, max(need - proof.weight * master.least_routing_cost, 0))
            return self._damped_optimality_cut(gain / unit, need / unit, point)
        efficacy, side, row = metric_row(master.supply(gain), np.ones(len(slope)), need, 0.0, point)
        return Rows.from_dense(row[None], np.array([side])) if efficacy > 0 else NO_ROWS

    def _gains(self, length: Floats, slope: Floats) -> tuple[Floats, float]:
        """Each option's gain, and Σ amount · distance.

        Along its path a demand's potentials rise by its distance. An option's gain is the most by which the
        rises that it carries can exceed its costs: for any price p, at most (√(p · capacity) − 1)₊² for what
        rises by up to p, plus each demand's whole amount times its rise beyond p.
        """
        master = self._master
        steepest, rising_load, paid, parts = np.zeros(len(slope)), np.zeros(len(slope)), 0.0, 0
        for amount, distance, rise in self._rises(length, slope):
            steepest = np.maximum(steepest, rise.max(axis=0))
            rising_load += amount @ (rise > 0)
            paid += float(amount @ distance)
            parts += 1
        prices = _PRICE_SHARES[:, None] * steepest
        beyond = np.zeros(prices.shape)
        # The rises of several parts would take too much memory, and are computed again.
        again = [(amount, distance, rise)] if parts == 1 else self._rises(length, slope)
        for amount, _, rise in again:
            beyond += [amount @ np.maximum(rise - price, 0) for price in prices]
        within = np.maximum(np.sqrt(prices[:, master.arc] * master.capacity) - 1, 0) ** 2
        gain = (within + beyond[:, master.arc]).min(axis=0)
        return np.minimum(gain, self._gain_of_all(rising_load, steepest)), paid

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

    def _damped_optimality_cut(self, gain: Floats, need: float, point: Floats) -> Rows:
        """The cut, or a share of it if it asks for a cost that dwarfs the point's whole cost.

        Any share of a cut on what the routing costs beyond its least holds too. So a prohibitive unit cost
        enters the master only step by step, and only if no design avoids it.
        """
        master = self._master
        least = master.least_routing_cost / master.cost_unit
        most = _LARGEST_STEP * max(master.model.objective(point) / master.cost_unit, TYPICAL_UNITS)
        if (asked := need - float(gain @ point[:-1]) - least) > most:
            gain, need = gain * (most / asked), least + (need - least) * (most / asked)
        return Rows.from_dense(np.r_[gain, 1.0][None], np.array([need]))

    def _some_arc_grows(self, design: Floats) -> Rows:
        """Σ options that are larger than their arc is in this design, which is too slow, ≥ 1.

        Less capacity never helps. Unlike a Benders cut, this one is deep however near the design comes.
        """
        master = self._master
        is_larger = master.capacity > master.by_arc(design * master.capacity)[master.arc]
        return Rows.from_dense(is_larger[None].astype(float), np.ones(1))

    def connectivity(self, design: Floats) -> Rows:
        """Σ options that leave a set of nodes ≥ 1, if it holds a source but not all of its targets.

        It searches for a slice of work, or for as long as it takes to find a cut.
        """
        found, (sources, amounts) = list[Rows](), self._master.commodities
        for part in slices(len(sources), DIJKSTRA_STEPS * (len(design) + self._option_graph.nodes)):
            for k in range(part.start, part.stop):
                if k not in self._connectivity:
                    need = (amounts[k] > 0).astype(float)
                    self._connectivity[k] = ConnectivitySeparator(self._option_graph, sources[k], need)
                found.append(self._connectivity[k](design))
            if any(map(len, found)):
                break
        return Rows.stack(found)

    @cached_property
    def _option_graph(self) -> Digraph:
        """With an arc for each option."""
        master, graph = self._master, self._master.traffic.graph
        return Digraph.of(graph.nodes, graph.tail[master.arc], graph.head[master.arc])
