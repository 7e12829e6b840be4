"""How large the blocks' costs are, for choosing the estimates' unit.

Costs at the start can be tiny, or mere noise, while those elsewhere are not. In so small a unit the solver
cannot see what an estimate costs, and proves false optima.
"""

import numpy as np

from ..arrays import Floats
from ..model import MatrixModel
from .blocks import Blocks
from .bundle import Answer

_LEAST_SHARE = 1e-3


def typical_answer(blocks: Blocks, master: MatrixModel, first: Answer, start: Floats, known: float) -> Answer:
    """The first answer, with small costs raised to a share of the largest, or of a ``known`` one.

    It is for measuring only, and no valid cut.
    """
    costs = blocks.costs(first, start)
    slopes = np.bincount(blocks.cell_block, np.abs(first.slopes), len(costs))
    least = _LEAST_SHARE * max(known, _largest(costs), _largest(master.cost))
    is_small = (np.abs(costs) < least) & ((costs != 0) | ((slopes > 0) & (slopes < least)))
    return first._replace(constants=first.constants + np.where(is_small, least - costs, 0.0))


def cost_elsewhere(blocks: Blocks, master: MatrixModel, start: Floats, seconds: float) -> float:
    """The largest cost of a block at a second point, since nothing else tells an oracle's size."""
    above, below = master.upper - start, start - master.lower
    room = np.where(above >= below, above, -below)
    other = start + np.clip(room / 2, -1, 1)
    return _largest(blocks.costs(blocks.ask(other, seconds), other))


def _largest(values: Floats) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))
