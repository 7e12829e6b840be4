"""The solution of a block whose amounts the user's model chose, and the check of any solution."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from formulations.common.chosen_amounts import amounts_in, saved_amounts
from formulations.common.verifying import verdict
from formulations.routing.solution import FlowSolution
from formulations.routing.statement import RoutingStatement
from formulations.routing.verify import verify
from mipcallbacks.toolkit import Verification


@dataclass(frozen=True, kw_only=True, eq=False)
class ChosenFlowSolution(FlowSolution):
    """A ``FlowSolution`` from a block, whose ``demands`` show the amounts that the solve chose.

    Attributes:
        amounts: Those given to ``add_to``, by the demand's position.
    """

    amounts: dict[int, float] = field(default_factory=dict, repr=False)

    def answer(self) -> dict[str, Any] | None:
        answer = super().answer()
        return answer and answer | saved_amounts(self.amounts)


def verify_unsplittable(statement: RoutingStatement, saved: Mapping[str, Any]) -> Verification:
    """Check a saved solution, at the amounts that it lists if it is a block's."""

    def check(answer: Mapping[str, Any]) -> Verification:
        chosen = statement.with_amounts(amounts_in(answer, len(statement.amount)))
        return verify(chosen, saved, single_path=True)

    return verdict(saved, check)
