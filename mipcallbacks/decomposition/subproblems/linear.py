"""Linear blocks."""

from functools import cached_property
from typing import Any

import numpy as np

from mipcallbacks.backends.highs import LpStatus
from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.rows import Rows
from mipcallbacks.numerics.units import power_of_two, typical_size

from ..partition.scaling import equilibrated
from .batch import BatchAnswer, BatchRequest, FailedBlock, UnboundedBlock
from .elastic import Elastic
from .parametric import Limits, Parametric, Part
from .warm_lp import WarmLp

_ALLOWANCES = (0.0, 1e-8, 1e-6)


def cost_unit(cost: Floats) -> float:
    """A power of two near the typical cost, since an LP's tolerances are absolute.

    HiGHS fails on costs far above that. They are capped unless a solution pays them, and then set the scale.
    """
    return power_of_two(max(typical_size(cost), 1e-6 * np.abs(cost).max(initial=0)))


class LinearBundle:
    """One warm LP for all of its blocks, which spares small ones the fixed price of a solve."""

    def __init__(self, part: Part, master_lower: Floats, master_upper: Floats) -> None:
        part, self._scale = equilibrated(part)
        self._part = part
        self._blocks = Parametric(part, master_lower, master_upper)
        self.layout, self._unit = self._blocks.layout, cost_unit(part.cost)
        self._elastic: Elastic | None = None
        self._was_infeasible = False

    def __getstate__(self) -> dict[str, Any]:
        """A solver's state cannot travel, and is built again where the bundle arrives."""
        state = {name: value for name, value in vars(self).items() if name != "_program"}
        return state | {"_elastic": None}

    def answer(self, request: BatchRequest) -> BatchAnswer:
        blocks = self._blocks
        limits = blocks.at(request.point)
        crossed = blocks.uncross(limits)
        # Infeasible points come in runs, and the elastic LP tells more than a failed solve.
        if not self._was_infeasible and self._solve(limits, request.seconds) is LpStatus.OPTIMAL:
            return self._answer(limits, crossed, request)
        self._elastic = self._elastic or Elastic(blocks, limits)
        cuts, give = self._elastic(limits, request.seconds)
        self._was_infeasible = bool(len(cuts))
        cuts = Rows.stack([crossed, cuts])
        nothing = BatchAnswer(np.full(blocks.blocks, -np.inf), np.zeros(len(self.layout.cell_block)), cuts)
        # The duals of widened rows bound the cost as well, so that no block's effort is lost.
        for allowance in _ALLOWANCES:
            room = give * (1 + allowance) + allowance
            widened = limits._replace(row_lower=limits.row_lower - room, row_upper=limits.row_upper + room)
            if (status := self._solve(widened, request.seconds)) is LpStatus.OPTIMAL:
                return self._answer(limits, cuts, request)
            if status is LpStatus.UNBOUNDED:
                raise UnboundedBlock
        if not len(cuts):
            raise FailedBlock("a block is neither feasible nor infeasible")
        return nothing

    @cached_property
    def _program(self) -> WarmLp:
        return WarmLp(self._blocks, self._unit)

    def _solve(self, limits: Limits, seconds: float) -> LpStatus:
        return self._program.solve(limits, seconds)

    def _answer(self, limits: Limits, feasibility: Rows, request: BatchRequest) -> BatchAnswer:
        cut = self._blocks.cut(limits, self._program.duals() * self._unit, self._blocks.cost)
        return BatchAnswer(
            *cut, feasibility, self._program.values() * self._scale if request.values else None
        )
