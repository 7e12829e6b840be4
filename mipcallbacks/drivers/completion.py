"""Values for the rest of a model, given some of its variables."""

import numpy as np

from ..arrays import Floats, Ints
from ..backends.highs import LinearProgram, LpStatus
from ..model import MatrixModel

_NODE_LIMIT = 50


class Completion:
    def __init__(self, model: MatrixModel, given: Ints) -> None:
        self._model, self._given = model, np.unique(given)
        self._program: LinearProgram | None = None

    def __call__(self, point: Floats, seconds: float) -> Floats | None:
        """The best point that agrees with ``point`` on the given columns, if a short search finds one."""
        model, given = self._model, self._given
        if len(given) == model.width:
            return point
        if self._program is None:
            self._program = LinearProgram(model, presolve="on", mip_max_nodes=_NODE_LIMIT)
            self._program.require_integer(np.setdiff1d(model.integer.nonzero()[0], given))
        self._program.set_bounds(given, point[given], point[given])
        if self._program.solve(seconds) is not LpStatus.OPTIMAL:
            return None
        return model.snap(self._program.values())
