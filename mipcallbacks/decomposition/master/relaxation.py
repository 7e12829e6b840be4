"""A bound for a master that is unbounded until it is cut."""

from dataclasses import replace

import numpy as np

from mipcallbacks.backends.highs import LinearProgram, LpStatus
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.engine.options import Context
from mipcallbacks.numerics.conditioning import Conditioning
from mipcallbacks.numerics.units import power_of_two, typical_size

from ..partition.split import split
from ..subproblems.batch import BatchRequest
from ..subproblems.kinds import bundle_for


def bounded(master: MatrixModel, whole: MatrixModel, context: Context) -> MatrixModel:
    """The master with a row that keeps its objective above the whole model's relaxation, if it needs one.

    Raises ``UnboundedBlock`` if that relaxation is unbounded too.
    """
    if not master.may_be_unbounded or master.extras:
        return master
    cost = master.sign * master.cost
    size = power_of_two(typical_size(cost))
    program = LinearProgram(Conditioning(master).model, dual_feasibility_tolerance=1e-10)
    if program.solve(context.seconds_left, prove_infeasible=False) is not LpStatus.UNBOUNDED:
        return master
    nothing = np.zeros(whole.width, dtype=bool)
    empty, parts = split(replace(whole, integer=nothing), nothing)
    answers = [
        bundle_for(part, empty).answer(BatchRequest(np.zeros(0), context.seconds_left)) for part in parts
    ]
    if any(len(answer.feasibility) for answer in answers):
        return master
    least = sum(answer.constants.sum() for answer in answers) / size
    floor = Rows.from_dense(cost[None] / size, np.array([least - 1e-7 * abs(least)]))
    return replace(master, rows=Rows.stack([master.rows, floor]))
