"""Values for the rest of a model, given some of its variables."""

import numpy as np

from ..arrays import Floats, Ints
from ..backends.highs import LinearProgram, LpStatus
from ..model import MatrixModel
from ..numerics.conditioning import Conditioning

_NODE_LIMIT = 50


class Completion:
    def __init__(self, model: MatrixModel, given: Ints, conditioning: Conditioning) -> None:
        self._model, self._given, self.conditioning = model, np.unique(given), conditioning
        self._program: LinearProgram | None = None

    def __call__(self, point: Floats, seconds: float) -> Floats | None:
        """The best point that agrees with ``point`` on the given columns, if a short search finds one."""
        model, given, conditioning = self._model, self._given, self.conditioning
        if len(given) == model.width:
            return point
        if self._program is None:
            self._program = LinearProgram(conditioning.linear_model, presolve="on", mip_max_nodes=_NODE_LIMIT)
            self._program.require_integer(np.setdiff1d(model.integer.nonzero()[0], given))
        fixed = conditioning.to_solver(point)[given]
        self._program.set_bounds(given, fixed, fixed)
        status = self._program.solve(seconds, prove_infeasible=False)
        is_cut_short = status in (LpStatus.NODE_LIMIT, LpStatus.OUT_OF_TIME)
        if not (status is LpStatus.OPTIMAL or (is_cut_short and self._program.has_solution)):
            return None
        return model.snap(conditioning.from_solver(self._program.values()))
