"""Routing the demands within given capacities: a warm LP with one commodity a source."""

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Floats
from ..backends.highs import LinearProgram, LpStatus
from ..columns.paths import PathFlow
from ..drivers.control import Stopped, seconds_left
from ..errors import SolverError
from ..graph.digraph import Commodities, Digraph
from ..model import MatrixModel
from ..rows import Rows
from .flow_network import FlowNetwork

TOLERANCE = 1e-9
_DEVEX = 1  # steepest-edge weights cost more to set up than a warm solve takes
HIGHS_OPTIONS: dict[str, float | str] = {
    "primal_feasibility_tolerance": TOLERANCE,
    "simplex_dual_edge_weight_strategy": _DEVEX,
}


class Routing(NamedTuple):
    overload: float
    """The least amount that every channel would need on top of its capacity."""
    prices: Floats
    """Of each channel's capacity: in overload if there is any, and otherwise in routing cost."""
    flow: Floats
    """By commodity and arc."""
    paths: PathFlow | None = None

    @property
    def fits(self) -> bool:
        return self.overload <= TOLERANCE


class Router(Protocol):
    def route(self, capacity: Floats) -> Routing: ...


def conservation_rows(graph: Digraph, commodities: Commodities, first_column: int = 0) -> Rows:
    """Inflow - outflow = amount. The source's row is implied, but solvers need it to recognise a network."""
    count, arcs = len(commodities.source), len(graph.tail)
    commodity = np.arange(count).repeat(arcs)
    row = np.r_[
        commodity * graph.nodes + np.tile(graph.head, count),
        commodity * graph.nodes + np.tile(graph.tail, count),
    ]
    column = np.tile(np.arange(count * arcs) + first_column, 2)
    net = commodities.amount.copy()
    net[np.arange(count), commodities.source] -= net.sum(axis=1)
    return Rows.from_entries(row, column, np.repeat([1.0, -1.0], count * arcs), net.ravel(), net.ravel())


def solved(program: LinearProgram) -> bool:
    """Whether the LP is feasible."""
    status = program.solve(seconds_left())
    if status is LpStatus.OUT_OF_TIME:
        raise Stopped
    if status is LpStatus.FAILED:
        raise SolverError("HiGHS failed on the routing LP; the numbers may span too many orders of magnitude")
    return status is LpStatus.OPTIMAL


class ArcFlows:
    """The channels' rows come first, and the overload is the last column."""

    def __init__(self, network: FlowNetwork, *, with_costs: bool = True) -> None:
        self._network, self._has_costs = network, with_costs and network.has_routing_cost
        self._channels = np.arange(len(network.supply.link))
        self._no_lower = np.full(len(self._channels), -np.inf)
        self._shape = (len(network.commodities.source), len(network.unit_cost))

    def route(self, capacity: Floats) -> Routing:
        """The cheapest routing, or if none fits, the one with the least overload."""
        if self._has_costs and (routing := self._solve(self._cheapest, capacity)):
            return routing
        routing = self._solve(self._least_overload, capacity)
        if routing is None:
            raise SolverError("HiGHS found no routing even with overloads; the amounts may be too far apart")
        if routing.fits and self._has_costs:  # the two LPs disagree within their tolerance
            for allowance in (10 * TOLERANCE, 1000 * TOLERANCE):
                if cheapest := self._solve(self._cheapest, capacity + allowance):
                    return cheapest
            raise SolverError("HiGHS lost a routing that it had found; the amounts may be too far apart")
        return routing

    def _solve(self, program: LinearProgram, capacity: Floats) -> Routing | None:
        program.set_row_bounds(self._channels, self._no_lower, capacity)
        if not solved(program):
            return None
        values, prices = program.values(), -program.duals()[: len(capacity)]
        return Routing(values[-1], prices.clip(min=0), values[:-1].clip(min=0).reshape(self._shape))

    @cached_property
    def _cheapest(self) -> LinearProgram:
        return self._program(np.tile(self._network.unit_cost, self._shape[0]), 0.0)

    @cached_property
    def _least_overload(self) -> LinearProgram:
        return self._program(np.zeros(self._shape[0] * self._shape[1]), np.inf)

    def _program(self, cost: Floats, max_overload: float) -> LinearProgram:
        network, flows, channels = self._network, len(cost), self._channels
        load_rows = Rows.from_entries(
            np.r_[np.tile(network.supply.channel, self._shape[0]), channels],
            np.r_[np.arange(flows), np.full(len(channels), flows)],
            np.r_[np.ones(flows), -np.ones(len(channels))],
            self._no_lower,
            0.0,
        )
        is_needed = (np.arange(network.graph.nodes) != network.commodities.source[:, None]).ravel()
        rows = Rows.stack([load_rows, conservation_rows(network.graph, network.commodities).take(is_needed)])
        returns = (network.graph.head == network.commodities.source[:, None]).ravel()
        upper = np.r_[np.where(returns, 0, np.inf), max_overload]
        model = MatrixModel(np.zeros(flows + 1), upper, np.zeros(flows + 1, bool), np.r_[cost, 1.0], rows)
        return LinearProgram(model, **HIGHS_OPTIONS)
