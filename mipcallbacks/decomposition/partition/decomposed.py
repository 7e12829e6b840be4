"""A model made ready for Benders: conditioned, split, and with a solver for each batch of subproblems."""

import math
from dataclasses import replace

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats
from mipcallbacks.core.log import log
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.numerics.conditioning import Conditioning
from mipcallbacks.numerics.feedback import ConditioningFeedback

from ..subproblems.batch import SubproblemBatch
from ..subproblems.integer import IntegerBatch
from ..subproblems.linear import LinearBatch
from ..subproblems.oracle import OracleBatch
from ..subproblems.parametric import BatchData
from ..subproblems.quadratic import QuadraticBatch
from .assembly import AssembledModel
from .quadratic_terms import without_epigraphs
from .split import split

_BIG_M = 2.0**7
"""Larger coefficients are tightened: no presolve sees a subproblem's rows, and each cut inherits them."""


class DecomposedModel:
    """The master and the subproblems, in one choice of units and of caps on prohibitive costs.

    Args:
        workers: How many threads share the batches.
        incumbent: For a retry, a solution from which to choose the units and caps.
        least_cap: For a retry, the least value at which a cost may be capped.

    Raises:
        InputError: A subproblem is of no kind that can be solved.
    """

    def __init__(
        self, assembled: AssembledModel, workers: int, incumbent: Floats | None = None, least_cap: float = 0.0
    ) -> None:
        self.assembled = assembled
        model, self.epigraphs = without_epigraphs(assembled.model, assembled.is_master)
        self.model = model
        """The whole model in the user's numbers, with its epigraphs moved into the objective."""
        feedback = ConditioningFeedback(model)
        feedback.least_cap = least_cap
        self.conditioning = Conditioning(model, incumbent=incumbent, feedback=feedback, big_m=_BIG_M)
        self.conditioned = _conditioned(self.conditioning, assembled.is_master)
        """The whole model in the numbers that the subproblems are solved in."""
        self.solution_cost = math.inf
        """The size of the incumbent's cost; infinite if that is not known."""
        if incumbent is not None and self.conditioning.objective.total:
            self.solution_cost = self.conditioning.objective.total

        master, batches = split(self.conditioned, assembled.is_master, assembled.listed_in, workers)
        self.first_stage = master
        """The complicating variables and their own rows, without estimates."""
        self.batches: list[SubproblemBatch] = [batch_for(data, master) for data in batches]
        """The model's own subproblems, and then one batch for each oracle."""
        for number, oracle in enumerate(assembled.oracles, 1):
            name = f"oracle {number}"
            self.batches.append(
                OracleBatch(oracle, assembled.in_master(oracle.variables, name), master.sign, name)
            )

        self.has_linear_costs = any(data.hessian is None for data in batches)
        """Whether any subproblem is an LP or a MIP. Only then are Pareto-optimal cuts sought."""
        largest = max((float(np.abs(data.cost).max()) for data in batches), default=0.0)
        self.largest_subproblem_coefficient = math.inf if assembled.oracles else largest
        """In their objectives; infinite if that is not known."""
        counts = self._counts_by_kind(batches)
        self.subproblem_count = sum(counts.values())
        log.info(
            "Benders master: %d complicating variables (%d integer), %d rows; subproblems: %s; batches: %d",
            master.width,
            master.integer.sum(),
            len(master.rows),
            ", ".join(f"{count} {kind}" for kind, count in counts.items() if count > 0) or "none",
            len(self.batches),
        )

    def relaxation(self) -> MatrixModel:
        """A model whose LP bounds the whole model's, and is unbounded only if that is."""
        return self.conditioned

    def _counts_by_kind(self, batches: list[BatchData]) -> dict[str, int]:
        kinds: dict[type, str] = {
            LinearBatch: "linear",
            QuadraticBatch: "quadratic",
            IntegerBatch: "integer",
            OracleBatch: "by an oracle",
        }
        counts = dict.fromkeys(kinds.values(), 0)
        for batch in self.batches:
            counts[kinds[type(batch)]] += len(batch.layout.lower_bounds)
        # An epigraph's variable is left behind, and a subproblem with nothing else is none to the user.
        if left_behind := [epigraph.column for epigraph in self.epigraphs]:
            for data in batches:
                real_variables = np.bincount(data.column_subproblem, ~np.isin(data.columns, left_behind))
                counts["linear"] -= int((real_variables == 0).sum())
        return counts


def batch_for(data: BatchData, master: MatrixModel) -> SubproblemBatch:
    """The solver for these subproblems, which are all of one kind."""
    if data.integer.any():
        return IntegerBatch(data, master.lower, master.upper)
    if data.hessian is not None:
        return QuadraticBatch(data, master.lower, master.upper)
    return LinearBatch(data, master.lower, master.upper)


def _conditioned(conditioning: Conditioning, is_master: Flags) -> MatrixModel:
    """The conditioned model, with the complicating variables and the objective in the user's units.

    Plugins and oracles work in those, and the master is conditioned again once it has its estimates.
    """
    linear = conditioning.linear_model
    model = replace(conditioning.objective.capped(), rows=linear.rows, lower=linear.lower, upper=linear.upper)
    return model.in_units(np.where(is_master, 1 / conditioning.units, 1.0))
