"""The master's LP relaxation in HiGHS, with a bound that its duals prove."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..backends.highs import LinearProgram, LpStatus
from ..errors import SolverError
from ..numerics.box import Box
from ..numerics.certificates import dual_bound
from ..numerics.conditioning import Conditioning
from ..rows import NO_ROWS, Rows
from .master import Master


class Optimum(NamedTuple):
    point: Floats
    value: float
    """As HiGHS counts it, minimised. It shows progress, and proves nothing."""
    proven_bound: Callable[[], float | None]
    """Works out what the duals prove, in the model's own sense."""


class Relaxation:
    """Takes and gives the user's numbers, and follows the master when that changes its conditioning."""

    def __init__(self, master: Master) -> None:
        self.cuts = self._solver_cuts = self._unloaded = NO_ROWS
        self._master = master
        self._loaded: tuple[Conditioning, LinearProgram] | None = None

    def add(self, cuts: Rows) -> None:
        self.cuts, self._unloaded = Rows.stack([self.cuts, cuts]), Rows.stack([self._unloaded, cuts])

    def keep(self, chosen: Flags) -> None:
        """Drop the other cuts, after a solve."""
        assert self._loaded is not None
        conditioning, program = self._loaded
        program.delete_rows((~chosen).nonzero()[0] + len(conditioning.model.rows))
        self.cuts, self._solver_cuts = self.cuts.take(chosen), self._solver_cuts.take(chosen)

    def distances(self, point: Floats) -> Floats:
        """From the point to each cut that it satisfies, in the variables' units."""
        cuts = self.cuts
        lengths = np.sqrt(cuts.sum((cuts.value * self._master.conditioning.units[cuts.index]) ** 2))
        return -cuts.violation(point) / lengths

    def solve(self, seconds: float) -> Optimum | None:
        """None if there is no optimum, or if HiGHS failed: the MIP solver will have the last word."""
        try:
            conditioning, program = self._updated()
        except SolverError:
            return None
        if program.solve(seconds, prove_infeasible=False) is not LpStatus.OPTIMAL:
            return None
        model, unit = self._master.model, conditioning.objective.unit
        point = model.clip(conditioning.from_solver(program.values()))
        cuts, duals = self._solver_cuts, program.duals()

        def proven_bound() -> float | None:
            return None if model.extras else model.sign * unit * _dual_bound(conditioning, cuts, duals)

        return Optimum(point, program.objective * unit, proven_bound)

    def _updated(self) -> tuple[Conditioning, LinearProgram]:
        conditioning = self._master.conditioning
        if self._loaded is None or not self._loaded[0].is_like(conditioning):
            self._loaded, self._solver_cuts = (conditioning, LinearProgram(conditioning.model)), NO_ROWS
            self._unloaded = self.cuts
        conditioning, program = self._loaded
        new = conditioning.for_solver(self._unloaded)
        program.add_rows(new)
        self._solver_cuts, self._unloaded = Rows.stack([self._solver_cuts, new]), NO_ROWS
        return self._loaded


def _dual_bound(conditioning: Conditioning, cuts: Rows, duals: Floats) -> float:
    """In the solver's numbers, as that of a minimisation."""
    model = conditioning.model
    cost, rows = model.sign * model.cost, Rows.stack([model.rows, cuts])
    bound = dual_bound(cost, rows, Box(model.lower, model.upper), duals).value
    if bound == -math.inf:
        implied = Box(*map(conditioning.to_solver, conditioning.box))
        bound = dual_bound(cost, rows, implied, duals).value
    return bound + model.sign * model.offset
