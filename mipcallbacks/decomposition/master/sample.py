"""How large the blocks' costs are, for choosing the estimates' unit.

Costs at the start can be tiny, or mere noise, while those elsewhere are not. In so small a unit the solver
cannot see what an estimate costs, and proves false optima.
"""

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.numerics.units import typical_size

from ..subproblems.batch import BatchAnswer
from ..subproblems.collection import Subproblems

_LEAST_SHARE = 1e-3
_LEAST_SHARE_OF_FAR = 1e-5
"""Smaller, since a far point may pay penalties that no good solution does."""


def typical_answer(
    blocks: Subproblems,
    master: MatrixModel,
    first: BatchAnswer,
    start: Floats,
    dearest: float,
    seconds: float,
) -> BatchAnswer:
    """The first answer, with small costs raised to a share of the largest. For measuring: it is no valid cut.

    ``dearest`` is the blocks' largest cost coefficient, or infinite if that is not known.
    """
    costs = blocks.costs(first, start)
    largest = max(blocks.cost_size, _largest(costs), typical_size(master.cost))
    least = _LEAST_SHARE * largest
    if largest < 0.1 * dearest:
        far = _opposite(master, start)
        least = max(least, _LEAST_SHARE_OF_FAR * _largest(blocks.costs(blocks.ask(far, seconds), far)))
    slopes = np.bincount(blocks.cell_block, np.abs(first.slopes), len(costs))
    is_small = (np.abs(costs) < least) & ((costs != 0) | ((slopes > 0) & (slopes < least)))
    return first._replace(constants=first.constants + np.where(is_small, least - costs, 0.0))


def _opposite(master: MatrixModel, start: Floats) -> Floats:
    """Towards each variable's farther bound, by at most 1 or the start's own size."""
    above, below, reach = master.upper - start, start - master.lower, np.maximum(np.abs(start), 1)
    point: Floats = start + np.where(above >= below, above, -below).clip(-reach, reach)
    return point


def _largest(values: Floats) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))
