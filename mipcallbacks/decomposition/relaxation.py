"""A bound for a master that is unbounded until it is cut."""

from dataclasses import replace

import numpy as np

from ..backends.highs import LinearProgram, LpStatus
from ..drivers.options import Options
from ..model import MatrixModel
from ..numerics.conditioning import Conditioning
from ..numerics.typical import typical_size
from ..rows import Rows
from ..units import power_of_two
from .bundle import Request
from .kinds import bundle_for
from .split import split


def bounded(master: MatrixModel, whole: MatrixModel, options: Options) -> MatrixModel:
    """The master with a row that keeps its objective above the whole model's relaxation, if it needs one.

    Raises ``UnboundedBlock`` if that relaxation is unbounded too.
    """
    cost = master.sign * master.cost
    is_open = ((cost > 0) & np.isinf(master.lower)) | ((cost < 0) & np.isinf(master.upper))
    if not is_open.any() or master.extras:
        return master
    size = power_of_two(typical_size(cost))
    program = LinearProgram(Conditioning(master).model, dual_feasibility_tolerance=1e-10)
    if program.solve(options.seconds_left, prove_infeasible=False) is not LpStatus.UNBOUNDED:
        return master
    nothing = np.zeros(whole.width, dtype=bool)
    empty, parts = split(replace(whole, integer=nothing), nothing)
    answers = [bundle_for(part, empty).answer(Request(np.zeros(0), options.seconds_left)) for part in parts]
    if any(len(answer.feasibility) for answer in answers):
        return master
    least = sum(answer.constants.sum() for answer in answers) / size
    floor = Rows.from_dense(cost[None] / size, np.array([least - 1e-7 * abs(least)]))
    return replace(master, rows=Rows.stack([master.rows, floor]))
