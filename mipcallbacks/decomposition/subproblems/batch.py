"""What passes between the master and a *batch*: a few subproblems that are solved in one go.

All subproblems minimise, whatever the model's sense. A subproblem's optimality cut has one *slope* for each
complicating variable that it depends on. The pattern never changes, so the layout states it once, and an
answer holds only the numbers.
"""

from typing import NamedTuple, Protocol

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.errors import SolverError
from mipcallbacks.core.rows import Rows


class BatchRequest(NamedTuple):
    """The point at which to solve the subproblems, and how."""

    point: Floats
    """The values of the complicating variables."""
    seconds: float
    integer: bool = False
    """Keep the subproblems' integrality, instead of relaxing it."""
    values: bool = False
    """Also return the subproblems' variables."""
    lower_bounds: Floats | None = None
    """The best that are known on each subproblem's cost."""
    which: Flags | None = None
    """The subproblems that are wanted, if not all are. A batch may solve the others too."""
    strengthen: bool = False
    """Raise the cut of each integer subproblem's relaxation by a MIP in which the point is free."""


class BatchAnswer(NamedTuple):
    """The cuts from one point.

    Each subproblem has the optimality cut ``cost ≥ constant + Σ slope · complicating variable``.
    """

    constants: Floats
    """-inf for a subproblem that gives no optimality cut."""
    slopes: Floats
    feasibility_cuts: Rows
    """Rows over the master's columns that the point breaks; none if every subproblem is feasible."""
    values: Floats | None = None
    """Of the subproblems' variables."""


class BatchLayout(NamedTuple):
    """What the master knows of a batch before any of it is solved."""

    slope_subproblem: Ints
    """The subproblem of each slope."""
    slope_column: Ints
    """The master's column of each slope."""
    lower_bounds: Floats
    """On each subproblem's cost, perhaps -inf."""
    has_cost: Floats
    """1 for each subproblem that can cost anything, else 0."""
    relaxing_direction: Floats
    """Of each slope: 1 if raising its variable only relaxes the subproblem, -1 if lowering does, else 0."""
    columns: Ints
    """The whole model's columns that ``BatchAnswer.values`` belong to."""
    is_integer: bool = False
    cost_size: float = 0.0
    """For subproblems that are solved inexactly: a cost far below this may be noise."""
    part_size: int | None = None
    """How many subproblems in a row are solved together, if ``BatchRequest.which`` can spare the others."""


class SubproblemBatch(Protocol):
    """Subproblems of any kind: linear, quadratic, integer, or a function."""

    layout: BatchLayout

    def solve(self, request: BatchRequest) -> BatchAnswer:
        """Solve the subproblems at the request's point, and return their cuts.

        Raises:
            Stopped: The request's time is up.
            FailedSubproblem: Their solver failed.
            UnboundedSubproblem: One of them has a ray along which its cost falls.
        """


class FailedSubproblem(SolverError):
    """An LP failed, which proves nothing about the subproblem."""


class UnboundedSubproblem(Exception):
    """A subproblem's rays do not depend on the master, so the model is unbounded if feasible."""


HIGHS_FAILED = "HiGHS failed on a block"
