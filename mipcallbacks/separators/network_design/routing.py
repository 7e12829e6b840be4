"""Routing the demands within given capacities: a warm LP with one commodity a source."""

import math
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from mipcallbacks.backends.highs import LinearProgram, LpStatus
from mipcallbacks.backends.timed_lp import solve_in_time
from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.errors import SolverError
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.stopping.checkpoints import plugin_checkpoint
from mipcallbacks.core.stopping.control import plugin_seconds_left
from mipcallbacks.graph.digraph import Commodities, Digraph
from mipcallbacks.graph.path_sets import PathFlow

from .flow_network import FlowNetwork
from .scaling import CostCap, cost_caps_for

ROUTING_TOLERANCE = 1e-9
"""The routing LP's feasibility tolerance, and the overload that counts as none."""
CAPACITY_ALLOWANCES = (10 * ROUTING_TOLERANCE, 1000 * ROUTING_TOLERANCE)
"""On top of the capacities, where the LPs with and without costs disagree within their tolerance."""
_SECONDS_A_COLUMN, _QUICK_COLUMNS = 2e-6, 50_000
"""Setting an LP up cannot be stopped, so a large one is not begun just before the time limit."""
_DEVEX = 1  # steepest-edge weights cost more to set up than a warm solve takes
ROUTING_LP_OPTIONS: dict[str, float | str] = {
    "primal_feasibility_tolerance": ROUTING_TOLERANCE,
    "simplex_dual_edge_weight_strategy": _DEVEX,
}
_REFUTING_FACTOR, _REFUTING_MARGIN = 2, 0.01
"""A detour cost is far above a claim if it exceeds this multiple of it by this margin."""
_SHORTEST_COST_MARGIN = 1.001
"""The cost of shortest paths counts so many times, lest an error in a large sum pass for a detour."""


class CapacityRouting(NamedTuple):
    """A flow that serves all demands, and the dual prices of the capacities that it was given."""

    overload: float
    """The least amount that every channel would need on top of its capacity."""
    prices: Floats
    """Of each channel's capacity: in overload if there is any, and otherwise in routing cost."""
    flow: Floats
    """By commodity and arc."""
    paths: PathFlow | None = None
    """The same flow by path, if the router works on paths."""

    @property
    def fits(self) -> bool:
        """Whether the flow stays within the capacities, up to the LP's tolerance."""
        return self.overload <= ROUTING_TOLERANCE


class RoutingSubproblem(Protocol):
    """The Benders subproblem of network design: an LP on arcs or on paths."""

    def route(self, capacity: Floats, claimed: float = math.inf) -> CapacityRouting:
        """The cheapest routing, or if none fits, the one with the least overload.

        Any routing will do whose prices prove the detour cost to be far above ``claimed``.
        """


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


def routing_failure(network: FlowNetwork) -> SolverError:
    """The error for a failed LP that is known to have an optimum. It says how far apart the data lie."""
    amounts, costs = (each[each > 0] for each in (network.commodities.amount, network.unit_cost))
    spans = [
        f"the largest {name} is {each.max() / each.min():.3g} times the least"
        for name, each in (("demand", amounts), ("unit cost", costs))
        if len(each)
    ]
    return SolverError(f"HiGHS failed on the routing LP, in which {' and '.join(spans)}")


def exceeds_claimed_detour(network: FlowNetwork, routing_cost: float, claimed: float) -> bool:
    """Whether a lower bound on the routing cost is clearly above what a detour cost claims."""
    detour_cost = routing_cost - _SHORTEST_COST_MARGIN * network.shortest_routing_cost
    return detour_cost > _REFUTING_FACTOR * claimed + _REFUTING_MARGIN


class ArcFlows:
    """The ``RoutingSubproblem`` with a flow variable for each source and arc.

    It keeps one warm LP that minimises the overload, and one for each cap on the costs. In each, the
    channels' rows come first, and the overload is the last column.
    """

    def __init__(self, network: FlowNetwork, *, with_costs: bool = True) -> None:
        self._network, self._has_costs = network, with_costs and network.has_routing_cost
        self._channels = np.arange(len(network.supply.link))
        self._no_lower = np.full(len(self._channels), -np.inf)
        self._shape = (len(network.commodities.source), len(network.unit_cost))
        self._caps, self._cheapest = cost_caps_for(network.unit_cost), dict[CostCap, LinearProgram]()
        self._is_needed = (np.arange(network.graph.nodes) != network.commodities.source[:, None]).ravel()
        """Which conservation rows the LPs have: all but the sources'."""
        self._amounts: Floats | None = None

    def serve(self, commodities: Commodities) -> None:
        """From now on, route these amounts. The sources must stay the network's."""
        self._amounts = commodities.amount.ravel()[self._is_needed]

    def route(self, capacity: Floats, claimed: float = math.inf) -> CapacityRouting:
        """As ``RoutingSubproblem.route``. The cap on costs rises until the flow avoids all capped arcs."""
        if not self._has_costs:
            return self._overloaded(capacity)
        unit_cost = self._network.unit_cost
        for cap in self._caps:
            routing = self._under(cap, capacity)
            if not routing.fits or cap is self._caps[-1]:
                break
            load, is_capped = routing.flow.sum(axis=0), unit_cost > cap.most
            if load[is_capped].max() <= ROUTING_TOLERANCE:
                return routing._replace(flow=routing.flow * ~is_capped)
            if exceeds_claimed_detour(self._network, load @ cap.applied(unit_cost) * cap.unit, claimed):
                break
        return routing

    def _under(self, cap: CostCap, capacity: Floats) -> CapacityRouting:
        """The cheapest routing under capped costs, or if none fits, the one with the least overload."""
        if cap not in self._cheapest:
            self._cheapest[cap] = self._program(
                np.tile(cap.applied(self._network.unit_cost), self._shape[0]), 0.0
            )
        if routing := self._solve(self._cheapest[cap], capacity, cap.unit, is_feasible=False):
            return routing
        if not (routing := self._overloaded(capacity)).fits:
            return routing
        for allowance in CAPACITY_ALLOWANCES:
            if routing := self._solve(self._cheapest[cap], capacity + allowance, cap.unit):
                return routing
        raise routing_failure(self._network)

    def _overloaded(self, capacity: Floats) -> CapacityRouting:
        if (routing := self._solve(self._least_overload, capacity)) is None:
            raise routing_failure(self._network)
        return routing

    def _solve(
        self, program: LinearProgram, capacity: Floats, unit: float = 1.0, *, is_feasible: bool = True
    ) -> CapacityRouting | None:
        program.set_row_bounds(self._channels, self._no_lower, capacity)
        if (amounts := self._amounts) is not None:
            program.set_row_bounds(len(capacity) + np.arange(len(amounts)), amounts, amounts)
        # An LP that is known to be feasible gets a second try. For any other, the LP with overloads decides.
        status = solve_in_time(program, plugin_seconds_left(), prove_infeasible=is_feasible)
        if status is not LpStatus.OPTIMAL:
            return None
        values, prices = program.values(), -unit * program.duals()[: len(capacity)]
        return CapacityRouting(values[-1], prices.clip(min=0), values[:-1].clip(min=0).reshape(self._shape))

    @cached_property
    def _least_overload(self) -> LinearProgram:
        return self._program(np.zeros(self._shape[0] * self._shape[1]), np.inf)

    def _program(self, cost: Floats, max_overload: float) -> LinearProgram:
        network, flows, channels = self._network, len(cost), self._channels
        if flows > _QUICK_COLUMNS:
            plugin_checkpoint(_SECONDS_A_COLUMN * flows)
        load_rows = Rows.from_entries(
            np.r_[np.tile(network.supply.channel, self._shape[0]), channels],
            np.r_[np.arange(flows), np.full(len(channels), flows)],
            np.r_[np.ones(flows), -np.ones(len(channels))],
            self._no_lower,
            0.0,
        )
        conservation = conservation_rows(network.graph, network.commodities)
        rows = Rows.stack([load_rows, conservation.take(self._is_needed)])
        returns = (network.graph.head == network.commodities.source[:, None]).ravel()
        upper = np.r_[np.where(returns, 0, np.inf), max_overload]
        model = MatrixModel(np.zeros(flows + 1), upper, np.zeros(flows + 1, bool), np.r_[cost, 1.0], rows)
        return LinearProgram(model, **ROUTING_LP_OPTIONS)
