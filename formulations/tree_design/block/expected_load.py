"""How much load a user's model is going to set, where the amounts' ranges may be big Ms.

In units that suit a bound of a million, a true load of 1 would vanish within a solver's tolerances.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from mipcallbacks.toolkit import Floats, LinearProgram, Locks, LpStatus, Rows, SolverError, solve_seconds_left

from ..cuts import LossCuts, function_cuts
from ..load_ranges import certain_load
from ..master import TreeMaster

_PLAUSIBLE = 32
"""Ranges that allow at most this many times the certain load give good units, whatever the model sets."""
_MAX_ROUNDS = 60
"""A round of tangents about halves an amount that is too large."""
_TIME_SHARE = 0.25
"""Of the time left, for one LP."""


def expected_load(master: TreeMaster, locks: Locks) -> float:
    """The total that the whole model's relaxation chooses, or else that of the typical loads.

    The first of the ``locks``' columns are those of ``master``.
    """
    layout = master.layout
    if layout.largest_load.sum() <= _PLAUSIBLE * certain_load(layout.least_load, layout.most_load):
        return layout.total_load
    columns, estimates = locks.columns[: master.width], np.r_[master.loss_columns, master.function_columns]
    separators: list[Callable[[Floats], Rows]] = [LossCuts(master)]
    if len(master.function_links):
        separators.append(function_cuts(master))
    with suppress(SolverError):  # HiGHS refuses the user's numbers
        program = LinearProgram(locks.whole)
        for _ in range(_MAX_ROUNDS):
            if (
                program.solve(_TIME_SHARE * solve_seconds_left(), prove_infeasible=False)
                is not LpStatus.OPTIMAL
            ):
                break
            point = master.model.clip(program.values()[columns])
            cuts = Rows.stack([separate(point) for separate in separators])
            if cuts.violation(point).sum() <= np.abs(point[estimates]).sum():  # it counts half of their cost
                return layout.at(master.amounts(point)).total_load or layout.total_load
            program.add_rows(cuts.on(columns))
    return layout.total_load
