"""A whole model in numbers that suit its subproblems, and the way back to the user's."""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.numerics.conditioning import Conditioning
from mipcallbacks.numerics.feedback import ConditioningFeedback

from ..subproblems.family import Family
from ..subproblems.parametric import BatchData
from .split import split_sharing

BIG_M = 2.0**7
"""Larger coefficients are tightened: no presolve sees a subproblem's rows, and each cut inherits them."""


class ConditionedModel(Protocol):
    """One choice of units, tightened rows and caps on prohibitive costs. Points are in the user's numbers."""

    least_cost: float
    """The smallest that is not 0."""
    solution_cost: float
    """The size of the incumbent's cost; infinite if that is not known."""

    @property
    def example(self) -> MatrixModel:
        """For a message: a model with the user's numbers and names."""

    def split(self, workers: int) -> tuple[MatrixModel, list[BatchData | Family]]:
        """The master, and the batches of subproblems. Raises ``InputError`` for one that cannot be solved."""

    def relaxation(self) -> MatrixModel:
        """A model whose LP bounds the whole model's, and is unbounded only if that is."""

    def whole_point(self, columns: Ints, values: Floats, y: Floats, tolerance: float) -> Floats | None:
        """From the subproblems' ``values`` and the master's y; None if it breaks the model's own rows."""

    def cost_terms(self, point: Floats) -> Floats:
        """They add up to the objective, without its constant."""

    def higher_cap(self, point: Floats | None) -> float | None:
        """The least cap for a retry, if costs are capped and the point pays one of them or is missing."""


class ConditionedWhole:
    """The ``ConditionedModel`` of a model that is written out in full."""

    def __init__(
        self,
        model: MatrixModel,
        is_master: Flags,
        listed_in: Ints,
        incumbent: Floats | None,
        least_cap: float,
    ) -> None:
        self.example, self._is_master, self._listed_in = model, is_master, listed_in
        feedback = ConditioningFeedback(model)
        feedback.least_cap = least_cap
        self._conditioning = Conditioning(model, incumbent=incumbent, feedback=feedback, big_m=BIG_M)
        objective = self._conditioning.objective
        self.least_cost = objective.least_cost
        self.solution_cost = objective.total if incumbent is not None and objective.total else math.inf

    def split(self, workers: int) -> tuple[MatrixModel, list[BatchData | Family]]:
        """As ``ConditionedModel.split``."""
        return split_sharing(self.relaxation(), self._is_master, self._listed_in, workers)

    def relaxation(self) -> MatrixModel:
        """The conditioned model, with the complicating variables and the objective in the user's units.

        Plugins and oracles work in those, and the master is conditioned again once it has its estimates.
        """
        conditioning, linear = self._conditioning, self._conditioning.linear_model
        capped = conditioning.objective.capped()
        model = replace(capped, rows=linear.rows, lower=linear.lower, upper=linear.upper)
        return model.in_units(np.where(self._is_master, 1 / conditioning.units, 1.0))

    def whole_point(self, columns: Ints, values: Floats, y: Floats, tolerance: float) -> Floats | None:
        """As ``ConditionedModel.whole_point``."""
        point: Floats = np.zeros(self.example.width)
        point[columns[columns >= 0]] = values[columns >= 0]
        point = self.example.snap(self._conditioning.from_solver(point))
        point[self._is_master] = y
        return point if self._conditioning.fits(point, tolerance) else None

    def cost_terms(self, point: Floats) -> Floats:
        """As ``ConditionedModel.cost_terms``."""
        products = [value * point[i] * point[j] for i, j, value in self.example.extras.objective]
        return np.concatenate([self.example.cost * point, products])

    def higher_cap(self, point: Floats | None) -> float | None:
        """As ``ConditionedModel.higher_cap``."""
        objective = self._conditioning.objective
        is_paid = point is None or objective.uncounted_cost(self._conditioning.to_solver(point))
        return objective.next_cap if objective.is_capped.any() and is_paid else None
