"""Good solutions early, from the whole model with most of its integer variables fixed.

The neighbourhood is that of Berthold's RENS around a fractional point. Once it has given a solution, it is
that of RINS (Danna, Rothberg and Le Pape) between the point and the solution. A dive searches it first, since
a MIP solver spends long on the root of a large model before it rounds anything.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mipcallbacks.backends.highs import LinearProgram, LpStatus
from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.errors import SolverError
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.plugins import Heuristic, Schedule
from mipcallbacks.core.stopping.control import plugin_seconds_left

LEAST_NONZEROS = 10_000
"""On a smaller model, the solver's own heuristics get their turn within a second or two."""
_WIDE_GAP = 0.05
"""Below it, the bound is more likely to be at fault than the solution."""
_FIRST_WORK, _WORK_GROWTH = 100_000, 3
"""In nonzeros times fractional points: when the first search is due, and how the wait grows."""
_LEAST_FIXED = 0.4
"""Of the integer variables. With fewer, the neighbourhood is about as hard as the model."""
_DIVE_SHARE = 0.25
"""Of the fractional variables, rounded at each step."""
_WHOLE = 1e-6
_SUB_MIP: dict[str, float | str] = {"presolve": "on", "mip_max_nodes": 20, "mip_rel_gap": 5e-3}
_TIME_SHARE, _LEAST_SECONDS = 0.35, 0.5
"""All searches together may take these seconds, and this share of the rest of the solve's."""


class SubMip:
    """A heuristic on some of a model's integer variables, for as long as the gap is wide.

    Args:
        model: The whole model, which is linear.
        columns: Those whose values it sees and proposes.
        gap: Tells the solve's.
        started: When the solve did, on the clock of ``time.perf_counter``.
    """

    def __init__(self, model: MatrixModel, columns: Ints, gap: Callable[[], float], started: float) -> None:
        self._model, self._columns, self._gap, self._started = model, columns, gap, started
        self._work, self._seconds = 0, 0.0
        self._due: float = _FIRST_WORK
        self._best: Floats | None = None
        self._least_cost = math.inf
        self._warm_up_point: Floats | None = None

    def in_whole_model(self) -> Heuristic:
        """It sees each round at the root, and some nodes."""
        schedule = Schedule(root_rounds=100, first_nodes=0, every=10)
        return Heuristic(self._columns, self._at_point, schedule=schedule, repair=False, name="sub-MIP")

    def in_master(self) -> Heuristic:
        """It searches around the warm-up's point, once the first nodes have shown that the gap stays wide."""
        schedule = Schedule(root_rounds=0, first_nodes=0, every=50)
        return Heuristic(self._columns, self._at_node, schedule=schedule, repair=False, name="sub-MIP")

    def _at_node(self, point: Floats) -> Floats | None:
        if self._warm_up_point is None:
            self._warm_up_point = point
            return None
        self._work = max(self._work, _FIRST_WORK)
        return self._at_point(self._warm_up_point if self._due == _FIRST_WORK else point)

    def _at_point(self, point: Floats) -> Floats | None:
        self._work += len(self._model.rows.value)
        if self._work < self._due or self._gap() <= _WIDE_GAP:
            return None
        now, before = time.perf_counter(), self._best
        seconds = _LEAST_SECONDS + _TIME_SHARE * (now - self._started - self._seconds) - self._seconds
        self._due = _WORK_GROWTH * self._work
        if seconds > 0 and (neighbourhood := self._around(point)) is not None:
            try:
                self._search(neighbourhood, now + min(seconds, plugin_seconds_left()))
            except SolverError:  # HiGHS has refused the model's numbers
                self._due = math.inf
        self._seconds += time.perf_counter() - now
        return None if self._best is before else self._best

    def _around(self, point: Floats) -> MatrixModel | None:
        low, high = np.floor(point + _WHOLE), np.ceil(point - _WHOLE)
        if self._best is not None:
            low, high = np.minimum(low, self._best), np.maximum(high, self._best)
        if not _LEAST_FIXED <= (low == high).mean() < 1:
            return None
        lower, upper = self._model.lower.copy(), self._model.upper.copy()
        lower[self._columns], upper[self._columns] = low, high
        return replace(self._model, lower=lower, upper=upper)

    def _search(self, model: MatrixModel, deadline: float) -> None:
        if self._best is None and (dived := _dive(model, deadline)) is not None:
            self._take(dived)
            return
        program = LinearProgram(model, objective_bound=self._least_cost, **_SUB_MIP)
        program.require_integer(model.integer.nonzero()[0])
        program.solve(deadline - time.perf_counter(), prove_infeasible=False)
        if program.has_solution:
            self._take(program.values())

    def _take(self, solution: Floats) -> None:
        if (cost := self._model.sign * float(self._model.cost @ solution)) < self._least_cost:
            self._best, self._least_cost = solution[self._columns].round(), cost


def _dive(model: MatrixModel, deadline: float) -> Floats | None:
    """Round the variables that are nearest to their safe side, solve the LP again, and repeat."""
    integer, rounds_up = model.integer.nonzero()[0], _has_fewer_locks_above(model)
    program, point = LinearProgram(model, presolve="on"), None
    while (
        status := program.solve(deadline - time.perf_counter(), prove_infeasible=False)
    ) is LpStatus.OPTIMAL:
        point = program.values()
        rounded = np.where(rounds_up, np.ceil(point - _WHOLE), np.floor(point + _WHOLE))
        distance = np.abs(rounded - point)
        if not len(fractional := integer[distance[integer] > _WHOLE]):
            return point
        chosen = fractional[np.argsort(distance[fractional])[: math.ceil(_DIVE_SHARE * len(fractional))]]
        program.set_bounds(chosen, rounded[chosen], rounded[chosen])
    if status is LpStatus.OUT_OF_TIME and point is not None:  # the rest is rounded at once
        point[integer] = rounded[integer]
        return point if model.satisfies_rows(point, _WHOLE) else None
    return None


def _has_fewer_locks_above(model: MatrixModel) -> Flags:
    """Whether a variable's rise may break no more rows than its fall."""
    rows = model.rows
    sides = np.isfinite(rows.upper).astype(float) - np.isfinite(rows.lower)
    return np.bincount(rows.index, np.sign(rows.value) * sides[rows.row], model.width) <= 0
