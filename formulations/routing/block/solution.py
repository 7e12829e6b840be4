"""What a routing block's ``solution`` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from formulations.common.solution_parts import Path, plain
from mipcallbacks.toolkit import Floats
from mipcallbacks.toolkit.graph import PathFlow

from ..layout import lay_out
from ..solution import FlowSolution, StatedRouting
from .flows import Cycle
from .master import ONE, RoutingMaster


@dataclass(frozen=True, kw_only=True, eq=False)
class BlockFlowSolution(FlowSolution):
    """A ``FlowSolution`` whose ``demands`` and ``arcs`` show the amounts and capacities that the model chose.

    Attributes:
        circulations: Flow that goes around cycles and serves no demand, each as ``amount``, ``nodes`` and
            ``arcs``. It counts in the loads and costs. Only a block with ``loads=True`` can have any.
    """

    circulations: tuple[Path, ...] = ()
    _taken_over: dict[str, list[int]] = field(default_factory=dict, repr=False)
    """The positions of the demands and of the arcs whose numbers came from the model."""

    def answer(self) -> dict[str, Any] | None:
        if (answer := super().answer()) is None:
            return None
        more = {**self._taken_over, "circulations": list(map(plain, self.circulations))}
        return answer | {name: list(values) for name, values in more.items() if values}


def solution_fields(
    master: RoutingMaster, point: Floats, flow: PathFlow, cycles: list[Cycle]
) -> dict[str, Any]:
    """For a settled point and its routing. An amount that is noise and has no path is shown as 0."""
    point, has_path = point.copy(), np.bincount(flow.paths.demand, minlength=len(master.amount_column)) > 0
    point[master.amount_column[~has_path & (master.amount_column != ONE)]] = 0.0
    statement = master.statement_at(point)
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
    taken_over = {
        "chosen_amounts": master.amounts.positions.tolist(),
        "chosen_capacities": master.capacities.given.positions.tolist(),
    }
    return {"_routing": routing, "circulations": tuple(circulations), "_taken_over": taken_over}
