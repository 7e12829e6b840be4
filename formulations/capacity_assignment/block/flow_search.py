"""Designs for the master with flows, each priced by an LP of the user's whole model."""

from contextlib import suppress

import numpy as np

from mipcallbacks.toolkit import (
    Floats,
    Ints,
    LinearProgram,
    LpStatus,
    MatrixModel,
    Rows,
    SolverError,
    plugin_checkpoint,
    plugin_seconds_left,
    power_of_two,
)

from ..heuristics import AssignmentLocalSearch, Cutsets, PricedDesign
from ..user_rows import NO_MERIT, Merit, UserRows
from .flow_cuts import DelayCuts
from .flow_master import FlowMaster

_ROUNDS = 40
"""The most rounds of delay cuts for one design."""
_WORK = 1_000_000
"""For one call of a heuristic: the number of LPs times their coefficients."""
_LEAST_LPS = 40
"""A call may solve so many, however large the model."""
_PENALTY = 1e3
"""On breaking a row by its largest coefficient of an option, in typical costs of an option."""
_TIE_BREAK = 1e-4
"""On the whole budget of delay, in the same unit. It keeps detours and cycles out of the routing."""
_SEARCH_MARGIN = 2e-3
"""The search overstates the delays by this share, and so comes within the limit in a few rounds."""
_LP_TOLERANCE = 1e-9
"""Well below the share by which the delay may pass its budget."""
_NOISE = 1e-7
"""A value that is so near a whole number, or a row's excess that is so small, has only the LP's error."""
_LEAST_GAIN = 1e-6
"""The share of its objective by which a design must beat the last."""


class WholeLp:
    """The user's model with fixed options. A row that an option may break is elastic, so any can start.

    Its points hold the master's columns and then the user's integer variables, as ``columns`` lists them.
    """

    def __init__(self, master: FlowMaster, whole: MatrixModel, own: Ints) -> None:
        """``own`` are the master's columns in the whole model."""
        self._master, self._cuts, self._own = master, DelayCuts(master), own
        self._options = own[master.option]
        self._integers = np.setdiff1d(whole.integer.nonzero()[0], self._own)
        self.columns = np.r_[self._own, self._integers]
        self._lower, self._upper = (each[self._integers] for each in whole.whole_bounds)
        self._cost, self._whole = whole.sign * whole.cost, whole
        sizes = np.abs(self._cost[self._options] if self._cost[self._options].any() else self._cost)
        self._unit = power_of_two(float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0)
        self._model, self._lps_left = self._elastic(whole), 0
        self._program: LinearProgram | None = None
        self._hint: Floats = np.zeros(len(self._integers))
        self._margin = 0.0

    def _elastic(self, whole: MatrixModel) -> MatrixModel:
        master, rows = self._master, whole.rows.as_lower_bounds()
        is_option = np.isin(rows.index, self._options)
        largest = rows.largest(np.where(is_option, -rows.value, 0).clip(min=0))
        elastic = largest.nonzero()[0]
        slack = elastic, whole.width + np.arange(len(elastic)), largest[elastic]
        rows = Rows.from_terms(rows.lower, rows.upper, len(rows), (rows.row, rows.index, rows.value), slack)
        cost = np.r_[self._cost / self._unit, np.full(len(elastic), _PENALTY)]
        cost[self._options] = 0.0  # they are fixed, and may be prohibitive
        cost[self._own[master.delay]] += _TIE_BREAK / (master.model.upper[master.delay].max(initial=0) or 1.0)
        lower, upper = (
            np.r_[whole.lower, np.zeros(len(elastic))],
            np.r_[whole.upper, np.full(len(elastic), np.inf)],
        )
        return MatrixModel(lower, upper, np.zeros(len(cost), bool), cost, rows)

    def restart(self, point: Floats, work: int, margin: float) -> None:
        """Forget the cuts, allow more work, and take the user's integers from the point if they are whole."""
        self._program = LinearProgram(self._model, primal_feasibility_tolerance=_LP_TOLERANCE)
        self._lps_left = max(work // len(self._model.rows.value), _LEAST_LPS)
        self._hint, self._margin = point[len(self._own) :], margin

    def may_beat(self, design: Floats, cutoff: Merit) -> bool:
        """Only the LP can tell, as long as there is work left for it."""
        return self._lps_left > 0

    def __call__(self, design: Floats, cutoff: Merit) -> PricedDesign | None:
        """Without a cutoff it also chooses the user's integers, which then stay for the next designs."""
        assert self._program is not None
        self._program.set_bounds(self._options, design, design)
        values = self._dive() if cutoff is NO_MERIT and len(self._integers) else self._solve(cutoff)
        if values is None or not (merit := self._merit(values)) < cutoff:
            return None
        master, point = self._master, values[self.columns]
        return PricedDesign(design, point[master.load] * master.unit, master.budget(point), merit, point)

    def _merit(self, values: Floats) -> Merit:
        width = self._whole.width
        excess = float(values[width:].sum())
        return Merit(round(excess / _NOISE) * _NOISE, float(self._cost @ values[:width]), 0.0)

    def _solve(self, cutoff: Merit) -> Floats | None:
        """Kelley's method on the delays. None also where the LP shows that the cutoff is out of reach."""
        assert self._program is not None
        cutoff = (
            cutoff
            if cutoff is NO_MERIT
            else cutoff._replace(objective=cutoff.objective - _LEAST_GAIN * abs(cutoff.objective))
        )
        for _ in range(min(_ROUNDS, self._lps_left)):
            plugin_checkpoint()
            self._lps_left -= 1
            if self._program.solve(plugin_seconds_left(), prove_infeasible=False) is not LpStatus.OPTIMAL:
                return None
            values = self._program.values()
            if self._merit(values)[:2] >= cutoff[:2]:
                return None
            if not len(cuts := self._cuts(values[self._own])):
                return values
            units = np.ones(self._master.width)
            units[self._master.delay] = 1 - self._margin
            self._program.add_rows(cuts.in_units(units).on(self._own))
        return None

    def _dive(self) -> Floats | None:
        """Keep the point's integers if they will do. Else fix them in turn, the nearest to whole first."""
        assert self._program is not None
        program, integers, whole = self._program, self._integers, self._hint.round()
        if np.abs(whole - self._hint).max() <= _NOISE:
            program.set_bounds(integers, whole, whole)
            if (values := self._solve(NO_MERIT)) is not None:
                return values
        program.set_bounds(integers, self._lower, self._upper)
        values = self._solve(NO_MERIT)
        while values is not None:
            own = values[integers]
            distance = np.abs(own - own.round())
            if distance.max() <= _NOISE:
                program.set_bounds(integers, own.round(), own.round())
                break
            k = [int(np.where(distance > _NOISE, distance, np.inf).argmin())]
            values = self._with_either(integers[k], own[k])
        return values

    def _with_either(self, column: Ints, value: Floats) -> Floats | None:
        assert self._program is not None
        for whole in (value.round(), np.floor(value) + np.ceil(value) - value.round()):
            self._program.set_bounds(column, whole, whole)
            if (values := self._solve(NO_MERIT)) is not None:
                return values
        return None


class FlowSearch:
    """The heuristics of the master with flows. They take and give values of ``columns``."""

    def __init__(
        self, master: FlowMaster, whole: MatrixModel, own: Ints, user: UserRows, cutsets: Cutsets
    ) -> None:
        self._master, self._lp = master, WholeLp(master, whole, own)
        self._search = AssignmentLocalSearch(master.most, self._lp, cutsets, user)
        self._completed: set[bytes] = set()
        self.columns = self._lp.columns

    def rounding(self, point: Floats) -> Floats | None:
        """The local search, from a fractional point. Before any LP there is nothing to guide a long one."""
        with suppress(SolverError):  # HiGHS takes less extreme numbers than the user's solver may
            self._lp.restart(point, _WORK if point[self._master.option].any() else 0, _SEARCH_MARGIN)
            if (found := self._search(point)) is not None:
                return found if (exact := self.completion(found)) is None else exact
        return None

    def completion(self, candidate: Floats) -> Floats | None:
        """The best amounts and flows for a candidate's integers, which cuts would only approach."""
        design = candidate[self._master.option]
        whole = np.r_[design, candidate[self._master.width :]]
        if (whole != whole.round()).any() or whole.tobytes() in self._completed:
            return None
        self._completed.add(whole.tobytes())
        with suppress(SolverError):
            self._lp.restart(candidate, 0, 0.0)
            return None if (found := self._lp(design, NO_MERIT)) is None else found.point
        return None
