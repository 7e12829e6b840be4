"""What the master asks of its blocks.

A *bundle* is a few blocks that are solved in one go. All of them minimise, whatever the model's sense. A
*cell* is a pair of a block and a master column that it depends on.
"""

from typing import NamedTuple, Protocol

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.errors import SolverError
from mipcallbacks.core.rows import Rows


class BatchRequest(NamedTuple):
    point: Floats
    """The master's own variables."""
    seconds: float
    integer: bool = False
    """Keep the blocks' integrality, instead of relaxing it."""
    values: bool = False
    """Also return the blocks' variables."""
    floors: Floats | None = None
    """Known lower bounds on the bundle's blocks."""


class BatchAnswer(NamedTuple):
    """Each block costs at least ``constant + Σ slope · master variable`` over its cells, everywhere."""

    constants: Floats
    """-inf for a block that has nothing to say."""
    slopes: Floats
    feasibility: Rows
    """Rows over the master's columns that the point breaks; none if every block is feasible."""
    values: Floats | None = None


class BatchLayout(NamedTuple):
    cell_block: Ints
    cell_column: Ints
    floors: Floats
    """A lower bound on each block's cost, perhaps -inf."""
    has_cost: Floats
    """1 for each block that can cost anything, else 0."""
    loosening: Floats
    """Of each cell: 1 if raising its variable never hurts the block, -1 if lowering never does, else 0."""
    columns: Ints
    """The whole model's columns that ``Answer.values`` belong to."""
    is_integer: bool = False
    cost_size: float = 0.0
    """For blocks that are solved inexactly: a cost far below this may be noise."""


class SubproblemBatch(Protocol):
    layout: BatchLayout

    def answer(self, request: BatchRequest) -> BatchAnswer: ...


class FailedBlock(SolverError):
    """An LP failed, which proves nothing about the block."""


class UnboundedBlock(Exception):
    """A block's rays do not depend on the master, so the model is unbounded if feasible."""
