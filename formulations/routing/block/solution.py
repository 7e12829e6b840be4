"""What a routing block's ``solution`` returns."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from formulations.common.chosen_amounts import saved_amounts
from formulations.common.solution_parts import Path, plain
from mipcallbacks.toolkit import Floats
from mipcallbacks.toolkit.graph import PathFlow

from ..layout import lay_out
from ..solution import FlowSolution, StatedRouting
from .flows import Cycle
from .master import ESTIMATE, ONE, RoutingMaster
from .subproblem import EASING, RoutingSubproblem

_EASINGS = (1e-9, 1e-7, 1e-6, EASING)
"""Shares of a continuous amount or capacity, which are tried in turn."""
_COVERED = 8e-6
"""The share by which a routing may cost more than the model has counted, through that tolerance."""
_FULL_QUEUE = 0.999
"""From this share of its pole on, easing a queue changes its delay by more than a solution should hide."""


@dataclass(frozen=True, kw_only=True, eq=False)
class BlockFlowSolution(FlowSolution):
    """A ``FlowSolution`` whose ``demands`` and ``arcs`` show the amounts and capacities that the model chose.

    Attributes:
        amounts: Those that came from the model, by the demand's position.
        capacities: Those that came from the model, by the arc's position.
        circulations: Flow that goes around cycles and serves no demand, each as ``amount``, ``nodes`` and
            ``arcs``. It counts in the loads and costs. Only a block with ``loads=True`` can have any.
    """

    amounts: dict[int, float] = field(default_factory=dict)
    capacities: dict[int, float] = field(default_factory=dict)
    circulations: tuple[Path, ...] = ()

    def answer(self) -> dict[str, Any] | None:
        if (answer := super().answer()) is None:
            return None
        answer |= saved_amounts(self.amounts) | saved_amounts(
            self.capacities, "capacities", "arc", "capacity"
        )
        if self.circulations:
            answer["circulations"] = list(map(plain, self.circulations))
        return answer


def routed_as_counted(
    master: RoutingMaster, subproblem: RoutingSubproblem, point: Floats, *, is_in_a_hurry: bool
) -> tuple[Floats, PathFlow | None]:
    """The cheapest routing at a settled point, or in a hurry any that costs no more than was counted.

    Where the cost rises steeply, as onto a prohibitive arc, a point that is right within the solver's
    tolerance can cost far more than its estimate. It is then eased by as little as mends that.
    """
    counted = point[ESTIMATE] * master.cost_unit
    covered = counted + _COVERED * (counted + master.cost_unit)
    enough = covered if is_in_a_hurry else -math.inf
    found = subproblem.route(point, lambda cost, _bound, _rounds: cost <= enough)
    if found.cost <= covered:
        return point, found.flow
    pole = master.options.mixed(point[master.options.column], 1.0).pole
    if found.flow is None or (master.traffic.loads(found.flow) < _FULL_QUEUE * pole).all():
        for share in _EASINGS:
            eased = master.eased(point, share)
            if (
                other := subproblem.route(eased, lambda cost, _bound, _rounds: cost <= enough)
            ).cost <= covered:
                return eased, other.flow
    return point, found.flow


def solution_fields(
    master: RoutingMaster, point: Floats, flow: PathFlow, cycles: list[Cycle]
) -> dict[str, Any]:
    """For a settled point and its routing. An amount that is noise and has no path is shown as 0."""
    point, has_path = point.copy(), np.bincount(flow.paths.demand, minlength=len(master.amount_column)) > 0
    point[master.amount_column[~has_path & (master.amount_column != ONE)]] = 0.0
    amounts, capacities = master.chosen(point)
    statement = master.statement.taking_over(amounts, capacities)
    layout = lay_out(statement)
    demand = layout.demand.searchsorted(master.layout.demand[flow.paths.demand])
    routing = StatedRouting.of(layout, PathFlow(flow.paths._replace(demand=demand), flow.amount))
    circulations = []
    for amount, arcs in cycles:
        routing.load[list(arcs)] += amount
        nodes = statement.tail[[*arcs, arcs[0]]].tolist()
        circulations.append(Path(amount, tuple(statement.nodes[node] for node in nodes), arcs))
    for arc in {arc for _, arcs in cycles for arc in arcs}:
        cost = statement.costs[arc]
        routing.costs[arc] = cost(min(float(routing.load[arc]), cost.limit))
    return {
        "_routing": routing,
        "circulations": tuple(circulations),
        "amounts": amounts,
        "capacities": capacities,
    }
