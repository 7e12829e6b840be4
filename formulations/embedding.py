"""Putting a master into a model that the user already has."""

from dataclasses import replace
from typing import Any

import numpy as np

from mipcallbacks.arrays import Floats
from mipcallbacks.backends.catalogue import wrap
from mipcallbacks.model import MatrixModel


class Embedding:
    def __init__(self, model: Any, master: MatrixModel, names: list[str], *, objective: bool) -> None:
        """With ``objective``, the master's cost is added to a minimisation or taken off a maximisation."""
        self._backend = wrap(model)
        sign = objective * (-1.0 if self._backend.is_maximising() else 1.0)
        part = replace(master, cost=sign * master.cost, offset=sign * master.offset)
        self.variables = self._backend.append(part, names)

    def expression(self, coefficients: Floats, constant: float = 0.0) -> Any:
        used = np.flatnonzero(coefficients)
        return self._backend.expression([self.variables[k] for k in used], coefficients[used], constant)
